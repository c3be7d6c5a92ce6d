//! An atom. Lengths are in Å and charges in units of e.

use glam::DVec3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Atom {
    pub center: DVec3,
    pub charge: f64,
    pub radius: f64,
    /// The line of the file that gives it.
    pub line: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Ball {
    pub center: DVec3,
    pub radius: f64,
}

/// The atoms' balls, each grown by `margin`. An atom of radius zero has none.
pub fn balls(atoms: &[Atom], margin: f64) -> Vec<Ball> {
    let solid = atoms.iter().filter(|atom| atom.radius > 0.0);
    solid.map(|atom| Ball { center: atom.center, radius: atom.radius + margin }).collect()
}
