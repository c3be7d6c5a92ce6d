//! The command line.

use std::path::PathBuf;

use clap::{Parser, value_parser};

use super::lattice::Cube;
use super::physics::{Ion, Physics};
use super::solvation::Sides;

/// Computes the electrostatic potential and the solvation energy of molecules in salt water
#[derive(Debug, Parser)]
#[command(name = "molecule", allow_negative_numbers = true)]
pub struct Flags {
    /// The molecules, which are solved in turn
    #[arg(required = true, value_name = "FILE.pqr")]
    pub files: Vec<PathBuf>,
    /// Nodes along each side of a cubic box [default: a spacing of 0.5 Å]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(5..))]
    points: Option<u32>,
    /// The side of a cubic box [default: the molecule and 10 Å around it]
    #[arg(long, value_name = "Å", value_parser = positive)]
    length: Option<f64>,
    /// The concentration of a 1:1 salt [default: 0.15, or none with --ion]
    #[arg(long, value_name = "MOLAR", value_parser = not_negative)]
    salt: Option<f64>,
    /// One kind of ion, such as --ion=-1,0.15; repeat it for the others
    #[arg(long, value_name = "CHARGE,MOLAR", value_parser = ion, allow_hyphen_values = true)]
    ion: Vec<Ion>,
    /// How far the ions stay from the atoms
    #[arg(long, value_name = "Å", default_value_t = 2.0, value_parser = not_negative)]
    ion_radius: f64,
    /// The relative permittivity of the molecule
    #[arg(long, value_name = "X", default_value_t = 2.0, value_parser = positive)]
    solute_dielectric: f64,
    /// The relative permittivity of the solvent
    #[arg(long, value_name = "X", default_value_t = 78.54, value_parser = positive)]
    solvent_dielectric: f64,
    /// The radius of a solvent molecule; with 0, the surface is that of the atoms
    #[arg(long, value_name = "Å", default_value_t = 1.4, value_parser = not_negative)]
    probe: f64,
    /// The temperature
    #[arg(long, value_name = "K", default_value_t = 298.15, value_parser = positive)]
    temperature: f64,
    /// Solve the linearised equation
    #[arg(long)]
    linear: bool,
    /// The potential on the sides of the box
    #[arg(long, value_enum, default_value = "screened")]
    pub boundary: Sides,
    /// Write the potential here, in kT/e; the maps of several molecules are numbered
    #[arg(long, value_name = "FILE.dx")]
    pub output: Option<PathBuf>,
    /// Threads [default: one per core]
    #[arg(long, value_parser = value_parser!(u16).range(1..))]
    pub threads: Option<u16>,
    /// Print one line of JSON for each molecule
    #[arg(long)]
    pub json: bool,
}

const DEFAULT_SALT: f64 = 0.15;

impl Flags {
    pub fn cube(&self) -> Cube {
        Cube { points: self.points.map(|points| points as usize), length: self.length }
    }

    pub fn physics(&self) -> Physics {
        let molarity = self.salt.unwrap_or(if self.ion.is_empty() { DEFAULT_SALT } else { 0.0 });
        let salt = [1.0, -1.0].map(|charge| Ion { charge, molarity });
        Physics {
            ions: salt.iter().chain(&self.ion).copied().collect(),
            ion_radius: self.ion_radius,
            solute_dielectric: self.solute_dielectric,
            solvent_dielectric: self.solvent_dielectric,
            probe_radius: self.probe,
            temperature: self.temperature,
            is_linearized: self.linear,
        }
    }
}

/// Beyond this range, which no solvent comes near, the surface or single precision would fail.
const LARGEST: f64 = 1e6;
const LEAST_POSITIVE: f64 = 1e-6;

fn at_least(least: f64, text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (least..=LARGEST).contains(number));
    number.ok_or_else(|| format!("{text:?} is not a number from {least} to {LARGEST}"))
}

fn not_negative(text: &str) -> Result<f64, String> {
    at_least(0.0, text)
}

fn positive(text: &str) -> Result<f64, String> {
    at_least(LEAST_POSITIVE, text)
}

fn ion(text: &str) -> Result<Ion, String> {
    let (charge, molarity) =
        text.split_once(',').ok_or("give a charge and a concentration, such as 2,0.01")?;
    Ok(Ion { charge: at_least(-LARGEST, charge)?, molarity: not_negative(molarity)? })
}
