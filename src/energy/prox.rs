//! The scalar proximal map of any term, by safeguarded Newton steps.

use crate::scalar::{Real, clamp, weighted};

/// Enough to bisect the whole range of `f64` with a Newton step between any two bisections.
const MAX_STEPS: usize = 200;
/// An interval whose ends differ by this factor is halved in magnitude, not in length.
const WIDE: f64 = 4.0;

/// A convex function φ of one variable, by what a term says of it at one node.
pub(crate) struct Function<T, D, K, S> {
    pub(crate) bounds: (T, T),
    pub(crate) one_sided_derivatives: D,
    pub(crate) kinks_around: K,
    pub(crate) second_derivative: S,
}

impl<T: Real, D: Fn(T) -> (T, T), K: Fn(T) -> (T, T), S: Fn(T) -> T> Function<T, D, K, S> {
    /// Solves 0 ∈ y − `point` + `step`·∂φ(y) within the bounds, starting from `guess`.
    ///
    /// Returns NaN if φ does.
    pub(crate) fn prox(&self, point: T, step: T, guess: T) -> T {
        let (lower, upper) = self.bounds;
        if step == T::zero() {
            return clamp(point, lower, upper);
        }
        let mut bracket = Bracket { below: T::neg_infinity(), above: T::infinity() };
        let (mut y, mut last_move) = (clamp(guess, lower, upper), T::infinity());
        for _ in 0..MAX_STEPS {
            let (left, right) = (self.one_sided_derivatives)(y);
            let (left, right) = (y - point + step * left, y - point + step * right);
            let kinks = (self.kinks_around)(y);
            let (excess, stop) = if left > T::zero() && y > lower {
                (left, kinks.0.max(lower))
            } else if right < T::zero() && y < upper {
                (right, kinks.1.min(upper))
            } else {
                return if left.is_nan() || right.is_nan() { T::nan() } else { y };
            };
            bracket.narrow(y, excess);

            let slope = T::one() + weighted(step, (self.second_derivative)(y));
            let newton = if slope.is_finite() { y - excess / slope } else { T::nan() };
            let moved = (newton - y).abs();
            let is_settled = moved <= T::epsilon() * (y.abs() + y.abs());
            // Far up an exponential, Newton's steps are all alike; bisection is then faster.
            let is_trusted = bracket.below < newton && newton < bracket.above && moved + moved < last_move;
            let next = if is_settled || is_trusted { newton } else { midpoint(bracket.below, bracket.above) };
            let next = if excess > T::zero() { next.max(stop) } else { next.min(stop) };
            if is_settled || next == bracket.below || next == bracket.above {
                return next;
            }
            last_move = (next - y).abs();
            y = next;
        }
        y
    }
}

/// The root lies strictly between these two.
struct Bracket<T> {
    below: T,
    above: T,
}

impl<T: Real> Bracket<T> {
    /// The equation's `excess` at `y` grows at least as fast as y, so the root is no further than its size.
    #[inline(always)]
    fn narrow(&mut self, y: T, excess: T) {
        let beyond = y - excess - excess;
        if excess > T::zero() {
            (self.below, self.above) = (self.below.max(beyond), y);
        } else {
            (self.below, self.above) = (y, self.above.min(beyond));
        }
    }
}

/// A point that halves the interval: in length, or in magnitude where it spans several.
pub(crate) fn midpoint<T: Real>(below: T, above: T) -> T {
    let (below, above) = (below.max(T::min_value()), above.min(T::max_value()));
    if below < T::zero() && above > T::zero() {
        return T::zero();
    }
    let (small, large) = (below.abs().min(above.abs()), below.abs().max(above.abs()));
    if large < T::of(WIDE) * small {
        return below + (above - below) * T::of(0.5);
    }
    let mean = small.max(T::min_positive_value()).sqrt() * large.sqrt();
    if above > T::zero() { mean } else { -mean }
}
