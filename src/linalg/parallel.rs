//! Passes over vectors in blocks, with reductions in a fixed order.
//!
//! The blocks and the tree that merges their results depend on the length alone, so the result
//! has the same bits on any number of threads. Nothing here allocates.

use std::ops::Range;
use std::sync::Mutex;

use super::tasks::{both, inside_pool, lock};

/// Rows in a block: few enough that several vectors' blocks stay in the first-level cache.
pub(crate) const BLOCK: usize = 1024;

/// Below this length, waking another thread costs more than it saves.
pub(crate) const PARALLEL_LEN: usize = 16 * BLOCK;

/// A block's result, which can be combined with that of the blocks after it.
pub(crate) trait Merge: Send {
    fn merge(self, later: Self) -> Self;
}

impl Merge for () {
    fn merge(self, (): ()) {}
}

impl Merge for f64 {
    fn merge(self, later: f64) -> f64 {
        self + later
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(self, later: Self) -> Self {
        (self.0.merge(later.0), self.1.merge(later.1))
    }
}

impl<const N: usize> Merge for [f64; N] {
    fn merge(self, later: Self) -> Self {
        std::array::from_fn(|k| self[k] + later[k])
    }
}

/// Keeps the first error.
impl<A: Merge, E: Send> Merge for Result<A, E> {
    fn merge(self, later: Self) -> Self {
        Ok(self?.merge(later?))
    }
}

/// Merges to the largest value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Max(pub(crate) f64);

impl Merge for Max {
    fn merge(self, later: Self) -> Self {
        Self(self.0.max(later.0))
    }
}

/// Merges 2-norms without overflow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Norm(pub(crate) f64);

impl Merge for Norm {
    fn merge(self, later: Self) -> Self {
        Self(self.0.hypot(later.0))
    }
}

/// Calls `kernel` on each block of `0..len` with that block of every output.
pub(crate) fn blocks<T: Send, R: Merge, const N: usize>(
    len: usize,
    outputs: [&mut [T]; N],
    kernel: impl Fn(Range<usize>, [&mut [T]; N]) -> R + Sync,
) -> R {
    heavy_blocks(len, 1, outputs, kernel)
}

/// [`blocks`] for rows that each cost `weight` times as much as one of a plain pass.
pub(crate) fn heavy_blocks<T: Send, R: Merge, const N: usize>(
    len: usize,
    weight: usize,
    outputs: [&mut [T]; N],
    kernel: impl Fn(Range<usize>, [&mut [T]; N]) -> R + Sync,
) -> R {
    run_blocks(len, weight, outputs, &kernel)
}

/// It is compiled once for all kernels with the same outputs and result.
#[inline(never)]
fn run_blocks<T: Send, R: Merge, const N: usize>(
    len: usize,
    weight: usize,
    outputs: [&mut [T]; N],
    kernel: &Kernel<'_, T, R, N>,
) -> R {
    let outputs = cut(outputs, len).0;
    let is_threaded = len.saturating_mul(weight) >= PARALLEL_LEN && rayon::current_num_threads() > 1;
    halve(0..len, outputs, if is_threaded { PARALLEL_LEN / 2 / weight } else { usize::MAX }, kernel)
}

/// Splits every slice at one place.
#[inline(always)]
fn cut<T, const N: usize>(mut heads: [&mut [T]; N], at: usize) -> ([&mut [T]; N], [&mut [T]; N]) {
    let mut tails: [&mut [T]; N] = std::array::from_fn(|_| Default::default());
    for (head, tail) in heads.iter_mut().zip(&mut tails) {
        (*head, *tail) = std::mem::take(head).split_at_mut(at);
    }
    (heads, tails)
}

/// Merges `kernel`'s results over the blocks of `0..len`.
pub(crate) fn reduce<R: Merge>(len: usize, kernel: impl Fn(Range<usize>) -> R + Sync) -> R {
    blocks::<f64, R, 0>(len, [], move |rows, []| kernel(rows))
}

/// Sets each `output[i]` to `entry(i)`.
pub(crate) fn fill<T: Send>(output: &mut [T], entry: impl Fn(usize) -> T + Sync) {
    blocks(output.len(), [output], |rows, [output]| {
        for (i, out) in rows.zip(output) {
            *out = entry(i);
        }
    });
}

/// The vector of `entry(i)`.
pub(crate) fn tabulate<T: Copy + Send + num_traits::Zero>(
    len: usize,
    entry: impl Fn(usize) -> T + Sync,
) -> Vec<T> {
    let mut values = super::memory::resident_zeros(len);
    fill(&mut values, entry);
    values
}

/// Runs a sequence of passes of length `len` from inside the thread pool, where starting a pass
/// does not put the caller to sleep.
pub(crate) fn in_pool<R: Send>(len: usize, passes: impl FnOnce() -> R + Send) -> R {
    if len >= PARALLEL_LEN && rayon::current_num_threads() > 1 { inside_pool(passes) } else { passes() }
}

/// Runs two tasks on a problem of `len` unknowns side by side, if it is large enough for that to pay.
pub(crate) fn join<A: Send, B: Send>(
    len: usize,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if len >= PARALLEL_LEN / 8 && rayon::current_num_threads() > 1 {
        both(first, second)
    } else {
        (first(), second())
    }
}

/// Work space that tasks borrow and hand back, so that there is about one for each thread.
#[derive(Debug, Default)]
pub(crate) struct Pool<W>(Mutex<Vec<W>>);

impl<W: Default> Pool<W> {
    pub(crate) fn with<R>(&self, task: impl FnOnce(&mut W) -> R) -> R {
        let mut work_space = lock(&self.0).pop().unwrap_or_default();
        let result = task(&mut work_space);
        lock(&self.0).push(work_space);
        result
    }
}

type Kernel<'a, T, R, const N: usize> = dyn Fn(Range<usize>, [&mut [T]; N]) -> R + Sync + 'a;

fn halve<T: Send, R: Merge, const N: usize>(
    rows: Range<usize>,
    outputs: [&mut [T]; N],
    serial_len: usize,
    kernel: &Kernel<'_, T, R, N>,
) -> R {
    if rows.len() <= BLOCK {
        return kernel(rows, outputs);
    }
    let half = rows.len().div_ceil(BLOCK) / 2 * BLOCK;
    let (heads, tails) = cut(outputs, half);
    let first = || halve(rows.start..rows.start + half, heads, serial_len, kernel);
    let second = || halve(rows.start + half..rows.end, tails, serial_len, kernel);
    let (first, second) = if rows.len() > serial_len { both(first, second) } else { (first(), second()) };
    first.merge(second)
}
