//! The multilevel iteration.
//!
//! With the nodes that a kink or a bound holds left out, c ≈ −(A + diag wφ″)⁻¹(Au − b + wφ′) comes from a V-cycle.
//! Then u ← u + t·clip(c), with t from a line search, and each node is relaxed.
//! Source: Gräser and Sander, "Truncated nonsmooth Newton multigrid methods for block-separable minimization
//! problems", arXiv:1709.04992. The stronger means in [`pace`](super::pace) are not theirs.

use super::continuation::{Continuation, Unit};
use super::levels::Level;
use super::pace::{Backoff, Pace};
use super::start::CoarsePass;
use super::stepper::{SWEEPS, Solve, Stepper};
use crate::descent::driver::{Inquiry, Method, Rounding};
use crate::descent::{Descent, Nodes, Point, Stale, Step, energy_change};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::vector::{self, distance};
use crate::report::{Iteration, Work};
use crate::scalar::Real;

/// A caller's start below this relative residual is taken as it is. The coarse levels' own leaves about a tenth of
/// that, so it would save the one iteration that it costs.
const NEAR_START: f64 = 0.05;
/// A fast cycle's correction is at least this share of the error.
const CYCLE_GAIN: f64 = 0.5;
/// Secants span this many times the allowed error, so that an error beyond their span shows as above it.
const SECANT_REACH: f64 = 10.0;
/// The level on which a trusted cycle finds the effect of rounding, which is smooth.
const SAMPLED_DEPTH: usize = 2;
/// Beyond this condition number, a cycle in single precision may lose a smooth error under a rough one.
const WELL_CONDITIONED: f64 = 2e7;
/// How often a correction is computed again after holding the nodes that block it.
const MAX_HOLDS: usize = 2;
/// A pass over the coarse levels costs as much as several steps, so it must move this many times as far as one.
const WORTH_A_PASS: f64 = 10.0;

/// When to solve the coarse levels again, around the iterate.
///
/// Sweeps release frozen nodes one layer at a time. If the free boundary is many cells off, as after
/// a start from algebraic levels, the residual stalls; the coarse levels then move it in a few passes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Revisits {
    is_due: bool,
    /// The change that the iteration before made, if it was such a pass.
    last_change: Option<f64>,
    backoff: Backoff,
}

pub(super) struct MultilevelMethod<'a, T: Real> {
    pub(super) stepper: Stepper<'a, T>,
    pub(super) objective: Objective<'a, T>,
    pub(super) finest: &'a Level<T>,
    /// The levels on which the nonlinear problem can be posed.
    pub(super) coarser: &'a mut [Level<T>],
    /// The values to go back to if the coarse levels bring no gain.
    pub(super) saved: &'a mut [T],
    pub(super) continuation: &'a mut Option<Continuation<T>>,
    pub(super) unit: Unit<'a>,
    pub(super) pace: Pace,
    pub(super) revisits: Revisits,
    pub(super) is_continuation_due: bool,
    /// The size of the last correction by V-cycles.
    pub(super) last_correction: f64,
    /// Whether no slow mode can hide from the cycle: the matrix is mild, and the levels are made for it.
    pub(super) trusts_cycle: bool,
    /// What the last estimate of the error has left behind.
    pub(super) leftover: Leftover,
}

/// The state of the point and the correction between iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leftover {
    Nothing,
    /// The correction for the next step.
    Correction,
    /// Curvature that is not the point's own.
    Softened,
}

impl<T: Real> MultilevelMethod<'_, T> {
    fn point(&mut self) -> &mut Point<T> {
        &mut self.stepper.descent.point
    }

    /// Keeps the point, and returns its energy.
    fn save(&mut self) -> Result<f64> {
        vector::copy(self.saved, &self.stepper.descent.point.values);
        self.stepper.descent.point.energy(&self.objective)
    }

    /// Goes back to the saved point, or to the feasible point nearest zero.
    fn restore(&mut self, is_saved: bool) -> Result<()> {
        let descent = &mut *self.stepper.descent;
        descent.restart();
        descent.point.place(&self.objective, is_saved.then_some(self.saved));
        descent.point.slide_and_evaluate(&self.objective, Stale::ALL)
    }

    /// A coarse problem can fail where the fine one does not. Any true fault shows again there.
    fn try_coarse_levels(&mut self, is_around_saved: bool) -> bool {
        let around = is_around_saved.then_some(&*self.saved);
        let pass = CoarsePass {
            stepper: &mut self.stepper,
            objective: &self.objective,
            finest: self.finest,
            around,
        };
        pass.run(self.coarser).is_ok()
    }

    /// Lets the nodes of a caller's start find their kinks and bounds under the new data.
    fn settle_start(&mut self) -> Result<()> {
        if self.objective.is_smooth {
            return Ok(());
        }
        self.leftover = Leftover::Nothing;
        for _ in 0..SWEEPS {
            self.stepper.descent.relax(&self.objective, Nodes::All);
        }
        self.stepper.descent.point.slide_and_evaluate(&self.objective, Stale::ALL)
    }

    fn is_below(&self, energy: f64) -> Result<bool> {
        Ok(self.stepper.descent.point.energy(&self.objective)? < energy)
    }

    fn change_from_saved(&self) -> f64 {
        self.objective
            .team
            .largest(distance(&self.saved[..self.objective.len], &self.stepper.descent.point.values))
    }

    fn correct(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.leftover, Leftover::Nothing) != Leftover::Correction {
            self.stepper.correct(&self.objective, 0, self.pace.solve)?;
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<Step> {
        let step = self.stepper.advance(&self.objective, self.pace.solve)?;
        self.stepper.work.line_search_trials += step.trials;
        Ok(step)
    }

    /// A step by V-cycles, and the share of the residual that it leaves.
    fn cycle(&mut self) -> Result<(Step, f64)> {
        let before = self.point().residual;
        self.correct()?;
        self.last_correction = self.stepper.correction_size;
        Ok((self.advance()?, self.point().residual / before))
    }

    /// A step by V-cycles after a pass over the coarse levels. The pass is taken back if it has not paid.
    fn revisit_and_cycle(&mut self) -> Result<(Step, f64)> {
        let energy = self.save()?;
        self.leftover = Leftover::Nothing;
        if !self.try_coarse_levels(true) {
            self.restore(true)?;
        }
        let (step, left) = self.cycle()?;
        if !self.is_below(energy)? {
            self.revisits.backoff.lengthen();
            self.restore(true)?;
            return self.cycle();
        }
        let change = self.change_from_saved();
        // Another pass is worth it while passes converge and still move far more than steps do.
        let last_change = self.revisits.last_change.replace(change);
        self.revisits.is_due =
            last_change.is_none_or(|last| change < 0.5 * last) && change > WORTH_A_PASS * step.change;
        Ok((Step { change, ..step }, left))
    }

    fn iterate_by_cycles(&mut self) -> Result<Step> {
        if std::mem::take(&mut self.revisits.is_due) {
            let (step, left) = self.revisit_and_cycle()?;
            self.pace.note_cycling(left, &step);
            return Ok(step);
        }
        let (step, left) = self.cycle()?;
        let has_stalled = self.pace.note_cycling(left, &step) && !self.objective.is_smooth;
        self.revisits.is_due = self.revisits.backoff.tick() && has_stalled && !self.coarser.is_empty();
        self.revisits.last_change = None;
        Ok(step)
    }

    /// An accurate Newton step, and the size of its correction.
    fn newton(&mut self) -> Result<(Step, f64)> {
        self.correct()?;
        let correction = self.stepper.correction_size;
        for _ in 0..MAX_HOLDS {
            if self.objective.is_smooth || !self.stepper.descent.hold_blocked(&self.objective) {
                break;
            }
            self.correct()?;
        }
        Ok((self.advance()?, correction))
    }

    fn iterate_by_krylov(&mut self) -> Result<Step> {
        if std::mem::take(&mut self.is_continuation_due)
            && let Some(step) = self.continue_and_newton()?
        {
            return Ok(step);
        }
        let (step, correction) = self.newton()?;
        // A blocked step is far shorter than the correction. Under infinite curvature, the sweeps go further.
        let distance = correction.max(step.change);
        if self.pace.note_newton(distance) {
            let is_near_floor = self.stepper.descent.point.is_near_floor(&self.objective);
            self.is_continuation_due = !is_near_floor || distance > self.rounding_error()?.shape;
        }
        Ok(step)
    }

    /// A Newton step from the result of a continuation. Both are taken back if the energy has risen.
    fn continue_and_newton(&mut self) -> Result<Option<Step>> {
        self.leftover = Leftover::Nothing;
        let (objective, stepper) = (&self.objective, &mut self.stepper);
        let continuation =
            self.continuation.get_or_insert_with(|| Continuation::new(objective.len, self.saved.len()));
        // The path may lead where the term fails. Any true fault shows again on the problem itself.
        if continuation.run(objective, stepper, self.unit).is_err() {
            return Ok(None);
        }
        let point = &mut stepper.descent.point;
        vector::copy(self.saved, &point.values);
        point.place(objective, Some(&continuation.feasible));
        if point.slide_and_evaluate(objective, Stale::ALL).is_ok() {
            let (step, _) = self.newton()?;
            let Descent { point, correction: spare, .. } = &mut *self.stepper.descent;
            if energy_change(&self.objective, point, self.saved, spare) >= 0.0 {
                return Ok(Some(Step { change: self.change_from_saved(), ..step }));
            }
        }
        self.restore(true).map(|()| None)
    }

    /// The effect of rounding, if one V-cycle can be believed. It overwrites the correction.
    fn rounding_if_trusted(&mut self) -> Result<Option<Rounding>> {
        let depth = SAMPLED_DEPTH.min(self.coarser.len());
        let level = self.coarser[..depth].last().filter(|_| self.trusts_cycle && self.pace.is_fast());
        // The load and the response must fit into one fine vector.
        let has_room = |level: &&Level<T>| !self.objective.team.any(2 * level.nodes.len() > self.saved.len());
        let Some(level) = level.filter(has_room) else { return Ok(None) };
        let coarsening = self.finest.size.unknowns as f64 / level.size.unknowns.max(1) as f64;
        let rounding =
            self.stepper.sampled_rounding_error(&self.objective, depth, &level.origins, coarsening)?;
        let limit = WELL_CONDITIONED * T::epsilon().widen() * self.stepper.descent.point.size;
        Ok(Some(rounding).filter(|rounding| rounding.shape <= limit))
    }

    /// The size of a new correction, as an estimate of the error.
    fn measure(&mut self, solve: Solve) -> Result<f64> {
        let is_solved = self.stepper.correct(&self.objective, 0, solve)?;
        let size = self.stepper.correction_size;
        Ok(match solve {
            Solve::Cycles(_) => size / CYCLE_GAIN,
            Solve::Krylov if is_solved => size,
            Solve::Krylov => f64::INFINITY,
        })
    }
}

impl<T: Real> Method<T> for MultilevelMethod<'_, T> {
    const MAX_ITERATIONS: usize = 500;

    fn descent(&mut self) -> &mut Descent<T> {
        self.stepper.descent
    }

    fn begin(&mut self, warmth: Option<f64>) -> Result<()> {
        if self.coarser.is_empty() {
            return Ok(());
        }
        if warmth.is_some_and(|residual| residual < NEAR_START) {
            return self.settle_start();
        }
        self.leftover = Leftover::Nothing;
        let is_contested = warmth.is_some() || !self.trusts_cycle;
        let energy = is_contested.then(|| self.save()).transpose()?;
        let is_better =
            self.try_coarse_levels(false) && energy.map_or(Ok(true), |energy| self.is_below(energy))?;
        if is_better { Ok(()) } else { self.restore(is_contested) }
    }

    fn iterate(&mut self, _: &[Iteration], _: f64) -> Result<Step> {
        if self.leftover == Leftover::Softened {
            self.stepper.descent.point.slide_and_evaluate(&self.objective, Stale::ALL)?;
        }
        if self.pace.solve == Solve::Krylov { self.iterate_by_krylov() } else { self.iterate_by_cycles() }
    }

    fn estimate_error(&mut self, Inquiry { allowed, decisive, .. }: Inquiry<'_>) -> Result<f64> {
        let is_trusted = self.rounding_if_trusted()?.is_some();
        let nodes = if is_trusted && self.objective.is_smooth { Nodes::Stiff } else { Nodes::All };
        if self.stepper.descent.point.soften(&self.objective, SECANT_REACH * allowed, nodes) {
            self.leftover = Leftover::Softened;
        }
        if is_trusted && self.leftover != Leftover::Softened && self.last_correction <= allowed {
            // The point before was accurate already, and this one has less than half of its residual.
            self.leftover = Leftover::Nothing;
            return Ok(self.last_correction);
        }
        let mut error = self.measure(if is_trusted { Solve::Cycles(1) } else { self.pace.solve })?;
        if error <= decisive && !is_trusted && self.pace.solve != Solve::Krylov {
            error = self.measure(Solve::Krylov)?;
            if error > decisive {
                // The cycle has missed a part of the error.
                self.pace.solve = Solve::Krylov;
            }
        }
        if self.leftover != Leftover::Softened {
            self.leftover = Leftover::Correction;
        }
        Ok(error)
    }

    fn rounding_error(&mut self) -> Result<Rounding> {
        if self.leftover == Leftover::Correction {
            self.leftover = Leftover::Nothing;
        }
        self.rounding_if_trusted()?.map_or_else(|| self.stepper.rounding_error(&self.objective), Ok)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        (&self.stepper.descent.point.values, &self.stepper.descent.point)
    }

    /// The next solve pays for new memory, if there is one.
    fn take_values(&mut self, len: usize) -> Vec<T> {
        let values = &mut self.stepper.descent.point.values;
        let mut taken = std::mem::replace(values, zeros(values.len()));
        taken.truncate(len);
        taken
    }

    fn work(&self) -> Work {
        self.stepper.work
    }
}
