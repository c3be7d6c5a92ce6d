//! Inverting the coarse Hessian, and doing so exactly with a Cholesky factor.

use std::fmt::Debug;
use std::ops::Range;

use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::{Cholesky, Regularization, Scratch, has_drifted};
use crate::linalg::parallel::{BLOCK, Pool};
use crate::linalg::tasks::both;
use crate::scalar::Real;

/// The coarse Hessian Pᵀ(F″ + diag d)P, in parts.
pub(crate) struct CoarseHessian<'a, T> {
    pub(crate) basis: &'a SparseMatrix,
    pub(crate) transposed: &'a SparseMatrix,
    /// d, on this process's unknowns.
    pub(crate) curvature: &'a [T],
    /// d on this process's share of the coarse diagonal: see [`CoarseInverse::lumping`].
    pub(crate) lumped: &'a [f64],
    /// Whether one that has hardly changed must be taken up too.
    pub(crate) fresh: bool,
}

/// A symmetric positive definite inverse of the coarse Hessian. Its errors name coarse unknowns.
pub(crate) trait CoarseInverse<T>: Debug + Send + Sync {
    /// The matrix that takes d to [`CoarseHessian::lumped`], given Pᵀ. `None` stands for Pᵀ itself.
    fn lumping(&self, _transposed: &SparseMatrix) -> Option<SparseMatrix> {
        None
    }

    /// Takes up a new Hessian, and says whether that took a factorisation.
    fn update(&mut self, hessian: CoarseHessian<'_, T>) -> Result<bool>;

    /// Takes up a new PᵀAP with its rounding, if the analysis of the old one fits it. Says whether it does.
    fn set_matrix(&mut self, _matrix: &SparseMatrix, _rounding: &[f64], _: Regularization) -> Result<bool> {
        Ok(false)
    }

    /// Goes back to PᵀAP alone.
    fn reset(&mut self) -> Result<()>;

    /// Overwrites `x` with the solution for that right-hand side.
    fn solve(&self, x: &mut [f64]);
}

/// The exact inverse, for a problem that one process holds whole.
#[derive(Debug)]
pub(super) struct CoarseFactor {
    matrix: SparseMatrix,
    cholesky: Cholesky,
    factor: Vec<f64>,
    /// The diagonal of PᵀDP for the curvature in `factor`, which tells when it has drifted; empty if there is none.
    factored: Vec<f64>,
    margins: Vec<f64>,
    regularization: Regularization,
    /// What rounding may have taken from the diagonal, and the factor adds to it.
    rounding: Vec<f64>,
    entries: Vec<f64>,
    dense_rows: Pool<Vec<f64>>,
    scratch: Pool<Scratch>,
}

impl CoarseFactor {
    pub(super) fn new<T: Real>(
        matrix: &SparseMatrix,
        rounding: Vec<f64>,
        regularization: Regularization,
    ) -> Result<Self> {
        let mut this = Self {
            matrix: matrix.clone(),
            cholesky: Cholesky::analyze(matrix)?,
            factor: Vec::new(),
            factored: Vec::new(),
            margins: Vec::new(),
            // Enough that a basis with dependent columns has a factor too.
            regularization: regularization.at_least_slight(),
            rounding,
            entries: matrix.parts().2.to_vec(),
            dense_rows: Pool::default(),
            scratch: Pool::default(),
        };
        this.factorize_alone::<T>().map(|()| this)
    }

    /// Factorises `matrix` without any curvature, and finds how much of that it can bear.
    fn factorize_alone<T: Real>(&mut self) -> Result<()> {
        self.factored.clear();
        self.entries.copy_from_slice(self.matrix.parts().2);
        self.factorize()?;
        let diagonal = self.matrix.diagonal();
        self.margins = self.scratch.with(|scratch| self.cholesky.margins(&self.factor, &diagonal, scratch));
        let Some(stronger) = self.regularization.after::<T>(&self.margins, &diagonal) else { return Ok(()) };
        self.regularization = stronger;
        self.factorize_alone::<T>()
    }

    fn factorize(&mut self) -> Result<()> {
        let entries = (&self.matrix, &self.entries[..]);
        let outcome = self.scratch.with(|scratch| {
            self.cholesky.factorize(entries, &self.rounding, self.regularization, &mut self.factor, scratch)
        });
        if outcome.is_err() {
            // Nothing is near this, so the next solve does not take the broken factor for a good one.
            self.factored = vec![-1.0 / f64::MIN_POSITIVE; self.matrix.nrows()];
        }
        outcome.map_err(Error::indefinite)
    }

    /// Writes some rows of the Hessian, in the layout of `matrix`.
    fn assemble<T: Real>(&self, hessian: &CoarseHessian<'_, T>, rows: Range<usize>, entries: &mut [f64]) {
        let offsets = self.matrix.parts().0;
        if rows.len() > BLOCK / 4 {
            let middle = rows.start + rows.len() / 2;
            let (front, back) = entries.split_at_mut(offsets[middle] - offsets[rows.start]);
            both(
                || self.assemble(hessian, rows.start..middle, front),
                || self.assemble(hessian, middle..rows.end, back),
            );
            return;
        }
        let CoarseHessian { basis, transposed, curvature, .. } = hessian;
        self.dense_rows.with(|sums| {
            sums.resize(self.matrix.nrows(), 0.0);
            for row in rows.clone() {
                for (i, weight) in transposed.row(row).filter(|&(i, _)| curvature[i] != T::zero()) {
                    basis
                        .row(i)
                        .for_each(|(column, value)| sums[column] += weight * curvature[i].widen() * value);
                }
                for (entry, (column, value)) in
                    entries[offsets[row] - offsets[rows.start]..].iter_mut().zip(self.matrix.row(row))
                {
                    *entry = std::mem::take(&mut sums[column]) + value;
                }
            }
        });
    }
}

impl<T: Real> CoarseInverse<T> for CoarseFactor {
    /// The squares, which see curvature whatever the signs in the basis.
    fn lumping(&self, transposed: &SparseMatrix) -> Option<SparseMatrix> {
        Some(transposed.mapped(|_, _, value| value * value))
    }

    fn update(&mut self, hessian: CoarseHessian<'_, T>) -> Result<bool> {
        if !hessian.fresh && !has_drifted(hessian.lumped, &self.factored, &self.margins) {
            return Ok(false);
        }
        let mut entries = std::mem::take(&mut self.entries);
        self.assemble(&hessian, 0..self.matrix.nrows(), &mut entries);
        self.entries = entries;
        hessian.lumped.clone_into(&mut self.factored);
        self.factorize().map(|()| true)
    }

    fn set_matrix(
        &mut self,
        matrix: &SparseMatrix,
        rounding: &[f64],
        regularization: Regularization,
    ) -> Result<bool> {
        let is_within = |i: usize| {
            matrix.row_slices(i).0.iter().all(|j| self.matrix.row_slices(i).0.binary_search(j).is_ok())
        };
        if !(0..matrix.nrows()).all(is_within) {
            return Ok(false);
        }
        self.matrix = self.matrix.mapped(|i, j, _| matrix.entry(i, j));
        self.rounding.copy_from_slice(rounding);
        self.regularization = regularization.at_least_slight();
        self.factorize_alone::<T>().map(|()| true)
    }

    fn reset(&mut self) -> Result<()> {
        if self.factored.is_empty() { Ok(()) } else { self.factorize_alone::<T>() }
    }

    fn solve(&self, x: &mut [f64]) {
        self.scratch.with(|scratch| self.cholesky.solve(&self.factor, x, scratch));
    }
}
