//! The sparse Cholesky solve for A + diag(d): on the coarsest level, and where cycles are too slow.

use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::{Cholesky, Regularization, Scratch};
use crate::linalg::parallel::Pool;
use crate::linalg::vector::update;
use crate::scalar::Real;

#[derive(Debug)]
pub(super) struct Direct {
    matrix: SparseMatrix,
    cholesky: Cholesky,
    regularization: Regularization,
    factor: Vec<f64>,
    /// The d in `factor`, where +∞ freezes a node; empty if there is no factor.
    shift: Vec<f64>,
    work_spaces: Pool<(Vec<f64>, Scratch)>,
}

impl Direct {
    pub(super) fn analyze(matrix: &SparseMatrix, regularization: Regularization) -> Result<Self> {
        Ok(Self {
            cholesky: Cholesky::analyze(matrix)?,
            matrix: matrix.clone(),
            regularization,
            factor: Vec::new(),
            shift: Vec::new(),
            work_spaces: Pool::default(),
        })
    }

    pub(super) fn cholesky(&self) -> &Cholesky {
        &self.cholesky
    }

    /// Factorises for the d that `shift` gives at each node, and says whether that was new.
    ///
    /// An indefinite matrix gives the row that failed.
    pub(super) fn factorize(&mut self, shift: impl Fn(usize) -> f64) -> Result<bool, usize> {
        let shifts = || (0..self.matrix.nrows()).map(&shift);
        if self.shift.iter().copied().eq(shifts()) {
            return Ok(false);
        }
        self.shift.clear();
        self.shift.extend(shifts());
        let entries = (&self.matrix, self.matrix.parts().2);
        let outcome = self.work_spaces.with(|(_, scratch)| {
            self.cholesky.factorize(entries, &self.shift, self.regularization, &mut self.factor, scratch)
        });
        outcome.map(|()| true).inspect_err(|_| self.shift.clear())
    }

    /// `solution` = `factor`·(A + diag d)⁻¹ `rhs`, with zero at the frozen nodes.
    pub(super) fn solve<S: Real>(&self, factor: f64, rhs: &[S], solution: &mut [S]) {
        let len = self.shift.len();
        self.work_spaces.with(|(vector, scratch)| {
            vector.resize(len, 0.0);
            update(vector, [rhs], |_, [rhs]| factor * rhs.widen());
            self.cholesky.solve(&self.factor, vector, scratch);
            update(&mut solution[..len], [vector, &self.shift], |_, [x, d]| {
                S::of(if d < f64::INFINITY { x } else { 0.0 })
            });
        });
    }
}
