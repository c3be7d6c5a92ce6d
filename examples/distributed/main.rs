//! Solves a model problem across MPI ranks: `mpirun -n 4 target/release/examples/distributed --n 2048`.

mod blocks;
#[path = "../support/cli.rs"]
mod cli;
#[path = "../support/models.rs"]
mod models;
mod piece;
mod scatter;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::time::Instant;

use additive_schwarz::distributed::{
    DistributedMatrix, DistributedMultilevel, DistributedProblem, DistributedSchwarz,
};
use additive_schwarz::fem::Mesh;
use additive_schwarz::io::Vtu;
use additive_schwarz::mpi::collective::SystemOperation;
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::mpi::traits::{Communicator, CommunicatorCollectives};
use additive_schwarz::{Result, SeparableConvex, Solution, mpi};
use clap::Parser;

use cli::{Common, Outcome, Summary};
use models::{Model, WithTerm};
use piece::{Piece, Rows};

/// Solves a convex semilinear model problem across MPI ranks. The output is a .pvtu file with one piece a rank
#[derive(Debug, Parser)]
struct Flags {
    #[command(flatten)]
    common: Common,
}

fn main() -> ExitCode {
    let flags = Flags::parse();
    let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Funneled) else {
        return ExitCode::FAILURE;
    };
    let world = universe.world();
    // After a panic, finalising MPI would wait for ranks that are waiting for this one.
    match catch_unwind(AssertUnwindSafe(|| run(&world, &flags.common))).unwrap_or_else(|_| world.abort(101)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if world.rank() == 0 {
                eprintln!("error: {error}");
            }
            ExitCode::FAILURE
        }
    }
}

fn reduced(world: &SimpleCommunicator, own: f64, operation: SystemOperation) -> f64 {
    let mut all = 0.0;
    world.all_reduce_into(&own, &mut all, operation);
    all
}

/// Turns a failure on any rank into one on all, so that none waits for ever.
fn agreed<T>(world: &SimpleCommunicator, outcome: Outcome<T>) -> Outcome<T> {
    let first = reduced(
        world,
        if outcome.is_err() { world.rank() } else { world.size() }.into(),
        SystemOperation::min(),
    ) as i32;
    match outcome {
        Err(error) if first == world.rank() && first > 0 => {
            eprintln!("error on rank {first}: {error}");
            Err(error)
        }
        Ok(_) if first < world.size() => Err(format!("rank {first} failed").into()),
        outcome => outcome,
    }
}

/// The model, and this rank's piece of its mesh. Rank 0 alone reads a file.
fn distribute(world: &SimpleCommunicator, common: &Common) -> Outcome<(Model, Piece)> {
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    let file = agreed(world, if rank == 0 { common.read_mesh() } else { Ok(None) })?;
    let dimension = reduced(world, file.as_ref().map_or(0, Mesh::dimension) as f64, SystemOperation::max());
    let model = agreed(world, common.model((dimension > 0.0).then_some(dimension as usize)))?;
    if model.name == models::Name::Corner && dimension == 0.0 {
        return Err("this problem's domain is no box; give it with --mesh".into());
    }
    if !model.is_quadratic() {
        return Err("this problem's F is not quadratic; give it to the `solve` example".into());
    }
    let piece = match &file {
        Some(mesh) => {
            let distance = cli::distance_to_boundary(model, Some(mesh));
            scatter::send(world, mesh, &mesh.interpolate(|x| model.bound(x, &distance)))
        }
        None if dimension > 0.0 => scatter::receive(world),
        None => blocks::piece(&model, common.cells(&model), rank, size),
    };
    Ok((model, agreed(world, piece.map_err(Into::into))?))
}

fn run(world: &SimpleCommunicator, common: &Common) -> Outcome {
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    agreed(world, common.start_threads())?;
    let (model, piece) = distribute(world, common)?;
    let Rows { offsets, columns, values, load, weights, bounds } =
        agreed(world, piece.assemble(model).map_err(Into::into))?;

    let began = Instant::now();
    let matrix = DistributedMatrix::from_csr(world, &offsets, &columns, &values)?;
    drop((offsets, columns, values));
    let bounds = matrix.share(&{ bounds })?;
    let (Solution { values, mut report, .. }, description) =
        model.with_term(|| bounds, Job { matrix: &matrix, load, weights, common })?;
    let seconds = reduced(world, began.elapsed().as_secs_f64(), SystemOperation::max());

    let (mesh, u, fixed_energy) =
        agreed(world, piece.result(model, &matrix, &matrix.share(&values)?).map_err(Into::into))?;
    report.energy += reduced(world, fixed_energy, SystemOperation::sum());
    let min = reduced(world, u.iter().copied().fold(f64::INFINITY, f64::min), SystemOperation::min());
    let max = reduced(world, u.iter().copied().fold(f64::NEG_INFINITY, f64::max), SystemOperation::max());
    let summary = Summary { report, unknowns: matrix.total_rows(), seconds, min, max, h1_error: None };
    let finish = || {
        if rank == 0 {
            summary.print(common.json, &description)?;
        }
        summary.verdict()?;
        Ok(common.output.iter().try_for_each(|path| {
            Vtu::new(&mesh).node_scalars("u", &u).write_piece(path.with_extension("pvtu"), rank, size)
        })?)
    };
    agreed(world, finish())
}

struct Job<'a> {
    matrix: &'a DistributedMatrix,
    load: Vec<f64>,
    weights: Vec<f64>,
    common: &'a Common,
}

impl WithTerm for Job<'_> {
    type Output = Result<(Solution, String)>;

    fn call<G: SeparableConvex>(self, term: G) -> Self::Output {
        let problem = DistributedProblem::new(self.matrix, &{ self.load }, &{ self.weights }, term)?;
        let options = self.common.options();
        let Some(rule) = self.common.method.step_rule() else {
            let mut solver = DistributedMultilevel::new(&problem)?;
            let (set_up, solution) =
                (solver.traffic(), cli::best_iterate(solver.solve_with(&problem, options))?);
            return Ok((solution, format!("{solver}\nset-up: {set_up:?}\nsolve:  {:?}", solver.traffic())));
        };
        let mut solver =
            DistributedSchwarz::new(&problem)?.with_step_rule(rule).with_safeguard(self.common.safeguard());
        let solution = cli::best_iterate(solver.solve_with(&problem, options))?;
        Ok((solution, format!("on rank 0: {solver:?}\n           {:?}", solver.traffic())))
    }
}
