//! The storage of a matrix by compressed rows.

use crate::scalar::Real;

/// Row i holds the entries `offsets[i]..offsets[i + 1]`, by rising column.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Compressed<T> {
    pub(super) offsets: Vec<usize>,
    pub(super) columns: Vec<u32>,
    pub(super) values: Vec<T>,
}

impl<T: Real> Compressed<T> {
    pub(super) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub(super) fn slices(&self, row: usize) -> (&[u32], &[T]) {
        let span = self.offsets[row]..self.offsets[row + 1];
        (&self.columns[span.clone()], &self.values[span])
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, T)> + Clone + '_ {
        let (columns, values) = self.slices(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// Σⱼ aᵢⱼ with the diagonal last, so that it is exactly zero if the diagonal was set to cancel the others.
    pub(super) fn row_sum(&self, row: usize) -> f64 {
        let (mut others, mut diagonal) = (0.0, 0.0);
        for (column, value) in self.row(row) {
            *(if column == row { &mut diagonal } else { &mut others }) += value.widen();
        }
        others + diagonal
    }
}
