//! Reproduces the numerical section of Park's paper. Run it with `--help` for the commands.

mod experiment;
mod figures;
#[allow(dead_code, reason = "only two of the models are the paper's")]
#[path = "../support/models.rs"]
mod models;
mod stability;
mod tables;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use experiment::{Experiment, Family};

/// Prints the paper's four tables beside ours, and draws its three figures
#[derive(Debug, Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Flags {
    #[command(subcommand)]
    command: Option<Command>,
    /// Take the figures down to the paper's h = 1/512, not 1/256
    #[arg(long)]
    full: bool,
    /// The folder for the figures
    #[arg(long, default_value = "target/paper")]
    output: PathBuf,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Prints the mean rate of 30 iterations for one setting
    Rate {
        family: Family,
        alpha: f64,
        /// The degree of `monomial`; the other families ignore it
        #[arg(allow_hyphen_values = true)]
        m: String,
        /// 1/h
        n: usize,
        /// 1/H, which must divide N
        coarse: usize,
        /// δ/h
        overlap: usize,
        #[arg(value_parser = clap::value_parser!(u8).range(1..=2))]
        levels: u8,
    },
    /// Prints the measured C₀² beside the bounds of Theorems 4.1 and 4.3
    Stability,
}

fn main() -> ExitCode {
    match run(Flags::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(flags: Flags) -> Result<(), Box<dyn Error>> {
    match flags.command {
        Some(Command::Rate { family, alpha, m, n, coarse, overlap, levels }) => {
            if n.checked_rem(coarse) != Some(0) {
                return Err(format!("COARSE = {coarse} does not divide N = {n}").into());
            }
            let m = if family == Family::Monomial {
                m.parse().map_err(|_| format!("M is {m:?}, but must be a number"))?
            } else {
                0.0
            };
            println!(
                "{:.6}",
                tables::as_published(&Experiment { family, alpha, m, n, coarse, overlap, levels })?.rate()
            );
        }
        Some(Command::Stability) => stability::print()?,
        None => {
            tables::print()?;
            figures::draw(&flags.output, if flags.full { 9 } else { 8 })?;
        }
    }
    Ok(())
}
