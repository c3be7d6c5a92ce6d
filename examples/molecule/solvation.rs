//! From atoms to their potential and their solvation energy.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Grid, Side};
use additive_schwarz::terms::Monomial;
use additive_schwarz::{Error, Options, Report, SeparableConvex, Solution, check_memory};

use super::atom::Atom;
use super::boundary::{Boundary, Bulk};
use super::exterior::{BoxTooSmall, Exterior, check_negligible};
use super::lattice::Lattice;
use super::medium::Medium;
use super::physics::Physics;
use super::{charges, energy, reference};

/// The least that a run takes. The library checks for more, once it knows which levels the solver needs.
const BYTES_PER_NODE: u64 = 90;
const BYTES_PER_ATOM: u64 = 4000;

/// The potential on the sides of the box.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Sides {
    /// The sum of the atoms' Debye–Hückel potentials
    Screened,
    /// Zero
    Zero,
}

pub struct Solvation {
    /// In kT/e, by node.
    pub potential: Vec<f32>,
    /// In kJ/mol.
    pub total_energy: f64,
    pub solvation_energy: f64,
    pub report: Report,
}

#[derive(Debug, thiserror::Error)]
pub enum SolvationError {
    #[error(transparent)]
    BoxTooSmall(#[from] BoxTooSmall),
    #[error("the grid needs more memory than this process can have; give fewer --points")]
    OutOfMemory,
    #[error(transparent)]
    Solver(Error),
}

impl From<Error> for SolvationError {
    fn from(error: Error) -> Self {
        if matches!(error, Error::OutOfMemory { .. }) { Self::OutOfMemory } else { Self::Solver(error) }
    }
}

/// Solves the Poisson–Boltzmann equation, and tells `progress` what it is doing.
pub fn solve(
    atoms: &[Atom],
    physics: &Physics,
    lattice: Lattice,
    sides: Sides,
    progress: &dyn Fn(String),
) -> Result<Solvation, SolvationError> {
    check_memory(
        "the grid",
        BYTES_PER_NODE * lattice.node_count() as u64 + BYTES_PER_ATOM * atoms.len() as u64,
    )?;
    let coupling = physics.coupling();
    let decay = (physics.screening() / physics.solvent_dielectric).sqrt();
    let solvent = Bulk { coupling, dielectric: physics.solvent_dielectric, decay };
    let solute = Bulk { coupling, dielectric: physics.solute_dielectric, decay: 0.0 };
    let seen_from_sides = if sides == Sides::Screened { atoms } else { &[] };

    progress("surface".into());
    let medium = Medium::new(atoms, physics, lattice);
    progress("charges, reference and boundary values".into());
    let charges = charges::spread(atoms, &lattice);
    let reference =
        reference::energy(&charges, &Boundary::new(seen_from_sides, solute, &lattice), solute, &lattice);
    let mut boundary = Boundary::new(seen_from_sides, solvent, &lattice);
    let mut exterior_energy = 0.0;
    if let Some(exterior) = Exterior::new(physics) {
        exterior.saturate(&mut boundary, atoms, &lattice);
        exterior_energy = exterior.energy(&boundary, &medium);
    }
    // A solvent takes away no more energy than there is, so sides that would overflow are refused without a solve.
    check_negligible(exterior_energy, reference, &lattice)?;

    let dielectrics = [physics.solvent_dielectric, physics.solute_dielectric];
    let grid = Grid::new(&lattice.counts, &[lattice.spacing; 3])?
        .coefficient(|axis, node| dielectrics[usize::from(medium.site(node).is_solute(axis))])
        .term_factor(|node| f64::from(medium.site(node).admits_ions()))
        .dirichlet(Side::All, |node| boundary.at(node));
    let grid = charges.iter().fold(grid, |grid, &(node, charge)| grid.point_source(node, coupling * charge));
    let Solution { values: potential, report, .. } = match physics.nonlinear_term() {
        Some(ions) => solve_on(grid, ions, progress)?,
        None => solve_on(grid, Monomial::new(physics.screening(), 2.0), progress)?,
    };

    progress("energy".into());
    let total = energy::total(&potential, &charges, &medium, physics);
    check_negligible(exterior_energy, total - reference, &lattice)?;
    Ok(Solvation {
        potential,
        total_energy: physics.thermal_energy() * total,
        solvation_energy: physics.thermal_energy() * (total - reference),
        report,
    })
}

/// Single precision is enough, since the energy is summed in double and is stationary.
fn solve_on(
    grid: Grid<'_>,
    term: impl SeparableConvex<f32>,
    progress: &dyn Fn(String),
) -> additive_schwarz::Result<Solution<f32>> {
    progress("assembly".into());
    let system = grid.assemble_as(term)?;
    drop(grid);
    let options = Options::new().observer(|iteration, _| {
        progress(format!("iteration {}, residual {:.1e}", iteration.number, iteration.relative_residual));
        ControlFlow::Continue(())
    });
    system.solve_with(options)
}
