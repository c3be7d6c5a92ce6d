//! The state of additive Schwarz, the same on one process and on many.

use std::fmt;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::StepRule;
use super::coarse::{Coarse, CoarseSpace};
use super::composition::{Composition, Sequence};
use super::iteration::{Plain, SchwarzMethod};
use super::local::Subdomains;
use super::matrix_traits::MatrixTraits;
use super::models::SchwarzModels;
use super::{LocalSolver, Newton};
use crate::descent::control::Method;
use crate::descent::newton::proximal;
use crate::descent::stopping::Tolerance;
use crate::descent::{Descent, Point};
use crate::energy::kernels::Kernels;
use crate::energy::objective::{Erased, Objective, Smooth};
use crate::energy::operator::l1_diagonal;
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::Comm;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::tabulate;
use crate::report::Monitor;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Colouring, Cover, max_step};

/// The Hessian of F at set-up, on this process's unknowns and its ghosts.
pub(super) struct FineLevel<T> {
    /// It gives the colours, so it stays when the others follow the Hessian.
    matrix: SparseMatrix,
    /// The rows of the owned unknowns.
    pub(super) packed: Operator<T>,
    pub(super) l1_diagonal: Vec<T>,
    nodes: Vec<u32>,
    colouring: OnceLock<Colouring>,
    /// It keeps all ghosts up to date that the subdomains reach.
    comm: Comm,
}

impl<T: Real> FineLevel<T> {
    fn new(analyzed: &AnalyzedMatrix, comm: &Comm) -> Self {
        let AnalyzedMatrix { exact, definite, units, .. } = analyzed;
        Self {
            packed: units.pack(exact, exact.nrows()),
            l1_diagonal: comm.extended(l1_diagonal(units.diagonal_bound(definite, comm), comm)),
            nodes: tabulate(exact.ncols(), |i| i as u32),
            colouring: OnceLock::new(),
            matrix: exact.clone(),
            comm: comm.clone(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.packed.nrows()
    }

    fn colouring(&self, cover: &Cover) -> &Colouring {
        self.colouring
            .get_or_init(|| cover.colouring(&self.comm.squared(&self.matrix), self.len(), &self.comm))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum SmoothPart<'a, T: Real> {
    /// The load of a quadratic F, whose matrix is the operator's.
    Load(&'a [T]),
    General(&'a Erased<'a, T>),
}

/// What a solve adds to the set-up.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a, T: Real> {
    pub(crate) smooth: SmoothPart<'a, T>,
    pub(crate) weights: &'a [T],
    pub(crate) term: &'a dyn Kernels<T>,
}

pub(crate) struct Engine<T: Real> {
    /// The matrix of a quadratic F or of the present model. For any other F, its Hessian at set-up.
    pub(super) matrix: AnalyzedMatrix,
    traits: MatrixTraits,
    pub(super) operator: FineLevel<T>,
    subdomains: Subdomains<T>,
    coarse: Option<Coarse<T>>,
    descent: Descent<T>,
    plain: Plain<T>,
    /// Where the stages of an iteration start. It costs no memory until it is used.
    origin: Point<T>,
    pub(crate) rule: StepRule,
    pub(super) composition: Composition,
    /// The caller's choice, in place of [`Newton::new`].
    pub(crate) solver: Option<Box<dyn LocalSolver<T>>>,
    /// The set-up time that no report has shown yet.
    pub(super) unreported: Duration,
}

impl<T: Real> Engine<T> {
    /// The `comm` keeps all ghosts up to date that the subdomains reach. A coarse space `is_adapted` if it has been made
    /// for this matrix, and leaves it no slow mode.
    pub(crate) fn new(
        matrix: AnalyzedMatrix,
        comm: &Comm,
        subdomains: Subdomains<T>,
        (coarse, is_adapted): (Option<CoarseSpace<T>>, bool),
        began: Instant,
    ) -> Self {
        let operator = FineLevel::new(&matrix, comm);
        let len = operator.nodes.len();
        Self {
            traits: MatrixTraits::of(&matrix, is_adapted),
            matrix,
            operator,
            subdomains,
            coarse: coarse.map(|space| Coarse::new(space, len)),
            descent: Descent::new(len),
            plain: Plain::new(len),
            origin: Point::new(len),
            rule: StepRule::default(),
            composition: Composition::default(),
            solver: None,
            unreported: began.elapsed(),
        }
    }

    /// Takes a new matrix, which one process holds whole, on the same subspaces.
    pub(super) fn refresh(&mut self, matrix: AnalyzedMatrix, regularization: Regularization) -> Result<()> {
        let began = Instant::now();
        matrix.definite.store_rows();
        self.subdomains.refresh(&matrix.definite, regularization)?;
        if let Some(coarse) = &mut self.coarse {
            coarse.space.set_matrix(&matrix.definite, regularization)?;
        }
        self.operator = FineLevel::new(&matrix, &matrix.comm);
        (self.traits, self.matrix) = (MatrixTraits::of(&matrix, false), matrix);
        self.unreported += began.elapsed();
        Ok(())
    }

    /// Takes the next Hessian of a non-quadratic F. Factors stay where it has not drifted; says how many are new.
    pub(super) fn follow(&mut self, matrix: AnalyzedMatrix) -> Result<usize> {
        let regularization = matrix.regularization::<T>();
        let renewed = self.subdomains.follow(&matrix.definite, regularization)?;
        if let Some(coarse) = self.coarse.as_mut().filter(|_| renewed > 0) {
            coarse.space.set_matrix(&matrix.definite, regularization)?;
        }
        self.operator.packed = matrix.units.pack(&matrix.exact, self.operator.len());
        self.operator.l1_diagonal =
            l1_diagonal(matrix.units.diagonal_bound(&matrix.definite, &matrix.comm), &matrix.comm);
        self.descent.renew_image(&self.operator.packed);
        (self.traits.has_no_slow_mode, self.matrix) = (false, matrix);
        Ok(renewed)
    }

    /// Whether the rule and the local solver are the default ones. A non-quadratic F is then linearised for all
    /// subspaces at once, and not minimised on each.
    pub(super) fn is_free(&self) -> bool {
        self.rule == StepRule::Conjugate && self.solver.is_none()
    }

    /// The values that the last iteration under the default rule has left.
    pub(super) fn values(&self) -> &[T] {
        &self.descent.point.values
    }

    pub(crate) fn max_step(&self) -> f64 {
        let colours = || self.operator.colouring(self.subdomains.cover()).count;
        match self.composition {
            Composition::Additive => max_step(colours(), self.coarse.is_some()),
            Composition::Hybrid => max_step(colours(), false),
            Composition::Multiplicative => 1.0,
        }
    }

    /// The step τ that the rule starts from. Only the rules that use τ₀ pay for the colouring.
    fn safe_step(&mut self) -> Result<f64> {
        match self.rule {
            StepRule::Conjugate if self.composition == Composition::Additive => Ok(1.0),
            StepRule::FixedAt(step) => match self.max_step() {
                limit if step > 0.0 && step <= limit => Ok(step),
                limit => Err(Error::StepOutOfRange { step, limit }),
            },
            _ => Ok(self.max_step()),
        }
    }

    /// Runs `job` on the method for a task.
    pub(super) fn with_method<R>(
        &mut self,
        task: Task<'_, T>,
        monitor: &Monitor<'_>,
        tolerance: Tolerance,
        job: impl FnOnce(&mut dyn Method<T>) -> Result<R>,
    ) -> Result<R> {
        match task.smooth {
            SmoothPart::General(problem) if self.is_free() => {
                proximal::with_method(*problem, &mut SchwarzModels::new(self), monitor, tolerance, job)
            }
            _ => self.with_iteration(task, monitor, |method| job(method)),
        }
    }

    /// The same, with F itself in the subspace problems.
    pub(super) fn with_iteration<R>(
        &mut self,
        task: Task<'_, T>,
        monitor: &Monitor<'_>,
        job: impl FnOnce(&mut SchwarzMethod<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let (safe_step, is_free) = (self.safe_step()?, self.is_free());
        let FineLevel { packed, l1_diagonal, nodes, comm, .. } = &self.operator;
        let (smooth, general) = match task.smooth {
            SmoothPart::Load(load) => (Smooth::Quadratic { matrix: packed, load }, None),
            SmoothPart::General(general) => (Smooth::General(general), Some(general.smooth)),
        };
        let objective = Objective {
            smooth,
            term: task.term,
            is_smooth: false,
            nodes,
            weights: task.weights,
            l1_diagonal,
            floating: &self.matrix.floating,
            null_shift: self.matrix.null_shift::<T>(),
            len: packed.nrows(),
            comm,
            monitor,
        };
        let objective = objective.classified();
        let load = objective.balanced_load()?;
        let objective = objective.with_load(&load);

        let default_solver = Newton::new();
        self.plain.reset(safe_step);
        self.coarse.iter_mut().for_each(|coarse| coarse.linearized = None);
        let is_multiplicative = self.composition == Composition::Multiplicative;
        let sequence = (self.composition != Composition::Additive).then(|| Sequence {
            has_coarse_space: self.coarse.is_some(),
            colouring: is_multiplicative.then(|| self.operator.colouring(self.subdomains.cover())),
            is_symmetric: !is_multiplicative || matches!(self.rule, StepRule::Conjugate | StepRule::Momentum),
        });
        let mut method = SchwarzMethod {
            objective,
            general,
            rule: self.rule,
            solver: self.solver.as_deref().unwrap_or(&default_solver),
            has_default_solver: self.solver.is_none(),
            subdomains: &mut self.subdomains,
            coarse: self.coarse.as_mut(),
            descent: &mut self.descent,
            plain: &mut self.plain,
            sequence,
            origin: &mut self.origin,
            energy_change: 0.0,
            matrix: &self.matrix,
            traits: self.traits,
            is_free,
        };
        job(&mut method)
    }
}

impl<T: Real> fmt::Debug for Engine<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AdditiveSchwarz")
            .field("unknowns", &self.operator.len())
            .field("subdomains", &self.subdomains.cover().len())
            .field("coarse_unknowns", &self.coarse.as_ref().map_or(0, |coarse| coarse.space.len()))
            .field("rule", &self.rule)
            .finish_non_exhaustive()
    }
}
