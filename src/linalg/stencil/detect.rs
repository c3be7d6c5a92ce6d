//! Recognises the matrix of a Cartesian grid by the diagonals that its entries lie on.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Stencil, Strips};
use crate::linalg::compressed::Compressed;
use crate::linalg::extent::{Extent, Offset};
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::tasks::map_runs;

/// A node has at most this many later neighbours.
const MAX_STRIDES: usize = 13;
/// With fewer nodes along an axis, two offsets could have the same stride.
const SHORTEST_AXIS: usize = 3;

impl Stencil {
    /// The stencil of a symmetric matrix, if it couples only neighbours in a grid of two or three dimensions.
    pub(in crate::linalg) fn detect(rows: &Compressed<f64>) -> Option<Self> {
        let (len, strides) = (rows.len(), strides(rows)?);
        extents(len, &strides).find_map(|extent| {
            let offset_of = |&stride: &usize| {
                extent.forward_offsets().find(|&offset| extent.stride(offset) == stride as isize)
            };
            Self::from_rows(rows, extent, strides.iter().map(offset_of).collect::<Option<_>>()?)
        })
    }

    /// `None` if a coupling wraps around the grid.
    fn from_rows(rows: &Compressed<f64>, extent: Extent, offsets: Vec<Offset>) -> Option<Self> {
        let (len, wraps) = (extent.line_len(), AtomicBool::new(false));
        let strides: Vec<usize> = offsets.iter().map(|&offset| extent.stride(offset) as usize).collect();
        let repeats = |line: usize| {
            (2..extent.0[1] - 1).contains(&extent.line_position(line)[0])
                && repeats_rows(rows, line * len, len)
        };
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            for (x, i) in (line * len..(line + 1) * len).enumerate() {
                strips.sums()[x] = rows.row_sum(i);
                let mut k = 0;
                for (j, a) in rows.row(i).filter(|&(j, a)| j > i && a != 0.0) {
                    while strides[k] != j - i {
                        k += 1;
                    }
                    strips.forward(k)[x] = a;
                }
            }
            for (k, &offset) in offsets.iter().enumerate() {
                if strips.outward(k, extent, offset, line).iter().any(|&a| a != 0.0) {
                    wraps.store(true, Ordering::Relaxed);
                }
            }
        };
        let stencil = Self::build(extent, offsets.clone(), &repeats, || (), write);
        (!wraps.into_inner()).then_some(stencil)
    }
}

/// The distances above the diagonal at which there are entries, rising; `None` if there are too many.
fn strides(rows: &Compressed<f64>) -> Option<Vec<usize>> {
    let insert = |mut strides: Vec<usize>, stride: usize| {
        if !strides.contains(&stride) {
            strides.push(stride);
        }
        (strides.len() <= MAX_STRIDES).then_some(strides)
    };
    let in_batch = |batch: Range<usize>| {
        let mut strides = Vec::new();
        for i in batch {
            for (j, _) in rows.row(i).filter(|&(j, a)| j > i && a != 0.0) {
                strides = insert(strides, j - i)?;
            }
        }
        Some(strides)
    };
    let mut batches = map_runs(rows.len(), PARALLEL_LEN, in_batch).into_iter();
    let mut strides =
        batches.try_fold(Vec::new(), |known, more| more?.into_iter().try_fold(known, insert))?;
    strides.sort_unstable();
    Some(strides)
}

/// The grids of `len` nodes whose line and plane lengths are near enough to one of the strides.
fn extents(len: usize, strides: &[usize]) -> impl Iterator<Item = Extent> {
    let near = |stride: usize| [stride, stride - 1, stride + 1];
    let line_lens =
        strides.iter().find(|&&stride| stride > 1).into_iter().flat_map(move |&stride| near(stride));
    let longest = strides.last().copied().unwrap_or(0);
    line_lens.filter(move |&nx| nx >= SHORTEST_AXIS && len.is_multiple_of(nx)).flat_map(move |nx| {
        let lines = len / nx;
        let nearest = (longest + nx / 2) / nx;
        let heights = [lines, nearest, nearest.saturating_sub(1), nearest + 1].into_iter();
        let fitting = heights.filter(move |&ny| ny >= SHORTEST_AXIS && lines.is_multiple_of(ny));
        fitting.map(move |ny| Extent::open([nx, ny, lines / ny]))
    })
}

/// Whether the `count` rows from `first` on are the `count` before them, shifted.
fn repeats_rows(rows: &Compressed<f64>, first: usize, count: usize) -> bool {
    let Compressed { offsets, columns, values } = rows;
    let (old, new) = (&offsets[first - count..=first], &offsets[first..=first + count]);
    let (old_span, new_span) = (old[0]..old[count], new[0]..new[count]);
    // Folds without an early exit, which vectorise.
    values[old_span.clone()] == values[new_span.clone()]
        && old.iter().zip(new).fold(true, |same, (a, b)| same & (b - a == old_span.len()))
        && (columns[old_span].iter().zip(&columns[new_span]))
            .fold(true, |same, (a, b)| same & (b.wrapping_sub(*a) == count as u32))
}
