//! The estimate of the error: Newton's correction at a point, with the term's [secants](super::secants).

use super::rounding::NEAR_FLOOR;
use super::secants;
use crate::descent::newton::{Accuracy, ApproximateInverse, NewtonEquation};
use crate::descent::{Nodes, Point};
use crate::energy::null_space::deflation::ground;
use crate::energy::null_space::{Component, Couplings, slide};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{Max, blocks};
use crate::linalg::vector::{largest, update_all};
use crate::scalar::Real;

/// Secants span this many times the allowed error, so that an error beyond their span shows as above it.
const SECANT_REACH: f64 = 10.0;

/// The effect of rounding is estimated for the worst case, so the noise of the iterates is within this share of it.
pub(crate) const NOISE_SHARE: f64 = 0.25;

/// What the controller asks of an estimate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    /// The error that the solve may end with.
    pub(crate) allowed: f64,
    /// The error that the iterations imply, if their rate has been regular. A method may take it for the true one
    /// where it knows that no slow mode can hide.
    pub(crate) extrapolated: Option<f64>,
    /// Whether many iterations have brought no progress. A slope that they could not follow is then put down to
    /// rounding.
    pub(crate) is_idle: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Estimate {
    /// max|u − u*|, for the nearest minimiser u*.
    pub(crate) error: f64,
    pub(crate) rounding: Rounding,
}

impl Estimate {
    pub(crate) const UNKNOWN: Self =
        Self { error: f64::INFINITY, rounding: Rounding { shape: 0.0, offset: 0.0 } };

    /// For an F that is computed from differences of values, and whose Newton corrections may fall short by a `factor`.
    ///
    /// It has no matrix whose rounding could err to one side. Its noise is what shows in the correction.
    pub(crate) fn by_differences(self, factor: f64) -> Self {
        let shape = factor * self.rounding.shape.min(self.error / NOISE_SHARE);
        Self { error: factor * self.error, rounding: Rounding { shape, ..self.rounding } }
    }
}

/// How far rounding the data can move the solution.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rounding {
    /// In the directions that corrections take.
    pub(crate) shape: f64,
    /// Along the null vectors of floating components that little else holds.
    pub(crate) offset: f64,
}

impl Rounding {
    pub(crate) fn total(self) -> f64 {
        self.shape + self.offset
    }
}

/// The work vectors of an estimate. They are allocated when they are first needed.
#[derive(Debug, Default)]
pub(crate) struct Estimator<T> {
    secants: Vec<T>,
    correction: Vec<T>,
    response: Vec<T>,
}

impl<T: Real> Estimator<T> {
    /// The curvature for an estimate by one cycle, if it is not the point's own. It overwrites `spare`, so that it
    /// mostly needs no new memory.
    pub(crate) fn secants(
        &mut self,
        objective: &Objective<'_, T>,
        point: &Point<T>,
        allowed: f64,
        spare: &mut [T],
    ) -> Option<&[T]> {
        let differs = secants::write(objective, point, (SECANT_REACH * allowed, Nodes::Stiff), spare);
        differs.then(|| {
            spare.clone_into(&mut self.secants);
            &self.secants[..]
        })
    }

    /// Solves for the error and for the effect of rounding.
    pub(crate) fn estimate(
        &mut self,
        objective: &Objective<'_, T>,
        couplings: Couplings,
        point: &Point<T>,
        Request { allowed, is_idle, .. }: Request,
        (equation, inverse): (&mut NewtonEquation<T>, &mut dyn ApproximateInverse<T>),
    ) -> Result<Estimate> {
        self.secants.resize(point.curvature.len(), T::zero());
        secants::write(objective, point, (SECANT_REACH * allowed, Nodes::All), &mut self.secants);
        let (Self { secants, correction, response }, len) = (self, objective.len);
        correction.resize(point.values.len(), T::zero());
        response.resize(point.values.len(), T::zero());
        let size = |vector: &[T]| objective.comm.largest(largest(&vector[..len]));

        let flat_slope = if is_idle { NEAR_FLOOR } else { 1.0 };
        let mut hessian = equation.at(objective, point, secants, inverse)?;
        let error = if hessian.correct(Accuracy::Fine, flat_slope, correction)? {
            size(correction)
        } else {
            f64::INFINITY
        };

        // A correction has mean zero on a floating component, whose next slide may move it as far again.
        let error = if objective.floating.is_empty() { error } else { 2.0 * error };

        let write_noise = |noise: &mut [T]| {
            blocks(len, [noise], |rows, [noise]| point.write_noise(objective, secants, rows, noise));
        };
        write_noise(response);
        let displacement = largest_displacement(objective, point, response);
        ground(objective, secants, response);
        let null_part = hessian.respond(response)?;
        // A system's null space is expected, and any solution along it will do. In diffusion it is what rounding has
        // lost.
        let offset = if couplings == Couplings::System { 0.0 } else { displacement + null_part };
        let mut shape = size(response).max(T::epsilon().widen() * point.size);
        if objective.null_shift > 0.0 {
            // H⁻¹ may have entries of both signs. Noise that has the signs of the correction excites its soft modes.
            write_noise(response);
            update_all(&mut response[..len], [correction], |noise, [sign]| noise.copysign(sign));
            hessian.respond(response)?;
            shape = shape.max(size(response));
        }
        if is_idle && error.is_finite() && hessian.is_drift(correction) {
            shape = shape.max(error);
        }
        Ok(Estimate { error, rounding: Rounding { shape, offset } })
    }
}

/// The furthest that a positive `noise` in the load could move any floating component along its null vector.
///
/// A computed null vector k leaves a force kᵀAu, which Newton's method sees and sliding does not. That counts too.
fn largest_displacement<T: Real>(objective: &Objective<'_, T>, point: &Point<T>, noise: &[T]) -> f64 {
    let displacement = |component: Component<'_>| {
        let mut push = component.dot(|i, _| noise[i].widen());
        if objective.floating.is_computed() {
            push += component.dot(|i, _| (point.gradient[i] + objective.load()[i]).widen()).abs();
        }
        slide::displacement(objective, &point.values, component, push)
    };
    objective.comm.largest(Max(objective.floating.components().map(displacement).fold(0.0, f64::max)))
}
