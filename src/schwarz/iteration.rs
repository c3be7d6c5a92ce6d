//! One iteration of additive Schwarz, under each step rule.

use super::coarse::Coarse;
use super::momentum::Momentum;
use super::newton::LOOSE;
use super::subdomains::{Gain, Subdomains, Sweep};
use super::{LocalSolver, StepRule};
use crate::descent::driver::Method;
use crate::descent::{Descent, Point, Stale, Step, energy_change};
use crate::energy::SmoothConvex;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{Max, Merge, join, reduce};
use crate::linalg::vector::{self, update_all};
use crate::report::Work;
use crate::scalar::Real;

/// Subspace problems are solved to this tolerance where the iterates are to be the paper's.
const TIGHT: f64 = 1e-7;
/// The factor ρ by which backtracking shrinks τ.
const SHRINK: f64 = 0.7;

/// The state of the rules that take no line search. Its vectors cost no memory until they are used.
pub(super) struct Plain<T> {
    /// The iterate u⁽ⁿ⁾. Under momentum, corrections are computed at a point ahead of it.
    iterate: Vec<T>,
    /// The point to return, where that is not the one at which corrections are computed.
    candidate: Descent<T>,
    has_candidate: bool,
    safe_step: f64,
    step: f64,
    momentum: Momentum,
}

impl<T: Real> Plain<T> {
    pub(super) fn new(len: usize) -> Self {
        Self {
            iterate: zeros(len),
            candidate: Descent::new(len),
            has_candidate: false,
            safe_step: 1.0,
            step: 1.0,
            momentum: Momentum::REST,
        }
    }

    pub(super) fn reset(&mut self, safe_step: f64) {
        (self.has_candidate, self.safe_step, self.step, self.momentum) =
            (false, safe_step, safe_step, Momentum::REST);
    }
}

pub(super) struct SchwarzMethod<'a, T: Real> {
    pub(super) objective: Objective<'a, T>,
    pub(super) general: Option<&'a dyn SmoothConvex<Scalar = T>>,
    pub(super) rule: StepRule,
    pub(super) solver: &'a dyn LocalSolver<T>,
    pub(super) subdomains: &'a mut Subdomains<T>,
    pub(super) coarse: Option<&'a mut Coarse<T>>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) plain: &'a mut Plain<T>,
    /// Σₖ E(u + wₖ) − E(u), for backtracking.
    pub(super) energy_change: f64,
    pub(super) work: Work,
}

impl<T: Real> SchwarzMethod<'_, T> {
    /// The longest τ, from above the last one, for which E(u + τΣwₖ) − E(u) ≤ τ Σₖ (E(u + wₖ) − E(u)).
    fn backtrack(&mut self) -> f64 {
        let (objective, Plain { candidate: trial, safe_step, step, .. }) =
            (&self.objective, &mut *self.plain);
        let mut tau = (*step / SHRINK).min(1.0);
        while tau > *safe_step {
            let (trial_values, factor) = (&mut trial.point.values, T::of(tau));
            update_all(
                &mut trial_values[..objective.len],
                [&self.descent.point.values, &self.descent.correction],
                move |_, [u, w]| u + factor * w,
            );
            objective.team.share(trial_values);
            self.work.line_search_trials += 1;
            if energy_change(objective, &self.descent.point, trial_values, &mut trial.correction)
                <= tau * self.energy_change
            {
                return tau;
            }
            tau *= SHRINK;
        }
        *safe_step
    }

    fn plain_step(&mut self) -> Result<Step> {
        if self.rule == StepRule::Backtracking {
            self.plain.step = self.backtrack();
        }
        let (objective, descent, plain) = (&self.objective, &mut *self.descent, &mut *self.plain);
        descent.move_along_correction(objective, plain.step);
        let (turned, Max(change)) = reduce(objective.len, |rows| {
            let [new, old, w] = [&descent.point.values, &plain.iterate, &descent.correction]
                .map(|vector| &vector[rows.clone()]);
            (
                vector::sum([new, old, w], |[new, old, w]| w * (old - new)),
                vector::max([new, old], |[new, old]| (new - old).abs()),
            )
        });
        std::mem::swap(&mut plain.iterate, &mut descent.point.values);
        let has_momentum = self.rule == StepRule::Momentum;
        let ahead = T::of(if has_momentum {
            plain.momentum.next(objective.team.sums([turned])[0] > 0.0)
        } else {
            0.0
        });
        update_all(
            &mut descent.correction[..objective.len],
            [&plain.iterate, &descent.point.values],
            move |_, [new, old]| new + ahead * (new - old),
        );
        descent.point.place(objective, Some(&descent.correction));
        descent.point.evaluate(objective, Stale::ALL)?;

        plain.has_candidate = has_momentum || !objective.is_smooth;
        if plain.has_candidate {
            plain.candidate.point.place(objective, Some(&plain.iterate));
            if !objective.is_smooth {
                plain.candidate.relax(objective, true);
            }
            plain.candidate.point.evaluate(objective, Stale::ALL)?;
        }
        Ok(Step { factor: plain.step, change: objective.team.maxima([change])[0], ..Step::default() })
    }
}

impl<T: Real> Method<T> for SchwarzMethod<'_, T> {
    const MAX_ITERATIONS: usize = 20_000;

    fn descent(&mut self) -> &mut Descent<T> {
        self.descent
    }

    fn begin(&mut self, _: Option<f64>) -> Result<()> {
        if self.rule != StepRule::Conjugate {
            vector::copy(&mut self.plain.iterate, &self.descent.point.values);
        }
        Ok(())
    }

    fn correct(&mut self) -> Result<()> {
        let (objective, Descent { point, correction, .. }) = (&self.objective, &mut *self.descent);
        let team = objective.team;
        for vector in [&mut point.gradient, &mut point.force, &mut point.curvature] {
            team.share(vector);
        }
        let tolerance = if self.rule == StepRule::Conjugate { LOOSE } else { TIGHT };
        let measures_energy = self.rule == StepRule::Backtracking;
        let sweep = Sweep {
            objective,
            general: self.general,
            point,
            solver: self.solver,
            tolerance,
            measures_energy,
        };
        let solve_coarse = || self.coarse.as_mut().map_or(Ok(Gain::default()), |coarse| coarse.solve(sweep));
        let solve_local = || self.subdomains.solve(sweep);
        // The coarse solve has serial parts, which the subdomains fill; but MPI wants its own thread.
        let (coarse, local) =
            join(if team.is_alone() { objective.len } else { 0 }, solve_coarse, solve_local);
        let mut gain = Gain::default();
        team.agree(local.map(|local| gain = local))?;
        [gain.energy_change] = team.sums([gain.energy_change]);
        gain = gain.merge(coarse?);
        (self.energy_change, self.work) = (gain.energy_change, self.work.merged(gain.work));

        point.has_new_curvature = false;
        self.subdomains.assemble(correction);
        team.collect(correction);
        if let Some(coarse) = &self.coarse {
            update_all(
                &mut correction[..objective.len],
                [&coarse.values, &point.values],
                |sum, [new, old]| sum + (new - old),
            );
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<Step> {
        if self.rule != StepRule::Conjugate {
            return self.plain_step();
        }
        let mut step = self.descent.advance(&self.objective)?;
        self.descent.settle(&self.objective, &mut step, usize::from(!self.objective.is_smooth))?;
        self.work.line_search_trials += step.trials;
        Ok(step)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        let point = &self.descent.point;
        if self.plain.has_candidate {
            (&self.plain.iterate, &self.plain.candidate.point)
        } else {
            (&point.values, point)
        }
    }

    fn can_rise(&self) -> bool {
        self.rule == StepRule::Momentum
    }

    fn work(&self) -> Work {
        self.work
    }
}
