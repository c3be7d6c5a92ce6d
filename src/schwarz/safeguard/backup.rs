//! The multilevel solver behind the safeguard. It is set up when it is first needed.

use crate::descent::Stale;
use crate::descent::control::Driver;
use crate::descent::newton::proximal;
use crate::descent::stopping::{Estimate, Request, Tolerance};
use crate::energy::Quadratic;
use crate::energy::objective::NodalData;
use crate::energy::smooth::checked_hessian;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::multilevel::engine::{Engine, Fit};
use crate::multilevel::models::MultilevelModels;
use crate::report::{Monitor, Solution};
use crate::scalar::Real;
use crate::schwarz::engine::{SmoothPart, Task};
use crate::space::{AnalyzedMatrix, Hierarchy};
use crate::trace::span;

#[derive(Debug, Default)]
pub(super) struct Backup<T> {
    engine: Option<Engine<T>>,
    /// The matrix that it has been set up for; `None` for the Hessians of a non-quadratic F.
    matrix: Option<SparseMatrix>,
}

/// The same during one solve.
pub(super) struct BackupFor<'a, T: Real> {
    engine: &'a mut Option<Engine<T>>,
    task: Task<'a, T>,
    matrix: &'a AnalyzedMatrix,
    pub(super) monitor: &'a Monitor<'a>,
}

impl<T: Real> Backup<T> {
    pub(super) fn for_task<'a>(
        &'a mut self,
        task: Task<'a, T>,
        matrix: &'a AnalyzedMatrix,
        monitor: &'a Monitor<'a>,
    ) -> BackupFor<'a, T> {
        if !self.matrix.as_ref().is_some_and(|own| own.same_as(&matrix.exact)) {
            self.engine = None;
        }
        self.matrix = matches!(task.smooth, SmoothPart::Load(_)).then(|| matrix.exact.clone());
        BackupFor { engine: &mut self.engine, task, matrix, monitor }
    }
}

impl<T: Real> BackupFor<'_, T> {
    /// For a non-quadratic F, the first levels are those of its Hessian at `values`.
    fn engine(&mut self, values: &[T]) -> Result<&mut Engine<T>> {
        let set_up = || {
            span!("set_up");
            let matrix = match self.task.smooth {
                SmoothPart::Load(_) => self.matrix.clone(),
                SmoothPart::General(problem) => {
                    let model =
                        match (checked_hessian(problem.smooth, values), problem.smooth.approximation()) {
                            // It has overflowed, or else the solve meets the fault again.
                            (Err(_), Some(_)) => proximal::first_model(*problem)?,
                            (hessian, approximation) => Quadratic::of_hessian(&hessian?, approximation)?,
                        };
                    AnalyzedMatrix::new(&model)
                }
            };
            Engine::new(matrix, Hierarchy::default(), Fit::Known)
        };
        let engine = self.engine.take().map_or_else(set_up, Ok)?;
        Ok(self.engine.insert(engine))
    }

    /// Estimates the error of feasible `values`.
    pub(super) fn estimate(&mut self, values: &[T], request: Request) -> Result<Estimate> {
        let (Task { smooth, weights, term }, monitor) = (self.task, self.monitor);
        let (engine, hierarchy) = (self.engine(values)?, Hierarchy::default());
        match smooth {
            SmoothPart::Load(load) => {
                engine.forget_reinforcement();
                engine.estimate(NodalData { load, weights, term, monitor }, values, request)
            }
            SmoothPart::General(problem) => {
                let models = &mut MultilevelModels::new(engine, &hierarchy, None);
                proximal::with_method(*problem, models, monitor, Tolerance::new::<T>(None), |method| {
                    let (objective, descent) = method.descent();
                    descent.point.place(&objective, Some(values));
                    descent.point.evaluate(&objective, Stale::ALL)?;
                    method.estimate(request)
                })
            }
        }
    }

    /// Goes on with a solve from the values that it has `reached`.
    pub(super) fn finish(&mut self, driver: &mut Driver<'_, '_, T>, reached: &[T]) -> Result<Solution<T>> {
        let (Task { smooth, weights, term }, monitor) = (self.task, self.monitor);
        let (engine, hierarchy) = (self.engine(reached)?, Hierarchy::default());
        match smooth {
            SmoothPart::Load(load) => {
                engine.solve(NodalData { load, weights, term, monitor }, driver, Some(reached))
            }
            SmoothPart::General(problem) => proximal::solve(
                *problem,
                &mut MultilevelModels::new(engine, &hierarchy, None),
                driver,
                Some(reached),
            ),
        }
    }
}
