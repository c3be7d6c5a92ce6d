//! The multilevel solver on the quadratic models of a general F.

use super::engine::{Engine, Fit};
use crate::descent::Stale;
use crate::descent::control::{Escalation, Means, Method, Strategy};
use crate::descent::newton::{Goal, ModelSolver};
use crate::descent::stopping::{Estimate, Request};
use crate::energy::Quadratic;
use crate::energy::objective::NodalData;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::operator::Operator;
use crate::linalg::vector::copy;
use crate::report::Monitor;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Hierarchy};
use crate::trace::span;

/// A Hessian costs a few cycles, and its relative error is the rate of convergence.
const TOLERATED_MISMATCH: f64 = 0.01;
/// A model is not solved until the last change is below this share of all of them. A residual may hide smooth errors.
const SETTLED: f64 = 0.3;
/// The share of the residual that a start leaves at most, and that a solution does.
const START_FORCING: f64 = 0.1;
const SOLUTION_FORCING: f64 = 1e-9;
/// Enough for every remedy of the iteration to have its turn.
const MAX_STEPS: usize = 50;

pub(crate) struct MultilevelModels<'a, T> {
    engine: &'a mut Engine<T>,
    hierarchy: &'a Hierarchy,
    /// The matrix that the engine has been set up with, if that is known.
    first: Option<&'a SparseMatrix<T>>,
    /// What the last model has needed, as the next one then will.
    means: Means,
    /// Whether its last V-cycle was fast.
    is_fast: bool,
}

impl<'a, T: Real> MultilevelModels<'a, T> {
    pub(crate) fn new(
        engine: &'a mut Engine<T>,
        hierarchy: &'a Hierarchy,
        first: Option<&'a SparseMatrix<T>>,
    ) -> Self {
        engine.forget_reinforcement();
        Self { engine, hierarchy, first, means: Means::Plain, is_fast: false }
    }
}

impl<T: Real> Engine<T> {
    /// Lowers the energy from the feasible `values`, as far as the `goal` asks. It begins with at least these
    /// `means`.
    pub(crate) fn improve(
        &mut self,
        data: NodalData<'_, T>,
        values: &mut [T],
        goal: Goal,
        means: Means,
    ) -> Result<Escalation> {
        self.with_method(data, |method| {
            let (objective, descent) = (method.objective, &mut *method.stepper.descent);
            descent.restart();
            descent.point.place(&objective, Some(values));
            descent.point.slide_and_evaluate(&objective, Stale::ALL)?;
            let (forcing, max_steps) = match goal {
                Goal::Start => {
                    method.begin(false, f64::INFINITY)?;
                    // The coarse levels alone are as near as an approximation can be.
                    (
                        START_FORCING,
                        if method.trusts_cycle && !method.coarser.is_empty() { 0 } else { MAX_STEPS },
                    )
                }
                Goal::Solution => (SOLUTION_FORCING, MAX_STEPS),
                Goal::Step { forcing, .. } => (forcing, MAX_STEPS),
            };
            let mut escalation = method.escalation(means);
            let (first, mut travelled) = (method.current().1.residual, 0.0);
            for _ in (0..max_steps).take_while(|_| !objective.is_cancelled()) {
                let (before, means) = (method.current().1.residual, escalation.means());
                let (step, point) = (method.iterate(means, &[])?, method.current().1);
                escalation.note(&step, point.residual / before);
                travelled += step.change;
                let is_accurate = means.is_accurate();
                let is_settled = step.change <= SETTLED * travelled || is_accurate && objective.is_smooth;
                // Another accurate step on a smooth model would only follow the rounding of the stiffest rows.
                let is_solved = || {
                    is_accurate && objective.is_smooth && point.residual <= point.rounding_floor(&objective)
                };
                let is_noise =
                    point.residual > 0.5 * before && (is_solved() || point.is_near_floor(&objective));
                if point.residual <= forcing * first && is_settled
                    || is_noise
                    || is_accurate && step.change == 0.0
                {
                    break;
                }
            }
            copy(values, method.current().0);
            Ok(escalation)
        })
    }
}

impl<T: Real> ModelSolver<T> for MultilevelModels<'_, T> {
    fn strategy(&self) -> Strategy {
        Strategy::Newton
    }

    fn tolerated_mismatch(&self) -> f64 {
        TOLERATED_MISMATCH
    }

    fn set_matrix(&mut self, model: &Quadratic<T>, _: &Monitor<'_>) -> Result<()> {
        if self.first.take().is_some_and(|first| first.same_as(model.matrix())) {
            return Ok(());
        }
        span!("set_up");
        self.engine.set_matrix(AnalyzedMatrix::new(model), self.hierarchy, Fit::of(self.hierarchy))
    }

    fn matrix(&self) -> (&Operator<T>, &[T]) {
        self.engine.operator()
    }

    fn improve(&mut self, data: NodalData<'_, T>, values: &mut [T], goal: Goal) -> Result<()> {
        let escalation = self.engine.improve(data, values, goal, self.means)?;
        let is_step = matches!(goal, Goal::Step { .. });
        (self.means, self.is_fast) = (escalation.means().lasting(), is_step && escalation.is_fast());
        Ok(())
    }

    fn estimate(&mut self, data: NodalData<'_, T>, values: &[T], request: Request) -> Result<Estimate> {
        // No error is implied, but a cycle that has been fast may measure it.
        let extrapolated = (self.is_fast && !request.is_idle).then_some(f64::INFINITY);
        self.engine.estimate(data, values, Request { extrapolated, ..request })
    }
}
