//! The part of the controller that chooses the multilevel solver's means.

use crate::descent::Step;

/// After iterations that leave more than this share of the residual, each takes two V-cycles.
const SLOW: f64 = 0.2;
/// An iteration that leaves more than this share of the residual or of the change has stalled.
const STALLED: f64 = 0.5;
/// Conjugate gradients take over after this many stalled iterations, or after this many of any kind.
const MAX_STALLS: usize = 4;
const MAX_CYCLING: usize = 10;
/// A pass over the coarse levels costs as much as several steps, so it must move this many times as far as one.
const WORTH_A_PASS: f64 = 10.0;
/// Accurate Newton corrections shrink much faster than this, unless the term is in the way.
const NEWTON_RATE: f64 = 0.3;
/// The last resort is called for after this many that do not, and after twice as many each further time.
const MAX_NEWTON_STALLS: usize = 2;

/// How an iteration is taken, by rising cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Means {
    /// The method's own way. For the multilevel solver, that is a V-cycle on Newton's equation.
    Plain,
    /// The same with two V-cycles.
    TwoCycles,
    /// The same after a pass over the coarse levels, which moves a free boundary many cells.
    CoarseRevisit,
    /// Newton's equation is solved accurately.
    ConjugateGradients,
    /// The same after the last resort, the proximal method of multipliers.
    Multipliers,
}

impl Means {
    /// Those to begin a like problem with.
    pub(crate) fn lasting(self) -> Self {
        match self {
            Self::CoarseRevisit => Self::TwoCycles,
            Self::Multipliers => Self::ConjugateGradients,
            other => other,
        }
    }

    pub(crate) fn is_accurate(self) -> bool {
        matches!(self, Self::ConjugateGradients | Self::Multipliers)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Escalation {
    means: Means,
    /// Whether a free boundary and coarse levels exist, and no pass over those has been in vain.
    may_revisit: bool,
    iterations: usize,
    /// Of the present means.
    stalls: usize,
    newton_patience: usize,
    /// The change that the last iteration made; with conjugate gradients, its correction if that is larger.
    last_distance: f64,
    /// The same for the last coarse revisit, if the last iteration was one.
    last_pass: f64,
    is_fast: bool,
    was_slow: bool,
}

impl Escalation {
    pub(crate) fn new(means: Means, may_revisit: bool) -> Self {
        Self {
            means,
            may_revisit,
            iterations: 0,
            stalls: 0,
            newton_patience: MAX_NEWTON_STALLS,
            last_distance: f64::INFINITY,
            last_pass: f64::INFINITY,
            is_fast: false,
            was_slow: false,
        }
    }

    /// Those of the next iteration.
    pub(crate) fn means(&self) -> Means {
        self.means
    }

    /// Whether the last iteration was by a V-cycle, and has halved both the residual and the change.
    pub(crate) fn is_fast(&self) -> bool {
        self.is_fast
    }

    /// Takes note of a `step` that has `left` a share of the residual.
    pub(crate) fn note(&mut self, step: &Step, left: f64) {
        if self.means.is_accurate() { self.note_newton(step) } else { self.note_cycle(step, left) }
    }

    /// Takes note that the V-cycle has missed a part of the error.
    pub(crate) fn distrust_cycle(&mut self) {
        if !self.means.is_accurate() {
            *self = Self::new(Means::ConjugateGradients, false);
        }
    }

    fn note_cycle(&mut self, step: &Step, left: f64) {
        self.is_fast = left <= STALLED && step.change <= STALLED * self.last_distance;
        // The first iteration shows no rate.
        self.stalls += usize::from(self.iterations > 0 && !self.is_fast);
        // Without a free boundary, a lone slow iteration is the term's doing.
        let was_slow =
            std::mem::replace(&mut self.was_slow, left > SLOW) || self.may_revisit && self.iterations > 0;
        let is_slow = self.means != Means::Plain || was_slow && left > SLOW;
        self.iterations += 1;
        self.last_distance = step.change;

        let was_revisit = self.means == Means::CoarseRevisit;
        self.may_revisit &= !step.is_candidate_rejected;
        let is_pass_due = if was_revisit {
            step.change < STALLED * self.last_pass
                && step.change > WORTH_A_PASS * step.factor * step.correction
        } else {
            left > STALLED
        };
        self.last_pass = if was_revisit { step.change } else { f64::INFINITY };
        self.means = match (self.may_revisit && is_pass_due, is_slow) {
            (true, _) => Means::CoarseRevisit,
            (false, true) => Means::TwoCycles,
            (false, false) => Means::Plain,
        };
        if self.stalls >= MAX_STALLS || self.iterations >= MAX_CYCLING || step.change == 0.0 && left > STALLED
        {
            self.distrust_cycle();
        }
    }

    fn note_newton(&mut self, step: &Step) {
        // A blocked step is far shorter than the correction. Under infinite curvature, the sweeps go further.
        let distance = step.correction.max(step.change);
        self.stalls += usize::from(distance > NEWTON_RATE * self.last_distance);
        self.last_distance = distance;
        self.means = Means::ConjugateGradients;
        if self.stalls >= self.newton_patience {
            (self.means, self.stalls, self.newton_patience) =
                (Means::Multipliers, 0, 2 * self.newton_patience);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Means::{CoarseRevisit, ConjugateGradients, Multipliers, Plain, TwoCycles};
    use super::*;

    /// Each row has an iteration's share of the residual, its change and its correction, and the means of the next.
    fn assert_table(mut escalation: Escalation, table: &[([f64; 3], Means)]) -> Escalation {
        for (row, &([left, change, correction], next)) in table.iter().enumerate() {
            escalation.note(&Step { change, correction, factor: 1.0, ..Step::default() }, left);
            assert_eq!(escalation.means(), next, "row {row}");
        }
        escalation
    }

    #[test]
    fn a_fast_cycle_is_kept_for_ten_iterations() {
        let row = |k: i32| {
            ([0.15, 0.15_f64.powi(k), 0.15_f64.powi(k)], if k < 10 { Plain } else { ConjugateGradients })
        };
        assert_table(Escalation::new(Plain, true), &(1..=10).map(row).collect::<Vec<_>>());
    }

    #[test]
    fn a_slow_iteration_after_the_first_doubles_the_cycles_for_good() {
        let table = [
            ([0.3, 1.0, 1.0], Plain),
            ([0.1, 1e-1, 1e-1], Plain),
            ([0.3, 1e-2, 1e-2], TwoCycles),
            ([0.01, 1e-4, 1e-4], TwoCycles),
        ];
        assert_table(Escalation::new(Plain, true), &table);
        assert_table(Escalation::new(Plain, false), &table.map(|(row, _)| (row, Plain)));
    }

    #[test]
    fn stalls_lead_to_conjugate_gradients_and_then_ever_more_rarely_to_the_last_resort() {
        let means = [
            [Plain].as_slice(),
            &[TwoCycles; 3],
            &[ConjugateGradients; 3],
            &[Multipliers],
            &[ConjugateGradients; 3],
            &[Multipliers],
        ];
        let table: Vec<_> = means.concat().into_iter().map(|next| ([0.9, 1.0, 1.0], next)).collect();
        assert_table(Escalation::new(Plain, false), &table);
    }

    #[test]
    fn newton_steps_that_converge_need_no_last_resort() {
        let row = |k: i32| ([0.9, 0.1_f64.powi(k), 0.1_f64.powi(k)], ConjugateGradients);
        assert_table(Escalation::new(ConjugateGradients, false), &(0..20).map(row).collect::<Vec<_>>());
    }

    #[test]
    fn coarse_levels_are_revisited_while_they_move_far() {
        let table = [
            ([0.8, 1e-3, 1e-3], CoarseRevisit),
            ([0.3, 1e-1, 1e-3], CoarseRevisit),
            ([0.3, 1e-2, 1e-4], CoarseRevisit),
            ([0.3, 1e-4, 5e-5], TwoCycles),
        ];
        assert_table(Escalation::new(Plain, true), &table);
    }

    #[test]
    fn a_revisit_in_vain_is_the_last() {
        let mut escalation = assert_table(Escalation::new(Plain, true), &[([0.8, 1.0, 1.0], CoarseRevisit)]);
        escalation.note(&Step { change: 0.1, is_candidate_rejected: true, ..Step::default() }, 0.8);
        assert_table(escalation, &[([0.8, 0.01, 0.01], TwoCycles)]);
    }

    #[test]
    fn a_cycle_that_does_not_descend_is_given_up_at_once() {
        assert_table(Escalation::new(Plain, true), &[([1.0, 0.0, 1.0], ConjugateGradients)]);
    }
}
