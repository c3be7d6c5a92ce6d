//! Charged spheres in boxes of any size, against the radial equation in an unbounded electrolyte.

use std::f64::consts::PI;

use approx::assert_relative_eq;

use super::{COULOMB, SOLVENT, atom, cube, physics, solved};
use crate::differential::random::Random;
use crate::molecule::solvation::{self, Sides, SolvationError};

/// kT at 25 °C in kJ/mol, and the particles in a Å³ of a molar solution.
const THERMAL: f64 = 2.478_957;
const PER_MOLAR: f64 = 6.022_141e-4;
const ION_RADIUS: f64 = 2.0;
const POINTS: usize = 33;

#[derive(Clone, Copy, Debug)]
struct Sphere {
    charge: f64,
    radius: f64,
    /// The charge and the molarity of each kind.
    ions: [(f64, f64); 2],
    dielectric: f64,
}

impl Sphere {
    /// The potential where the ions begin, by Newton's method on concentric shells.
    fn surface_potential(&self, charge: f64, shells: &mut [f64]) -> f64 {
        let last = shells.len() - 1;
        let radius = |k: f64| {
            self.radius + ION_RADIUS + 1e-4 * (23.0 * k.clamp(0.0, last as f64) / last as f64).exp_m1()
        };
        let capacity = |k: f64| SOLVENT * THERMAL / COULOMB / (radius(k).recip() - radius(k + 1.0).recip());
        for _ in 0..200 {
            // Eliminates from the outside in, where the potential is zero: each step is a + b × the one inside it.
            let mut steps = vec![(0.0, 0.0); last + 1];
            for k in (0..last).rev() {
                let (at, u) = (k as f64, shells[k]);
                let volume = 4.0 * PI / 3.0 * (radius(at + 0.5).powi(3) - radius(at - 0.5).powi(3));
                let (inner, outer) = (if k == 0 { 0.0 } else { capacity(at - 1.0) }, capacity(at));
                let inflow = if k == 0 { charge } else { inner * (shells[k - 1] - u) };
                let mut residual = inflow - outer * (u - shells[k + 1] - steps[k + 1].0);
                let mut pivot = inner + outer * (1.0 - steps[k + 1].1);
                for (z, molarity) in self.ions {
                    residual += volume * PER_MOLAR * molarity * z * (-z * u).exp_m1();
                    pivot += volume * PER_MOLAR * molarity * z * z * (-z * u).exp();
                }
                steps[k] = (residual / pivot, inner / pivot);
            }
            let (mut step, damping) = (0.0, steps[0].0.abs().max(1.0));
            for (u, (a, b)) in shells.iter_mut().zip(&steps) {
                step = a + b * step;
                *u += step / damping;
            }
            if steps[0].0.abs() < 1e-8 {
                return shells[0];
            }
        }
        panic!("the radial solve does not converge for {self:?}")
    }

    /// What the ions add to the solvation energy, in kJ/mol: the work of charging the sphere, less that without them.
    fn energy_of_ions(&self) -> f64 {
        const STAGES: u32 = 40;
        let mut shells = vec![0.0; 400];
        // The midpoint rule in the square root of the charge, since the potential rises fastest at first.
        let roots = (0..STAGES).map(|k| (f64::from(k) + 0.5) / f64::from(STAGES));
        let work: f64 =
            roots.map(|t| 2.0 * t * self.surface_potential(t * t * self.charge, &mut shells)).sum();
        THERMAL * self.charge * work / f64::from(STAGES)
            - 0.5 * COULOMB * self.charge.powi(2) / (SOLVENT * (self.radius + ION_RADIUS))
    }

    /// The example's solvation energy and the right one. Both have the grid's error at the dielectric surface.
    fn energies(&self, length: f64) -> Result<[f64; 2], SolvationError> {
        let atoms = [atom([0.0; 3], self.charge, self.radius)];
        let solute = format!("--solute-dielectric {}", self.dielectric);
        let ions = self.ions.map(|(z, molarity)| format!(" --ion={z},{molarity}")).concat();
        let (physics, lattice) = (physics(&format!("{solute}{ions}")), cube(&atoms, POINTS, length));
        let found = solvation::solve(&atoms, &physics, lattice, Sides::Screened, &drop)?.solvation_energy;
        let without_ions = solved(&atoms, &format!("{solute} --salt 0"), POINTS, length).solvation_energy;
        Ok([found, without_ions + self.energy_of_ions()])
    }
}

fn salt(cation: f64, anion: f64, molarity: f64) -> [(f64, f64); 2] {
    [(cation, -anion * molarity), (anion, cation * molarity)]
}

#[test]
fn the_radial_solve_gives_debye_and_huckels_energy_for_a_small_charge() {
    let sphere = Sphere { charge: 0.01, radius: 3.0, ions: salt(1.0, -1.0, 0.1), dielectric: 2.0 };
    let decay = 0.1_f64.sqrt() / 3.04;
    let exact = -0.5 * COULOMB * 1e-4 * decay / (SOLVENT * (1.0 + 5.0 * decay));
    assert_relative_eq!(sphere.energy_of_ions(), exact, max_relative = 3e-3);
}

#[test]
fn a_high_charge_has_the_right_energy_with_the_usual_margin() {
    let cases = [
        (-30.0, 10.0, salt(3.0, -1.0, 0.001)),
        (500.0, 3.0, salt(1.0, -1.0, 0.15)),
        (-200.0, 20.0, salt(2.0, -1.0, 1e-4)),
        (150.0, 6.0, salt(2.0, -2.0, 0.01)),
    ];
    for (charge, radius, ions) in cases {
        let [found, right] =
            Sphere { charge, radius, ions, dielectric: 2.0 }.energies(2.0 * radius + 20.0).unwrap();
        assert_relative_eq!(found, right, max_relative = 2e-3);
    }
}

#[test]
fn any_sphere_has_the_right_energy_in_its_box_or_in_the_one_that_the_error_asks_for() {
    let mut refusals = 0;
    for seed in 0..60 {
        let random = &mut Random(seed);
        let sphere = Sphere {
            charge: random.pick(&[-1.0, 1.0]) * random.decades(0.0, 2.7),
            radius: random.between(3.0, 20.0),
            ions: salt(random.pick(&[1.0, 2.0, 3.0]), random.pick(&[-1.0, -2.0]), random.decades(-4.0, 0.0)),
            dielectric: random.pick(&[1.0, 2.0, 4.0, 10.0]),
        };
        let mut length = 2.0 * (sphere.radius + random.decades(0.0, 1.3));
        let [found, right] = loop {
            match sphere.energies(length) {
                Ok(energies) => break energies,
                Err(error) => {
                    let message = error.to_string();
                    let advice = message.split_once("--length to ").expect(&message).1;
                    length = advice.split(' ').next().unwrap().parse().unwrap();
                    refusals += 1;
                }
            }
        };
        let allowed = (0.02 * right.abs()).max(THERMAL);
        assert!((found - right).abs() < allowed, "{sphere:?} in {length} Å: {found} for {right}");
    }
    assert!((5..30).contains(&refusals), "{refusals}");
}

/// The sides along the rod lie so many Debye lengths away that their values are next to zero.
#[test]
fn sides_that_the_ions_allow_keep_debye_and_huckels_values() {
    let rod = [atom([0.0, 0.0, -150.0], 1.0, 2.0), atom([0.0, 0.0, 150.0], 1.0, 2.0)];
    // These ions are neutral only to rounding.
    let at_the_end = |equation: &str| {
        let solvation = solved(&rod, &format!("--ion=1,1.0000000001 --ion=-1,1 {equation}"), 65, 316.0);
        solvation.potential[32 + 65 * 32]
    };
    assert!(at_the_end("") > 0.01);
    assert_eq!(at_the_end(""), at_the_end("--linear"));
}
