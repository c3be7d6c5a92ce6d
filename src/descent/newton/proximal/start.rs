//! The start of Newton's method: from a coarser mesh, or else from F's approximation.
//!
//! The approximation's minimiser is tried as it is. Under a steep law it may overshoot, even to overflow. The line
//! towards it is then searched, from the solution for the Dirichlet values alone, which is as gentle as those allow.

use super::ProximalNewton;
use crate::descent::control::Strategy;
use crate::descent::newton::Goal;
use crate::descent::{Descent, Stale, try_candidate};
use crate::energy::Quadratic;
use crate::energy::objective::Objective;
use crate::error::{Result, check_size};
use crate::linalg::memory::zeros;
use crate::linalg::vector::{copy, largest};
use crate::report::Work;
use crate::scalar::Real;

/// That of the solve on a coarser mesh. Interpolation loses more.
const COARSE_TOLERANCE: f64 = 1e-3;

impl<T: Real> AsMut<Descent<T>> for ProximalNewton<'_, T> {
    fn as_mut(&mut self) -> &mut Descent<T> {
        &mut self.descent
    }
}

impl<T: Real> ProximalNewton<'_, T> {
    /// Moves to a point of no more energy. A start whose residual is above the `reference` is a poor one.
    pub(super) fn start_from(&mut self, approximation: &Quadratic<T>, reference: f64) -> Result<()> {
        check_size("size of the approximation of F", self.objective.len, approximation.load().len())?;
        (self.hessian, self.matrix) = (None, None);
        self.solver.set_matrix(approximation, self.objective.monitor)?;
        if self.start_from_coarser_mesh() {
            return Ok(());
        }
        let mut minimizer = self.problem.origin();
        let load = approximation.load();
        let is_found = self.minimize(load, &mut minimizer, Goal::Start).is_ok();
        if is_found
            && matches!(self.try_point(|this| this.move_to(&minimizer)), Ok(true))
            && self.descent.point.residual <= reference
        {
            return Ok(());
        }

        let boundary_load =
            self.primal_dual.as_ref().map(|own| own.boundary_load()).filter(|load| largest(load).0 > 0.0);
        let search = |this: &mut Self| {
            let mut base = this.problem.origin();
            if let Some(boundary_load) = &boundary_load {
                // A rough solution's error is a share of the values, which may dwarf their differences.
                this.minimize(boundary_load, &mut base, Goal::Solution)?;
                this.move_to(&base)?;
                if !is_found
                    || boundary_load == load
                    || this.minimize(load, &mut minimizer, Goal::Solution).is_err()
                {
                    return Ok(());
                }
            } else {
                this.move_to(&base)?;
            }
            if is_found { this.search_towards(&minimizer) } else { Ok(()) }
        };
        self.try_point(search).map(drop)
    }

    /// Says whether it has. That is the multilevel solver's work, so additive Schwarz does without.
    fn start_from_coarser_mesh(&mut self) -> bool {
        let (Objective { term, monitor, .. }, is_multilevel) =
            (self.objective, matches!(self.solver.strategy(), Strategy::Newton));
        let primal_dual = self.primal_dual.as_ref().filter(|_| is_multilevel);
        let Some(coarse) =
            primal_dual.and_then(|own| own.solve_coarser(term, COARSE_TOLERANCE, monitor.cancel))
        else {
            return false;
        };
        monitor.count(coarse.report.work.merged(Work::coarse_solve(coarse.report.iterations, 0)));
        let propose = |this: &mut Self| {
            let objective = &Objective { l1_diagonal: this.solver.matrix().1, ..this.objective };
            this.descent.point.place(objective, Some(&coarse.values));
            this.descent.point.evaluate(objective, Stale::ALL)
        };
        matches!(self.try_point(propose), Ok(true))
    }

    /// Says whether the point that `propose` moves to has been kept.
    fn try_point(&mut self, propose: impl FnOnce(&mut Self) -> Result<()>) -> Result<bool> {
        let objective = self.objective;
        let (l1_diagonal, mut saved) = (self.solver.matrix().1.to_vec(), zeros(objective.len));
        let objective = &Objective { l1_diagonal: &l1_diagonal, ..objective };
        Ok(try_candidate(objective, self, &mut saved, |this, _| propose(this))?.is_some())
    }

    /// With the approximation's matrix.
    fn minimize(&mut self, load: &[T], values: &mut [T], goal: Goal) -> Result<()> {
        self.solver.improve(self.objective.with_nodal_load(load), values, goal)
    }

    fn move_to(&mut self, values: &[T]) -> Result<()> {
        copy(&mut self.target, values);
        self.problem.smooth.write_gradient(&self.target, &mut self.target_gradient);
        self.move_to_target()
    }

    fn search_towards(&mut self, values: &[T]) -> Result<()> {
        copy(&mut self.target, values);
        self.measure_secant();
        let slope = self.slope(&self.descent.point.values, &self.descent.point.gradient, T::one());
        if slope < 0.0 { self.search_line(slope).and_then(|_| self.move_to_target()) } else { Ok(()) }
    }
}
