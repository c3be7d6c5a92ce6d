//! The last resort: the proximal method of multipliers.
//!
//! Stage k minimises F(u) + ½θρ‖u − uₖ‖² + Σᵢ min over z of [wᵢφ(z) + λᵢ(uᵢ − z) + ½ρ(uᵢ − z)²], and then sets
//! λ ← λ + ρ(u − z). That is smooth and strongly convex whatever φ and the null space of F are, so Newton's method
//! solves it without clipping. With ρ growing and θρ falling, the stages converge on any convex problem that has a minimiser.
//! Source: Rockafellar, "Augmented Lagrangians and applications of the proximal point algorithm in convex programming"
//! (1976), with the splitting of arXiv:1610.04514.
//!
//! ρ starts at the softest mode of A and is the same at all nodes, up to a cap for each. So soft regions
//! settle first, then the stiff ones as rigid bodies, and last the contact within those.

use std::sync::Arc;

use super::stepper::Stepper;
use crate::descent::{Descent, Nodes, Point, SWEEPS, Stale};
use crate::energy::envelope::Envelope;
use crate::energy::null_space::deflation::ground;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{Max, fill, reduce};
use crate::linalg::vector::copy;
use crate::report::{EventKind, Work};
use crate::scalar::{Real, clamp, weighted};
use crate::trace::span;

/// A node's penalty is at most this multiple of its ℓ¹ diagonal. Each stage then gains about this factor.
const MAX_PENALTY: f64 = 30.0;
/// The factors on ρ after a stage that took at most two Newton steps, and after one that took more.
const GROWTH: [f64; 2] = [25.0, 5.0];
/// A stage ends when Newton's correction is below this share of the distance from optimality.
const STAGE_ACCURACY: f64 = 0.1;
const MAX_STAGE_STEPS: usize = 30;
const MAX_STAGES: usize = 60;
/// Differences below this many times the [resolution](Point::resolution) end a stage, or all, once they stop shrinking.
const NEAR_RESOLUTION: f64 = 128.0;

/// The work vectors, which are allocated when they are first needed.
#[derive(Debug, Default)]
pub(super) struct Continuation<T> {
    /// The unit of each unknown: the smooth vector of a scaled matrix, and otherwise one.
    pub(super) units: Option<Arc<[f64]>>,
    penalties: Vec<T>,
    multipliers: Vec<T>,
    centers: Vec<T>,
    /// The feasible values z that the iterate stands for, before and after a stage.
    feasible: [Vec<T>; 2],
    /// 0, 1, 2, …: the nodes of the envelope.
    rows: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Units<'a>(Option<&'a [f64]>);

impl Units<'_> {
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
    /// The larger of max|u − z| and θ·max|u − uₖ|, over the resolution of the values.
    gap: f64,
}

impl Stage {
    /// Whether the iterate is optimal but for rounding, or is getting no nearer.
    fn is_last(&self, before: &Self) -> bool {
        let is_exhausted = self.steps.min(before.steps) == MAX_STAGE_STEPS;
        self.gap <= 1.0 || self.gap > 0.5 * before.gap && (self.gap <= NEAR_RESOLUTION || is_exhausted)
    }
}

impl<T: Real> Continuation<T> {
    /// Moves the evaluated point to the feasible values of the last stage, and evaluates.
    pub(super) fn run(&mut self, objective: &Objective<'_, T>, stepper: &mut Stepper<'_, T>) -> Result<()> {
        span!("continuation");
        let _event = objective.monitor.event(EventKind::Continuation);
        let Self { units, penalties, multipliers, centers, feasible: [feasible, next], rows } = self;
        for vector in [&mut *penalties, multipliers, centers, feasible, next] {
            vector.resize(objective.len, T::zero());
        }
        rows.extend(rows.len() as u32..objective.len as u32);
        let units = Units(units.as_deref());
        copy(feasible, &stepper.descent.point.values);
        fill(multipliers, |i| force_without_contact(objective, &stepper.descent.point, i));

        let first_penalty = softest_mode(objective, stepper, units)?;
        let (mut penalty, mut steps, mut before) = (first_penalty, 0, Stage { steps: 0, gap: f64::INFINITY });
        for _ in (0..MAX_STAGES).take_while(|_| !objective.is_cancelled()) {
            let capped = |i: usize| {
                (penalty / units.at(i).powi(2)).min(MAX_PENALTY * objective.l1_diagonal[i].widen())
            };
            fill(penalties, |i| T::of(capped(i)));
            copy(centers, &stepper.descent.point.values);
            let Objective { term, nodes, weights, null_shift, .. } = *objective;
            let proximity = T::of((STAGE_ACCURACY * (first_penalty / penalty).powi(2)).max(null_shift));
            let envelope = Envelope {
                term,
                nodes,
                weights,
                penalties,
                multipliers,
                guesses: feasible,
                proximity,
                centers,
            };
            let stage =
                solve_stage(&Objective { nodes: rows, ..*objective }, &envelope, stepper, units, next)?;

            std::mem::swap(feasible, next);
            let Point { values, force, .. } = &stepper.descent.point;
            fill(multipliers, |i| force[i] - proximity * penalties[i] * (values[i] - centers[i]));
            steps += stage.steps;
            if stage.is_last(&before) {
                break;
            }
            penalty *= GROWTH[usize::from(stage.steps > 2)];
            before = stage;
        }
        objective.monitor.count(Work::inner(steps, 0));
        stepper.descent.point.place(objective, Some(feasible));
        stepper.descent.point.slide_and_evaluate(objective, Stale::ALL)
    }
}

/// The first multiplier. The contact forces of a stalled iterate come from clipping, and are worse than none.
fn force_without_contact<T: Real>(objective: &Objective<'_, T>, point: &Point<T>, i: usize) -> T {
    let (left, right) = objective.term.one_sided_derivatives(objective.node(i), point.values[i]);
    clamp(point.force[i], weighted(objective.weights[i], left), weighted(objective.weights[i], right))
}

/// About the least positive eigenvalue of A: one over max A⁺·1.
fn softest_mode<T: Real>(
    objective: &Objective<'_, T>,
    stepper: &mut Stepper<'_, T>,
    units: Units<'_>,
) -> Result<f64> {
    let Stepper { preconditioner, equation, descent: Descent { point, correction: response, .. } } = stepper;
    point.curvature.fill(T::zero());
    fill(&mut response[..objective.len], |i| T::of(units.at(i).recip()));
    ground(objective, &point.curvature, response);
    equation.at(objective, point, &point.curvature, preconditioner)?.respond(response)?;
    let size = units.norm(objective, |i| response[i]);
    Ok(if size > 0.0 { size.recip() } else { 1.0 })
}

/// Minimises with one envelope, and writes the z of the result to `feasible`.
fn solve_stage<T: Real>(
    original: &Objective<'_, T>,
    envelope: &Envelope<'_, T>,
    stepper: &mut Stepper<'_, T>,
    units: Units<'_>,
    feasible: &mut [T],
) -> Result<Stage> {
    let objective = &Objective { term: envelope, weights: envelope.penalties, is_smooth: true, ..*original };
    stepper.descent.point.slide_and_evaluate(objective, Stale::ALL)?;
    let (mut steps, mut last_correction) = (0, f64::INFINITY);
    loop {
        steps += 1;
        stepper.solve_by_krylov(objective)?;
        let descent = &mut *stepper.descent;
        let correction = units.norm(objective, |i| descent.correction[i]);
        let step = descent.advance(objective)?;
        // Sweeps settle the lone nodes that would cut every step short. As a nonsmooth term, it gets its own prox.
        for _ in 0..SWEEPS {
            descent.relax(&Objective { is_smooth: false, ..*objective }, Nodes::All);
        }
        descent.point.slide_and_evaluate(objective, Stale::ALL)?;

        let (values, resolution) = (&descent.point.values, descent.point.resolution().max(f64::MIN_POSITIVE));
        fill(feasible, |i| envelope.nearest(i, values[i]));
        let gap = |i: usize| {
            (feasible[i] - values[i]).abs().max(envelope.proximity * (values[i] - envelope.centers[i]).abs())
        };
        let is_accurate =
            correction <= STAGE_ACCURACY * units.norm(objective, gap) || step.change <= resolution;
        // After a whole step the correction falls fast, unless rounding is all that is left.
        let is_whole = step.trials <= 1 && (step.factor - 1.0).abs() < STAGE_ACCURACY;
        let is_noise =
            (is_whole || step.change <= NEAR_RESOLUTION * resolution) && correction > 0.5 * last_correction;
        if is_accurate || is_noise || steps == MAX_STAGE_STEPS || objective.is_cancelled() {
            return Ok(Stage { steps, gap: Units(None).norm(objective, gap) / resolution });
        }
        last_correction = correction;
    }
}
