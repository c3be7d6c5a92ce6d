//! Random materials, each in the units that its users have.

use additive_schwarz::fem::densities::*;

use crate::differential::random::Random;

/// B in tesla and H in A/m, of the shape of a mild steel's.
pub const STEEL: [[f64; 2]; 10] = [
    [0.2, 45.0],
    [0.6, 80.0],
    [1.0, 160.0],
    [1.3, 340.0],
    [1.5, 1100.0],
    [1.6, 3100.0],
    [1.7, 7000.0],
    [1.85, 19_000.0],
    [2.0, 60_000.0],
    [2.1, 130_000.0],
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    Linear(f64),
    /// p and δ.
    Power(f64, f64),
    /// Brauer's reluctivity k₁exp(k₂B²) + k₃.
    Exponential([f64; 3]),
    /// [`STEEL`] with this factor on H.
    Table(f64),
    /// This reluctivity up to this B, and that of vacuum beyond it.
    Knee(f64, f64),
    /// μ, τ and δ.
    Bingham([f64; 3]),
    TotalVariation(f64),
    Area,
}

/// Materials that are met together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Powers,
    Magnets,
    Fluids,
    Surfaces,
}

impl Kind {
    pub fn draw_law(self, random: &mut Random) -> Law {
        let delta = random.decades(-12.0, 0.0);
        match self {
            Self::Powers => {
                let exponent = 1.0 + random.decades(-1.0, 19_f64.log10());
                Law::Power(exponent, if exponent >= 2.0 && random.chance(0.2) { 0.0 } else { delta })
            }
            Self::Magnets => match random.below(5) {
                0 | 1 => Law::Exponential([
                    random.decades(-1.0, 1.0),
                    random.between(1.5, 3.0),
                    random.decades(2.0, 3.0),
                ]),
                2 | 3 => Law::Table(random.decades(-1.0, 0.0)),
                _ => Law::Knee(random.decades(2.0, 3.0), random.between(0.4, 2.0)),
            },
            Self::Fluids => Law::Bingham([random.decades(-1.0, 1.0), random.decades(0.0, 2.0), delta]),
            Self::Surfaces if random.chance(0.5) => Law::TotalVariation(delta.sqrt()),
            Self::Surfaces => Law::Area,
        }
    }

    /// The linear material beside them.
    pub fn draw_diffusion(self, random: &mut Random) -> f64 {
        if self == Self::Magnets { BhCurve::VACUUM } else { random.decades(-1.0, 2.0) }
    }

    /// The side of the domain, and a typical slope.
    pub fn draw_scales(self, random: &mut Random) -> [f64; 2] {
        match self {
            Self::Powers => [random.decades(-1.0, 1.0), random.decades(-0.5, 0.5)],
            Self::Magnets => [random.decades(-2.0, 0.0), random.between(0.2, 2.4)],
            Self::Fluids => [random.decades(-2.0, 0.0), random.decades(-1.0, 2.0)],
            Self::Surfaces => [1.0, random.decades(-0.5, 2.0)],
        }
    }
}

impl Law {
    pub fn build(self) -> Box<dyn Density> {
        match self {
            Self::Linear(kappa) => {
                Box::new(Isotropic::new(move |_, s| 0.5 * kappa * s, move |_, _| 0.5 * kappa, |_, _| 0.0))
            }
            Self::Power(exponent, delta) => Box::new(PLaplace::new(exponent, delta)),
            Self::Exponential([k1, k2, k3]) => Box::new(Isotropic::new(
                move |_, s| 0.5 * (k1 / k2 * (k2 * s).exp_m1() + k3 * s),
                move |_, s| 0.5 * (k1 * (k2 * s).exp() + k3),
                move |_, s| 0.5 * k1 * k2 * (k2 * s).exp(),
            )),
            Self::Table(factor) => Box::new(BhCurve::new(&STEEL.map(|[b, h]| [b, factor * h])).unwrap()),
            Self::Knee(low, knee) => {
                let rise = BhCurve::VACUUM - low;
                Box::new(IsotropicInSlope::new(
                    move |_, b| 0.5 * (low * b * b + rise * (b - knee).max(0.0).powi(2)),
                    move |_, b| low * b + rise * (b - knee).max(0.0),
                    move |_, b| low + if b > knee { rise } else { 0.0 },
                ))
            }
            Self::Bingham([viscosity, yield_stress, delta]) => {
                Box::new(Bingham::new(viscosity, yield_stress, delta))
            }
            Self::TotalVariation(delta) => Box::new(TotalVariation::new(delta)),
            Self::Area => Box::new(SurfaceArea),
        }
    }
}
