//! The energies and potentials of the `molecule` example, against closed forms and direct sums.

mod high_charge;

use std::f64::consts::PI;

use additive_schwarz::Options;
use additive_schwarz::fem::{Grid, Side};
use additive_schwarz::terms::Zero;
use approx::assert_relative_eq;
use clap::Parser;
use glam::DVec3;

use crate::differential::random::Random;
use crate::molecule::atom::Atom;
use crate::molecule::boundary::{Boundary, Bulk};
use crate::molecule::flags::Flags;
use crate::molecule::lattice::{Cube, Lattice};
use crate::molecule::medium::Medium;
use crate::molecule::physics::Physics;
use crate::molecule::solvation::{self, Sides, Solvation};
use crate::molecule::{charges, reference};
use crate::support::*;

/// e²/(4πε₀), in kJ·Å/mol.
const COULOMB: f64 = 1_389.354_576;
const SOLUTE: f64 = 2.0;
const SOLVENT: f64 = 78.54;

pub fn atom(center: [f64; 3], charge: f64, radius: f64) -> Atom {
    Atom { center: center.into(), charge, radius, line: 1 }
}

pub fn physics(flags: &str) -> Physics {
    Flags::parse_from(["molecule", "any.pqr"].into_iter().chain(flags.split_whitespace())).physics()
}

pub fn cube(atoms: &[Atom], points: usize, length: f64) -> Lattice {
    Lattice::around(atoms, Cube { points: Some(points), length: Some(length) }).unwrap()
}

/// Atoms at random in a cube of this side.
pub fn cluster(seed: u64, count: usize, side: f64) -> Vec<Atom> {
    let mut random = Random(seed);
    let mut draw = |_| {
        let center = [(); 3].map(|()| random.between(0.0, side));
        atom(center, random.between(-1.0, 0.8), random.between(1.0, 2.0))
    };
    (0..count).map(&mut draw).collect()
}

fn solved(atoms: &[Atom], flags: &str, points: usize, length: f64) -> Solvation {
    solvation::solve(atoms, &physics(flags), cube(atoms, points, length), Sides::Screened, &drop).unwrap()
}

fn assert_converges(errors: [f64; 3], last: f64) {
    assert!(errors[2] < last && errors[2] < 0.4 * errors[0] && errors[1] < errors[0], "{errors:?}");
}

#[test]
fn the_constants_give_the_known_lengths() {
    let water = physics("");
    assert_relative_eq!(water.coupling() * water.thermal_energy() / (4.0 * PI), COULOMB, max_relative = 1e-8);
    // The Debye length of a 1:1 salt in water at 25 °C is 3.04 Å over the root of its molarity.
    assert_relative_eq!((SOLVENT / water.screening()).sqrt(), 3.04 / 0.15_f64.sqrt(), max_relative = 1e-3);
}

#[test]
fn an_ion_converges_to_borns_energy() {
    let exact = -0.5 * COULOMB / 3.0 * (1.0 / SOLUTE - 1.0 / SOLVENT);
    let energy =
        |points| solved(&[atom([1.0, 2.0, 3.0], 1.0, 3.0)], "--salt 0", points, 11.0).solvation_energy;
    assert_converges([17, 33, 65].map(|points| (energy(points) / exact - 1.0).abs()), 0.01);
}

#[test]
fn an_ion_in_salt_converges_to_debye_and_huckels_energy() {
    let (radius, decay) = (3.0, 0.5_f64.sqrt() / 3.04);
    let from_salt = |exclusion: f64| -0.5 * COULOMB * decay / (SOLVENT * (1.0 + decay * exclusion));
    let exact = -0.5 * COULOMB / radius * (1.0 / SOLUTE - 1.0 / SOLVENT) + from_salt(radius);
    // So small a charge keeps the full equation linear too.
    for (charge, equation) in [(1.0, "--linear"), (0.01, "")] {
        let energy = |salt: &str, points, length| {
            let ion = atom([0.0; 3], charge, radius);
            solved(&[ion], &format!("{salt} {equation}"), points, length).solvation_energy / charge.powi(2)
        };
        let error = |points| (energy("--salt 0.5 --ion-radius 0", points, 11.0) / exact - 1.0).abs();
        assert_converges([17, 33, 65].map(error), 0.01);
        // The salt's share is below that error, so it is checked by itself.
        let share = energy("--salt 0.5 --ion-radius 1", 65, 22.0) - energy("--salt 0", 65, 22.0);
        assert_relative_eq!(share, from_salt(radius + 1.0), max_relative = 0.02);
    }
}

#[test]
fn a_charge_off_the_centre_of_a_sphere_converges_to_kirkwoods_series() {
    let (radius, offset) = (4.0_f64, DVec3::new(1.6, 1.0, -0.7));
    let multipole = |order: i32| {
        let n = f64::from(order);
        let response = (n + 1.0) * (SOLUTE - SOLVENT) / (SOLUTE * (n * SOLUTE + (n + 1.0) * SOLVENT));
        response * (offset.length() / radius).powi(2 * order) / radius
    };
    let exact = 0.5 * COULOMB * (0..40).map(multipole).sum::<f64>();
    let atoms = [atom([0.0; 3], 0.0, radius), atom(offset.into(), 1.0, 0.0)];
    let error = |points| (solved(&atoms, "--salt 0", points, 14.0).solvation_energy / exact - 1.0).abs();
    assert_converges([17, 33, 65].map(error), 0.015);
}

#[test]
fn spreading_keeps_the_charge_and_the_dipole() {
    let atoms = cluster(1, 30, 8.0);
    let lattice = cube(&atoms, 21, 13.0);
    let moments = |charges: &mut dyn Iterator<Item = (DVec3, f64)>| {
        charges.map(|(at, charge)| charge * at.extend(1.0)).sum::<glam::DVec4>()
    };
    let spread = charges::spread(&atoms, &lattice);
    let found = moments(&mut spread.iter().map(|&(node, charge)| (lattice.point(node), charge)));
    assert!(found.abs_diff_eq(moments(&mut atoms.iter().map(|atom| (atom.center, atom.charge))), 1e-12));
}

fn nodes(lattice: &Lattice) -> impl Iterator<Item = [usize; 3]> {
    let [nx, ny, _] = lattice.counts;
    (0..lattice.node_count()).map(move |index| [index % nx, index / nx % ny, index / (nx * ny)])
}

#[test]
fn the_boundary_values_are_the_sum_over_all_atoms() {
    let atoms = cluster(2, 40, 20.0);
    let lattice = Lattice { counts: [70, 51, 58], spacing: 0.5, origin: DVec3::splat(-2.5) };
    for decay in [0.0, 0.13, 1.0] {
        let boundary = Boundary::new(&atoms, Bulk { coupling: 4.0 * PI, dielectric: 1.0, decay }, &lattice);
        let is_on_side = |node: &[usize; 3]| (0..3).any(|k| node[k] == 0 || node[k] + 1 == lattice.counts[k]);
        let direct = |node: [usize; 3]| {
            let share = |atom: &Atom| {
                let distance = atom.center.distance(lattice.point(node));
                atom.charge * (decay * (atom.radius - distance)).exp()
                    / (distance * (1.0 + decay * atom.radius))
            };
            atoms.iter().map(share).sum::<f64>()
        };
        let (found, exact): (Vec<f64>, Vec<f64>) =
            nodes(&lattice).filter(is_on_side).map(|node| (boundary.at(node), direct(node))).unzip();
        assert!(distance(&found, &exact) < 1e-5 * largest(&exact), "{}", distance(&found, &exact));
    }
}

#[test]
fn the_reference_energy_is_that_of_a_solve() {
    let atoms = cluster(3, 12, 6.0);
    let lattice = Lattice { counts: [24, 19, 21], spacing: 0.6, origin: DVec3::splat(-2.0) };
    let bulk = Bulk { coupling: 7000.0, dielectric: 3.0, decay: 0.0 };
    let (charges, boundary) = (charges::spread(&atoms, &lattice), Boundary::new(&atoms, bulk, &lattice));
    let grid = Grid::new(&lattice.counts, &[0.6; 3]).unwrap().coefficient(|_, _| 3.0);
    let grid = charges.iter().fold(grid, |grid, &(node, charge)| grid.point_source(node, 7000.0 * charge));
    let system = grid.dirichlet(Side::All, |node| boundary.at(node)).assemble(Zero).unwrap();
    let u = system.solve_with(Options::new().tolerance(1e-12)).unwrap().values;
    let solved: f64 = charges.iter().map(|&(node, charge)| 0.5 * charge * u[lattice.index(node)]).sum();
    assert_relative_eq!(reference::energy(&charges, &boundary, bulk, &lattice), solved, max_relative = 1e-10);
}

/// The same equation in double precision and to a tight tolerance, whose least energy is minus Z times the total.
#[test]
fn single_precision_gives_the_solvation_energy_to_five_digits() {
    let atoms = cluster(4, 60, 11.0);
    let (physics, lattice) = (physics("--ion=2,0.1 --ion=-1,0.2"), cube(&atoms, 41, 24.0));
    let found = solvation::solve(&atoms, &physics, lattice, Sides::Zero, &drop).unwrap();

    let medium = Medium::new(&atoms, &physics, lattice);
    let grid = Grid::new(&lattice.counts, &[lattice.spacing; 3])
        .unwrap()
        .coefficient(|axis, node| if medium.site(node).is_solute(axis) { SOLUTE } else { SOLVENT })
        .term_factor(|node| f64::from(medium.site(node).admits_ions()))
        .dirichlet(Side::All, |_| 0.0);
    let charges = charges::spread(&atoms, &lattice).into_iter();
    let grid =
        charges.fold(grid, |grid, (node, charge)| grid.point_source(node, physics.coupling() * charge));
    let system = grid.assemble(physics.nonlinear_term().unwrap()).unwrap();
    let exact = system.solve_with(Options::new().tolerance(1e-12)).unwrap();

    let total = -exact.report.energy * physics.thermal_energy() / physics.coupling();
    assert!((found.total_energy - total).abs() < 1e-6 * found.solvation_energy.abs());
    let potential: Vec<f64> = found.potential.into_iter().map(f64::from).collect();
    assert!(distance(&potential, &exact.values) < 1e-4 * largest(&exact.values));
}

/// A double helix with the radius, the pitch and the charges of B-DNA.
#[test]
fn a_highly_charged_helix_takes_few_iterations_in_any_magnesium() {
    let base_pair = |k: i32| {
        let (angle, z) = (f64::from(k) * PI / 5.0, 3.4 * f64::from(k));
        let phosphate = |angle: f64| atom([8.9 * angle.cos(), 8.9 * angle.sin(), z], -1.0, 2.5);
        [atom([0.0, 0.0, z], 0.0, 7.0), phosphate(angle), phosphate(angle + 2.7)]
    };
    let atoms: Vec<Atom> = (0..10).flat_map(base_pair).collect();
    for (molarity, points) in [(0.005, 33), (0.005, 65), (1.0, 33), (1.0, 65)] {
        let flags = format!("--ion=2,{molarity} --ion=-1,{}", 2.0 * molarity);
        let iterations = solved(&atoms, &flags, points, 60.0).report.iterations;
        assert!(iterations <= 10, "{iterations} at {molarity} M on {points} points");
    }
}
