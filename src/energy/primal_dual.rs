//! What Newton's method can use of an F = ∫ W(∇u) beyond its Hessian.
//!
//! The tangent of a flux near ∇u/|∇u|, of a high power, or at a knee holds over a short way only, so Newton's steps
//! are cut short by the few cells that overshoot. The flux that a linear model predicts in each cell is in equilibrium,
//! and is a much better guide. Keeping it as an unknown of its own gives the primal–dual Newton method.
//! Source: Chan, Golub and Mulet, "A nonlinear primal-dual method for total variation-based image restoration" (1999).

use std::sync::atomic::AtomicBool;

use super::SeparableConvex;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::report::Solution;
use crate::scalar::Real;

/// The state of one solve.
#[allow(unnameable_types, reason = "only the crate's own F has one")]
pub trait PrimalDual<T: Real>: Send {
    /// The matrix of the model at `u`. It is the Hessian where the predicted fluxes are those of `u`, or there are
    /// none.
    fn matrix(&self, u: &[T]) -> Result<SparseMatrix<T>>;

    /// Keeps the fluxes that the model at `u` predicts at its `minimizer`.
    fn predict(&mut self, u: &[T], minimizer: &[T]);

    /// The multilevel solver's result on a coarser mesh, on the unknowns of this one. `None` if there is no such mesh.
    fn solve_coarser(
        &self,
        term: &dyn SeparableConvex<T>,
        tolerance: f64,
        cancel: Option<&AtomicBool>,
    ) -> Option<Solution<T>>;

    /// The share of the Dirichlet values in the load of F's approximation.
    fn boundary_load(&self) -> Vec<T>;

    /// The factor by which Newton's correction may fall short of an `error` where ∇u is about zero.
    fn understatement(&self, error: f64) -> f64;
}
