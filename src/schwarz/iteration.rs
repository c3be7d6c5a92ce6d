//! One iteration of additive Schwarz, under each step rule.
//!
//! wₖ = argmin E(u + Rₖ*w) over each subspace, then u ← u + τ Σₖ Rₖ*wₖ.
//! Source: Algorithm 3.1 of Park's paper, arXiv:2308.09997, which has the fixed τ.

use super::coarse::Coarse;
use super::momentum::Momentum;
use super::newton::LOOSE;
use super::safeguard::{Patience, Safeguard, Subject};
use super::subdomains::Subdomains;
use super::sweep::{Gain, Sweep};
use super::{LocalSolver, StepRule};
use crate::descent::deflation::{deflate, drop_drift};
use crate::descent::driver::{Inquiry, Method, Rounding, WARM};
use crate::descent::{
    Descent, Nodes, Point, SMALL_STEP, Stale, Step, Sweeps, WINDOW, energy_change, remaining_changes,
};
use crate::energy::SmoothConvex;
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{Max, Merge, reduce};
use crate::linalg::vector::{self, update_all};
use crate::report::{Iteration, Report, StopReason, Work};
use crate::scalar::Real;

/// Subspace problems are solved to this tolerance where the iterates are to be the paper's.
const TIGHT: f64 = 1e-7;
/// The factor ρ by which backtracking shrinks τ.
const SHRINK: f64 = 0.7;

/// Changes that understate the error by this factor miss a mode that the subspaces do not reach.
pub(super) const BLIND: f64 = 100.0;

/// After a step below this share of the values, most subdomains' next corrections are small steps.
const SHORT_STEP: f64 = 10.0 * SMALL_STEP;
/// The nodal sweeps that settle an interpolated correction on the kinks and bounds.
const SETTLING_SWEEPS: usize = 2;

/// About how much a subdomain magnifies the rounding of its equations.
const LOCAL_RESPONSE: f64 = 64.0;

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
    pub(super) safeguard: Option<&'a mut Safeguard<T>>,
    pub(super) oversight: Oversight,
}

/// What the safeguard may do, and what it has found.
#[derive(Clone, Copy, Debug)]
pub(super) struct Oversight {
    control: Control,
    tolerance: Option<f64>,
    /// The factor by which the changes last understated the error.
    understatement: f64,
    /// The effect of rounding, if the last estimate has found it.
    rounding: Option<Rounding>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Control {
    /// The caller has chosen a local solver, and gets its iterates whatever comes of them.
    Callers,
    Watching,
    TakeOverDue,
    /// With the error that is left apart from rounding.
    TakenOver {
        error: f64,
    },
}

impl Oversight {
    pub(super) fn new(control: Control, tolerance: Option<f64>) -> Self {
        Self { control, tolerance, understatement: 1.0, rounding: None }
    }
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
        if let Err(error) = descent.point.slide_and_evaluate(objective, Stale::ALL) {
            if ahead == T::zero() {
                return Err(error);
            }
            // Momentum may carry the point to where the term overflows. Any true fault shows again without it.
            plain.momentum = Momentum::REST;
            descent.point.place(objective, Some(&plain.iterate));
            descent.point.slide_and_evaluate(objective, Stale::ALL)?;
        }

        plain.has_candidate = has_momentum || !objective.is_smooth;
        if plain.has_candidate {
            plain.candidate.point.place(objective, Some(&plain.iterate));
            if !objective.is_smooth {
                plain.candidate.relax(objective, Nodes::All);
            }
            plain.candidate.point.evaluate(objective, Stale::ALL)?;
        }
        Ok(Step { factor: plain.step, change: objective.team.maxima([change])[0], ..Step::default() })
    }

    /// Whether the iteration may leave the paper's for speed: the rule and the local solver are the default ones.
    fn is_free(&self) -> bool {
        self.rule == StepRule::Conjugate && self.oversight.control != Control::Callers
    }

    /// Takes the [collocated](super::collocation) coarse step, if the term is nonsmooth and the energy falls.
    pub(super) fn move_free_boundary(&mut self) -> Result<()> {
        let is_possible = self.is_free()
            && !self.objective.is_smooth
            && self.objective.team.is_alone()
            && self.safeguard.as_ref().is_some_and(|safeguard| safeguard.matrix().smooth_vector.is_none());
        let (objective, descent) = (&self.objective, &mut *self.descent);
        let Some(Coarse { space, correction: saved, .. }) =
            self.coarse.as_deref_mut().filter(|_| is_possible)
        else {
            return Ok(());
        };
        let Some(work) = space.collocate(objective, &descent.point, &mut descent.correction) else {
            return Ok(());
        };
        self.work = self.work.merged(work);
        let before = descent.point.energy(objective)?;
        vector::copy(saved, &descent.point.values);
        descent.restart();
        descent.point.place(objective, Some(&descent.correction));
        (0..SETTLING_SWEEPS).for_each(|_| _ = descent.relax(objective, Nodes::All));
        let after = descent
            .point
            .slide_and_evaluate(objective, Stale::ALL)
            .and_then(|()| descent.point.energy(objective));
        if after.is_ok_and(|after| after < before) {
            return Ok(());
        }
        descent.point.place(objective, Some(saved));
        descent.point.slide_and_evaluate(objective, Stale::ALL)
    }

    /// One iteration, after one that made a change of `last_change`.
    pub(super) fn step(&mut self, last_change: Option<f64>) -> Result<Step> {
        let is_short = last_change.is_some_and(|change| change <= SHORT_STEP * self.descent.point.size);
        let is_nearly_linear = is_short && self.is_free() && self.general.is_none();
        self.correct(is_nearly_linear)?;
        self.advance(is_nearly_linear)
    }

    fn correct(&mut self, is_nearly_linear: bool) -> Result<()> {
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
            is_nearly_linear,
            measures_energy,
        };
        let solve_coarse = || self.coarse.as_mut().map_or(Ok(Gain::default()), |coarse| coarse.solve(sweep));
        let solve_local = || self.subdomains.solve(sweep);
        // The coarse solve has serial parts, which the subdomains fill.
        let (coarse, local) = team.join(objective.len, solve_coarse, solve_local);
        let mut gain = Gain::default();
        team.agree(local.map(|local| gain = local))?;
        [gain.energy_change] = team.sums([gain.energy_change]);
        gain = gain.merge(coarse?);
        (self.energy_change, self.work) = (gain.energy_change, self.work.merged(gain.work));

        point.has_new_curvature = false;
        self.subdomains.assemble(correction);
        team.collect(correction);
        if let Some(coarse) = &self.coarse {
            update_all(&mut correction[..objective.len], [&coarse.correction], |sum, [coarse]| sum + coarse);
        }
        deflate(objective, &point.curvature, correction);
        drop_drift(objective, correction);
        Ok(())
    }

    fn advance(&mut self, is_nearly_linear: bool) -> Result<Step> {
        if self.rule != StepRule::Conjugate {
            return self.plain_step();
        }
        let mut step = self.descent.advance(&self.objective)?;
        let sweeps = match (self.objective.is_smooth, is_nearly_linear) {
            (true, _) => Sweeps::None,
            (false, true) => Sweeps::NearStops,
            (false, false) => Sweeps::AsNeeded(1),
        };
        self.descent.settle(&self.objective, &mut step, sweeps)?;
        self.work.line_search_trials += step.trials;
        Ok(step)
    }

    /// The sum of the changes still to come.
    fn remaining_error(&self, history: &[Iteration]) -> f64 {
        let rounding = self.descent.point.resolution();
        match history {
            [_, .., last] if last.change <= rounding => last.change.max(f64::MIN_POSITIVE),
            _ => remaining_changes(history),
        }
    }

    /// Lets the multilevel solver finish, if the subspaces are not going to.
    fn take_over(&mut self, history: &[Iteration], allowed: f64) -> Result<Option<Step>> {
        let (objective, Some(safeguard)) = (&self.objective, &mut self.safeguard) else { return Ok(None) };
        let is_hopeless = self.oversight.control == Control::TakeOverDue
            || self.oversight.understatement > BLIND
            || Patience::new(self.rule, safeguard.is_mild(objective)).is_exhausted(history, allowed);
        if self.oversight.control == Control::Callers || !is_hopeless {
            return Ok(None);
        }
        let point = &mut self.descent.point;
        let solution = safeguard.finish(
            Subject::new(objective, self.general),
            &point.values[..objective.len],
            self.oversight.tolerance,
        )?;
        let change = objective.team.largest(vector::distance(&solution.values, &point.values));
        point.place(objective, Some(&solution.values));
        point.evaluate(objective, Stale::ALL)?;
        self.plain.has_candidate = false;
        self.work = self.work.merged(solution.report.work);
        let Report { reason, estimated_error, .. } = solution.report;
        let is_converged = reason == StopReason::Converged;
        self.oversight.control =
            Control::TakenOver { error: if is_converged { 0.0 } else { estimated_error } };
        self.oversight.rounding = Some(Rounding { shape: 0.0, offset: estimated_error });
        Ok(Some(Step { factor: 1.0, change, ..Step::default() }))
    }
}

impl<T: Real> Method<T> for SchwarzMethod<'_, T> {
    const MAX_ITERATIONS: usize = 20_000;

    fn descent(&mut self) -> &mut Descent<T> {
        self.descent
    }

    fn begin(&mut self, warmth: Option<f64>) -> Result<()> {
        if self.rule != StepRule::Conjugate {
            vector::copy(&mut self.plain.iterate, &self.descent.point.values);
        }
        if warmth.is_some_and(|residual| residual < WARM) { Ok(()) } else { self.move_free_boundary() }
    }

    fn iterate(&mut self, history: &[Iteration], allowed: f64) -> Result<Step> {
        if matches!(self.oversight.control, Control::TakenOver { .. }) {
            // Another Schwarz step could only spoil the result.
            return Ok(Step::default());
        }
        self.oversight.rounding = None;
        if let Some(step) = self.take_over(history, allowed)? {
            return Ok(step);
        }
        match self.step(history[1..].last().map(|last| last.change)) {
            // Subspaces do not know the kernel of a general F, along which rounding looks like either of these.
            Err(error @ (Error::Unbounded { .. } | Error::NotPositiveSemidefinite { .. }))
                if self.general.is_some() && self.recover() =>
            {
                self.take_over(history, allowed)?.ok_or(error)
            }
            outcome => outcome,
        }
    }

    fn estimate_error(&mut self, inquiry: Inquiry<'_>) -> Result<f64> {
        if let Control::TakenOver { error } = self.oversight.control {
            return Ok(error);
        }
        self.oversight.rounding = None;
        let remaining = self.remaining_error(inquiry.history);
        let expected = remaining * self.oversight.understatement;
        let is_start = inquiry.history.is_empty();
        if expected > inquiry.decisive && !is_start {
            return Ok(expected);
        }
        // Under momentum the changes are least where the iterates turn, which is where their error peaks.
        let has_steady_rate = inquiry.history.len() > WINDOW && self.rule != StepRule::Momentum;
        let point = if self.plain.has_candidate { &self.plain.candidate.point } else { &self.descent.point };
        match &mut self.safeguard {
            Some(safeguard)
                if is_start
                    || !(has_steady_rate && self.coarse.is_some() && safeguard.is_mild(&self.objective)) =>
            {
                let subject = Subject::new(&self.objective, self.general);
                let assessment = match safeguard.assess(subject, &point.values, inquiry) {
                    // The safeguard's own solve tells whether that is true, or rounding.
                    Err(Error::Unbounded { .. }) if self.oversight.control != Control::Callers => {
                        self.oversight.control = Control::TakeOverDue;
                        return Ok(f64::INFINITY);
                    }
                    outcome => outcome?,
                };
                self.work = self.work.merged(assessment.work);
                self.oversight.rounding = Some(assessment.rounding);
                if assessment.error > inquiry.decisive.max(assessment.rounding.shape) && remaining.is_finite()
                {
                    self.oversight.understatement = (assessment.error / remaining).max(1.0);
                }
                Ok(assessment.error)
            }
            _ if has_steady_rate => Ok(remaining),
            _ => {
                self.correct(false)?;
                let correction = self.descent.correction_size(&self.objective);
                Ok(if inquiry.history.is_empty() { correction } else { correction.max(remaining) })
            }
        }
    }

    fn rounding_error(&mut self) -> Result<Rounding> {
        let (objective, point) = (&self.objective, &self.descent.point);
        Ok(self.oversight.rounding.unwrap_or_else(|| {
            let response =
                self.coarse.as_mut().map_or(0.0, |coarse| coarse.response_to_magnitudes(objective, point));
            Rounding { shape: T::epsilon().widen() * (response + LOCAL_RESPONSE * point.size), offset: 0.0 }
        }))
    }

    fn current(&self) -> (&[T], &Point<T>) {
        let point = &self.descent.point;
        if self.plain.has_candidate {
            (&self.plain.iterate, &self.plain.candidate.point)
        } else {
            (&point.values, point)
        }
    }

    fn recover(&mut self) -> bool {
        let can_take_over = self.safeguard.is_some() && self.oversight.control == Control::Watching;
        if can_take_over {
            self.oversight.control = Control::TakeOverDue;
        }
        can_take_over
    }

    fn can_rise(&self) -> bool {
        self.rule == StepRule::Momentum
    }

    fn work(&self) -> Work {
        self.work
    }
}
