//! The step that every method shares: make a correction conjugate to the last one, clip it at kinks
//! and bounds, and search the line.

mod candidate;
mod direction;
mod energy_change;
pub(super) mod line_search;
mod relax;

use std::ops::Range;

pub(crate) use candidate::{try_candidate, try_start};
pub(crate) use energy_change::energy_change;
pub(crate) use relax::{Nodes, SMALL_STEP, SWEEPS, Sweeps};

use self::direction::Direction;
use self::line_search::{FAR, Line, Outcome, search};
use super::{Point, Stale};
use crate::energy::objective::{Objective, Smooth};
use crate::error::{Error, Result};
use crate::linalg::memory::resident_zeros;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{BLOCK, blocks};
use crate::linalg::vector::{self, update, update_all};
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
    /// The largest entry of Newton's correction, if the method has one.
    pub(crate) correction: f64,
    /// Whether a [candidate](try_candidate) was tried in vain before the step.
    pub(crate) is_candidate_rejected: bool,
}

impl<T: Real> Descent<T> {
    pub(crate) fn new(len: usize) -> Self {
        Self {
            point: Point::new(len),
            correction: resident_zeros(len),
            direction: resident_zeros(len),
            image: resident_zeros(len),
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
        objective.comm.largest(vector::largest(&self.correction[..objective.len]))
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
        let Some(Direction { scale, model }) = self.choose_direction(objective)? else {
            return Ok(Step::default());
        };
        let line = Line {
            slope: model.slope,
            least_curvature: model.least_curvature,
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
        Ok(Step {
            factor: scale * t,
            change: t * model.size,
            decrease: -0.5 * t * model.slope,
            trials,
            ..Step::default()
        })
    }

    /// Fails on all ranks, naming the node where `direction` is largest.
    fn fail<R>(&self, objective: &Objective<'_, T>, error: impl Fn(usize) -> Error) -> Result<R> {
        let node = |i: usize| objective.nodes.get(i).map_or(0, |&node| node as usize);
        Err(objective.comm.blame(&self.direction[..objective.len], |i| error(node(i))))
    }

    fn search(&mut self, objective: &Objective<'_, T>, line: Line) -> Result<(f64, usize)> {
        let mut trials = 0;
        let outcome = search(line, |t| {
            trials += 1;
            Ok(self.slope_at(objective, t) + t * line.least_curvature)
        })?;
        match outcome {
            Outcome::Step(t) => Ok((t, trials)),
            // The load on a known null space has been checked, so this slope is rounding.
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
        objective.comm.sums([slope])[0]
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
