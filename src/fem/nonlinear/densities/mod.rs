//! Energy densities W(x, ∇u), for [`Equation::assemble_with_density`](crate::fem::Equation::assemble_with_density).

mod isotropic;
mod magnetic;
mod power;
mod yielding;

pub use self::isotropic::{Isotropic, IsotropicInSlope};
pub use self::magnetic::BhCurve;
pub use self::power::PLaplace;
pub use self::yielding::{Bingham, SurfaceArea, TotalVariation};
use crate::error::Result;
use crate::fem::element::vector::{Tensor, Vector, scaled};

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

/// So that materials of different types can share an equation.
impl Density for Box<dyn Density + '_> {
    fn value(&self, at: Vector, gradient: Vector) -> f64 {
        (**self).value(at, gradient)
    }

    fn flux(&self, at: Vector, gradient: Vector) -> Vector {
        (**self).flux(at, gradient)
    }

    fn tangent(&self, at: Vector, gradient: Vector) -> Tensor {
        (**self).tangent(at, gradient)
    }

    fn validate(&self) -> Result<()> {
        (**self).validate()
    }
}

/// `across`·I + `along`·ggᵀ: the tangent of any function of |g|².
#[inline(always)]
fn radial_tangent(across: f64, along: f64, g: Vector) -> Tensor {
    let mut tangent = [scaled(along * g[0], g), scaled(along * g[1], g), scaled(along * g[2], g)];
    (0..3).for_each(|axis| tangent[axis][axis] += across);
    tangent
}

/// The tangent of W(|g|), from W′ and W″ at the `slope` |g|.
#[inline(always)]
fn tangent_by_slope([derivative, second_derivative]: [f64; 2], slope: f64, g: Vector) -> Tensor {
    if slope == 0.0 {
        return radial_tangent(second_derivative, 0.0, g);
    }
    let across = derivative / slope;
    radial_tangent(across, second_derivative - across, scaled(slope.recip(), g))
}

/// Its flux, from W′.
#[inline(always)]
fn flux_by_slope(derivative: f64, slope: f64, g: Vector) -> Vector {
    scaled(if slope == 0.0 { 0.0 } else { derivative / slope }, g)
}
