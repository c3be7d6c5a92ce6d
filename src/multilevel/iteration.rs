//! The multilevel iteration.
//!
//! With the nodes that a kink or a bound holds left out, c ≈ −(A + diag wφ″)⁻¹(Au − b + wφ′) comes from a V-cycle.
//! Then u ← u + t·clip(c), with t from a line search, and each node is relaxed.
//! Source: Gräser and Sander, "Truncated nonsmooth Newton multigrid methods for block-separable minimization
//! problems", arXiv:1709.04992. The stronger [`Means`] are not theirs.

use super::collocation::CoarsePass;
use super::continuation::Continuation;
use super::levels::Level;
use super::stepper::Stepper;
use crate::descent::control::{Escalation, Means, Method, Strategy};
use crate::descent::stopping::{Estimate, Estimator, Request, Rounding};
use crate::descent::{Descent, Point, Step, try_candidate, try_start};
use crate::energy::null_space::Couplings;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::fill;
use crate::linalg::vector::{distance, largest};
use crate::report::{EventKind, Iteration, Work};
use crate::scalar::Real;

/// A fast cycle's correction is at least this share of the error.
const CYCLE_GAIN: f64 = 0.5;
/// The level on which a trusted cycle finds the effect of rounding, which is smooth.
const SAMPLED_DEPTH: usize = 2;
/// Beyond this condition number, a cycle in single precision may lose a smooth error under a rough one.
const WELL_CONDITIONED: f64 = 2e7;

pub(super) struct MultilevelMethod<'a, T: Real> {
    pub(super) stepper: Stepper<'a, T>,
    pub(super) objective: Objective<'a, T>,
    pub(super) finest: &'a Level<T>,
    /// The levels on which the nonlinear problem can be posed.
    pub(super) coarser: &'a mut [Level<T>],
    /// The values to go back to if a candidate brings no gain.
    pub(super) saved: &'a mut [T],
    pub(super) continuation: &'a mut Continuation<T>,
    pub(super) estimator: &'a mut Estimator<T>,
    pub(super) couplings: Couplings,
    pub(super) first_means: Means,
    /// Whether no slow mode can hide from the cycle: the matrix is mild, and the levels are made for it.
    pub(super) trusts_cycle: bool,
}

impl<T: Real> MultilevelMethod<'_, T> {
    /// It begins with at least these means.
    pub(super) fn escalation(&self, least: Means) -> Escalation {
        Escalation::new(self.first_means.max(least), !self.objective.is_smooth && !self.coarser.is_empty())
    }

    /// Takes a `step` from the point that `propose` moves to, or from the present one if the two together bring no
    /// gain.
    fn step_from_candidate(
        (objective, stepper, saved): (&Objective<'_, T>, &mut Stepper<'_, T>, &mut [T]),
        propose: impl FnOnce(&mut Stepper<'_, T>, &[T]) -> Result<()>,
        step: impl Fn(&mut Stepper<'_, T>) -> Result<Step>,
    ) -> Result<Step> {
        match try_candidate(objective, stepper, saved, |stepper, saved| {
            propose(stepper, saved).and_then(|()| step(stepper))
        })? {
            Some(taken) => {
                let change = distance(&saved[..objective.len], &stepper.descent.point.values);
                Ok(Step { change: objective.comm.largest(change), ..taken })
            }
            None => Ok(Step { is_candidate_rejected: true, ..step(stepper)? }),
        }
    }

    /// The effect of rounding, from the nodes of a coarse level alone. `None` if it shows that the cycle cannot be
    /// trusted.
    fn sample_rounding(&mut self) -> Result<Option<Rounding>> {
        let Self { objective, stepper: Stepper { preconditioner, descent, .. }, .. } = self;
        let depth = SAMPLED_DEPTH.min(self.coarser.len());
        // The load and the response must fit into one fine vector.
        let has_room = |level: &&Level<T>| !objective.comm.any(2 * level.nodes.len() > objective.len);
        let Some(Level { origins, size, .. }) = self.coarser[..depth].last().filter(has_room) else {
            return Ok(None);
        };
        let Descent { point, correction: spare, .. } = descent;
        preconditioner.follow(objective, 0, point)?;
        let (load, response) = spare.split_at_mut(origins.len());
        let share = T::of(self.finest.size.unknowns as f64 / size.unknowns.max(1) as f64);
        fill(load, |i| share * point.free_magnitude(objective, origins[i] as usize));
        preconditioner.cycle.precondition(depth, 1, load, response);
        let response = objective.comm.largest(largest(&response[..origins.len()])).max(point.size);
        Ok((response <= WELL_CONDITIONED * point.size)
            .then_some(Rounding { shape: T::epsilon().widen() * response, offset: 0.0 }))
    }

    /// The error by at most one V-cycle, where that is trusted and has been fast.
    fn error_by_cycle(&mut self, allowed: f64, extrapolated: f64) -> Result<f64> {
        let Self { objective, stepper: Stepper { preconditioner, descent, .. }, estimator, .. } = self;
        let Descent { point, correction: spare, .. } = descent;
        // Where no node is stiff, a secant would hardly change the Hessian.
        let may_differ = !objective.is_smooth || point.has_stiff_nodes;
        let curvature = match may_differ
            .then(|| estimator.secants(objective, point, allowed, spare))
            .flatten()
        {
            Some(secants) => preconditioner.set_curvature(objective, 0, secants, 0.0).map(|()| secants)?,
            None if extrapolated <= allowed => return Ok(extrapolated),
            None => &point.curvature,
        };
        Ok(preconditioner.correct(objective, (0, 1), point, curvature, spare) / CYCLE_GAIN)
    }
}

impl<T: Real> Method<T> for MultilevelMethod<'_, T> {
    fn strategy(&self) -> Strategy {
        Strategy::Multilevel(self.escalation(Means::Plain))
    }

    fn objective(&self) -> Objective<'_, T> {
        self.objective
    }

    fn descent(&mut self) -> (Objective<'_, T>, &mut Descent<T>) {
        (self.objective, self.stepper.descent)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        (&self.stepper.descent.point.values, &self.stepper.descent.point)
    }

    fn begin(&mut self, is_near: bool, _: f64) -> Result<()> {
        let Self { objective, stepper, finest, coarser, saved, .. } = self;
        if is_near || coarser.is_empty() {
            return Ok(());
        }
        try_start(objective, stepper, saved, |stepper| {
            CoarsePass { stepper, objective, finest, around: None }.run(coarser)
        })
    }

    fn iterate(&mut self, means: Means, _: &[Iteration]) -> Result<Step> {
        let Self { objective, stepper, finest, coarser, saved, continuation, .. } = self;
        let (objective, monitor) = (&*objective, objective.monitor);
        // A cycle involves neighbours only, while the rest of an iteration waits for all ranks some thirty times.
        let cycles = if means == Means::Plain && objective.comm.is_alone() { 1 } else { 2 };
        let by_cycles = |stepper: &mut Stepper<'_, T>| stepper.step_by_cycles(objective, 0, cycles);
        let by_krylov = |stepper: &mut Stepper<'_, T>| {
            let _event = monitor.event(EventKind::ConjugateGradients);
            stepper.step_by_krylov(objective)
        };
        let step = match means {
            Means::Plain | Means::TwoCycles => by_cycles(stepper),
            Means::ConjugateGradients => by_krylov(stepper),
            Means::CoarseRevisit => {
                let revisit = |stepper: &mut Stepper<'_, T>, around: &[T]| {
                    let _event = monitor.event(EventKind::CoarseRevisit);
                    CoarsePass { stepper, objective, finest, around: Some(around) }.run(coarser)
                };
                Self::step_from_candidate((objective, stepper, saved), revisit, by_cycles)
            }
            Means::Multipliers => {
                let resort = |stepper: &mut Stepper<'_, T>, _: &[T]| continuation.run(objective, stepper);
                Self::step_from_candidate((objective, stepper, saved), resort, by_krylov)
            }
        }?;
        monitor.count(Work::trials(step.trials));
        Ok(step)
    }

    fn estimate(&mut self, request: Request) -> Result<Estimate> {
        if let Some(extrapolated) = request.extrapolated.filter(|_| self.trusts_cycle)
            && let Some(rounding) = self.sample_rounding()?
        {
            return Ok(Estimate { error: self.error_by_cycle(request.allowed, extrapolated)?, rounding });
        }
        let Stepper { preconditioner, equation, descent } = &mut self.stepper;
        self.estimator.estimate(
            &self.objective,
            self.couplings,
            &descent.point,
            request,
            (equation, preconditioner),
        )
    }

    /// The next solve pays for new memory, if there is one.
    fn take_values(&mut self) -> Vec<T> {
        let values = &mut self.stepper.descent.point.values;
        let mut taken = std::mem::replace(values, zeros(values.len()));
        taken.truncate(self.objective.len);
        taken
    }
}
