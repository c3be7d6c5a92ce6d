//! Any number of ranks gives the serial energy, in about as many iterations as one rank.

use additive_schwarz::distributed::{
    DistributedMatrix, DistributedMultilevel, DistributedProblem, DistributedSchwarz,
};
use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::mpi::collective::SystemOperation;
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::mpi::traits::{Communicator, CommunicatorCollectives};
use additive_schwarz::terms::{Bounds, Sinh, Zero};
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::boxed::Boxed;
use crate::differential::plan::Arrays;
use crate::launch::{first_ranks, on_ranks, place};
use crate::models::{Model, Name};
use crate::piece::{Piece, share};
use crate::support::{Term, share_of};
use crate::{blocks, scatter};

const SIZES: [i32; 5] = [1, 2, 3, 8, 32];

type NewTerm = fn() -> Term;
type Solver<'a> = &'a dyn Fn(&DistributedProblem<Term>) -> Result<Solution>;

fn bounds(model: Model, mesh: &Mesh) -> Vec<f64> {
    mesh.interpolate(|x| model.bound(x, |x| model.distance(x)))
}

fn serial_energy(model: Model, mesh: &Mesh) -> f64 {
    let term = model.with_term(|| bounds(model, mesh), Boxed);
    model.equation(mesh, Part::all()).assemble(term).unwrap().solve().unwrap().report.energy
}

/// Solves as the `distributed` example does, and checks that the ranks' pieces make up the mesh.
fn solve_pieces(
    world: &SimpleCommunicator,
    model: Model,
    piece: &Piece,
    cells: Option<usize>,
    solver: Solver<'_>,
) -> Report {
    let rows = piece.assemble(model).unwrap();
    let matrix = DistributedMatrix::from_csr(world, &rows.offsets, &rows.columns, &rows.values).unwrap();
    let bounds = matrix.share(&rows.bounds).unwrap();
    let problem =
        DistributedProblem::new(&matrix, &rows.load, &rows.weights, model.with_term(|| bounds, Boxed))
            .unwrap();
    let Solution { values, mut report, .. } = solver(&problem).unwrap();
    let (mesh, u, fixed_energy) = piece.result(model, &matrix, &matrix.share(&values).unwrap()).unwrap();
    assert!(u.iter().all(|u| u.is_finite()));
    let mut totals = [0.0; 2];
    world.all_reduce_into(
        &[fixed_energy, mesh.cell_count() as f64][..],
        &mut totals[..],
        SystemOperation::sum(),
    );
    assert!(cells.is_none_or(|cells| totals[1] == cells as f64));
    report.energy += totals[0];
    report
}

fn multilevel<G: SeparableConvex>(problem: &DistributedProblem<G>) -> Result<Solution> {
    DistributedMultilevel::new(problem)?.solve(problem)
}

/// Has the first ranks `solve`, in each of the `sizes`. Rank 0 gets all iteration counts, and checks the energies.
fn counts_on(
    everyone: &SimpleCommunicator,
    sizes: &[i32],
    (label, expected): (&str, Option<f64>),
    solve: impl Fn(&SimpleCommunicator) -> Report,
) -> Vec<usize> {
    let reports: Vec<Report> =
        sizes.iter().filter_map(|&size| first_ranks(everyone, size).map(|world| solve(&world))).collect();
    let Some(expected) = expected else { return Vec::new() };
    let counts: Vec<usize> = reports.iter().map(|report| report.iterations).collect();
    eprintln!("| {label} | {counts:?} iterations on {sizes:?} ranks |");
    reports.iter().for_each(|report| assert_relative_eq!(report.energy, expected, max_relative = 1e-9));
    counts
}

/// The same for a model, on a box of `n` cells a side or else on the plate.
fn model_counts(
    everyone: &SimpleCommunicator,
    sizes: &[i32],
    model: Model,
    n: Option<usize>,
    solver: Solver<'_>,
) -> Vec<usize> {
    let plate = || {
        let plate = io::read_gmsh(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/plate_41.msh"));
        (0..4).try_fold(plate?, |mesh, _| mesh.refined())
    };
    let mesh = (everyone.rank() == 0)
        .then(|| n.map_or_else(plate, |n| model.box_mesh(model.domain(), [n; 3])).unwrap());
    let label = format!("{:?}, {}D, n = {n:?}", model.name, model.dimension);
    counts_on(everyone, sizes, (&label, mesh.as_ref().map(|mesh| serial_energy(model, mesh))), |world| {
        let (rank, size) = place(world);
        let piece = match (n, &mesh) {
            (Some(n), _) => blocks::piece(&model, n, rank, size),
            (None, Some(mesh)) => scatter::send(world, mesh, &bounds(model, mesh)),
            (None, None) => scatter::receive(world),
        };
        solve_pieces(world, model, &piece.unwrap(), mesh.as_ref().map(Mesh::cell_count), solver)
    })
}

#[test]
fn the_multilevel_solver_takes_at_most_three_more_iterations_than_on_one_rank() {
    on_ranks(32, |everyone| {
        for (name, dimension, n) in [
            (Name::Charges, 2, Some(192)),
            (Name::Charges, 3, Some(32)),
            (Name::Obstacle, 2, Some(192)),
            (Name::L1, 2, Some(128)),
            (Name::Charges, 2, None),
            // Some ranks, and then all, have no rows.
            (Name::Torsion, 2, Some(6)),
            (Name::Obstacle, 2, Some(1)),
        ] {
            let counts = model_counts(everyone, &SIZES, Model::new(name, dimension), n, &multilevel);
            assert!(counts.iter().all(|&count| count <= counts[0] + 3));
        }
    });
}

#[test]
fn so_it_does_across_a_stiff_inclusion_and_on_an_insulated_domain() {
    on_ranks(32, |everyone| {
        let mesh = Mesh::unit_square(128).unwrap();
        let wave = |[x, y, _]: [f64; 3]| 100.0 * (x - 0.5) * (1.0 + y);
        let stiff = || Diffusion::scalar(|[x, y, _]| if (x - 0.5).hypot(y - 0.45) < 0.3 { 1e6 } else { 1.0 });
        let inclusion =
            || Equation::new(&mesh).diffusion(Part::all(), stiff()).source(|_| 100.0).zero_boundary();
        let insulated = || Equation::new(&mesh).source(wave);
        let cases: [(&str, Equation<'_>, NewTerm); 4] = [
            ("inclusion", inclusion(), || Box::new(Sinh::new(1.0, 1.0))),
            ("inclusion under a ceiling", inclusion(), || Box::new(Bounds::uniform(f64::NEG_INFINITY, 2.0))),
            ("insulated", insulated().source(|_| 1.0), || Box::new(Sinh::new(1e-3, 1.0))),
            (
                "insulated, without a term",
                Equation::new(&mesh).source(|[x, ..]| (std::f64::consts::TAU * x).cos()),
                || Box::new(Zero),
            ),
        ];
        for (label, equation, term) in cases {
            let system = equation.assemble(Zero).unwrap();
            let (smooth, weights) = (system.problem().smooth(), system.problem().weights().to_vec());
            let whole = Arrays { matrix: smooth.matrix().clone(), load: smooth.load().to_vec(), weights };
            let serial = || {
                solve(&Problem::new(smooth.clone(), &whole.weights, term()).unwrap()).unwrap().report.energy
            };
            let counts = counts_on(everyone, &SIZES, (label, (everyone.rank() == 0).then(serial)), |world| {
                // Of many ranks, every fourth has no rows.
                let ((rank, size), before) = (place(world), |rank: usize| rank - rank / 4);
                let rows = share(whole.load.len(), before(rank), before(size));
                let rows = if rank % 4 == 3 { rows.start..rows.start } else { rows };
                multilevel(&share_of(world, &whole, term(), rows).unwrap()).unwrap().report
            });
            assert!(counts.iter().all(|&count| count <= counts[0] + 3));
        }
    });
}

#[test]
fn additive_schwarz_takes_about_as_many_iterations_as_on_one_rank() {
    on_ranks(8, |everyone| {
        let schwarz = |problem: &DistributedProblem<Term>| DistributedSchwarz::new(problem)?.solve(problem);
        for (name, dimension, n) in [
            (Name::Charges, 2, Some(128)),
            (Name::Charges, 3, Some(28)),
            (Name::Obstacle, 2, Some(128)),
            (Name::Charges, 2, None),
        ] {
            let counts = model_counts(everyone, &[1, 2, 3, 4, 8], Model::new(name, dimension), n, &schwarz);
            assert!(counts.iter().all(|count| 4 * count.abs_diff(counts[0]) <= counts[0]));
        }
    });
}

#[test]
fn unaided_schwarz_keeps_its_rate_on_channels() {
    on_ranks(8, |everyone| {
        let unaided = |problem: &DistributedProblem<Term>| {
            DistributedSchwarz::new(problem)?.with_safeguard(Safeguard::Off).solve(problem)
        };
        // The limits are those in one process: 45 iterations on a square, and 70 on any other mesh.
        for (alpha, dimension, n, most) in
            [(1e3, 2, Some(128), 45), (1e6, 2, Some(128), 45), (1e6, 3, Some(24), 70), (1e6, 2, None, 70)]
        {
            let model = Model { alpha, ..Model::new(Name::Channels, dimension) };
            let counts = model_counts(everyone, &[1, 2, 3, 8], model, n, &unaided);
            assert!(counts.iter().all(|&count| count <= most));
        }
    });
}

#[test]
fn every_rule_works_and_so_do_ranks_without_rows() {
    on_ranks(4, |world| {
        for (name, n) in [(Name::Sinh, 24), (Name::Torsion, 24), (Name::L1, 2), (Name::Obstacle, 1)] {
            let check = |configure: &dyn Fn(DistributedSchwarz) -> DistributedSchwarz| {
                let solver = |problem: &DistributedProblem<Term>| {
                    configure(DistributedSchwarz::new(problem)?).solve(problem)
                };
                model_counts(world, &[4], Model::new(name, 2), Some(n), &solver);
            };
            for rule in [StepRule::Fixed, StepRule::Backtracking, StepRule::Momentum, StepRule::Conjugate] {
                check(&|solver| solver.with_step_rule(rule));
            }
            check(&|solver| solver.with_local_solver(Afgm::new()));
        }
    });
}
