//! All solutions of Mv = λNv with λ above a threshold, by subspace iteration around faer's dense eigensolver.
//!
//! Each stiff island has an eigenvalue near infinity, so these come in clusters, of which a Lanczos method on one
//! vector misses members. The iteration is on T = (N + σM)⁻¹M. That has the eigenvalues λ/(1 + σλ), and is
//! self-adjoint in the inner product of M.
//!
//! Every function inside the subdomain has λ = 1, and the unwanted eigenvalues crowd around that. So the steps are
//! shifted by the roots of a Chebyshev polynomial, which is small from zero to halfway between one and the threshold.

use std::f64::consts::PI;

use faer::{Mat, MatRef, Side};

use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::capacity::check_estimate;
use crate::linalg::cholesky::{Cholesky, Regularization, Scratch};
use crate::scalar::pseudo_random;

/// σ times the threshold. An eigenvector with a huge λ must be accurate, and gains this factor in each step.
const SHIFT: f64 = 1e-3;
/// The filter raises an eigenvector at the threshold to this many times the rest of a random vector.
const GAIN: f64 = 5.0;
/// The least and the most degree of the filter.
const DEGREES: [usize; 2] = [4, 40];
/// The block has at least so many vectors beyond the wanted ones, and half as many again as those.
const SPARE: usize = 3;
/// A step holds about so many copies of the block.
const BLOCKS: usize = 8;
/// Directions with less than this share of a Gram matrix's largest eigenvalue are rounding.
const DEPENDENT: f64 = 1e-12;

pub(super) struct Pencil {
    /// M, on the first unknowns of N. On the others it is zero.
    pub(super) weighted: SparseMatrix,
    /// N.
    pub(super) energy: SparseMatrix,
}

impl Pencil {
    /// The eigenvectors on the unknowns of M.
    pub(super) fn eigenvectors_above(&self, threshold: f64) -> Result<Vec<Vec<f64>>> {
        let len = self.weighted.nrows();
        if len == 0 {
            return Ok(Vec::new());
        }
        let mut inverse = ShiftedInverse::new(self, SHIFT / threshold)?;
        let (mut block, mut width, mut drawn) = (Mat::zeros(len, 0), len.min(1 + SPARE), 0);
        let roots = chebyshev_roots(threshold, len);
        let mut step = 0;
        loop {
            self.fill_up(&mut block, width, &mut drawn);
            let (basis, images) = self.orthonormalized(block.as_ref())?;
            let solved = inverse.solve(images.as_ref());
            let (values, rotation) = eigenpairs(images.transpose() * &solved)?;
            let wanted = values.iter().filter(|&&value| value > threshold / (1.0 + SHIFT)).count();
            block = (solved - faer::Scale(roots[step]) * basis) * rotation;

            step += 1;
            let needed = len.min(wanted + SPARE.max(wanted / 2));
            if needed > width {
                (width, step) = (len.min(needed + wanted / 2), 0);
                check_estimate(
                    "a subdomain's eigenvectors",
                    (BLOCKS * width * len * size_of::<f64>()) as u64,
                )?;
            } else if step == roots.len() {
                return Ok((block.ncols() - wanted..block.ncols())
                    .map(|k| block.col_as_slice(k).to_vec())
                    .collect());
            }
        }
    }

    /// Appends random columns that have about the same energy at each unknown.
    fn fill_up(&self, block: &mut Mat<f64>, width: usize, drawn: &mut usize) {
        block.resize_with(self.weighted.nrows(), width, |i, _| {
            *drawn += 1;
            let diagonal = self.weighted.entry(i, i);
            if diagonal > 0.0 { (pseudo_random(*drawn) - 0.5) / diagonal.sqrt() } else { 0.0 }
        });
    }

    /// An M-orthonormal basis of the block's span, and M times it.
    fn orthonormalized(&self, block: MatRef<'_, f64>) -> Result<(Mat<f64>, Mat<f64>)> {
        let images = Mat::from_fn(block.nrows(), block.ncols(), |i, k| {
            self.weighted.row(i).map(|(j, a)| a * block[(j, k)]).sum::<f64>()
        });
        let gram = block.transpose() * &images;
        let scale = |k: usize| if gram[(k, k)] > 0.0 { gram[(k, k)].sqrt().recip() } else { 0.0 };
        let width = block.ncols();
        let (values, vectors) =
            eigenpairs(Mat::from_fn(width, width, |i, j| scale(i) * gram[(i, j)] * scale(j)))?;
        let dropped = values.partition_point(|&value| value <= DEPENDENT * values[width - 1]);
        let combination = Mat::from_fn(width, width - dropped, |i, k| {
            scale(i) * vectors[(i, dropped + k)] / values[dropped + k].sqrt()
        });
        Ok((block * &combination, images * &combination))
    }
}

/// The roots of the filter for `len` unknowns, in rising order.
fn chebyshev_roots(threshold: f64, len: usize) -> Vec<f64> {
    let radius = 0.25 * (1.0 + threshold);
    let needed = (GAIN * (len as f64).sqrt()).acosh() / (threshold / radius - 1.0).acosh();
    let degree = (needed.ceil() as usize).clamp(DEGREES[0], DEGREES[1]);
    (0..degree).map(|k| radius * (1.0 - (PI * (k as f64 + 0.5) / degree as f64).cos())).collect()
}

/// The rising eigenvalues of a symmetric matrix, and their vectors.
fn eigenpairs(matrix: Mat<f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    if matrix.nrows() == 0 {
        return Ok((Vec::new(), matrix));
    }
    let eigen = matrix.is_all_finite().then(|| matrix.self_adjoint_eigen(Side::Lower).ok()).flatten();
    let eigen =
        eigen.ok_or(Error::NonFinite { what: "a subdomain's eigenvalue", index: 0, value: f64::NAN })?;
    Ok((eigen.S().column_vector().iter().copied().collect(), eigen.U().to_owned()))
}

/// The factor of N + σM.
struct ShiftedInverse {
    len: usize,
    cholesky: Cholesky,
    factor: Vec<f64>,
    scratch: Scratch,
}

impl ShiftedInverse {
    fn new(Pencil { weighted, energy }: &Pencil, shift: f64) -> Result<Self> {
        let len = energy.nrows();
        let empty_rows =
            SparseMatrix::from_parts(len, vec![0; len - weighted.nrows() + 1], Vec::new(), Vec::new());
        let matrix = energy.plus(shift, &weighted.clone().stacked_on(&empty_rows));
        let (cholesky, mut factor, mut scratch) =
            (Cholesky::analyze(&matrix)?, Vec::new(), Scratch::default());
        // It is singular if the subdomain holds all of a floating component.
        cholesky
            .factorize((&matrix, matrix.parts().2), &[], Regularization::ANY, &mut factor, &mut scratch)
            .map_err(Error::indefinite)?;
        Ok(Self { len, cholesky, factor, scratch })
    }

    /// The right-hand sides are zero beyond their rows, and the solutions are cut off there.
    fn solve(&mut self, rhs: MatRef<'_, f64>) -> Mat<f64> {
        let mut solutions = rhs.to_owned();
        solutions.resize_with(self.len, rhs.ncols(), |_, _| 0.0);
        self.cholesky.solve_columns(&self.factor, solutions.as_mut(), &mut self.scratch);
        solutions.truncate(rhs.nrows(), rhs.ncols());
        solutions
    }
}
