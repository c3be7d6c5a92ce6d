//! Watches the rate of convergence, and calls for stronger means when it is slow.
//!
//! The means are, by rising cost: a second V-cycle; the coarse levels solved around the iterate, which
//! move a free boundary far; conjugate gradients on each Newton equation; and continuation.

use super::stepper::Solve;
use crate::descent::Step;

/// Iterations that leave more than this share of the residual earn the later ones a second V-cycle.
const SLOW: f64 = 0.2;
/// An iteration that leaves more than this share of the residual or of the change has stalled.
const STALLED: f64 = 0.5;
/// Conjugate gradients take over after this many stalled iterations, or after this many of any kind.
const MAX_STALLS: usize = 4;
const MAX_SMOOTH_CYCLING: usize = 8;
const MAX_NONSMOOTH_CYCLING: usize = 12;
/// Those counts double while iterations leave no more than this share, at which the end is near anyway.
const BRISK: f64 = 0.35;
/// Accurate Newton corrections shrink much faster than this, unless the term is in the way.
const NEWTON_RATE: f64 = 0.3;
/// Continuation is called for after this many that do not.
const MAX_NEWTON_STALLS: usize = 2;

/// Skips a costly remedy for longer each time that it has been tried.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Backoff {
    pause: usize,
    last_pause: usize,
}

impl Backoff {
    pub(super) fn lengthen(&mut self) {
        self.last_pause = 2 * self.last_pause + 2;
        self.pause = self.last_pause;
    }

    /// Lets an iteration pass, and says whether the remedy may be tried after it.
    pub(super) fn tick(&mut self) -> bool {
        let is_over = self.pause == 0;
        self.pause = self.pause.saturating_sub(1);
        is_over
    }
}

#[derive(Debug)]
pub(super) struct Pace {
    pub(super) solve: Solve,
    is_smooth: bool,
    iterations: usize,
    stalls: usize,
    /// The share of the residual that the iteration before left.
    last_left: Option<f64>,
    last_change: f64,
    /// Whether the last iteration stalled, or there has been none.
    was_stalled: bool,
    last_correction: f64,
    newton_stalls: usize,
    continuation: Backoff,
}

impl Pace {
    pub(super) fn new(solve: Solve, is_smooth: bool) -> Self {
        Self {
            solve,
            is_smooth,
            iterations: 0,
            stalls: 0,
            last_left: None,
            last_change: f64::INFINITY,
            was_stalled: true,
            last_correction: f64::INFINITY,
            newton_stalls: 0,
            continuation: Backoff::default(),
        }
    }

    /// Whether the cycle has been fast of late, so that one correction tells the error.
    pub(super) fn is_fast(&self) -> bool {
        self.solve != Solve::Krylov && !self.was_stalled
    }

    /// Takes note of an iteration by V-cycles that has `left` a share of the residual, and says whether that stalls.
    pub(super) fn note_cycling(&mut self, left: f64, step: &Step) -> bool {
        self.iterations += 1;
        // The first iteration shows no rate, and with a smooth term a lone slow one is the term's doing.
        let earlier = self.last_left.replace(left);
        if left > SLOW && earlier.is_some_and(|earlier| earlier > SLOW || !self.is_smooth) {
            self.solve = Solve::Cycles(2);
        }
        let last_change = std::mem::replace(&mut self.last_change, step.change);
        self.was_stalled = left > STALLED || step.change > STALLED * last_change;
        self.stalls += usize::from(earlier.is_some() && self.was_stalled);
        let most = if self.is_smooth { MAX_SMOOTH_CYCLING } else { MAX_NONSMOOTH_CYCLING };
        let patience = if left > BRISK { most } else { 2 * most };
        if self.stalls >= MAX_STALLS || self.iterations >= patience {
            self.solve = Solve::Krylov;
        }
        left > STALLED
    }

    /// Takes note of the size of an accurate correction or of the step that came of it, and says whether continuation is called for.
    pub(super) fn note_newton(&mut self, correction: f64) -> bool {
        self.newton_stalls += usize::from(correction > NEWTON_RATE * self.last_correction);
        self.last_correction = correction;
        let is_due = self.continuation.tick() && self.newton_stalls >= MAX_NEWTON_STALLS;
        if is_due {
            self.newton_stalls = 0;
            self.continuation.lengthen();
        }
        is_due
    }
}
