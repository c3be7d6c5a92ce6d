//! The product of a stencil and a vector.

use std::ops::Range;

use super::Stencil;
use crate::linalg::memory::prefetch;
use crate::linalg::parallel::BLOCK;
use crate::linalg::simd;
use crate::scalar::Real;

/// The rows whose sums are held in vector registers at once: many in the body of a line, few at its end.
pub(super) const WIDE_TILE: usize = 64;
const NARROW_TILE: usize = 16;

/// The most neighbours of a node.
const MAX_ARMS: usize = 26;

/// The rows of one line.
struct Line<'a, S> {
    first: usize,
    sums: &'a [S],
    /// The strides and couplings, by rising stride.
    arms: &'a [(isize, &'a [S])],
}

impl<S: Real> Stencil<S> {
    /// Writes these rows of `self · x`.
    pub(crate) fn apply_block(&self, x: &[S], rows: Range<usize>, product: &mut [S]) {
        simd(
            #[inline(always)]
            || {
                let mut arms = [(0, &[][..]); MAX_ARMS];
                for (line, xs, product) in self.extent.pieces(rows.start, product) {
                    let mut count = 0;
                    self.for_each_arm(line, |arm| {
                        arms[count] = (self.extent.stride(arm.offset), arm.couplings);
                        count += 1;
                    });
                    let (first, sums) =
                        (line * self.extent.line_len(), &self.values[self.starts_of(line)[0]..]);
                    Line { first, sums, arms: &arms[..count] }.apply(x, xs.start, product);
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
            let done = if product.len() > WIDE_TILE - NARROW_TILE && self.has_room(x, at, WIDE_TILE) {
                self.tile::<WIDE_TILE>(x, at, product)
            } else if self.has_room(x, at, NARROW_TILE) {
                self.tile::<NARROW_TILE>(x, at, product)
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
        let row = (self.first + at) as isize;
        let [behind, ahead] = [self.arms.first(), self.arms.last()].map(|arm| arm.map_or(0, |arm| arm.0));
        row + behind >= 0 && (row + ahead.max(0)) as usize + width <= x.len()
    }

    /// Computes `WIDTH` rows, keeps those that `product` has room for, and says how many that is.
    #[inline(always)]
    fn tile<const WIDTH: usize>(&self, x: &[S], at: usize, product: &mut [S]) -> usize {
        let row = self.first + at;
        let (own, sums) = (&x[row..][..WIDTH], &self.sums[at..][..WIDTH]);
        let ahead = self.arms.last().map_or(0, |arm| arm.0.max(0)) as usize;
        prefetch::<S, WIDTH>(x, row + ahead + BLOCK);
        prefetch::<S, WIDTH>(product, BLOCK);
        let mut total = [S::zero(); WIDTH];
        for lane in 0..WIDTH {
            total[lane] = sums[lane] * own[lane];
        }
        for &(stride, couplings) in self.arms {
            let (other, couplings) =
                (&x[row.wrapping_add_signed(stride)..][..WIDTH], &couplings[at..][..WIDTH]);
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
        let row = self.first + at;
        let mut total = self.sums[at] * x[row];
        for &(stride, couplings) in self.arms.iter().filter(|arm| arm.1[at] != S::zero()) {
            total += couplings[at] * (x[row.wrapping_add_signed(stride)] - x[row]);
        }
        total
    }
}
