//! The paper's method: one- and two-level additive Schwarz (Algorithm 3.1).

use std::fmt;
use std::marker::PhantomData;
use std::time::Instant;

use super::coarse::CoarseSpace;
use super::engine::{Engine, SmoothPart, Task};
use super::local::Subdomains;
use super::safeguard::Safeguarded;
use super::{Composition, LocalSolver, Safeguard, StepRule};
use crate::compiled::compiled;
use crate::descent::Options;
use crate::energy::inspect::symmetrized;
use crate::energy::null_space::Couplings;
use crate::energy::objective::Erased;
use crate::energy::smooth::{hessian_by_rows, hessian_pattern};
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::ALONE;
use crate::linalg::parallel::{in_pool, join};
use crate::report::Solution;
use crate::scalar::Real;
use crate::space::footprint::check_room_for_subspaces;
use crate::space::{AnalyzedMatrix, Cover, SpaceDecomposition};
use crate::trace::span;

/// The additive Schwarz method: u ← u + τ Σₖ wₖ, where each wₖ minimises the energy over a subspace.
///
/// It takes any [`SmoothConvex`] F, any [`SeparableConvex`] G, any [`SpaceDecomposition`] and any
/// [`LocalSolver`]. [`Multilevel`](crate::Multilevel) is several times faster.
///
/// One set-up serves any number of solves. If the matrix has changed, the subspaces are kept and
/// their factors recomputed.
///
/// With the default rule and local solver, an F that is not quadratic is linearised once for all subspaces, while the
/// term stays in their problems. With any other choice, each subspace minimises F itself, as in the paper.
///
/// By default the multilevel solver checks the result wherever slow modes could hide from the subspaces, and finishes a
/// solve that is not going to converge. [`with_safeguard`](Self::with_safeguard) chooses otherwise.
///
/// ```
/// use additive_schwarz::fem::{Equation, Mesh};
/// use additive_schwarz::{AdditiveSchwarz, StepRule, terms::Sinh};
///
/// let mesh = Mesh::unit_square(32)?;
/// let system = Equation::new(&mesh).source(|_| 100.0).zero_boundary().assemble(Sinh::new(1.0, 1.0))?;
/// let decomposition = system.box_decomposition(4, 2)?;
///
/// let mut solver = AdditiveSchwarz::new(system.problem(), &decomposition)?.with_step_rule(StepRule::Fixed);
/// assert_eq!(solver.max_step(), 0.2);
/// assert!(solver.solve(system.problem())?.report.relative_residual <= 1e-8);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct AdditiveSchwarz<F: SmoothConvex, G> {
    solver: Safeguarded<F::Scalar>,
    contents: Contents<F::Scalar>,
    problem: PhantomData<fn(&F, &G)>,
}

/// The matrix that the subspaces have been set up with.
enum Contents<T> {
    Quadratic(SparseMatrix<T>),
    /// The [`first_matrix`] of a non-quadratic F, which has every entry that a later one can have.
    Pattern,
    /// What a solve or a failure has left.
    Other,
}

impl<T: Real> Contents<T> {
    fn of(quadratic: Option<&Quadratic<T>>) -> Self {
        quadratic.map_or(Self::Pattern, |quadratic| Self::Quadratic(quadratic.matrix().clone()))
    }

    fn serves_for(&self, wanted: &Self) -> bool {
        match (self, wanted) {
            (Self::Quadratic(held), Self::Quadratic(wanted)) => held.same_as(wanted),
            (Self::Pattern, Self::Pattern) => true,
            _ => false,
        }
    }
}

/// The matrix that subspaces are set up with, and the regularisation of their factors. For a non-quadratic F it is the
/// Hessian at the feasible point nearest zero, of whose null space nothing is known.
fn first_matrix<T: Real>(problem: Erased<'_, T>) -> Result<(AnalyzedMatrix, Regularization)> {
    if let Some(quadratic) = problem.smooth.as_quadratic() {
        let matrix = AnalyzedMatrix::new(quadratic);
        let regularization = matrix.regularization::<T>();
        return Ok((matrix, regularization));
    }
    let (origin, approximation) = (problem.origin(), problem.smooth.approximation().map(Quadratic::matrix));
    let approximation = approximation.filter(|matrix| matrix.nrows() == origin.len());
    let hessian = match (
        hessian_by_rows(problem.smooth, &origin).and_then(|hessian| symmetrized(&hessian)),
        approximation,
    ) {
        (Ok(hessian), Some(approximation)) => with_scale_of(approximation, hessian),
        (Ok(hessian), None) => hessian,
        (Err(Error::NonFinite { .. }), Some(approximation)) => {
            hessian_pattern(problem.smooth, &origin)?.plus(1.0, approximation)
        }
        // F's own account of a fault may name a cell.
        (Err(error), _) => return Err(problem.smooth.hessian_matrix(&origin).err().unwrap_or(error)),
    };
    Ok((
        AnalyzedMatrix::as_given(&hessian.widened(), &ALONE, Couplings::Obtuse),
        Regularization::semidefinite::<T>(),
    ))
}

/// The `hessian`, with the `approximation` added if it is far softer anywhere. Step lengths and rounding are judged by
/// this matrix, and a Hessian may vanish at zero.
fn with_scale_of<T: Real>(approximation: &SparseMatrix<T>, hessian: SparseMatrix<T>) -> SparseMatrix<T> {
    let is_softer =
        hessian.diagonal().iter().zip(approximation.diagonal()).any(|(&own, typical)| own + own < typical);
    if is_softer { hessian.plus(1.0, approximation) } else { hessian }
}

/// Factorises the subspaces of a matrix that one process holds whole.
pub(crate) fn subspaces<T: Real>(
    cover: Cover,
    basis: Option<&SparseMatrix>,
    matrix: &SparseMatrix,
    regularization: Regularization,
) -> Result<(Subdomains<T>, Option<CoarseSpace<T>>)> {
    check_room_for_subspaces(cover.members().len(), basis, matrix)?;
    matrix.store_rows();
    let coarse = || {
        basis
            .filter(|basis| basis.ncols() > 0)
            .map(|basis| CoarseSpace::of_matrix(basis, matrix, regularization))
            .transpose()
    };
    let (coarse, subdomains) =
        join(matrix.nrows(), coarse, || Subdomains::new(cover, matrix, regularization));
    Ok((subdomains?, coarse?))
}

/// A decomposition's coarse basis, and the matrix that it is adapted to.
type CoarseBasis<'a> = (Option<&'a SparseMatrix>, Option<&'a SparseMatrix>);

fn set_up<T: Real>(
    problem: Erased<'_, T>,
    cover: Cover,
    (basis, adapted_to): CoarseBasis<'_>,
    began: Instant,
) -> Result<Engine<T>> {
    span!("set_up");
    in_pool(problem.weights.len(), || {
        let (matrix, regularization) = first_matrix(problem)?;
        let (subdomains, coarse) = subspaces(cover, basis, &matrix.definite, regularization)?;
        let is_adapted = problem.smooth.as_quadratic().is_some()
            && adapted_to.is_some_and(|own| own.same_as(&matrix.exact));
        Ok(Engine::new(matrix, &ALONE, subdomains, (coarse, is_adapted), began))
    })
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> AdditiveSchwarz<F, G> {
    /// Sets up the subspaces, with [`StepRule::Conjugate`] and [`Newton::new`](crate::Newton::new).
    ///
    /// # Errors
    /// An unknown in no subdomain, an index out of range or listed twice, a coarse basis of the wrong
    /// size, or a subspace on which the matrix is indefinite.
    pub fn new<D: SpaceDecomposition + ?Sized>(problem: &Problem<F, G>, decomposition: &D) -> Result<Self> {
        let began = Instant::now();
        let cover = Cover::new(decomposition, problem.unknowns())?;
        let basis = (decomposition.coarse_basis(), decomposition.adapted_to());
        type SetUp<T> = fn(Erased<'_, T>, Cover, CoarseBasis<'_>, Instant) -> Result<Engine<T>>;
        let engine = compiled!(set_up as SetUp<T>)(problem.erased(), cover, basis, began)?;
        let contents = Contents::of(problem.smooth().as_quadratic());
        Ok(Self { solver: Safeguarded::new(engine), contents, problem: PhantomData })
    }

    /// Chooses the step rule.
    #[must_use]
    pub fn with_step_rule(mut self, rule: StepRule) -> Self {
        self.solver.engine.rule = rule;
        self
    }

    /// Chooses how the corrections are put together. The default is the paper's sum.
    ///
    /// In the others a coarse step is taken whole, and the step rule's τ damps the subdomains alone.
    #[must_use]
    pub fn with_composition(mut self, composition: Composition) -> Self {
        self.solver.engine.composition = composition;
        self
    }

    /// Chooses the solver for the subdomain and coarse problems.
    #[must_use]
    pub fn with_local_solver(mut self, solver: impl LocalSolver<T> + 'static) -> Self {
        self.solver.engine.solver = Some(Box::new(solver));
        self
    }

    /// Chooses what the multilevel solver may do. The default is [`Safeguard::Finish`], or [`Safeguard::Check`] if you
    /// have chosen a local solver.
    #[must_use]
    pub fn with_safeguard(mut self, safeguard: Safeguard) -> Self {
        self.solver.safeguard = Some(safeguard);
        self
    }

    /// τ₀: one over the number of colours, with the coarse space counting as one.
    ///
    /// For [`Composition::Hybrid`] it does not count, and for [`Composition::Multiplicative`] τ₀ is one.
    pub fn max_step(&self) -> f64 {
        self.solver.engine.max_step()
    }

    /// Solves with the default [`Options`].
    ///
    /// # Errors
    /// As [`solve_with`](Self::solve_with).
    pub fn solve(&mut self, problem: &Problem<F, G>) -> Result<Solution<T>> {
        self.solve_with(problem, Options::new())
    }

    /// Solves a problem with as many unknowns as the one of the set-up.
    ///
    /// The paper's iterates approach a kink or a bound without reaching it. So with a nonsmooth term,
    /// the result and its residual are those of the iterate after one nodal prox; the observer sees
    /// the iterate itself.
    ///
    /// # Errors
    /// Those of [`Multilevel::solve_with`](crate::Multilevel::solve_with), a τ outside (0, τ₀], or
    /// an error of the local solver.
    pub fn solve_with(&mut self, problem: &Problem<F, G>, options: Options<'_, T>) -> Result<Solution<T>> {
        check_size("number of unknowns", self.solver.engine.operator.len(), problem.unknowns())?;
        type Solve<T> =
            fn(&mut Safeguarded<T>, &mut Contents<T>, Erased<'_, T>, Options<'_, T>) -> Result<Solution<T>>;
        compiled!(solve as Solve<T>)(&mut self.solver, &mut self.contents, problem.erased(), options)
    }
}

fn solve<T: Real>(
    solver: &mut Safeguarded<T>,
    contents: &mut Contents<T>,
    problem: Erased<'_, T>,
    options: Options<'_, T>,
) -> Result<Solution<T>> {
    let (quadratic, held) = (problem.smooth.as_quadratic(), std::mem::replace(contents, Contents::Other));
    // Models bring their own matrices.
    if quadratic.is_some() || !solver.engine.is_free() {
        let wanted = Contents::of(quadratic);
        if !held.serves_for(&wanted) {
            span!("set_up");
            let (matrix, regularization) = first_matrix(problem)?;
            solver.engine.refresh(matrix, regularization)?;
        }
        *contents = wanted;
    }
    let smooth =
        quadratic.map_or(SmoothPart::General(&problem), |quadratic| SmoothPart::Load(quadratic.load()));
    solver.solve(Task { smooth, weights: problem.weights, term: problem.term }, options)
}

impl<F: SmoothConvex, G> fmt::Debug for AdditiveSchwarz<F, G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.solver.engine.fmt(f)
    }
}
