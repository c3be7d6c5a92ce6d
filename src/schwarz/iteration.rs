//! One iteration of additive Schwarz, under each step rule.
//!
//! wₖ = argmin E(u + Rₖ*w) over each subspace, then u ← u + τ Σₖ Rₖ*wₖ.
//! Source: Algorithm 3.1 of Park's paper, arXiv:2308.09997, which has the fixed τ.
//!
//! The other compositions take that step in stages. The way from u to their end then stands for the sum, with τ = 1.

use super::coarse::Coarse;
use super::composition::{Sequence, Stage};
use super::inverse::SchwarzInverse;
use super::local::{LOOSE, Subdomains};
use super::matrix_traits::MatrixTraits;
use super::momentum::Momentum;
use super::sweep::{Gain, Sweep};
use super::{LocalSolver, StepRule};
use crate::descent::control::{Means, Method, Strategy, Subspaces};
use crate::descent::newton::NewtonEquation;
use crate::descent::stopping::{Estimate, Estimator, Request, Rounding};
use crate::descent::{
    Descent, Nodes, Point, SMALL_STEP, SWEEPS, Stale, Step, Sweeps, energy_change, try_candidate,
};
use crate::energy::SmoothConvex;
use crate::energy::null_space::deflation::deflate;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{Max, Merge, reduce};
use crate::linalg::vector::{self, update_all};
use crate::report::{Iteration, Work};
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;
use crate::trace::span;

/// Subspace problems are solved to this tolerance where the iterates are to be the paper's.
const TIGHT: f64 = 1e-7;
/// The factor ρ by which backtracking shrinks τ.
const SHRINK: f64 = 0.7;

/// After a step below this share of the values, most subdomains' next corrections are small steps.
const SHORT_STEP: f64 = 10.0 * SMALL_STEP;

/// About how much a subdomain magnifies the rounding of its equations.
const LOCAL_RESPONSE: f64 = 64.0;

/// The state of the rules that take no line search. Its vectors cost no memory until they are used.
pub(super) struct Plain<T> {
    /// The iterate u⁽ⁿ⁾. Under momentum, corrections are computed at a point ahead of it.
    iterate: Vec<T>,
    /// The point to return, where that is not the one at which corrections are computed.
    result: Descent<T>,
    has_result: bool,
    safe_step: f64,
    step: f64,
    momentum: Momentum,
}

impl<T: Real> Plain<T> {
    pub(super) fn new(len: usize) -> Self {
        Self {
            iterate: zeros(len),
            result: Descent::new(len),
            has_result: false,
            safe_step: 1.0,
            step: 1.0,
            momentum: Momentum::REST,
        }
    }

    pub(super) fn reset(&mut self, safe_step: f64) {
        (self.has_result, self.safe_step, self.step, self.momentum) =
            (false, safe_step, safe_step, Momentum::REST);
    }

    /// [`Method::current`], given the `point` at which corrections are computed.
    fn current<'a>(&'a self, point: &'a Point<T>) -> (&'a [T], &'a Point<T>) {
        if self.has_result { (&self.iterate, &self.result.point) } else { (&point.values, point) }
    }
}

pub(super) struct SchwarzMethod<'a, T: Real> {
    pub(super) objective: Objective<'a, T>,
    pub(super) general: Option<&'a dyn SmoothConvex<Scalar = T>>,
    pub(super) rule: StepRule,
    pub(super) solver: &'a dyn LocalSolver<T>,
    pub(super) has_default_solver: bool,
    pub(super) subdomains: &'a mut Subdomains<T>,
    pub(super) coarse: Option<&'a mut Coarse<T>>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) plain: &'a mut Plain<T>,
    /// The stages, unless the method is additive, and a place for the point that they start from.
    pub(super) sequence: Option<Sequence<'a>>,
    pub(super) origin: &'a mut Point<T>,
    /// Σₖ E(u + wₖ) − E(u), for backtracking.
    pub(super) energy_change: f64,
    pub(super) matrix: &'a AnalyzedMatrix,
    pub(super) traits: MatrixTraits,
    /// Whether the iteration may leave the paper's for speed: the rule and the local solver are the default ones.
    pub(super) is_free: bool,
}

impl<T: Real> SchwarzMethod<'_, T> {
    /// The longest τ, from above the last one, for which E(u + τΣwₖ) − E(u) ≤ τ Σₖ (E(u + wₖ) − E(u)).
    fn backtrack(&mut self) -> f64 {
        let (objective, Plain { result: trial, safe_step, step, .. }) = (&self.objective, &mut *self.plain);
        let mut tau = (*step / SHRINK).min(1.0);
        while tau > *safe_step {
            let (trial_values, factor) = (&mut trial.point.values, T::of(tau));
            update_all(
                &mut trial_values[..objective.len],
                [&self.descent.point.values, &self.descent.correction],
                move |_, [u, w]| u + factor * w,
            );
            objective.comm.share(trial_values);
            objective.monitor.count(Work::trials(1));
            if energy_change(objective, &self.descent.point, trial_values, &mut trial.correction)
                <= tau * self.energy_change
            {
                return tau;
            }
            tau *= SHRINK;
        }
        *safe_step
    }

    /// τ for the corrections that were computed last.
    fn step_length(&mut self) -> f64 {
        if self.rule == StepRule::Backtracking {
            self.plain.step = self.backtrack();
        }
        self.plain.step
    }

    fn plain_step(&mut self) -> Result<Step> {
        let factor = if self.sequence.is_some() { 1.0 } else { self.step_length() };
        let (objective, descent, plain) = (&self.objective, &mut *self.descent, &mut *self.plain);
        descent.move_along_correction(objective, factor);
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
            plain.momentum.next(objective.comm.sums([turned])[0] > 0.0)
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

        plain.has_result = has_momentum || !objective.is_smooth;
        if plain.has_result {
            plain.result.point.place(objective, Some(&plain.iterate));
            if !objective.is_smooth {
                plain.result.relax(objective, Nodes::All);
            }
            plain.result.point.evaluate(objective, Stale::ALL)?;
        }
        Ok(Step { factor: plain.step, change: objective.comm.maxima([change])[0], ..Step::default() })
    }

    /// Takes the collocated coarse step, if the term is nonsmooth and the energy falls.
    pub(super) fn move_free_boundary(&mut self) -> Result<()> {
        let objective = &self.objective;
        let is_possible = self.is_free
            && !objective.is_smooth
            && objective.comm.is_alone()
            && self.matrix.smooth_vector.is_none();
        let Some(Coarse { space, correction: saved, .. }) =
            self.coarse.as_deref_mut().filter(|_| is_possible)
        else {
            return Ok(());
        };
        let Some(nodes) = space.nodes() else { return Ok(()) };
        let propose = |descent: &mut Descent<T>, _: &[T]| {
            space.collocate(
                objective,
                (nodes, self.matrix.couplings),
                &descent.point,
                &mut descent.correction,
            )?;
            descent.point.place(objective, Some(&descent.correction));
            (0..SWEEPS).for_each(|_| _ = descent.relax(objective, Nodes::All));
            descent.point.slide_and_evaluate(objective, Stale::ALL)
        };
        try_candidate(objective, self.descent, saved, propose).map(drop)
    }

    /// One iteration, after one that made a change of `last_change`.
    pub(super) fn step(&mut self, last_change: Option<f64>) -> Result<Step> {
        let is_short = last_change.is_some_and(|change| change <= SHORT_STEP * self.descent.point.size);
        let is_nearly_linear = is_short && self.is_free && self.general.is_none();
        match self.sequence {
            None => self.correct(Stage::All, is_nearly_linear)?,
            Some(sequence) => self.correct_in_stages(sequence, is_nearly_linear)?,
        }
        self.advance(is_nearly_linear)
    }

    /// Writes the way from the point to the end of the stages, and leaves the point as it was.
    fn correct_in_stages(&mut self, sequence: Sequence<'_>, is_nearly_linear: bool) -> Result<()> {
        self.origin.copy_from(&self.descent.point);
        for (done, stage) in sequence.stages().enumerate() {
            if done > 0 {
                let stale = Stale { force: true, curvature: !is_nearly_linear };
                self.descent.point.slide_and_evaluate(&self.objective, stale)?;
            }
            self.correct(stage, is_nearly_linear)?;
            let factor = if stage.has_subdomains() { self.step_length() } else { 1.0 };
            self.descent.move_along_correction(&self.objective, factor);
        }
        let Descent { point, correction, .. } = &mut *self.descent;
        std::mem::swap(point, self.origin);
        update_all(
            &mut correction[..self.objective.len],
            [&self.origin.values, &point.values],
            |_, [end, u]| end - u,
        );
        Ok(())
    }

    fn correct(&mut self, stage: Stage<'_>, is_nearly_linear: bool) -> Result<()> {
        span!("subspace_problems");
        let (objective, Descent { point, correction, .. }) = (&self.objective, &mut *self.descent);
        let comm = objective.comm;
        for vector in [&mut point.gradient, &mut point.force, &mut point.curvature] {
            comm.share(vector);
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
            has_stiff_contact: self.has_default_solver
                && self.general.is_none()
                && self.traits.has_stiff_rows
                && !objective.is_smooth,
            is_searched: self.rule == StepRule::Conjugate && self.sequence.is_none(),
            measures_energy,
        };
        let mut space = self.coarse.as_deref_mut().filter(|_| stage.has_coarse_space());
        let solve_coarse = || space.as_mut().map_or(Ok(Gain::default()), |coarse| coarse.solve(sweep));
        let solve_local =
            || if stage.has_subdomains() { self.subdomains.solve(stage, sweep) } else { Ok(Gain::default()) };
        // The coarse solve has serial parts, which the subdomains fill.
        let (coarse, local) = comm.join(objective.len, solve_coarse, solve_local);
        let mut gain = Gain::default();
        comm.agree(local.map(|local| gain = local))?;
        [gain.energy_change] = comm.sums([gain.energy_change]);
        gain = gain.merge(coarse?);
        self.energy_change = gain.energy_change;
        objective.monitor.count(gain.work);

        point.has_new_curvature = false;
        if stage.has_subdomains() {
            self.subdomains.assemble(correction);
            comm.collect(correction);
        } else {
            correction.fill(T::zero());
        }
        if let Some(coarse) = space {
            update_all(&mut correction[..objective.len], [&coarse.correction], |sum, [coarse]| sum + coarse);
        }
        deflate(objective, &point.curvature, correction);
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
        self.objective.monitor.count(Work::trials(step.trials));
        Ok(step)
    }
}

impl<T: Real> Method<T> for SchwarzMethod<'_, T> {
    fn strategy(&self) -> Strategy {
        let (is_mild, has_momentum) =
            (self.traits.is_mild && self.objective.is_smooth, self.rule == StepRule::Momentum);
        Strategy::Schwarz(Subspaces {
            // Under momentum the changes are least where the iterates turn, which is where their error peaks.
            is_steady: is_mild && self.coarse.is_some() && !has_momentum,
            is_hurried: !is_mild && self.rule == StepRule::Conjugate,
            can_rise: has_momentum,
            may_hand_over: false,
        })
    }

    fn objective(&self) -> Objective<'_, T> {
        self.objective
    }

    fn descent(&mut self) -> (Objective<'_, T>, &mut Descent<T>) {
        (self.objective, self.descent)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        self.plain.current(&self.descent.point)
    }

    fn begin(&mut self, is_near: bool, _: f64) -> Result<()> {
        if self.rule != StepRule::Conjugate {
            vector::copy(&mut self.plain.iterate, &self.descent.point.values);
        }
        if is_near { Ok(()) } else { self.move_free_boundary() }
    }

    fn iterate(&mut self, _: Means, history: &[Iteration]) -> Result<Step> {
        self.step(history[1..].last().map(|last| last.change))
    }

    fn estimate(&mut self, request: Request) -> Result<Estimate> {
        let (objective, point) = (&self.objective, self.plain.current(&self.descent.point).1);
        if let Some((error, coarse)) = request.extrapolated.zip(self.coarse.as_mut()) {
            let response = coarse.response_to_magnitudes(objective, point) + LOCAL_RESPONSE * point.size;
            return Ok(Estimate {
                error,
                rounding: Rounding { shape: T::epsilon().widen() * response, offset: 0.0 },
            });
        }
        // Held nodes cut the coarse functions, which may leave slow modes again.
        let is_robust = self.traits.has_no_slow_mode && objective.is_smooth;
        let coarse = self.coarse.as_mut().map(|coarse| &mut coarse.space);
        let inverse = &mut SchwarzInverse::new(self.subdomains, coarse, is_robust);
        Estimator::default().estimate(
            objective,
            self.matrix.couplings,
            point,
            request,
            (&mut NewtonEquation::default(), inverse),
        )
    }
}
