//! One level of the V-cycle, and its smoother: a Chebyshev polynomial in ℓ¹-Jacobi.
//!
//! Sweep for sweep that smooths as well as Gauss–Seidel, but it runs in vector lanes, needs no colours
//! and cannot diverge.
//!
//! With D = diag(Σⱼ|aᵢⱼ|), the spectrum of D⁻¹A lies in (0, 1]. A sweep is x ← x + D⁻¹(b − Ax)/θ, for each root θ.
//! Source: Baker, Falgout, Kolev and Yang, "Multigrid smoothers for ultra-parallel computing".

use crate::linalg::comm::Comm;
use crate::linalg::memory::resident_zeros;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{heavy_blocks, tabulate};
use crate::linalg::vector::{update, update_all};
use crate::scalar::Real;

/// The [`Operator::weight`] of a banded 27-point stencil.
const CHEAP: usize = 5;

/// The degree of a polynomial, and the least eigenvalue of D⁻¹A that it damps. The coarser level sees to those below.
/// On the Laplacian in d dimensions, the modes that a halved grid cannot hold start at 1/(2d): 0.25 or 0.17. Algebraic
/// levels leave somewhat lower ones, which a higher degree can reach without damping the others less.
const THOROUGH: (usize, f64) = (3, 0.12);
const BRIEF: (usize, f64) = (2, 0.18);

/// A + diag(d) on one level.
#[derive(Debug)]
pub(super) struct Smoother<S> {
    matrix: Operator<S>,
    pub(super) comm: Comm,
    /// The weight of each sweep.
    sweeps: Vec<S>,
    pub(super) row_sums: Vec<S>,
    /// d, with room for ghosts.
    pub(super) shift: Vec<S>,
    /// 1/(row sum + shift), or zero at a frozen node.
    pub(super) inverse: Vec<S>,
}

/// The vectors of one level, for one cycle at a time.
#[derive(Debug)]
pub(super) struct Vectors<S> {
    pub(super) rhs: Vec<S>,
    pub(super) solution: Vec<S>,
    pub(super) spare: Vec<S>,
}

/// The weights of the Jacobi sweeps that damp the eigenvalues from `low` to 1 most.
fn chebyshev<S: Real>((degree, low): (usize, f64)) -> Vec<S> {
    let angle = |k: usize| std::f64::consts::PI * (k as f64 + 0.5) / degree as f64;
    let root = |k: usize| 0.5 * (1.0 + low) - 0.5 * (1.0 - low) * angle(k).cos();
    (0..degree).map(|k| S::of(root(k).recip())).collect()
}

impl<S: Real> Smoother<S> {
    /// The smoother for `scale` times a matrix with these absolute `row_sums`.
    pub(super) fn new<T: Real>(
        matrix: &Operator<T>,
        comm: &Comm,
        row_sums: &[T],
        scale: f64,
        depth: usize,
    ) -> Self {
        let len = matrix.nrows();
        // A third sweep pays on the finest level, where it saves iterations, and wherever it is cheap.
        let polynomial = if depth == 0 || !comm.any(matrix.weight() > CHEAP) { THOROUGH } else { BRIEF };
        Self {
            matrix: matrix.cast(scale),
            comm: comm.clone(),
            sweeps: chebyshev(polynomial),
            row_sums: tabulate(len, |i| S::of(scale * row_sums[i].widen())),
            shift: resident_zeros(matrix.ncols()),
            inverse: resident_zeros(len),
        }
    }

    pub(super) fn set_matrix<T: Real>(&mut self, matrix: &Operator<T>, row_sums: &[T], scale: f64) {
        self.matrix = matrix.cast(scale);
        update_all(&mut self.row_sums, [row_sums], move |_, [sum]| S::of(scale * sum.widen()));
    }

    pub(super) fn len(&self) -> usize {
        self.inverse.len()
    }

    /// A vector of zeros, with room for ghosts.
    pub(super) fn vector<V: Real>(&self) -> Vec<V> {
        resident_zeros(self.shift.len())
    }

    pub(super) fn vectors(&self) -> Vectors<S> {
        Vectors { rhs: self.vector(), solution: self.vector(), spare: self.vector() }
    }

    /// The memory that it takes, with one set of vectors.
    pub(super) fn bytes(&self) -> usize {
        self.matrix.bytes() + 6 * size_of_val(&self.shift[..])
    }

    pub(super) fn smooth_from_zero(&self, vectors: &mut Vectors<S>) {
        let first = self.sweeps[0];
        update_all(
            &mut vectors.solution[..self.len()],
            [&self.inverse, &vectors.rhs],
            move |_, [inverse, rhs]| first * inverse * rhs,
        );
        self.sweeps[1..].iter().for_each(|&weight| self.sweep(weight, vectors));
    }

    pub(super) fn smooth(&self, vectors: &mut Vectors<S>) {
        self.sweeps.iter().for_each(|&weight| self.sweep(weight, vectors));
    }

    fn sweep(&self, weight: S, Vectors { rhs, solution, spare }: &mut Vectors<S>) {
        self.comm.share(solution);
        heavy_blocks(self.len(), self.matrix.weight(), [spare], |rows, [new]| {
            self.matrix.apply_block(solution, rows.clone(), new);
            let inputs = [&*solution, &*rhs, &self.shift, &self.inverse].map(|vector| &vector[rows.clone()]);
            update(new, inputs, |product, [x, rhs, shift, inverse]| {
                x + weight * inverse * (rhs - product - shift * x)
            });
        });
        std::mem::swap(solution, spare);
    }

    /// Writes the residual to `spare`.
    pub(super) fn residual(&self, Vectors { rhs, solution, spare }: &mut Vectors<S>) {
        self.comm.share(solution);
        heavy_blocks(self.len(), self.matrix.weight(), [spare], |rows, [residual]| {
            self.matrix.apply_block(solution, rows.clone(), residual);
            let inputs = [&*solution, &*rhs, &self.shift, &self.inverse].map(|vector| &vector[rows.clone()]);
            update(
                residual,
                inputs,
                |product, [x, rhs, shift, inverse]| {
                    if inverse > S::zero() { rhs - product - shift * x } else { S::zero() }
                },
            );
        });
    }
}
