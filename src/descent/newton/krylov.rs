//! Flexible conjugate gradients on Newton's equation Mx = r.
//!
//! With the preconditioned residual z, a step is p ← z − (zᵀMp/pᵀMp)·p and x ← x + (pᵀr/pᵀMp)·p.
//! That stays a descent step if the preconditioner is not quite linear, as a cycle in `f32` is not.

use std::ops::Range;

use crate::energy::null_space::deflation::{balance, deflate};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{blocks, reduce};
use crate::linalg::vector::{self, dot, largest, max_abs, update, update_all};
use crate::scalar::Real;

/// The most steps, and the most with a weak preconditioner.
const MAX_STEPS: [usize; 2] = [400, 4000];
/// The shift must outweigh negative curvature by this factor.
pub(super) const SHIFT_MARGIN: f64 = 16.0;

/// M = F″ + diag(d) + σD, for the ℓ¹ diagonal D.
#[derive(Clone, Copy)]
pub(crate) struct Hessian<'a, T: Real> {
    pub(crate) objective: &'a Objective<'a, T>,
    /// Where F″ is taken.
    pub(crate) values: &'a [T],
    /// d, where +∞ freezes a node.
    pub(crate) curvature: &'a [T],
    /// σ.
    pub(crate) shift: f64,
}

impl<T: Real> Hessian<'_, T> {
    /// Writes a block of (F″ + diag d)·x, and returns its share of xᵀ(F″ + diag d)x and of xᵀDx.
    pub(super) fn apply_unshifted(&self, x: &[T], rows: Range<usize>, image: &mut [T]) -> [f64; 2] {
        self.objective.smooth.hessian_product(self.values, x, rows.clone(), image);
        let [x, curvature, bounds] =
            [x, self.curvature, self.objective.l1_diagonal].map(|v| &v[rows.clone()]);
        update(
            image,
            [x, curvature],
            |product, [x, d]| if d < T::infinity() { product + d * x } else { T::zero() },
        );
        vector::fold(
            [x, image, bounds],
            |[x, image, bound]| [x * image, bound * x * x],
            |a, b| [a[0] + b[0], a[1] + b[1]],
        )
    }
}

/// A preconditioner for Newton's equation.
pub(crate) trait ApproximateInverse<T: Real> {
    fn quality(&self) -> Quality;

    fn set_hessian(&mut self, hessian: Hessian<'_, T>) -> Result<()>;

    /// Becomes a better one if so many `steps` on one equation have cost as much as that, and says whether it has.
    fn reinforce(&mut self, _hessian: Hessian<'_, T>, _steps: usize) -> Result<bool> {
        Ok(false)
    }

    /// The `correction` is zero at frozen nodes. The `residual`'s ghosts may be overwritten.
    fn apply(&mut self, hessian: Hessian<'_, T>, residual: &mut [T], correction: &mut [T]) -> Result<()>;

    /// The relative residual at which a solution has this `accuracy`. A slow mode shows only once the others have gone.
    fn tolerance(&self, accuracy: Accuracy) -> f64 {
        match (self.quality(), accuracy) {
            (Quality::Weak, _) => T::epsilon().widen().powf(0.75),
            (_, Accuracy::Rough) => 0.3,
            (Quality::Unfit, Accuracy::Fine) => T::epsilon().widen().sqrt(),
            (Quality::Robust, Accuracy::Fine) => 1e-3,
        }
    }
}

/// How far an inverse may miss a mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quality {
    Robust,
    /// It is not made for the matrix, but a robust one takes over if it is slow.
    Unfit,
    Weak,
}

/// Right in magnitude, or to about three digits.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Accuracy {
    Rough,
    Fine,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Outcome {
    Solved,
    Unsolved,
    /// The shift is too small for a direction with this Rayleigh quotient against D, which is left in the solution.
    Flat(f64),
}

/// The work vectors, which are allocated when they are first needed.
#[derive(Debug, Default)]
pub(super) struct Krylov<T> {
    residual: Vec<T>,
    preconditioned: Vec<T>,
    direction: Vec<T>,
    image: Vec<T>,
}

impl<T: Real> Krylov<T> {
    /// Solves to a relative `tolerance`, in the energy norm and at every node.
    pub(super) fn solve(
        &mut self,
        hessian: Hessian<'_, T>,
        inverse: &mut dyn ApproximateInverse<T>,
        rhs: &[T],
        tolerance: f64,
        solution: &mut [T],
    ) -> Result<Outcome> {
        let Objective { len, comm, .. } = *hessian.objective;
        for vector in [&mut self.residual, &mut self.preconditioned, &mut self.direction, &mut self.image] {
            vector.resize(hessian.values.len(), T::zero());
        }
        // A right-hand side of size one keeps the inner products within range.
        let norm = comm.largest(largest(rhs)).max(f64::MIN_POSITIVE);
        update_all(&mut self.residual[..len], [rhs, hessian.curvature], move |_, [r, d]| {
            if d < T::infinity() { T::of(r.widen() / norm) } else { T::zero() }
        });
        let outcome = self.iterate(hessian, inverse, tolerance, &mut solution[..len])?;
        update_all::<T, T, 0>(&mut solution[..len], [], move |x, []| T::of(norm * x.widen()));
        Ok(outcome)
    }

    fn iterate(
        &mut self,
        hessian: Hessian<'_, T>,
        inverse: &mut dyn ApproximateInverse<T>,
        tolerance: f64,
        solution: &mut [T],
    ) -> Result<Outcome> {
        let Hessian { objective, shift, .. } = hessian;
        let Objective { len, comm, null_shift, .. } = *objective;
        let flat = if shift > 0.0 { -shift / SHIFT_MARGIN } else { null_shift };
        solution.fill(T::zero());

        let (mut first, mut size, mut stiffness) = (0.0_f64, 0.0, 0.0);
        let max_steps = MAX_STEPS[usize::from(inverse.quality() == Quality::Weak)];
        for steps in (0..max_steps).take_while(|_| !objective.is_cancelled()) {
            let is_restart = inverse.reinforce(hessian, steps)? || steps == 0;
            let ([energy, overlap], most) = self.precondition(hessian, inverse)?;
            first = first.max(energy);
            if energy <= tolerance * tolerance * first && most <= tolerance * size {
                return Ok(Outcome::Solved);
            }

            let [slope, unshifted, norm] =
                self.turn(hessian, if is_restart { 0.0 } else { -overlap / stiffness });
            stiffness = unshifted + shift * norm;
            if null_shift > 0.0 && unshifted < flat * norm {
                solution.copy_from_slice(&self.direction[..len]);
                return Ok(Outcome::Flat(unshifted / norm));
            }
            if !(stiffness > 0.0 && (slope / stiffness).is_finite()) {
                if most <= tolerance * size {
                    return Ok(Outcome::Solved);
                }
                // The caller's step along this direction finds out whether the matrix is indefinite.
                if steps == 0 || stiffness < 0.0 {
                    solution.copy_from_slice(&self.direction[..len]);
                }
                break;
            }
            let step = T::of(slope / stiffness);
            size = comm.largest(blocks(len, [&mut *solution, &mut self.residual], |rows, [x, r]| {
                update(x, [&self.direction[rows.clone()]], |x, [p]| x + step * p);
                update(r, [&self.image[rows]], |r, [q]| r - step * q);
                max_abs(x)
            }));
        }
        Ok(Outcome::Unsolved)
    }

    /// Sets z from the residual. Returns zᵀr, zᵀMp for the last direction p, and max|z|.
    fn precondition(
        &mut self,
        hessian: Hessian<'_, T>,
        inverse: &mut dyn ApproximateInverse<T>,
    ) -> Result<([f64; 2], f64)> {
        let Hessian { objective, curvature, .. } = hessian;
        balance(objective, curvature, &mut self.residual);
        inverse.apply(hessian, &mut self.residual, &mut self.preconditioned)?;
        deflate(objective, curvature, &mut self.preconditioned);
        let (sums, most) = reduce(objective.len, |rows| {
            let [z, r, q] =
                [&self.preconditioned, &self.residual, &self.image].map(|vector| &vector[rows.clone()]);
            ([dot(z, r), dot(z, q)], max_abs(z))
        });
        Ok((objective.comm.sums(sums), objective.comm.largest(most)))
    }

    /// Sets the direction p to z + β·p and its image to Mp. Returns pᵀr, pᵀ(M − σD)p and pᵀDp.
    fn turn(&mut self, hessian: Hessian<'_, T>, beta: f64) -> [f64; 3] {
        let (objective, beta, shift) = (hessian.objective, T::of(beta), T::of(hessian.shift));
        update_all(&mut self.direction[..objective.len], [&self.preconditioned], move |p, [z]| {
            if beta == T::zero() { z } else { z + beta * p }
        });
        objective.comm.share(&mut self.direction);
        objective.comm.sums(blocks(objective.len, [&mut self.image], |rows, [image]| {
            let [unshifted, norm] = hessian.apply_unshifted(&self.direction, rows.clone(), image);
            let [p, bounds, residual] =
                [&self.direction, objective.l1_diagonal, &self.residual].map(|v| &v[rows.clone()]);
            if shift > T::zero() {
                update(image, [p, bounds], |product, [p, bound]| product + shift * bound * p);
            }
            [dot(p, residual), unshifted, norm]
        }))
    }
}
