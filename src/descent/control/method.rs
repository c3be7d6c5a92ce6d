//! An iteration, as the driver sees it.

use super::{Means, Strategy};
use crate::descent::stopping::{Estimate, Request};
use crate::descent::{Descent, Point, Step};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::tabulate;
use crate::report::Iteration;
use crate::scalar::Real;

/// A caller's start below this relative residual is taken without computing another, which would gain one iteration
/// and cost as much.
pub(crate) const NEAR_START: f64 = 0.05;

pub(crate) trait Method<T: Real>: Send {
    fn strategy(&self) -> Strategy;

    /// The problem, with the ℓ¹ diagonal of the present Hessian.
    fn objective(&self) -> Objective<'_, T>;

    /// The objective, and the point from which corrections are computed.
    fn descent(&mut self) -> (Objective<'_, T>, &mut Descent<T>);

    /// The iterate u⁽ⁿ⁾, and the evaluated point that would be returned for it.
    fn current(&self) -> (&[T], &Point<T>);

    /// Prepares for the first iteration from a point that is evaluated, or has an infinite residual. Unless that
    /// `is_near`, it may move to a better one. Residuals are relative to the `reference`.
    fn begin(&mut self, is_near: bool, reference: f64) -> Result<()>;

    /// Takes one step, and evaluates.
    fn iterate(&mut self, means: Means, history: &[Iteration]) -> Result<Step>;

    /// Estimates the error of the point that would be returned. It may renew factors, and changes nothing else.
    fn estimate(&mut self, request: Request) -> Result<Estimate>;

    /// The values of the point that is returned, when the solve is over.
    fn take_values(&mut self) -> Vec<T> {
        let values = &self.current().1.values;
        tabulate(self.objective().len, |i| values[i])
    }
}
