//! One Newton step, on any level.

use super::preconditioner::Preconditioner;
use crate::descent::newton::{Accuracy, NewtonEquation};
use crate::descent::{Descent, SWEEPS, Step, Sweeps};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::scalar::Real;

pub(super) struct Stepper<'a, T: Real> {
    pub(super) preconditioner: Preconditioner<'a, T>,
    pub(super) equation: &'a mut NewtonEquation<T>,
    pub(super) descent: &'a mut Descent<T>,
}

impl<T: Real> AsMut<Descent<T>> for Stepper<'_, T> {
    fn as_mut(&mut self) -> &mut Descent<T> {
        self.descent
    }
}

impl<T: Real> Stepper<'_, T> {
    /// A step with so many V-cycles on Newton's equation, on level `depth`.
    pub(super) fn step_by_cycles(
        &mut self,
        objective: &Objective<'_, T>,
        depth: usize,
        cycles: usize,
    ) -> Result<Step> {
        let Descent { point, correction, .. } = self.descent;
        self.preconditioner.follow(objective, depth, point)?;
        let correction =
            self.preconditioner.correct(objective, (depth, cycles), point, &point.curvature, correction);
        self.advance(objective, correction, Sweeps::AsNeeded(SWEEPS))
    }

    /// A step with Newton's equation solved accurately, on the finest level.
    pub(super) fn step_by_krylov(&mut self, objective: &Objective<'_, T>) -> Result<Step> {
        if objective.is_cancelled() {
            return Ok(Step::default());
        }
        self.solve_by_krylov(objective, Accuracy::Fine)?;
        self.advance(objective, self.descent.correction_size(objective), Sweeps::Always(SWEEPS))
    }

    /// Writes the correction for such a step. It gains nothing from the last direction, so that is forgotten.
    pub(super) fn solve_by_krylov(&mut self, objective: &Objective<'_, T>, accuracy: Accuracy) -> Result<()> {
        self.descent.restart();
        let Descent { point, correction, .. } = self.descent;
        self.equation
            .at(objective, point, &point.curvature, &mut self.preconditioner)?
            .correct(accuracy, 1.0, correction)
            .map(drop)
    }

    fn advance(&mut self, objective: &Objective<'_, T>, correction: f64, sweeps: Sweeps) -> Result<Step> {
        let mut step = self.descent.advance(objective)?;
        self.descent.settle(objective, &mut step, sweeps)?;
        Ok(Step { correction, ..step })
    }
}
