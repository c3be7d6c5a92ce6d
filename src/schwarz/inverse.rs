//! The linear Schwarz operator Σₖ Rₖ*Hₖ⁻¹Rₖ, with which the method can estimate its error by itself.

use super::coarse::{CoarseSpace, CoarseVectors};
use super::local::Subdomains;
use crate::descent::newton::{ApproximateInverse, Hessian, Quality};
use crate::error::Result;
use crate::linalg::vector::update_all;
use crate::report::Work;
use crate::scalar::Real;

pub(super) struct SchwarzInverse<'a, T> {
    subdomains: &'a mut Subdomains<T>,
    coarse: Option<&'a mut CoarseSpace<T>>,
    /// Whether it is known to leave no slow mode.
    is_robust: bool,
    /// d, with its ghosts.
    curvature: Vec<T>,
    vectors: CoarseVectors<T>,
    spare: Vec<T>,
}

impl<'a, T: Real> SchwarzInverse<'a, T> {
    pub(super) fn new(
        subdomains: &'a mut Subdomains<T>,
        coarse: Option<&'a mut CoarseSpace<T>>,
        is_robust: bool,
    ) -> Self {
        Self {
            subdomains,
            coarse,
            is_robust,
            curvature: Vec::new(),
            vectors: CoarseVectors::default(),
            spare: Vec::new(),
        }
    }
}

impl<T: Real> ApproximateInverse<T> for SchwarzInverse<'_, T> {
    fn quality(&self) -> Quality {
        if self.is_robust { Quality::Robust } else { Quality::Weak }
    }

    fn set_hessian(&mut self, Hessian { objective, curvature, .. }: Hessian<'_, T>) -> Result<()> {
        curvature.clone_into(&mut self.curvature);
        objective.comm.share(&mut self.curvature);
        self.spare.resize(curvature.len(), T::zero());
        let Some(coarse) = &mut self.coarse else { return Ok(()) };
        let factorizations =
            coarse.set_curvature(objective, curvature, &mut self.spare, (&mut self.vectors, true), false)?;
        objective.monitor.count(Work::inner(0, factorizations));
        Ok(())
    }

    fn apply(
        &mut self,
        Hessian { objective, .. }: Hessian<'_, T>,
        residual: &mut [T],
        correction: &mut [T],
    ) -> Result<()> {
        objective.comm.share(residual);
        let work =
            objective.comm.agree(self.subdomains.precondition(&self.curvature, residual, correction))?;
        objective.monitor.count(work);
        objective.comm.collect(correction);
        if let Some(coarse) = &self.coarse {
            coarse.solve_linear(residual, &mut self.spare, &mut self.vectors);
            objective.monitor.count(Work::coarse_solve(0, 0));
            update_all(
                &mut correction[..objective.len],
                [&self.spare, &self.curvature],
                |local, [coarse, d]| {
                    if d < T::infinity() { local + coarse } else { T::zero() }
                },
            );
        }
        Ok(())
    }
}
