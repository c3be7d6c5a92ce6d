//! What Newton's method on a non-quadratic F needs of a solver for quadratic ones.

use super::driver::{Assessment, Inquiry};
use crate::energy::Quadratic;
use crate::energy::objective::Data;
use crate::error::Result;
use crate::linalg::operator::Operator;
use crate::report::{Iteration, Work};
use crate::scalar::Real;

/// How far to take a model.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal<'a> {
    /// Roughly to its minimum, from a point that is far off.
    Start,
    /// As far as one iteration of the solve should go.
    Step {
        /// The share of the model's residual that it is not worth going below.
        forcing: f64,
        history: &'a [Iteration],
        /// The error that the solve may end with.
        allowed: f64,
    },
}

/// A solver for the models ½vᵀMv − bᵀv + G(v), in which only F has been linearised.
pub(crate) trait ModelSolver<T: Real>: Send {
    const MAX_ITERATIONS: usize;

    /// The relative error of M, along a step, up to which a new one would not pay.
    fn tolerated_mismatch(&self) -> f64;

    /// Takes up M, and renews as much of its set-up as pays.
    fn set_matrix(&mut self, model: &Quadratic<T>) -> Result<Work>;

    /// M, and a positive diagonal above it.
    fn matrix(&self) -> (&Operator<T>, &[T]);

    /// Lowers the model's energy from the feasible `values`.
    fn improve(&mut self, data: Data<'_, T>, values: &mut [T], goal: Goal<'_>) -> Result<Work>;

    /// The error that the iterations so far suggest. While it is large, no assessment is asked for.
    fn expected_error(&self, _history: &[Iteration]) -> f64 {
        0.0
    }

    /// Estimates the distance of feasible `values` from the model's minimiser.
    fn assess(&mut self, data: Data<'_, T>, values: &[T], inquiry: Inquiry<'_>) -> Result<Assessment>;

    /// Says whether it has a remedy left for a stagnation, and readies that.
    fn recover(&mut self) -> bool {
        false
    }
}
