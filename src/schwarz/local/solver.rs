//! The trait for solvers of subspace problems.

use super::{LocalProblem, Newton};
use crate::error::Result;
use crate::scalar::Real;
use crate::schwarz::CoarseProblem;

/// Minimises the energy over one subspace, for [`AdditiveSchwarz`](crate::AdditiveSchwarz).
///
/// # Contract
/// `values` arrives holding the current iterate on the subspace's unknowns, and must leave with an
/// energy that is no higher. The paper's rates hold for exact minimisers; any solver that gains a
/// fixed share of the possible decrease converges too. Values outside the bounds are projected.
/// Subdomains are solved from several threads at once.
///
/// ```
/// use additive_schwarz::{LocalProblem, LocalSolver, Result};
///
/// /// Twenty proximal gradient steps.
/// struct ProximalGradient;
///
/// impl LocalSolver for ProximalGradient {
///     fn solve(&self, problem: &mut LocalProblem<'_>, values: &mut [f64]) -> Result<usize> {
///         let mut gradient = vec![0.0; values.len()];
///         for _ in 0..20 {
///             problem.gradient(values, &mut gradient)?;
///             for (i, bound) in problem.curvature_bounds().iter().enumerate() {
///                 values[i] = problem.prox(i, values[i] - gradient[i] / bound, 1.0 / bound);
///             }
///         }
///         Ok(20)
///     }
/// }
///
/// # use additive_schwarz::{AdditiveSchwarz, Decomposition, Problem, Quadratic, SparseMatrix, terms::L1};
/// # let matrix = SparseMatrix::from_triplets(1, 1, [(0, 0, 2.0)])?;
/// # let problem = Problem::new(Quadratic::new(&matrix, &[5.0])?, &[1.0], L1::new(1.0))?;
/// # let decomposition = Decomposition::automatic(&matrix)?;
/// let mut solver = AdditiveSchwarz::new(&problem, &decomposition)?.with_local_solver(ProximalGradient);
/// assert!((solver.solve(&problem)?.values[0] - 2.0).abs() < 1e-8);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub trait LocalSolver<T: Real = f64>: Send + Sync {
    /// Minimises over one subdomain, and returns the number of steps that it took.
    ///
    /// # Errors
    /// Any error ends the whole solve; wrap your own in [`Error::Custom`](crate::Error::Custom).
    fn solve(&self, problem: &mut LocalProblem<'_, T>, values: &mut [T]) -> Result<usize>;

    /// Minimises over the coarse space, and returns the number of steps that it took.
    ///
    /// Here `values` is the whole fine iterate. The provided method is [`Newton::new`]'s.
    ///
    /// # Errors
    /// As [`solve`](Self::solve).
    fn solve_coarse(&self, problem: &mut CoarseProblem<'_, T>, values: &mut [T]) -> Result<usize> {
        Newton::new().solve_coarse(problem, values)
    }
}

impl<T: Real> LocalSolver<T> for Newton {
    fn solve(&self, problem: &mut LocalProblem<'_, T>, values: &mut [T]) -> Result<usize> {
        self.minimize_local(problem, values)
    }

    fn solve_coarse(&self, problem: &mut CoarseProblem<'_, T>, values: &mut [T]) -> Result<usize> {
        self.minimize_coarse(problem, values)
    }
}
