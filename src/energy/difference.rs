//! Differences of energies, without cancellation.
//!
//! Simpson's rule on the derivative has no cancellation, but is exact only for short, smooth steps.
//! It is taken wherever it agrees with the plain difference to within that one's rounding.

use super::{SeparableConvex, SmoothConvex};
use crate::linalg::parallel::reduce;
use crate::scalar::{Real, weighted};

/// The units of rounding that a computed value may be off by. A sum of n terms may be off by √n more.
const VALUE_ROUNDING: f64 = 16.0;

pub(crate) fn simpson([first, middle, last]: [f64; 3]) -> f64 {
    (first + 4.0 * middle + last) / 6.0
}

fn sharper<T: Real>(from: T, to: T, integral: f64, slack: f64) -> f64 {
    let (from, to) = (from.widen(), to.widen());
    let rounding = slack * T::epsilon().widen() * (from.abs() + to.abs());
    if (integral - (to - from)).abs() <= rounding && rounding.is_finite() { integral } else { to - from }
}

/// w·(φ(`to`) − φ(`from`)) at one node, where φ is +∞ outside the bounds.
pub(crate) fn nodal<T: Real, G: SeparableConvex<T> + ?Sized>(
    term: &G,
    node: usize,
    weight: T,
    from: T,
    to: T,
) -> f64 {
    let (lower, upper) = term.bounds(node);
    let outside = |y: T| if y < lower || y > upper { f64::INFINITY } else { 0.0 };
    if outside(from) + outside(to) > 0.0 {
        return outside(to) - outside(from);
    }
    if from == to {
        return 0.0;
    }
    let slopes = [from, from + (to - from) * T::of(0.5), to].map(|y| term.derivative(node, y).widen());
    let integral = (to - from).widen() * simpson(slopes);
    weighted(weight.widen(), sharper(term.value(node, from), term.value(node, to), integral, VALUE_ROUNDING))
}

/// F(`to`) − F(`from`) for a sum of `len` terms, from those two values if rounding leaves digits of their difference.
pub(crate) fn of_values<T: Real>([from, to]: [f64; 2], len: usize, integral: impl FnOnce() -> f64) -> f64 {
    let slack = VALUE_ROUNDING + (len as f64).sqrt();
    let is_resolved = (to - from).abs() > slack * T::epsilon().widen().sqrt() * (from.abs() + to.abs());
    if is_resolved { to - from } else { sharper(T::of(from), T::of(to), integral(), slack) }
}

/// F(`to`) − F(`from`).
pub(crate) fn smooth<T: Real>(smooth: &dyn SmoothConvex<Scalar = T>, from: &[T], to: &[T]) -> f64 {
    let middle: Vec<T> = from.iter().zip(to).map(|(&from, &to)| from + (to - from) * T::of(0.5)).collect();
    let slope = |at: &[T]| {
        let share = |i: usize| smooth.partial_derivative(at, i).widen() * (to[i] - from[i]).widen();
        reduce(at.len(), |rows| rows.map(share).sum::<f64>())
    };
    if smooth.as_quadratic().is_some() {
        return slope(&middle);
    }
    let values = [from, to].map(|at| smooth.value(at).widen());
    of_values::<T>(values, from.len(), || simpson([from, &middle, to].map(slope)))
}
