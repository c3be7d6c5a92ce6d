//! A sparse matrix from a caller's arrays.

use faer::sparse::SparseColMatRef;
use num_traits::PrimInt;

use super::SparseMatrix;
use super::capacity::check_memory;
use super::parallel::tabulate;
use super::raw::RawRows;
use super::rows::build_rows;
use crate::error::{Error, Result, check_count};
use crate::scalar::Real;

impl<T: Real> SparseMatrix<T> {
    /// Copies a matrix in compressed sparse row form, with zero-based indices of any integer type.
    ///
    /// Row `i` holds the entries `offsets[i]..offsets[i + 1]`, in any order; repeated ones are added.
    ///
    /// # Errors
    /// Offsets that do not rise from 0 to the number of entries, a column out of range, an entry
    /// that is not finite, or more than [`MAX_UNKNOWNS`](crate::MAX_UNKNOWNS) rows or columns.
    pub fn from_csr<I: PrimInt + Sync>(
        ncols: usize,
        offsets: &[I],
        columns: &[I],
        values: &[T],
    ) -> Result<Self> {
        check_shape(offsets.len().saturating_sub(1), ncols)?;
        let matrix = match RawRows::<u32, T>::new(ncols, offsets, columns, values)?.into_sorted() {
            Ok((offsets, columns)) => {
                Self::from_parts(ncols, offsets, columns, tabulate(values.len(), |k| values[k]))
            }
            Err(rows) => build_rows(rows.len(), ncols, Vec::new, |i, row, writer| {
                row.clear();
                row.extend(rows.row(i));
                writer.push_unsorted(row);
            }),
        };
        matrix.checked_finite("a matrix row")
    }

    /// Builds a matrix from `(row, column, value)` entries in any order; repeated ones are added.
    ///
    /// # Errors
    /// An index out of range, an entry that is not finite, too many rows or columns, or too little memory.
    pub fn from_triplets(
        nrows: usize,
        ncols: usize,
        triplets: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        check_shape(nrows, ncols)?;
        check_memory("the rows of a matrix", 3 * size_of::<usize>() as u64 * nrows as u64)?;
        let mut triplets: Vec<_> = triplets.into_iter().collect();
        let mut offsets = vec![0; nrows + 1];
        for (position, &(row, column, _)) in triplets.iter().enumerate() {
            if let Some((index, len)) =
                [(row, nrows), (column, ncols)].into_iter().find(|(index, len)| index >= len)
            {
                return Err(Error::IndexOutOfRange { what: "triplet", position, index: index as i128, len });
            }
            offsets[row + 1] += 1;
        }
        for row in 0..nrows {
            offsets[row + 1] += offsets[row];
        }
        triplets.sort_by_key(|triplet| triplet.0);
        let (columns, values): (Vec<_>, Vec<_>) =
            triplets.into_iter().map(|(_, column, value)| (column, value)).unzip();
        Self::from_csr(ncols, &offsets, &columns, &values)
    }

    /// Copies a faer matrix. For one stored by rows, pass `matrix.transpose()` if it is symmetric.
    ///
    /// # Errors
    /// An entry that is not finite, or too many rows or columns.
    pub fn from_faer<I: faer::Index>(matrix: SparseColMatRef<'_, I, T>) -> Result<Self> {
        let triplets = matrix.triplet_iter().map(|entry| (entry.row, entry.col, *entry.val));
        Self::from_triplets(matrix.nrows(), matrix.ncols(), triplets)
    }
}

fn check_shape(nrows: usize, ncols: usize) -> Result<()> {
    check_count("matrix rows or columns", nrows.max(ncols) as u128).map(drop)
}
