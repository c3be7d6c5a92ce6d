//! What the signs of a matrix tell of its null space and of its smooth vectors.

use super::floating::row_sum_noise;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::parallel::{Max, reduce};
use crate::scalar::Real;

/// A row is obtuse if its positive couplings add up to this share of its diagonal.
pub(crate) const OBTUSE: f64 = 0.5;

/// The mean of that share beyond which a matrix is no diffusion operator. Tetrahedra have up to 0.1, and elasticity
/// from 0.3.
pub(crate) const SYSTEM: f64 = 0.25;

/// How far a matrix is from a diffusion operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Couplings {
    /// It has been assembled as one, or has no positive coupling. Then its floating components are all of its null
    /// space, by the Perron–Frobenius theorem.
    Diffusive,
    /// It has small positive couplings, as on an ordinary mesh.
    Mixed,
    /// It has an [`OBTUSE`] row, or many that nearly are.
    Obtuse,
    /// Its positive couplings are too many for diffusion in any scaling, as in elasticity or in a Gram matrix.
    System,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Signs {
    pub(crate) couplings: Couplings,
    /// Whether constants are known to be as smooth as any vector, as they are if no row sum is negative and no row's
    /// positive couplings outweigh its diagonal.
    pub(crate) is_unscaled: bool,
}

impl Signs {
    /// Those of a stiffness matrix in a nodal basis. Its negative row sums come from obtuse cells alone.
    pub(crate) const ASSEMBLED: Self = Self { couplings: Couplings::Diffusive, is_unscaled: true };

    pub(crate) fn of<T: Real>(matrix: &SparseMatrix<T>, comm: &Comm) -> Self {
        let shares = |i: usize| {
            let (mut sum, mut size, mut positive) = (0.0, 0.0, 0.0);
            for (j, a) in matrix.row(i).map(|(j, a)| (j, a.widen())) {
                (sum, size) = (sum + a, size + a.abs());
                positive += if (j != i) & (a > 0.0) { a } else { 0.0 };
            }
            // Most rows of most matrices need no division.
            let deficit = if sum < 0.0 { -sum / size } else { 0.0 };
            [deficit, if positive > 0.0 { positive / matrix.entry(i, i).widen().max(0.0) } else { 0.0 }]
        };
        let (total, (Max(deficit), Max(positive))) = reduce(matrix.nrows(), |rows| {
            let add =
                |all: [f64; 3], row: [f64; 2]| [all[0] + row[1], all[1].max(row[0]), all[2].max(row[1])];
            let [total, deficit, positive] = rows.map(shares).fold([0.0; 3], add);
            (total, (Max(deficit), Max(positive)))
        });
        let ([deficit, positive], [total, len]) =
            (comm.maxima([deficit, positive]), comm.sums([total, matrix.nrows() as f64]));
        let couplings = match positive {
            share if share > OBTUSE || total > SYSTEM * len => Couplings::Obtuse,
            share if share > T::epsilon().widen() => Couplings::Mixed,
            _ => Couplings::Diffusive,
        };
        Self { couplings, is_unscaled: deficit <= row_sum_noise::<T>() && positive <= 1.0 }
    }
}
