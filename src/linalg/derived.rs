//! Matrices that are made row by row from another.

use super::SparseMatrix;
use super::rows::build_rows;
use crate::scalar::Real;

impl<T: Real> SparseMatrix<T> {
    /// The matrix of the same pattern with the entries `entry(row, column, value)`.
    pub(crate) fn mapped(&self, entry: impl Fn(usize, usize, T) -> T + Sync) -> Self {
        build_rows(
            self.nrows(),
            self.ncols(),
            || (),
            |i, (), writer| {
                self.row(i).for_each(|(j, value)| writer.push(j as u32, entry(i, j, value)));
            },
        )
    }

    /// The matrix with column j as number `places[j]` of `ncols`.
    pub(crate) fn with_columns(&self, ncols: usize, places: &[u32]) -> Self {
        build_rows(self.nrows(), ncols, Vec::new, |i, new_columns, writer| {
            let (columns, values) = self.row_slices(i);
            new_columns.clear();
            new_columns.extend(columns.iter().map(|&j| places[j as usize]));
            writer.push_distinct(new_columns, values);
        })
    }

    /// The sum with `factor` times a matrix of the same shape.
    pub(crate) fn plus(&self, factor: f64, other: &Self) -> Self {
        if let Some((own, other)) = self.stencil().zip(other.stencil())
            && own.extent() == other.extent()
        {
            return Self::from_stencil(own.plus(factor, other));
        }
        self.store_rows();
        other.store_rows();
        build_rows(self.nrows(), self.ncols(), Vec::new, |i, row, writer| {
            row.clear();
            row.extend(self.row(i).map(|(j, a)| (j as u32, a)));
            row.extend(other.row(i).map(|(j, a)| (j as u32, T::of(factor * a.widen()))));
            writer.push_unsorted(row);
        })
    }

    /// The square matrix with this diagonal in place of its own.
    pub(crate) fn with_diagonal(&self, diagonal: &[T]) -> Self {
        build_rows(
            self.nrows(),
            self.ncols(),
            || (),
            |i, (), writer| {
                self.row(i).filter(|&(j, _)| j < i).for_each(|(j, value)| writer.push(j as u32, value));
                writer.push(i as u32, diagonal[i]);
                self.row(i).filter(|&(j, _)| j > i).for_each(|(j, value)| writer.push(j as u32, value));
            },
        )
    }
}
