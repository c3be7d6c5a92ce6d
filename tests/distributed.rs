//! The distributed solver against the serial one. Each test starts itself again under `mpirun`, on this
//! machine alone and with a time limit, so that a deadlock is a failure.

#[allow(dead_code)]
#[path = "../examples/support/models.rs"]
mod models;
#[path = "../examples/distributed/piece.rs"]
mod piece;

use std::ops::ControlFlow;
use std::process::{Command, Stdio};

use additive_schwarz::distributed::{DistributedMatrix, DistributedProblem, DistributedSchwarz};
use additive_schwarz::fem::{Mesh, Part};
use additive_schwarz::mpi::collective::SystemOperation;
use additive_schwarz::mpi::topology::{Color, SimpleCommunicator};
use additive_schwarz::mpi::traits::{Communicator, CommunicatorCollectives};
use additive_schwarz::terms::*;
use additive_schwarz::*;
use approx::assert_relative_eq;

use models::{Model, Name, WithTerm};
use piece::Piece;

type Term = Box<dyn SeparableConvex>;

fn on_ranks(ranks: usize, test: &str, body: impl FnOnce(&SimpleCommunicator)) {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
        // A failed assertion must end the job, not wait in MPI_Finalize.
        std::panic::set_hook(Box::new(|panic| {
            eprintln!("{panic}");
            std::process::exit(1)
        }));
        return body(&universe.world());
    }
    let output = Command::new("mpirun")
        .args(["--oversubscribe", "--timeout", "240", "-n", &ranks.to_string()])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", test, "--nocapture"])
        .envs([
            ("OMPI_MCA_btl", "self,vader"),
            ("OMPI_MCA_oob_tcp_if_include", "lo"),
            ("OMPI_MCA_mpi_yield_when_idle", "1"),
        ])
        .envs([
            ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
            ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
            ("RAYON_NUM_THREADS", "2"),
        ])
        .stdin(Stdio::null())
        .output()
        .expect("mpirun is installed");
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && stdout.matches("1 passed").count() == ranks, "{stdout}\n{stderr}");
    eprint!("{stderr}");
}

struct Boxed;

impl WithTerm for Boxed {
    type Output = Term;

    fn call<G: SeparableConvex + 'static>(self, term: G) -> Term {
        Box::new(term)
    }
}

fn serial_energy(model: Model, mesh: &Mesh) -> f64 {
    let term = model.with_term(|| mesh.interpolate(|x| model.bound(x, |x| model.distance(x))), Boxed);
    model.equation(mesh, Part::all()).assemble(term).unwrap().solve().unwrap().report.energy
}

/// Solves as the `distributed` example does, and checks that the ranks' pieces make up the mesh.
fn solve_pieces(
    world: &SimpleCommunicator,
    model: Model,
    piece: &Piece,
    cells: usize,
    configure: impl Fn(DistributedSchwarz) -> DistributedSchwarz,
) -> Report {
    let rows = piece.assemble(model, |x| model.distance(x)).unwrap();
    let matrix = DistributedMatrix::from_csr(world, &rows.offsets, &rows.columns, &rows.values).unwrap();
    let bounds = matrix.share(&rows.bounds).unwrap();
    let problem =
        DistributedProblem::new(&matrix, &rows.load, &rows.weights, model.with_term(|| bounds, Boxed))
            .unwrap();
    let Solution { values, mut report, .. } =
        configure(DistributedSchwarz::new(&problem).unwrap()).solve(&problem).unwrap();
    let (mesh, u, fixed_energy) = piece.result(model, &matrix, &matrix.share(&values).unwrap()).unwrap();
    assert!(u.iter().all(|u| u.is_finite()));
    let mut totals = [0.0; 2];
    world.all_reduce_into(
        &[fixed_energy, mesh.cell_count() as f64][..],
        &mut totals[..],
        SystemOperation::sum(),
    );
    assert_eq!(totals[1], cells as f64);
    report.energy += totals[0];
    report
}

fn place(world: &SimpleCommunicator) -> (usize, usize) {
    (world.rank() as usize, world.size() as usize)
}

#[test]
fn any_number_of_ranks_gives_the_serial_energy() {
    on_ranks(8, "any_number_of_ranks_gives_the_serial_energy", |everyone| {
        let plate = io::read_gmsh(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/plate_41.msh")).unwrap();
        let plate = (0..4).fold(plate, |mesh, _| mesh.refined().unwrap());
        for (name, dimension, n) in
            [(Name::Charges, 2, 128), (Name::Charges, 3, 28), (Name::Obstacle, 2, 128), (Name::Charges, 2, 0)]
        {
            let model = Model::new(name, dimension);
            let mesh = if n == 0 { plate.clone() } else { model.box_mesh(model.domain(), [n; 3]).unwrap() };
            let (expected, mut counts) = (serial_energy(model, &mesh), Vec::new());
            for size in [1, 2, 3, 4, 8] {
                let color = if everyone.rank() < size { Color::with_value(0) } else { Color::undefined() };
                let Some(world) = everyone.split_by_color(color) else { continue };
                let (rank, size) = place(&world);
                let piece = if n == 0 {
                    Piece::of_mesh(&mesh, rank, size)
                } else {
                    Piece::of_box(&model, n, rank, size)
                }
                .unwrap();
                let report = solve_pieces(&world, model, &piece, mesh.cell_count(), |solver| solver);
                assert_relative_eq!(report.energy, expected, max_relative = 1e-9);
                counts.push(report.iterations);
            }
            if everyone.rank() == 0 {
                eprintln!("{name:?}, {dimension}D, n = {n}: {counts:?} iterations on 1, 2, 3, 4 and 8 ranks");
                assert!(counts.iter().all(|count| 4 * count.abs_diff(counts[0]) <= counts[0]));
            }
        }
    });
}

#[test]
fn every_rule_works_and_so_do_ranks_without_rows() {
    on_ranks(4, "every_rule_works_and_so_do_ranks_without_rows", |world| {
        let (rank, size) = place(world);
        for (name, n) in [(Name::Sinh, 24), (Name::Torsion, 24), (Name::L1, 3), (Name::Obstacle, 1)] {
            let model = Model::new(name, 2);
            let (mesh, piece) = (
                model.box_mesh(model.domain(), [n; 3]).unwrap(),
                Piece::of_box(&model, n, rank, size).unwrap(),
            );
            let rules = [StepRule::Fixed, StepRule::Backtracking, StepRule::Momentum, StepRule::Conjugate];
            let reports = rules.map(|rule| {
                solve_pieces(world, model, &piece, mesh.cell_count(), |solver| solver.with_step_rule(rule))
            });
            let afgm = solve_pieces(world, model, &piece, mesh.cell_count(), |solver| {
                solver.with_local_solver(Afgm::new())
            });
            for report in reports.iter().chain([&afgm]) {
                assert_relative_eq!(report.energy, serial_energy(model, &mesh), max_relative = 1e-9);
            }
        }
    });
}

/// 100 rows of the 1D Laplacian on each rank, after `edit` has seen every entry.
fn chain(
    world: &SimpleCommunicator,
    edit: impl Fn(usize, usize, f64) -> (usize, f64),
) -> Result<DistributedMatrix> {
    let (rank, size) = place(world);
    let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in 100 * rank..100 * rank + 100 {
        for j in (i.max(1) - 1..(i + 2).min(100 * size)).rev() {
            let (column, value) = edit(i, j, if i == j { 2.0 } else { -1.0 });
            columns.push(column);
            values.push(value);
        }
        offsets.push(columns.len());
    }
    DistributedMatrix::from_csr(world, &offsets, &columns, &values)
}

fn run(matrix: &DistributedMatrix, load: f64, term: Term, options: Options<'_>) -> Result<Solution> {
    let problem = DistributedProblem::new(matrix, &[load; 100], &[1.0; 100], term)?;
    DistributedSchwarz::new(&problem)?.solve_with(&problem, options)
}

#[test]
fn an_error_on_one_rank_is_an_error_on_all() {
    on_ranks(3, "an_error_on_one_rank_is_an_error_on_all", |world| {
        let is_guilty = world.rank() == 1;
        let expect = |outcome: Result<()>, words: &str| {
            let error = outcome.unwrap_err();
            assert!(error.to_string().contains(words), "{words}: {error}");
            assert!(matches!(error, Error::OtherRank { rank: 1, .. }) != is_guilty, "{error}");
        };
        let spoilt = |change: fn(usize, f64) -> (usize, f64)| {
            chain(world, |i, j, a| if (i, j) == (150, 151) { change(j, a) } else { (j, a) }).map(drop)
        };
        expect(spoilt(|_, a| (300, a)), "matrix row 150 holds the index 300");
        expect(spoilt(|j, _| (j, f64::NAN)), "NaN at index 150");
        expect(spoilt(|j, _| (j, -0.5)), "entry (150, 151) is -0.5");

        let matrix = chain(world, |_, j, a| (j, a)).unwrap();
        expect(
            matrix.share(&vec![0.0; if is_guilty { 99 } else { 100 }]).map(drop),
            "expected 100, found 99",
        );
        expect(
            run(&matrix, 1.0, Box::new(L1::new(if is_guilty { -1.0 } else { 1.0 })), Options::new())
                .map(drop),
            "is -1",
        );
        let start = [if is_guilty { f64::NAN } else { 0.0 }; 100];
        expect(run(&matrix, 1.0, Box::new(Zero), Options::new().start(&start)).map(drop), "NaN at index 100");
        for threshold in [-1.0, 0.5, 0.99] {
            let nodes: Vec<usize> = matrix.local_nodes().collect();
            let term = Closures::new(
                |_, y: f64| 0.5 * y * y,
                move |i, y| if nodes[i] == 150 && y > threshold { f64::NAN } else { y },
                |_, _| 1.0,
            );
            expect(
                run(&matrix, 1.0, Box::new(term), Options::new()).map(drop),
                "derivative is NaN at index 150",
            );
        }

        let tolerance = if is_guilty { 1e-3 } else { 1e-9 };
        assert!(matches!(
            run(&matrix, 1.0, Box::new(Zero), Options::new().tolerance(tolerance)),
            Err(Error::Unsupported { .. })
        ));
        let floating = chain(world, |i, j, a| (j, if i == j && i % 299 == 0 { 1.0 } else { a })).unwrap();
        assert!(matches!(run(&floating, 1.0, Box::new(Zero), Options::new()), Err(Error::Unbounded { .. })));
        let helmholtz = chain(world, |i, j, a| (j, if i == j { 1.999 } else { a })).unwrap();
        assert!(
            run(&helmholtz, 1.0, Box::new(Zero), Options::new())
                .unwrap_err()
                .to_string()
                .contains("not positive semidefinite")
        );
    });
}

#[test]
fn observers_starts_and_identity_rows_work_across_ranks() {
    on_ranks(3, "observers_starts_and_identity_rows_work_across_ranks", |world| {
        let is_last = world.rank() == 2;
        let matrix = chain(world, |_, j, a| (j, a)).unwrap();
        let impatient = Options::new().observer(|iteration, _| {
            if is_last && iteration.number == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let Err(Error::NotConverged(stopped)) = run(&matrix, 1.0, Box::new(Zero), impatient) else {
            panic!("it went on")
        };
        assert_eq!(
            (stopped.report.reason, stopped.report.iterations, stopped.values.len()),
            (StopReason::Observer, 2, 100)
        );

        let overflowing = [if is_last { 1e6 } else { 0.0 }; 100];
        let u = run(&matrix, 10.0, Box::new(Sinh::new(1.0, 1.0)), Options::new().start(&overflowing))
            .unwrap()
            .values;
        assert_relative_eq!(u[50], 10.0_f64.asinh(), max_relative = 1e-6);
        assert_eq!(
            run(&matrix, 10.0, Box::new(Sinh::new(1.0, 1.0)), Options::new().start(&u))
                .unwrap()
                .report
                .iterations,
            0
        );

        // Row 100 is the first of rank 1, and its column stays uncleared on rank 0.
        let pinned = chain(world, |i, j, a| (j, if i == 100 { f64::from(j == 100) } else { a })).unwrap();
        let u = run(&pinned, 1.0, Box::new(L1::new(0.5)), Options::new()).unwrap().values;
        let exact = |i: f64| {
            if i <= 100.0 {
                (i + 1.0) / 101.0 + 0.25 * (i + 1.0) * (100.0 - i)
            } else {
                (300.0 - i) / 200.0 + 0.25 * (i - 100.0) * (300.0 - i)
            }
        };
        assert!(pinned.rows().zip(u).all(|(i, u)| (u - exact(i as f64)).abs() < 2e-3));
    });
}
