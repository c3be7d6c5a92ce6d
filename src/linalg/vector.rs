//! Reductions over one block, accumulated in `f64` and in a fixed order.

use super::memory::prefetch;
use super::parallel::{BLOCK, Max, Norm, blocks, reduce};
use super::simd;
use crate::scalar::Real;

const LANES: usize = 16;
/// A sum of squares in this range has not overflowed, and what has underflowed in it does not count.
const SAFE_SQUARES: std::ops::Range<f64> = 1e-280..1e280;

/// Folds the `terms` of the inputs' entries from zeros, in independent lanes, which is what lets it vectorise.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "the indices run over all inputs at once")]
pub(crate) fn fold<T: Real, const N: usize, const M: usize>(
    inputs: [&[T]; N],
    terms: impl Fn([f64; N]) -> [f64; M],
    combine: impl Fn([f64; M], [f64; M]) -> [f64; M],
) -> [f64; M] {
    simd(
        #[inline(always)]
        || {
            let (len, mut lanes) = (inputs[0].len(), Lanes([[0.0; LANES]; M]));
            let mut chunks: [&[[T; LANES]]; N] = [&[]; N];
            for k in 0..N {
                chunks[k] = &inputs[k].as_chunks().0[..len / LANES];
            }
            let mut entries = [0.0; N];
            for chunk in 0..len / LANES {
                for input in inputs {
                    prefetch::<T, LANES>(input, chunk * LANES + BLOCK);
                }
                for lane in 0..LANES {
                    for k in 0..N {
                        entries[k] = chunks[k][chunk][lane].widen();
                    }
                    lanes.set(lane, combine(lanes.get(lane), terms(entries)));
                }
            }
            // From here on the lanes are in memory, which keeps the compiler from shuffling them in the loop.
            let lanes = std::hint::black_box(lanes);
            let mut total = (0..LANES).fold([0.0; M], |total, lane| combine(total, lanes.get(lane)));
            for i in len / LANES * LANES..len {
                total = combine(total, terms(inputs.map(|input| input[i].widen())));
            }
            total
        },
    )
}

#[derive(Clone, Copy)]
struct Lanes<const M: usize>([[f64; LANES]; M]);

impl<const M: usize> Lanes<M> {
    #[inline(always)]
    fn get(&self, lane: usize) -> [f64; M] {
        let mut values = [0.0; M];
        for (value, lanes) in values.iter_mut().zip(&self.0) {
            *value = lanes[lane];
        }
        values
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, values: [f64; M]) {
        for (value, lanes) in values.into_iter().zip(&mut self.0) {
            lanes[lane] = value;
        }
    }
}

/// The larger of two numbers, or the first if the second is NaN.
#[inline(always)]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// The sum of `term` over the inputs' entries.
#[inline(always)]
pub(crate) fn sum<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    fold(inputs, |x| [term(x)], |[a], [b]| [a + b])[0]
}

/// The largest `term` over the inputs' entries, or zero. NaN is passed over.
#[inline(always)]
pub(crate) fn max<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([f64; N]) -> f64) -> Max {
    Max(fold(inputs, |x| [term(x)], |[a], [b]| [larger(a, b)])[0])
}

/// The 2-norm of `term` over the inputs' entries, safe from overflow and underflow of the squares.
#[inline(always)]
pub(crate) fn norm<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([f64; N]) -> f64) -> Norm {
    norm_from(sum(inputs, |x| term(x) * term(x)), inputs, term)
}

/// The same [`norm`], given the plain sum of the `squares`. It is computed again if that is out of range.
#[inline(always)]
pub(crate) fn norm_from<T: Real, const N: usize>(
    squares: f64,
    inputs: [&[T]; N],
    term: impl Fn([f64; N]) -> f64,
) -> Norm {
    if squares.is_nan() || SAFE_SQUARES.contains(&squares) {
        return Norm(squares.sqrt());
    }
    let Max(largest) = max(inputs, |x| term(x).abs());
    if largest == 0.0 || largest.is_infinite() {
        return Norm(largest);
    }
    Norm(largest * sum(inputs, |x| (term(x) / largest).powi(2)).sqrt())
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
            let mut entries = [S::default(); N];
            let (chunks, rest) = output.as_chunks_mut::<LANES>();
            let mut input_chunks: [&[[S; LANES]]; N] = [&[]; N];
            for k in 0..N {
                input_chunks[k] = &inputs[k].as_chunks().0[..chunks.len()];
            }
            for (chunk, output) in chunks.iter_mut().enumerate() {
                prefetch::<T, LANES>(output, BLOCK);
                for input in input_chunks {
                    prefetch::<S, LANES>(&input[chunk], BLOCK);
                }
                // Reading all lanes before writing any spares the compiler the fear that they overlap.
                let mut new = *output;
                for lane in 0..LANES {
                    for k in 0..N {
                        entries[k] = input_chunks[k][chunk][lane];
                    }
                    new[lane] = entry(new[lane], entries);
                }
                *output = new;
            }
            for (i, output) in (chunks.len() * LANES..).zip(rest) {
                for k in 0..N {
                    entries[k] = inputs[k][i];
                }
                *output = entry(*output, entries);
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

/// Sets `output[k]` to `values[indices[k]]`, or to `otherwise` beyond their end. A run of consecutive indices is
/// copied at once.
#[inline(always)]
pub(crate) fn gather<V: Copy>(values: &[V], otherwise: V, indices: &[u32], output: &mut [V]) {
    const RUN: usize = 32;
    if values.is_empty() {
        return output.fill(otherwise);
    }
    let one_by_one = |indices: &[u32], output: &mut [V]| {
        output
            .iter_mut()
            .zip(indices)
            .for_each(|(out, &i)| *out = values.get(i as usize).copied().unwrap_or(otherwise));
    };
    let ((runs, rest), (outputs, output_rest)) = (indices.as_chunks::<RUN>(), output.as_chunks_mut::<RUN>());
    for (run, output) in runs.iter().zip(outputs) {
        prefetch::<u32, RUN>(run, BLOCK);
        prefetch::<V, RUN>(values, run[0] as usize + BLOCK);
        let is_consecutive =
            run.iter().zip(0..).fold(true, |all, (&i, k)| all & (i == run[0].wrapping_add(k)));
        match values.get(run[0] as usize..).and_then(<[V]>::first_chunk) {
            Some(run) if is_consecutive => *output = *run,
            _ => one_by_one(run, output),
        }
    }
    one_by_one(rest, output_rest);
}

/// The least and the greatest of some values.
pub(crate) fn range(values: &[f64]) -> [f64; 2] {
    values
        .iter()
        .fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], &value| [least.min(value), most.max(value)])
}
