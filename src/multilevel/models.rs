//! The multilevel solver on the quadratic models of a general F.

use super::engine::{Engine, Fit};
use super::stepper::Solve;
use crate::descent::Stale;
use crate::descent::driver::{Assessment, Inquiry, Method};
use crate::descent::model::{Goal, ModelSolver};
use crate::energy::Quadratic;
use crate::energy::objective::Data;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::operator::Operator;
use crate::linalg::vector::copy;
use crate::report::Work;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Hierarchy};

/// A Hessian costs a few cycles, and its relative error is the rate of convergence.
pub(crate) const TOLERATED_MISMATCH: f64 = 0.01;
/// A model is not solved until the last change is below this share of all of them. A residual may hide smooth errors.
const SETTLED: f64 = 0.3;
/// The share of the residual that a start leaves at most.
const START_FORCING: f64 = 0.1;
/// Enough for every remedy of the iteration to have its turn.
const MAX_STEPS: usize = 50;

pub(crate) struct MultilevelModels<'a, T> {
    engine: &'a mut Engine<T>,
    hierarchy: &'a Hierarchy,
    /// The matrix that the engine has been set up with, if that is known.
    first: Option<&'a SparseMatrix<T>>,
    memory: Memory,
}

impl<'a, T> MultilevelModels<'a, T> {
    pub(crate) fn new(
        engine: &'a mut Engine<T>,
        hierarchy: &'a Hierarchy,
        first: Option<&'a SparseMatrix<T>>,
    ) -> Self {
        Self { engine, hierarchy, first, memory: Memory::default() }
    }
}

/// What one model's solve hands on to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Memory {
    /// The means that the last one ended with.
    solve: Option<Solve>,
}

impl<T: Real> Engine<T> {
    /// Lowers the energy from the feasible `values`, as far as the `goal` asks.
    pub(crate) fn improve(
        &mut self,
        data: Data<'_, T>,
        values: &mut [T],
        goal: Goal<'_>,
        memory: &mut Memory,
    ) -> Result<Work> {
        self.with_method(data, |method| {
            let (objective, descent) = (method.objective, &mut *method.stepper.descent);
            descent.restart();
            descent.point.place(&objective, Some(values));
            descent.point.slide_and_evaluate(&objective, Stale::ALL)?;
            method.pace.solve = memory.solve.unwrap_or(method.pace.solve);
            if let Goal::Start = goal {
                method.begin(None)?;
            }
            let (forcing, allowed, max_steps) = match goal {
                // The coarse levels alone are as near as an approximation can be.
                Goal::Start if method.trusts_cycle && !method.coarser.is_empty() => (START_FORCING, 0.0, 0),
                Goal::Start => (START_FORCING, 0.0, MAX_STEPS),
                Goal::Step { forcing, allowed, .. } => (forcing, allowed, MAX_STEPS),
            };
            let (first, mut travelled) = (method.current().1.residual, 0.0);
            for _ in 0..max_steps {
                let before = method.current().1.residual;
                let (step, point) = (method.iterate(&[], allowed)?, method.current().1);
                if step.change == 0.0 && point.residual > 0.0 && method.pace.solve != Solve::Krylov {
                    // The cycle's correction does not descend, and would not for the next model either.
                    method.pace.solve = Solve::Krylov;
                    continue;
                }
                travelled += step.change;
                let is_settled = step.change <= SETTLED * travelled
                    || method.pace.solve == Solve::Krylov && objective.is_smooth;
                let is_noise = point.residual > 0.5 * before && point.is_near_floor(&objective);
                if point.residual <= forcing * first && is_settled || is_noise || step.change == 0.0 {
                    break;
                }
            }
            memory.solve = Some(method.pace.solve);
            copy(values, method.current().0);
            Ok(method.work())
        })
    }
}

impl<T: Real> ModelSolver<T> for MultilevelModels<'_, T> {
    const MAX_ITERATIONS: usize = 500;

    fn tolerated_mismatch(&self) -> f64 {
        TOLERATED_MISMATCH
    }

    fn set_matrix(&mut self, model: &Quadratic<T>) -> Result<Work> {
        if self.first.take().is_some_and(|first| first.same_as(model.matrix())) {
            return Ok(Work::default());
        }
        let fit = if self.hierarchy.prolongations().is_empty() { Fit::Known } else { Fit::Unknown };
        self.engine.set_matrix(AnalyzedMatrix::new(model), self.hierarchy, fit).map(|()| Work::default())
    }

    fn matrix(&self) -> (&Operator<T>, &[T]) {
        self.engine.operator()
    }

    fn improve(&mut self, data: Data<'_, T>, values: &mut [T], goal: Goal<'_>) -> Result<Work> {
        self.engine.improve(data, values, goal, &mut self.memory)
    }

    fn assess(&mut self, data: Data<'_, T>, values: &[T], inquiry: Inquiry<'_>) -> Result<Assessment> {
        self.engine.assess(data, values, inquiry)
    }
}
