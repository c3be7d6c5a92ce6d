//! The step that every method shares: make a correction conjugate to the last one, clip it at kinks
//! and bounds, and search the line.

use std::ops::Range;

use super::line_search::{Line, Outcome, search};
use super::point::FORM_ROUNDING;
use super::{Point, Stale};
use crate::energy::objective::{Objective, Smooth};
use crate::error::{Error, Result};
use crate::linalg::memory::zeros;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, larger, max_abs, update, update_all};
use crate::scalar::Real;

#[derive(Debug, Default)]
pub(crate) struct Descent<T> {
    pub(crate) point: Point<T>,
    /// What [`advance`](Self::advance) starts from; spare memory afterwards.
    pub(crate) correction: Vec<T>,
    direction: Vec<T>,
    /// The Hessian of F times `direction`.
    pub(crate) image: Vec<T>,
    /// Whether `direction` is that of the step before.
    has_direction: bool,
}

/// What one step did.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Step {
    /// The factor on the correction.
    pub(crate) factor: f64,
    /// The largest change of a value.
    pub(crate) change: f64,
    /// The fall in energy, if the energy is quadratic along the line.
    pub(crate) decrease: f64,
    pub(crate) trials: usize,
}

/// The energy along `direction`, to second order.
#[derive(Clone, Copy, Debug)]
struct Model {
    slope: f64,
    smooth_curvature: f64,
    curvature: f64,
    size: f64,
}

impl Model {
    fn minimizer(&self) -> f64 {
        let t = -self.slope / self.curvature;
        if t.is_finite() && t > 0.0 { t } else { 1.0 }
    }

    /// The most that the energy falls within a step of one.
    fn decrease(&self) -> f64 {
        let t = self.minimizer().min(1.0);
        -t * (self.slope + 0.5 * t * self.curvature)
    }
}

/// A direction of descent, as it stands in [`Descent`].
#[derive(Clone, Copy, Debug)]
struct Candidate {
    /// The factor that it already has on the correction.
    scale: f64,
    model: Model,
}

/// A clipped direction whose best step is shorter than this has lost too much to the clipping.
const LEAST_CLIPPED_STEP: f64 = 0.3;
/// No energy with a minimum falls steeply for this many Newton steps, unless infinite curvature made them tiny.
const FAR: f64 = 1e30;
/// The share of a direction that [`Clip::Short`] takes.
const SHORT: f64 = 0.125;

/// Where a direction is cut off, node by node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Clip {
    /// At kinks and bounds, which settles nodes on them.
    Kinks,
    /// At bounds only. Where u passes steeply through a kink, stopping there would cut a notch.
    Bounds,
    /// At kinks and bounds, after shortening it so that few are met.
    Short,
    /// Nowhere: it is shortened to end at the first kink or bound. This alone does not tear a stiff region.
    First,
}

/// `curvature`, or zero at a node that is held fast.
#[inline(always)]
fn if_free(curvature: f64) -> f64 {
    if curvature < f64::INFINITY { curvature } else { 0.0 }
}

impl<T: Real> Descent<T> {
    pub(crate) fn new(len: usize) -> Self {
        Self {
            point: Point::new(len),
            correction: zeros(len),
            direction: zeros(len),
            image: zeros(len),
            has_direction: false,
        }
    }

    /// Gives all vectors this length; within their capacity, that allocates nothing.
    pub(crate) fn resize(&mut self, len: usize) {
        for vector in self.point.vectors_mut().into_iter().chain([
            &mut self.correction,
            &mut self.direction,
            &mut self.image,
        ]) {
            vector.resize(len, T::zero());
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        7 * size_of_val(&self.direction[..])
    }

    /// The largest entry of `correction`, in magnitude.
    pub(crate) fn correction_size(&self, objective: &Objective<'_, T>) -> f64 {
        objective.team.largest(vector::largest(&self.correction[..objective.len]))
    }

    /// Forgets the last direction.
    pub(crate) fn restart(&mut self) {
        self.has_direction = false;
    }

    /// Keeps the last direction conjugate when the matrix has changed.
    pub(crate) fn renew_image(&mut self, matrix: &Operator<T>) {
        if self.has_direction {
            matrix.apply(&self.direction, &mut self.image);
        }
    }

    /// Steps along `correction` from an evaluated point, without raising the energy.
    ///
    /// The derivatives are stale afterwards, but for a smooth term's `force`.
    pub(crate) fn advance(&mut self, objective: &Objective<'_, T>) -> Result<Step> {
        let conjugation =
            if std::mem::take(&mut self.has_direction) { self.conjugation(objective) } else { 0.0 };
        let candidate = if objective.is_smooth {
            self.smooth_direction(objective, conjugation)?
        } else {
            self.clipped_direction(objective, conjugation)?
        };
        let Some(Candidate { scale, model }) = candidate else { return Ok(Step::default()) };
        let line = Line {
            slope: model.slope,
            least_curvature: if objective.smooth.is_quadratic() { model.smooth_curvature } else { 0.0 },
            guess: model.minimizer(),
            limit: if objective.is_smooth { T::max_value().widen() } else { 1.0 },
            horizon: (FAR * model.minimizer()).max(T::max_value().widen().sqrt() / model.size),
        };
        let guess = line.guess.min(line.limit);
        let is_minute = guess * model.size <= T::epsilon().widen().sqrt() * self.point.size;
        let (t, trials) = if is_minute && !objective.smooth.is_quadratic() {
            // F's slopes would be mostly rounding, and its model holds over so short a step.
            self.slope_at(objective, guess);
            (guess, 1)
        } else {
            self.search(objective, line)?
        };
        self.move_by(objective, t);
        self.has_direction = t > 0.0;
        if self.has_direction && !objective.smooth.is_quadratic() {
            // The secant is the mean Hessian over the step.
            update_all(&mut self.image[..objective.len], [&self.point.gradient], move |new, [old]| {
                (new - old) / T::of(t)
            });
        }
        Ok(Step { factor: scale * t, change: t * model.size, decrease: -0.5 * t * model.slope, trials })
    }

    /// Sets the conjugate direction, or the plain one if that does not descend.
    fn smooth_direction(
        &mut self,
        objective: &Objective<'_, T>,
        conjugation: f64,
    ) -> Result<Option<Candidate>> {
        for beta in [conjugation, 0.0] {
            self.set_direction(objective, beta);
            let model = self.model(objective)?;
            if model.slope < 0.0 {
                return Ok(Some(Candidate { scale: 1.0, model }));
            }
        }
        Ok(None)
    }

    /// Sets the boldest clipped direction that still allows a long step, or else the best of the safer ones.
    fn clipped_direction(
        &mut self,
        objective: &Objective<'_, T>,
        conjugation: f64,
    ) -> Result<Option<Candidate>> {
        let mut best: Option<(Clip, f64)> = None;
        for (beta, clip) in
            [(conjugation, Clip::Kinks), (0.0, Clip::Bounds), (0.0, Clip::Short), (0.0, Clip::First)]
        {
            let Some(candidate) = self.try_clip(objective, beta, clip)? else { continue };
            if matches!(clip, Clip::Kinks | Clip::Bounds) && candidate.model.minimizer() >= LEAST_CLIPPED_STEP
            {
                return Ok(Some(candidate));
            }
            let decrease = candidate.model.decrease();
            if clip != Clip::Kinks && best.is_none_or(|best| decrease > best.1) {
                best = Some((clip, decrease));
            }
        }
        best.map_or(Ok(None), |(clip, _)| self.try_clip(objective, 0.0, clip))
    }

    /// Sets one clipped direction; `None` if it does not descend.
    fn try_clip(&mut self, objective: &Objective<'_, T>, beta: f64, clip: Clip) -> Result<Option<Candidate>> {
        self.set_direction(objective, beta);
        if clip != Clip::Kinks {
            // An earlier attempt has left the forces of its own direction.
            self.point.restore_forces(objective);
        }
        let unclipped = self.model(objective)?;
        if unclipped.slope >= 0.0 {
            return Ok(None);
        }
        // A factor from before a node was released can make the correction too tiny for its scale to fit in `T`.
        let whole = unclipped.minimizer().min(T::max_value().widen());
        let scale = whole
            * match clip {
                Clip::Kinks | Clip::Bounds => 1.0,
                Clip::Short => SHORT,
                Clip::First => self.share_to_first_stop(objective, whole),
            };
        self.clip(objective, scale, clip);
        let model = self.model(objective)?;
        Ok((model.slope < 0.0).then_some(Candidate { scale, model }))
    }

    /// The share of `scale`·`direction` at which the first node that can move at all meets a kink or a bound.
    fn share_to_first_stop(&self, objective: &Objective<'_, T>, scale: f64) -> f64 {
        let overshoot = reduce(objective.len, |rows| {
            let (whole, clipped) = (&self.direction[rows.clone()], &mut [T::zero(); BLOCK][..rows.len()]);
            clipped.copy_from_slice(whole);
            objective.term.clip(
                &objective.nodes[rows.clone()],
                &self.point.values[rows],
                T::of(scale),
                true,
                clipped,
            );
            vector::max(
                [whole, clipped],
                |[whole, clipped]| if clipped == 0.0 { 0.0 } else { scale * whole / clipped },
            )
        });
        objective.team.largest(overshoot).max(1.0).recip()
    }

    /// Holds the nodes that `correction` would push through the bound, or the wrong way off the kink,
    /// that they lie on. Says whether there are any; a new correction then does not tear their neighbours away.
    pub(crate) fn hold_blocked(&mut self, objective: &Objective<'_, T>) -> bool {
        let Point { values, force, curvature, .. } = &mut self.point;
        let blocked = blocks(objective.len, [curvature], |rows, [curvature]| {
            let (nodes, y, whole) =
                (&objective.nodes[rows.clone()], &values[rows.clone()], &self.correction[rows.clone()]);
            let [mut clipped, mut met] = [[T::zero(); BLOCK]; 2];
            let (clipped, met) = (&mut clipped[..rows.len()], &mut met[..rows.len()]);
            clipped.copy_from_slice(whole);
            objective.term.clip(nodes, y, T::one(), false, clipped);
            objective.term.side_derivatives(nodes, y, whole, T::one(), met);
            objective.weigh(rows.clone(), met);
            update(met, [whole, clipped, &force[rows]], |met, [whole, clipped, assumed]| {
                let is_blocked = (whole != T::zero()) & ((clipped == T::zero()) | (met != assumed));
                if is_blocked { T::infinity() } else { T::zero() }
            });
            update(curvature, [met], |d, [extra]| d + extra);
            max_abs(met)
        });
        let is_blocked = objective.team.largest(blocked) > 0.0;
        self.point.has_new_curvature |= is_blocked;
        is_blocked
    }

    /// The β that makes `correction + β·direction` conjugate to `direction` in the present Hessian.
    fn conjugation(&self, objective: &Objective<'_, T>) -> f64 {
        let sums = reduce(objective.len, |rows| {
            let [new, old, image, d] =
                [&self.correction, &self.direction, &self.image, &self.point.curvature]
                    .map(|v| &v[rows.clone()]);
            let products = |[z, p, image, d]: [f64; 4]| {
                let bent = if d < f64::INFINITY { image + d * p } else { 0.0 };
                [z * bent, p * bent]
            };
            vector::fold([new, old, image, d], products, |a, b| [a[0] + b[0], a[1] + b[1]])
        });
        let [mixed, pure] = objective.team.sums(sums);
        if pure > 0.0 && (mixed / pure).is_finite() { -mixed / pure } else { 0.0 }
    }

    fn set_direction(&mut self, objective: &Objective<'_, T>, beta: f64) {
        let (direction, beta) = (&mut self.direction[..objective.len], T::of(beta));
        if beta == T::zero() {
            vector::copy(direction, &self.correction);
        } else if objective.is_smooth {
            update_all(direction, [&self.correction], move |p, [z]| z + beta * p);
        } else {
            update_all(direction, [&self.correction, &self.point.curvature], move |p, [z, d]| {
                if d < T::infinity() { z + beta * p } else { z }
            });
        }
    }

    /// Scales and clips `direction`, and makes `force` the derivative on the side that it points to.
    fn clip(&mut self, objective: &Objective<'_, T>, scale: f64, clip: Clip) {
        let values = &self.point.values;
        blocks(objective.len, [&mut self.direction, &mut self.point.force], |rows, [direction, force]| {
            let (nodes, y) = (&objective.nodes[rows.clone()], &values[rows.clone()]);
            objective.term.clip(nodes, y, T::of(scale), clip != Clip::Bounds, direction);
            objective.term.side_derivatives(nodes, y, direction, T::one(), force);
            objective.weigh(rows, force);
        });
    }

    fn model(&mut self, objective: &Objective<'_, T>) -> Result<Model> {
        objective.team.share(&mut self.direction);
        let (point, direction) = (&self.point, &self.direction);
        let (sums, Max(size)) = blocks(objective.len, [&mut self.image], |rows, [image]| {
            objective.smooth.hessian_product(&point.values, direction, rows.clone(), image);
            let [p, gradient, force, d] =
                [direction, &point.gradient, &point.force, &point.curvature].map(|v| &v[rows.clone()]);
            let [slope, smooth, nodal, size] = vector::fold(
                [p, image, gradient, force, d],
                |[p, image, g, f, d]| [p * (g + f), p * image, if_free(d) * p * p, p.abs()],
                |a, b| [a[0] + b[0], a[1] + b[1], a[2] + b[2], larger(a[3], b[3])],
            );
            ([slope, smooth, nodal], Max(size))
        });
        let [slope, smooth_curvature, nodal_curvature] = objective.team.sums(sums);
        if !(slope + smooth_curvature).is_finite() {
            let value = slope + smooth_curvature;
            return self.fail(objective, |index| Error::NonFinite {
                what: "the energy along a step",
                index,
                value,
            });
        }
        // Any other F's Hessian is only a guide here, and is checked where it is factorised.
        if smooth_curvature < 0.0 && objective.smooth.is_quadratic() {
            let scale = vector::sum(
                [&direction[..objective.len], &objective.l1_diagonal[..objective.len]],
                |[p, bound]| bound * p * p,
            );
            let rounding = FORM_ROUNDING * T::epsilon().widen() * objective.team.sums([scale])[0];
            if smooth_curvature < -rounding {
                return self.fail(objective, Error::indefinite);
            }
        }
        let smooth_curvature = smooth_curvature.max(0.0);
        Ok(Model {
            slope,
            smooth_curvature,
            curvature: smooth_curvature + nodal_curvature,
            size: objective.team.maxima([size])[0],
        })
    }

    /// Fails on all members of the team, naming the node where `direction` is largest.
    fn fail<R>(&self, objective: &Objective<'_, T>, error: impl Fn(usize) -> Error) -> Result<R> {
        let node = |i: usize| objective.nodes.get(i).map_or(0, |&node| node as usize);
        Err(objective.team.blame(&self.direction[..objective.len], |i| error(node(i))))
    }

    fn search(&mut self, objective: &Objective<'_, T>, line: Line) -> Result<(f64, usize)> {
        let mut trials = 0;
        let outcome = search(line, |t| {
            trials += 1;
            Ok(self.slope_at(objective, t) + t * line.least_curvature)
        })?;
        match outcome {
            Outcome::Step(t) => Ok((t, trials)),
            // The load on a known kernel has been checked, so this slope is rounding.
            Outcome::Unbounded if !objective.floating.is_empty() => {
                self.slope_at(objective, 0.0);
                Ok((0.0, trials))
            }
            Outcome::Unbounded => self.fail(objective, |index| Error::Unbounded { index, imbalance: None }),
            Outcome::Undefined(t) => {
                // Evaluating there names the node at fault.
                self.move_by(objective, t);
                self.point.evaluate(objective, Stale::ALL).map(|()| (0.0, trials))
            }
        }
    }

    /// The slope from the left at step `t`, less a quadratic F's growth. It leaves wφ′ there in `force`, and
    /// any other F's gradient in `image`.
    fn slope_at(&mut self, objective: &Objective<'_, T>, t: f64) -> f64 {
        let Self { point, direction, correction: spare, image, .. } = self;
        let gradient = if let Smooth::General(smooth) = objective.smooth {
            blocks(objective.len, [spare], |rows, [y]| {
                trial_point(objective, &point.values, direction, t, rows, y)
            });
            smooth.whole_gradient(spare, &mut image[..objective.len]);
            &*image
        } else {
            &point.gradient
        };
        let slope = blocks(objective.len, [&mut point.force], |rows, [force]| {
            let (p, mut buffer) = (&direction[rows.clone()], [T::zero(); BLOCK]);
            let y = &mut buffer[..rows.len()];
            trial_point(objective, &point.values, direction, t, rows.clone(), y);
            if objective.is_smooth {
                objective.forces(rows.clone(), y, force);
            } else {
                objective.term.side_derivatives(&objective.nodes[rows.clone()], y, p, -T::one(), force);
                objective.weigh(rows.clone(), force);
            }
            vector::sum([p, &gradient[rows], force], |[p, g, f]| p * (g + f))
        });
        objective.team.sums([slope])[0]
    }

    fn move_by(&mut self, objective: &Objective<'_, T>, t: f64) {
        let direction = &self.direction;
        blocks(objective.len, [&mut self.point.values], |rows, [y]| shift(objective, direction, t, rows, y));
    }

    /// Moves by `factor` times `correction`, come what may. The derivatives are stale afterwards.
    pub(crate) fn move_along_correction(&mut self, objective: &Objective<'_, T>, factor: f64) {
        let correction = &self.correction;
        blocks(objective.len, [&mut self.point.values], |rows, [y]| {
            shift(objective, correction, factor, rows, y)
        });
    }
}

/// Adds `t · direction` to a block, without letting rounding carry it past a bound.
fn shift<T: Real>(objective: &Objective<'_, T>, direction: &[T], t: f64, rows: Range<usize>, y: &mut [T]) {
    let t = T::of(t);
    update(y, [&direction[rows.clone()]], |y, [p]| y + t * p);
    if !objective.is_smooth {
        objective.term.project(&objective.nodes[rows], y);
    }
}

fn trial_point<T: Real>(
    objective: &Objective<'_, T>,
    values: &[T],
    direction: &[T],
    t: f64,
    rows: Range<usize>,
    y: &mut [T],
) {
    y.copy_from_slice(&values[rows.clone()]);
    shift(objective, direction, t, rows, y);
}
