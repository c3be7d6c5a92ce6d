//! Additive Schwarz on a distributed problem.

use std::fmt;
use std::rc::Rc;
use std::time::Instant;

use super::link::Link;
use super::{DistributedMatrix, DistributedProblem, Traffic, coarse};
use crate::descent::Options;
use crate::energy::SeparableConvex;
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::report::Solution;
use crate::scalar::Real;
use crate::schwarz::LocalSolver;
use crate::schwarz::StepRule;
use crate::schwarz::engine::{Data, Engine, FineLevel, SmoothPart};
use crate::schwarz::subdomains::Subdomains;
use crate::space::{AnalyzedMatrix, Cover, partition};

/// The two-level [`AdditiveSchwarz`](crate::AdditiveSchwarz) method, across ranks.
///
/// Each rank splits its rows as [`Decomposition::automatic`](crate::Decomposition::automatic) does and
/// solves those subdomains on its rayon threads. The coarse matrix is replicated, and solved by V-cycles.
/// One set-up serves all problems on one matrix.
pub struct DistributedSchwarz<T: Real = f64> {
    engine: Engine<T>,
    matrix: DistributedMatrix<T>,
    traffic: Traffic,
}

impl<T: Real> DistributedSchwarz<T> {
    /// Sets up the subspaces, with [`StepRule::Conjugate`] and [`Newton::new`](crate::Newton::new). Collective.
    ///
    /// # Errors
    /// A subspace on which the matrix is indefinite.
    pub fn new<G: SeparableConvex<T>>(problem: &DistributedProblem<G, T>) -> Result<Self> {
        let parts = &problem.matrix.0;
        let engine =
            parts.link.conclude(set_up(&parts.link, &parts.local.widened(), parts.floating.is_some()))?;
        Ok(Self { engine, matrix: problem.matrix.clone(), traffic: Traffic::default() })
    }

    /// Chooses the step rule, which must be the same on all ranks.
    #[must_use]
    pub fn with_step_rule(mut self, rule: StepRule) -> Self {
        self.engine.rule = rule;
        self
    }

    /// Chooses the solver for the subdomain and coarse problems, which must be the same on all ranks.
    ///
    /// The coarse solve is collective, so leave it to one of the built-in solvers.
    #[must_use]
    pub fn with_local_solver(mut self, solver: impl LocalSolver<T> + 'static) -> Self {
        self.engine.solver = Some(Box::new(solver));
        self
    }

    /// Solves with the default [`Options`]. Collective.
    ///
    /// # Errors
    /// As [`solve_with`](Self::solve_with).
    pub fn solve<G: SeparableConvex<T>>(
        &mut self,
        problem: &DistributedProblem<G, T>,
    ) -> Result<Solution<T>> {
        self.solve_with(problem, Options::new())
    }

    /// Solves a problem on the matrix of the set-up. Collective.
    ///
    /// The start, the observer's values and the result are those of this rank's rows. Any rank's
    /// observer stops all ranks. The report's work and times are this rank's; the rest is global.
    ///
    /// # Errors
    /// Those of [`AdditiveSchwarz::solve_with`](crate::AdditiveSchwarz::solve_with) on any rank,
    /// another matrix, or a tolerance, iteration limit or step rule that differs between ranks.
    pub fn solve_with<G: SeparableConvex<T>>(
        &mut self,
        problem: &DistributedProblem<G, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        let (parts, link) = (&*self.matrix.0, &self.matrix.0.link);
        let settings = format!("{:?}", (options.limits(), self.engine.rule));
        let unsupported = |needs| Err(Error::Unsupported { method: "a distributed solve", needs });
        let checked =
            if link.world().gather(settings.as_bytes())? != settings.repeat(link.world().size).as_bytes() {
                unsupported("the same tolerance, iteration limit and step rule on every rank")
            } else if Rc::ptr_eq(&self.matrix.0, &problem.matrix.0) {
                Ok(())
            } else {
                unsupported("a problem on the matrix of its set-up")
            };
        link.conclude(link.world().agree(checked))?;

        link.world().take_traffic();
        let data = Data {
            smooth: SmoothPart::Load(&problem.load),
            weights: &problem.weights,
            term: &problem.term,
            floating: parts.floating.as_deref(),
            team: link,
        };
        let outcome = self.engine.solve(data, options);
        self.traffic = link.world().take_traffic();
        link.conclude(outcome)
    }

    /// What this rank sent during the last solve.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }
}

fn set_up<T: Real>(link: &Link, matrix: &SparseMatrix, is_singular: bool) -> Result<Engine<T>> {
    let began = Instant::now();
    let (lists, functions) = partition::decompose::<T>(matrix, link.owned(), link);
    let cover =
        Cover::of_lists(&lists.iter().map(Vec::as_slice).collect::<Vec<_>>(), link.owned(), link.len());
    drop(lists);
    let regularization =
        if is_singular { Regularization::semidefinite::<T>() } else { Regularization::definite::<T>() };
    let coarse = coarse::space(link, matrix, functions, is_singular)?;
    let subdomains =
        link.world().agree(cover.and_then(|cover| Subdomains::new(cover, matrix, regularization)))?;
    Ok(Engine::new(
        FineLevel::new(&AnalyzedMatrix::as_given(matrix), link.owned()),
        subdomains,
        coarse,
        began,
    ))
}

impl<T: Real> fmt::Debug for DistributedSchwarz<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.engine.fmt(f)
    }
}
