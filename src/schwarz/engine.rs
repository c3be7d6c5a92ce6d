//! The state of additive Schwarz, the same on one process and on many.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::StepRule;
use super::coarse::{Coarse, CoarseSpace};
use super::iteration::{Control, Oversight, Plain, SchwarzMethod};
use super::safeguard::Safeguard;
use super::subdomains::Subdomains;
use super::{LocalSolver, Newton};
use crate::descent::driver::{self, Clock};
use crate::descent::{Descent, Options};
use crate::energy::floating;
use crate::energy::kernels::Kernels;
use crate::energy::objective::{Erased, Objective, Smooth};
use crate::energy::operator::l1_diagonal;
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::tabulate;
use crate::linalg::team::Team;
use crate::report::{Solution, Work};
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Cover, max_step};

/// The Hessian of F at set-up, on this process's unknowns and its ghosts.
pub(crate) struct FineLevel<T> {
    /// It gives the colours, so it stays when the others follow the Hessian.
    matrix: SparseMatrix,
    /// The rows of the owned unknowns.
    pub(super) packed: Operator<T>,
    pub(super) l1_diagonal: Vec<T>,
    nodes: Vec<u32>,
    colours: OnceLock<usize>,
    /// It keeps all ghosts up to date that the subdomains reach.
    team: Team,
}

impl<T: Real> FineLevel<T> {
    pub(crate) fn new(analyzed: &AnalyzedMatrix, team: &Team) -> Self {
        let AnalyzedMatrix { exact, definite, units, .. } = analyzed;
        Self {
            packed: units.pack(exact, exact.nrows()),
            l1_diagonal: team.extended(l1_diagonal(units.diagonal_bound(definite, team), team)),
            nodes: tabulate(exact.ncols(), |i| i as u32),
            colours: OnceLock::new(),
            matrix: exact.clone(),
            team: team.clone(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.packed.nrows()
    }

    fn colours(&self, cover: &Cover) -> usize {
        *self
            .colours
            .get_or_init(|| cover.count_colours(&self.team.squared(&self.matrix), self.len(), &self.team))
    }
}

pub(crate) enum SmoothPart<'a, T: Real> {
    /// The load of a quadratic F, whose matrix is the operator's.
    Load(&'a [T]),
    General(&'a Erased<'a, T>),
}

/// What a solve adds to the set-up.
pub(crate) struct Data<'a, T: Real> {
    pub(crate) smooth: SmoothPart<'a, T>,
    pub(crate) weights: &'a [T],
    pub(crate) term: &'a dyn Kernels<T>,
}

pub(crate) struct Engine<T: Real> {
    pub(super) operator: FineLevel<T>,
    subdomains: Subdomains<T>,
    coarse: Option<Coarse<T>>,
    descent: Descent<T>,
    plain: Plain<T>,
    pub(crate) rule: StepRule,
    /// The caller's choice, in place of [`Newton::new`].
    pub(crate) solver: Option<Box<dyn LocalSolver<T>>>,
    pub(crate) safeguard: Option<Safeguard<T>>,
    unreported: Duration,
}

impl<T: Real> Engine<T> {
    pub(crate) fn new(
        operator: FineLevel<T>,
        subdomains: Subdomains<T>,
        coarse: Option<CoarseSpace<T>>,
        began: Instant,
    ) -> Self {
        let len = operator.nodes.len();
        Self {
            operator,
            subdomains,
            coarse: coarse.map(|space| Coarse::new(space, len)),
            descent: Descent::new(len),
            plain: Plain::new(len),
            rule: StepRule::default(),
            solver: None,
            safeguard: None,
            unreported: began.elapsed(),
        }
    }

    /// Takes a new matrix, which one process holds whole, on the same subspaces.
    pub(super) fn refresh(&mut self, matrix: &AnalyzedMatrix, regularization: Regularization) -> Result<()> {
        let began = Instant::now();
        matrix.definite.store_rows();
        self.subdomains.refresh(&matrix.definite, regularization)?;
        if let Some(coarse) = &mut self.coarse {
            coarse.space.set_matrix(&matrix.definite, regularization)?;
        }
        self.operator = FineLevel::new(matrix, &matrix.team);
        self.unreported += began.elapsed();
        Ok(())
    }

    /// Takes the next Hessian of a non-quadratic F. Factors stay where it has not drifted; says how many are new.
    pub(super) fn follow(&mut self, matrix: &AnalyzedMatrix) -> Result<usize> {
        let regularization = Regularization::definite::<T>();
        let renewed = self.subdomains.follow(&matrix.definite, regularization)?;
        if let Some(coarse) = self.coarse.as_mut().filter(|_| renewed > 0) {
            coarse.space.set_matrix(&matrix.definite, regularization)?;
        }
        self.operator.packed = matrix.units.pack(&matrix.exact, self.operator.len());
        self.operator.l1_diagonal =
            l1_diagonal(matrix.units.diagonal_bound(&matrix.definite, &matrix.team), &matrix.team);
        self.descent.renew_image(&self.operator.packed);
        Ok(renewed)
    }

    /// Whether a non-quadratic F is linearised for all subspaces at once, and not minimised on each.
    pub(super) fn linearizes(&self) -> bool {
        self.rule == StepRule::Conjugate && self.solver.is_none()
    }

    pub(super) fn start_clock(&mut self) -> Clock {
        Clock::start(&mut self.unreported)
    }

    pub(crate) fn max_step(&self) -> f64 {
        max_step(self.operator.colours(self.subdomains.cover()), self.coarse.is_some())
    }

    pub(super) fn solve_alone(
        &mut self,
        problem: Erased<'_, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        let quadratic = problem.smooth.as_quadratic();
        let smooth =
            quadratic.map_or(SmoothPart::General(&problem), |quadratic| SmoothPart::Load(quadratic.load()));
        self.solve(Data { smooth, weights: problem.weights, term: problem.term }, options)
    }

    pub(crate) fn solve(&mut self, data: Data<'_, T>, options: Options<'_, T>) -> Result<Solution<T>> {
        let clock = self.start_clock();
        self.with_method(data, options.tolerance, |method| {
            driver::run(&method.objective.clone(), method, options, clock)
        })
    }

    /// The step τ that the rule starts from. Only the rules that use τ₀ pay for the colouring.
    fn safe_step(&mut self) -> Result<f64> {
        match self.rule {
            StepRule::Conjugate => Ok(1.0),
            StepRule::FixedAt(step) => match self.max_step() {
                limit if step > 0.0 && step <= limit => Ok(step),
                limit => Err(Error::StepOutOfRange { step, limit }),
            },
            _ => Ok(self.max_step()),
        }
    }

    pub(super) fn with_method<R>(
        &mut self,
        data: Data<'_, T>,
        tolerance: Option<f64>,
        task: impl FnOnce(&mut SchwarzMethod<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let safe_step = self.safe_step()?;
        let FineLevel { packed, l1_diagonal, nodes, team, .. } = &self.operator;
        let (smooth, general) = match data.smooth {
            SmoothPart::Load(load) => (Smooth::Quadratic { matrix: packed, load }, None),
            SmoothPart::General(general) => (Smooth::General(general), Some(general.smooth)),
        };
        let Data { term, weights, .. } = data;
        let kernel = self.safeguard.as_ref().map(|safeguard| Arc::clone(&safeguard.matrix().floating));
        let floating = kernel.as_deref().unwrap_or(&floating::NONE);
        let len = packed.nrows();
        let objective =
            Objective { smooth, term, is_smooth: false, nodes, weights, l1_diagonal, floating, len, team }
                .classified();
        let load = objective.balanced_load()?;
        let objective = objective.with_load(&load);

        let default_solver = Newton::new();
        self.plain.reset(safe_step);
        self.coarse.iter_mut().for_each(|coarse| coarse.linearized = None);
        let mut method = SchwarzMethod {
            objective,
            general,
            rule: self.rule,
            solver: self.solver.as_deref().unwrap_or(&default_solver),
            subdomains: &mut self.subdomains,
            coarse: self.coarse.as_mut(),
            descent: &mut self.descent,
            plain: &mut self.plain,
            energy_change: 0.0,
            work: Work::default(),
            safeguard: self.safeguard.as_mut(),
            oversight: Oversight::new(
                if self.solver.is_some() { Control::Callers } else { Control::Watching },
                tolerance,
            ),
        };
        task(&mut method)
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
