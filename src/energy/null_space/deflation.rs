//! Keeps corrections out of the null space of A where the Hessian H = A + diag(d) is singular or nearly so.
//!
//! A solver B for H magnifies rounding along a null vector k. So it is used as Π·B·Πᵀ, with the
//! projection Π = I − k(Wk)ᵀ/(kᵀWk). W is diag(d), which makes Π orthogonal in H, or any positive diagonal
//! where d vanishes. Sliding takes the step along k itself.

use super::{Component, definite_shift};
use crate::energy::objective::Objective;
use crate::scalar::Real;

/// From this multiple of the shift that made A definite, curvature holds a component well enough.
const WELL_HELD: f64 = 1e4;

/// A floating component that its curvature hardly holds.
struct Loose<'a, T> {
    component: Component<'a>,
    /// W, and kᵀWk.
    weights: &'a [T],
    total: f64,
}

impl<'a, T: Real> Loose<'a, T> {
    fn new(objective: &Objective<'a, T>, curvature: &'a [T], component: Component<'a>) -> Option<Self> {
        let stiffness = along(component, curvature);
        let weights = if stiffness.is_normal() { curvature } else { objective.l1_diagonal };
        (!is_well_held(objective, component, stiffness)).then(|| Self {
            component,
            weights,
            total: along(component, weights),
        })
    }
}

/// kᵀ·diag(`diagonal`)·k.
fn along<T: Real>(component: Component<'_>, diagonal: &[T]) -> f64 {
    component.dot(|i, k| diagonal[i].widen() * k)
}

/// Whether the term's `stiffness` along the null vector is enough for Newton's equation to place a component.
pub(super) fn is_well_held<T: Real>(
    objective: &Objective<'_, T>,
    component: Component<'_>,
    stiffness: f64,
) -> bool {
    stiffness > WELL_HELD * definite_shift::<T>() * along(component, objective.l1_diagonal)
}

/// Whether the `curvature` holds all floating components that well, on all ranks.
pub(crate) fn are_well_held<T: Real>(objective: &Objective<'_, T>, curvature: &[T]) -> bool {
    !objective.comm.any(loose_components(objective, curvature).count() > 0)
}

fn loose_components<'a, T: Real>(
    objective: &'a Objective<'a, T>,
    curvature: &'a [T],
) -> impl Iterator<Item = Loose<'a, T>> {
    objective.floating.components().filter_map(move |component| Loose::new(objective, curvature, component))
}

/// Applies Π to a correction.
pub(crate) fn deflate<T: Real>(objective: &Objective<'_, T>, curvature: &[T], correction: &mut [T]) {
    for Loose { component, weights, total } in loose_components(objective, curvature) {
        let mean = component.dot(|i, _| weights[i].widen() * correction[i].widen()) / total;
        component.vector().for_each(|(i, k)| correction[i] = T::of(correction[i].widen() - mean * k));
    }
}

/// Applies Πᵀ to a residual.
pub(crate) fn balance<T: Real>(objective: &Objective<'_, T>, curvature: &[T], residual: &mut [T]) {
    for Loose { component, weights, total } in loose_components(objective, curvature) {
        let net = component.dot(|i, _| residual[i].widen());
        for (i, k) in component.vector() {
            let share = weights[i].widen() * k / total;
            residual[i] = T::of(residual[i].widen() - net * share);
        }
    }
}

/// Makes one node of each loose component bear the whole of a positive `load` there, as if it were fixed.
pub(crate) fn ground<T: Real>(objective: &Objective<'_, T>, curvature: &[T], load: &mut [T]) {
    for Loose { component, .. } in loose_components(objective, curvature) {
        let (net, peak) = (component.dot(|i, _| load[i].widen()), component.peak());
        if let Some((i, k)) = component.subcomm.first(component.vector().find(|entry| entry.1 == peak)) {
            load[i] -= T::of(net / k);
        }
    }
}

/// Holds one node of each loose component that rests on a kink or a bound. The node's own gradient
/// may pull it off, but the component as a whole presses on it.
pub(crate) fn hold_supports<T: Real>(objective: &Objective<'_, T>, values: &[T], curvature: &mut [T]) {
    let is_support = |&i: &usize| {
        let (lower, upper) = objective.term.bounds(objective.node(i));
        let (left, right) = objective.term.one_sided_derivatives(objective.node(i), values[i]);
        values[i] <= lower || values[i] >= upper || left < right && objective.weights[i] > T::zero()
    };
    for component in objective.floating.components() {
        if Loose::new(objective, curvature, component).is_some()
            && let Some(i) = component.subcomm.first(component.unknowns().find(is_support))
        {
            curvature[i] = T::infinity();
        }
    }
}
