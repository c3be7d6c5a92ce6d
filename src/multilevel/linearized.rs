//! The solve with the Hessian at a point, by which solutions are differentiated.

use super::engine::Fit;
use super::{Multilevel, reordered};
use crate::compiled::compiled;
use crate::descent::Options;
use crate::energy::objective::{Erased, NodalData};
use crate::energy::smooth::checked_hessian;
use crate::energy::subgradients::is_held;
use crate::energy::{Problem, Quadratic, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_finite, check_size};
use crate::linalg::comm::ALONE;
use crate::linalg::parallel::{reduce, tabulate};
use crate::report::Solution;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Hierarchy};

impl<T: Real> Multilevel<T> {
    /// Solves (F″ + diag wφ″)·x = `load`, with both Hessians taken `at` a point, and with x = 0 where that point lies
    /// on a kink or a bound.
    ///
    /// At a solution, x is its derivative along that change of the load. The matrix is symmetric, so this is the adjoint
    /// solve too. It uses the levels that the solver has.
    ///
    /// ```
    /// use additive_schwarz::{Multilevel, Options, Problem, Quadratic, SparseMatrix, terms::Monomial};
    ///
    /// // 2u + u³ = b has du/db = 1/14 at b = 12.
    /// let matrix = SparseMatrix::from_triplets(1, 1, [(0, 0, 2.0_f64)])?;
    /// let problem = Problem::new(Quadratic::new(&matrix, &[12.0])?, &[1.0], Monomial::new(1.0, 4.0))?;
    /// let mut solver = Multilevel::new(&problem)?;
    /// let u = solver.solve(&problem)?.values;
    /// assert!((solver.solve_linearized(&problem, &u, &[1.0], Options::new())?.values[0] - 1.0 / 14.0).abs() < 1e-8);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// Vectors of the wrong length or not finite, a point outside the bounds, or as [`solve_with`](Self::solve_with).
    /// [`Error::Unbounded`] means that the solution is not unique, and has no derivative along this load.
    pub fn solve_linearized<G: SeparableConvex<T>>(
        &mut self,
        problem: &Problem<impl SmoothConvex<Scalar = T>, G>,
        at: &[T],
        load: &[T],
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        type Solve<T> =
            fn(&mut Multilevel<T>, Erased<'_, T>, &[T], &[T], Options<'_, T>) -> Result<Solution<T>>;
        compiled!(Multilevel::solve_linearized_erased as Solve<T>)(self, problem.erased(), at, load, options)
    }

    pub(super) fn solve_linearized_erased(
        &mut self,
        problem: Erased<'_, T>,
        at: &[T],
        load: &[T],
        options: Options<'_, T>,
    ) -> Result<Solution<T>> {
        self.check_size_of(problem)?;
        check_size("number of values", problem.weights.len(), at.len())?;
        check_size("length of the load", at.len(), load.len())?;
        check_finite("the value", at).and(check_finite("the load", load))?;
        let term = &Tangent::new(problem, at)?;
        match problem.smooth.as_quadratic() {
            Some(quadratic) => self.follow(quadratic, &Hierarchy::default)?,
            None => {
                let hessian = Quadratic::of_hessian(
                    &checked_hessian(problem.smooth, at)?,
                    problem.smooth.approximation(),
                )?;
                self.matrix = None;
                self.engine.set_matrix(
                    AnalyzedMatrix::new(&hessian),
                    &self.hierarchy,
                    Fit::of(&self.hierarchy),
                )?;
            }
        }
        let monitor = &options.monitor(&mut self.unreported, &ALONE);
        reordered::solve(
            &mut self.engine,
            NodalData { load, weights: problem.weights, term, monitor },
            options,
        )
    }
}

/// ½φ″(uᵢ)·y², or y = 0 at a node that is held.
struct Tangent<T> {
    /// Infinite where it is held.
    curvatures: Vec<T>,
}

impl<T: Real> Tangent<T> {
    fn new(Erased { weights, term, .. }: Erased<'_, T>, at: &[T]) -> Result<Self> {
        let check = |index: usize| match term.bounds(index) {
            (lower, upper) if (lower..=upper).contains(&at[index]) => Ok(()),
            _ => Err(Error::Infeasible { index, value: at[index].widen() }),
        };
        reduce(at.len(), |mut rows| rows.try_for_each(check))?;
        let curvature = |i: usize| match (is_held(term, i, weights[i], at[i]), weights[i] > T::zero()) {
            (true, _) => T::infinity(),
            (false, true) => term.second_derivative(i, at[i]),
            (false, false) => T::zero(),
        };
        Ok(Self { curvatures: tabulate(at.len(), curvature) })
    }

    #[inline(always)]
    fn is_held(&self, node: usize) -> bool {
        self.curvatures.get(node) == Some(&T::infinity())
    }
}

impl<T: Real> SeparableConvex<T> for Tangent<T> {
    #[inline(always)]
    fn value(&self, node: usize, y: T) -> T {
        T::of(0.5) * y * self.derivative(node, y)
    }

    #[inline(always)]
    fn derivative(&self, node: usize, y: T) -> T {
        y * self.second_derivative(node, y)
    }

    #[inline(always)]
    fn second_derivative(&self, node: usize, _: T) -> T {
        self.curvatures
            .get(node)
            .copied()
            .filter(|&curvature| curvature != T::infinity())
            .unwrap_or(T::zero())
    }

    #[inline(always)]
    fn bounds(&self, node: usize) -> (T, T) {
        if self.is_held(node) { (T::zero(), T::zero()) } else { (T::neg_infinity(), T::infinity()) }
    }

    #[inline(always)]
    fn prox(&self, node: usize, point: T, step: T) -> T {
        if self.is_held(node) {
            T::zero()
        } else {
            point / (T::one() + step * self.second_derivative(node, point))
        }
    }
}
