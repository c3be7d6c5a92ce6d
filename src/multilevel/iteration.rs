//! The multilevel iteration.

use super::levels::Level;
use super::start::CoarsePass;
use super::stepper::Stepper;
use crate::descent::driver::Method;
use crate::descent::{Descent, Point, Stale, Step};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{Max, reduce};
use crate::linalg::vector;
use crate::report::Work;
use crate::scalar::Real;

/// A caller's start with a relative residual below this is taken without computing a rival.
const WARM: f64 = 1e-3;

/// Iterations that leave more than this share of the residual earn the later ones a second V-cycle.
const SLOW: f64 = 0.2;
/// With a nonsmooth term, one that leaves more than this calls for a leap.
const STALLED: f64 = 0.5;

/// When to go back to the coarse levels.
///
/// Sweeps release frozen nodes one layer at a time. If the free boundary is many cells off, as after
/// a start from algebraic levels, the residual stalls; the coarse levels then move it in a few leaps.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Leaps {
    is_due: bool,
    /// The energy before the leap that is under way.
    energy: Option<f64>,
    /// The change that the leap before made, if that was the iteration before.
    last_change: Option<f64>,
    /// Plain iterations still to come first, and how many a failed leap will add.
    pause: usize,
    penalty: usize,
}

pub(super) struct MultilevelMethod<'a, T: Real> {
    pub(super) stepper: Stepper<'a, T>,
    pub(super) objective: Objective<'a, T>,
    pub(super) finest: &'a Level<T>,
    pub(super) coarser: &'a mut [Level<T>],
    /// The values to go back to if the coarse levels bring no gain.
    pub(super) saved: &'a mut [T],
    pub(super) leaps: Leaps,
    /// V-cycles per iteration.
    pub(super) cycles: usize,
    /// The share of the residual that the iteration before left.
    pub(super) last_left: Option<f64>,
}

impl<T: Real> MultilevelMethod<'_, T> {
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
        descent.point.evaluate(&self.objective, Stale::ALL)
    }

    /// A coarse problem can fail where the fine one does not. Any true fault shows again there.
    fn try_coarse_levels(&mut self, is_around_saved: bool) -> bool {
        let around = is_around_saved.then_some(&*self.saved);
        CoarsePass { stepper: &mut self.stepper, objective: &self.objective, finest: self.finest, around }
            .run(self.coarser)
            .is_ok()
    }

    fn is_below(&self, energy: f64) -> Result<bool> {
        Ok(self.stepper.descent.point.energy(&self.objective)? < energy)
    }

    /// Judges the iteration that began with a leap from this `energy`, and takes it back if it has not paid.
    fn land(&mut self, energy: f64, step: Step) -> Result<Step> {
        if !self.is_below(energy)? {
            let pause = 2 * self.leaps.penalty + 2;
            self.leaps = Leaps { pause, penalty: pause, ..Leaps::default() };
            self.restore(true)?;
            self.stepper.correct(0, self.cycles)?;
            return self.stepper.advance(&self.objective);
        }
        let (new, old) = (&self.stepper.descent.point.values, &*self.saved);
        let Max(change) = reduce(old.len(), |rows| {
            vector::max([&new[rows.clone()], &old[rows]], |[new, old]| (new - old).abs())
        });
        // Another leap is worth it while leaps converge and still move far more than steps do.
        self.leaps.is_due =
            self.leaps.last_change.is_none_or(|last| change < 0.5 * last) && change > 10.0 * step.change;
        self.leaps.last_change = Some(change);
        Ok(Step { change, ..step })
    }
}

impl<T: Real> Method<T> for MultilevelMethod<'_, T> {
    const MAX_ITERATIONS: usize = 500;

    fn descent(&mut self) -> &mut Descent<T> {
        self.stepper.descent
    }

    fn begin(&mut self, warmth: Option<f64>) -> Result<()> {
        if self.coarser.is_empty() || warmth.is_some_and(|residual| residual < WARM) {
            return Ok(());
        }
        let rival = warmth.map(|_| self.save()).transpose()?;
        let is_better =
            self.try_coarse_levels(false) && rival.map_or(Ok(true), |energy| self.is_below(energy))?;
        if is_better { Ok(()) } else { self.restore(rival.is_some()) }
    }

    fn correct(&mut self) -> Result<()> {
        if std::mem::take(&mut self.leaps.is_due) {
            self.leaps.energy = Some(self.save()?);
            if !self.try_coarse_levels(true) {
                self.restore(true)?;
            }
        }
        self.stepper.correct(0, self.cycles)
    }

    fn advance(&mut self) -> Result<Step> {
        let before = self.stepper.descent.point.residual;
        let step = self.stepper.advance(&self.objective)?;
        self.stepper.work.line_search_trials += step.trials;
        let left = self.stepper.descent.point.residual / before;
        // The first iteration shows no rate, and with a smooth term a lone slow one is the term's doing.
        let earlier = self.last_left.replace(left);
        if left > SLOW && earlier.is_some_and(|earlier| earlier > SLOW || !self.objective.is_smooth) {
            self.cycles = 2;
        }
        if let Some(energy) = self.leaps.energy.take() {
            return self.land(energy, step);
        }
        let has_stalled = !self.objective.is_smooth && left > STALLED;
        self.leaps.is_due = has_stalled && self.leaps.pause == 0 && !self.coarser.is_empty();
        (self.leaps.pause, self.leaps.last_change) = (self.leaps.pause.saturating_sub(1), None);
        Ok(step)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        (&self.stepper.descent.point.values, &self.stepper.descent.point)
    }

    fn work(&self) -> Work {
        self.stepper.work
    }
}
