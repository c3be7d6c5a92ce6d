//! What an estimate of the error needs of a point: its rounding, and curvature that can be relied on.

use super::Point;
use super::relax::{Nodes, has_stiff_node};
use crate::energy::objective::Objective;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, update};
use crate::scalar::Real;

/// A residual within this many units of rounding is near its floor.
const NEAR_FLOOR: f64 = 100.0;

impl<T: Real> Point<T> {
    /// The 2-norm of the residual that rounding the values to `T` can cause on its own.
    pub(crate) fn rounding_floor(&self, objective: &Objective<'_, T>) -> f64 {
        let noise =
            reduce(objective.len, |rows| {
                let inputs = [&self.values[..], objective.majorant, &self.curvature, &self.force]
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
            let [g, f, bound, d] = [&self.gradient[..], &self.force, objective.majorant, &self.curvature]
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
        if is_free { objective.majorant[i] * self.values[i].abs() + self.force[i].abs() } else { T::zero() }
    }

    /// Lowers the curvature to that of the secants over `reach`, where those are much flatter. Says whether any are.
    ///
    /// Under a barrier, or with a node that a tiny force holds on a bound, the tangent is so steep that
    /// Newton's correction is small though the error is not. A correction below `reach` that is
    /// computed with the secants does not have that fault.
    pub(crate) fn soften(&mut self, objective: &Objective<'_, T>, reach: f64, nodes: Nodes) -> bool {
        let (values, force) = (&self.values, &self.force);
        let changed = blocks(objective.len, [&mut self.curvature], |rows, [curvature]| {
            if nodes == Nodes::Stiff && !has_stiff_node(curvature, &objective.majorant[rows.clone()]) {
                return Max(0.0);
            }
            let [mut moved, mut feasible, mut slopes, mut secants] = [[T::infinity(); BLOCK]; 4];
            let [moved, feasible, slopes, secants] = [&mut moved, &mut feasible, &mut slopes, &mut secants]
                .map(|buffer| &mut buffer[..rows.len()]);
            for step in [T::of(reach), T::of(-reach)] {
                update(moved, [&values[rows.clone()]], |_, [y]| y + step);
                feasible.copy_from_slice(moved);
                if !objective.is_smooth {
                    objective.term.project(&objective.nodes[rows.clone()], feasible);
                }
                objective.forces(rows.clone(), feasible, slopes);
                update(
                    secants,
                    [moved, feasible, slopes, &force[rows.clone()]],
                    |least, [moved, feasible, slope, force]| {
                        let secant = (slope - force) / step;
                        if (moved == feasible) & (secant < least) { secant.max(T::zero()) } else { least }
                    },
                );
            }
            update(secants, [curvature, &objective.majorant[rows]], |secant, [d, bound]| {
                let limit = if d < T::infinity() { T::of(0.5) * d - T::epsilon() * bound } else { bound };
                if secant < limit { secant } else { d }
            });
            let changed = vector::max([secants, curvature], |[new, old]| f64::from(new < old));
            curvature.copy_from_slice(secants);
            changed
        });
        let has_changed = objective.team.largest(changed) > 0.0;
        self.has_new_curvature |= has_changed;
        has_changed
    }
}
