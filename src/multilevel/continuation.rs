//! The last resort: the proximal method of multipliers.
//!
//! Stage k minimises F(u) + ½θρ‖u − uₖ‖² + Σᵢ min over z of [wᵢφ(z) + λᵢ(uᵢ − z) + ½ρ(uᵢ − z)²], and then sets
//! λ ← λ + ρ(u − z). That is smooth and strongly convex whatever φ and the null space of F are, so Newton's method
//! solves it without clipping. With ρ growing and θρ falling, the stages converge on any convex problem that has a
//! minimiser.
//! Source: Rockafellar, "Augmented Lagrangians and applications of the proximal point algorithm in convex programming"
//! (1976), with the splitting of arXiv:1610.04514.
//!
//! ρ starts at the softest mode of A and is the same at all nodes, up to a cap for each. So soft regions
//! settle first, then the stiff ones as rigid bodies, and last the contact within those.

use std::sync::Arc;

use super::stepper::Stepper;
use crate::descent::newton::Accuracy;
use crate::descent::{Descent, Point, Stale};
use crate::energy::envelope::Envelope;
use crate::energy::null_space::deflation::ground;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{Max, fill, reduce};
use crate::linalg::vector::{self, copy};
use crate::report::{EventKind, Work};
use crate::scalar::{Real, clamp, weighted};
use crate::trace::span;

/// A node's penalty is at most this multiple of its ℓ¹ diagonal. Each stage then gains about this factor.
const MAX_PENALTY: f64 = 30.0;
/// The factor on ρ after a stage of at most so many Newton steps. After a longer one, ρ stays.
const GROWTH: [(usize, f64); 2] = [(2, 25.0), (10, 5.0)];
/// The first stage may move about this many times as far as the values are large.
const MAX_REACH: f64 = 1e4;
/// θ in the first stage. It falls as 1/ρ² while it holds u back.
const FIRST_PROXIMITY: f64 = 0.1;
/// A stage ends when Newton's step is below this share of the stage's own move, both in the energy norm.
const STAGE_ACCURACY: f64 = 0.5;
const MAX_STAGE_STEPS: usize = 30;
const MAX_STAGES: usize = 100;
/// A gap below this many times the [resolution](Point::resolution) ends the stages once it stops shrinking.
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
    fn norm<T: Real>(self, objective: &Objective<'_, T>, entry: impl Fn(usize) -> f64 + Sync) -> f64 {
        let size = |i: usize| entry(i).abs() / self.at(i);
        objective.comm.largest(reduce(objective.len, |rows| Max(rows.map(size).fold(0.0, f64::max))))
    }
}

struct Stage {
    steps: usize,
    /// max|u − z|, over the resolution of the values.
    gap: f64,
    /// Whether the proximal term holds u back by more force than noise in the data explains.
    is_held_back: bool,
}

impl Stage {
    /// Whether the iterate is optimal but for rounding. Once ρ is at its cap, an easy stage gains much unless that is
    /// so.
    fn is_last(&self, gap_before: f64, is_capped: bool) -> bool {
        let may_be_noise = self.gap <= NEAR_RESOLUTION || is_capped && self.growth() > 1.0;
        !self.is_held_back && (self.gap <= 1.0 || may_be_noise && self.gap > 0.5 * gap_before)
    }

    fn growth(&self) -> f64 {
        GROWTH.iter().find(|(steps, _)| self.steps <= *steps).map_or(1.0, |&(_, growth)| growth)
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

        let mut penalty = first_penalty(objective, stepper, units, multipliers)?;
        let (mut proximity, mut steps, mut last_gap) = (T::of(FIRST_PROXIMITY), 0, f64::INFINITY);
        for _ in (0..MAX_STAGES).take_while(|_| !objective.is_cancelled()) {
            let wanted = |i: usize| penalty / units.at(i).powi(2);
            let cap = |i: usize| MAX_PENALTY * objective.l1_diagonal[i].widen();
            fill(penalties, |i| T::of(wanted(i).min(cap(i))));
            let is_capped = !objective.comm.any((0..objective.len).any(|i| wanted(i) < cap(i)));
            copy(centers, &stepper.descent.point.values);
            let Objective { term, nodes, weights, null_shift, .. } = *objective;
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
            let stage = solve_stage(&Objective { nodes: rows, ..*objective }, &envelope, stepper, next)?;

            std::mem::swap(feasible, next);
            let Point { values, force, .. } = &stepper.descent.point;
            fill(multipliers, |i| force[i] - proximity * penalties[i] * (values[i] - centers[i]));
            steps += stage.steps;
            if stage.is_last(last_gap, is_capped) {
                break;
            }
            penalty *= stage.growth();
            (proximity, last_gap) = if stage.is_held_back {
                let falling = proximity.widen() / stage.growth().powi(2);
                (T::of(falling.max(null_shift / MAX_PENALTY)), f64::INFINITY)
            } else {
                // Only the gap is left to close. Soft modes would magnify rounding, and keep it open.
                (T::of(FIRST_PROXIMITY / (MAX_PENALTY * stage.gap.max(1.0))), stage.gap)
            };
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

/// About the least positive eigenvalue of A, which is one over max A⁺·1. It is raised if the first stage would
/// otherwise leave the values far behind, as it does where only the term holds a nearly singular A.
fn first_penalty<T: Real>(
    objective: &Objective<'_, T>,
    stepper: &mut Stepper<'_, T>,
    units: Units<'_>,
    multipliers: &[T],
) -> Result<f64> {
    let Stepper { preconditioner, equation, descent: Descent { point, correction: response, .. } } = stepper;
    point.curvature.fill(T::zero());
    fill(&mut response[..objective.len], |i| T::of(units.at(i).recip()));
    ground(objective, &point.curvature, response);
    equation.at(objective, point, &point.curvature, preconditioner)?.respond(response)?;
    let compliance = units.norm(objective, |i| response[i].widen());
    let softest = if compliance > 0.0 { compliance.recip() } else { 1.0 };

    // A penalty ρ alone would stop the mean force after a distance of force/ρ.
    let force = |i: usize| (point.gradient[i] + multipliers[i]).widen().abs() * units.at(i);
    let [total] = objective.comm.sums([reduce(objective.len, |rows| rows.map(force).sum::<f64>())]);
    let reach = MAX_REACH * units.norm(objective, |i| point.values[i].widen());
    let holding = total / objective.comm.total(objective.len) as f64 / reach;
    Ok(if holding.is_finite() { softest.max(holding) } else { softest })
}

/// Minimises with one envelope, and writes the z of the result to `feasible`.
///
/// There are no nodal sweeps: they would release the node that a step has just run into, and the next would again.
fn solve_stage<T: Real>(
    original: &Objective<'_, T>,
    envelope: &Envelope<'_, T>,
    stepper: &mut Stepper<'_, T>,
    feasible: &mut [T],
) -> Result<Stage> {
    let objective = &Objective { term: envelope, weights: envelope.penalties, is_smooth: true, ..*original };
    stepper.descent.point.slide_and_evaluate(objective, Stale::ALL)?;
    let (mut steps, mut last_correction) = (0, f64::INFINITY);
    loop {
        steps += 1;
        stepper.solve_by_krylov(objective, Accuracy::Rough)?;
        let Descent { point, correction, .. } = &*stepper.descent;
        let is_drift = stepper.equation.noise_explains(objective, point, correction);
        let correction = stepper.descent.correction_size(objective);
        let step = stepper.descent.advance(objective)?;
        let point = &mut stepper.descent.point;
        point.slide_and_evaluate(objective, Stale::ALL)?;
        fill(feasible, |i| envelope.nearest(i, point.values[i]));

        let Move { split, proximal, magnitude, gap } = Move::of(objective, envelope, point, feasible);
        let moved = split + proximal;
        let resolution = point.resolution().max(f64::MIN_POSITIVE);
        let is_accurate = 2.0 * step.decrease <= step.factor * STAGE_ACCURACY.powi(2) * moved;
        // After a whole step the correction falls fast, unless rounding is all that is left.
        let is_whole = step.trials <= 1 && (step.factor - 1.0).abs() < 0.1;
        let is_noise = is_drift || correction <= resolution || is_whole && correction > 0.5 * last_correction;
        if is_accurate || is_noise || steps == MAX_STAGE_STEPS || objective.is_cancelled() {
            let is_held_back = proximal > stepper.equation.noise(objective) * magnitude;
            return Ok(Stage { steps, gap: gap / resolution, is_held_back });
        }
        last_correction = correction;
    }
}

/// How far a stage has moved λ and u. A minimiser is where it moves neither.
struct Move {
    /// Σ ρ(u − z)².
    split: f64,
    /// Σ θρ(u − uₖ)², which is the work of the proximal force along the move.
    proximal: f64,
    /// The same work for forces of the size |A||u| + |b|.
    magnitude: f64,
    /// max|u − z|.
    gap: f64,
}

impl Move {
    fn of<T: Real>(
        objective: &Objective<'_, T>,
        &Envelope { penalties, proximity, centers, .. }: &Envelope<'_, T>,
        point: &Point<T>,
        feasible: &[T],
    ) -> Self {
        let (sums, gap) = reduce(objective.len, |rows| {
            let [u, z, center, penalty] =
                [&point.values, feasible, centers, penalties].map(|vector| &vector[rows.clone()]);
            let square = |[u, other, penalty]: [f64; 3]| penalty * (u - other).powi(2);
            let work =
                |i: usize| (point.magnitude(objective, i) * (point.values[i] - centers[i]).abs()).widen();
            (
                [
                    vector::sum([u, z, penalty], square),
                    vector::sum([u, center, penalty], square),
                    rows.map(work).sum(),
                ],
                vector::max([u, z], |[u, z]| (u - z).abs()),
            )
        });
        let [split, proximal, magnitude] = objective.comm.sums(sums);
        Self { split, proximal: proximity.widen() * proximal, magnitude, gap: objective.comm.largest(gap) }
    }
}
