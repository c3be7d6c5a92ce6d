//! The constraint aᵀu = c, and moves onto it.

use crate::energy::objective::Erased;
use crate::energy::subgradients::is_held;
use crate::error::{Error, Result, check_finite, check_parameter, check_size};
use crate::linalg::parallel::{blocks, reduce};
use crate::linalg::vector::{self, dot, largest};
use crate::scalar::{Real, clamp, weighted};

/// The constraint holds within this many units of rounding of its summands.
const ROUNDING: f64 = 8.0;
/// A move that bounds have cut short is repeated this often with the other nodes.
const MAX_MOVES: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Equality<'a, T: Real> {
    problem: Erased<'a, T>,
    pub(super) coefficients: &'a [T],
    value: f64,
}

impl<'a, T: Real> Equality<'a, T> {
    pub(super) fn new(problem: Erased<'a, T>, coefficients: &'a [T], value: f64) -> Result<Self> {
        check_size("number of the constraint's coefficients", problem.weights.len(), coefficients.len())?;
        check_finite("the constraint's coefficient", coefficients)?;
        check_parameter("the constraint's value", value, true, "finite")?;
        let of_node = |i: usize| {
            let [a, b] =
                <[T; 2]>::from(problem.term.bounds(i)).map(|bound| weighted(coefficients[i], bound).widen());
            [a.min(b), a.max(b), a.min(b).abs(), a.max(b).abs()]
        };
        let add = |a: [f64; 4], b: [f64; 4]| std::array::from_fn(|k| a[k] + b[k]);
        let [least, most, sizes @ ..] =
            reduce(coefficients.len(), |rows| rows.map(of_node).fold([0.0; 4], add));
        let [below, above] = sizes.map(|size| ROUNDING * T::epsilon().widen() * size);
        if value < least - below || value > most + above {
            return Err(Error::UnreachableConstraint { value, range: [least, most] });
        }
        Ok(Self { problem, coefficients, value: value.clamp(least, most) })
    }

    /// aᵀ·`values`.
    pub(super) fn sum(&self, values: &[T]) -> f64 {
        reduce(self.coefficients.len(), |rows| dot(&self.coefficients[rows.clone()], &values[rows]))
    }

    /// c − aᵀ·`values`.
    pub(super) fn gap(&self, values: &[T]) -> f64 {
        self.value - self.sum(values)
    }

    pub(super) fn holds(&self, values: &[T]) -> bool {
        let size = reduce(values.len(), |rows| {
            vector::sum([&self.coefficients[rows.clone()], &values[rows]], |[a, u]| (a * u).abs())
        });
        self.gap(values).abs() <= ROUNDING * T::epsilon().widen() * size
    }

    /// The multiple of the `response` that closes the gap, and the length of that move. Both are infinite if there is none.
    pub(super) fn step(&self, values: &[T], response: &[T]) -> (f64, f64) {
        let rate = if response.is_empty() { 0.0 } else { self.sum(response) };
        let step = if rate > 0.0 { self.gap(values) / rate } else { f64::INFINITY };
        (step, if rate > 0.0 { step.abs() * largest(response).0 } else { f64::INFINITY })
    }

    /// Moves the nodes that are not held along the `response`, until the constraint holds or kinks and bounds stop them.
    pub(super) fn restore(&self, values: &mut [T], response: &[T]) {
        let Erased { weights, term, .. } = self.problem;
        let mut direction = response.to_vec();
        for _ in 0..MAX_MOVES {
            blocks(values.len(), [&mut direction], |rows, [direction]| {
                rows.zip(direction)
                    .filter(|&(i, _)| is_held(term, i, weights[i], values[i]))
                    .for_each(|(_, entry)| *entry = T::zero());
            });
            let (step, _) = self.step(values, &direction);
            if !step.is_finite() {
                return;
            }
            blocks(values.len(), [&mut *values], |rows, [values]| {
                for (i, value) in rows.zip(values).filter(|&(i, _)| direction[i] != T::zero()) {
                    let ((lower, upper), (below, above)) = (term.bounds(i), term.kinks_around(i, *value));
                    *value = clamp(
                        T::of(value.widen() + step * direction[i].widen()),
                        lower.max(below),
                        upper.min(above),
                    );
                }
            });
            if self.holds(values) {
                return;
            }
        }
    }

    /// The change of the multiplier that would close a `gap` if the matrix were this `diagonal`.
    pub(super) fn typical_multiplier(&self, diagonal: &[T], gap: f64) -> f64 {
        let rate = reduce(self.coefficients.len(), |rows| {
            vector::sum([&self.coefficients[rows.clone()], &diagonal[rows]], |[a, d]| a * a / d)
        });
        gap.abs() / rate
    }
}
