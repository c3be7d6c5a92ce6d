//! Additive Schwarz on a distributed problem.

use std::fmt;
use std::rc::Rc;
use std::time::Instant;

use super::coarse;
use super::matrix::{DistributedMatrix, Parts};
use super::problem::DistributedProblem;
use super::traffic::Traffic;
use crate::compiled::compiled;
use crate::descent::Options;
use crate::energy::SeparableConvex;
use crate::error::{Error, Result};
use crate::report::Solution;
use crate::scalar::Real;
use crate::schwarz::engine::{Engine, SmoothPart, Task};
use crate::schwarz::local::Subdomains;
use crate::schwarz::safeguard::Safeguarded;
use crate::schwarz::{LocalSolver, Safeguard, StepRule};
use crate::space::Cover;
use crate::space::decomposition::{adapted, clusters};
use crate::trace::span;

/// The two-level [`AdditiveSchwarz`](crate::AdditiveSchwarz) method, across ranks.
///
/// Each rank splits its rows as [`Decomposition::automatic`](crate::Decomposition::automatic) does and
/// solves those subdomains on its rayon threads. If the couplings jump in any of them, all ranks take the
/// [adapted](crate::Decomposition::with_adapted_space) coarse space. The coarse problem is spread over the ranks too,
/// and solved by V-cycles. One set-up serves all problems on one matrix.
///
/// [`DistributedMultilevel`](super::DistributedMultilevel) is several times faster.
pub struct DistributedSchwarz<T: Real = f64> {
    solver: Safeguarded<T>,
    matrix: DistributedMatrix<T>,
    traffic: Traffic,
}

impl<T: Real> DistributedSchwarz<T> {
    /// Sets up the subspaces, with [`StepRule::Conjugate`] and [`Newton::new`](crate::Newton::new). Collective.
    ///
    /// # Errors
    /// A subspace on which the matrix is indefinite.
    pub fn new<G: SeparableConvex<T>>(problem: &DistributedProblem<G, T>) -> Result<Self> {
        let parts = &*problem.matrix.0;
        let engine =
            parts.ranks.collectively(|| compiled!(set_up as fn(&Parts<T>) -> Result<Engine<T>>)(parts))?;
        Ok(Self {
            solver: Safeguarded::new(engine),
            matrix: problem.matrix.clone(),
            traffic: Traffic::default(),
        })
    }

    /// Chooses the step rule, which must be the same on all ranks.
    #[must_use]
    pub fn with_step_rule(mut self, rule: StepRule) -> Self {
        self.solver.engine.rule = rule;
        self
    }

    /// Chooses the solver for the subdomain and coarse problems. If any rank does so, all must.
    ///
    /// The coarse solve is collective, so leave it to the same built-in solver on all ranks.
    #[must_use]
    pub fn with_local_solver(mut self, solver: impl LocalSolver<T> + 'static) -> Self {
        self.solver.engine.solver = Some(Box::new(solver));
        self
    }

    /// Chooses what the multilevel solver may do, as
    /// [`AdditiveSchwarz::with_safeguard`](crate::AdditiveSchwarz::with_safeguard) does. It must be the same on all
    /// ranks.
    #[must_use]
    pub fn with_safeguard(mut self, safeguard: Safeguard) -> Self {
        self.solver.safeguard = Some(safeguard);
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
    /// another matrix, or a tolerance, iteration limit, step rule, safeguard or coarse solver that differs between
    /// ranks.
    pub fn solve_with<G: SeparableConvex<T>>(
        &mut self,
        problem: &DistributedProblem<G, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        let task =
            Task { smooth: SmoothPart::Load(&problem.load), weights: &problem.weights, term: &problem.term };
        let Self { solver, matrix, traffic } = self;
        let ranks = &matrix.0.ranks;
        ranks.counting(traffic, || {
            let settings = [options.limits(), as_numbers(solver.engine.rule)].concat();
            ranks
                .check_equal(&settings, "the same tolerance, iteration limit and step rule on every rank")?;
            ranks.check_equal(
                &[f64::from(solver.engine.solver.is_some())],
                "the same local solver on every rank",
            )?;
            ranks.check_equal(&[f64::from(solver.safeguard() as u8)], "the same safeguard on every rank")?;
            if ranks.comm.any(!Rc::ptr_eq(&matrix.0, &problem.matrix.0)) {
                let needs = "a problem on the matrix of its set-up";
                return Err(Error::Unsupported { method: "a distributed solve", needs });
            }
            type Solve<T> = fn(&mut Safeguarded<T>, Task<'_, T>, Options<'_, T>) -> Result<Solution<T>>;
            compiled!(Safeguarded::solve as Solve<T>)(solver, task, options)
        })
    }

    /// What this rank sent during the last solve.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }
}

fn as_numbers(rule: StepRule) -> [f64; 2] {
    match rule {
        StepRule::Fixed => [0.0, 0.0],
        StepRule::FixedAt(step) => [1.0, step],
        StepRule::Backtracking => [2.0, 0.0],
        StepRule::Momentum => [3.0, 0.0],
        StepRule::Conjugate => [4.0, 0.0],
    }
}

fn set_up<T: Real>(parts: &Parts<T>) -> Result<Engine<T>> {
    span!("set_up");
    let (began, matrix) = (Instant::now(), parts.analyze(None));
    let (comm, numbering) = (&parts.ranks.comm, &parts.ranks.numbering);
    let square = comm.squared(&matrix.definite);
    let (lists, functions) = clusters::decompose(&square, numbering.owned(), comm);
    let cover = Cover::of_lists(
        &lists.iter().map(Vec::as_slice).collect::<Vec<_>>(),
        numbering.owned(),
        numbering.len(),
    );
    let has_jumps = adapted::is_needed(&matrix.definite, &square, &lists, &matrix.comm);
    drop(lists);
    let subdomains = cover.and_then(|cover| Subdomains::new(cover, &square, matrix.regularization::<T>()));
    let subdomains = comm.agree(subdomains)?;
    drop(square);
    let adapted = has_jumps.then(|| coarse::adapted_basis(&matrix, subdomains.cover())).flatten();
    let is_adapted = adapted.is_some();
    let coarse = coarse::space(&matrix, adapted.unwrap_or_else(|| coarse::basis_of(numbering, functions)))?;
    Ok(Engine::new(matrix, comm, subdomains, (coarse, is_adapted), began))
}

impl<T: Real> fmt::Debug for DistributedSchwarz<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.solver.engine.fmt(f)
    }
}
