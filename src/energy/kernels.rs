//! Block-wise loops over a term: the only solver code that is compiled anew for each term.

use std::ops::Range;

use super::SeparableConvex;
use super::separable::{RUN, search_prox};
use super::subgradients::Subgradients;
use crate::linalg::simd;
use crate::linalg::vector::update;
use crate::scalar::{Real, clamp, weighted};

/// The slices passed to one call have one length, with `nodes` saying whose φ each entry has.
pub(crate) trait Kernels<T: Real>: SeparableConvex<T> {
    /// Whether none of the nodes has a kink or a bound.
    fn is_smooth(&self, nodes: &[u32]) -> bool;

    /// Moves `y` into the bounds.
    fn project(&self, nodes: &[u32], y: &mut [T]);

    /// Sets `force` to the subgradient of wφ that comes nearest to cancelling F's `gradient`, and
    /// `curvature` to wφ″, or to +∞ at a node that a kink or a bound holds fast, and at no other.
    fn linearize(&self, nodes: &[u32], inputs: [&[T]; 3], force: &mut [T], curvature: &mut [T]);

    /// Scales `direction`, then shortens each entry to stop at the bounds, and perhaps at the next kink.
    fn clip(&self, nodes: &[u32], y: &[T], scale: T, at_kinks: bool, direction: &mut [T]);

    /// φ′ on the side of `y` that `sign · direction` points to.
    fn side_derivatives(&self, nodes: &[u32], y: &[T], direction: &[T], sign: T, out: &mut [T]);

    /// The prox, where `guess` is likely to be near it.
    fn prox_near(&self, node: usize, point: T, step: T, guess: T) -> T;
}

/// Calls `visit` on runs of places in `nodes`, with the lower and upper bounds there.
#[inline(always)]
fn with_bounds<T: Real>(
    term: &impl SeparableConvex<T>,
    nodes: &[u32],
    mut visit: impl FnMut(Range<usize>, [&[T]; 2]),
) {
    let [mut lower, mut upper] = [[T::zero(); RUN]; 2];
    for (k, nodes) in nodes.chunks(RUN).enumerate() {
        let (lower, upper) = (&mut lower[..nodes.len()], &mut upper[..nodes.len()]);
        term.write_bounds(nodes, lower, upper);
        visit(k * RUN..k * RUN + nodes.len(), [lower, upper]);
    }
}

impl<T: Real, G: SeparableConvex<T>> Kernels<T> for G {
    fn is_smooth(&self, nodes: &[u32]) -> bool {
        let line = (T::neg_infinity(), T::infinity());
        nodes
            .iter()
            .map(|&node| node as usize)
            .all(|node| self.bounds(node) == line && self.kinks_around(node, T::min_value()) == line)
    }

    fn project(&self, nodes: &[u32], y: &mut [T]) {
        with_bounds(self, nodes, |span, [lower, upper]| {
            update(&mut y[span], [lower, upper], |y, [lower, upper]| clamp(y, lower, upper));
        });
    }

    fn linearize(
        &self,
        nodes: &[u32],
        [weights, y, gradient]: [&[T]; 3],
        force: &mut [T],
        curvature: &mut [T],
    ) {
        self.second_derivatives(nodes, y, curvature);
        with_bounds(self, nodes, |span, [lower, upper]| {
            simd(
                #[inline(always)]
                || {
                    let (first, len) = (span.start, span.len());
                    let (nodes, lower, upper) = (&nodes[first..][..len], &lower[..len], &upper[..len]);
                    let (weights, y, gradient) =
                        (&weights[first..][..len], &y[first..][..len], &gradient[first..][..len]);
                    let (force, curvature) = (&mut force[first..][..len], &mut curvature[first..][..len]);
                    for i in 0..len {
                        let slopes = Subgradients::of_term(self, nodes[i] as usize, weights[i], y[i]);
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
            )
        });
    }

    fn clip(&self, nodes: &[u32], y: &[T], scale: T, at_kinks: bool, direction: &mut [T]) {
        simd(
            #[inline(always)]
            || {
                for ((direction, &node), &y) in direction.iter_mut().zip(nodes).zip(y) {
                    let (scaled, kinks) = (scale * *direction, self.kinks_around(node as usize, y));
                    *direction = if at_kinks { clamp(scaled, kinks.0 - y, kinks.1 - y) } else { scaled };
                }
            },
        );
        with_bounds(self, nodes, |span, [lower, upper]| {
            update(&mut direction[span.clone()], [&y[span], lower, upper], |step, [y, lower, upper]| {
                clamp(step, lower - y, upper - y)
            });
        });
    }

    fn side_derivatives(&self, nodes: &[u32], y: &[T], direction: &[T], sign: T, out: &mut [T]) {
        simd(
            #[inline(always)]
            move || {
                for (((out, &node), &y), &direction) in out.iter_mut().zip(nodes).zip(y).zip(direction) {
                    let (left, right) = self.one_sided_derivatives(node as usize, y);
                    *out = if sign * direction > T::zero() { right } else { left };
                }
            },
        );
    }

    fn prox_near(&self, node: usize, point: T, step: T, guess: T) -> T {
        search_prox(self, node, point, step, guess)
    }
}
