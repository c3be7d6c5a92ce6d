//! The stopping test.
//!
//! A small relative residual is not enough: under a huge load it hides errors wherever the load is
//! small. So the error is also estimated, as the sum of the changes still to come.

use crate::report::{Iteration, StopReason};
use crate::scalar::Real;

/// The error may be this many times the tolerance, relative to the largest value.
const ERROR_ALLOWANCE: f64 = 10.0;
/// The rate of convergence is averaged over this many iterations.
const WINDOW: usize = 8;
/// Iterations without progress, near the rounding floor, that make a stagnation.
const PATIENCE: usize = 12;

#[derive(Debug)]
pub(super) struct StoppingTest {
    tolerance: f64,
    /// Whether a residual at the rounding floor is as good as one at the tolerance.
    accepts_floor: bool,
    epsilon: f64,
    max_iterations: usize,
    /// The least residual and change so far, and the iteration that last improved either.
    best: (f64, f64, usize),
}

impl StoppingTest {
    pub(super) fn new<T: Real>(tolerance: Option<f64>, max_iterations: usize) -> Self {
        let epsilon = T::epsilon().widen();
        let default = if epsilon < 1e-10 { 1e-8 } else { 1e-5 };
        let best = (f64::INFINITY, f64::INFINITY, 0);
        Self {
            tolerance: tolerance.unwrap_or(default),
            accepts_floor: tolerance.is_none(),
            epsilon,
            max_iterations,
            best,
        }
    }

    /// `floor` gives the relative residual that rounding alone can cause; it costs a pass.
    pub(super) fn accepts_residual(&self, residual: f64, floor: impl FnOnce() -> f64) -> bool {
        residual <= self.tolerance || self.accepts_floor && residual < 0.5 && residual <= floor()
    }

    /// Whether a start whose residual is accepted needs no iteration, given its first correction.
    pub(super) fn accepts_correction(&self, correction: f64, size: f64) -> bool {
        correction <= 3.0 * self.allowed_error(size)
    }

    fn allowed_error(&self, size: f64) -> f64 {
        (ERROR_ALLOWANCE * self.tolerance).max(64.0 * self.epsilon) * size
    }

    /// Judges the last iteration of `history`, whose largest value is `size`.
    pub(super) fn verdict(
        &mut self,
        history: &[Iteration],
        size: f64,
        floor: impl Fn() -> f64,
    ) -> Option<StopReason> {
        let last = history.last()?;
        if last.number > 0 {
            let is_settled = last.change <= 8.0 * self.epsilon * size
                || estimated_error(&history[1..]) <= self.allowed_error(size);
            if is_settled && self.accepts_residual(last.relative_residual, &floor) {
                return Some(StopReason::Converged);
            }
            if last.relative_residual < 0.99 * self.best.0 || last.change < 0.99 * self.best.1 {
                self.best =
                    (self.best.0.min(last.relative_residual), self.best.1.min(last.change), last.number);
            }
            if last.number >= self.best.2 + PATIENCE
                && (last.change == 0.0 || last.relative_residual <= 100.0 * floor())
            {
                return Some(StopReason::Stagnated);
            }
        }
        (last.number >= self.max_iterations).then_some(StopReason::IterationLimit)
    }
}

/// The rest of the geometric series of changes, at the slower of the last and the recent mean rate.
fn estimated_error(iterations: &[Iteration]) -> f64 {
    let recent = &iterations[iterations.len().saturating_sub(WINDOW + 1)..];
    match recent {
        [.., before, last] => {
            let mean = (last.change / recent[0].change).powf(1.0 / (recent.len() - 1) as f64);
            let rate = mean.max(last.change / before.change).min(0.999);
            // A change that is much smaller than the trend may be a lucky one.
            last.change.max(0.5 * mean.min(1.0) * before.change) * rate / (1.0 - rate)
        }
        // One change shows no rate.
        _ => 1e3 * recent.first().map_or(f64::INFINITY, |only| only.change),
    }
}
