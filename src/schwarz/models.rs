//! Additive Schwarz on the quadratic models of a general F: one iteration for each gradient.

use super::engine::{Engine, SmoothPart, Task};
use super::iteration::SchwarzMethod;
use crate::descent::Stale;
use crate::descent::control::{Method, Strategy, Subspaces};
use crate::descent::newton::{Goal, ModelSolver};
use crate::descent::stopping::{Estimate, Request};
use crate::energy::Quadratic;
use crate::energy::objective::NodalData;
use crate::error::Result;
use crate::linalg::operator::Operator;
use crate::linalg::vector::{copy, distance};
use crate::report::{Monitor, Work};
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;

/// An iteration gains about a half, so a Hessian that is off by this share hardly slows it.
const TOLERATED_MISMATCH: f64 = 0.1;
/// A start is iterated on until a change is below this share of the values, but no more often than this; and a
/// solution.
const START: (f64, usize) = (0.01, 20);
const SOLUTION: (f64, usize) = (1e-9, 200);

pub(super) struct SchwarzModels<'a, T: Real> {
    engine: &'a mut Engine<T>,
    /// Whether the coarse matrix is new since the last iteration.
    is_renewed: bool,
}

impl<'a, T: Real> SchwarzModels<'a, T> {
    pub(super) fn new(engine: &'a mut Engine<T>) -> Self {
        Self { engine, is_renewed: true }
    }

    /// Runs `job` on the model, from the evaluated `values`.
    fn at<R>(
        &mut self,
        data: NodalData<'_, T>,
        values: &[T],
        job: impl FnOnce(&mut SchwarzMethod<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let task = Task { smooth: SmoothPart::Load(data.load), weights: data.weights, term: data.term };
        self.engine.with_iteration(task, data.monitor, |method| {
            let (objective, point) = (&method.objective, &mut method.descent.point);
            point.place(objective, Some(values));
            point.slide_and_evaluate(objective, Stale::ALL)?;
            job(method)
        })
    }
}

fn iterate<T: Real>(method: &mut SchwarzMethod<'_, T>, goal: Goal) -> Result<()> {
    let (enough, max_steps) = match goal {
        Goal::Step { last_change, .. } => return method.step(last_change).map(drop),
        Goal::Start => START,
        Goal::Solution => SOLUTION,
    };
    method.descent.restart();
    for _ in 0..max_steps {
        if method.step(None)?.change <= enough * method.current().1.size {
            break;
        }
    }
    method.descent.restart();
    Ok(())
}

impl<T: Real> ModelSolver<T> for SchwarzModels<'_, T> {
    fn strategy(&self) -> Strategy {
        Strategy::Schwarz(Subspaces { is_hurried: true, ..Subspaces::default() })
    }

    fn tolerated_mismatch(&self) -> f64 {
        TOLERATED_MISMATCH
    }

    fn set_matrix(&mut self, model: &Quadratic<T>, monitor: &Monitor<'_>) -> Result<()> {
        let factorizations = self.engine.follow(AnalyzedMatrix::new(model))?;
        self.is_renewed |= factorizations > 0;
        monitor.count(Work::inner(0, factorizations));
        Ok(())
    }

    fn matrix(&self) -> (&Operator<T>, &[T]) {
        (&self.engine.operator.packed, &self.engine.operator.l1_diagonal)
    }

    fn improve(&mut self, data: NodalData<'_, T>, values: &mut [T], goal: Goal) -> Result<()> {
        let is_renewed = std::mem::take(&mut self.is_renewed);
        self.at(data, values, |method| {
            if is_renewed {
                method.move_free_boundary()?;
            }
            iterate(method, goal)
        })?;
        copy(values, self.engine.values());
        Ok(())
    }

    fn estimate(&mut self, data: NodalData<'_, T>, values: &[T], request: Request) -> Result<Estimate> {
        self.at(data, values, |method| {
            let slid = distance(values, method.current().0).0;
            method.estimate(request).map(|estimate| Estimate { error: slid + estimate.error, ..estimate })
        })
    }
}
