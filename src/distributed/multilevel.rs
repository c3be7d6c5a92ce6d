//! The multilevel solver on a distributed problem.

use std::fmt;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::matrix::DistributedMatrix;
use super::problem::DistributedProblem;
use super::traffic::Traffic;
use crate::compiled::compiled;
use crate::descent::Options;
use crate::energy::SeparableConvex;
use crate::energy::kernels::Kernels;
use crate::energy::objective::NodalData;
use crate::error::Result;
use crate::linalg::ordering::better_order;
use crate::multilevel::engine::{Engine, Fit};
use crate::multilevel::reordered;
use crate::report::Solution;
use crate::scalar::Real;
use crate::space::Hierarchy;
use crate::trace::span;

/// A rank's load, weights and term.
type Share<'a, T> = (&'a [T], &'a [T], &'a dyn Kernels<T>);

/// The default solver, [`Multilevel`](crate::Multilevel), across ranks.
///
/// Its levels are algebraic, and each is spread over the ranks as the matrix is; small ones move onto fewer ranks.
/// One set-up serves all problems on one matrix. `Display` prints the levels and this rank's memory.
pub struct DistributedMultilevel<T: Real = f64> {
    engine: Engine<T>,
    matrix: DistributedMatrix<T>,
    traffic: Traffic,
    /// The set-up time, until a report has shown it.
    unreported: Duration,
}

impl<T: Real> DistributedMultilevel<T> {
    /// Sets up the levels. Collective.
    ///
    /// # Errors
    /// If the coarse levels show the matrix to be indefinite.
    pub fn new<G: SeparableConvex<T>>(problem: &DistributedProblem<G, T>) -> Result<Self> {
        type SetUp<T> = fn(&DistributedMatrix<T>) -> Result<DistributedMultilevel<T>>;
        compiled!(DistributedMultilevel::set_up as SetUp<T>)(&problem.matrix)
    }

    fn set_up(matrix: &DistributedMatrix<T>) -> Result<Self> {
        span!("set_up");
        let (began, parts, mut traffic) = (Instant::now(), &*matrix.0, Traffic::default());
        let engine = parts.ranks.counting(&mut traffic, || {
            let order = better_order(&parts.rows);
            let is_reordered = parts.ranks.comm.any(order.is_some());
            let order = order.or_else(|| is_reordered.then(|| (0..parts.rows.nrows() as u32).collect()));
            Engine::new(parts.analyze(order), Hierarchy::default(), Fit::Known)
        })?;
        Ok(Self { engine, matrix: matrix.clone(), traffic, unreported: began.elapsed() })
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

    /// Solves a problem, after a new set-up if it is on another matrix. Collective.
    ///
    /// The start, the observer's values and the result are those of this rank's rows. Any rank's observer stops all
    /// ranks. The report's work and times are this rank's; the rest is global.
    ///
    /// # Errors
    /// Those of [`Multilevel::solve_with`](crate::Multilevel::solve_with) on any rank, or a tolerance, iteration limit
    /// or matrix that differs between ranks.
    pub fn solve_with<G: SeparableConvex<T>>(
        &mut self,
        problem: &DistributedProblem<G, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        let data = (&problem.load[..], &problem.weights[..], &problem.term as &dyn Kernels<T>);
        type Solve<T> = fn(
            &mut DistributedMultilevel<T>,
            &DistributedMatrix<T>,
            Share<'_, T>,
            Options<'_, T>,
        ) -> Result<Solution<T>>;
        compiled!(DistributedMultilevel::solve_erased as Solve<T>)(self, &problem.matrix, data, options)
    }

    fn solve_erased(
        &mut self,
        matrix: &DistributedMatrix<T>,
        (load, weights, term): Share<'_, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        let (ranks, is_new) = (&self.matrix.0.ranks, !Rc::ptr_eq(&self.matrix.0, &matrix.0));
        ranks.collectively(|| {
            ranks.check_equal(&options.limits(), "the same tolerance and iteration limit on every rank")?;
            ranks.check_equal(&[f64::from(is_new)], "a problem on the same matrix on every rank")
        })?;
        if is_new {
            *self = Self::set_up(matrix)?;
        }
        let ranks = &matrix.0.ranks;
        ranks.counting(&mut self.traffic, || {
            let monitor = &options.monitor(&mut self.unreported, &ranks.comm);
            reordered::solve(&mut self.engine, NodalData { load, weights, term, monitor }, options)
        })
    }

    /// The number of unknowns on each level, on all ranks together, from the finest down.
    pub fn level_sizes(&self) -> Vec<usize> {
        self.engine.level_sizes()
    }

    /// What this rank sent during the last solve; before the first, during the set-up.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }
}

impl<T: Real> fmt::Display for DistributedMultilevel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on this rank", self.engine)
    }
}

impl<T: Real> fmt::Debug for DistributedMultilevel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DistributedMultilevel")
            .field("level_sizes", &self.level_sizes())
            .finish_non_exhaustive()
    }
}
