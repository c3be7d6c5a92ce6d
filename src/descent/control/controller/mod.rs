//! Decides what a solve does next, from numbers alone. All ranks see the same ones, and so decide alike.
//!
//! A small relative residual is not enough to stop: a penalty, a barrier or a huge load makes the reference
//! residual so large that it hides errors elsewhere. So the error itself is estimated too.

use super::forecast::Changes;
use super::{Escalation, Means};
use crate::descent::Step;
use crate::descent::stopping::{Estimate, NOISE_SHARE, Request, Tolerance};
use crate::report::StopReason;

/// Below this share of the least residual or change so far is progress.
const PROGRESS: f64 = 0.99;
/// So many iterations without progress call for a check. If that decides nothing, the next one waits twice as long.
const PATIENCE: usize = 12;
/// A residual above this share of the one before has stopped falling.
const LEVEL: f64 = 0.9;
/// Both estimates are rough, so an error that has long stopped falling may be this many times that effect.
const IDLE_SLACK: f64 = 4.0;
/// An error above this share of the values is never accepted.
const LARGEST_NOISE: f64 = 1e-2;

/// Newton's method is checked once its next change is expected within this multiple of the allowed error.
const NEWTON_SURPRISE: f64 = 10.0;

/// The error of additive Schwarz is taken to be this many times the sum of the changes to come.
const EXTRAPOLATION_MARGIN: f64 = 3.0;
/// Changes that understate the error by this factor miss a mode that the subspaces do not reach.
const MAX_UNDERSTATEMENT: f64 = 100.0;
/// The window over which additive Schwarz is judged, and the iterations that it may be heading for.
const HURRIED: (usize, f64) = (20, 500.0);
const PATIENT: (usize, f64) = (100, 1e4);

/// What the controller needs to know of a method.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Strategy {
    Multilevel(Escalation),
    /// Newton's method on a non-quadratic F, whose models the multilevel solver takes.
    Newton,
    Schwarz(Subspaces),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Subspaces {
    /// Whether all modes converge at about one rate, so that the changes tell the error.
    pub(crate) is_steady: bool,
    /// Whether the caller wants speed. Otherwise a slow rate may be what they are studying.
    pub(crate) is_hurried: bool,
    /// Whether the energy can rise, so that the last iterate may not be the best.
    pub(crate) can_rise: bool,
    pub(crate) may_hand_over: bool,
}

/// The relative residual of a point, and its largest value.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct State {
    pub(super) residual: f64,
    pub(super) size: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Observation {
    /// The solve is at the caller's start.
    Given(State),
    /// It is at the method's own, or at the caller's for good.
    Begun(State),
    Iterated(State, Step),
    /// Whether rounding the values explains the residual.
    Floor(bool),
    Checked(Estimate),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Action {
    Begin,
    Iterate(Means),
    /// Compare the residual with its rounding: in the 2-norm, and perhaps row by row.
    MeasureFloor {
        by_rows: bool,
    },
    Check(Request),
    /// Let the multilevel solver finish.
    HandOver,
    /// Converged, with this error.
    Accept {
        error: f64,
        is_at_floor: bool,
    },
    /// Not converged, with this error.
    GiveUp {
        error: f64,
        reason: StopReason,
    },
}

#[derive(Debug)]
pub(super) struct Controller {
    tolerance: Tolerance,
    strategy: Strategy,
    has_begun: bool,
    state: State,
    step: Step,
    is_at_floor: bool,
    changes: Changes,
    /// The factor by which the changes last understated the error.
    understatement: f64,
    last_error: f64,
    progress: Progress,
}

/// When the residual or the change last fell to a new low.
#[derive(Debug)]
struct Progress {
    least: [f64; 2],
    idle: usize,
    patience: usize,
}

impl Progress {
    fn note(&mut self, sizes: [f64; 2]) {
        self.idle += 1;
        if sizes.iter().zip(self.least).any(|(&size, least)| size < PROGRESS * least) {
            (self.least, self.idle) = ([0, 1].map(|k| self.least[k].min(sizes[k])), 0);
        }
    }

    fn is_idle(&self) -> bool {
        self.idle >= self.patience
    }
}

impl Controller {
    pub(super) fn new(tolerance: Tolerance, strategy: Strategy, usual_iterations: usize) -> Self {
        Self {
            tolerance,
            strategy,
            has_begun: false,
            state: State::default(),
            step: Step::default(),
            is_at_floor: false,
            changes: Changes::with_capacity(usual_iterations),
            understatement: 1.0,
            last_error: f64::INFINITY,
            progress: Progress { least: [f64::INFINITY; 2], idle: 0, patience: PATIENCE },
        }
    }

    pub(super) fn next(&mut self, observation: Observation) -> Action {
        match observation {
            Observation::Given(state) => {
                self.state = state;
                self.judge_residual(f64::INFINITY)
            }
            Observation::Begun(state) => {
                (self.state, self.has_begun) = (state, true);
                self.go_on()
            }
            Observation::Iterated(state, step) => {
                let left = state.residual / self.state.residual;
                (self.state, self.step, self.is_at_floor) = (state, step, false);
                self.changes.push(step.change);
                self.progress.note([state.residual, step.change]);
                if let Strategy::Multilevel(escalation) = &mut self.strategy {
                    escalation.note(&step, left);
                }
                self.judge_residual(left)
            }
            Observation::Floor(is_at_floor) => {
                self.is_at_floor = is_at_floor;
                self.check_if_due()
            }
            Observation::Checked(estimate) => self.judge_error(estimate),
        }
    }

    /// What to ask of an estimate of the present error.
    pub(super) fn request(&self) -> Request {
        let extrapolated = match self.strategy {
            _ if self.progress.is_idle() => None,
            // The point before had that error, and this one has less than half of its residual.
            Strategy::Multilevel(escalation) if escalation.is_fast() => Some(self.step.correction),
            Strategy::Schwarz(Subspaces { is_steady: true, .. }) if self.changes.fill_window() => {
                self.expected_error()
            }
            _ => None,
        };
        Request { allowed: self.allowed_error(), extrapolated, is_idle: self.progress.is_idle() }
    }

    /// The error that the changes of additive Schwarz suggest.
    pub(super) fn expected_error(&self) -> Option<f64> {
        let is_known = matches!(self.strategy, Strategy::Schwarz(_)) && self.changes.len() > 0;
        let is_rounding = self.step.change <= self.tolerance.least_error(self.state.size);
        let rest = if is_rounding { self.step.change } else { self.changes.remaining() };
        is_known.then_some(EXTRAPOLATION_MARGIN * self.understatement * rest)
    }

    fn allowed_error(&self) -> f64 {
        self.tolerance.allowed_error(self.state.size)
    }

    fn meets_tolerance(&self) -> bool {
        self.state.residual <= self.tolerance.residual
    }

    fn residual_passes(&self) -> bool {
        self.meets_tolerance() || self.is_at_floor && self.tolerance.accepts_floor
    }

    fn may_hand_over(&self) -> bool {
        matches!(self.strategy, Strategy::Schwarz(Subspaces { may_hand_over: true, .. })) && self.has_begun
    }

    /// Measuring the floor costs a pass, so it waits until the residual or the values have settled.
    fn judge_residual(&mut self, left: f64) -> Action {
        let by_rows = self.has_begun && left > LEVEL || self.progress.is_idle();
        let has_settled = left > 0.5 || self.changes.remaining() <= self.allowed_error();
        if self.progress.is_idle() || self.tolerance.accepts_floor && !self.meets_tolerance() && has_settled {
            return Action::MeasureFloor { by_rows };
        }
        self.check_if_due()
    }

    fn check_if_due(&mut self) -> Action {
        let is_promising = match self.strategy {
            Strategy::Newton => self.changes.next_if_quadratic() <= NEWTON_SURPRISE * self.allowed_error(),
            _ => self.expected_error().is_none_or(|error| error <= self.allowed_error()),
        };
        if self.progress.is_idle() || self.residual_passes() && is_promising {
            return Action::Check(self.request());
        }
        self.go_on()
    }

    fn judge_error(&mut self, Estimate { error, rounding }: Estimate) -> Action {
        let (allowed, reported) = (self.allowed_error(), error.max(rounding.total()));
        if self.residual_passes() && error <= allowed {
            return Action::Accept { error: reported, is_at_floor: !self.meets_tolerance() };
        }
        let has_levelled = error > 0.5 * std::mem::replace(&mut self.last_error, error);
        let is_idle = self.progress.is_idle();
        let is_stuck = is_idle && (self.is_at_floor || self.step.change <= rounding.total());
        let noise = match (is_stuck, self.is_at_floor) {
            (true, true) => allowed.max(IDLE_SLACK * rounding.total()),
            (true, false) => allowed.max(rounding.total()),
            (false, _) => NOISE_SHARE * rounding.shape,
        };
        // A small residual that asks for no correction lies in the null space, where errors in the data have put it.
        let is_null = is_stuck && error <= allowed && self.state.residual <= LARGEST_NOISE;
        let is_rounding = error <= noise && (self.is_at_floor || self.meets_tolerance() || is_null);
        let is_acceptable =
            self.tolerance.accepts_floor && error <= allowed.max(LARGEST_NOISE * self.state.size);

        match (is_stuck, is_rounding && has_levelled) {
            // The error of a slow method hardly shrinks either, so a faster one gets its turn first.
            (true, _) | (_, true) if self.may_hand_over() => Action::HandOver,
            (true, _) | (_, true) if is_rounding && is_acceptable => {
                Action::Accept { error: reported, is_at_floor: true }
            }
            (true, _) if is_rounding || self.changes.largest_of_last(PATIENCE) <= noise => {
                let reason = if is_rounding { StopReason::Stagnated } else { StopReason::Stalled };
                Action::GiveUp { error: reported, reason }
            }
            _ => {
                self.learn_from_check(error, noise);
                self.go_on()
            }
        }
    }

    /// Takes note of an `error` that the iteration has not foreseen, unless it is within the `noise`.
    fn learn_from_check(&mut self, error: f64, noise: f64) {
        if self.progress.is_idle() {
            self.progress.patience *= 2;
        } else if let Some(expected) = self.expected_error().filter(|_| error > noise) {
            self.understatement = (self.understatement * error / expected).max(1.0);
        }
        if let Strategy::Multilevel(escalation) = &mut self.strategy
            && self.has_begun
            && error > self.step.correction.max(noise)
        {
            escalation.distrust_cycle();
        }
    }

    fn go_on(&self) -> Action {
        match self.strategy {
            _ if !self.has_begun => Action::Begin,
            Strategy::Multilevel(escalation) => Action::Iterate(escalation.means()),
            Strategy::Schwarz(subspaces) if self.may_hand_over() && self.is_hopeless(subspaces) => {
                Action::HandOver
            }
            Strategy::Newton | Strategy::Schwarz(_) => Action::Iterate(Means::Plain),
        }
    }

    fn is_hopeless(&self, subspaces: Subspaces) -> bool {
        let (window, budget) = if subspaces.is_hurried { HURRIED } else { PATIENT };
        let needed = self.changes.iterations_needed(window, self.allowed_error());
        self.understatement > MAX_UNDERSTATEMENT || needed.is_some_and(|needed| needed > budget)
    }
}

#[cfg(test)]
mod tests;
