//! What Newton's method needs of a subdomain or of the coarse space.

use crate::descent::{Descent, Point};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::scalar::Real;

/// A subspace in which Newton's equation can be solved.
pub(super) trait Subspace<T: Real> {
    /// The norm of the residual's part in the subspace. It comes before each [`correct`](Self::correct).
    fn residual(&mut self, objective: &Objective<'_, T>, point: &Point<T>) -> f64;

    /// Writes the Newton correction, from a factor that is `fresh` or has not drifted.
    fn correct(&mut self, objective: &Objective<'_, T>, descent: &mut Descent<T>, fresh: bool) -> Result<()>;
}
