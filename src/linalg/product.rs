//! Transposes and products of sparse matrices.

use std::ops::Range;

use super::SparseMatrix;
use super::accumulator::{Accumulator, Terms};
use super::memory::resident_zeros;
use super::parallel::{BLOCK, PARALLEL_LEN, tabulate};
use super::rows::build_rows;
use super::tasks::{collect_runs, for_each_task};

/// The least and the greatest column in each block of rows.
struct Reach {
    nrows: usize,
    extents: Vec<(u32, u32)>,
}

impl Reach {
    fn new(matrix: &SparseMatrix) -> Self {
        let (nrows, (offsets, columns, _)) = (matrix.nrows(), matrix.parts());
        let extent = |block: usize| {
            let entries = &columns[offsets[block * BLOCK]..offsets[nrows.min((block + 1) * BLOCK)]];
            entries.iter().fold((u32::MAX, 0), |(least, most), &j| (least.min(j), most.max(j)))
        };
        Self {
            nrows,
            extents: collect_runs(nrows.div_ceil(BLOCK), 2 * PARALLEL_LEN / BLOCK, |blocks| {
                blocks.map(extent)
            }),
        }
    }

    /// The rows of each block that may have an entry in these `columns`.
    fn blocks_in(&self, columns: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let reaches = move |&(least, most): &(u32, u32)| {
            (least as usize) < columns.end && most as usize >= columns.start
        };
        let blocks = self.extents.iter().enumerate().filter(move |(_, extent)| reaches(extent));
        blocks.map(|(block, _)| block * BLOCK..self.nrows.min((block + 1) * BLOCK))
    }
}

/// The transpose. Each thread takes a range of columns, and visits only the blocks of rows that reach it.
pub(crate) fn transpose(matrix: &SparseMatrix) -> SparseMatrix {
    let (nrows, ncols) = (matrix.nrows(), matrix.ncols());
    let (row_offsets, columns, values) = matrix.parts();
    let reach = Reach::new(matrix);
    let entries = |rows: Range<usize>| &columns[row_offsets[rows.start]..row_offsets[rows.end]];
    let width =
        ncols.div_ceil(if values.len() < 2 * PARALLEL_LEN { 1 } else { rayon::current_num_threads() }).max(1);

    let mut offsets = resident_zeros::<usize>(ncols + 1);
    for_each_task(offsets[1..].chunks_mut(width).enumerate(), |(k, counts)| {
        for rows in reach.blocks_in(k * width..k * width + counts.len()) {
            for &j in entries(rows) {
                if let Some(count) = counts.get_mut((j as usize).wrapping_sub(k * width)) {
                    *count += 1;
                }
            }
        }
    });

    // Each count becomes a cursor at its row's start, and ends up at the row's end.
    let (mut new_columns, mut new_values) =
        (resident_zeros::<u32>(values.len()), resident_zeros::<f64>(values.len()));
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
    for_each_task(parts.into_iter().enumerate(), |(k, (first, cursors, columns, values))| {
        for i in reach.blocks_in(k * width..k * width + cursors.len()).flatten() {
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

/// `left · right`.
pub(crate) fn multiply(left: &SparseMatrix, right: &SparseMatrix) -> SparseMatrix {
    let scratch = || (Accumulator::new(right.ncols()), Vec::new(), Vec::new());
    build_rows(left.nrows(), right.ncols(), scratch, |i, (row, columns, values), writer| {
        left.row(i).for_each(|(k, factor)| row.add(factor, right.row_slices(k)));
        columns.clear();
        values.clear();
        row.drain_into(columns, values);
        writer.push_distinct(columns, values);
    })
}

/// Whether two rows have the same values, in columns that are `shift` further on in the second.
#[inline(always)]
fn is_shifted(old: (&[u32], &[f64]), new: (&[u32], &[f64]), shift: u32) -> bool {
    let entries = old.0.iter().zip(old.1).zip(new.0.iter().zip(new.1));
    old.0.len() == new.0.len() && entries.into_iter().all(|((&i, a), (&j, b))| i + shift == j && a == b)
}

/// The entries that are copied at once from a row of the matrix, and from one of a prolongation.
const MATRIX_WIDTH: usize = 8;
const PROLONGATION_WIDTH: usize = 4;

/// The factors of a Galerkin product.
#[derive(Clone, Copy)]
struct Factors<'a> {
    restriction: &'a SparseMatrix,
    matrix: &'a SparseMatrix,
    prolongation: &'a SparseMatrix,
}

/// One thread's state in a Galerkin product.
struct Projector {
    terms: Terms,
    fine: Accumulator,
    coarse: Accumulator,
    /// The last row that was computed or copied: its number, the fine unknowns that it involved, and its entries.
    row: Option<usize>,
    reach: Vec<u32>,
    factors: Vec<f64>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

/// The Galerkin product `restriction · matrix · prolongation`, a row at a time, with no matrix in between.
///
/// The pattern holds the diagonal and that of any projected diagonal matrix, if need be as zeros.
/// Where every second unknown of a uniform stretch is coarse, a row's inputs are those of the row before,
/// shifted. It is then copied.
pub(crate) fn galerkin(
    restriction: &SparseMatrix,
    matrix: &SparseMatrix,
    prolongation: &SparseMatrix,
) -> SparseMatrix {
    let (len, factors) = (prolongation.ncols(), Factors { restriction, matrix, prolongation });
    let is_uniform = factors.uniform_rows();
    let projector = || {
        let (terms, reach, factors, columns, values) = Default::default();
        let (fine, coarse) = (Accumulator::new(matrix.ncols()), Accumulator::new(len));
        Projector { terms, fine, coarse, row: None, reach, factors, columns, values }
    };
    build_rows(restriction.nrows(), len, projector, |i, projector, writer| {
        let follows =
            !is_uniform.is_empty() && i > 0 && projector.row == Some(i - 1) && repeats(restriction, i, 1, 2);
        if follows && projector.reach.iter().all(|&k| is_uniform.get(k as usize + 2) == Some(&1)) {
            projector.reach.iter_mut().for_each(|k| *k += 2);
            projector.columns.iter_mut().for_each(|column| *column += 1);
        } else {
            projector.compute(factors, i);
        }
        projector.row = Some(i);
        writer.push_distinct(&projector.columns, &projector.values);
    })
}

/// Whether row `i` is the one so many `rows` before it, moved on by so many `columns`.
fn repeats(matrix: &SparseMatrix, i: usize, rows: usize, columns: u32) -> bool {
    i >= rows && is_shifted(matrix.row_slices(i - rows), matrix.row_slices(i), columns)
}

impl Factors<'_> {
    /// For each fine unknown, whether its rows are those of the second before it; empty if a sample finds none.
    fn uniform_rows(self) -> Vec<u8> {
        const SAMPLE_STRIDE: usize = 101;
        let is_uniform = |i: usize| repeats(self.matrix, i, 2, 2) && repeats(self.prolongation, i, 2, 1);
        let len = self.matrix.nrows();
        if (0..len).step_by(SAMPLE_STRIDE).any(is_uniform) {
            tabulate(len, |i| u8::from(is_uniform(i)))
        } else {
            Vec::new()
        }
    }
}

impl Projector {
    fn compute(&mut self, Factors { restriction, matrix, prolongation }: Factors<'_>, i: usize) {
        let (matrix, prolongation) = (matrix.parts(), prolongation.parts());
        restriction.row(i).for_each(|(k, factor)| self.terms.push_row::<MATRIX_WIDTH>(factor, matrix, k));
        self.fine.add(0.0, restriction.row_slices(i));
        self.terms.add_to(&mut self.fine);
        self.reach.clear();
        self.factors.clear();
        self.fine.drain_into(&mut self.reach, &mut self.factors);

        for (&k, &factor) in self.reach.iter().zip(&self.factors) {
            self.terms.push_row::<PROLONGATION_WIDTH>(factor, prolongation, k as usize);
        }
        self.coarse.add(0.0, (&[i as u32], &[0.0]));
        self.terms.add_to(&mut self.coarse);
        self.columns.clear();
        self.values.clear();
        self.coarse.drain_into(&mut self.columns, &mut self.values);
    }
}
