//! Builds a stencil line by line, in parallel.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Stencil;
use super::product::{NARROW_TILE, WIDE_TILE};
use crate::linalg::extent::{Extent, Offset};
use crate::linalg::memory::{CACHE_LINE, zeros};
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::tasks::for_each_task;
use crate::scalar::Real;

/// Runs of lines for each thread. More would balance the load better, but each run starts without anything to share.
const SLABS_PER_THREAD: usize = 3;

/// The strips of one line, while it is written. They start as zeros.
#[derive(Debug)]
pub(crate) struct Strips<S> {
    len: usize,
    values: Vec<S>,
}

impl<S: Real> Strips<S> {
    pub(crate) fn sums(&mut self) -> &mut [S] {
        &mut self.values[..self.len]
    }

    /// The couplings along the `k`th forward offset. Those that lead out of the grid are dropped.
    pub(crate) fn forward(&mut self, k: usize) -> &mut [S] {
        &mut self.values[(k + 1) * self.len..][..self.len]
    }

    pub(super) fn all(&mut self) -> impl Iterator<Item = &mut [S]> {
        self.values.chunks_mut(self.len)
    }

    /// The couplings along the `k`th forward `offset` that lead out of the grid.
    pub(super) fn outward(&mut self, k: usize, extent: Extent, offset: Offset, line: usize) -> &mut [S] {
        &mut self.forward(k)[extent.outward(extent.line_position(line), offset)]
    }
}

/// The part of a stencil's values that one run of lines fills, from the front.
struct Slab<'a, S> {
    values: &'a mut [S],
    /// The place of `values` in the whole.
    base: usize,
    used: usize,
    /// Whether lines are rings.
    wraps: bool,
}

impl<S: Real> Slab<'_, S> {
    /// The start of `strip`: the one `before`, if that has the same values.
    fn store(&mut self, strip: &[S], before: Option<usize>) -> usize {
        if let Some(start) = before.filter(|start| self.values[start - self.base..].starts_with(strip)) {
            return start;
        }
        let start = (self.used + 1).next_multiple_of(NARROW_TILE);
        self.values[start..][..strip.len()].copy_from_slice(strip);
        self.used = start + strip.len();
        if self.wraps {
            (self.values[start - 1], self.values[self.used]) = (strip[strip.len() - 1], strip[0]);
            self.used += 1;
        }
        self.base + start
    }
}

impl<S: Real> Stencil<S> {
    /// The stencil whose strips `write(line, scratch, strips)` gives, on a grid that is not empty.
    ///
    /// A line after the first that `repeats` the one before need not be written. Each `scratch` sees
    /// consecutive lines, whose values must not depend on where they began.
    pub(crate) fn build<W>(
        extent: Extent,
        offsets: Vec<Offset>,
        repeats: &(dyn Fn(usize) -> bool + Sync),
        scratch: impl Fn() -> W + Sync,
        write: impl Fn(usize, &mut W, &mut Strips<S>) + Sync,
    ) -> Self {
        let (len, width) = (extent.line_len(), offsets.len() + 1);
        let slab_count =
            (extent.len() / PARALLEL_LEN).clamp(1, SLABS_PER_THREAD * rayon::current_num_threads());
        let slab_lines = extent.line_count().div_ceil(slab_count);
        let padded_len = (len + 1 + usize::from(extent.wraps(0))).next_multiple_of(NARROW_TILE);
        let slab_len = slab_lines * width * padded_len + NARROW_TILE;
        let mut values = zeros::<S>(slab_count * slab_len + 2 * WIDE_TILE);
        // Strips start on cache lines.
        let aligned = values.as_ptr().align_offset(CACHE_LINE).min(NARROW_TILE);
        let mut starts = vec![0; extent.line_count() * width];

        let stored = AtomicUsize::new(0);
        let fill = |(k, (starts, values)): (usize, (&mut [usize], &mut [S]))| {
            let mut slab = Slab { values, base: aligned + k * slab_len, used: 0, wraps: extent.wraps(0) };
            let (mut scratch, mut strips) = (scratch(), Strips { len, values: zeros(width * len) });
            let mut before: Option<&[usize]> = None;
            for (line, own) in (k * slab_lines..).zip(starts.chunks_mut(width)) {
                if let Some(before) = before.filter(|_| repeats(line)) {
                    own.copy_from_slice(before);
                    continue;
                }
                strips.values.fill(S::zero());
                write(line, &mut scratch, &mut strips);
                for (k, &offset) in offsets.iter().enumerate() {
                    strips.outward(k, extent, offset, line).fill(S::zero());
                }
                for (slot, strip) in strips.all().enumerate() {
                    own[slot] = slab.store(strip, before.map(|before| before[slot]));
                }
                before = Some(own);
            }
            stored.fetch_add(slab.used, Ordering::Relaxed);
        };
        let slabs = starts.chunks_mut(slab_lines * width).zip(values[aligned..].chunks_mut(slab_len));
        for_each_task(slabs.enumerate(), fill);
        let stored = stored.into_inner();
        Self { extent, offsets, starts, values, stored, masking: None, arm_table: OnceLock::new() }
            .without_idle_offsets()
    }

    /// Drops the offsets along which all couplings are zero.
    fn without_idle_offsets(mut self) -> Self {
        let is_new =
            |line: usize, k: usize| line == 0 || self.starts_of(line)[k] != self.starts_of(line - 1)[k];
        let is_used = |k: usize| {
            let mut lines = (0..self.extent.line_count()).filter(|&line| is_new(line, k + 1));
            lines.any(|line| self.forward(line, k).iter().any(|&a| a != S::zero()))
        };
        let kept: Vec<bool> = [true].into_iter().chain((0..self.offsets.len()).map(is_used)).collect();
        let (mut strips, mut offsets) = (kept.iter().cycle(), kept[1..].iter());
        self.starts.retain(|_| strips.next() == Some(&true));
        self.offsets.retain(|_| offsets.next() == Some(&true));
        self
    }
}
