//! Power laws.

use super::{Density, radial_tangent};
use crate::error::{Result, check_parameter};
use crate::fem::element::vector::{Tensor, Vector, dot, scaled};
use crate::linalg::elementary::power;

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
