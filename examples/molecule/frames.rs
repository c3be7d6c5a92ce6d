//! Tells the frames of a trajectory from the parts of a complex.
//!
//! VMD ends each frame with END, and so does each of the files that are joined into a complex. Frames have the same
//! atoms in nearly the same place. The parts of a complex have other atoms, or at least lie apart.

use super::atom::Atom;
use super::atom_line::AtomLine;

/// Molecules that touch have next to none of their centres in each other's atoms, and frames have most of them there.
const OVERLAP: f64 = 0.25;
/// The atoms that this share is found from.
const SAMPLE_LEN: usize = 100;
/// No bond is much shorter, so even a point charge keeps other molecules this far away.
const LEAST_RADIUS: f64 = 1.0;

/// Atoms that were written together.
#[derive(Default)]
pub struct Part<'a> {
    pub lines: Vec<AtomLine<'a>>,
    /// Whether a CRYST1 record comes before it, as before each of VMD's frames.
    pub has_unit_cell: bool,
}

/// How parts were read that may have been meant the other way.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Guess {
    #[error(
        "the atoms from line {line} on are taken as a new frame; for one complex, delete the END and CRYST1 lines \
         and number the atoms in one sequence"
    )]
    Frames { line: usize },
    #[error(
        "the atoms from line {line} on are taken as part of one complex with those before; for frames, end each with \
         ENDMDL"
    )]
    Complex { line: usize },
}

/// The molecules that some parts make. No part is empty.
pub fn molecules(parts: &[Part<'_>]) -> (Vec<Vec<Atom>>, Option<Guess>) {
    let (len, guess) = parts_per_molecule(parts);
    (parts.chunks(len).map(|parts| parts.iter().flat_map(Part::atoms).collect()).collect(), guess)
}

fn parts_per_molecule(parts: &[Part<'_>]) -> (usize, Option<Guess>) {
    let [first, second, ..] = parts else { return (1, None) };
    let pairs = || parts.iter().zip(&parts[1..]).chain(parts[2..].iter().map(|part| (first, part)));
    let line = second.lines[0].atom.line;

    let are_alike = pairs().all(|(a, b)| a.is_like(b));
    let is_trajectory = are_alike && parts.iter().all(|part| part.has_unit_cell);
    if !is_trajectory && let Some(len) = period(parts) {
        return (len, are_alike.then_some(Guess::Complex { line }));
    }
    let has_repeat = pairs().any(|(a, b)| a.repeats(b));
    if has_repeat || is_trajectory {
        (1, (!(are_alike && has_repeat)).then_some(Guess::Frames { line }))
    } else {
        let is_doubtful = are_alike || pairs().any(|(a, b)| a.overlaps(b));
        (parts.len(), is_doubtful.then_some(Guess::Complex { line }))
    }
}

/// The number of parts in a complex, if these are its frames.
fn period(parts: &[Part<'_>]) -> Option<usize> {
    let len = (1..parts.len()).find(|&k| parts[k].repeats(&parts[0]))?;
    let recurs = || parts.iter().zip(&parts[len..]).all(|(a, b)| a.is_like(b));
    (len > 1 && parts.len().is_multiple_of(len) && recurs()).then_some(len)
}

impl Part<'_> {
    /// Whether the serial numbers start again with this atom. Some writers put no record between frames.
    pub fn restarts_at(&self, next: &AtomLine<'_>) -> bool {
        matches!(&self.lines[..], [first, .., last] if first.serial == next.serial && last.serial != next.serial)
    }

    fn atoms(&self) -> impl Iterator<Item = Atom> {
        self.lines.iter().map(|line| line.atom)
    }

    /// Whether most atoms have the same names. The waters that are kept may differ between frames.
    fn is_like(&self, other: &Self) -> bool {
        let same = self.lines.iter().zip(&other.lines).filter(|(a, b)| a.names == b.names).count();
        2 * same > self.lines.len().max(other.lines.len())
    }

    fn repeats(&self, other: &Self) -> bool {
        self.is_like(other) && self.overlaps(other)
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.share_inside(other) > OVERLAP && other.share_inside(self) > OVERLAP
    }

    /// The share of the centres that lie in an atom of `other`.
    fn share_inside(&self, other: &Self) -> f64 {
        let sample = self.lines.iter().step_by(self.lines.len().div_ceil(SAMPLE_LEN));
        let is_inside = |line: &&AtomLine<'_>| {
            other.atoms().any(|atom| atom.center.distance(line.atom.center) < atom.radius.max(LEAST_RADIUS))
        };
        sample.clone().filter(is_inside).count() as f64 / sample.len() as f64
    }
}
