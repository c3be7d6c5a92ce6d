//! Checks that a caller's matrix is symmetric and not plainly indefinite.

use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Merge, reduce};
use crate::linalg::product::transpose;
use crate::linalg::rows::build_rows;
use crate::scalar::Real;

/// The relative error that entries may carry from a text file of 12 digits or from long sums.
pub(crate) const DATA_NOISE: f64 = 1e-10;
/// Assembly in two orders leaves an entry and its mirror within this many units of rounding.
const ASSEMBLY_ROUNDING: f64 = 256.0;
/// That rounding is relative to the mean of two diagonal entries, up to this multiple of the smaller.
const MAX_SCALE: f64 = 1e3;

/// Errors of the data explain no Rayleigh quotient against the ℓ¹ diagonal below this.
pub(crate) fn indefinite_below<T: Real>() -> f64 {
    -DATA_NOISE.max(64.0 * T::epsilon().widen())
}

/// How symmetric an accepted matrix is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Symmetry {
    /// To the precision of its type.
    Exact,
    /// To [`DATA_NOISE`].
    Noisy,
}

impl Merge for Symmetry {
    fn merge(self, later: Self) -> Self {
        self.max(later)
    }
}

/// The symmetric part of a square matrix that passes [`check_rows`].
pub(crate) fn symmetrized<T: Real>(matrix: &SparseMatrix<T>) -> Result<SparseMatrix<T>> {
    let len = matrix.nrows();
    check_size("number of matrix columns", len, matrix.ncols())?;
    if check_rows(matrix, len)? == Symmetry::Exact {
        return Ok(matrix.clone());
    }
    let wide = matrix.widened();
    let transposed = transpose(&wide);
    let mean = build_rows(len, len, Vec::new, |i, row, writer| {
        row.clear();
        row.extend(wide.row(i).chain(transposed.row(i)).map(|(j, a)| (j as u32, 0.5 * a)));
        writer.push_unsorted(row);
    });
    Ok(mean.cast())
}

/// Checks that the first `len` rows of a square matrix are symmetric, and that their 1×1 and 2×2 minors
/// are not negative.
pub(crate) fn check_rows<T: Real>(matrix: &SparseMatrix<T>, len: usize) -> Result<Symmetry> {
    let diagonal = matrix.diagonal();
    if let Some(index) = diagonal.iter().position(|&entry| entry < T::zero()) {
        let is_negated = couplings(matrix, len).all(|(i, _)| diagonal[i] < T::zero());
        let is_negated = is_negated && couplings(matrix, len).next().is_some();
        return Err(Error::NotPositiveSemidefinite { index, is_negated });
    }
    let mut outcome = reduce(len, |mut rows| {
        rows.try_fold(Symmetry::Exact, |worst, row| Ok(worst.max(check_row(matrix, &diagonal, row)?)))
    });
    if let Err(Error::NotSymmetric { is_triangular, .. }) = &mut outcome {
        *is_triangular = couplings(matrix, len).all(|(i, j)| matrix.entry(j, i) == T::zero());
    }
    outcome
}

/// The places of the off-diagonal entries other than zero, in the first `len` rows.
fn couplings<T: Real>(matrix: &SparseMatrix<T>, len: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..len)
        .flat_map(|i| matrix.row(i).filter(move |&(j, a)| j != i && a != T::zero()).map(move |(j, _)| (i, j)))
}

fn check_row<T: Real>(matrix: &SparseMatrix<T>, diagonal: &[T], row: usize) -> Result<Symmetry> {
    let slack = ASSEMBLY_ROUNDING * T::epsilon().widen();
    let mut symmetry = Symmetry::Exact;
    for (column, value) in matrix.row(row) {
        let (value, mirror) = (value.widen(), matrix.entry(column, row).widen());
        // Most entries are plainly in order, and need no square root.
        if value == mirror && value.abs() <= diagonal[row].min(diagonal[column]).widen() {
            continue;
        }
        let scale = diagonal[row].widen().sqrt() * diagonal[column].widen().sqrt();
        // The smaller diagonal entry, so that a penalty does not hide an asymmetry.
        let smaller = diagonal[row].min(diagonal[column]).widen();
        let excess = (value - mirror).abs() - slack * (scale.min(MAX_SCALE * smaller) + value.abs());
        if excess > DATA_NOISE * (smaller + value.abs()) {
            return Err(Error::NotSymmetric { row, column, value, mirror, is_triangular: false });
        }
        if excess > 0.0 {
            symmetry = Symmetry::Noisy;
        }
        if value.abs() > scale * (1.0 + slack + DATA_NOISE) {
            return Err(Error::indefinite(row));
        }
    }
    Ok(symmetry)
}
