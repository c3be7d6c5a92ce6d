//! The residual that rounding alone can cause.

use std::ops::Range;

use crate::descent::Point;
use crate::energy::objective::Objective;
use crate::linalg::parallel::{BLOCK, Max, reduce};
use crate::linalg::vector::{self, max_abs, update};
use crate::scalar::Real;

/// A residual within this many units of rounding is near its floor.
pub(super) const NEAR_FLOOR: f64 = 100.0;
/// A step of this many units of rounding of the values is no step.
const RESOLUTION: f64 = 8.0;
/// The factor between the steps that probe the term for plateaus, and the longest as a share of the values.
const PROBE_GROWTH: f64 = 8.0;
const LONGEST_PROBE: f64 = 1e-2;

impl<T: Real> Point<T> {
    /// A step that is no longer than this is rounding.
    pub(crate) fn resolution(&self) -> f64 {
        RESOLUTION * T::epsilon().widen() * self.size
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
        T::epsilon().widen() * objective.comm.norm(noise)
    }

    /// Whether every row's residual, over its own diagonal, is near the rounding of the values and forces.
    /// A norm over all rows would not do: the rounding of a penalty row hides the others.
    pub(crate) fn is_near_floor(&self, objective: &Objective<'_, T>) -> bool {
        let (Max(residual), Max(force)) = reduce(objective.len, |rows| {
            let [g, f, bound, d] = [&self.gradient[..], &self.force, objective.l1_diagonal, &self.curvature]
                .map(|vector| &vector[rows.clone()]);
            let jumps = &mut [T::zero(); BLOCK][..rows.len()];
            self.write_jumps(objective, rows, jumps);
            let excess = |[g, f, bound, d, jump]: [f64; 5]| ((g + f).abs() - 2.0 * jump) / (bound + d);
            (
                vector::max([g, f, bound, d, jumps], excess),
                vector::max([f, bound, d], |[f, bound, d]| f.abs() / (bound + d)),
            )
        });
        let [residual, force] = objective.comm.maxima([residual, force]);
        residual <= NEAR_FLOOR * T::epsilon().widen() * (self.size + force)
    }

    /// (|A||u| + |b|)ᵢ, roughly. Rounding the data changes the node's equation by up to ε times this.
    #[inline]
    pub(crate) fn magnitude(&self, objective: &Objective<'_, T>, i: usize) -> T {
        // Outside diffusion a small value may have large neighbours, and then only the load shows the row's size.
        let load = objective.load().get(i).map_or(T::zero(), |load| load.abs());
        (objective.l1_diagonal[i] * self.values[i].abs() + self.force[i].abs()).max(load)
    }

    /// The same, or zero at a node that is held fast.
    #[inline]
    pub(crate) fn free_magnitude(&self, objective: &Objective<'_, T>, i: usize) -> T {
        if self.curvature[i] < T::infinity() { self.magnitude(objective, i) } else { T::zero() }
    }

    /// Writes how far rounding can change a block's equations, or zero where `curvature` holds a node fast.
    pub(super) fn write_noise(
        &self,
        objective: &Objective<'_, T>,
        curvature: &[T],
        rows: Range<usize>,
        noise: &mut [T],
    ) {
        self.write_jumps(objective, rows.clone(), noise);
        for (i, noise) in rows.zip(noise) {
            let is_free = curvature[i] < T::infinity();
            *noise = if is_free { *noise + T::epsilon() * self.magnitude(objective, i) } else { T::zero() };
        }
    }

    /// Writes the rounding of wφ′ that its size does not show.
    ///
    /// Where φ′ is a small difference of large numbers, as e^y − e^−y is near zero, its computed values form a
    /// staircase.
    /// This finds the jump at the end of the plateau that each value lies on, or zero if there is no plateau.
    fn write_jumps(&self, objective: &Objective<'_, T>, rows: Range<usize>, jumps: &mut [T]) {
        let (y, curvature) = (&self.values[rows.clone()], &self.curvature[rows.clone()]);
        let mut buffers = [[T::zero(); BLOCK]; 4];
        let [here, moved, there, searching] = buffers.each_mut().map(|buffer| &mut buffer[..rows.len()]);
        let flag = |holds: bool| if holds { T::one() } else { T::zero() };
        objective.forces(rows.clone(), y, here);
        jumps.fill(T::zero());
        for sign in [1.0, -1.0] {
            update(searching, [curvature], |_, [d]| flag((d > T::zero()) & (d < T::infinity())));
            let mut length = self.resolution();
            while max_abs(searching).0 > 0.0 && length > 0.0 && length < LONGEST_PROBE * self.size {
                let step = T::of(sign * length);
                update(moved, [y], |_, [y]| y + step);
                objective.term.project(&objective.nodes[rows.clone()], moved);
                objective.forces(rows.clone(), moved, there);
                if length > self.resolution() {
                    // A jump that the curvature does not account for is a kink.
                    update(
                        jumps,
                        [searching, here, there, curvature],
                        |most, [searching, here, there, d]| {
                            if searching > T::zero() {
                                most.max((there - here).abs().min(d * step.abs()))
                            } else {
                                most
                            }
                        },
                    );
                }
                update(searching, [here, there, moved, y], |searching, [here, there, moved, y]| {
                    searching * flag((here == there) & (moved != y))
                });
                length *= PROBE_GROWTH;
            }
        }
    }
}
