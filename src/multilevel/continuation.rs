//! The augmented Lagrangian method, for the problems on which truncated Newton steps stall.
//!
//! Clipping a step node by node tears a stiff region that meets a bound, and a steep term cuts every step
//! short. So φ is replaced by its [`Envelope`] with a penalty ρ, on which Newton's method needs no clipping.
//! After each such stage the multipliers λ take the forces, and ρ grows.
//!
//! ρ starts at the softest mode of A and is the same at all nodes, up to a cap for each. So soft regions
//! settle first, then the stiff ones as rigid bodies, and last the contact within those.
//!
//! A stage minimises F(u) + Σᵢ min over z of [wᵢφ(z) + λᵢ(uᵢ − z) + ½ρ(uᵢ − z)²], and sets λ ← λ + ρ(u − z).
//! Source: "The proximal augmented Lagrangian method for nonsmooth composite optimization", arXiv:1610.04514.

use super::stepper::{SWEEPS, Solve, Stepper};
use crate::descent::{Descent, Nodes, Point, Stale};
use crate::energy::envelope::Envelope;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{Max, fill, reduce};
use crate::linalg::vector::copy;
use crate::report::Work;
use crate::scalar::{Real, clamp, weighted};

/// A node's penalty is at most this multiple of its ℓ¹ diagonal. Each stage then gains about this factor.
const MAX_PENALTY: f64 = 30.0;
/// The factor on ρ after a stage that took at most [`EASY`] Newton steps, and after one that took more.
const BOLD_GROWTH: f64 = 25.0;
const GROWTH: f64 = 5.0;
const EASY: usize = 2;
/// A stage ends when Newton's correction is below this share of the distance from feasibility.
const STAGE_ACCURACY: f64 = 0.1;
const MAX_STAGE_STEPS: usize = 30;
const MAX_STAGES: usize = 60;
/// Differences below this many units of rounding end a stage, or the whole path.
const ROUNDING: f64 = 8.0;
/// Below this many, they do so too once they stop shrinking.
const NEAR_ROUNDING: f64 = 1e3;
/// A step within this of Newton's own is a whole one.
const NEARLY_WHOLE: f64 = 0.1;

#[derive(Debug)]
pub(super) struct Continuation<T> {
    descent: Descent<T>,
    penalties: Vec<T>,
    multipliers: Vec<T>,
    /// The feasible values z that the iterate stands for. They are the result.
    pub(super) feasible: Vec<T>,
    spare: Vec<T>,
    /// 0, 1, 2, …: the nodes of the envelope.
    rows: Vec<u32>,
}

/// The unit of each unknown: the smooth vector of a scaled matrix, and otherwise one.
#[derive(Clone, Copy)]
pub(super) struct Unit<'a>(pub(super) Option<&'a [f64]>);

impl Unit<'_> {
    fn at(self, i: usize) -> f64 {
        self.0.map_or(1.0, |vector| vector[i])
    }

    /// The largest magnitude of `entry`, in these units.
    fn norm<T: Real>(self, objective: &Objective<'_, T>, entry: impl Fn(usize) -> T + Sync) -> f64 {
        let size = |i: usize| entry(i).widen().abs() / self.at(i);
        objective.team.largest(reduce(objective.len, |rows| Max(rows.map(size).fold(0.0, f64::max))))
    }
}

struct Stage {
    steps: usize,
    /// max|u − z|, in units of rounding.
    gap: f64,
}

impl Stage {
    /// Whether the iterate is feasible but for rounding, or is getting no nearer.
    fn is_last(&self, before: &Self) -> bool {
        let is_exhausted = self.steps.min(before.steps) == MAX_STAGE_STEPS;
        let is_stuck = self.gap > 0.5 * before.gap && (self.gap <= NEAR_ROUNDING || is_exhausted);
        self.gap <= ROUNDING || is_stuck
    }
}

impl<T: Real> Continuation<T> {
    /// For `len` own unknowns, and `local_len` with the ghosts.
    pub(super) fn new(len: usize, local_len: usize) -> Self {
        let [penalties, multipliers, feasible, spare] = [len; 4].map(zeros);
        Self {
            descent: Descent::new(local_len),
            penalties,
            multipliers,
            feasible,
            spare,
            rows: (0..len as u32).collect(),
        }
    }

    /// Solves from the point of `outer`, which stays as it is.
    pub(super) fn run(
        &mut self,
        objective: &Objective<'_, T>,
        outer: &mut Stepper<'_, T>,
        unit: Unit<'_>,
    ) -> Result<()> {
        let start = &mut outer.descent.point;
        start.has_new_curvature = true;
        copy(&mut self.feasible, &start.values);
        copy(&mut self.descent.point.values, &start.values);
        fill(&mut self.multipliers, |i| force_without_contact(objective, start, i));
        let mut stepper = Stepper {
            cycle: outer.cycle,
            krylov: outer.krylov,
            descent: &mut self.descent,
            work: outer.work,
            correction_size: f64::INFINITY,
        };

        let (mut penalty, mut steps) = (softest_mode(objective, &mut stepper, unit)?, 0);
        let mut before = Stage { steps: 0, gap: f64::INFINITY };
        for _ in 0..MAX_STAGES {
            let capped =
                |i: usize| (penalty / unit.at(i).powi(2)).min(MAX_PENALTY * objective.l1_diagonal[i].widen());
            fill(&mut self.penalties, |i| T::of(capped(i)));
            let envelope = Envelope {
                term: objective.term,
                nodes: objective.nodes,
                weights: objective.weights,
                penalties: &self.penalties,
                multipliers: &self.multipliers,
                guesses: &self.feasible,
            };
            let stage = solve_stage(
                &Objective { nodes: &self.rows, ..*objective },
                &envelope,
                &mut stepper,
                unit,
                &mut self.spare,
            )?;
            steps += stage.steps;
            std::mem::swap(&mut self.feasible, &mut self.spare);
            copy(&mut self.multipliers, &stepper.descent.point.force);
            if stage.is_last(&before) {
                break;
            }
            penalty *= if stage.steps <= EASY { BOLD_GROWTH } else { GROWTH };
            before = stage;
        }
        outer.work = stepper.work.merged(Work::inner(steps, 0));
        Ok(())
    }
}

/// The first multiplier. The contact forces of a stalled iterate come from tearing, and are worse than none.
fn force_without_contact<T: Real>(objective: &Objective<'_, T>, point: &Point<T>, i: usize) -> T {
    let (left, right) = objective.term.one_sided_derivatives(objective.node(i), point.values[i]);
    clamp(point.force[i], weighted(objective.weights[i], left), weighted(objective.weights[i], right))
}

/// About the least eigenvalue of A: one over max A⁻¹·1.
fn softest_mode<T: Real>(
    objective: &Objective<'_, T>,
    stepper: &mut Stepper<'_, T>,
    unit: Unit<'_>,
) -> Result<f64> {
    let point = &mut stepper.descent.point;
    point.curvature.fill(T::zero());
    point.has_new_curvature = true;
    fill(&mut stepper.descent.correction[..objective.len], |i| T::of(unit.at(i).recip()));
    stepper.respond(objective)?;
    let response = unit.norm(objective, |i| stepper.descent.correction[i]);
    Ok(if response > 0.0 { response.recip() } else { 1.0 })
}

/// Minimises with one envelope, and writes the z of the result to `feasible`.
fn solve_stage<T: Real>(
    original: &Objective<'_, T>,
    envelope: &Envelope<'_, T>,
    stepper: &mut Stepper<'_, T>,
    unit: Unit<'_>,
    feasible: &mut [T],
) -> Result<Stage> {
    let objective = &Objective { term: envelope, weights: envelope.penalties, is_smooth: true, ..*original };
    stepper.descent.point.slide_and_evaluate(objective, Stale::ALL)?;
    let (mut stage, mut last_correction) = (Stage { steps: 0, gap: 0.0 }, f64::INFINITY);
    while stage.steps < MAX_STAGE_STEPS {
        stepper.correct(objective, 0, Solve::Krylov)?;
        let descent = &mut *stepper.descent;
        let correction = unit.norm(objective, |i| descent.correction[i]);
        descent.restart();
        if !objective.floating.is_empty() {
            descent.shorten_by_component(objective)?;
        }
        let step = descent.advance(objective)?;
        // Sweeps settle the lone nodes that would cut every step short. As a nonsmooth term, it gets its own prox.
        for _ in 0..SWEEPS {
            descent.relax(&Objective { is_smooth: false, ..*objective }, Nodes::All);
        }
        descent.point.slide_and_evaluate(objective, Stale::ALL)?;

        let Point { values, size, .. } = &descent.point;
        fill(feasible, |i| envelope.nearest(i, values[i]));
        let gap = |i: usize| feasible[i] - values[i];
        let rounding = (T::epsilon().widen() * size).max(f64::MIN_POSITIVE);
        stage = Stage { steps: stage.steps + 1, gap: Unit(None).norm(objective, gap) / rounding };
        let is_accurate =
            correction <= STAGE_ACCURACY * unit.norm(objective, gap) || step.change <= ROUNDING * rounding;
        // After a whole step the correction falls fast, unless rounding is all that is left.
        let is_whole = step.trials <= 1 && (step.factor - 1.0).abs() < NEARLY_WHOLE;
        let is_noise =
            (is_whole || step.change <= NEAR_ROUNDING * rounding) && correction > 0.5 * last_correction;
        if is_accurate || is_noise {
            break;
        }
        last_correction = correction;
    }
    Ok(stage)
}
