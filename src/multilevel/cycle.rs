//! The V-cycle for A + diag(d), with coarse operators A_l + diag(Pᵀd).
//!
//! It smooths with a Chebyshev polynomial in ℓ¹-Jacobi. Sweep for sweep that smooths as well as
//! Gauss–Seidel, but it runs in vector lanes, needs no colours and cannot diverge.

use std::fmt::Debug;

use crate::descent::{FROZEN_SHARE, Point};
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::{Cholesky, Scratch};
use crate::linalg::memory::zeros;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{blocks, heavy_blocks, tabulate};
use crate::linalg::vector::{update, update_all};
use crate::scalar::Real;
use crate::space::hierarchy::Coarsened;

/// The [`Packed::weight`] of a banded 27-point stencil.
const CHEAP: usize = 5;

/// Curvature is capped here, relative to the matrix, so that sums of it stay within `f32`.
const MAX_SHIFT: f64 = 1e28;

/// The cycle in precision `S`, which may be lower than the problem's. Its matrices are scaled to fit.
#[derive(Debug)]
pub(super) struct VCycle<S> {
    levels: Vec<Level<S>>,
    /// The prolongation to each level but the coarsest, and its transpose.
    transfers: Vec<(Packed<S>, Packed<S>)>,
    direct: Option<Direct>,
    scale: f64,
}

#[derive(Debug)]
struct Level<S> {
    matrix: Packed<S>,
    /// The weight of each smoothing sweep.
    sweeps: Vec<S>,
    row_sums: Vec<S>,
    shift: Vec<S>,
    /// 1/(row sum + shift), or zero at a frozen node.
    inverse: Vec<S>,
    rhs: Vec<S>,
    solution: Vec<S>,
    spare: Vec<S>,
}

#[derive(Debug)]
struct Direct {
    matrix: SparseMatrix,
    /// The fine unknown that each one stands for.
    nodes: Vec<u32>,
    cholesky: Cholesky,
    factor: Vec<f64>,
    lift: f64,
    vector: Vec<f64>,
    scratch: Scratch,
}

/// A [`VCycle`] of either precision, for problems in precision `T`. Level 0 is the finest.
pub(super) trait Cycle<T>: Send + Sync + Debug {
    /// Adds a level below the others.
    fn push_level(&mut self, matrix: &Packed<T>, majorant: &[T]);

    /// Links the last level to the one that comes next.
    fn push_transfer(&mut self, step: &Coarsened);

    /// Has the last level, with this matrix, solved directly.
    fn finish(&mut self, matrix: SparseMatrix, nodes: &[u32], lift: f64) -> Result<()>;

    /// Takes d on level `top`, where +∞ freezes a node, and lumps it onto the levels below.
    fn set_curvature(&mut self, top: usize, curvature: &[T]) -> Result<()>;

    /// Cycles on Newton's equation at a point of level `top`.
    fn correct(&mut self, top: usize, cycles: usize, point: &Point<T>, correction: &mut [T]);

    /// Cycles on the finest level.
    fn precondition(&mut self, cycles: usize, rhs: &[T], solution: &mut [T]);

    fn restrict(&self, level: usize, fine: &[T], coarse: &mut [T]);

    fn prolong(&self, level: usize, coarse: &[T], fine: &mut [T]);

    fn prolongations(&self) -> Vec<SparseMatrix>;

    fn bytes(&self) -> usize;
}

impl<S: Real> VCycle<S> {
    pub(super) fn new(scale: f64) -> Self {
        Self { levels: Vec::new(), transfers: Vec::new(), direct: None, scale }
    }

    /// Solves approximately for the `rhs` of level `depth`: from zero, or from its `solution` on a repeat.
    fn descend(&mut self, depth: usize, is_repeat: bool) {
        let level = &mut self.levels[depth];
        let Some((_, restriction)) = self.transfers.get(depth) else {
            return self.direct.iter_mut().for_each(|direct| direct.solve(level));
        };
        if is_repeat {
            level.smooth(0);
        } else {
            let first = level.sweeps[0];
            update_all(&mut level.solution, [&level.inverse, &level.rhs], move |_, [inverse, rhs]| {
                first * inverse * rhs
            });
        }
        (1..level.sweeps.len()).for_each(|sweep| level.smooth(sweep));
        level.residual();
        let (upper, lower) = self.levels.split_at_mut(depth + 1);
        restriction.apply(&upper[depth].spare, &mut lower[0].rhs);

        self.descend(depth + 1, false);

        let (upper, lower) = self.levels.split_at_mut(depth + 1);
        let (level, prolongation) = (&mut upper[depth], &self.transfers[depth].0);
        blocks(level.rhs.len(), [&mut level.solution, &mut level.spare], |rows, [solution, lifted]| {
            prolongation.apply_block(&lower[0].solution, rows.clone(), lifted);
            update(solution, [lifted, &level.inverse[rows]], |x, [lifted, inverse]| {
                if inverse > S::zero() { x + lifted } else { x }
            });
        });
        (0..level.sweeps.len()).for_each(|sweep| level.smooth(sweep));
    }
}

/// The weights of the Jacobi sweeps that damp the eigenvalues from `low` to 1 most.
fn chebyshev<S: Real>(degree: usize, low: f64) -> Vec<S> {
    let root = |k: usize| {
        0.5 * (1.0 + low)
            - 0.5 * (1.0 - low) * (std::f64::consts::PI * (k as f64 + 0.5) / degree as f64).cos()
    };
    (0..degree).map(|k| S::of(root(k).recip())).collect()
}

impl<S: Real> Level<S> {
    fn smooth(&mut self, sweep: usize) {
        let weight = self.sweeps[sweep];
        heavy_blocks(self.rhs.len(), self.matrix.weight(), [&mut self.spare], |rows, [new]| {
            self.matrix.apply_block(&self.solution, rows.clone(), new);
            let inputs =
                [&self.solution, &self.rhs, &self.shift, &self.inverse].map(|vector| &vector[rows.clone()]);
            update(new, inputs, |product, [x, rhs, shift, inverse]| {
                x + weight * inverse * (rhs - product - shift * x)
            });
        });
        std::mem::swap(&mut self.solution, &mut self.spare);
    }

    /// Writes the residual to `spare`.
    fn residual(&mut self) {
        heavy_blocks(self.rhs.len(), self.matrix.weight(), [&mut self.spare], |rows, [residual]| {
            self.matrix.apply_block(&self.solution, rows.clone(), residual);
            let inputs =
                [&self.solution, &self.rhs, &self.shift, &self.inverse].map(|vector| &vector[rows.clone()]);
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

impl Direct {
    fn factorize<S: Real>(&mut self, level: &Level<S>, scale: f64) -> Result<()> {
        update(&mut self.vector, [&level.shift, &level.inverse], |_, [shift, inverse]| {
            (if inverse > S::zero() { shift.widen() } else { MAX_SHIFT }) / scale
        });
        self.cholesky
            .factorize(
                (&self.matrix, self.matrix.parts().2),
                &self.vector,
                self.lift,
                &mut self.factor,
                &mut self.scratch,
            )
            .map_err(|row| Error::NotPositiveSemidefinite { index: self.nodes[row] as usize })?;
        // The cycle's matrices are scaled, and a Cholesky factor scales with the root.
        self.factor.iter_mut().for_each(|entry| *entry *= scale.sqrt());
        Ok(())
    }

    fn solve<S: Real>(&mut self, level: &mut Level<S>) {
        update(&mut self.vector, [&level.rhs], |_, [rhs]| rhs.widen());
        self.cholesky.solve(&self.factor, &mut self.vector, &mut self.scratch);
        for ((x, &exact), &inverse) in level.solution.iter_mut().zip(&self.vector).zip(&level.inverse) {
            *x = if inverse > S::zero() { S::of(exact) } else { S::zero() };
        }
    }
}

impl<T: Real, S: Real> Cycle<T> for VCycle<S> {
    fn push_level(&mut self, matrix: &Packed<T>, majorant: &[T]) {
        let (len, scale) = (matrix.nrows(), self.scale);
        let row_sums = tabulate(len, |i| S::of(scale * majorant[i].widen()));
        let [shift, inverse, rhs, solution, spare] = [len; 5].map(zeros);
        // A third sweep pays on the finest level, where it saves iterations, and wherever it is cheap.
        let sweeps = if self.levels.is_empty() || matrix.weight() <= CHEAP {
            chebyshev(3, 0.12)
        } else {
            chebyshev(2, 0.18)
        };
        self.levels.push(Level {
            matrix: matrix.cast(scale),
            sweeps,
            row_sums,
            shift,
            inverse,
            rhs,
            solution,
            spare,
        });
    }

    fn push_transfer(&mut self, step: &Coarsened) {
        self.transfers.push((Packed::transfer(&step.prolongation), Packed::transfer(&step.restriction)));
    }

    fn finish(&mut self, matrix: SparseMatrix, nodes: &[u32], lift: f64) -> Result<()> {
        let (cholesky, vector) = (Cholesky::analyze(&matrix)?, vec![0.0; matrix.nrows()]);
        self.direct = Some(Direct {
            matrix,
            nodes: nodes.to_vec(),
            cholesky,
            factor: Vec::new(),
            lift,
            vector,
            scratch: Scratch::default(),
        });
        Ok(())
    }

    fn set_curvature(&mut self, top: usize, curvature: &[T]) -> Result<()> {
        let (level, scale) = (&mut self.levels[top], self.scale);
        let frozen = S::of(FROZEN_SHARE);
        blocks(level.rhs.len(), [&mut level.shift, &mut level.inverse], |rows, [shift, inverse]| {
            let row_sums = &level.row_sums[rows.clone()];
            update(shift, [&curvature[rows]], |_, [d]| {
                let scaled = scale * d.widen();
                S::of(if d < T::infinity() && scaled > MAX_SHIFT { MAX_SHIFT } else { scaled })
            });
            update(inverse, [shift, row_sums], |_, [shift, sum]| (sum + shift).recip());
            update(
                shift,
                [row_sums],
                |shift, [sum]| if shift < S::infinity() { shift } else { frozen * sum },
            );
        });
        for depth in top..self.transfers.len() {
            let (upper, lower) = self.levels.split_at_mut(depth + 1);
            let (fine, level, restriction) = (&upper[depth].shift, &mut lower[0], &self.transfers[depth].1);
            blocks(level.rhs.len(), [&mut level.shift, &mut level.inverse], |rows, [shift, inverse]| {
                restriction.apply_block(fine, rows.clone(), shift);
                update(inverse, [shift, &level.row_sums[rows]], |_, [shift, sum]| (sum + shift).recip());
            });
        }
        self.direct
            .iter_mut()
            .zip(self.levels.last())
            .try_for_each(|(direct, level)| direct.factorize(level, scale))
    }

    fn correct(&mut self, top: usize, cycles: usize, point: &Point<T>, correction: &mut [T]) {
        // A right-hand side of norm one keeps everything within the range of `S`.
        let norm = point.residual.max(f64::MIN_POSITIVE);
        let (down, up) = (-norm.recip(), norm * self.scale);
        update_all(&mut self.levels[top].rhs, [&point.gradient, &point.force], move |_, [g, f]| {
            S::of(down * (g + f).widen())
        });
        (0..cycles).for_each(|cycle| self.descend(top, cycle > 0));
        let solution = &self.levels[top].solution;
        update_all(&mut correction[..solution.len()], [solution], move |_, [x]| T::of(up * x.widen()));
    }

    fn precondition(&mut self, cycles: usize, rhs: &[T], solution: &mut [T]) {
        let scale = self.scale;
        update_all(&mut self.levels[0].rhs, [rhs], move |_, [rhs]| S::of(scale * rhs.widen()));
        (0..cycles).for_each(|cycle| self.descend(0, cycle > 0));
        update_all(solution, [&self.levels[0].solution], |_, [x]| T::of(x.widen()));
    }

    fn restrict(&self, level: usize, fine: &[T], coarse: &mut [T]) {
        self.transfers[level].1.apply(fine, coarse);
    }

    fn prolong(&self, level: usize, coarse: &[T], fine: &mut [T]) {
        self.transfers[level].0.apply(coarse, fine);
    }

    fn prolongations(&self) -> Vec<SparseMatrix> {
        self.transfers.iter().map(|transfer| transfer.0.unpack()).collect()
    }

    fn bytes(&self) -> usize {
        let levels = self.levels.iter().map(|level| level.matrix.bytes() + 6 * size_of_val(&level.rhs[..]));
        levels.chain(self.transfers.iter().map(|(up, down)| up.bytes() + down.bytes())).sum()
    }
}
