//! Options, identity rows and repeated solves.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;

use additive_schwarz::distributed::{DistributedMatrix, DistributedMultilevel, DistributedProblem};
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::mpi::traits::Communicator;
use additive_schwarz::terms::*;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::differential::plan::Arrays;
use crate::differential::random::Random;
use crate::launch::{on_ranks, place};
use crate::piece::share;
use crate::support::{Term, chain, run, run_schwarz, share_of};

type Run = fn(&DistributedMatrix, f64, Term, Options<'_>) -> Result<Solution>;

#[test]
fn observers_starts_and_identity_rows_work_across_ranks() {
    on_ranks(3, |world| [run, run_schwarz].into_iter().for_each(|run| check_options(world, run)));
}

fn check_options(world: &SimpleCommunicator, run: Run) {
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

    // One rank's flag stops all, though the others have none.
    let flag = AtomicBool::new(true);
    let options = if is_last { Options::new().cancel_flag(&flag) } else { Options::new() };
    let Err(Error::NotConverged(stopped)) = run(&matrix, 1.0, Box::new(Zero), options) else {
        panic!("it went on")
    };
    assert_eq!((stopped.report.reason, stopped.report.iterations), (StopReason::Cancelled, 0));

    let overflowing = [if is_last { 1e6 } else { 0.0 }; 100];
    let u =
        run(&matrix, 10.0, Box::new(Sinh::new(1.0, 1.0)), Options::new().start(&overflowing)).unwrap().values;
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
}

#[test]
fn one_solver_takes_new_loads_and_new_matrices() {
    on_ranks(3, |world| {
        let [soft, stiff] = [1.0, 4.0].map(|factor| chain(world, |_, j, a| (j, factor * a)).unwrap());
        let problem =
            |matrix, load: f64| DistributedProblem::new(matrix, &[load; 100], &[1.0; 100], Zero).unwrap();
        let mut solver = DistributedMultilevel::new(&problem(&soft, 1.0)).unwrap();
        for (matrix, load, curvature, sets_up) in
            [(&soft, 1.0, 1.0, true), (&soft, 3.0, 3.0, false), (&stiff, 2.0, 0.5, true)]
        {
            let Solution { values, report, .. } = solver.solve(&problem(matrix, load)).unwrap();
            assert_eq!(!report.setup_time.is_zero(), sets_up);
            for (i, u) in matrix.rows().zip(values) {
                assert_relative_eq!(
                    u,
                    0.5 * curvature * ((i + 1) * (300 - i)) as f64,
                    epsilon = 1e-3 * curvature
                );
            }
        }
        let mixed = [problem(&soft, 1.0), problem(&stiff, 1.0)];
        let error = solver.solve(&mixed[usize::from(world.rank() == 1)]).unwrap_err();
        assert!(error.to_string().contains("the same matrix on every rank"));
    });
}

/// Only the second rank's rows are shuffled, so only it has an order of its own.
#[test]
fn rows_in_a_scattered_order_are_solved_and_named_as_given() {
    on_ranks(2, |world| {
        let (side, len) = (200, 40_000);
        let mut rows: Vec<usize> = (0..len).collect();
        let mut random = Random(1);
        (len / 2..len).for_each(|k| rows.swap(k, k + random.below(len - k)));
        let edges =
            (0..len).flat_map(|k| [(k, k + side), (k, if (k + 1) % side == 0 { len } else { k + 1 })]);
        let couplings = edges
            .filter(|edge| edge.1 < len)
            .flat_map(|(k, l)| [(rows[k], rows[l], -1.0), (rows[l], rows[k], -1.0)]);
        let matrix =
            SparseMatrix::from_triplets(len, len, couplings.chain((0..len).map(|i| (i, i, 4.0)))).unwrap();
        let exact: Vec<f64> = (0..len).map(|i| (i as f64).sin()).collect();
        let load = matrix
            .multiply(&exact)
            .unwrap()
            .iter()
            .zip(&exact)
            .map(|(product, u)| product + u.sinh())
            .collect();
        let (whole, own) = (Arrays { matrix, load, weights: vec![1.0; len] }, share(len, place(world).0, 2));

        let solve = |term: Term| {
            let problem = share_of(world, &whole, term, own.clone())?;
            DistributedMultilevel::new(&problem)?.solve(&problem)
        };
        let values = solve(Box::new(Sinh::new(1.0, 1.0))).unwrap().values;
        assert!(values.iter().zip(&exact[own.clone()]).all(|(u, exact)| (u - exact).abs() < 1e-7));
        let concave = Closures::new(|_, _| 0.0, |_, _| 0.0, |i, _: f64| if i == 31_234 { -1.0 } else { 0.0 });
        assert!(solve(Box::new(concave)).unwrap_err().to_string().contains("at index 31234"));
    });
}
