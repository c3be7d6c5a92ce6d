//! One Newton step with a V-cycle, on any level.

use super::cycle::Cycle;
use crate::descent::{Descent, Step};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::report::Work;
use crate::scalar::Real;

/// Nodal sweeps after each step, for a nonsmooth term.
pub(super) const SWEEPS: usize = 2;

/// The iteration on any level.
pub(super) struct Stepper<'a, T: Real> {
    pub(super) cycle: &'a mut dyn Cycle<T>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) work: Work,
}

impl<T: Real> Stepper<'_, T> {
    pub(super) fn correct(&mut self, depth: usize, cycles: usize) -> Result<()> {
        let Descent { point, correction, .. } = self.descent;
        if std::mem::take(&mut point.has_new_curvature) {
            self.cycle.set_curvature(depth, &point.curvature)?;
            self.work.factorizations += 1;
        }
        self.cycle.correct(depth, cycles, point, correction);
        self.work.cycles += cycles;
        Ok(())
    }

    pub(super) fn advance(&mut self, objective: &Objective<'_, T>) -> Result<Step> {
        let mut step = self.descent.advance(objective)?;
        self.descent.settle(objective, &mut step, SWEEPS)?;
        Ok(step)
    }
}
