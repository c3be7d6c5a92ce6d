//! Energy densities W(x, ∇u), for [`Equation::assemble_with_density`](crate::fem::Equation::assemble_with_density).

use std::fmt;

use crate::error::{Result, check_parameter};
use crate::fem::assembly::diffusion::Tensor;
use crate::fem::element::vector::{Vector, dot};
use crate::linalg::elementary::power;

/// A convex function W(x, ∇u) of the gradient, with two derivatives.
///
/// It is evaluated at each cell's centroid x. In 2D the gradient's last entry is zero, and the last entries of the
/// derivatives are not used. With `#[inline(always)]` on methods without branches, the loop over cells is vectorised.
///
/// ```
/// use additive_schwarz::fem::densities::Density;
///
/// /// Diffusion that stiffens along x alone: W = ½|∇u|² + ¼(∂u/∂x)⁴.
/// struct Fibres;
///
/// impl Density for Fibres {
///     fn value(&self, _: [f64; 3], [p, q, r]: [f64; 3]) -> f64 { (p * p + q * q + r * r) / 2.0 + p.powi(4) / 4.0 }
///     fn flux(&self, _: [f64; 3], [p, q, r]: [f64; 3]) -> [f64; 3] { [p + p.powi(3), q, r] }
///     fn tangent(&self, _: [f64; 3], [p, ..]: [f64; 3]) -> [[f64; 3]; 3] {
///         [[1.0 + 3.0 * p * p, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
///     }
/// }
/// assert_eq!(Fibres.flux([0.0; 3], [2.0, 1.0, 0.0]), [10.0, 1.0, 0.0]);
/// ```
pub trait Density: Sync {
    /// W.
    fn value(&self, at: [f64; 3], gradient: [f64; 3]) -> f64;

    /// ∂W/∂∇u.
    fn flux(&self, at: [f64; 3], gradient: [f64; 3]) -> [f64; 3];

    /// The derivative of the flux, which is symmetric and positive semidefinite. Its upper triangle is read.
    fn tangent(&self, at: [f64; 3], gradient: [f64; 3]) -> [[f64; 3]; 3];

    /// Checks the parameters.
    ///
    /// # Errors
    /// Whatever makes the density unusable. The provided method finds nothing.
    fn validate(&self) -> Result<()> {
        Ok(())
    }
}

#[inline(always)]
fn scaled(factor: f64, [p, q, r]: Vector) -> Vector {
    [factor * p, factor * q, factor * r]
}

/// `across`·I + `along`·ggᵀ: the tangent of any function of |g|².
#[inline(always)]
fn radial_tangent(across: f64, along: f64, g: Vector) -> Tensor {
    let mut tangent = [scaled(along * g[0], g), scaled(along * g[1], g), scaled(along * g[2], g)];
    (0..3).for_each(|axis| tangent[axis][axis] += across);
    tangent
}

/// W = ((δ² + |∇u|²)^(p/2) − δᵖ)/p, whose equation is the p-Laplacian's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PLaplace {
    exponent: f64,
    regularization: f64,
}

impl PLaplace {
    /// The density with the `exponent` p ≥ 1 and the `regularization` δ ≥ 0, which must be positive if p < 2.
    pub fn new(exponent: f64, regularization: f64) -> Self {
        Self { exponent, regularization }
    }

    #[inline(always)]
    fn square(&self, gradient: Vector) -> f64 {
        self.regularization * self.regularization + dot(gradient, gradient)
    }

    #[inline(always)]
    fn diffusion(&self, gradient: Vector) -> f64 {
        power(self.square(gradient), 0.5 * self.exponent - 1.0)
    }
}

impl Density for PLaplace {
    #[inline(always)]
    fn value(&self, _: Vector, gradient: Vector) -> f64 {
        let unshifted = |gradient: Vector| self.diffusion(gradient) * self.square(gradient);
        (unshifted(gradient) - unshifted([0.0; 3])) / self.exponent
    }

    #[inline(always)]
    fn flux(&self, _: Vector, gradient: Vector) -> Vector {
        scaled(self.diffusion(gradient), gradient)
    }

    #[inline(always)]
    fn tangent(&self, _: Vector, gradient: Vector) -> Tensor {
        let (diffusion, square) = (self.diffusion(gradient), self.square(gradient) + f64::MIN_POSITIVE);
        // Normalised first, since the diffusion over the square may overflow.
        radial_tangent(diffusion, (self.exponent - 2.0) * diffusion, scaled(square.sqrt().recip(), gradient))
    }

    fn validate(&self) -> Result<()> {
        let Self { exponent, regularization } = *self;
        check_parameter("the exponent p", exponent, exponent >= 1.0, "finite and at least 1")?;
        let is_smooth = regularization > 0.0 || regularization == 0.0 && exponent >= 2.0;
        check_parameter(
            "the regularisation δ",
            regularization,
            is_smooth,
            "finite and not negative, and positive if p < 2",
        )
    }
}

/// W = √(1 + |∇u|²), whose integral is the area of the graph of u.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SurfaceArea;

impl Density for SurfaceArea {
    #[inline(always)]
    fn value(&self, _: Vector, gradient: Vector) -> f64 {
        (1.0 + dot(gradient, gradient)).sqrt()
    }

    #[inline(always)]
    fn flux(&self, at: Vector, gradient: Vector) -> Vector {
        scaled(self.value(at, gradient).recip(), gradient)
    }

    #[inline(always)]
    fn tangent(&self, at: Vector, gradient: Vector) -> Tensor {
        let cosine = self.value(at, gradient).recip();
        radial_tangent(cosine, -cosine, scaled(cosine, gradient))
    }
}

/// W = f(x, s) with s = |∇u|², from closures. Its diffusion is 2f′, as in a material that saturates.
///
/// It is convex if f′ ≥ 0 and f′ + 2sf″ ≥ 0.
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
