//! Takes the molecules of one call in turn, and reports on each.

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use additive_schwarz::StopReason;
use additive_schwarz::io::replace_file;
use indicatif::{ProgressBar, ProgressFinish};

use super::atom::Atom;
use super::flags::Flags;
use super::lattice::Lattice;
use super::solvation::{self, Solvation};
use super::{opendx, pqr};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// One molecule of the call.
struct Frame<'a> {
    /// The file, with the model if it has several.
    name: String,
    atoms: &'a [Atom],
    map: Option<PathBuf>,
}

/// Stops at the first molecule that fails. The results before it have been written by then.
pub fn run(flags: &Flags, out: &mut dyn Write) -> Outcome {
    flags.physics().check_neutral()?;
    let mut count = 0;
    for file in &flags.files {
        let pqr::Contents { models, guess } =
            pqr::read(file).map_err(|error| format!("{}: {error}", file.display()))?;
        if let Some(guess) = guess {
            eprintln!("warning: {}: {guess}", file.display());
        }
        for (model, atoms) in (1..).zip(&models) {
            count += 1;
            let is_alone = flags.files.len() == 1 && models.len() == 1;
            let map =
                flags.output.as_ref().map(|path| if is_alone { path.clone() } else { numbered(path, count) });
            let suffix = if models.len() > 1 { format!(", model {model}") } else { String::new() };
            let frame = Frame { name: format!("{}{suffix}", file.display()), atoms, map };
            frame.run(flags, out).map_err(|error| format!("{}: {error}", frame.name))?;
        }
    }
    Ok(())
}

/// `potential-0007.dx` for `potential.dx`.
fn numbered(path: &Path, number: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{number:04}"));
    if let Some(extension) = path.extension() {
        name.push(".");
        name.push(extension);
    }
    path.with_file_name(name)
}

impl Frame<'_> {
    fn run(&self, flags: &Flags, out: &mut dyn Write) -> Outcome {
        let began = Instant::now();
        self.check_map_is_no_input(&flags.files)?;
        let lattice = Lattice::around(self.atoms, flags.cube())?;

        // It draws on a terminal only.
        let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
        spinner.enable_steady_tick(Duration::from_millis(100));
        let progress = |stage: String| spinner.set_message(format!("{}: {stage}", self.name));
        let solvation = solvation::solve(self.atoms, &flags.physics(), lattice, flags.boundary, &progress)?;

        let seconds = began.elapsed().as_secs_f64();
        let report = if flags.json { Self::json } else { Self::text };
        spinner.suspend(|| writeln!(out, "{}", report(self, &lattice, &solvation, seconds)))?;
        if let Some(map) = &self.map {
            progress(format!("writing {}", map.display()));
            replace_file(map, |out| opendx::write(out, &lattice, &solvation.potential))?;
        }
        Ok(())
    }

    fn check_map_is_no_input(&self, inputs: &[PathBuf]) -> Outcome {
        let Some(map) = self.map.as_ref().and_then(|map| map.canonicalize().ok()) else { return Ok(()) };
        if inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == map)) {
            return Err(format!(
                "the map would replace the molecule {}; choose another --output",
                map.display()
            )
            .into());
        }
        Ok(())
    }

    fn net_charge(&self) -> f64 {
        let sum: f64 = self.atoms.iter().map(|atom| atom.charge).sum();
        // Without the rounding of the sum, and without a sign on zero.
        (sum * 1e9).round() / 1e9 + 0.0
    }

    fn json(&self, lattice: &Lattice, solvation: &Solvation, seconds: f64) -> String {
        let line = serde_json::json!({
            "molecule": self.name,
            "converged": solvation.report.reason == StopReason::Converged,
            "atoms": self.atoms.len(),
            "charge": self.net_charge(),
            "points": lattice.counts,
            "spacing": lattice.spacing,
            "iterations": solvation.report.iterations,
            "seconds": seconds,
            "total_energy": solvation.total_energy,
            "solvation_energy": solvation.solvation_energy,
        });
        line.to_string()
    }

    fn text(&self, lattice: &Lattice, solvation: &Solvation, seconds: f64) -> String {
        let [nx, ny, nz] = lattice.counts;
        let lines = [
            self.name.clone(),
            format!(
                "atoms             {}, with a net charge of {:.4} e",
                self.atoms.len(),
                self.net_charge()
            ),
            format!("grid              {nx} × {ny} × {nz} points, {:.3} Å apart", lattice.spacing),
            format!("solved in         {} iterations, {seconds:.2} s", solvation.report.iterations),
            format!("total energy      {:.4} kJ/mol", solvation.total_energy),
            format!("solvation energy  {:.4} kJ/mol", solvation.solvation_energy),
        ];
        lines.join("\n  ")
    }
}
