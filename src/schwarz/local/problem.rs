//! The problem on one subdomain.

use std::fmt;

use super::hessian::LocalHessian;
use crate::descent::Descent;
use crate::energy::SeparableConvex;
use crate::energy::objective::Objective;
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::blocks;
use crate::scalar::Real;

/// The energy as a function of one subdomain's values, all others being held at the current iterate.
///
/// Local unknowns are numbered from zero, in rising order of their [`nodes`](Self::nodes).
pub struct LocalProblem<'a, T: Real = f64> {
    pub(super) subdomain: usize,
    pub(super) objective: Objective<'a, T>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) hessian: LocalHessian<'a, T>,
    pub(super) tolerance: f64,
}

impl<'a, T: Real> LocalProblem<'a, T> {
    /// The subdomain's number in the decomposition.
    pub fn subdomain(&self) -> usize {
        self.subdomain
    }

    /// The unknowns of the whole problem that make up the subdomain.
    pub fn nodes(&self) -> &'a [u32] {
        self.objective.nodes
    }

    /// The weights of the local unknowns.
    pub fn weights(&self) -> &'a [T] {
        self.objective.weights
    }

    /// The term, which is indexed by the [`nodes`](Self::nodes).
    pub fn term(&self) -> &'a dyn SeparableConvex<T> {
        self.objective.term
    }

    /// The subdomain's part of A; for a non-quadratic F, of the Hessian at set-up, with F's approximation added
    /// if that is much stiffer.
    pub fn matrix(&self) -> &'a SparseMatrix {
        &self.hessian.shape.matrix
    }

    /// A positive diagonal that bounds the [`matrix`](Self::matrix) from above. Its inverse is a safe gradient step.
    pub fn curvature_bounds(&self) -> &'a [T] {
        self.objective.l1_diagonal
    }

    /// The reduction of the local residual that is enough for the step rule in use.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// Writes the gradient of F at these local `values`.
    ///
    /// # Errors
    /// If a slice does not have one entry per local unknown.
    pub fn gradient(&self, values: &[T], gradient: &mut [T]) -> Result<()> {
        check_size("number of local values", self.objective.len, values.len())?;
        check_size("length of the local gradient", self.objective.len, gradient.len())?;
        let smooth = self.objective.smooth;
        blocks(values.len(), [gradient], |rows, [gradient]| smooth.gradient(values, rows, gradient));
        Ok(())
    }

    /// The feasible y that minimises ½(y − `point`)² + `step`·wφ(y) for the local unknown `i`.
    ///
    /// # Panics
    /// If that unknown does not exist, as indexing a slice does.
    pub fn prox(&self, i: usize, point: T, step: T) -> T {
        self.objective.term.prox(self.objective.nodes[i] as usize, point, step * self.objective.weights[i])
    }
}

impl<T: Real> fmt::Debug for LocalProblem<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalProblem")
            .field("subdomain", &self.subdomain)
            .field("len", &self.objective.len)
            .finish_non_exhaustive()
    }
}
