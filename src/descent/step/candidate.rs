//! Moves that no line search guards: starts, passes over the coarse levels, and the last resort.

use super::Descent;
use super::energy_change::{is_below_zero, is_no_lower};
use crate::descent::Stale;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::vector::copy;
use crate::scalar::Real;

/// Lets `propose` move the evaluated point of `mover` to another evaluated one, and takes that back if the energy has
/// risen. The old values go to `saved`, which `propose` gets too.
///
/// A failed proposal is taken back as well: it may fail where the problem does not, and a true fault shows again.
pub(crate) fn try_candidate<T: Real, M: AsMut<Descent<T>>, R>(
    objective: &Objective<'_, T>,
    mover: &mut M,
    saved: &mut [T],
    propose: impl FnOnce(&mut M, &[T]) -> Result<R>,
) -> Result<Option<R>> {
    copy(saved, &mover.as_mut().point.values);
    let has_overflowed = !mover.as_mut().point.residual.is_finite();
    mover.as_mut().restart();
    let proposal = propose(mover, saved);
    keep_if_lower(objective, mover.as_mut(), (saved, has_overflowed), proposal)
}

/// The same for a start. From zero it mostly needs no copy and no product with A, which would take a twentieth of a
/// solve.
pub(crate) fn try_start<T: Real, M: AsMut<Descent<T>>>(
    objective: &Objective<'_, T>,
    mover: &mut M,
    saved: &mut [T],
    propose: impl FnOnce(&mut M) -> Result<()>,
) -> Result<()> {
    if mover.as_mut().point.size > 0.0 || !objective.smooth.is_quadratic() {
        return try_candidate(objective, mover, saved, |mover, _| propose(mover)).map(drop);
    }
    let proposal = propose(mover);
    if proposal.is_ok() && is_below_zero(objective, &mover.as_mut().point) {
        return Ok(());
    }
    saved.fill(T::zero());
    keep_if_lower(objective, mover.as_mut(), (saved, false), proposal).map(drop)
}

fn keep_if_lower<T: Real, R>(
    objective: &Objective<'_, T>,
    descent: &mut Descent<T>,
    (saved, has_overflowed): (&[T], bool),
    proposal: Result<R>,
) -> Result<Option<R>> {
    if let Ok(result) = proposal
        && (has_overflowed || is_no_lower(objective, &descent.point, saved, &mut descent.correction))
    {
        return Ok(Some(result));
    }
    descent.restart();
    descent.point.place(objective, Some(saved));
    descent.point.slide_and_evaluate(objective, Stale::ALL).map(|()| None)
}

impl<T> AsMut<Self> for Descent<T> {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}
