//! The electrostatics of molecules in salt water, by the Poisson–Boltzmann equation. See docs/molecules.md.

pub(crate) mod accessible;
pub(crate) mod arc;
pub(crate) mod atom;
pub(crate) mod atom_line;
pub(crate) mod boundary;
pub(crate) mod charges;
pub(crate) mod energy;
pub(crate) mod exterior;
pub(crate) mod flags;
pub(crate) mod frames;
pub(crate) mod job;
pub(crate) mod lattice;
pub(crate) mod medium;
pub(crate) mod opendx;
pub(crate) mod physics;
pub(crate) mod pqr;
pub(crate) mod record;
pub(crate) mod reference;
pub(crate) mod solvation;

use std::error::Error;
use std::process::ExitCode;

use clap::Parser;

use flags::Flags;

fn main() -> ExitCode {
    match run(&Flags::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(flags: &Flags) -> Result<(), Box<dyn Error>> {
    rayon::ThreadPoolBuilder::new().num_threads(flags.threads.map_or(0, usize::from)).build_global()?;
    job::run(flags, &mut std::io::stdout())
}
