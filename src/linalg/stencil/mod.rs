//! A symmetric matrix on a Cartesian grid, without column indices.
//!
//! It is kept in difference form, (Ax)ᵢ = sᵢxᵢ + Σⱼ aᵢⱼ(xⱼ − xᵢ), as *strips*: for each line of the grid, its
//! row sums s and its couplings along each forward offset. A backward coupling is the neighbour's forward one.
//! A strip that repeats that of the line before shares its storage, so a constant coefficient takes next to none.

mod build;
mod detect;
mod mask;
mod part;
mod product;
mod rows;

use std::any::Any;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::extent::{Extent, Offset};
use super::memory::resident_zeros;
use super::parallel::{Max, Merge, PARALLEL_LEN, blocks};
use super::vector::{self, update};
use crate::linalg::tasks::map_tasks;
use crate::scalar::Real;

pub(crate) use build::Strips;
pub(crate) use mask::Mask;
pub(super) use rows::Threads;

#[derive(Debug)]
pub(crate) struct Stencil<S = f64> {
    extent: Extent,
    /// The forward offsets that have couplings, by rising stride.
    offsets: Vec<Offset>,
    /// For each line, where its strips start in `values`: the row sums, then one for each offset.
    starts: Vec<usize>,
    /// Each strip is zero where its offset leads out of the grid. It lies between two zeros, or on a ring between
    /// copies of its last and first entry.
    values: Vec<S>,
    /// How many of `values` are in use. The pages of the others are never touched.
    stored: usize,
    /// The idle nodes, and the stencil before they were cut out.
    masking: Option<(Arc<Mask>, Arc<Stencil>)>,
    /// Filled by the first product.
    arm_table: OnceLock<ArmTable>,
}

/// The arms of every line, looked up once. A line that repeats shares those of the one before.
#[derive(Debug, Default)]
struct ArmTable {
    spans: Vec<Range<usize>>,
    /// By rising stride.
    arms: Vec<StoredArm>,
}

#[derive(Clone, Copy, Debug)]
struct StoredArm {
    stride: isize,
    /// The part of that along the line.
    step: isize,
    /// Where the couplings start in the stencil's values.
    start: usize,
}

/// The couplings of a line's nodes along one offset, forward or backward.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arm<'a, S> {
    pub(crate) offset: Offset,
    /// By x. It runs on past the line's end, into values that mean nothing.
    pub(crate) couplings: &'a [S],
}

impl<S: Real> Stencil<S> {
    pub(crate) fn extent(&self) -> Extent {
        self.extent
    }

    pub(crate) fn offsets(&self) -> &[Offset] {
        &self.offsets
    }

    pub(crate) fn bytes(&self) -> usize {
        self.stored * size_of::<S>() + size_of_val(&self.starts[..])
    }

    #[inline(always)]
    fn starts_of(&self, line: usize) -> &[usize] {
        let width = self.offsets.len() + 1;
        &self.starts[line * width..][..width]
    }

    /// A line's row sums.
    #[inline(always)]
    pub(crate) fn sums(&self, line: usize) -> &[S] {
        &self.values[self.starts_of(line)[0]..][..self.extent.line_len()]
    }

    /// A line's couplings along the `k`th forward offset.
    pub(crate) fn forward(&self, line: usize, k: usize) -> &[S] {
        &self.values[self.starts_of(line)[k + 1]..][..self.extent.line_len()]
    }

    /// Visits a line's couplings, without those to lines outside the grid. The strides rise unless the grid wraps.
    #[inline(always)]
    pub(crate) fn for_each_arm<'a>(&'a self, line: usize, mut visit: impl FnMut(Arm<'a, S>)) {
        let position = self.extent.line_position(line);
        for (k, &[dx, dy, dz]) in self.offsets.iter().enumerate().rev() {
            let offset = [-dx, -dy, -dz];
            if let Some(neighbour) = self.extent.line_beside(position, offset) {
                let start = self.starts_of(neighbour)[k + 1].wrapping_add_signed(-dx);
                visit(Arm { offset, couplings: &self.values[start..] });
            }
        }
        for (&offset, &start) in self.offsets.iter().zip(&self.starts_of(line)[1..]) {
            if self.extent.line_beside(position, offset).is_some() {
                visit(Arm { offset, couplings: &self.values[start..] });
            }
        }
    }

    /// Whether a line's rows are known to be those of the line before, shifted.
    pub(crate) fn repeats(&self, line: usize) -> bool {
        let position @ [y, _] = self.extent.line_position(line);
        let is_shared = |line: usize| self.starts_of(line) == self.starts_of(line - 1);
        let mut behind =
            self.offsets.iter().filter_map(|&[_, dy, dz]| self.extent.line_beside(position, [0, -dy, -dz]));
        y >= 2 && y + 1 < self.extent.0[1] && is_shared(line) && behind.all(is_shared)
    }

    /// Merges `measure(line, scratch)` over the lines in a fixed order; a line that repeats takes the result
    /// of the one before.
    pub(crate) fn reduce_lines<R: Merge + Clone, W>(
        &self,
        scratch: impl Fn() -> W + Sync,
        measure: impl Fn(usize, &mut W) -> R + Sync,
    ) -> Option<R> {
        let (count, batch) = (self.extent.line_count(), (4 * PARALLEL_LEN).div_ceil(self.extent.line_len()));
        let over_batch = |k: usize| {
            let mut scratch = scratch();
            let mut last = measure(k * batch, &mut scratch);
            (k * batch + 1..count.min((k + 1) * batch)).fold(last.clone(), |total, line| {
                if !self.repeats(line) {
                    last = measure(line, &mut scratch);
                }
                total.merge(last.clone())
            })
        };
        map_tasks(count.div_ceil(batch), over_batch).into_iter().reduce(R::merge)
    }

    /// The same matrix times `scale`, in another precision. Free if neither changes.
    pub(crate) fn cast<V: Real>(self: &Arc<Self>, scale: f64) -> Arc<Stencil<V>> {
        if let Some(same) = (self as &dyn Any).downcast_ref::<Arc<Stencil<V>>>().filter(|_| scale == 1.0) {
            return Arc::clone(same);
        }
        let repeats = |line: usize| self.starts_of(line) == self.starts_of(line - 1);
        let write = |line: usize, _: &mut (), strips: &mut Strips<V>| {
            for (strip, &start) in strips.all().zip(self.starts_of(line)) {
                update(strip, [&self.values[start..]], |_, [value]| V::of(value.widen() * scale));
            }
        };
        Arc::new(Stencil::build(self.extent, self.offsets.clone(), &repeats, || (), write))
    }
}

impl Stencil {
    /// Writes the diagonal at these x of a line. The row sums to zero exactly if its sum is meant to.
    pub(crate) fn write_diagonal(&self, line: usize, xs: Range<usize>, diagonal: &mut [f64]) {
        diagonal.fill(0.0);
        self.for_each_arm(line, |arm| update(diagonal, [&arm.couplings[xs.start..]], |total, [a]| total + a));
        update(diagonal, [&self.sums(line)[xs]], |couplings, [sum]| sum - couplings);
    }

    /// Writes Σⱼ |aᵢⱼ| at these x of a line.
    pub(crate) fn write_sizes(&self, line: usize, xs: Range<usize>, sizes: &mut [f64]) {
        self.write_diagonal(line, xs.clone(), sizes);
        update::<f64, f64, 0>(sizes, [], |diagonal, []| diagonal.abs());
        self.for_each_arm(line, |arm| {
            update(sizes, [&arm.couplings[xs.start..]], |size, [a]| size + a.abs())
        });
    }

    pub(super) fn absolute_row_sums(&self) -> Vec<f64> {
        let mut sizes = resident_zeros(self.extent.len());
        blocks(sizes.len(), [&mut sizes], |rows, [sizes]| {
            self.extent
                .pieces(rows.start, sizes)
                .for_each(|(line, xs, sizes)| self.write_sizes(line, xs, sizes));
        });
        sizes
    }

    /// The largest of `measure(diagonal entry)`, or zero.
    pub(crate) fn largest_over_diagonal(&self, measure: impl Fn(f64) -> f64 + Sync) -> f64 {
        let len = self.extent.line_len();
        let over_line = |line: usize, diagonal: &mut Vec<f64>| {
            self.write_diagonal(line, 0..len, diagonal);
            vector::max([diagonal], |[entry]| measure(entry))
        };
        self.reduce_lines(|| vec![0.0; len], over_line).map_or(0.0, |Max(largest)| largest)
    }

    /// The number of entries, without the couplings that are zero.
    pub(super) fn entry_count(&self) -> usize {
        let couplings = |line: usize, _: &mut ()| {
            let strips = (0..self.offsets.len()).map(|k| self.forward(line, k));
            strips.map(|strip| vector::sum([strip], |[a]| f64::from(a != 0.0))).sum::<f64>()
        };
        self.extent.len() + 2 * self.reduce_lines(|| (), couplings).unwrap_or(0.0) as usize
    }

    /// Whether every node is coupled to the next along each axis.
    pub(crate) fn is_connected(&self) -> bool {
        let axes = (0..3).filter(|&axis| self.extent.0[axis] > 1);
        axes.map(|axis| std::array::from_fn(|k| isize::from(k == axis))).all(|step: Offset| {
            let Some(k) = self.offsets.iter().position(|&offset| offset == step) else { return false };
            let edges = self.extent.line_len() - step[0] as usize;
            let has_gap = |line: usize, _: &mut ()| {
                let has_edges = self.extent.line_beside(self.extent.line_position(line), step).is_some();
                vector::max([&self.forward(line, k)[..edges]], |[a]| f64::from(has_edges & (a == 0.0)))
            };
            self.reduce_lines(|| (), has_gap).is_none_or(|Max(gap)| gap == 0.0)
        })
    }

    /// The matrix with its diagonal raised by a `share` of itself.
    pub(crate) fn with_raised_diagonal(&self, share: f64) -> Self {
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            self.write_diagonal(line, 0..self.extent.line_len(), strips.sums());
            update(strips.sums(), [self.sums(line)], |diagonal, [sum]| sum + share * diagonal);
            (0..self.offsets.len()).for_each(|k| strips.forward(k).copy_from_slice(self.forward(line, k)));
        };
        Self::build(self.extent, self.offsets.clone(), &|line| self.repeats(line), || (), write)
    }

    /// The sum with `factor` times a stencil on the same grid.
    pub(super) fn plus(&self, factor: f64, other: &Self) -> Self {
        let is_used = |offset: &Offset| self.offsets.contains(offset) || other.offsets.contains(offset);
        let offsets: Vec<Offset> = self.extent.forward_offsets().filter(is_used).collect();
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            for (factor, part) in [(1.0, self), (factor, other)] {
                update(strips.sums(), [part.sums(line)], |total, [sum]| total + factor * sum);
                for (k, offset) in offsets.iter().enumerate() {
                    if let Some(own) = part.offsets.iter().position(|own| own == offset) {
                        update(strips.forward(k), [part.forward(line, own)], |total, [a]| total + factor * a);
                    }
                }
            }
        };
        Self::build(self.extent, offsets.clone(), &|_| false, || (), write)
    }
}

impl PartialEq for Stencil {
    fn eq(&self, other: &Self) -> bool {
        let has_equal_strips = |line: usize| {
            self.sums(line) == other.sums(line)
                && (0..self.offsets.len()).all(|k| self.forward(line, k) == other.forward(line, k))
        };
        (self.extent, &self.offsets, self.mask()) == (other.extent, &other.offsets, other.mask())
            && (0..self.extent.line_count()).all(has_equal_strips)
    }
}
