//! What the decision to stop rests on: the tolerance, an estimate of the error, and the effect of rounding.

mod estimate;
mod reference;
mod rounding;
mod secants;

pub(crate) use estimate::{Estimate, Estimator, NOISE_SHARE, Request, Rounding};
pub(crate) use reference::reference_residual;

use crate::scalar::Real;

/// The default tolerances: about half of the digits in `f64`, and what fine meshes allow in `f32`.
const DOUBLE_TOLERANCE: f64 = 1e-8;
const SINGLE_TOLERANCE: f64 = 1e-5;
/// The error may be this many times the tolerance, relative to the largest value.
const ERROR_ALLOWANCE: f64 = 10.0;
/// No error below this many units of rounding is promised.
const LEAST_ERROR: f64 = 64.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    /// For the relative residual.
    pub(crate) residual: f64,
    /// Whether the rounding floor is as good as the tolerance.
    pub(crate) accepts_floor: bool,
    epsilon: f64,
}

impl Tolerance {
    pub(crate) fn new<T: Real>(chosen: Option<f64>) -> Self {
        let default = if size_of::<T>() == size_of::<f64>() { DOUBLE_TOLERANCE } else { SINGLE_TOLERANCE };
        Self {
            residual: chosen.unwrap_or(default),
            accepts_floor: chosen.is_none(),
            epsilon: T::epsilon().widen(),
        }
    }

    /// The error that is promised where the largest value is `size`.
    pub(crate) fn allowed_error(&self, size: f64) -> f64 {
        (ERROR_ALLOWANCE * self.residual * size).max(self.least_error(size))
    }

    pub(crate) fn least_error(&self, size: f64) -> f64 {
        LEAST_ERROR * self.epsilon * size
    }
}
