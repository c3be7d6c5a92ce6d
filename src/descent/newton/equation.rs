//! Newton's equation Hx = r for a Hessian H = F″ + diag(d) that may be singular.
//!
//! Once a direction shows H to be singular to working precision, M = H + σD is solved with instead, for the ℓ¹ diagonal
//! D and a σ just above rounding. The null part of M⁻¹r is then r's over σ. The filter M⁻¹H shrinks it by the ratio of
//! rounding to σ and keeps all modes well above σ, which splits x into its range part and its null part.
//! The null part belongs to the correction only if the energy truly falls along it.

use super::krylov::{Accuracy, ApproximateInverse, Hessian, Krylov, Outcome, SHIFT_MARGIN};
use crate::descent::Point;
use crate::energy::inspect::indefinite_below;
use crate::energy::null_space::Ray;
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::parallel::{blocks, reduce};
use crate::linalg::vector::{copy, largest, update_all};
use crate::report::EventKind;
use crate::scalar::Real;

/// σ is at least this many times any negative eigenvalue that errors in the data have left.
const SHIFT_OVER_NOISE: f64 = 128.0;
/// An eigenvalue or a slope below this multiple of the noise in the data counts as zero.
const NULL_BELOW: f64 = 4.0;
const MAX_FILTERS: usize = 8;

/// What lasts from one equation to the next.
#[derive(Debug, Default)]
pub(crate) struct NewtonEquation<T> {
    krylov: Krylov<T>,
    /// σ; zero until H has been found singular.
    shift: f64,
    rhs: Vec<T>,
    /// M⁻¹r, and then its null part.
    unfiltered: Vec<T>,
}

/// The equation at one point.
pub(crate) struct Linearization<'a, T: Real> {
    equation: &'a mut NewtonEquation<T>,
    objective: &'a Objective<'a, T>,
    point: &'a Point<T>,
    curvature: &'a [T],
    inverse: &'a mut dyn ApproximateInverse<T>,
}

impl<T: Real> NewtonEquation<T> {
    /// Forgets what an earlier solve has found out.
    pub(crate) fn reset(&mut self) {
        self.shift = 0.0;
    }

    /// The share of their size by which the data may be off.
    pub(crate) fn noise(&self, objective: &Objective<'_, T>) -> f64 {
        // A shift that has been raised shows errors in the data, and the load's may be larger than those seen in A.
        if self.shift > objective.null_shift { self.shift / SHIFT_MARGIN } else { T::epsilon().widen() }
    }

    /// Whether that noise can cause the slope along `direction`.
    pub(crate) fn noise_explains(
        &self,
        objective: &Objective<'_, T>,
        point: &Point<T>,
        direction: &[T],
    ) -> bool {
        let [fall, magnitude] = fall_along(objective, point, direction);
        fall <= NULL_BELOW * self.noise(objective) * magnitude
    }

    /// The equation at a `point`, with this `curvature` for d.
    pub(crate) fn at<'a>(
        &'a mut self,
        objective: &'a Objective<'a, T>,
        point: &'a Point<T>,
        curvature: &'a [T],
        inverse: &'a mut dyn ApproximateInverse<T>,
    ) -> Result<Linearization<'a, T>> {
        self.rhs.resize(objective.len, T::zero());
        let this = Linearization { equation: self, objective, point, curvature, inverse };
        this.inverse.set_hessian(this.hessian()).map(|()| this)
    }
}

impl<'a, T: Real> Linearization<'a, T> {
    fn hessian(&self) -> Hessian<'a, T> {
        let Self { objective, point, curvature, .. } = *self;
        Hessian { objective, values: &point.values, curvature, shift: self.equation.shift }
    }

    fn size(&self, vector: &[T]) -> f64 {
        self.objective.comm.largest(largest(&vector[..self.objective.len]))
    }

    /// Writes Newton's correction, without a null part along which the slope is below `flat_slope` units of rounding.
    /// Says false if conjugate gradients have given up.
    pub(crate) fn correct(
        &mut self,
        accuracy: Accuracy,
        flat_slope: f64,
        correction: &mut [T],
    ) -> Result<bool> {
        let Point { gradient, force, .. } = self.point;
        update_all(&mut self.equation.rhs, [gradient, force], |_, [g, f]| -(g + f));
        let tolerance = self.inverse.tolerance(accuracy);
        let is_solved = self.solve(tolerance, correction)?;
        if is_solved && self.filter(tolerance, correction)? && self.falls_along_null_part(flat_slope)? {
            update_all(&mut correction[..self.objective.len], [&self.equation.unfiltered], |x, [null]| {
                x + null
            });
        }
        Ok(is_solved)
    }

    /// Replaces a load r by H⁺r, roughly. Returns the size of the null part that it has left out.
    pub(crate) fn respond(&mut self, vector: &mut [T]) -> Result<f64> {
        let tolerance = self.inverse.tolerance(Accuracy::Rough);
        copy(&mut self.equation.rhs, vector);
        self.solve(tolerance, vector)?;
        Ok(if self.filter(tolerance, vector)? { self.size(&self.equation.unfiltered) } else { 0.0 })
    }

    /// Solves with M for the right-hand side, and raises σ as often as that shows it to be too small.
    fn solve(&mut self, tolerance: f64, solution: &mut [T]) -> Result<bool> {
        loop {
            let (hessian, NewtonEquation { krylov, rhs, shift, .. }) = (self.hessian(), &mut *self.equation);
            let quotient = match krylov.solve(hessian, self.inverse, rhs, tolerance, solution)? {
                Outcome::Solved => return Ok(true),
                Outcome::Unsolved => return Ok(false),
                Outcome::Flat(quotient) => quotient,
            };
            let Objective { comm, len, null_shift, monitor, .. } = *self.objective;
            if quotient < indefinite_below::<T>() {
                return Err(comm.blame(&solution[..len], |i| Error::indefinite(self.objective.node(i))));
            }
            drop(monitor.event(EventKind::NullSpace));
            *shift = null_shift.max(-SHIFT_OVER_NOISE * quotient);
            self.inverse.set_hessian(self.hessian())?;
        }
    }

    /// Takes the null part out of a solution and keeps it, if it may be most of it. Says whether it has.
    fn filter(&mut self, tolerance: f64, solution: &mut [T]) -> Result<bool> {
        let (objective, len) = (self.objective, self.objective.len);
        let _event = (self.equation.shift > 0.0).then(|| objective.monitor.event(EventKind::NullSpace));
        let (mut size, mut filters) = (f64::INFINITY, 0);
        while self.equation.shift > 0.0 && filters < MAX_FILTERS {
            let before = std::mem::replace(&mut size, self.size(solution));
            let hessian = self.hessian();
            objective.comm.share(solution);
            let [energy, norm] =
                objective.comm.sums(blocks(len, [&mut self.equation.rhs], |rows, [image]| {
                    hessian.apply_unshifted(solution, rows, image)
                }));
            // A filter shrinks a mode by its eigenvalue over σ.
            if size * hessian.shift > NULL_BELOW * self.equation.noise(self.objective) * before
                || size <= self.point.resolution()
                || energy > hessian.shift.sqrt() * norm
            {
                break;
            }
            if filters == 0 {
                solution.clone_into(&mut self.equation.unfiltered);
            }
            self.solve(tolerance, solution)?;
            filters += 1;
        }
        if filters > 0 {
            update_all(&mut self.equation.unfiltered[..len], [solution], |whole, [range]| whole - range);
        }
        Ok(filters > 0)
    }

    /// Whether H is singular, and noise explains the slope along a `correction`.
    pub(crate) fn is_drift(&self, correction: &[T]) -> bool {
        self.equation.shift > 0.0 && self.equation.noise_explains(self.objective, self.point, correction)
    }

    /// Whether the energy falls along the null part by more than noise explains. It fails if that goes on for ever.
    fn falls_along_null_part(&mut self, flat_slope: f64) -> Result<bool> {
        let noise = self.equation.noise(self.objective);
        let [fall, magnitude] = fall_along(self.objective, self.point, &self.equation.unfiltered);
        let explained = noise * magnitude;
        if fall <= flat_slope * explained {
            return Ok(false);
        }
        let (objective, null) = (self.objective, &mut self.equation.unfiltered);
        objective.comm.share(null);
        let is_ray = objective.smooth.is_quadratic() && objective.rayleigh_quotient(&[], null) <= noise;
        Ok(!is_ray || objective.check_ray(null, &self.point.gradient)? == Ray::Bounded)
    }
}

/// The rate at which the energy falls along `direction`, and the same for forces of the size |A||u| + |b|.
fn fall_along<T: Real>(objective: &Objective<'_, T>, point: &Point<T>, direction: &[T]) -> [f64; 2] {
    let shares = |i: usize| {
        let residual = point.gradient[i] + point.force[i];
        [-direction[i] * residual, direction[i].abs() * point.magnitude(objective, i)].map(T::widen)
    };
    let add = |a: [f64; 2], b: [f64; 2]| [a[0] + b[0], a[1] + b[1]];
    objective.comm.sums(reduce(objective.len, |rows| rows.map(shares).fold([0.0; 2], add)))
}
