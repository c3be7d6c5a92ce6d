//! The solute and the solvent, in units of Å, e and kT.

use additive_schwarz::terms::Ions;

// The SI's defining constants, and ε₀ from CODATA 2022.
const ELEMENTARY_CHARGE: f64 = 1.602_176_634e-19;
const BOLTZMANN: f64 = 1.380_649e-23;
const AVOGADRO: f64 = 6.022_140_76e23;
const VACUUM_PERMITTIVITY: f64 = 8.854_187_818_8e-12;
const ANGSTROMS_PER_METRE: f64 = 1e10;
const CUBIC_ANGSTROMS_PER_LITRE: f64 = 1e27;

/// A net charge below this share of all the ions' charge is the rounding of the concentrations.
const NEUTRAL: f64 = 1e-9;

#[derive(Clone, Copy, Debug)]
pub struct Ion {
    pub charge: f64,
    pub molarity: f64,
}

#[derive(Clone, Debug)]
pub struct Physics {
    pub ions: Vec<Ion>,
    pub ion_radius: f64,
    pub solute_dielectric: f64,
    pub solvent_dielectric: f64,
    pub probe_radius: f64,
    /// In kelvins.
    pub temperature: f64,
    /// Whether the ions respond linearly, as in Debye and Hückel's theory.
    pub is_linearized: bool,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "the ions are not neutral: charge times concentration adds up to {net:.3e} M; add counterions, such as \
     --ion={},{}", -net.signum(), (net.abs() * 1e12).round() / 1e12
)]
pub struct NotNeutral {
    net: f64,
}

impl Physics {
    pub fn check_neutral(&self) -> Result<(), NotNeutral> {
        let charges = self.ions.iter().map(|ion| ion.charge * ion.molarity);
        let (net, gross) = (charges.clone().sum::<f64>(), charges.map(f64::abs).sum::<f64>());
        if net.abs() <= NEUTRAL * gross { Ok(()) } else { Err(NotNeutral { net }) }
    }

    /// Z = e²/(ε₀kT), so that −∇·(ε∇u) = Zρ.
    pub fn coupling(&self) -> f64 {
        ANGSTROMS_PER_METRE * ELEMENTARY_CHARGE.powi(2) / (VACUUM_PERMITTIVITY * BOLTZMANN * self.temperature)
    }

    /// kT in kJ/mol.
    pub fn thermal_energy(&self) -> f64 {
        1e-3 * AVOGADRO * BOLTZMANN * self.temperature
    }

    /// The charge z of each kind of ion, and Z times its number n in a Å³ of the bulk.
    fn species(&self) -> impl Iterator<Item = (f64, f64)> {
        let per_molar = self.coupling() * AVOGADRO / CUBIC_ANGSTROMS_PER_LITRE;
        self.ions.iter().map(move |ion| (ion.charge, per_molar * ion.molarity))
    }

    /// κ̄² = Z Σ n z²: the solvent's ε over the squared Debye length.
    pub fn screening(&self) -> f64 {
        self.species().map(|(charge, density)| density * charge * charge).sum()
    }

    /// Z Σ n (exp(−zu) − 1), unless the equation is linear.
    pub fn nonlinear_term(&self) -> Option<Ions> {
        (!self.is_linearized && self.screening() > 0.0).then(|| Ions::new(self.species()))
    }
}
