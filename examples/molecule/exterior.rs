//! The electrolyte beyond the sides of the box, for the nonlinear equation.
//!
//! Debye and Hückel's values grow with the charge without bound, but counterions condense on a highly charged solute
//! and the true potential saturates. Values above it enter the exponential and swamp the energy. So they are scaled
//! down to what the ions allow, and a box whose sides still matter is refused.

use additive_schwarz::SeparableConvex;
use additive_schwarz::terms::Ions;
use glam::DVec3;

use super::atom::Atom;
use super::boundary::Boundary;
use super::lattice::Lattice;
use super::medium::Medium;
use super::physics::Physics;

/// The share of the solvation energy that may lie beyond the sides. A grid's own error is about as large.
const TOLERANCE: f64 = 0.02;

#[derive(Debug, thiserror::Error)]
#[error(
    "the box is too small for this charge and these ions: its sides could change the energy by more than {}%; raise \
     --length to {length} or more", 100.0 * TOLERANCE
)]
pub struct BoxTooSmall {
    length: f64,
}

pub struct Exterior<'a> {
    physics: &'a Physics,
    ions: Ions,
}

impl<'a> Exterior<'a> {
    /// `None` if the equation is linear.
    pub fn new(physics: &'a Physics) -> Option<Self> {
        Some(Self { physics, ions: physics.nonlinear_term()? })
    }

    /// Renormalises the solute's charge, as the sides see it, if any value is one that no charge could give.
    ///
    /// The solute lies behind a plane parallel to each side. By the maximum principle, its potential on that side is
    /// below that of an infinite charge on the plane.
    pub fn saturate(&self, boundary: &mut Boundary, atoms: &[Atom], lattice: &Lattice) {
        let mut factor = 1.0_f64;
        for (side, gap) in self.gaps(atoms, lattice).into_iter().enumerate().filter(|&(_, gap)| gap > 0.0) {
            let values = boundary.on_side(side).map(|(_, value)| value);
            for extreme in [values.clone().fold(0.0, f64::min), values.fold(0.0, f64::max)] {
                factor = factor.min(self.share_allowed(extreme, gap));
            }
        }
        boundary.scale(factor);
    }

    /// For each side, the thickness of the plain electrolyte between it and the solute.
    fn gaps(&self, atoms: &[Atom], lattice: &Lattice) -> [f64; 6] {
        let (mut low, mut high) = (DVec3::MAX, DVec3::MIN);
        for atom in atoms {
            let reach = atom.radius + self.physics.ion_radius;
            (low, high) = (low.min(atom.center - reach), high.max(atom.center + reach));
        }
        let gaps = [low - lattice.origin, lattice.far_corner() - high];
        std::array::from_fn(|side| gaps[side % 2][side / 2])
    }

    /// How much of a `potential` can remain at a distance `gap` from a charged plane.
    fn share_allowed(&self, potential: f64, gap: f64) -> f64 {
        /// In kT/e. So small a value does no harm, and near zero the rounding of the concentrations spoils the bound.
        const NEGLIGIBLE: f64 = 1e-3;
        let is_allowed = |u: f64| u.abs() < NEGLIGIBLE || self.distance_from_infinite_charge(u) >= gap;
        if is_allowed(potential) {
            return 1.0;
        }
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = 0.5 * (low + high);
            (low, high) = if is_allowed(middle * potential) { (middle, high) } else { (low, middle) };
        }
        low
    }

    /// Where the potential of an infinitely charged plane has fallen to this: ∫ du/|u′| from there to infinity.
    fn distance_from_infinite_charge(&self, potential: f64) -> f64 {
        /// Of the midpoint rule in ln u. The sum ends where the field overflows.
        const STEP: f64 = 0.01;
        let points = (0_u32..).map(|k| potential * (STEP * (f64::from(k) + 0.5)).exp());
        points.map(|u| STEP * u.abs() / self.planar_field(u)).take_while(|&part| part > 0.0).sum()
    }

    /// |u′| at this potential in front of a plane, from the first integral ½ ε u′² = φ(u).
    fn planar_field(&self, potential: f64) -> f64 {
        // Ions that are neutral only to rounding make φ negative near zero.
        (2.0 * self.ions.value(0, potential).max(0.0) / self.physics.solvent_dielectric).sqrt()
    }

    /// In kT, about the energy that the values on the sides stand for: ½ ∮ ε |u ∂ₙu|/Z, and that of the ions there.
    ///
    /// If they are right, the total leaves that much out. If they are too high, it gains as much from them.
    pub fn energy(&self, boundary: &Boundary, medium: &Medium) -> f64 {
        let (lattice, dielectric) = (&medium.lattice, self.physics.solvent_dielectric);
        let center = lattice.origin.midpoint(lattice.far_corner());
        let mut sum = 0.0;
        for side in 0..6 {
            for (node, u) in boundary.on_side(side) {
                // The field falls as Coulomb's does, and by screening where there are ions.
                let offset = lattice.point(node) - center;
                sum += 0.5 * dielectric * u * u * offset[side / 2].abs() / offset.length_squared();
                if medium.site(node).admits_ions() {
                    sum += 0.5 * dielectric * u.abs() * self.planar_field(u);
                    sum += lattice.spacing * self.ions.value(0, u);
                }
            }
        }
        sum * lattice.spacing.powi(2) / self.physics.coupling()
    }
}

/// Both energies are in kT. An error below 1 kT passes however small the solvation energy is.
pub fn check_negligible(exterior: f64, solvation: f64, lattice: &Lattice) -> Result<(), BoxTooSmall> {
    if exterior <= (TOLERANCE * solvation.abs()).max(1.0) {
        return Ok(());
    }
    Err(BoxTooSmall { length: (2.0 * (lattice.far_corner() - lattice.origin).max_element()).round() })
}
