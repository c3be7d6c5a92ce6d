//! A user's own law of |∇u|, from closures.

use std::fmt;

use super::{Density, flux_by_slope, radial_tangent, tangent_by_slope};
use crate::fem::element::vector::{Tensor, Vector, dot, length, scaled};

/// W = f(x, s) with s = |∇u|², from closures. Its diffusion is 2f′, as in a material that saturates.
///
/// It is convex if f′ ≥ 0 and f′ + 2sf″ ≥ 0. [`IsotropicInSlope`] takes a function of |∇u| itself.
///
/// ```
/// use additive_schwarz::fem::densities::{Density, Isotropic};
///
/// // Iron whose reluctivity is 400 + 4 exp(2|B|²).
/// let iron = Isotropic::new(
///     |_, s| 200.0 * s + (2.0 * s).exp_m1(),
///     |_, s| 200.0 + 2.0 * (2.0 * s).exp(),
///     |_, s| 4.0 * (2.0 * s).exp(),
/// );
/// assert_eq!(iron.tangent([0.0; 3], [0.0; 3])[0][0], 404.0);
/// ```
#[derive(Clone, Copy)]
pub struct Isotropic<V, D, S> {
    value: V,
    derivative: D,
    second_derivative: S,
}

impl<V, D, S> Isotropic<V, D, S>
where
    V: Fn([f64; 3], f64) -> f64 + Sync,
    D: Fn([f64; 3], f64) -> f64 + Sync,
    S: Fn([f64; 3], f64) -> f64 + Sync,
{
    /// Takes f and its first two derivatives by s. The second may be infinite at zero.
    pub fn new(value: V, derivative: D, second_derivative: S) -> Self {
        Self { value, derivative, second_derivative }
    }
}

impl<V, D, S> Density for Isotropic<V, D, S>
where
    V: Fn([f64; 3], f64) -> f64 + Sync,
    D: Fn([f64; 3], f64) -> f64 + Sync,
    S: Fn([f64; 3], f64) -> f64 + Sync,
{
    #[inline(always)]
    fn value(&self, at: Vector, gradient: Vector) -> f64 {
        (self.value)(at, dot(gradient, gradient))
    }

    #[inline(always)]
    fn flux(&self, at: Vector, gradient: Vector) -> Vector {
        scaled(2.0 * (self.derivative)(at, dot(gradient, gradient)), gradient)
    }

    #[inline(always)]
    fn tangent(&self, at: Vector, gradient: Vector) -> Tensor {
        let s = dot(gradient, gradient);
        let along = if s > 0.0 { 4.0 * (self.second_derivative)(at, s) } else { 0.0 };
        radial_tangent(2.0 * (self.derivative)(at, s), along, gradient)
    }
}

impl<V, D, S> fmt::Debug for Isotropic<V, D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Isotropic").finish_non_exhaustive()
    }
}

/// W = f(x, t) with t = |∇u|, from closures. The flux has the magnitude f′.
///
/// It is convex and smooth if f′(x, 0) = 0 and f″ ≥ 0.
///
/// ```
/// use additive_schwarz::fem::densities::{Density, IsotropicInSlope};
///
/// // A current density of sinh|E|.
/// let varistor = IsotropicInSlope::new(|_, t| t.cosh(), |_, t| t.sinh(), |_, t| t.cosh());
/// assert_eq!(varistor.flux([0.0; 3], [0.0, 2.0, 0.0]), [0.0, 2.0_f64.sinh(), 0.0]);
/// ```
#[derive(Clone, Copy)]
pub struct IsotropicInSlope<V, D, S> {
    value: V,
    derivative: D,
    second_derivative: S,
}

impl<V, D, S> IsotropicInSlope<V, D, S>
where
    V: Fn([f64; 3], f64) -> f64 + Sync,
    D: Fn([f64; 3], f64) -> f64 + Sync,
    S: Fn([f64; 3], f64) -> f64 + Sync,
{
    /// Takes f and its first two derivatives by t.
    pub fn new(value: V, derivative: D, second_derivative: S) -> Self {
        Self { value, derivative, second_derivative }
    }
}

impl<V, D, S> Density for IsotropicInSlope<V, D, S>
where
    V: Fn([f64; 3], f64) -> f64 + Sync,
    D: Fn([f64; 3], f64) -> f64 + Sync,
    S: Fn([f64; 3], f64) -> f64 + Sync,
{
    #[inline(always)]
    fn value(&self, at: Vector, gradient: Vector) -> f64 {
        (self.value)(at, length(gradient))
    }

    #[inline(always)]
    fn flux(&self, at: Vector, gradient: Vector) -> Vector {
        let slope = length(gradient);
        flux_by_slope((self.derivative)(at, slope), slope, gradient)
    }

    #[inline(always)]
    fn tangent(&self, at: Vector, gradient: Vector) -> Tensor {
        let slope = length(gradient);
        tangent_by_slope([(self.derivative)(at, slope), (self.second_derivative)(at, slope)], slope, gradient)
    }
}

impl<V, D, S> fmt::Debug for IsotropicInSlope<V, D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IsotropicInSlope").finish_non_exhaustive()
    }
}
