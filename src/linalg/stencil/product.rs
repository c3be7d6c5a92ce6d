//! The product of a stencil and a vector.

use std::ops::Range;

use super::{Arm, ArmTable, Stencil, StoredArm};
use crate::linalg::extent::on_ring;
use crate::linalg::memory::prefetch;
use crate::linalg::parallel::BLOCK;
use crate::linalg::simd;
use crate::scalar::Real;

/// The rows whose sums are held in vector registers at once: many in the body of a line, few at its end.
pub(super) const WIDE_TILE: usize = 64;
pub(super) const NARROW_TILE: usize = 16;

impl ArmTable {
    fn new<S: Real>(stencil: &Stencil<S>) -> Self {
        let Self { mut spans, mut arms } = Self::default();
        for line in 0..stencil.extent.line_count() {
            let first = arms.len();
            if stencil.repeats(line) {
                spans.push(spans[line - 1].clone());
                continue;
            }
            stencil.for_each_arm(line, |Arm { offset, couplings }| {
                let (stride, start) =
                    (stencil.extent.stride_from(line, offset), stencil.values.len() - couplings.len());
                arms.push(StoredArm { stride, step: offset[0], start });
            });
            arms[first..].sort_unstable_by_key(|arm| arm.stride);
            spans.push(first..arms.len());
        }
        Self { spans, arms }
    }
}

/// The rows of one line.
struct Line<'a, S> {
    first: usize,
    sums: &'a [S],
    arms: &'a [StoredArm],
    values: &'a [S],
    /// How far the arms reach in `x`.
    behind: usize,
    ahead: usize,
}

impl<S: Real> Stencil<S> {
    /// Writes these rows of `self · x`.
    pub(crate) fn apply_block(&self, x: &[S], rows: Range<usize>, product: &mut [S]) {
        let ArmTable { spans, arms } = self.arm_table.get_or_init(|| ArmTable::new(self));
        simd(
            #[inline(always)]
            || {
                for (line, xs, product) in self.extent.pieces(rows.start, product) {
                    let (arms, values) = (&arms[spans[line].clone()], &self.values[..]);
                    let behind = arms.first().map_or(0, |arm| (-arm.stride).max(0) as usize);
                    let ahead = arms.last().map_or(0, |arm| arm.stride.max(0) as usize);
                    let (first, sums) = (line * self.extent.line_len(), &values[self.starts_of(line)[0]..]);
                    let line = Line { first, sums, arms, values, behind, ahead };
                    line.apply(x, xs.start, product);
                    if self.extent.wraps(0) {
                        let len = self.extent.line_len();
                        for end in [0, len - 1].into_iter().filter(|end| xs.contains(end)) {
                            product[end - xs.start] = line.row_on_ring(x, end, len);
                        }
                    }
                }
            },
        );
    }
}

impl<S: Real> Line<'_, S> {
    /// Writes the rows from the line's node `at` on.
    #[inline(always)]
    fn apply(&self, x: &[S], mut at: usize, mut product: &mut [S]) {
        while !product.is_empty() {
            // A first short tile brings the others to the strips' cache lines.
            let to_aligned = at.next_multiple_of(NARROW_TILE) - at;
            let done = if to_aligned == 0
                && product.len() > WIDE_TILE - NARROW_TILE
                && self.has_room(x, at, WIDE_TILE)
            {
                self.tile::<WIDE_TILE>(x, at, product)
            } else if self.has_room(x, at, NARROW_TILE) {
                let done = self.tile::<NARROW_TILE>(x, at, product);
                if to_aligned == 0 { done } else { done.min(to_aligned) }
            } else {
                product[0] = self.row(x, at);
                1
            };
            (at, product) = (at + done, &mut product[done..]);
        }
    }

    /// Whether `x` has all entries that a tile reads.
    #[inline(always)]
    fn has_room(&self, x: &[S], at: usize, width: usize) -> bool {
        self.first + at >= self.behind && self.first + at + self.ahead + width <= x.len()
    }

    /// Computes `WIDTH` rows, keeps those that `product` has room for, and says how many that is.
    #[inline(always)]
    fn tile<const WIDTH: usize>(&self, x: &[S], at: usize, product: &mut [S]) -> usize {
        let row = self.first + at;
        prefetch::<S, WIDTH>(x, row + self.ahead + BLOCK);
        prefetch::<S, WIDTH>(product, BLOCK);
        let (mut own, mut total, sums) = ([S::zero(); WIDTH], [S::zero(); WIDTH], &self.sums[at..at + WIDTH]);
        own.copy_from_slice(&x[row..row + WIDTH]);
        for lane in 0..WIDTH {
            total[lane] = sums[lane] * own[lane];
        }
        for &StoredArm { stride, start, .. } in self.arms {
            let (neighbour, start) = (row.wrapping_add_signed(stride), start + at);
            let (other, couplings) = (&x[neighbour..neighbour + WIDTH], &self.values[start..start + WIDTH]);
            for lane in 0..WIDTH {
                total[lane] += couplings[lane] * (other[lane] - own[lane]);
            }
        }
        if let Some(whole) = product.first_chunk_mut() {
            *whole = total;
            return WIDTH;
        }
        let spilled = total;
        product.copy_from_slice(&spilled[..product.len()]);
        product.len()
    }

    /// One row, near an end of `x`.
    #[inline(always)]
    fn row(&self, x: &[S], at: usize) -> S {
        self.row_with(x, at, |arm| (self.first + at).wrapping_add_signed(arm.stride))
    }

    /// A row at an end of a ring of `len` nodes.
    #[inline(always)]
    fn row_on_ring(&self, x: &[S], at: usize, len: usize) -> S {
        self.row_with(x, at, |arm| {
            self.first.wrapping_add_signed(arm.stride - arm.step)
                + on_ring(at.wrapping_add_signed(arm.step), len)
        })
    }

    #[inline(always)]
    fn row_with(&self, x: &[S], at: usize, neighbour: impl Fn(&StoredArm) -> usize) -> S {
        let own = x[self.first + at];
        let mut total = self.sums[at] * own;
        for arm in self.arms {
            if let Some(&other) = x.get(neighbour(arm)) {
                total += self.values[arm.start + at] * (other - own);
            }
        }
        total
    }
}
