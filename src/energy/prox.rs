//! The scalar proximal map of any term, by safeguarded Newton steps.

use super::SeparableConvex;
use crate::scalar::{Real, clamp, weighted};

/// Enough to bisect the whole range of `f64` with a Newton step between any two bisections.
const MAX_STEPS: usize = 200;

/// Solves 0 ∈ y − `point` + `step`·∂φ(y) within the bounds, starting from `guess`.
///
/// Returns NaN if the term does.
pub(crate) fn solve<T: Real, G: SeparableConvex<T> + ?Sized>(
    term: &G,
    node: usize,
    point: T,
    step: T,
    guess: T,
) -> T {
    let (lower, upper) = term.bounds(node);
    if step == T::zero() {
        return clamp(point, lower, upper);
    }
    // The root lies strictly between these two.
    let (mut below, mut above) = (T::neg_infinity(), T::infinity());
    let mut y = clamp(guess, lower, upper);
    let mut last_move = T::infinity();
    for _ in 0..MAX_STEPS {
        let (left, right) = term.one_sided_derivatives(node, y);
        let (left, right) = (y - point + step * left, y - point + step * right);
        let kinks = term.kinks_around(node, y);
        // The excess grows at least as fast as y, so the root is no further than its size.
        let (excess, stop) = if left > T::zero() && y > lower {
            above = y;
            below = below.max(y - left - left);
            (left, kinks.0.max(lower))
        } else if right < T::zero() && y < upper {
            below = y;
            above = above.min(y - right - right);
            (right, kinks.1.min(upper))
        } else {
            return if left.is_nan() || right.is_nan() { T::nan() } else { y };
        };

        let slope = T::one() + weighted(step, term.second_derivative(node, y));
        let newton = if slope.is_finite() { y - excess / slope } else { T::nan() };
        let moved = (newton - y).abs();
        let settled = moved <= T::epsilon() * (y.abs() + y.abs());
        // Far up an exponential, Newton's steps are all alike; bisection is then faster.
        let trusted = below < newton && newton < above && moved + moved < last_move;
        let next = if settled || trusted { newton } else { midpoint(below, above) };
        let next = if excess > T::zero() { next.max(stop) } else { next.min(stop) };
        if settled || next == below || next == above {
            return next;
        }
        last_move = (next - y).abs();
        y = next;
    }
    y
}

/// A point that halves the interval: in length, or in magnitude where it spans several.
pub(crate) fn midpoint<T: Real>(below: T, above: T) -> T {
    let (below, above) = (below.max(T::min_value()), above.min(T::max_value()));
    if below < T::zero() && above > T::zero() {
        return T::zero();
    }
    let (small, large) = (below.abs().min(above.abs()), below.abs().max(above.abs()));
    if large < T::of(4.0) * small {
        return below + (above - below) * T::of(0.5);
    }
    let mean = small.max(T::min_positive_value()).sqrt() * large.sqrt();
    if above > T::zero() { mean } else { -mean }
}
