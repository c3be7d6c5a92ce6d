//! The multilevel solver as a safeguard: it checks a result, and finishes a solve that would not end.
//!
//! Subspaces that do not fit the coefficients leave modes that hardly converge. Such a mode changes so
//! little in an iteration that the changes show nothing of it, and its residual may hide under that of
//! stiff rows. Only a solver that is robust to the coefficients can see it.

use std::time::Duration;

use super::StepRule;
use crate::descent::driver::{Assessment, Clock, Inquiry};
use crate::descent::{Options, newton};
use crate::energy::SmoothConvex;
use crate::energy::objective::{Data, Erased, Objective};
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Max, reduce};
use crate::linalg::team::Team;
use crate::linalg::vector::{self, max_abs};
use crate::multilevel::engine::{Engine, Fit};
use crate::multilevel::models::MultilevelModels;
use crate::report::{Iteration, Solution};
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Hierarchy};

/// Up to this ratio between the entries of a matrix, no mode hides from the changes.
const MILD_CONTRAST: f64 = 100.0;

#[derive(Debug)]
pub(crate) struct Safeguard<T> {
    matrix: AnalyzedMatrix,
    is_mild: bool,
    /// Set up when it is first needed.
    engine: Option<Engine<T>>,
    /// Whether the engine has an earlier matrix.
    is_outdated: bool,
}

impl<T: Real> Safeguard<T> {
    pub(crate) fn new(matrix: AnalyzedMatrix) -> Self {
        Self { is_mild: is_mild(&matrix), matrix, engine: None, is_outdated: false }
    }

    /// For a non-quadratic F, whose Hessian has this `pattern`.
    pub(super) fn for_general(pattern: AnalyzedMatrix) -> Self {
        Self { is_mild: false, ..Self::new(pattern) }
    }

    pub(super) fn set_matrix(&mut self, matrix: AnalyzedMatrix) {
        (self.is_mild, self.matrix, self.is_outdated) = (is_mild(&matrix), matrix, true);
    }

    pub(super) fn matrix(&self) -> &AnalyzedMatrix {
        &self.matrix
    }

    /// Whether the problem is of the kind on which any reasonable subspaces converge evenly.
    pub(super) fn is_mild(&self, objective: &Objective<'_, T>) -> bool {
        self.is_mild && objective.is_smooth
    }

    pub(super) fn engine(&mut self) -> Result<&mut Engine<T>> {
        let engine = match self.engine.take() {
            Some(mut engine) if self.is_outdated => {
                engine.set_matrix(self.matrix.clone(), &Hierarchy::default(), Fit::Known)?;
                engine
            }
            Some(engine) => engine,
            None => Engine::new(self.matrix.clone(), Hierarchy::default(), Fit::Known)?,
        };
        self.is_outdated = false;
        Ok(self.engine.insert(engine))
    }

    /// Runs `task` on the models of a non-quadratic F.
    fn on_models<R>(
        &mut self,
        problem: Erased<'_, T>,
        task: impl FnOnce(&mut MultilevelModels<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let engine = match self.engine.take() {
            Some(engine) => engine,
            None => Engine::new(
                AnalyzedMatrix::new(&newton::first_model(problem)?),
                Hierarchy::default(),
                Fit::Known,
            )?,
        };
        task(&mut MultilevelModels::new(self.engine.insert(engine), &Hierarchy::default(), None))
    }

    pub(super) fn assess(
        &mut self,
        subject: Subject<'_, T>,
        values: &[T],
        inquiry: Inquiry<'_>,
    ) -> Result<Assessment> {
        match subject {
            Subject::Quadratic(data) => self.engine()?.assess(data, values, inquiry),
            Subject::General(problem) => {
                self.on_models(problem, |models| newton::assess(problem, models, values, inquiry))
            }
        }
    }

    /// The best that the multilevel solver makes of `start`.
    pub(super) fn finish(
        &mut self,
        subject: Subject<'_, T>,
        start: &[T],
        tolerance: Option<f64>,
    ) -> Result<Solution<T>> {
        let mut solve = |start: Option<&[T]>| {
            let (options, clock) =
                (Options { tolerance, start, ..Options::new() }, Clock::start(&mut Duration::default()));
            match subject {
                Subject::Quadratic(data) => self.engine()?.solve(data, options, clock),
                Subject::General(problem) => {
                    self.on_models(problem, |models| newton::solve(problem, models, options, clock))
                }
            }
        };
        let outcome = match solve(Some(start)) {
            // Far along the kernel of a general F, its rounding looks like a load. A true one shows from zero too.
            Err(Error::Unbounded { .. }) => solve(None),
            outcome => outcome,
        };
        match outcome {
            Err(Error::NotConverged(best)) => {
                Ok(Solution { values: best.values.into_iter().map(T::of).collect(), report: best.report })
            }
            outcome => outcome,
        }
    }
}

/// The problem of a solve.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a, T: Real> {
    Quadratic(Data<'a, T>),
    General(Erased<'a, T>),
}

impl<'a, T: Real> Subject<'a, T> {
    pub(super) fn new(
        objective: &Objective<'a, T>,
        general: Option<&'a dyn SmoothConvex<Scalar = T>>,
    ) -> Self {
        let Objective { weights, term, .. } = *objective;
        general.map_or(Self::Quadratic(Data { load: objective.load(), weights, term }), |smooth| {
            Self::General(Erased { smooth, weights, term })
        })
    }
}

fn is_mild(matrix: &AnalyzedMatrix) -> bool {
    matrix.is_plain() && contrast(&matrix.exact, &matrix.team) <= MILD_CONTRAST
}

/// The ratio of the largest to the least entry other than zero, in magnitude.
fn contrast(matrix: &SparseMatrix, team: &Team) -> f64 {
    let values = matrix.parts().2;
    let (Max(largest), Max(inverse_least)) = reduce(values.len(), |entries| {
        let inverse =
            vector::max([&values[entries.clone()]], |[a]| if a == 0.0 { 0.0 } else { a.abs().recip() });
        (max_abs(&values[entries]), inverse)
    });
    team.maxima([largest, inverse_least]).into_iter().product()
}

/// When an iteration is judged, and how many iterations it may be heading for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Patience {
    window: usize,
    budget: f64,
}

impl Patience {
    const SHORT: Self = Self { window: 20, budget: 500.0 };
    const LONG: Self = Self { window: 100, budget: 1e4 };

    /// Conjugate directions promise speed. Otherwise a slow rate may be what the caller is studying, so
    /// only a solve that is heading for half of the default iteration limit is taken over.
    pub(super) fn new(rule: StepRule, is_mild: bool) -> Self {
        if rule == StepRule::Conjugate && !is_mild { Self::SHORT } else { Self::LONG }
    }

    /// Whether the changes, at the rate of the last two windows, would not fall to `allowed` in time.
    pub(super) fn is_exhausted(&self, history: &[Iteration], allowed: f64) -> bool {
        let done = history.len() - 1;
        if done < 2 * self.window || !done.is_multiple_of(self.window) {
            return false;
        }
        let mut windows = history
            .rchunks(self.window)
            .map(|window| window.iter().map(|iteration| iteration.change).fold(0.0, f64::max));
        let (Some(last), Some(before)) = (windows.next(), windows.next()) else { return false };
        let decay = (before / last).ln() / self.window as f64;
        // The error is the sum of the changes to come: about the last one over the decay.
        let needed = (last / decay / allowed).ln() / decay;
        !(decay > 0.0 && done as f64 + needed <= self.budget)
    }
}
