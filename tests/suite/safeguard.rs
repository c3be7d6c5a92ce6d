//! What the multilevel solver may do for additive Schwarz, and what the report says of it.

use std::ops::ControlFlow;

use additive_schwarz::terms::Zero;
use additive_schwarz::*;

use crate::direct::assert_accurate;
use crate::models::Name;
use crate::support::*;

const LEN: usize = 200;

fn stiffness(link: usize) -> f64 {
    if link.is_multiple_of(50) { 1.0 } else { 1e7 }
}

/// A chain of stiff bodies on soft springs under unit loads, tied at its first node.
fn stiff_bodies() -> Problem<Quadratic, Zero> {
    let mut matrix = laplacian((0..LEN - 1).map(|i| (i, i + 1, stiffness(i))));
    matrix.push((0, 0, 1.0));
    problem(&matrix, &[1.0; LEN], Zero).unwrap()
}

/// Each link carries the loads beyond it.
fn displacements() -> Vec<f64> {
    let stretch = |link: usize| (LEN - 1 - link) as f64 / stiffness(link);
    (0..LEN).map(|i| LEN as f64 + (0..i).map(stretch).sum::<f64>()).collect()
}

/// No subdomain holds a whole body and there is no coarse space, so the bodies hardly move.
fn unfit_solver(rule: StepRule) -> AdditiveSchwarz<Quadratic, Zero> {
    let pieces = Decomposition::new((0..20).map(|k| (10 * k..LEN.min(10 * k + 12)).collect()).collect());
    AdditiveSchwarz::new(&stiff_bodies(), &pieces).unwrap().with_step_rule(rule)
}

fn takeover(report: &Report) -> Option<&Event> {
    report.events.iter().find(|event| event.kind == EventKind::Takeover)
}

#[test]
fn a_takeover_finishes_the_solve_and_is_reported() {
    for rule in RULES {
        let found = unfit_solver(rule).solve(&stiff_bodies()).unwrap();
        assert_accurate(&found, &displacements());
        let (report, takeover) = (&found.report, takeover(&found.report).unwrap());
        assert!(takeover.iteration < report.iterations && report.history.len() == report.iterations + 1);
        assert!(
            report.history[takeover.iteration].relative_residual > 1e-8
                || kinds(report).contains(&EventKind::Check)
        );
        let summary = report.to_string();
        assert!(
            summary.contains(&format!("of which additive Schwarz took {}\n", takeover.iteration)),
            "{summary}"
        );
    }
}

#[test]
fn without_a_takeover_the_solve_fails_and_says_how_far_off_it_is() {
    let paper = || unfit_solver(StepRule::Fixed);
    let solvers = [
        paper().with_safeguard(Safeguard::Off),
        paper().with_safeguard(Safeguard::Check),
        paper().with_local_solver(Newton::exact()),
    ];
    for (mut solver, may_cycle) in solvers.into_iter().zip([false, true, true]) {
        let Solution { values, report, .. } =
            best(solver.solve_with(&stiff_bodies(), Options::new().max_iterations(300)));
        assert_eq!((report.reason, report.iterations), (StopReason::IterationLimit, 300));
        assert!(takeover(&report).is_none() && kinds(&report).contains(&EventKind::Check), "{report}");
        assert_eq!(report.work.cycles > 0, may_cycle);
        approx::assert_relative_eq!(
            report.estimated_error,
            distance(&values, &displacements()),
            max_relative = 0.1
        );
    }
}

#[test]
fn the_choice_overrides_what_a_local_solver_implies() {
    let solver = unfit_solver(StepRule::Fixed).with_safeguard(Safeguard::Finish);
    let found = solver.with_local_solver(Newton::exact()).solve(&stiff_bodies()).unwrap();
    assert!(takeover(&found.report).is_some());
}

#[test]
fn a_takeover_honours_the_limit_and_the_observer() {
    let solve = |options| best(unfit_solver(StepRule::Fixed).solve_with(&stiff_bodies(), options)).report;
    let whole = solve(Options::new());
    let handed_over = takeover(&whole).unwrap().iteration;

    let limited = solve(Options::new().max_iterations(handed_over));
    assert_eq!((limited.reason, limited.iterations), (StopReason::IterationLimit, handed_over));

    // No solver reaches this tolerance, so only the limit or the observer ends the takeover.
    let endless = || Options::new().tolerance(1e-30);
    let handed_over = takeover(&solve(endless())).unwrap().iteration;
    let limited = solve(endless().max_iterations(handed_over + 2));
    assert_eq!((limited.reason, limited.iterations), (StopReason::IterationLimit, handed_over + 2));

    let mut seen = Vec::new();
    let stopped = solve(endless().observer(|iteration, _| {
        seen.push(iteration.number);
        if iteration.number > handed_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }));
    assert_eq!((stopped.reason, takeover(&stopped).is_some()), (StopReason::Observer, true));
    assert!(seen.into_iter().eq(0..=handed_over + 1));
}

#[test]
fn fitting_subspaces_take_the_same_iterates_under_every_choice() {
    let system = square(Name::Obstacle, 32);
    let (problem, decomposition) = (system.problem(), system.decomposition().unwrap());
    let truth = coordinate_descent(problem, solve(problem).unwrap().values);
    let [off, check, finish] = [Safeguard::Off, Safeguard::Check, Safeguard::Finish].map(|safeguard| {
        AdditiveSchwarz::new(problem, &decomposition)
            .unwrap()
            .with_safeguard(safeguard)
            .solve(problem)
            .unwrap()
    });
    assert!(off.report.history == check.report.history && check.report.history == finish.report.history);
    assert_accurate(&off, &truth);
}

#[test]
fn a_large_residual_is_never_blamed_on_rounding() {
    /// It leaves every subspace as it is.
    struct Idle;
    impl LocalSolver for Idle {
        fn solve(&self, _: &mut LocalProblem<'_>, _: &mut [f64]) -> Result<usize> {
            Ok(0)
        }
    }
    let report = best(unfit_solver(StepRule::Fixed).with_local_solver(Idle).solve(&stiff_bodies())).report;
    assert_eq!((report.reason, report.relative_residual), (StopReason::Stalled, 1.0));
}
