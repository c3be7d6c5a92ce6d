//! Transposes and products of sparse matrices.

use std::ops::Range;

use rayon::prelude::*;

use super::SparseMatrix;
use super::memory::zeros;
use super::parallel::{BLOCK, PARALLEL_LEN, tabulate};
use super::rows::build_rows;

/// The transpose. Each thread takes a range of columns, and visits only the blocks of rows that reach it.
pub(crate) fn transpose(matrix: &SparseMatrix) -> SparseMatrix {
    let (nrows, ncols) = (matrix.nrows(), matrix.ncols());
    let (row_offsets, columns, values) = matrix.parts();
    let block = |k: usize| k * BLOCK..nrows.min((k + 1) * BLOCK);
    let entries = |rows: Range<usize>| &columns[row_offsets[rows.start]..row_offsets[rows.end]];
    let extent = |k: usize| {
        entries(block(k)).iter().fold((u32::MAX, 0), |(least, most), &j| (least.min(j), most.max(j)))
    };
    let extents: Vec<_> = (0..nrows.div_ceil(BLOCK)).into_par_iter().with_min_len(16).map(extent).collect();
    let reaching = |part: Range<usize>| {
        let reaches =
            move |(least, most): (u32, u32)| (least as usize) < part.end && most as usize >= part.start;
        extents.iter().enumerate().filter(move |(_, extent)| reaches(**extent)).map(|(k, _)| block(k))
    };
    let width =
        ncols.div_ceil(if values.len() < 2 * PARALLEL_LEN { 1 } else { rayon::current_num_threads() }).max(1);

    let mut offsets = zeros::<usize>(ncols + 1);
    offsets[1..].par_chunks_mut(width).enumerate().for_each(|(k, counts)| {
        for rows in reaching(k * width..k * width + counts.len()) {
            for &j in entries(rows) {
                if let Some(count) = counts.get_mut((j as usize).wrapping_sub(k * width)) {
                    *count += 1;
                }
            }
        }
    });

    // Each count becomes a cursor at its row's start, and ends up at the row's end.
    let (mut new_columns, mut new_values) = (zeros::<u32>(values.len()), zeros::<f64>(values.len()));
    let (mut rest, mut total) = ((&mut new_columns[..], &mut new_values[..]), 0);
    let mut parts = Vec::new();
    for cursors in offsets[1..].chunks_mut(width) {
        let first = total;
        for cursor in cursors.iter_mut() {
            total += std::mem::replace(cursor, total);
        }
        let (columns, values) = (rest.0.split_at_mut(total - first), rest.1.split_at_mut(total - first));
        rest = (columns.1, values.1);
        parts.push((first, cursors, columns.0, values.0));
    }
    parts.into_par_iter().enumerate().for_each(|(k, (first, cursors, columns, values))| {
        for i in reaching(k * width..k * width + cursors.len()).flatten() {
            for (j, value) in matrix.row(i) {
                if let Some(cursor) = cursors.get_mut(j.wrapping_sub(k * width)) {
                    (columns[*cursor - first], values[*cursor - first]) = (i as u32, value);
                    *cursor += 1;
                }
            }
        }
    });
    SparseMatrix::from_parts(nrows, offsets, new_columns, new_values)
}

/// Adds up a sparse combination of rows, without a branch on whether a column is new.
pub(crate) struct Accumulator {
    sums: Vec<f64>,
    seen: Vec<u8>,
    columns: Vec<u32>,
    count: usize,
}

impl Accumulator {
    pub(crate) fn new(ncols: usize) -> Self {
        Self { sums: zeros(ncols), seen: zeros(ncols), columns: zeros(ncols + 1), count: 0 }
    }

    /// Adds `factor` times a row.
    #[inline(always)]
    pub(crate) fn add(&mut self, factor: f64, (columns, values): (&[u32], &[f64])) {
        let mut count = self.count;
        let (sums, found) = (&mut self.sums[..], &mut self.columns[..]);
        let seen = &mut self.seen[..sums.len()];
        for (&column, value) in columns.iter().zip(values) {
            sums[column as usize] += factor * value;
            found[count] = column;
            count += usize::from(std::mem::replace(&mut seen[column as usize], 1) ^ 1);
        }
        self.count = count;
    }

    /// Gives a column an entry, if only a zero.
    #[inline(always)]
    fn touch(&mut self, column: u32) {
        self.add(0.0, (&[column], &[0.0]));
    }

    /// Hands over the entries in order of first appearance, and starts afresh.
    #[inline(always)]
    pub(crate) fn drain(&mut self, mut entry: impl FnMut(u32, f64)) {
        for &column in &self.columns[..std::mem::take(&mut self.count)] {
            self.seen[column as usize] = 0;
            entry(column, std::mem::take(&mut self.sums[column as usize]));
        }
    }

    /// Hands over the entries by rising column, and starts afresh.
    #[inline(always)]
    pub(crate) fn drain_sorted(&mut self, entry: impl FnMut(u32, f64)) {
        self.columns[..self.count].sort_unstable();
        self.drain(entry);
    }
}

/// `left · right`.
pub(crate) fn multiply(left: &SparseMatrix, right: &SparseMatrix) -> SparseMatrix {
    build_rows(
        left.nrows(),
        right.ncols(),
        || Accumulator::new(right.ncols()),
        |i, row, writer| {
            left.row(i).for_each(|(k, factor)| row.add(factor, right.row_slices(k)));
            row.drain_sorted(|column, value| writer.push(column, value));
        },
    )
}

/// Whether two rows have the same values, in columns that are `shift` further on in the second.
#[inline(always)]
fn is_shifted(old: (&[u32], &[f64]), new: (&[u32], &[f64]), shift: u32) -> bool {
    let entries = old.0.iter().zip(old.1).zip(new.0.iter().zip(new.1));
    old.0.len() == new.0.len() && entries.into_iter().all(|((&i, a), (&j, b))| i + shift == j && a == b)
}

/// Rows of a prolongation up to this length are copied whole, without a loop.
const SHORT: usize = 4;

/// One thread's state in a Galerkin product.
struct Projector {
    fine: Accumulator,
    coarse: Accumulator,
    /// The last row that was computed: its number, the fine unknowns that it involved, and its entries.
    model: usize,
    reach: Vec<u32>,
    entries: Vec<(u32, f64)>,
    terms: (Vec<u32>, Vec<f64>),
    /// The last row that was computed or copied.
    last: usize,
}

/// The Galerkin product `restriction · matrix · prolongation`, a row at a time, with no matrix in between.
///
/// The pattern holds the diagonal and that of any projected diagonal matrix, if need be as zeros.
/// Where every second unknown
/// of a uniform stretch is coarse, a row's inputs are those of the row before, shifted. It is then copied.
pub(crate) fn galerkin(
    restriction: &SparseMatrix,
    matrix: &SparseMatrix,
    prolongation: &SparseMatrix,
) -> SparseMatrix {
    let len = restriction.nrows();
    let repeats = |matrix: &SparseMatrix, i: usize, rows: usize, columns: u32| {
        i >= rows && is_shifted(matrix.row_slices(i - rows), matrix.row_slices(i), columns)
    };
    let is_uniform =
        tabulate(matrix.nrows(), |i| u8::from(repeats(prolongation, i, 2, 1) && repeats(matrix, i, 2, 2)));
    let projector = || {
        let (fine, coarse) = (Accumulator::new(matrix.ncols()), Accumulator::new(len));
        Projector {
            fine,
            coarse,
            model: 0,
            reach: Vec::new(),
            entries: Vec::new(),
            terms: Default::default(),
            last: usize::MAX,
        }
    };
    build_rows(
        len,
        len,
        projector,
        |i, Projector { fine, coarse, model, reach, entries, terms, last }, writer| {
            let follows =
                std::mem::replace(last, i).checked_add(1) == Some(i) && repeats(restriction, i, 1, 2);
            if !(follows && reach.iter().all(|&k| is_uniform.get(k as usize + 2 * (i - *model)) == Some(&1)))
            {
                *model = i;
                reach.clear();
                entries.clear();
                for (k, factor) in restriction.row(i) {
                    fine.add(factor, matrix.row_slices(k));
                    fine.touch(k as u32);
                }
                // Listing the terms first turns many short loops, whose ends are mispredicted, into one long one.
                let (offsets, columns, values) = prolongation.parts();
                let mut count = 0;
                fine.drain(|k, factor| {
                    reach.push(k);
                    let (start, end) = (offsets[k as usize], offsets[k as usize + 1]);
                    if terms.0.len() < count + end - start + SHORT {
                        terms.0.resize(2 * (count + end - start + SHORT), 0);
                        terms.1.resize(terms.0.len(), 0.0);
                    }
                    let mut copy = |span: Range<usize>| {
                        terms.0[count..][..span.len()].copy_from_slice(&columns[span.clone()]);
                        terms.1[count..][..span.len()]
                            .iter_mut()
                            .zip(&values[span])
                            .for_each(|(term, value)| *term = factor * value);
                    };
                    if end - start <= SHORT && start + SHORT <= columns.len() {
                        copy(start..start + SHORT)
                    } else {
                        copy(start..end)
                    }
                    count += end - start;
                });
                coarse.add(1.0, (&terms.0[..count], &terms.1[..count]));
                coarse.touch(i as u32);
                coarse.drain_sorted(|column, value| entries.push((column, value)));
            }
            entries.iter().for_each(|&(column, value)| writer.push(column + (i - *model) as u32, value));
        },
    )
}
