//! Dirichlet nodes that a caller has left in the matrix as identity rows, with their columns uncleared.

use crate::linalg::SparseMatrix;
use crate::linalg::rows::build_rows;
use crate::scalar::Real;

/// The `(row, column, factor)` by which each cleared entry moves a Dirichlet value into the load.
#[derive(Debug, Default)]
pub(crate) struct Lifting<T>(Vec<(u32, u32, T)>);

impl<T: Real> Lifting<T> {
    /// Clears the columns of the rows that hold nothing but their diagonal.
    pub(crate) fn clear_columns(matrix: &SparseMatrix<T>) -> (SparseMatrix<T>, Self) {
        let len = matrix.nrows();
        let is_dirichlet =
            |i: usize| matrix.entry(i, i) > T::zero() && matrix.row(i).all(|(j, a)| j == i || a == T::zero());
        let dirichlet: Vec<bool> = (0..len).map(is_dirichlet).collect();
        let is_cleared = |i: usize, j: usize| i != j && (dirichlet[i] || dirichlet[j]);
        let entries = (0..len).flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, a)));
        let lifted = entries.filter(|&(i, j, a)| is_cleared(i, j) && a != T::zero());
        let cleared = build_rows(
            len,
            len,
            || (),
            |i, (), writer| {
                matrix.row(i).filter(|&(j, _)| !is_cleared(i, j)).for_each(|(j, a)| writer.push(j as u32, a));
            },
        );
        (cleared, Self(lifted.map(|(i, j, a)| (i as u32, j as u32, a / matrix.entry(j, j))).collect()))
    }

    pub(crate) fn apply(&self, load: &mut [T]) {
        for &(row, column, factor) in &self.0 {
            let value = load[column as usize];
            load[row as usize] -= factor * value;
        }
    }

    /// The columns that were cleared, some of them more than once.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|entry| entry.1 as usize)
    }
}
