//! The stopping test.
//!
//! A small relative residual is not enough: a penalty, a barrier or a huge load makes the reference
//! residual so large that it hides errors elsewhere. So the error itself is estimated too.

use crate::report::Iteration;
use crate::scalar::Real;

/// The error may be this many times the tolerance, relative to the largest value.
const ERROR_ALLOWANCE: f64 = 10.0;
/// The rate of convergence is averaged over this many iterations.
pub(crate) const WINDOW: usize = 8;
/// Iterations without progress, near the rounding floor, that make a stagnation.
const PATIENCE: usize = 12;
/// While the residual falls fast, its floor is not computed again until it is within this factor of the last one.
const FLOOR_DRIFT: f64 = 30.0;
/// Corrections above this share of the values are never put down to rounding.
const LARGEST_NOISE: f64 = 1e-2;
/// The default tolerances: about half of the digits in `f64`, and what fine meshes allow in `f32`.
const DOUBLE_TOLERANCE: f64 = 1e-8;
const SINGLE_TOLERANCE: f64 = 1e-5;
/// No error below this many units of rounding is promised.
const LEAST_ERROR: f64 = 64.0;
/// A residual above this share of the one before has stopped falling.
const LEVEL: f64 = 0.9;
/// Below this share of the least so far is progress; less is noise.
const PROGRESS: f64 = 0.99;
/// A rate is capped here, so that its series has a sum.
const SLOWEST_RATE: f64 = 0.999;
/// One change shows no rate, so the rest is taken to be this many times as large.
const UNKNOWN_REST: f64 = 1e3;

pub(super) fn default_tolerance<T: Real>() -> f64 {
    if size_of::<T>() == size_of::<f64>() { DOUBLE_TOLERANCE } else { SINGLE_TOLERANCE }
}

#[derive(Debug)]
pub(super) struct StoppingTest {
    tolerance: f64,
    /// Whether the rounding floor is as good as the tolerance.
    accepts_floor: bool,
    epsilon: f64,
    least_residual: f64,
    least_change: f64,
    /// The iteration that last improved on either.
    last_progress: usize,
    last_error: f64,
    last_residual: f64,
    last_floor: f64,
}

impl StoppingTest {
    pub(super) fn new<T: Real>(tolerance: Option<f64>) -> Self {
        let epsilon = T::epsilon().widen();
        Self {
            tolerance: tolerance.unwrap_or(default_tolerance::<T>()),
            accepts_floor: tolerance.is_none(),
            epsilon,
            least_residual: f64::INFINITY,
            least_change: f64::INFINITY,
            last_progress: 0,
            last_error: f64::INFINITY,
            last_residual: f64::INFINITY,
            last_floor: f64::INFINITY,
        }
    }

    /// `floor` gives the relative residual that rounding alone can cause; it costs a pass.
    pub(super) fn accepts_residual(&mut self, residual: f64, floor: impl FnOnce() -> f64) -> bool {
        let is_falling = residual < 0.5 * std::mem::replace(&mut self.last_residual, residual);
        if residual <= self.tolerance || !self.accepts_floor {
            return residual <= self.tolerance;
        }
        if is_falling && residual > FLOOR_DRIFT * self.last_floor {
            return false;
        }
        self.last_floor = floor();
        residual <= self.last_floor
    }

    /// Whether the residual has stopped falling because every row is near its own floor.
    ///
    /// That can be above the floor of the 2-norm: no `f32` but zero makes the force of |y|^1.1 small.
    pub(super) fn accepts_rows(&self, history: &[Iteration], is_near_floor: impl FnOnce() -> bool) -> bool {
        let [.., before, last] = history else { return false };
        self.accepts_floor && last.relative_residual > LEVEL * before.relative_residual && is_near_floor()
    }

    /// The error that is promised where the largest value is `size`.
    pub(super) fn allowed_error(&self, size: f64) -> f64 {
        (ERROR_ALLOWANCE * self.tolerance).max(LEAST_ERROR * self.epsilon) * size
    }

    /// Takes note of an estimated error above the allowed one, and says whether rounding may be its
    /// cause: it has stopped shrinking, and every row is near its floor.
    pub(super) fn suspects_rounding(&mut self, error: f64, is_near_floor: impl FnOnce() -> bool) -> bool {
        let before = std::mem::replace(&mut self.last_error, error);
        self.accepts_floor && error > 0.5 * before && is_near_floor()
    }

    /// Whether an error is one that the default tolerance accepts, given what rounding can cause.
    pub(super) fn accepts_rounded(&self, error: f64, rounding: f64, size: f64) -> bool {
        self.accepts_floor && error <= self.allowed_error(size).max(rounding.min(LARGEST_NOISE * size))
    }

    /// Takes note of an iteration, and says whether neither residual nor change has improved for long.
    pub(super) fn is_idle(&mut self, last: &Iteration) -> bool {
        if last.relative_residual < PROGRESS * self.least_residual
            || last.change < PROGRESS * self.least_change
        {
            self.least_residual = self.least_residual.min(last.relative_residual);
            self.least_change = self.least_change.min(last.change);
            self.last_progress = last.number;
        }
        last.number >= self.last_progress + PATIENCE
    }
}

/// The rest of the geometric series of changes, at the slower of the last and the recent mean rate.
pub(crate) fn remaining_changes(history: &[Iteration]) -> f64 {
    let iterations = history.get(1..).unwrap_or_default();
    let recent = &iterations[iterations.len().saturating_sub(WINDOW + 1)..];
    match recent {
        [.., before, last] => {
            let mean = (last.change / recent[0].change).powf(1.0 / (recent.len() - 1) as f64);
            let rate = mean.max(last.change / before.change).min(SLOWEST_RATE);
            // A change that is much smaller than the trend may be a lucky one.
            last.change.max(0.5 * mean.min(1.0) * before.change) * rate / (1.0 - rate)
        }
        _ => UNKNOWN_REST * recent.first().map_or(f64::INFINITY, |only| only.change),
    }
}
