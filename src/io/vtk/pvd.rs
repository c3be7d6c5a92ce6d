//! Time series: a `.pvd` file that lists one `.vtu` file for each step.

use std::io::{self, Write};
use std::path::PathBuf;

use super::vtu::{MeshCache, Vtu};
use super::xml::{Escaped, close_file, open_file, stem_of};
use crate::error::{Result, check_parameter};
use crate::io::replace::replace_file;

/// A time series for ParaView. The steps lie beside the `.pvd` file, as `<stem>_0000.vtu` and so on.
///
/// The list is written anew with each step, so a run that is under way or has failed can be opened.
///
/// ```
/// use additive_schwarz::fem::Mesh;
/// use additive_schwarz::io::{Pvd, Vtu};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("wave.pvd");
/// let (mesh, mut series) = (Mesh::unit_square(4)?, Pvd::new(path));
/// for time in [0.0, 0.5, 1.0] {
///     let u = mesh.interpolate(|[x, ..]| (x - time).sin());
///     series.write_step(time, &Vtu::new(&mesh).node_scalars("u", &u).compressed())?;
/// }
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Debug)]
pub struct Pvd {
    path: PathBuf,
    times: Vec<f64>,
    cache: MeshCache,
}

impl Pvd {
    /// A series without steps. Nothing is written before the first, which replaces any series at `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), times: Vec::new(), cache: MeshCache::default() }
    }

    /// Writes a step, and adds it to the list.
    ///
    /// # Errors
    /// As [`Vtu::write`], a time that is not finite and later than the last, or a file name that is not Unicode.
    /// The series is then as it was.
    pub fn write_step(&mut self, time: f64, step: &Vtu<'_>) -> Result<()> {
        let is_later = self.times.last().is_none_or(|&last| time > last);
        check_parameter("the time of a step", time, is_later, "finite and later than the last")?;
        let stem = stem_of(&self.path)?;
        step.write_with(&self.path.with_file_name(step_name(stem, self.times.len())), &mut self.cache)?;
        replace_file(&self.path, |out| write_list(out, stem, self.times.iter().copied().chain([time])))?;
        self.times.push(time);
        Ok(())
    }
}

fn step_name(stem: &str, step: usize) -> String {
    format!("{stem}_{step:04}.vtu")
}

fn write_list(out: &mut dyn Write, stem: &str, times: impl Iterator<Item = f64>) -> io::Result<()> {
    open_file(out, "Collection", "")?;
    for (step, time) in times.enumerate() {
        writeln!(
            out,
            "<DataSet timestep=\"{time:e}\" part=\"0\" file=\"{}\"/>",
            Escaped(&step_name(stem, step))
        )?;
    }
    close_file(out, "Collection")
}
