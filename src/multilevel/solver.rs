//! The default solver, as its callers see it.

use std::fmt;
use std::time::{Duration, Instant};

use super::iteration::{Leaps, MultilevelMethod};
use super::levels::Levels;
use super::stepper::Stepper;
use crate::descent::driver::{self, Clock};
use crate::descent::{Descent, Options};
use crate::energy::objective::{Erased, Objective, Smooth};
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::in_pool;
use crate::linalg::team::Alone;
use crate::report::{Solution, Work};
use crate::scalar::Real;
use crate::space::Hierarchy;

/// Solves a problem with the default solver, [`Multilevel`], from its matrix alone.
///
/// ```
/// use additive_schwarz::{Problem, Quadratic, SparseMatrix, solve, terms::Monomial};
///
/// // 2u + u³ = 12.
/// let matrix = SparseMatrix::from_triplets(1, 1, [(0, 0, 2.0_f64)])?;
/// let problem = Problem::new(Quadratic::new(&matrix, &[12.0])?, &[1.0], Monomial::new(1.0, 4.0))?;
/// assert!((solve(&problem)?.values[0] - 2.0).abs() < 1e-8);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
///
/// # Errors
/// As [`Multilevel::new`] and [`Multilevel::solve_with`].
pub fn solve<T: Real, G: SeparableConvex<T>>(problem: &Problem<Quadratic<T>, G>) -> Result<Solution<T>> {
    Multilevel::new(problem)?.solve(problem)
}

/// The default solver, for a quadratic F and any term. It takes no tuning, and goes beyond the paper.
///
/// It starts from the solutions of coarser levels. Each iteration freezes the nodes that a kink or a
/// bound holds, applies one V-cycle to the Hessian on the others, searches a conjugate, clipped line
/// and minimises over the nodal spaces. The energy never rises.
///
/// One set-up serves any number of solves, whatever their load, weights and term. If the matrix has
/// changed, the coarse spaces are kept and the coarse matrices recomputed. `Display` prints the
/// levels, the memory and the set-up time.
///
/// ```
/// use additive_schwarz::{Multilevel, Options, Problem, Quadratic, SparseMatrix, terms::Sinh};
///
/// let n = 1000;
/// let couplings = (1..n).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)]);
/// let matrix = SparseMatrix::from_triplets(n, n, couplings.chain((0..n).map(|i| (i, i, 2.0))))?;
/// let mut problem = Problem::new(Quadratic::new(&matrix, &vec![1.0; n])?, &vec![1.0; n], Sinh::new(1.0, 1.0))?;
///
/// let mut solver = Multilevel::new(&problem)?;
/// let first = solver.solve(&problem)?;
/// problem.set_load(&vec![1.1; n])?;
/// let second = solver.solve_with(&problem, Options::new().start(&first.values))?;
/// assert!((second.values[500] - 1.1_f64.asinh()).abs() < 1e-7);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct Multilevel<T = f64> {
    matrix: SparseMatrix<T>,
    levels: Levels<T>,
    descent: Descent<T>,
    saved: Vec<T>,
    setup_time: Duration,
    /// The part of the set-up time that no report has shown yet.
    unreported: Duration,
}

impl<T: Real> Multilevel<T> {
    /// Sets up by algebraic coarsening of the problem's matrix.
    ///
    /// # Errors
    /// If the coarse levels show the matrix to be indefinite.
    pub fn new<G: SeparableConvex<T>>(problem: &Problem<Quadratic<T>, G>) -> Result<Self> {
        Self::with_hierarchy(problem, &Hierarchy::default())
    }

    /// Sets up on known coarse spaces, such as those of nested meshes.
    ///
    /// # Errors
    /// As [`new`](Self::new), or a hierarchy of another size than the problem.
    pub fn with_hierarchy<G: SeparableConvex<T>>(
        problem: &Problem<Quadratic<T>, G>,
        hierarchy: &Hierarchy,
    ) -> Result<Self> {
        Self::set_up(problem.smooth(), hierarchy.clone(), Instant::now())
    }

    pub(crate) fn set_up(quadratic: &Quadratic<T>, hierarchy: Hierarchy, began: Instant) -> Result<Self> {
        let matrix = quadratic.matrix().clone();
        let levels = in_pool(matrix.nrows(), || {
            Levels::new(&matrix, hierarchy, !quadratic.floating().is_empty(), false)
        })?;
        let len = levels.levels.iter().map(|level| level.nodes.len()).max().unwrap_or(0);
        let (descent, setup_time) = (Descent::new(len), began.elapsed());
        Ok(Self { saved: zeros(matrix.nrows()), matrix, levels, descent, setup_time, unreported: setup_time })
    }

    /// Solves with the default [`Options`].
    ///
    /// # Errors
    /// As [`solve_with`](Self::solve_with).
    pub fn solve<G: SeparableConvex<T>>(
        &mut self,
        problem: &Problem<Quadratic<T>, G>,
    ) -> Result<Solution<T>> {
        self.solve_with(problem, Options::new())
    }

    /// Solves a problem with as many unknowns as the one of the set-up.
    ///
    /// # Errors
    /// [`Error::NotConverged`](crate::Error::NotConverged) with the best iterate; invalid options; a
    /// term that is not convex or returns NaN; an indefinite matrix; an energy that is unbounded below.
    /// The solver stays usable after any of them.
    pub fn solve_with<G: SeparableConvex<T>>(
        &mut self,
        problem: &Problem<Quadratic<T>, G>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        self.solve_erased(problem.smooth(), problem.erased(), options)
    }

    fn solve_erased(
        &mut self,
        quadratic: &Quadratic<T>,
        problem: Erased<'_, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        let len = quadratic.unknowns();
        check_size("number of unknowns", self.matrix.nrows(), len)?;
        if !self.matrix.same_as(quadratic.matrix()) {
            let began = Instant::now();
            *self = Self::set_up(quadratic, Hierarchy::trusted(self.levels.cycle.prolongations()), began)?;
        }
        let clock = Clock::start(&mut self.unreported);
        let (finest, coarser) = self.levels.levels.split_at_mut(1);
        finest[0].set_offsets(Some((quadratic.load(), problem.weights)), problem.term);
        let finest = &finest[0];
        let objective = Objective {
            smooth: Smooth::Quadratic { matrix: &finest.matrix, load: quadratic.load() },
            term: problem.term,
            is_smooth: false,
            nodes: &finest.nodes,
            weights: problem.weights,
            majorant: &finest.majorant,
            len,
            team: &Alone,
        }
        .classified();
        quadratic.floating().iter().try_for_each(|component| objective.check_bounded(component))?;
        let stepper =
            Stepper { cycle: &mut *self.levels.cycle, descent: &mut self.descent, work: Work::default() };
        let mut method = MultilevelMethod {
            stepper,
            objective,
            finest,
            coarser,
            saved: &mut self.saved,
            leaps: Leaps::default(),
            cycles: 1,
            last_left: None,
        };
        driver::run(&objective, &mut method, options, clock)
    }

    /// The number of unknowns on each level, from the finest down.
    pub fn level_sizes(&self) -> Vec<usize> {
        self.levels.levels.iter().map(|level| level.nodes.len()).collect()
    }
}

impl<T: Real> fmt::Display for Multilevel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "level    unknowns     entries")?;
        for (depth, level) in self.levels.levels.iter().enumerate() {
            writeln!(f, "{depth:>5} {:>11} {:>11}", level.nodes.len(), level.entries)?;
        }
        let bytes = self.levels.bytes() + self.descent.bytes();
        write!(f, "{:.1} MB, set up in {:.1?}", bytes as f64 / 1e6, self.setup_time)
    }
}

impl<T: Real> fmt::Debug for Multilevel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multilevel").field("level_sizes", &self.level_sizes()).finish_non_exhaustive()
    }
}
