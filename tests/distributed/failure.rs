//! No failure on one rank leaves the others waiting.

use std::panic::{AssertUnwindSafe, catch_unwind};

use additive_schwarz::distributed::{DistributedMatrix, DistributedProblem, DistributedSchwarz};
use additive_schwarz::mpi::Threading;
use additive_schwarz::mpi::topology::{Color, InterCommunicator, MergeOrder, SimpleCommunicator};
use additive_schwarz::mpi::traits::{AsRaw, Communicator, FromRaw};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::launch::{is_rank, launch, on_ranks, with_threading};
use crate::support::{Term, chain, run, run_schwarz};

type Run = fn(&DistributedMatrix, f64, Term, Options<'_>) -> Result<Solution>;

#[test]
fn an_error_on_one_rank_is_an_error_on_all() {
    on_ranks(3, |world| [run, run_schwarz].into_iter().for_each(|run| check_errors(world, run)));
}

fn check_errors(world: &SimpleCommunicator, run: Run) {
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
    expect(matrix.share(&vec![0.0; if is_guilty { 99 } else { 100 }]).map(drop), "expected 100, found 99");
    expect(
        run(&matrix, 1.0, Box::new(L1::new(if is_guilty { -1.0 } else { 1.0 })), Options::new()).map(drop),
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
        expect(run(&matrix, 1.0, Box::new(term), Options::new()).map(drop), "derivative is NaN at index 150");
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
}

/// Runs `body` on three ranks with nothing of the tests' own to end the job, and expects its panic to do so.
fn expect_abort(body: impl FnOnce(&SimpleCommunicator)) {
    if is_rank() {
        let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).unwrap();
        return body(&universe.world());
    }
    // A job that hangs ends with the status of a timeout.
    let (status, output) = launch(3);
    assert!(status == Some(101) && output.contains("rank 1 panics"), "{status:?}\n{output}");
}

#[test]
fn a_panic_in_a_term_ends_the_job_even_if_it_is_caught() {
    expect_abort(|world| {
        let (matrix, is_guilty) = (chain(world, |_, j, a| (j, a)).unwrap(), world.rank() == 1);
        let slope = move |_, y: f64| if is_guilty && y > 0.5 { panic!("rank 1 panics") } else { y };
        let term = Closures::new(|_, y: f64| 0.5 * y * y, slope, |_, _| 1.0);
        let _ = catch_unwind(AssertUnwindSafe(|| run(&matrix, 1.0, Box::new(term), Options::new())));
    });
}

#[test]
fn a_panic_between_two_calls_ends_the_job() {
    expect_abort(|world| {
        let matrix = chain(world, |_, j, a| (j, a)).unwrap();
        assert!(world.rank() != 1, "rank 1 panics");
        run(&matrix, 1.0, Box::new(Zero), Options::new()).unwrap();
    });
}

/// One type on all ranks, so that only what it does tells them apart.
#[derive(Clone, Copy)]
enum Choice {
    Newton(Newton),
    Afgm,
    NoCoarseSolve,
    Failure,
}

impl LocalSolver for Choice {
    fn solve(&self, problem: &mut LocalProblem<'_>, values: &mut [f64]) -> Result<usize> {
        Newton::new().solve(problem, values)
    }

    fn solve_coarse(&self, problem: &mut CoarseProblem<'_>, values: &mut [f64]) -> Result<usize> {
        match self {
            Self::Newton(newton) => newton.solve_coarse(problem, values),
            Self::Afgm => Afgm::new().solve_coarse(problem, values),
            Self::NoCoarseSolve => Ok(0),
            Self::Failure => Err(Error::Custom("it gave up".into())),
        }
    }
}

#[test]
fn ranks_with_different_local_solvers_get_an_error() {
    on_ranks(3, |world| {
        let matrix = chain(world, |_, j, a| (j, a)).unwrap();
        let problem = DistributedProblem::new(&matrix, &[1.0; 100], &[1.0; 100], L1::new(0.5)).unwrap();
        let solve = |odd_one: Option<Choice>| {
            let choice = if world.rank() == 1 { odd_one } else { Some(Choice::Newton(Newton::new())) };
            let solver = DistributedSchwarz::new(&problem).unwrap();
            choice.into_iter().fold(solver, DistributedSchwarz::with_local_solver).solve(&problem)
        };
        for choice in
            [None, Some(Choice::Newton(Newton::exact())), Some(Choice::Afgm), Some(Choice::NoCoarseSolve)]
        {
            assert!(solve(choice).unwrap_err().to_string().contains("the same local solver on every rank"));
        }
        assert!(solve(Some(Choice::Failure)).unwrap_err().to_string().contains("it gave up"));
        solve(Some(Choice::Newton(Newton::new()))).unwrap();
    });
}

#[test]
fn threads_need_a_thread_level() {
    with_threading(Threading::Single, 2, |world| {
        assert!(chain(world, |_, j, a| (j, a)).unwrap_err().to_string().contains("Threading::Funneled"));
    });
}

fn from_another_thread() -> Result<()> {
    std::thread::spawn(|| chain(&SimpleCommunicator::world(), |_, j, a| (j, a)).map(drop)).join().unwrap()
}

#[test]
fn only_the_main_thread_may_call_a_funnelled_mpi() {
    on_ranks(2, |world| {
        let outcome =
            if world.rank() == 1 { from_another_thread() } else { chain(world, |_, j, a| (j, a)).map(drop) };
        assert!(outcome.unwrap_err().to_string().contains("the thread that initialised MPI"));
    });
}

#[test]
fn any_thread_may_call_a_serialised_mpi() {
    with_threading(Threading::Serialized, 2, |_| from_another_thread().unwrap());
}

/// Links the ranks below `border` to the others. The bindings make an intercommunicator only by spawning processes.
#[allow(unsafe_code)]
fn intercommunicator(world: &SimpleCommunicator, border: i32) -> InterCommunicator {
    let is_low = world.rank() < border;
    let group = world.split_by_color(Color::with_value(is_low.into())).unwrap();
    let remote_leader = if is_low { border } else { 0 };
    // SAFETY: both communicators are alive, and MPI writes a new handle that nothing else owns.
    unsafe {
        let mut handle = mpi::ffi::RSMPI_COMM_NULL;
        mpi::ffi::MPI_Intercomm_create(group.as_raw(), 0, world.as_raw(), remote_leader, 0, &raw mut handle);
        InterCommunicator::from_raw(handle)
    }
}

#[test]
fn an_intercommunicator_is_refused_until_it_is_merged() {
    on_ranks(4, |world| {
        for border in [1, 2] {
            let linked = intercommunicator(world, border);
            let error = DistributedMatrix::from_csr(&linked, &[0, 1], &[linked.rank()], &[1.0]).unwrap_err();
            assert!(matches!(error, Error::Unsupported { .. }), "{error}");
            assert!(error.to_string().contains("intercommunicator"), "{error}");

            let merged = linked.merge(MergeOrder::Low);
            let matrix = DistributedMatrix::from_csr(&merged, &[0, 1], &[merged.rank()], &[1.0]).unwrap();
            assert_eq!(matrix.total_rows(), 4);
        }
    });
}
