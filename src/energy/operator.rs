//! A matrix as an objective uses it: packed for products, with a diagonal that bounds it from above.

use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::operator::Operator;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{Max, reduce, tabulate};
use crate::linalg::vector::{largest, update_all};
use crate::scalar::Real;

/// Rows are on one scale while no absolute row sum exceeds its diagonal entry by this factor.
const DOMINANCE: f64 = 10.0;

/// Whether neighbouring unknowns are in about the same units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Units {
    Even,
    /// As in D·A·D, or in any matrix that is no diffusion. Differences of neighbours then only add rounding, and
    /// absolute row sums overshoot.
    Uneven,
}

impl Units {
    pub(crate) fn of(matrix: &SparseMatrix, comm: &Comm) -> Self {
        let excess =
            |i: usize| matrix.row(i).map(|(_, a)| a.abs()).sum::<f64>() - DOMINANCE * matrix.entry(i, i);
        let Max(excess) = reduce(matrix.nrows(), |rows| Max(rows.map(excess).fold(0.0, f64::max)));
        if comm.any(excess > 0.0) { Self::Uneven } else { Self::Even }
    }

    /// Packs the first `nrows` rows in the form whose products are more accurate.
    pub(crate) fn pack<T: Real>(self, matrix: &SparseMatrix, nrows: usize) -> Operator<T> {
        match self {
            Self::Even => Operator::new(matrix, nrows),
            Self::Uneven => Operator::Sparse(Packed::plain(matrix, nrows)),
        }
    }

    /// Σⱼ |aᵢⱼ| vⱼ/vᵢ, which bounds A for any positive v: here the constants, or diag(A)^(−1/2).
    pub(crate) fn diagonal_bound(self, matrix: &SparseMatrix, comm: &Comm) -> Vec<f64> {
        if self == Self::Even {
            return matrix.absolute_row_sums();
        }
        let roots: Vec<f64> = comm.extended(matrix.diagonal().into_iter().map(f64::sqrt).collect());
        let share =
            |i: usize, (j, a): (usize, f64)| if roots[j] > 0.0 { a.abs() * roots[i] / roots[j] } else { 0.0 };
        tabulate(matrix.nrows(), |i| matrix.row(i).map(|entry| share(i, entry)).sum())
    }
}

/// Turns a diagonal bound into an objective's ℓ¹ diagonal, which must be positive on empty rows too.
pub(crate) fn l1_diagonal<T: Real>(mut bound: Vec<f64>, comm: &Comm) -> Vec<T> {
    let largest = comm.largest(largest(&bound));
    let least = T::epsilon().widen() * if largest > 0.0 { largest } else { 1.0 };
    update_all::<f64, f64, 0>(&mut bound, [], move |sum, []| if sum > 0.0 { sum } else { least });
    bound.into_iter().map(T::of).collect()
}
