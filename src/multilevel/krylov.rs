//! Newton's equation (A + diag d)x = r solved accurately, by flexible conjugate gradients.
//!
//! With H = A + diag d and the preconditioned residual z, a step is p ← z − (zᵀHp/pᵀHp)·p and x ← x + (pᵀr/pᵀHp)·p.
//! That stays a descent step if the preconditioner is not quite linear, as a cycle in `f32` is not.

use super::cycle::Cycle;
use super::reinforcement::Reinforcement;
use crate::descent::deflation::{balance, deflate};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{blocks, reduce};
use crate::linalg::vector::{dot, largest, max_abs, update, update_all};
use crate::report::Work;
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;

const MAX_STEPS: usize = 400;

#[derive(Debug)]
pub(super) struct Krylov<T> {
    /// With the ghosts.
    len: usize,
    pub(super) preconditioner: Reinforcement<T>,
    residual: Vec<T>,
    preconditioned: Vec<T>,
    direction: Vec<T>,
    image: Vec<T>,
}

/// Newton's equation on the finest level, without its right-hand side.
#[derive(Clone, Copy)]
pub(super) struct Hessian<'a, T: Real> {
    pub(super) objective: &'a Objective<'a, T>,
    /// d, where +∞ freezes a node. The cycle has been readied for it.
    pub(super) curvature: &'a [T],
    pub(super) cycle: &'a dyn Cycle<T>,
}

/// Of the preconditioned residual z: zᵀr, zᵀH·p for the last direction p, and max|z|.
struct Preconditioned {
    energy: f64,
    overlap: f64,
    most: f64,
}

impl<T: Real> Krylov<T> {
    /// Its vectors are allocated when they are first needed.
    pub(super) fn new(matrix: &AnalyzedMatrix) -> Self {
        let (residual, preconditioned, direction, image) = Default::default();
        let preconditioner = Reinforcement::new(matrix);
        Self { len: matrix.exact.ncols(), preconditioner, residual, preconditioned, direction, image }
    }

    /// Where the caller writes the right-hand side.
    pub(super) fn rhs(&mut self) -> &mut [T] {
        for vector in [&mut self.residual, &mut self.preconditioned, &mut self.direction, &mut self.image] {
            vector.resize(self.len, T::zero());
        }
        &mut self.residual
    }

    /// Solves to a relative `tolerance`, in the energy norm and at every node. Says whether it got there.
    pub(super) fn solve(
        &mut self,
        hessian: Hessian<'_, T>,
        tolerance: f64,
        solution: &mut [T],
        work: &mut Work,
    ) -> Result<bool> {
        let (len, team) = (hessian.objective.len, hessian.objective.team);
        // A right-hand side of size one keeps the inner products within range.
        let norm = team.largest(largest(&self.residual[..len])).max(f64::MIN_POSITIVE);
        update_all(&mut self.residual[..len], [hessian.curvature], move |r, [d]| {
            if d < T::infinity() { T::of(r.widen() / norm) } else { T::zero() }
        });
        let is_solved = self.iterate(hessian, tolerance, solution, work)?;
        update_all::<T, T, 0>(&mut solution[..len], [], move |x, []| T::of(norm * x.widen()));
        Ok(is_solved)
    }

    fn iterate(
        &mut self,
        hessian: Hessian<'_, T>,
        tolerance: f64,
        solution: &mut [T],
        work: &mut Work,
    ) -> Result<bool> {
        let Hessian { objective, curvature, .. } = hessian;
        let (len, team) = (objective.len, objective.team);
        balance(objective, curvature, &mut self.residual);
        solution[..len].fill(T::zero());

        let (mut first, mut size, mut bend) = (0.0_f64, 0.0, 0.0);
        for steps in 0..MAX_STEPS {
            let is_restart = self.preconditioner.escalate(steps) || steps == 0;
            let Preconditioned { energy, overlap, most } = self.precondition(hessian, is_restart, work)?;
            first = first.max(energy);
            if energy <= tolerance * tolerance * first && most <= tolerance * size {
                return Ok(true);
            }

            let beta = if is_restart { 0.0 } else { -overlap / bend };
            let slope;
            [slope, bend] = self.turn(hessian, beta);
            if !(bend > 0.0 && (slope / bend).is_finite()) {
                // The caller's step along this direction finds out whether the matrix is indefinite.
                let has_ended = most <= tolerance * size;
                if !has_ended && (steps == 0 || bend < 0.0) {
                    solution[..len].copy_from_slice(&self.direction[..len]);
                }
                return Ok(has_ended);
            }
            let step = T::of(slope / bend);
            size = team.largest(blocks(len, [&mut *solution, &mut self.residual], |rows, [x, r]| {
                update(x, [&self.direction[rows.clone()]], |x, [p]| x + step * p);
                update(r, [&self.image[rows]], |r, [q]| r - step * q);
                max_abs(x)
            }));
            balance(objective, curvature, &mut self.residual);
        }
        Ok(false)
    }

    /// Sets z from the residual, after readying the preconditioner if it is new.
    fn precondition(
        &mut self,
        hessian: Hessian<'_, T>,
        is_new: bool,
        work: &mut Work,
    ) -> Result<Preconditioned> {
        let Hessian { objective, curvature, cycle } = hessian;
        if is_new {
            let outcome = self.preconditioner.take_up(curvature, work);
            outcome.map_err(|error| error.renumbered(|row| objective.node(row)))?;
        }
        self.preconditioner.apply(cycle, curvature, &self.residual, &mut self.preconditioned, work);
        deflate(objective, curvature, &mut self.preconditioned);
        let (sums, most) = reduce(objective.len, |rows| {
            let [z, r, q] =
                [&self.preconditioned, &self.residual, &self.image].map(|vector| &vector[rows.clone()]);
            ([dot(z, r), dot(z, q)], max_abs(z))
        });
        let [energy, overlap] = objective.team.sums(sums);
        Ok(Preconditioned { energy, overlap, most: objective.team.largest(most) })
    }

    /// Sets the direction p to z + β·p and its image to H·p, and returns pᵀr and pᵀH·p.
    fn turn(&mut self, Hessian { objective, curvature, .. }: Hessian<'_, T>, beta: f64) -> [f64; 2] {
        let beta = T::of(beta);
        update_all(&mut self.direction[..objective.len], [&self.preconditioned], move |p, [z]| {
            if beta == T::zero() { z } else { z + beta * p }
        });
        objective.team.share(&mut self.direction);
        objective.team.sums(blocks(objective.len, [&mut self.image], |rows, [image]| {
            objective.smooth.hessian_product(&[], &self.direction, rows.clone(), image);
            let p = &self.direction[rows.clone()];
            update(image, [p, &curvature[rows.clone()]], |product, [p, d]| {
                if d < T::infinity() { product + d * p } else { T::zero() }
            });
            [dot(p, &self.residual[rows]), dot(p, image)]
        }))
    }
}
