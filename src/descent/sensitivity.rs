//! What an estimate of the error needs of a point: its rounding, and curvature that can be relied on.

use std::ops::Range;

use super::Point;
use super::deflation::hold_supports;
use super::point::has_stiff_node;
use super::relax::Nodes;
use super::slide::play;
use crate::energy::component::Component;
use crate::energy::objective::Objective;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, update};
use crate::scalar::Real;

/// A residual within this many units of rounding is near its floor.
const NEAR_FLOOR: f64 = 100.0;
/// A nodal step beyond this share of the secants' reach is a part of the error, and must not be hidden.
const NEGLIGIBLE_STEP: f64 = 0.01;

impl<T: Real> Point<T> {
    /// A step that is no longer than this is rounding.
    pub(crate) fn resolution(&self) -> f64 {
        const UNITS: f64 = 8.0;
        UNITS * T::epsilon().widen() * self.size
    }

    /// The 2-norm of the residual that rounding the values to `T` can cause on its own.
    pub(crate) fn rounding_floor(&self, objective: &Objective<'_, T>) -> f64 {
        let noise =
            reduce(objective.len, |rows| {
                let inputs = [&self.values[..], objective.l1_diagonal, &self.curvature, &self.force]
                    .map(|vector| &vector[rows.clone()]);
                vector::norm(inputs, |[u, bound, d, force]| {
                    if d < f64::INFINITY { (bound + d) * u.abs() + force.abs() } else { 0.0 }
                })
            });
        T::epsilon().widen() * objective.team.norm(noise)
    }

    /// Whether every row's residual, over its own diagonal, is near the rounding of the values and forces.
    /// A norm over all rows would not do: the rounding of a penalty row hides the others.
    pub(crate) fn is_near_floor(&self, objective: &Objective<'_, T>) -> bool {
        let (Max(residual), Max(force)) = reduce(objective.len, |rows| {
            let [g, f, bound, d] = [&self.gradient[..], &self.force, objective.l1_diagonal, &self.curvature]
                .map(|vector| &vector[rows.clone()]);
            let residual = vector::max([g, f, bound, d], |[g, f, bound, d]| (g + f).abs() / (bound + d));
            (residual, vector::max([f, bound, d], |[f, bound, d]| f.abs() / (bound + d)))
        });
        let [residual, force] = objective.team.maxima([residual, force]);
        residual <= NEAR_FLOOR * T::epsilon().widen() * (self.size + force)
    }

    /// (|A||u| + |b|)ᵢ, roughly, or zero at a node that is held fast. Rounding the data changes the
    /// node's equation by up to ε times this.
    #[inline]
    pub(crate) fn magnitude(&self, objective: &Objective<'_, T>, i: usize) -> T {
        let is_free = self.curvature[i] < T::infinity();
        if is_free {
            objective.l1_diagonal[i] * self.values[i].abs() + self.force[i].abs()
        } else {
            T::zero()
        }
    }

    /// Lowers the curvature to that of the secants over `reach`, where those are much flatter. Says whether any are.
    ///
    /// Under a barrier, or with a node that a tiny force holds on a bound, the tangent is so steep that
    /// Newton's correction is small though the error is not. A correction below `reach` that is
    /// computed with the secants does not have that fault.
    pub(crate) fn soften(&mut self, objective: &Objective<'_, T>, reach: f64, nodes: Nodes) -> bool {
        let (values, gradient) = (&self.values, &self.gradient);
        let changed =
            blocks(objective.len, [&mut self.curvature, &mut self.force], |rows, [curvature, force]| {
                let (y, bounds) = (&values[rows.clone()], &objective.l1_diagonal[rows.clone()]);
                if nodes == Nodes::Stiff && !has_stiff_node(curvature, bounds) {
                    return Max(0.0);
                }
                let softened = &mut [T::zero(); BLOCK][..rows.len()];
                write_secants(objective, rows.clone(), [y, force], T::of(reach), softened);
                update(softened, [curvature, bounds], |secant, [d, bound]| {
                    let limit = if d < T::infinity() { T::of(0.5) * d - T::epsilon() * bound } else { bound };
                    if secant < limit { secant } else { d }
                });
                let changed = vector::max([softened, curvature], |[new, old]| f64::from(new < old));
                if changed.0 > 0.0 {
                    for (k, i) in rows.enumerate().filter(|&(k, _)| softened[k] < curvature[k]) {
                        if (bounds[k]..T::infinity()).contains(&curvature[k]) {
                            force[k] =
                                relaxed_force(objective, i, [y[k], gradient[i]], reach).unwrap_or(force[k]);
                        }
                    }
                    curvature.copy_from_slice(softened);
                }
                changed
            });
        let has_changed = objective.team.largest(changed) > 0.0;
        if has_changed && !objective.is_smooth {
            // Without its support a floating component would pass its whole residual off as imbalance.
            hold_supports(objective, &self.values, &mut self.curvature);
        }
        self.has_new_curvature |= has_changed;
        has_changed
    }
}

/// The furthest that ε times a positive `load` could move any floating component along the kernel.
///
/// A computed kernel vector k leaves a force kᵀAu, which Newton's method sees and sliding does not. That counts too.
pub(crate) fn kernel_response<T: Real>(objective: &Objective<'_, T>, point: &Point<T>, load: &[T]) -> f64 {
    let response = |component: Component<'_>| {
        let mut push = T::epsilon().widen() * component.dot(|i, _| load[i].widen());
        if objective.floating.is_computed() {
            push += component.dot(|i, _| (point.gradient[i] + objective.load()[i]).widen()).abs();
        }
        play(objective, &point.values, component, push)
    };
    objective.team.largest(Max(objective.floating.components().map(response).fold(0.0, f64::max)))
}

/// Writes the flatter of the secants of wφ′ from each of a block's values and forces. A bound bars one.
fn write_secants<T: Real>(
    objective: &Objective<'_, T>,
    rows: Range<usize>,
    [y, force]: [&[T]; 2],
    reach: T,
    secants: &mut [T],
) {
    let mut buffers = [[T::zero(); BLOCK]; 3];
    let [moved, feasible, slopes] = buffers.each_mut().map(|buffer| &mut buffer[..rows.len()]);
    secants.fill(T::infinity());
    for step in [reach, -reach] {
        update(moved, [y], |_, [y]| y + step);
        feasible.copy_from_slice(moved);
        if !objective.is_smooth {
            objective.term.project(&objective.nodes[rows.clone()], feasible);
        }
        objective.forces(rows.clone(), feasible, slopes);
        update(secants, [moved, feasible, slopes, force], |least, [moved, feasible, slope, force]| {
            let secant = (slope - force) / step;
            if (moved == feasible) & (secant < least) { secant.max(T::zero()) } else { least }
        });
    }
}

/// The term's force after a nodal step, if that is negligible beside `reach`. On a steep tangent the last bit
/// of `y` leaves a residual, which a flat secant would turn into an error that is not there.
fn relaxed_force<T: Real>(
    objective: &Objective<'_, T>,
    i: usize,
    [y, gradient]: [T; 2],
    reach: f64,
) -> Option<T> {
    let bound = objective.l1_diagonal[i];
    let relaxed = objective.term.prox_near(
        objective.nodes[i] as usize,
        y - gradient / bound,
        objective.weights[i] / bound,
        y,
    );
    ((relaxed - y).abs().widen() <= NEGLIGIBLE_STEP * reach).then(|| -gradient - bound * (relaxed - y))
}
