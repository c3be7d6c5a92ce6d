//! The Boltzmann term of a mixture of ions.

use crate::energy::separable::SeparableConvex;
use crate::error::{Result, check_parameter};
use crate::linalg::elementary::{exp, exp_beyond_tangent, exp_m1};
use crate::linalg::vector::update;
use crate::scalar::Real;

/// φ(y) = Σₛ cₛ(exp(−zₛy) − 1), for ions with the charges zₛ and the concentrations cₛ.
///
/// The reaction is minus their charge density, −Σₛ cₛzₛ exp(−zₛu), with u in units of kT/e. The mixture need not be
/// neutral. If it is, but for rounding, φ and φ′ keep their relative accuracy down to zero. Overflow gives an
/// infinity of the right sign, from which the solvers step back.
///
/// ```
/// use additive_schwarz::{SeparableConvex, terms::Ions};
///
/// // Sodium, magnesium and chloride. Near zero the reaction is Debye and Hückel's, u Σ cz².
/// let buffer = Ions::new([(1.0, 0.05), (2.0, 0.01), (-1.0, 0.07)]);
/// let reaction: f64 = buffer.derivative(0, 1e-30);
/// assert!((reaction / 1e-30 - 0.16).abs() < 1e-15);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Ions {
    species: Vec<Species>,
    /// Whether Σ cz vanishes. The parts of φ that are linear in y then cancel, and are left out.
    is_neutral: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Species {
    charge: f64,
    concentration: f64,
}

impl Ions {
    /// The term of these pairs of a charge z and a concentration c ≥ 0.
    pub fn new(species: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut species: Vec<Species> =
            species.into_iter().map(|(charge, concentration)| Species { charge, concentration }).collect();
        species.retain(|species| !(species.is_valid() && species.charge_density() == 0.0));
        let densities = species.iter().map(Species::charge_density);
        let (net, gross) = (densities.clone().sum::<f64>(), densities.map(f64::abs).sum::<f64>());
        Self { is_neutral: net.abs() <= species.len() as f64 * f64::EPSILON * gross, species }
    }

    #[inline(always)]
    fn sum<T: Real>(&self, y: T, share: impl Fn(Species, f64) -> f64) -> T {
        T::of(self.species.iter().fold(0.0, |sum, &species| sum + share(species, y.widen())))
    }

    /// [`sum`](Self::sum) at each of `y`. The species are the outer loop, so that the inner one vectorises.
    #[inline(always)]
    fn write_sums<T: Real>(&self, y: &[T], out: &mut [T], share: impl Fn(Species, f64) -> f64) {
        out.fill(T::zero());
        for &species in &self.species {
            update(
                out,
                [y],
                #[inline(always)]
                |sum, [y]| T::of(sum.widen() + share(species, y.widen())),
            );
        }
    }
}

impl Species {
    #[inline(always)]
    fn charge_density(&self) -> f64 {
        self.charge * self.concentration
    }

    fn is_valid(&self) -> bool {
        self.concentration >= 0.0
    }

    #[inline(always)]
    fn value(self, y: f64) -> f64 {
        self.concentration * exp_m1(-self.charge * y)
    }

    #[inline(always)]
    fn value_in_neutral(self, y: f64) -> f64 {
        self.concentration * exp_beyond_tangent(-self.charge * y)
    }

    #[inline(always)]
    fn derivative(self, y: f64) -> f64 {
        -self.charge_density() * exp(-self.charge * y)
    }

    #[inline(always)]
    fn derivative_in_neutral(self, y: f64) -> f64 {
        -self.charge_density() * exp_m1(-self.charge * y)
    }

    #[inline(always)]
    fn second_derivative(self, y: f64) -> f64 {
        self.charge * self.charge_density() * exp(-self.charge * y)
    }
}

impl<T: Real> SeparableConvex<T> for Ions {
    #[inline(always)]
    fn value(&self, _: usize, y: T) -> T {
        if self.is_neutral { self.sum(y, Species::value_in_neutral) } else { self.sum(y, Species::value) }
    }

    #[inline(always)]
    fn derivative(&self, _: usize, y: T) -> T {
        if self.is_neutral {
            self.sum(y, Species::derivative_in_neutral)
        } else {
            self.sum(y, Species::derivative)
        }
    }

    #[inline(always)]
    fn second_derivative(&self, _: usize, y: T) -> T {
        self.sum(y, Species::second_derivative)
    }

    fn write_values(&self, _: &[u32], y: &[T], out: &mut [T]) {
        if self.is_neutral {
            self.write_sums(y, out, Species::value_in_neutral);
        } else {
            self.write_sums(y, out, Species::value);
        }
    }

    fn derivatives(&self, _: &[u32], y: &[T], out: &mut [T]) {
        if self.is_neutral {
            self.write_sums(y, out, Species::derivative_in_neutral);
        } else {
            self.write_sums(y, out, Species::derivative);
        }
    }

    fn second_derivatives(&self, _: &[u32], y: &[T], out: &mut [T]) {
        self.write_sums(y, out, Species::second_derivative);
    }

    fn validate(&self, _: usize) -> Result<()> {
        self.species.iter().try_for_each(|species| {
            let Species { charge, concentration } = *species;
            check_parameter("the charge of an ion", charge, true, "finite")?;
            check_parameter(
                "the concentration of an ion",
                concentration,
                species.is_valid(),
                "finite and not negative",
            )
        })
    }

    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        false
    }
}
