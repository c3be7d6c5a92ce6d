//! Stopping a solve from another thread.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;

use additive_schwarz::*;

use crate::events::checkerboard;
use crate::models::Name;
use crate::support::*;

/// A term that sets a flag once its curvature has been asked for so often, as another thread might at that moment.
struct Tripwire<'a, G> {
    term: G,
    calls_left: &'a AtomicUsize,
    flag: &'a AtomicBool,
}

impl<G: SeparableConvex> SeparableConvex for Tripwire<'_, G> {
    fn value(&self, node: usize, y: f64) -> f64 {
        self.term.value(node, y)
    }

    fn derivative(&self, node: usize, y: f64) -> f64 {
        self.term.derivative(node, y)
    }

    fn second_derivative(&self, node: usize, y: f64) -> f64 {
        if self.calls_left.fetch_sub(1, Relaxed) == 1 {
            self.flag.store(true, Relaxed);
        }
        self.term.second_derivative(node, y)
    }

    fn one_sided_derivatives(&self, node: usize, y: f64) -> (f64, f64) {
        self.term.one_sided_derivatives(node, y)
    }

    fn kinks_around(&self, node: usize, y: f64) -> (f64, f64) {
        self.term.kinks_around(node, y)
    }
}

#[test]
fn another_thread_stops_either_solver_at_its_last_iterate() {
    let system = square(Name::Sinh, 64);
    let (problem, decomposition) = (system.problem(), system.decomposition().unwrap());
    type Solver<'a> = &'a dyn Fn(Options<'_>) -> Result<Solution>;
    let solvers: [Solver<'_>; 2] =
        [&|options| Multilevel::new(problem)?.solve_with(problem, options), &|options| {
            AdditiveSchwarz::new(problem, &decomposition)?.solve_with(problem, options)
        }];
    for solver in solvers {
        let (flag, mut seen) = (&AtomicBool::new(false), Vec::new());
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        let options = Options::new().cancel_flag(flag).observer(|iteration, values| {
            seen = values.to_vec();
            if iteration.number == 2 {
                ask.send(()).unwrap();
                answered.recv().unwrap()
            }
            ControlFlow::Continue(())
        });
        let stopped = std::thread::scope(|scope| {
            scope.spawn(move || {
                asked.recv().unwrap();
                flag.store(true, Relaxed);
                answer.send(()).unwrap();
            });
            best(solver(options))
        });
        assert_eq!((stopped.report.reason, stopped.report.iterations), (StopReason::Cancelled, 2));
        assert_eq!(stopped.values, seen);
    }
}

/// Most of this solve is one iteration, in which the last resort runs.
#[test]
fn a_solve_stops_within_a_long_iteration_and_loses_no_energy() {
    let plain = checkerboard(48, 1e4);
    let (calls_left, flag) = (&AtomicUsize::new(0), &AtomicBool::new(false));
    let term = Tripwire { term: plain.term(), calls_left, flag };
    let problem = Problem::new(plain.smooth().clone(), plain.weights(), term).unwrap();
    let mut solver = Multilevel::new(&problem).unwrap();
    let mut solve_tripping_after = |calls: usize| {
        calls_left.store(calls, Relaxed);
        flag.store(false, Relaxed);
        let mut energies = Vec::new();
        let options = Options::new().cancel_flag(flag).observer(|_, values| {
            energies.push(plain.energy(values).unwrap());
            ControlFlow::Continue(())
        });
        let found = best(solver.solve_with(&problem, options));
        assert!(energies.iter().all(|energy| found.report.energy <= energy + 1e-12));
        approx::assert_relative_eq!(
            found.report.energy,
            plain.energy(&found.values).unwrap(),
            epsilon = 1e-12
        );
        (found.report, calls.wrapping_sub(calls_left.load(Relaxed)))
    };

    let (whole, all_calls) = solve_tripping_after(usize::MAX);
    assert!(
        whole.reason == StopReason::Converged && kinds(&whole).contains(&EventKind::Continuation),
        "{whole}"
    );
    for calls in (1..16).map(|k| k * all_calls / 20) {
        let (report, made) = solve_tripping_after(calls);
        assert_eq!(report.reason, StopReason::Cancelled);
        assert!(20 * (made - calls) <= all_calls, "{} calls after the flag, of {all_calls}", made - calls);
    }
    assert_eq!(solve_tripping_after(usize::MAX).0.history, whole.history);
}
