//! Damped Newton for subdomain and coarse problems, with an active set where the term is nonsmooth.

use super::LocalProblem;
use crate::descent::{Descent, Nodes, SMALL_STEP, Stale, Sweeps};
use crate::energy::objective::Objective;
use crate::error::{Result, check_size};
use crate::linalg::vector;
use crate::scalar::Real;
use crate::schwarz::coarse::{Call, CoarseProblem, dual};
use crate::schwarz::subspace::Subspace;

const MAX_STEPS: usize = 200;

/// Subspace problems are solved to this tolerance where a line search follows.
pub(crate) const LOOSE: f64 = 0.05;

/// A non-quadratic F's Hessian is kept while each step leaves less than this share of the residual.
const LAGGED_RATE: f64 = 0.02;

/// The paper stops when a step changes the energy by less than this share of it.
const PAPER_TOLERANCE: f64 = 1e-12;

/// The default [`LocalSolver`](crate::LocalSolver): damped Newton on a sparse Cholesky factor.
///
/// With a nonsmooth term it is an active-set method: nodes held by a kink or a bound are frozen, and
/// steps are clipped at kinks and bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Newton {
    exact: bool,
}

impl Newton {
    /// The fast variant. It solves as accurately as the step rule needs, and keeps a factor until
    /// the Hessian has drifted. With a nonsmooth term, its coarse correction is one truncated step:
    /// clipped node by node, it may leave the coarse space, and so is not blocked by one bound.
    pub fn new() -> Self {
        Self::default()
    }

    /// The paper's variant. It factorises at every step and stops when the energy changes by less
    /// than 1e-12 of itself. With a nonsmooth term and a quadratic F it solves the coarse problem exactly, through its
    /// dual.
    pub fn exact() -> Self {
        Self { exact: true }
    }
}

/// How far to take a minimisation.
#[derive(Clone, Copy, Debug)]
struct Effort {
    tolerance: f64,
    max_steps: usize,
    /// A coarse problem must do without them to stay in its space.
    sweeps: Sweeps,
}

impl Newton {
    /// Minimises from `values`; `descent` is evaluated at the outer iterate.
    fn minimize<T: Real>(
        self,
        objective: &Objective<'_, T>,
        descent: &mut Descent<T>,
        subspace: &mut dyn Subspace<T>,
        effort: Effort,
    ) -> Result<usize> {
        descent.restart();
        if !objective.is_smooth && effort.sweeps != Sweeps::None {
            descent.relax(objective, Nodes::All);
            descent.point.evaluate(objective, Stale::ALL)?;
        }
        let first = subspace.residual(objective, &descent.point);
        if first == 0.0 {
            return Ok(0);
        }
        let sweeps = if self.exact && objective.is_smooth { Sweeps::None } else { effort.sweeps };
        let (mut travelled, mut decrease) = (0.0, 0.0);
        let (mut last, mut fresh) = (first, self.exact);
        for steps in 1..=effort.max_steps {
            subspace.correct(objective, descent, fresh)?;
            if self.takes_unsearched(objective, descent, effort) {
                descent.move_along_correction(objective, 1.0);
                return Ok(steps);
            }
            let mut step = descent.advance(objective)?;
            descent.settle(objective, &mut step, sweeps)?;
            travelled += step.change;
            decrease += step.decrease;
            let residual = subspace.residual(objective, &descent.point);
            let is_slow = residual > LAGGED_RATE * std::mem::replace(&mut last, residual);
            fresh = self.exact || is_slow && !objective.smooth.is_quadratic();
            let is_done = if self.exact {
                descent.restart();
                descent.point.evaluate(objective, Stale::ALL)?;
                step.decrease <= PAPER_TOLERANCE * descent.point.energy(objective)?.abs().max(decrease)
            } else {
                residual <= effort.tolerance * first && step.trials <= 1
                    || step.change <= effort.tolerance * travelled
            };
            if is_done || step.change <= descent.point.resolution() || objective.is_cancelled() {
                return Ok(steps);
            }
        }
        Ok(effort.max_steps)
    }

    /// Whether the correction is so short that the quadratic model holds over it. The caller's line search guards it.
    fn takes_unsearched<T: Real>(
        self,
        objective: &Objective<'_, T>,
        descent: &Descent<T>,
        effort: Effort,
    ) -> bool {
        !self.exact
            && effort.tolerance >= LOOSE
            && (objective.is_smooth || effort.sweeps == Sweeps::None)
            && objective.smooth.is_quadratic()
            && descent.correction_size(objective) <= SMALL_STEP * descent.point.size
    }

    pub(super) fn minimize_local<T: Real>(
        self,
        problem: &mut LocalProblem<'_, T>,
        values: &mut [T],
    ) -> Result<usize> {
        let LocalProblem { objective, descent, hessian, tolerance, .. } = problem;
        check_size("number of local values", objective.len, values.len())?;
        if *values != descent.point.values[..] {
            descent.point.place(objective, Some(values));
            descent.point.evaluate(objective, Stale::ALL)?;
        }
        let effort = Effort { tolerance: *tolerance, max_steps: MAX_STEPS, sweeps: Sweeps::AsNeeded(1) };
        let steps = self.minimize(objective, descent, hessian, effort)?;
        values.copy_from_slice(&descent.point.values);
        Ok(steps)
    }

    pub(super) fn minimize_coarse<T: Real>(
        self,
        problem: &mut CoarseProblem<'_, T>,
        values: &mut [T],
    ) -> Result<usize> {
        let is_smooth = problem.objective.is_smooth;
        if self.exact && !is_smooth && problem.objective.smooth.is_quadratic() {
            return dual::solve(problem, values);
        }
        problem.begin(if self.exact { Call::ExactNewton } else { Call::FastNewton }, values)?;
        let CoarseProblem { objective, start, descent, space, tolerance, is_nearly_linear, .. } = problem;
        descent.point.copy_from(start);
        let effort = Effort {
            tolerance: *tolerance,
            max_steps: if is_smooth { MAX_STEPS } else { 1 },
            sweeps: if is_smooth || *is_nearly_linear { Sweeps::None } else { Sweeps::AsNeeded(1) },
        };
        let steps = self.minimize(objective, descent, space, effort)?;
        vector::copy(values, &descent.point.values);
        Ok(steps)
    }
}
