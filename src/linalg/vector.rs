//! Reductions over one block, accumulated in `f64` and in a fixed order.

use super::parallel::{Max, Norm, blocks, reduce};
use super::simd;
use crate::scalar::Real;

const LANES: usize = 64;

/// Folds `term` of the inputs' entries into independent lanes, which is what lets it vectorise.
#[inline(always)]
pub(crate) fn fold<T: Real, const N: usize>(
    inputs: [&[T]; N],
    term: impl Fn([f64; N]) -> f64,
    combine: impl Fn(f64, f64) -> f64,
) -> f64 {
    let len = inputs[0].len();
    let mut lanes = [0.0; LANES];
    let (mut entries, mut parts) = ([0.0; N], inputs);
    for first in (0..len).step_by(LANES) {
        // A length that the compiler cannot know keeps this a loop, which it vectorises reliably.
        let count = std::hint::black_box(LANES).min(LANES).min(len - first);
        for k in 0..N {
            parts[k] = &inputs[k][first..][..count];
        }
        for lane in 0..count {
            for k in 0..N {
                entries[k] = parts[k][lane].widen();
            }
            lanes[lane] = combine(lanes[lane], term(entries));
        }
    }
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            lanes[lane] = combine(lanes[lane], lanes[lane + width]);
        }
    }
    lanes[0]
}

/// The sum of `term` over the inputs' entries.
#[inline(always)]
pub(crate) fn sum<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    simd(
        #[inline(always)]
        || fold(inputs, term, |a, b| a + b),
    )
}

/// The largest `term` over the inputs' entries, or zero. NaN is passed over.
#[inline(always)]
pub(crate) fn max<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([f64; N]) -> f64) -> Max {
    Max(simd(
        #[inline(always)]
        || fold(inputs, term, |a, b| if b > a { b } else { a }),
    ))
}

/// The 2-norm of `term` over the inputs' entries, safe from overflow and underflow of the squares.
#[inline(always)]
pub(crate) fn norm<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([f64; N]) -> f64) -> Norm {
    let squares = sum(inputs, |x| term(x) * term(x));
    if squares.is_nan() || (1e-280..1e280).contains(&squares) {
        return Norm(squares.sqrt());
    }
    let largest = fold(inputs, |x| term(x).abs(), f64::max);
    if largest == 0.0 || largest.is_infinite() {
        return Norm(largest);
    }
    Norm(largest * fold(inputs, |x| (term(x) / largest).powi(2), |a, b| a + b).sqrt())
}

pub(crate) fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    sum([a, b], |[a, b]| a * b)
}

pub(crate) fn max_abs<T: Real>(a: &[T]) -> Max {
    max([a], |[a]| a.abs())
}

/// Sets each entry of `output` to `entry` of its old value and the inputs' entries.
#[inline(always)]
pub(crate) fn update<T: Copy, S: Copy + Default, const N: usize>(
    output: &mut [T],
    inputs: [&[S]; N],
    entry: impl Fn(T, [S; N]) -> T,
) {
    simd(
        #[inline(always)]
        move || {
            let mut inputs = inputs;
            for input in &mut inputs {
                *input = &input[..output.len()];
            }
            let mut entries = [S::default(); N];
            for i in 0..output.len() {
                for k in 0..N {
                    entries[k] = inputs[k][i];
                }
                output[i] = entry(output[i], entries);
            }
        },
    );
}

/// [`update`] on whole vectors, in parallel.
#[inline(always)]
pub(crate) fn update_all<T: Copy + Send, S: Copy + Default + Sync, const N: usize>(
    output: &mut [T],
    inputs: [&[S]; N],
    entry: impl Fn(T, [S; N]) -> T + Sync + Copy,
) {
    blocks(output.len(), [output], |rows, [output]| {
        update(output, inputs.map(|input| &input[rows.clone()]), entry)
    });
}

/// Copies in parallel.
pub(crate) fn copy<T: Copy + Send + Sync>(output: &mut [T], input: &[T]) {
    blocks(output.len(), [output], |rows, [output]| output.copy_from_slice(&input[rows]));
}

/// The largest magnitude in a whole vector, in parallel.
pub(crate) fn largest<T: Real>(values: &[T]) -> Max {
    reduce(values.len(), |rows| max_abs(&values[rows]))
}

/// The largest difference between two whole vectors, over the length of the first.
pub(crate) fn distance<T: Real>(a: &[T], b: &[T]) -> Max {
    reduce(a.len(), |rows| max([&a[rows.clone()], &b[rows]], |[a, b]| (a - b).abs()))
}

/// The position of the entry of largest magnitude.
pub(crate) fn peak<T: Real>(values: &[T]) -> usize {
    (0..values.len())
        .max_by(|&i, &j| values[i].widen().abs().total_cmp(&values[j].widen().abs()))
        .unwrap_or(0)
}
