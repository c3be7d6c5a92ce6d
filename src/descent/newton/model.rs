//! What Newton's method on a non-quadratic F needs of a solver for quadratic ones.

use crate::descent::control::Strategy;
use crate::descent::stopping::{Estimate, Request};
use crate::energy::Quadratic;
use crate::energy::objective::NodalData;
use crate::error::Result;
use crate::linalg::operator::Operator;
use crate::report::Monitor;
use crate::scalar::Real;

/// How far to take a model.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    /// Roughly to its minimum, from a point that is far off.
    Start,
    /// To its minimum, from any point.
    Solution,
    /// As far as one iteration of the solve should go.
    Step {
        /// The share of the model's residual that it is not worth going below.
        forcing: f64,
        /// The change that the iteration before made.
        last_change: Option<f64>,
    },
}

/// A solver for the models ½vᵀMv − bᵀv + G(v), in which only F has been linearised.
pub(crate) trait ModelSolver<T: Real>: Send {
    fn strategy(&self) -> Strategy;

    /// The relative error of M, along a step, up to which a new one would not pay.
    fn tolerated_mismatch(&self) -> f64;

    /// Takes up M, and renews as much of its set-up as pays.
    fn set_matrix(&mut self, model: &Quadratic<T>, monitor: &Monitor<'_>) -> Result<()>;

    /// M, and a positive diagonal above it.
    fn matrix(&self) -> (&Operator<T>, &[T]);

    /// Lowers the model's energy from the feasible `values`.
    fn improve(&mut self, data: NodalData<'_, T>, values: &mut [T], goal: Goal) -> Result<()>;

    /// Estimates the distance of feasible `values` from the model's minimiser.
    fn estimate(&mut self, data: NodalData<'_, T>, values: &[T], request: Request) -> Result<Estimate>;
}
