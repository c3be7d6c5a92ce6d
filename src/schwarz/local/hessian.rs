//! Newton's equation on a subdomain, with a factor that is kept until the Hessian has drifted.

use super::embedded::Embedded;
use super::shape::Shape;
use crate::descent::{Descent, Point};
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::cholesky::{Scratch, has_drifted};
use crate::linalg::tasks::lock;
use crate::linalg::vector::update;
use crate::scalar::Real;
use crate::schwarz::subspace::Subspace;

/// A frozen node enters the Hessian with this multiple of its ℓ¹ diagonal, which decouples it.
const FROZEN: f64 = 1e12;

/// A subdomain's own factor, and the diagonal that went into it. Empty while its shape's will do.
#[derive(Debug, Default)]
pub(super) struct OwnFactor {
    factor: Vec<f64>,
    shift: Vec<f64>,
}

/// One thread's buffers for Newton's equation.
#[derive(Debug, Default)]
pub(super) struct NewtonScratch {
    pub(super) cholesky: Scratch,
    pub(super) rhs: Vec<f64>,
    shift: Vec<f64>,
}

pub(super) struct LocalHessian<'a, T: Real> {
    pub(super) shape: &'a Shape<T>,
    pub(super) nodes: &'a [u32],
    pub(super) own: &'a mut OwnFactor,
    pub(super) scratch: &'a mut NewtonScratch,
    pub(super) general: Option<&'a Embedded<'a, T>>,
    pub(super) factorizations: usize,
}

impl<T: Real> LocalHessian<'_, T> {
    /// Solves for the right-hand side in the scratch space, with a factor that is `fresh` or has not drifted.
    ///
    /// The `entries` of a non-quadratic F's Hessian replace the shape's, unless they are empty.
    pub(super) fn solve(
        &mut self,
        entries: &[f64],
        curvature: &[T],
        fresh: bool,
        correction: &mut [T],
    ) -> Result<()> {
        let (NewtonScratch { cholesky, rhs, shift }, shape) = (&mut *self.scratch, self.shape);
        shift.resize(rhs.len(), 0.0);
        update(shift, [curvature, &shape.l1_diagonal], |_, [d, bound]| {
            if d < T::infinity() { d.widen() } else { FROZEN * bound.widen() }
        });
        if fresh || has_drifted(shift, &self.own.shift, &shape.margins) {
            let entries = (&shape.matrix, if entries.is_empty() { shape.matrix.parts().2 } else { entries });
            self.own.shift.clear();
            let outcome = shape.cholesky.factorize(
                entries,
                shift,
                shape.regularization,
                &mut self.own.factor,
                cholesky,
            );
            outcome.map_err(|row| Error::indefinite(self.nodes[row] as usize))?;
            self.own.shift.extend_from_slice(shift);
            self.factorizations += 1;
        }
        shape.cholesky.solve(
            if self.own.shift.is_empty() { &shape.factor } else { &self.own.factor },
            rhs,
            cholesky,
        );
        update(correction, [rhs], |_, [x]| T::of(x));
        update(correction, [curvature], |x, [d]| if d < T::infinity() { x } else { T::zero() });
        Ok(())
    }
}

impl<T: Real> Subspace<T> for LocalHessian<'_, T> {
    fn residual(&mut self, _: &Objective<'_, T>, point: &Point<T>) -> f64 {
        point.residual
    }

    fn correct(&mut self, objective: &Objective<'_, T>, descent: &mut Descent<T>, fresh: bool) -> Result<()> {
        let Descent { point, correction, .. } = descent;
        self.scratch.rhs.resize(objective.len, 0.0);
        update(&mut self.scratch.rhs, [&point.gradient, &point.force], |_, [g, f]| -(g + f).widen());
        let Some(general) = self.general else { return self.solve(&[], &point.curvature, fresh, correction) };
        let fresh = fresh || self.own.shift.is_empty();
        let assembled = if fresh { general.assemble_hessian(&point.values) } else { Ok(()) };
        let solved =
            assembled.and_then(|()| self.solve(&lock(&general.hessian), &point.curvature, fresh, correction));
        solved.inspect_err(|_| self.own.shift.clear()).map_err(|error| general.explain(&point.values, error))
    }
}
