//! Tables of observations, each with the action that it must lead to.

use super::Action::{Begin, HandOver};
use super::Observation::{Floor, Given};
use super::*;
use crate::descent::stopping::Rounding;

/// The values have size one, so the default tolerance allows this error.
const ALLOWED: f64 = 1e-7;
const PLAIN: Action = Action::Iterate(Means::Plain);
const KRYLOV: Action = Action::Iterate(Means::ConjugateGradients);
const BEGUN: Observation = Observation::Begun(at(1.0));
const BY_ROWS: Action = Action::MeasureFloor { by_rows: true };

const fn at(residual: f64) -> State {
    State { residual, size: 1.0 }
}

fn iterated(residual: f64, change: f64) -> Observation {
    Observation::Iterated(at(residual), Step { change, correction: change, ..Step::default() })
}

fn checked(error: f64, rounding: f64) -> Observation {
    Observation::Checked(Estimate { error, rounding: Rounding { shape: rounding, offset: 0.0 } })
}

fn check(extrapolated: Option<f64>) -> Action {
    Action::Check(Request { allowed: ALLOWED, extrapolated, is_idle: false })
}

fn accept(error: f64, is_at_floor: bool) -> Action {
    Action::Accept { error, is_at_floor }
}

fn controller(tolerance: Option<f64>, strategy: Strategy) -> Controller {
    Controller::new(Tolerance::new::<f64>(tolerance), strategy, 0)
}

fn multilevel() -> Controller {
    controller(None, Strategy::Multilevel(Escalation::new(Means::Plain, false)))
}

fn schwarz(may_hand_over: bool) -> Controller {
    controller(None, Strategy::Schwarz(Subspaces { is_hurried: true, may_hand_over, ..Subspaces::default() }))
}

#[track_caller]
fn assert_table(mut controller: Controller, table: &[(Observation, Action)]) {
    for (row, &(observation, action)) in table.iter().enumerate() {
        assert_eq!(controller.next(observation), action, "row {row}: {observation:?}");
    }
}

/// Repeats one iteration until the controller checks for lack of progress, and returns how many that took.
fn idle(controller: &mut Controller, [residual, change]: [f64; 2], is_at_floor: bool) -> usize {
    let mut is_idle = || {
        let mut action = controller.next(iterated(residual, change));
        if matches!(action, Action::MeasureFloor { .. }) {
            action = controller.next(Floor(is_at_floor));
        }
        matches!(action, Action::Check(Request { is_idle: true, .. }))
    };
    (1..100).find(|_| is_idle()).expect("a check")
}

#[test]
fn a_small_residual_is_accepted_only_with_a_small_error() {
    let start = [(BEGUN, PLAIN), (iterated(1e-4, 1e-2), PLAIN), (iterated(1e-9, 1e-6), check(Some(1e-6)))];
    assert_table(multilevel(), &[&start[..], &[(checked(1e-8, 1e-12), accept(1e-8, false))]].concat());
    assert_table(multilevel(), &[&start[..], &[(checked(5e-7, 1e-12), PLAIN)]].concat());
    // An error above the last correction is one that the cycle has missed.
    assert_table(multilevel(), &[&start[..], &[(checked(1e-3, 1e-12), KRYLOV)]].concat());
}

#[test]
fn the_reported_error_includes_rounding() {
    let table = [
        (BEGUN, PLAIN),
        (iterated(1e-9, 1e-6), check(Some(1e-6))),
        (checked(1e-9, 1e-5), accept(1e-5, false)),
    ];
    assert_table(multilevel(), &table);
}

#[test]
fn a_given_start_meets_the_same_test_as_an_iterate() {
    let given = (Given(at(1e-9)), check(None));
    assert_table(multilevel(), &[given, (checked(0.9 * ALLOWED, 0.0), accept(0.9 * ALLOWED, false))]);
    assert_table(multilevel(), &[given, (checked(1.1 * ALLOWED, 0.0), Begin)]);
    assert_table(
        multilevel(),
        &[(Given(at(1e-3)), Action::MeasureFloor { by_rows: false }), (Floor(false), Begin)],
    );
}

#[test]
fn the_rounding_floor_stands_in_for_the_default_tolerance_only() {
    let start = [(BEGUN, PLAIN), (iterated(1e-6, 1e-3), PLAIN)];
    let level = iterated(1e-6, 1e-9);
    let at_floor = [(level, BY_ROWS), (Floor(true), check(None)), (checked(1e-9, 1e-8), accept(1e-8, true))];
    assert_table(controller(None, Strategy::Newton), &[&start[..], &at_floor].concat());
    assert_table(
        controller(None, Strategy::Newton),
        &[&start[..], &[(level, BY_ROWS), (Floor(false), PLAIN)]].concat(),
    );
    assert_table(controller(Some(1e-8), Strategy::Newton), &[&start[..], &[(level, PLAIN)]].concat());
}

#[test]
fn an_error_within_the_noise_is_accepted_once_it_stops_falling() {
    let round = |error: f64, action| [(iterated(1e-9, error), check(None)), (checked(error, 1e-3), action)];
    let table = [round(1e-4, KRYLOV), round(1e-5, KRYLOV), round(9e-6, accept(1e-3, true))].concat();
    let strategy = Strategy::Multilevel(Escalation::new(Means::ConjugateGradients, false));
    assert_table(controller(None, strategy), &[&[(BEGUN, KRYLOV)], &table[..]].concat());
}

#[test]
fn newtons_method_is_not_checked_while_its_steps_stay_long() {
    let table = [
        (BEGUN, PLAIN),
        (iterated(1e-4, 1e-2), PLAIN),
        (iterated(1e-9, 1e-3), PLAIN),
        (iterated(1e-12, 1e-5), check(None)),
    ];
    assert_table(controller(None, Strategy::Newton), &table);
}

#[test]
fn a_solve_without_progress_ends_for_its_true_reason() {
    let give_up = |error, reason| Action::GiveUp { error, reason };
    // The tolerance, the residual, whether that is at its floor, the error and the effect of rounding.
    let table = [
        (None, 1e-6, true, [2e-5, 1e-5], accept(2e-5, true)),
        (Some(1e-8), 1e-6, true, [2e-5, 1e-5], give_up(2e-5, StopReason::Stagnated)),
        (None, 1e-6, true, [0.1, 0.1], give_up(0.1, StopReason::Stagnated)),
        (None, 1e-6, true, [1e-3, 1e-5], give_up(1e-3, StopReason::Stalled)),
        (None, 1.3, false, [1e-9, 1e-5], give_up(1e-5, StopReason::Stalled)),
        (None, 1e-6, false, [2e-5, 1e-5], give_up(2e-5, StopReason::Stalled)),
        // A small residual in the null space, which no correction can lower.
        (None, 1e-6, false, [1e-9, 1e-5], accept(1e-5, true)),
    ];
    for (tolerance, residual, is_at_floor, [error, rounding], action) in table {
        let mut controller = controller(tolerance, Strategy::Newton);
        controller.next(BEGUN);
        assert_eq!(idle(&mut controller, [residual, 0.0], is_at_floor), PATIENCE + 1);
        assert_table(controller, &[(checked(error, rounding), action)]);
    }
}

#[test]
fn a_solve_that_still_moves_gets_twice_as_long_each_time() {
    for (tolerance, is_at_floor) in [(None, false), (Some(1e-8), true)] {
        let mut controller = controller(tolerance, Strategy::Newton);
        controller.next(BEGUN);
        for iterations in [PATIENCE + 1, PATIENCE, 2 * PATIENCE] {
            assert_eq!(idle(&mut controller, [0.5, 0.1], is_at_floor), iterations);
            assert_eq!(controller.next(checked(1.0, 1e-12)), PLAIN);
        }
    }
}

#[test]
fn stuck_subspaces_hand_over_only_if_they_may() {
    let stalled = Action::GiveUp { error: 1e-3, reason: StopReason::Stalled };
    for (may_hand_over, action) in [(true, HandOver), (false, stalled)] {
        let mut controller = schwarz(may_hand_over);
        controller.next(BEGUN);
        idle(&mut controller, [1e-3, 0.0], false);
        assert_table(controller, &[(checked(1e-3, 1e-12), action)]);
    }
}

#[test]
fn subspaces_hand_over_when_their_rate_needs_too_many_iterations() {
    let first_hand_over = |mut controller: Controller, rate: f64| {
        controller.next(BEGUN);
        (1..=60).find(|&n| {
            let action = controller.next(iterated(rate.powi(n), rate.powi(n)));
            (if action == PLAIN { action } else { controller.next(Floor(false)) }) == HandOver
        })
    };
    assert_eq!(first_hand_over(schwarz(true), 0.98), Some(40));
    assert_eq!(first_hand_over(schwarz(true), 0.9), None);
    assert_eq!(first_hand_over(schwarz(false), 0.98), None);
}

#[test]
fn subspaces_hand_over_when_their_changes_miss_most_of_the_error() {
    let start = [(BEGUN, PLAIN), (iterated(1e-4, 1e-4), PLAIN), (iterated(1e-9, 1e-8), check(None))];
    assert_table(schwarz(true), &[&start[..], &[(checked(1e-2, 1e-12), HandOver)]].concat());
    assert_table(schwarz(false), &[&start[..], &[(checked(1e-2, 1e-12), PLAIN)]].concat());
}
