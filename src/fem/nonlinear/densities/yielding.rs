//! Laws that grow like |∇u|, or have a part that does.

use super::{Density, radial_tangent};
use crate::error::{Result, check_parameter};
use crate::fem::element::vector::{Tensor, Vector, dot, scaled};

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

/// W = √(δ² + |∇u|²) − δ, whose integral tends to the total variation of u.
///
/// To denoise an image f with the fidelity λ, add the term ½λu² and the source λf.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TotalVariation(Bingham);

impl TotalVariation {
    /// The density with the `regularization` δ > 0.
    pub fn new(regularization: f64) -> Self {
        Self(Bingham::new(0.0, 1.0, regularization))
    }
}

impl Density for TotalVariation {
    #[inline(always)]
    fn value(&self, at: Vector, gradient: Vector) -> f64 {
        self.0.value(at, gradient)
    }

    #[inline(always)]
    fn flux(&self, at: Vector, gradient: Vector) -> Vector {
        self.0.flux(at, gradient)
    }

    #[inline(always)]
    fn tangent(&self, at: Vector, gradient: Vector) -> Tensor {
        self.0.tangent(at, gradient)
    }

    fn validate(&self) -> Result<()> {
        self.0.validate()
    }
}

/// W = ½μ|∇u|² + τ(√(δ² + |∇u|²) − δ): a fluid with a yield stress, whose speed along a duct is u.
///
/// The source is the fall of the pressure for each length. Where the stress is below τ, the fluid moves as a plug: its
/// shear rate there is of the order of δ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bingham {
    viscosity: f64,
    yield_stress: f64,
    regularization: f64,
}

impl Bingham {
    /// The density with the `viscosity` μ ≥ 0, the `yield_stress` τ ≥ 0 and the `regularization` δ > 0.
    pub fn new(viscosity: f64, yield_stress: f64, regularization: f64) -> Self {
        Self { viscosity, yield_stress, regularization }
    }

    /// √(δ² + |∇u|²).
    #[inline(always)]
    fn shear_rate(&self, gradient: Vector) -> f64 {
        (self.regularization * self.regularization + dot(gradient, gradient)).sqrt()
    }
}

impl Density for Bingham {
    #[inline(always)]
    fn value(&self, _: Vector, gradient: Vector) -> f64 {
        let plastic = self.yield_stress / (self.shear_rate(gradient) + self.regularization);
        (0.5 * self.viscosity + plastic) * dot(gradient, gradient)
    }

    #[inline(always)]
    fn flux(&self, _: Vector, gradient: Vector) -> Vector {
        scaled(self.viscosity + self.yield_stress / self.shear_rate(gradient), gradient)
    }

    #[inline(always)]
    fn tangent(&self, _: Vector, gradient: Vector) -> Tensor {
        let inverse = self.shear_rate(gradient).recip();
        let plastic = self.yield_stress * inverse;
        radial_tangent(self.viscosity + plastic, -plastic, scaled(inverse, gradient))
    }

    fn validate(&self) -> Result<()> {
        let Self { viscosity, yield_stress, regularization } = *self;
        check_parameter("the yield stress", yield_stress, yield_stress >= 0.0, "finite and not negative")?;
        let resists = viscosity > 0.0 || viscosity == 0.0 && yield_stress > 0.0;
        check_parameter(
            "the viscosity",
            viscosity,
            resists,
            "finite and not negative, and positive without a yield stress",
        )?;
        let is_smooth = regularization > 0.0 && (regularization * regularization).is_normal();
        check_parameter("the regularisation δ", regularization, is_smooth, "between 1e-153 and 1e153")
    }
}
