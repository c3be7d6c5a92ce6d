//! One Newton step, on any level.

use super::cycle::Cycle;
use super::krylov::{Hessian, Krylov};
use crate::descent::deflation::{deflate, ground};
use crate::descent::driver::Rounding;
use crate::descent::{Descent, Step, Sweeps, kernel_response};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::fill;
use crate::linalg::vector::{copy, largest, update_all};
use crate::report::Work;
use crate::scalar::Real;

/// Nodal sweeps after each step, for a nonsmooth term.
pub(super) const SWEEPS: usize = 2;

/// The relative accuracy of conjugate gradients on Newton's equation.
const NEWTON_TOLERANCE: f64 = 1e-3;
/// The same for the effect of rounding, of which only the magnitude matters.
const ROUNDING_TOLERANCE: f64 = 0.1;

/// How Newton's equation is solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Solve {
    Cycles(usize),
    /// On the finest level only.
    Krylov,
}

pub(super) struct Stepper<'a, T: Real> {
    pub(super) cycle: &'a mut dyn Cycle<T>,
    pub(super) krylov: &'a mut Krylov<T>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) work: Work,
    /// The largest entry of the last Newton correction, in magnitude.
    pub(super) correction_size: f64,
}

impl<T: Real> Stepper<'_, T> {
    fn take_up_curvature(&mut self, depth: usize) -> Result<()> {
        let point = &mut self.descent.point;
        if std::mem::take(&mut point.has_new_curvature) {
            self.cycle.set_curvature(depth, &point.curvature)?;
            self.work.factorizations += 1;
        }
        Ok(())
    }

    /// Writes the Newton correction on level `depth`. Says false if conjugate gradients have given up.
    pub(super) fn correct(
        &mut self,
        objective: &Objective<'_, T>,
        depth: usize,
        solve: Solve,
    ) -> Result<bool> {
        self.take_up_curvature(depth)?;
        let Descent { point, correction, .. } = self.descent;
        if let Solve::Cycles(cycles) = solve {
            let mut size = self.cycle.correct(depth, cycles, point, correction);
            if !objective.floating.is_empty() {
                deflate(objective, &point.curvature, correction);
                size = largest(&correction[..objective.len]);
            }
            self.correction_size = objective.team.largest(size);
            self.work.cycles += cycles;
            return Ok(true);
        }
        update_all(&mut self.krylov.rhs()[..objective.len], [&point.gradient, &point.force], |_, [g, f]| {
            -(g + f)
        });
        let hessian = Hessian { objective, curvature: &point.curvature, cycle: self.cycle };
        let is_solved = self.krylov.solve(hessian, NEWTON_TOLERANCE, correction, &mut self.work)?;
        self.correction_size = self.descent.correction_size(objective);
        Ok(is_solved)
    }

    pub(super) fn advance(&mut self, objective: &Objective<'_, T>, solve: Solve) -> Result<Step> {
        let sweeps = if solve == Solve::Krylov {
            // An accurate correction gains nothing from the last direction.
            self.descent.restart();
            Sweeps::Always(SWEEPS)
        } else {
            Sweeps::AsNeeded(SWEEPS)
        };
        let mut step = self.descent.advance(objective)?;
        self.descent.settle(objective, &mut step, sweeps)?;
        Ok(step)
    }

    /// ε·max H⁻¹(|A||u| + |b|): how far rounding the data can move the solution. It overwrites the correction.
    pub(super) fn rounding_error(&mut self, objective: &Objective<'_, T>) -> Result<Rounding> {
        let Descent { point, correction: magnitudes, .. } = &mut *self.descent;
        fill(&mut magnitudes[..objective.len], |i| point.magnitude(objective, i));
        let offset = kernel_response(objective, point, magnitudes);
        self.respond(objective)?;
        let response = self.descent.correction_size(objective).max(self.descent.point.size);
        Ok(Rounding { shape: T::epsilon().widen() * response, offset })
    }

    /// The same for a definite matrix of mild contrast, from the `origins` of a coarse level alone.
    /// `coarsening` is the number of fine unknowns for each of those.
    pub(super) fn sampled_rounding_error(
        &mut self,
        objective: &Objective<'_, T>,
        depth: usize,
        origins: &[u32],
        coarsening: f64,
    ) -> Result<Rounding> {
        self.take_up_curvature(0)?;
        let Descent { point, correction, .. } = &mut *self.descent;
        let (load, response) = correction.split_at_mut(origins.len());
        let share = T::of(coarsening);
        fill(load, |i| share * point.magnitude(objective, origins[i] as usize));
        self.cycle.precondition(depth, 1, load, response);
        let response = objective.team.largest(largest(&response[..origins.len()])).max(point.size);
        Ok(Rounding { shape: T::epsilon().widen() * response, offset: 0.0 })
    }

    /// Replaces a positive load r in `correction` by H⁻¹r, roughly.
    pub(super) fn respond(&mut self, objective: &Objective<'_, T>) -> Result<()> {
        self.take_up_curvature(0)?;
        let Descent { point, correction, .. } = self.descent;
        ground(objective, &point.curvature, correction);
        copy(&mut self.krylov.rhs()[..objective.len], correction);
        let hessian = Hessian { objective, curvature: &point.curvature, cycle: self.cycle };
        self.krylov.solve(hessian, ROUNDING_TOLERANCE, correction, &mut self.work).map(drop)
    }
}
