//! The residual that all others are relative to.

use crate::descent::{Descent, Point, Stale};
use crate::energy::Quadratic;
use crate::energy::objective::{Objective, Smooth};
use crate::error::{Error, Result};
use crate::linalg::operator::Operator;
use crate::linalg::vector::{self, update_all};
use crate::scalar::Real;

/// The reference is at most this multiple of the one that F's approximation has.
const MAX_EXCESS: f64 = 10.0;

/// The residual at the feasible point nearest zero, where `descent` is left.
///
/// Beside a Dirichlet value that point is steep, and a steep law's residual there says nothing of the problem. If it
/// overflows, the point is left with an infinite residual.
pub(crate) fn reference_residual<T: Real>(
    objective: &Objective<'_, T>,
    descent: &mut Descent<T>,
) -> Result<f64> {
    descent.restart();
    let point = &mut descent.point;
    point.place(objective, None);
    let outcome = point.evaluate(objective, Stale::ALL);
    let approximation = match objective.smooth {
        Smooth::General(smooth) => smooth.approximation().filter(|own| own.load().len() == objective.len),
        Smooth::Quadratic { .. } => None,
    };
    let (own, approximation) = match (outcome, approximation) {
        (Ok(()), Some(approximation)) => (point.residual, approximation),
        (Err(Error::NonFinite { .. }), Some(approximation)) => (f64::INFINITY, approximation),
        (outcome, _) => return outcome.map(|()| point.residual),
    };
    if own <= MAX_EXCESS * vector::norm([approximation.load()], |[load]| load).0 {
        return Ok(own);
    }
    let linear = linear_residual(objective, approximation, point)?;
    if own.is_finite() || linear == 0.0 {
        point.evaluate(objective, Stale::ALL)?;
    }
    point.residual = own;
    Ok(if linear > 0.0 { own.min(MAX_EXCESS * linear) } else { own })
}

/// The residual with the `approximation` for F. It overwrites the point's derivatives.
fn linear_residual<T: Real>(
    objective: &Objective<'_, T>,
    approximation: &Quadratic<T>,
    point: &mut Point<T>,
) -> Result<f64> {
    let (matrix, gradient) = (approximation.matrix().widened(), &mut point.gradient[..objective.len]);
    Operator::new(&matrix, objective.len).apply(&point.values, gradient);
    update_all(gradient, [approximation.load()], |product, [load]| product - load);
    point.evaluate_rest(objective, Stale::ALL).map(|()| point.residual)
}
