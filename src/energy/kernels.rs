//! What the solvers ask of a term, a block at a time. It is compiled once for all terms.

use std::ops::Range;

use super::SeparableConvex;
use super::separable::{RUN, search_prox};
use super::subgradients::Subgradients;
use crate::linalg::simd;
use crate::linalg::vector::{self, update};
use crate::scalar::{Real, clamp, weighted};

/// The slices passed to one call have one length, with `nodes` saying whose φ each entry has.
pub(crate) trait Kernels<T: Real>: SeparableConvex<T> {
    /// The prox, where `guess` is likely to be near it.
    fn prox_near(&self, node: usize, point: T, step: T, guess: T) -> T;
}

impl<T: Real, G: SeparableConvex<T>> Kernels<T> for G {
    fn prox_near(&self, node: usize, point: T, step: T, guess: T) -> T {
        search_prox(self, node, point, step, guess)
    }
}

/// Calls `visit` on runs of so many places, with `N` buffers of the run's length.
#[inline(always)]
fn in_runs<T: Real, const N: usize>(len: usize, mut visit: impl FnMut(Range<usize>, [&mut [T]; N])) {
    let mut buffers = [[T::zero(); RUN]; N];
    for run in (0..len).step_by(RUN).map(|first| first..len.min(first + RUN)) {
        visit(run.clone(), buffers.each_mut().map(|buffer| &mut buffer[..run.len()]));
    }
}

impl<T: Real> dyn Kernels<T> + '_ {
    /// Whether none of the nodes has a kink or a bound.
    pub(crate) fn is_smooth(&self, nodes: &[u32]) -> bool {
        // One node tells for all, if they have one φ.
        let nodes = if self.varies_by_node() { nodes } else { &nodes[..nodes.len().min(1)] };
        let mut is_smooth = true;
        in_runs(nodes.len(), |run, [y, lower, upper, below, above]| {
            y.fill(T::min_value());
            self.write_bounds(&nodes[run.clone()], lower, upper);
            self.write_kinks_around(&nodes[run], y, below, above);
            let has_stop = |[lower, upper, below, above]: [f64; 4]| {
                let far = f64::INFINITY;
                f64::from((lower != -far) | (upper != far) | (below != -far) | (above != far))
            };
            is_smooth &= vector::max([&*lower, upper, below, above], has_stop).0 == 0.0;
        });
        is_smooth
    }

    /// Moves `y` into the bounds.
    pub(crate) fn project(&self, nodes: &[u32], y: &mut [T]) {
        in_runs(nodes.len(), |run, [lower, upper]| {
            self.write_bounds(&nodes[run.clone()], lower, upper);
            update(&mut y[run], [lower, upper], |y, [lower, upper]| clamp(y, lower, upper));
        });
    }

    /// Sets `force` to the subgradient of wφ that comes nearest to cancelling F's `gradient`, and
    /// `curvature` to wφ″, or to +∞ at a node that a kink or a bound holds fast, and at no other.
    pub(crate) fn linearize(&self, nodes: &[u32], inputs: [&[T]; 3], force: &mut [T], curvature: &mut [T]) {
        self.second_derivatives(nodes, inputs[1], curvature);
        in_runs(nodes.len(), |run, [lower, upper, left, right]| {
            let [weights, y, gradient] = inputs.map(|input| &input[run.clone()]);
            self.write_bounds(&nodes[run.clone()], lower, upper);
            self.write_one_sided_derivatives(&nodes[run.clone()], y, left, right);
            let (len, force, curvature) = (run.len(), &mut force[run.clone()], &mut curvature[run]);
            simd(
                #[inline(always)]
                || {
                    let (weights, y, gradient) = (&weights[..len], &y[..len], &gradient[..len]);
                    let (lower, upper, left, right) =
                        (&lower[..len], &upper[..len], &left[..len], &right[..len]);
                    let (force, curvature) = (&mut force[..len], &mut curvature[..len]);
                    for i in 0..len {
                        let slopes = Subgradients::weighted(weights[i], (left[i], right[i]));
                        let undefined = slopes.least.is_nan() | slopes.most.is_nan();
                        let forces = slopes.with_bounds(y[i], (lower[i], upper[i]));
                        let nearest = forces.nearest(-gradient[i]);
                        let held = (forces.least < forces.most) & (nearest == -gradient[i]);
                        force[i] = if undefined { T::nan() } else { nearest };
                        let stiffness = weighted(weights[i], curvature[i]);
                        let stiffness = if stiffness > T::max_value() { T::max_value() } else { stiffness };
                        curvature[i] = if held { T::infinity() } else { stiffness };
                    }
                },
            );
        });
    }

    /// Scales `direction`, then shortens each entry to stop at the bounds, and perhaps at the next kink.
    pub(crate) fn clip(&self, nodes: &[u32], y: &[T], scale: T, at_kinks: bool, direction: &mut [T]) {
        in_runs(nodes.len(), |run, [lower, upper]| {
            let (nodes, y, direction) = (&nodes[run.clone()], &y[run.clone()], &mut direction[run]);
            let mut scale = scale;
            let mut stop_at = |lower: &[T], upper: &[T]| {
                let scale = std::mem::replace(&mut scale, T::one());
                update(direction, [y, lower, upper], |step, [y, lower, upper]| {
                    clamp(scale * step, lower - y, upper - y)
                });
            };
            if at_kinks {
                self.write_kinks_around(nodes, y, lower, upper);
                stop_at(lower, upper);
            }
            self.write_bounds(nodes, lower, upper);
            stop_at(lower, upper);
        });
    }

    /// φ′ on the side of `y` that `sign · direction` points to.
    pub(crate) fn side_derivatives(&self, nodes: &[u32], y: &[T], direction: &[T], sign: T, out: &mut [T]) {
        in_runs(nodes.len(), |run, [right]| {
            let (direction, out) = (&direction[run.clone()], &mut out[run.clone()]);
            self.write_one_sided_derivatives(&nodes[run.clone()], &y[run], out, right);
            update(
                out,
                [direction, right],
                |left, [step, right]| if sign * step > T::zero() { right } else { left },
            );
        });
    }
}
