//! The paper's solver for nonsmooth subspace problems.
//!
//! uₖ₊₁ is a proximal gradient step from vₖ, and vₖ₊₁ = uₖ₊₁ + β(uₖ₊₁ − uₖ), with β from [`Momentum`].
//! Source: section 5.3 of Park's paper, arXiv:2308.09997.

use super::{LocalProblem, LocalSolver, Newton};
use crate::descent::Nodes;
use crate::energy::objective::Objective;
use crate::error::{Result, check_size};
use crate::linalg::vector::{self, max_abs, update};
use crate::scalar::Real;
use crate::schwarz::coarse::{CoarseProblem, dual};
use crate::schwarz::momentum::{MAX_STEPS, Momentum, NOISE};

/// Gradient steps are short, so they must shrink by this factor more than the residual has to.
const STRICTER: f64 = 0.1;

/// The fast gradient method with adaptive restart (O'Donoghue and Candès), as a [`LocalSolver`].
///
/// It needs only gradients and proxes, and no factor. It solves a nonsmooth coarse problem exactly,
/// through its dual, and leaves a smooth one, or one with a non-quadratic F, to [`Newton`]. The default solver is
/// several times faster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Afgm;

impl Afgm {
    /// The solver.
    pub fn new() -> Self {
        Self
    }
}

impl<T: Real> LocalSolver<T> for Afgm {
    fn solve(&self, problem: &mut LocalProblem<'_, T>, values: &mut [T]) -> Result<usize> {
        check_size("number of local values", problem.objective.len, values.len())?;
        let LocalProblem { objective, descent, tolerance, .. } = problem;
        descent.point.place(objective, Some(values));
        // Every node takes its prox, and this share of the ℓ¹ diagonal bounds F, as FISTA requires.
        let objective = &Objective { is_smooth: false, ..*objective };
        let mut momentum = Momentum::REST;
        let mut first = None;
        for steps in 1..=MAX_STEPS {
            let change = descent.relax_with(objective, 1.0, Nodes::All);
            let (new, ahead) = (&mut descent.point.values, &descent.correction);
            let turned =
                vector::sum([ahead, new, values, objective.l1_diagonal], |[ahead, new, old, bound]| {
                    bound * (ahead - new) * (new - old)
                });
            let factor = T::of(momentum.next(turned > 0.0));
            values.swap_with_slice(new);
            let enough = (STRICTER * *tolerance * *first.get_or_insert(change))
                .max(NOISE * T::epsilon().widen() * max_abs(values).0);
            if change <= enough || objective.is_cancelled() {
                return Ok(steps);
            }
            update(new, [values], |old, [new]| new + factor * (new - old));
        }
        Ok(MAX_STEPS)
    }

    fn solve_coarse(&self, problem: &mut CoarseProblem<'_, T>, values: &mut [T]) -> Result<usize> {
        if problem.objective.is_smooth || !problem.objective.smooth.is_quadratic() {
            Newton::new().solve_coarse(problem, values)
        } else {
            dual::solve(problem, values)
        }
    }
}
