//! Additive Schwarz on the quadratic models of a general F: one iteration for each gradient.

use super::StepRule;
use super::engine::{self, Engine, SmoothPart};
use super::iteration::{BLIND, SchwarzMethod};
use super::safeguard::{Patience, Safeguard};
use crate::descent::driver::{Assessment, Inquiry, Method};
use crate::descent::model::{Goal, ModelSolver};
use crate::descent::{Stale, remaining_changes};
use crate::energy::Quadratic;
use crate::energy::objective::Data;
use crate::error::Result;
use crate::linalg::operator::Operator;
use crate::linalg::vector::copy;
use crate::multilevel::models::{self, Memory};
use crate::report::{Iteration, Work};
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;

/// An iteration gains about a half, so a Hessian that is off by this share hardly slows it.
const TOLERATED_MISMATCH: f64 = 0.1;
/// A start is iterated on until a change is below this share of the values, but no more often than this.
const START_CHANGE: f64 = 0.01;
const MAX_START_STEPS: usize = 20;

pub(super) struct SchwarzModels<'a, T: Real> {
    engine: &'a mut Engine<T>,
    /// Whether the coarse matrix is new since the last iteration.
    is_renewed: bool,
    /// The factor by which the changes last understated the error.
    understatement: f64,
    /// Set once the multilevel solver has taken over.
    takeover: Option<Memory>,
}

impl<'a, T: Real> SchwarzModels<'a, T> {
    pub(super) fn new(engine: &'a mut Engine<T>) -> Self {
        Self { engine, is_renewed: true, understatement: 1.0, takeover: None }
    }

    fn safeguard(&mut self) -> &mut Safeguard<T> {
        self.engine.safeguard.as_mut().expect("each model comes with its safeguard")
    }
}

fn iterate<T: Real>(method: &mut SchwarzMethod<'_, T>, goal: Goal<'_>) -> Result<()> {
    if let Goal::Step { history, .. } = goal {
        return method.step(history[1..].last().map(|last| last.change)).map(drop);
    }
    for _ in 0..MAX_START_STEPS {
        if method.step(None)?.change <= START_CHANGE * method.current().1.size {
            break;
        }
    }
    method.descent.restart();
    Ok(())
}

impl<T: Real> ModelSolver<T> for SchwarzModels<'_, T> {
    const MAX_ITERATIONS: usize = SchwarzMethod::<T>::MAX_ITERATIONS;

    fn tolerated_mismatch(&self) -> f64 {
        if self.takeover.is_some() { models::TOLERATED_MISMATCH } else { TOLERATED_MISMATCH }
    }

    fn set_matrix(&mut self, model: &Quadratic<T>) -> Result<Work> {
        let matrix = AnalyzedMatrix::new(model);
        let factorizations = self.engine.follow(&matrix)?;
        self.is_renewed |= factorizations > 0;
        match &mut self.engine.safeguard {
            Some(safeguard) => safeguard.set_matrix(matrix),
            none => *none = Some(Safeguard::new(matrix)),
        }
        Ok(Work::inner(0, factorizations))
    }

    fn matrix(&self) -> (&Operator<T>, &[T]) {
        (&self.engine.operator.packed, &self.engine.operator.l1_diagonal)
    }

    fn improve(&mut self, data: Data<'_, T>, values: &mut [T], goal: Goal<'_>) -> Result<Work> {
        if let Goal::Step { history, allowed, .. } = goal
            && (self.understatement > BLIND
                || Patience::new(StepRule::Conjugate, false).is_exhausted(history, allowed))
        {
            self.takeover.get_or_insert_default();
        }
        if let Some(mut memory) = self.takeover {
            let work = self.safeguard().engine()?.improve(data, values, goal, &mut memory);
            self.takeover = Some(memory);
            return work;
        }
        let is_renewed = std::mem::take(&mut self.is_renewed);
        let data =
            engine::Data { smooth: SmoothPart::Load(data.load), weights: data.weights, term: data.term };
        self.engine.with_method(data, None, |method| {
            let (objective, point) = (&method.objective, &mut method.descent.point);
            point.place(objective, Some(values));
            point.slide_and_evaluate(objective, Stale::ALL)?;
            if is_renewed {
                method.move_free_boundary()?;
            }
            iterate(method, goal)?;
            copy(values, method.current().0);
            Ok(method.work)
        })
    }

    fn expected_error(&self, history: &[Iteration]) -> f64 {
        if self.takeover.is_some() || history.is_empty() {
            0.0
        } else {
            self.understatement * remaining_changes(history)
        }
    }

    fn assess(&mut self, data: Data<'_, T>, values: &[T], inquiry: Inquiry<'_>) -> Result<Assessment> {
        let assessment = self.safeguard().engine()?.assess(data, values, inquiry)?;
        let remaining = remaining_changes(inquiry.history);
        if assessment.error > inquiry.decisive.max(assessment.rounding.shape) && remaining.is_finite() {
            self.understatement = (assessment.error / remaining).max(1.0);
        }
        Ok(assessment)
    }

    fn recover(&mut self) -> bool {
        self.takeover.replace(self.takeover.unwrap_or_default()).is_none()
    }
}
