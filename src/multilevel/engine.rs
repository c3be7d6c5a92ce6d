//! The state of the multilevel solver, without the problem's type parameters.

use std::fmt;

use super::continuation::Continuation;
use super::iteration::MultilevelMethod;
use super::levels::{Level, Levels, Precision};
use super::preconditioner::{Factors, Preconditioner};
use super::stepper::Stepper;
use crate::descent::control::{Driver, Means, Method};
use crate::descent::newton::NewtonEquation;
use crate::descent::stopping::{Estimate, Estimator, Request};
use crate::descent::{Descent, Stale};
use crate::energy::null_space::Couplings;
use crate::energy::objective::{NodalData, Objective, Smooth};
use crate::error::Result;
use crate::linalg::cholesky::Regularization;
use crate::linalg::memory::zeros;
use crate::linalg::operator::Operator;
use crate::linalg::vector::distance;
use crate::report::Solution;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Hierarchy, MILD_CONTRAST};

/// Whether the coarse spaces have been chosen with the matrix's coefficients in mind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    Known,
    Unknown,
}

impl Fit {
    /// That of a caller's hierarchy. The solver's own levels follow the matrix.
    pub(super) fn of(hierarchy: &Hierarchy) -> Self {
        if hierarchy.prolongations().is_empty() { Self::Known } else { Self::Unknown }
    }
}

#[derive(Debug)]
pub(crate) struct Engine<T> {
    pub(super) matrix: AnalyzedMatrix,
    pub(super) levels: Levels<T>,
    descent: Descent<T>,
    factors: Factors,
    equation: NewtonEquation<T>,
    continuation: Continuation<T>,
    estimator: Estimator<T>,
    saved: Vec<T>,
    trusts_cycle: bool,
}

impl<T: Real> Engine<T> {
    pub(crate) fn new(matrix: AnalyzedMatrix, hierarchy: Hierarchy, fit: Fit) -> Result<Self> {
        let len = matrix.exact.ncols();
        let levels = matrix.comm.in_pool(len, || {
            Levels::new(&matrix, &hierarchy, Precision::Single, Regularization::definite::<T>())
        })?;
        Ok(Self {
            trusts_cycle: trusts_cycle(&levels, &matrix, fit),
            descent: Descent::new(levels.longest()),
            factors: Factors::new(&matrix),
            equation: NewtonEquation::default(),
            continuation: Continuation::default(),
            estimator: Estimator::default(),
            saved: zeros(len),
            matrix,
            levels,
        })
    }

    /// Takes up a matrix of the same size. The coarse levels stay while they suit it.
    pub(crate) fn set_matrix(
        &mut self,
        matrix: AnalyzedMatrix,
        hierarchy: &Hierarchy,
        fit: Fit,
    ) -> Result<()> {
        if self.replace_finest(&matrix) {
            return Ok(());
        }
        self.levels = Levels::new(&matrix, hierarchy, Precision::Single, Regularization::definite::<T>())?;
        self.descent.resize(self.levels.longest());
        self.trusts_cycle = trusts_cycle(&self.levels, &matrix, fit);
        self.take_matrix(matrix);
        Ok(())
    }

    /// Takes up a matrix on the same coarse levels, if it is of the same kind and its rows are of about the same size.
    /// Says whether it has.
    pub(super) fn replace_finest(&mut self, matrix: &AnalyzedMatrix) -> bool {
        let kind = |own: &AnalyzedMatrix| (own.is_plain(), own.couplings, own.layout.is_some());
        let is_kept = matrix.is_plain()
            && kind(matrix) == kind(&self.matrix)
            && self.levels.replace_finest(&matrix.exact);
        if is_kept {
            self.take_matrix(matrix.clone());
        }
        is_kept
    }

    fn take_matrix(&mut self, matrix: AnalyzedMatrix) {
        let needs_whole = self.factors.needs_whole;
        self.factors = Factors::new(&matrix);
        self.factors.needs_whole = needs_whole;
        self.matrix = matrix;
    }

    /// The response of the cycle to a load on all rows, which is made of the softest modes.
    pub(super) fn soft_mode(&mut self) -> Result<Vec<T>> {
        let mut mode = zeros(self.matrix.exact.ncols());
        self.levels.set_shift(&mode)?;
        self.levels.precondition(1, &self.levels.levels[0].l1_diagonal, &mut mode);
        Ok(mode)
    }

    /// So that a solve does not depend on those before it.
    pub(crate) fn forget_reinforcement(&mut self) {
        self.factors.needs_whole = false;
    }

    /// The finest matrix, and a positive diagonal above it.
    pub(crate) fn operator(&self) -> (&Operator<T>, &[T]) {
        (&self.levels.levels[0].matrix, &self.levels.levels[0].l1_diagonal)
    }

    /// The number of unknowns on each level, from the finest down.
    pub(crate) fn level_sizes(&self) -> Vec<usize> {
        self.levels.levels.iter().map(|level| level.size.unknowns).collect()
    }

    /// The problem on the finest level.
    pub(crate) fn objective<'a>(&'a self, data: NodalData<'a, T>) -> Objective<'a, T> {
        finest_objective(&self.levels.levels[0], &self.matrix, data)
    }

    pub(crate) fn solve(
        &mut self,
        data: NodalData<'_, T>,
        driver: &mut Driver<'_, '_, T>,
        start: Option<&[T]>,
    ) -> Result<Solution<T>> {
        self.forget_reinforcement();
        self.with_method(data, |method| driver.finish(method, start))
    }

    /// Estimates the error of feasible `values` that another method has found.
    pub(crate) fn estimate(
        &mut self,
        data: NodalData<'_, T>,
        values: &[T],
        request: Request,
    ) -> Result<Estimate> {
        self.with_method(data, |method| {
            let (objective, Descent { point, .. }) = method.descent();
            point.place(&objective, Some(values));
            point.slide_and_evaluate(&objective, Stale::ALL)?;
            let slid = objective.comm.largest(distance(&values[..objective.len], &point.values));
            let estimate = method.estimate(request)?;
            Ok(Estimate { error: slid + estimate.error, ..estimate })
        })
    }

    pub(super) fn with_method<R>(
        &mut self,
        data: NodalData<'_, T>,
        task: impl FnOnce(&mut MultilevelMethod<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let is_one_level = self.levels.levels.len() == 1;
        let (finest, coarser) = self.levels.levels[..self.levels.at_home].split_at_mut(1);
        finest[0].set_offsets(Some((data.load, data.weights)), data.term);
        let finest = &finest[0];
        let objective = finest_objective(finest, &self.matrix, data);
        let load = objective.balanced_load()?;
        let objective = objective.with_load(&load);

        // A scaled matrix's coarse unknowns have no term of their own, so there is no coarse start.
        let is_scaled = self.matrix.smooth_vector.is_some();
        // A lone level is a factor, whose null space only conjugate gradients filter out.
        let needs_krylov = is_scaled || is_one_level && objective.null_shift > 0.0;
        self.equation.reset();
        self.continuation.units.clone_from(&self.matrix.smooth_vector);
        let stepper = Stepper {
            preconditioner: Preconditioner::new(&mut *self.levels.cycle, &mut self.factors),
            equation: &mut self.equation,
            descent: &mut self.descent,
        };
        task(&mut MultilevelMethod {
            stepper,
            objective,
            finest,
            coarser: if is_scaled { &mut [] } else { coarser },
            saved: &mut self.saved,
            continuation: &mut self.continuation,
            estimator: &mut self.estimator,
            couplings: self.matrix.couplings,
            first_means: if needs_krylov { Means::ConjugateGradients } else { Means::Plain },
            trusts_cycle: self.trusts_cycle,
        })
    }
}

/// A table of the levels, and this process's memory.
impl<T: Real> fmt::Display for Engine<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "level    unknowns     entries  storage")?;
        for (depth, Level { matrix, size, comm, .. }) in self.levels.levels.iter().enumerate() {
            let storage = if matches!(matrix, Operator::Stencil(_)) { "stencil" } else { "sparse" };
            write!(f, "{depth:>5} {:>11} {:>11}  {storage}", size.unknowns, size.entries)?;
            if !comm.is_alone() {
                write!(f, ", on {} of {} ranks", size.holders, comm.place().1)?;
            }
            writeln!(f)?;
        }
        write!(f, "{:.1} MB", (self.levels.bytes() + self.descent.bytes()) as f64 / 1e6)
    }
}

fn trusts_cycle<T>(levels: &Levels<T>, matrix: &AnalyzedMatrix, fit: Fit) -> bool {
    fit == Fit::Known
        && matrix.is_whole_or_plain()
        && matrix.couplings < Couplings::Obtuse
        && levels.contrast <= MILD_CONTRAST
}

fn finest_objective<'a, T: Real>(
    level: &'a Level<T>,
    matrix: &'a AnalyzedMatrix,
    data: NodalData<'a, T>,
) -> Objective<'a, T> {
    let objective = Objective {
        smooth: Smooth::Quadratic { matrix: &level.matrix, load: data.load },
        term: data.term,
        is_smooth: false,
        nodes: &level.nodes,
        weights: data.weights,
        l1_diagonal: &level.l1_diagonal,
        floating: &matrix.floating,
        null_shift: matrix.null_shift::<T>(),
        len: level.nodes.len(),
        comm: &level.comm,
        monitor: data.monitor,
    };
    objective.classified()
}
