//! The proximal maps of a block of nodes at once, by Newton steps in vector lanes.
//!
//! A smoother's steps are short, so few of those settle nearly all nodes. The others get the safeguarded search.

use super::separable::{RUN, SeparableConvex};
use crate::linalg::vector::{max_abs, update};
use crate::scalar::{Real, clamp, weighted};

const NEWTON_STEPS: usize = 3;

/// Replaces each of `points` by its prox, as [`SeparableConvex::prox`] would.
pub(crate) fn search_proxes<T: Real>(
    term: &dyn SeparableConvex<T>,
    nodes: &[u32],
    steps: &[T],
    points: &mut [T],
) {
    let mut buffers = [[T::zero(); RUN]; 10];
    for ((nodes, steps), points) in nodes.chunks(RUN).zip(steps.chunks(RUN)).zip(points.chunks_mut(RUN)) {
        let [y, lower, upper, left, right, below, above, curvature, moves, is_open] =
            buffers.each_mut().map(|buffer| &mut buffer[..nodes.len()]);
        term.write_bounds(nodes, lower, upper);
        update(y, [points, lower, upper], |_, [point, lower, upper]| clamp(point, lower, upper));
        let mut is_settled = false;
        for _ in 0..NEWTON_STEPS {
            term.write_one_sided_derivatives(nodes, y, left, right);
            term.second_derivatives(nodes, y, curvature);
            term.write_kinks_around(nodes, y, below, above);
            update(
                moves,
                [points, steps, y, left, right, curvature],
                |_, [point, step, y, left, right, curvature]| {
                    let (left, right) = (y - point + weighted(step, left), y - point + weighted(step, right));
                    let slope = T::one() + weighted(step, curvature);
                    // Where the term has overflowed or is undefined, NaN keeps the node open.
                    let is_regular = (slope + left.abs() + right.abs()) < T::infinity();
                    if is_regular { -clamp(T::zero(), left, right) / slope } else { T::nan() }
                },
            );
            update(moves, [y, lower, upper, below, above], |step, [y, lower, upper, below, above]| {
                let stop = |kink: T, bound: T, is_nearer: bool| if is_nearer { kink } else { bound };
                let next =
                    clamp(y + step, stop(below, lower, below > lower), stop(above, upper, above < upper));
                if step.is_nan() { step } else { next }
            });
            update(is_open, [moves, y, below, above], |_, [next, y, below, above]| {
                let is_rounding = (next - y).abs() <= T::epsilon() * (y.abs() + y.abs());
                // The way may go on beyond a kink, however near that was.
                if is_rounding & (next != below) & (next != above) { T::zero() } else { T::one() }
            });
            update(y, [moves], |y, [next]| if next.is_nan() { y } else { next });
            is_settled = max_abs(is_open).0 == 0.0;
            if is_settled {
                break;
            }
        }
        for k in (0..nodes.len()).filter(|&k| !is_settled && is_open[k] != T::zero()) {
            y[k] = term.prox(nodes[k] as usize, points[k], steps[k]);
        }
        points.copy_from_slice(y);
    }
}
