//! Writes a scalar field in the form of OpenDX that PyMOL, VMD and ChimeraX read.

use std::io::{self, Write};

use rayon::prelude::*;

use super::lattice::Lattice;

/// Viewers expect three values on a line.
const LINE_LEN: usize = 3;
/// The planes that one task prints. They fill whole lines, and share the cache lines that they are read from.
const TASK_PLANES: usize = 2 * LINE_LEN;

pub fn write(out: &mut dyn Write, lattice: &Lattice, potential: &[f32]) -> io::Result<()> {
    let Lattice { counts: [nx, ny, nz], spacing, origin } = *lattice;
    writeln!(out, "# Electrostatic potential in kT/e; lengths in angstroms")?;
    writeln!(out, "object 1 class gridpositions counts {nx} {ny} {nz}")?;
    writeln!(out, "origin {} {} {}", origin.x, origin.y, origin.z)?;
    writeln!(out, "delta {spacing} 0 0\ndelta 0 {spacing} 0\ndelta 0 0 {spacing}")?;
    writeln!(out, "object 2 class gridconnections counts {nx} {ny} {nz}")?;
    writeln!(out, "object 3 class array type double rank 0 items {} data follows", potential.len())?;

    let planes: Vec<usize> = (0..nx).collect();
    for batch in planes.chunks(TASK_PLANES * rayon::current_num_threads()) {
        let texts = batch.par_chunks(TASK_PLANES).map(|planes| print(lattice, potential, planes));
        texts.collect::<io::Result<Vec<_>>>()?.iter().try_for_each(|text| out.write_all(text))?;
    }

    writeln!(out, "attribute \"dep\" string \"positions\"")?;
    writeln!(out, "object \"regular positions regular connections\" class field")?;
    writeln!(out, "component \"positions\" value 1")?;
    writeln!(out, "component \"connections\" value 2")?;
    writeln!(out, "component \"data\" value 3")
}

/// The values on some planes across x. In the file, z runs fastest.
fn print(lattice: &Lattice, potential: &[f32], planes: &[usize]) -> io::Result<Vec<u8>> {
    let [_, ny, nz] = lattice.counts;
    let mut values = vec![0.0; planes.len() * ny * nz];
    for k in 0..nz {
        for j in 0..ny {
            for (plane, &i) in planes.iter().enumerate() {
                values[k + nz * (j + ny * plane)] = potential[lattice.index([i, j, k])];
            }
        }
    }
    let mut text = Vec::new();
    for line in values.chunks(LINE_LEN) {
        for (place, value) in (1..).zip(line) {
            write!(text, "{value:e}")?;
            text.push(if place == line.len() { b'\n' } else { b' ' });
        }
    }
    Ok(text)
}
