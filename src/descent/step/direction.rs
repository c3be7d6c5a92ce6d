//! The direction of a step: a correction, made conjugate to the last one and clipped at kinks and bounds.

use super::Descent;
use crate::energy::inspect::indefinite_below;
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, larger, update_all};
use crate::scalar::Real;

/// The energy along `direction`, to second order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Model {
    pub(super) slope: f64,
    /// What F's second derivative is at least, all along the line.
    pub(super) least_curvature: f64,
    curvature: f64,
    pub(super) size: f64,
}

impl Model {
    pub(super) fn minimizer(&self) -> f64 {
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
pub(super) struct Direction {
    /// The factor that it already has on the correction.
    pub(super) scale: f64,
    pub(super) model: Model,
}

/// A clipped direction whose best step is shorter than this has lost too much to the clipping.
const LEAST_CLIPPED_STEP: f64 = 0.3;

/// Where a direction is cut off, node by node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Clip {
    /// At kinks and bounds, which settles nodes on them.
    Kinks,
    /// At bounds only. Where u passes steeply through a kink, stopping there would cut a notch.
    Bounds,
    /// Nowhere: it is shortened to end at the first kink or bound. This alone does not tear a stiff region.
    First,
}

/// `curvature`, or zero at a node that is held fast.
#[inline(always)]
fn if_free(curvature: f64) -> f64 {
    if curvature < f64::INFINITY { curvature } else { 0.0 }
}

impl<T: Real> Descent<T> {
    /// Sets `direction` from `correction`; `None` if the energy does not fall along it.
    pub(super) fn choose_direction(&mut self, objective: &Objective<'_, T>) -> Result<Option<Direction>> {
        let beta = if std::mem::take(&mut self.has_direction) { self.conjugation(objective) } else { 0.0 };
        if objective.is_smooth {
            self.smooth_direction(objective, beta)
        } else {
            self.clipped_direction(objective, beta)
        }
    }

    /// Sets the conjugate direction, or the plain one if that does not descend.
    fn smooth_direction(
        &mut self,
        objective: &Objective<'_, T>,
        conjugation: f64,
    ) -> Result<Option<Direction>> {
        for beta in [conjugation, 0.0] {
            self.set_direction(objective, beta);
            let model = self.model(objective)?;
            if model.slope < 0.0 {
                return Ok(Some(Direction { scale: 1.0, model }));
            }
        }
        Ok(None)
    }

    /// Sets the boldest clipped direction that still allows a long step, or else the best of the safer ones.
    fn clipped_direction(
        &mut self,
        objective: &Objective<'_, T>,
        conjugation: f64,
    ) -> Result<Option<Direction>> {
        let mut best: Option<(Clip, f64)> = None;
        for (beta, clip) in [(conjugation, Clip::Kinks), (0.0, Clip::Bounds), (0.0, Clip::First)] {
            let Some(direction) = self.try_clip(objective, beta, clip)? else { continue };
            if matches!(clip, Clip::Kinks | Clip::Bounds) && direction.model.minimizer() >= LEAST_CLIPPED_STEP
            {
                return Ok(Some(direction));
            }
            let decrease = direction.model.decrease();
            if clip != Clip::Kinks && best.is_none_or(|best| decrease > best.1) {
                best = Some((clip, decrease));
            }
        }
        best.map_or(Ok(None), |(clip, _)| self.try_clip(objective, 0.0, clip))
    }

    /// Sets one clipped direction; `None` if it does not descend.
    fn try_clip(&mut self, objective: &Objective<'_, T>, beta: f64, clip: Clip) -> Result<Option<Direction>> {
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
                Clip::First => self.share_to_first_stop(objective, whole),
            };
        self.clip(objective, scale, clip);
        let model = self.model(objective)?;
        Ok((model.slope < 0.0).then_some(Direction { scale, model }))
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
        objective.comm.largest(overshoot).max(1.0).recip()
    }

    /// The β that makes `correction + β·direction` conjugate to `direction` in the present Hessian.
    fn conjugation(&self, objective: &Objective<'_, T>) -> f64 {
        let sums = reduce(objective.len, |rows| {
            let [new, old, image, d] =
                [&self.correction, &self.direction, &self.image, &self.point.curvature]
                    .map(|v| &v[rows.clone()]);
            let products = |[z, p, image, d]: [f64; 4]| {
                let product = if d < f64::INFINITY { image + d * p } else { 0.0 };
                [z * product, p * product]
            };
            vector::fold([new, old, image, d], products, |a, b| [a[0] + b[0], a[1] + b[1]])
        });
        let [mixed, pure] = objective.comm.sums(sums);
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
        objective.comm.share(&mut self.direction);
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
        let [slope, smooth_curvature, nodal_curvature] = objective.comm.sums(sums);
        if !(slope + smooth_curvature).is_finite() {
            let value = slope + smooth_curvature;
            return self.fail(objective, |index| Error::NonFinite {
                what: "the energy along a step",
                index,
                value,
            });
        }
        let floor = self.curvature_floor(objective, smooth_curvature)?;
        let smooth_curvature = smooth_curvature.max(floor);
        Ok(Model {
            slope,
            least_curvature: if objective.smooth.is_quadratic() { smooth_curvature } else { floor },
            curvature: smooth_curvature + nodal_curvature,
            size: objective.comm.maxima([size])[0],
        })
    }

    /// The objective's null shift along `direction`. It fails if F's `curvature` there is truly negative.
    fn curvature_floor(&self, objective: &Objective<'_, T>, curvature: f64) -> Result<f64> {
        if curvature >= 0.0 && objective.null_shift == 0.0 {
            return Ok(0.0);
        }
        let [norm] = objective.comm.sums([reduce(objective.len, |rows| {
            vector::sum([&self.direction[rows.clone()], &objective.l1_diagonal[rows]], |[p, bound]| {
                bound * p * p
            })
        })]);
        // Any other F's Hessian is only a guide here, and is checked where it is factorised.
        if objective.smooth.is_quadratic() && curvature < indefinite_below::<T>() * norm {
            return self.fail(objective, Error::indefinite);
        }
        Ok(objective.null_shift * norm)
    }
}
