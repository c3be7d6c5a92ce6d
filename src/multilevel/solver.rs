//! The default solver, as its callers see it.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::drift::Origin;
use super::engine::{Engine, Fit};
use super::models::MultilevelModels;
use super::reordered;
use crate::compiled::compiled;
use crate::descent::Options;
use crate::descent::control::Driver;
use crate::descent::newton::proximal;
use crate::energy::objective::Erased;
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::report::Solution;
use crate::scalar::Real;
use crate::space::footprint::check_room_for_levels;
use crate::space::layout::Layout;
use crate::space::{AnalyzedMatrix, Hierarchy};
use crate::trace::span;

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
pub fn solve<T: Real, G: SeparableConvex<T>>(
    problem: &Problem<impl SmoothConvex<Scalar = T>, G>,
) -> Result<Solution<T>> {
    Multilevel::new(problem)?.solve(problem)
}

/// The default solver, for any F and any term. It takes no tuning, and goes beyond the paper.
///
/// It starts from the solutions of coarser levels. Each iteration freezes the nodes that a kink or a
/// bound holds, applies one V-cycle to the Hessian on the others, searches a conjugate, clipped line
/// and minimises over the nodal spaces. Where that is slow it takes stronger means, unasked, and
/// [`Report::events`](crate::Report::events) names them. The energy never rises.
///
/// An F that is not quadratic is linearised, while the term stays as it is. An iteration is then a Newton step: a few
/// of those above on the linearised problem, and a line search. Coarse levels are kept until the Hessian has drifted.
///
/// One set-up serves any number of solves, whatever their load, weights and term. If the matrix has
/// changed, the solver keeps as much as still suits it: all coarse levels, their spaces alone, or nothing. `Display` prints the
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
    /// The engine's matrix, unless that is a Hessian from the middle of a solve.
    pub(super) matrix: Option<SparseMatrix<T>>,
    pub(super) engine: Engine<T>,
    /// Known once the matrix has changed.
    origin: Option<Origin>,
    /// A bound on the factor by which the rows have changed shape between the making of the coarse spaces and of the coarse matrices.
    reshaping: f64,
    /// The given coarse spaces, for the Hessians of a non-quadratic F.
    pub(super) hierarchy: Hierarchy,
    setup_time: Duration,
    /// The part of the set-up time that no report has shown yet.
    pub(super) unreported: Duration,
}

impl<T: Real> Multilevel<T> {
    /// Sets up from the problem's matrix alone: along its grid if it has one that suits it, and otherwise by
    /// algebraic coarsening. Unknowns in a scattered order are renumbered inside the solver.
    ///
    /// # Errors
    /// A matrix that the coarse levels show to be indefinite, or too little memory.
    pub fn new<G: SeparableConvex<T>>(problem: &Problem<impl SmoothConvex<Scalar = T>, G>) -> Result<Self> {
        Self::with_hierarchy(problem, &Hierarchy::default())
    }

    /// Sets up on known coarse spaces, such as those of nested meshes.
    ///
    /// # Errors
    /// As [`new`](Self::new), or a hierarchy of another size than the problem.
    pub fn with_hierarchy<G: SeparableConvex<T>>(
        problem: &Problem<impl SmoothConvex<Scalar = T>, G>,
        hierarchy: &Hierarchy,
    ) -> Result<Self> {
        Self::set_up(problem.erased(), hierarchy.clone(), Fit::of(hierarchy), Instant::now())
    }

    pub(crate) fn set_up(
        problem: Erased<'_, T>,
        hierarchy: Hierarchy,
        fit: Fit,
        began: Instant,
    ) -> Result<Self> {
        type SetUp<T> = fn(Erased<'_, T>, Hierarchy, Fit, Instant) -> Result<Multilevel<T>>;
        compiled!(Multilevel::set_up_erased as SetUp<T>)(problem, hierarchy, fit, began)
    }

    fn set_up_erased(problem: Erased<'_, T>, hierarchy: Hierarchy, fit: Fit, began: Instant) -> Result<Self> {
        span!("set_up");
        let Some(quadratic) = problem.smooth.as_quadratic() else {
            let model = proximal::first_model(problem)?;
            let solver =
                Self::set_up_analyzed(&model, AnalyzedMatrix::new(&model), hierarchy.clone(), fit, began)?;
            return Ok(Self { hierarchy, ..solver });
        };
        Self::set_up_quadratic(quadratic, hierarchy, fit, began)
    }

    fn set_up_quadratic(
        quadratic: &Quadratic<T>,
        hierarchy: Hierarchy,
        fit: Fit,
        began: Instant,
    ) -> Result<Self> {
        // Prolongations are made for the order as it is.
        let layout = hierarchy.prolongations().is_empty().then(|| Layout::choose(quadratic)).flatten();
        Self::set_up_analyzed(
            quadratic,
            AnalyzedMatrix::laid_out(quadratic, layout.map(Arc::new)),
            hierarchy,
            fit,
            began,
        )
    }

    fn set_up_analyzed(
        quadratic: &Quadratic<T>,
        analyzed: AnalyzedMatrix,
        hierarchy: Hierarchy,
        fit: Fit,
        began: Instant,
    ) -> Result<Self> {
        check_room_for_levels::<T>(&analyzed, &hierarchy)?;
        let engine = Engine::new(analyzed, hierarchy, fit)?;
        let setup_time = began.elapsed();
        let matrix = Some(quadratic.matrix().clone());
        Ok(Self {
            matrix,
            engine,
            origin: None,
            reshaping: 1.0,
            hierarchy: Hierarchy::default(),
            setup_time,
            unreported: setup_time,
        })
    }

    /// Readies the solver for the matrix of a `quadratic`. If the coarse spaces no longer suit, it starts from `fresh` ones.
    pub(crate) fn follow(&mut self, quadratic: &Quadratic<T>, fresh: &dyn Fn() -> Hierarchy) -> Result<()> {
        type Refresh<T> = fn(&mut Multilevel<T>, &Quadratic<T>, &dyn Fn() -> Hierarchy) -> Result<()>;
        if self.matrix.as_ref().is_some_and(|matrix| matrix.same_as(quadratic.matrix())) {
            return Ok(());
        }
        compiled!(Multilevel::refresh as Refresh<T>)(self, quadratic, fresh)
    }

    fn refresh(&mut self, quadratic: &Quadratic<T>, fresh: &dyn Fn() -> Hierarchy) -> Result<()> {
        span!("set_up");
        let began = Instant::now();
        // A grid's coarse spaces are as cheap to find anew, and those of a scaled matrix are made for its scaling.
        let old = &self.engine.matrix;
        let may_serve = self.matrix.is_some()
            && old.smooth_vector.is_none()
            && old.layout.as_ref().is_none_or(|layout| layout.fits(quadratic))
            && !self.engine.levels.cycle.begins_on_grid();
        let analyzed = may_serve.then(|| AnalyzedMatrix::laid_out(quadratic, old.layout.clone()));
        if let Some(analyzed) = analyzed.filter(|new| new.smooth_vector.is_none()) {
            let origin = self.origin.take().map_or_else(|| Origin::of(&mut self.engine), Ok)?;
            let drift = self.origin.insert(origin).drift_to(&analyzed.exact);
            if drift.keeps_matrices() && self.engine.replace_finest(&analyzed) {
                (self.matrix, self.unreported) =
                    (Some(quadratic.matrix().clone()), self.unreported + began.elapsed());
                return Ok(());
            }
            if let Some(reshaping) = drift.reshaping_after(self.reshaping) {
                let kept = Hierarchy::trusted(self.engine.levels.cycle.prolongations());
                let fit = Fit::of(&kept);
                *self = Self { reshaping, ..Self::set_up_analyzed(quadratic, analyzed, kept, fit, began)? };
                return Ok(());
            }
        }
        *self = Self::set_up_quadratic(quadratic, fresh(), Fit::Known, began)?;
        Ok(())
    }

    /// Solves with the default [`Options`].
    ///
    /// # Errors
    /// As [`solve_with`](Self::solve_with).
    pub fn solve<G: SeparableConvex<T>>(
        &mut self,
        problem: &Problem<impl SmoothConvex<Scalar = T>, G>,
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
        problem: &Problem<impl SmoothConvex<Scalar = T>, G>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        type Solve<T> = fn(&mut Multilevel<T>, Erased<'_, T>, Options<'_, T>) -> Result<Solution<T>>;
        compiled!(Multilevel::solve_erased as Solve<T>)(self, problem.erased(), options)
    }

    pub(super) fn check_size_of(&self, problem: Erased<'_, T>) -> Result<()> {
        check_size("number of unknowns", self.engine.matrix.unknowns(), problem.weights.len())
    }

    pub(super) fn solve_erased(
        &mut self,
        problem: Erased<'_, T>,
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        self.check_size_of(problem)?;
        let Some(quadratic) = problem.smooth.as_quadratic() else {
            let first = self.matrix.take().filter(|_| self.engine.matrix.layout.is_none());
            let Self { engine, hierarchy, unreported, .. } = self;
            let mut models = MultilevelModels::new(engine, hierarchy, first.as_ref());
            span!("solve");
            let (monitor, start) = (options.monitor(unreported, &ALONE), options.start);
            return proximal::solve(problem, &mut models, &mut Driver::new(options, &monitor, &ALONE), start);
        };
        self.follow(quadratic, &Hierarchy::default)?;
        let monitor = &options.monitor(&mut self.unreported, &ALONE);
        reordered::solve(&mut self.engine, problem.nodal_data(quadratic, monitor), options)
    }

    /// The number of unknowns on each level, from the finest down.
    pub fn level_sizes(&self) -> Vec<usize> {
        self.engine.level_sizes()
    }
}

impl<T: Real> fmt::Display for Multilevel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let remark = match &self.engine.matrix.layout {
            None => String::new(),
            Some(layout) if layout.is_grid() => ", with the fixed nodes masked".into(),
            Some(layout) if layout.isolated.is_empty() => ", with the unknowns renumbered".into(),
            Some(layout) => format!(", with {} isolated unknowns left out", layout.isolated.len()),
        };
        write!(f, "{}, set up in {:.1?}{remark}", self.engine, self.setup_time)
    }
}

impl<T: Real> fmt::Debug for Multilevel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multilevel").field("level_sizes", &self.level_sizes()).finish_non_exhaustive()
    }
}
