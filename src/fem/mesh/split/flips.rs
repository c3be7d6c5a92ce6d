//! Flips diagonals until every cell has a splitting. Only cells that are not convex, or periodic faces, call for it.
//!
//! This is a local search with weights, as in the breakout method for constraint satisfaction. A stuck cell takes the
//! flips that free it at the least weight of neighbours left stuck, and gains weight itself. So a conflict, as between
//! the diagonals above and below a thin warped layer, moves on until it meets another or leaves through the boundary.

use std::collections::{HashMap, VecDeque};

use super::diagonals::{Diagonals, FaceKey};
use super::solid::Solid;

/// The search gives up at a cell that it has freed this often.
const MOST_REPAIRS: usize = 200;

/// Gives a splitting to each of the `stuck` cells, or fails with one for which it finds none.
pub(super) fn free_cells(
    cells: &[Solid<'_>],
    mut stuck: VecDeque<usize>,
    diagonals: &mut Diagonals<'_>,
) -> Result<(), usize> {
    let mut search = FlipSearch::new(cells, diagonals);
    while let Some(cell) = stuck.pop_front() {
        if search.is_stuck(cell) {
            stuck.extend(search.repair(cell).ok_or(cell)?);
        }
    }
    Ok(())
}

struct FlipSearch<'a, 'p> {
    cells: &'a [Solid<'a>],
    diagonals: &'a mut Diagonals<'p>,
    /// Each face with each of its cells, rising.
    cells_at: Vec<(FaceKey, usize)>,
    repairs: Vec<usize>,
    /// Whether a cell is stuck, by which of its faces are flipped.
    verdicts: HashMap<(usize, u8), bool>,
}

impl<'a, 'p> FlipSearch<'a, 'p> {
    fn new(cells: &'a [Solid<'a>], diagonals: &'a mut Diagonals<'p>) -> Self {
        let mut cells_at = Vec::new();
        for (number, cell) in cells.iter().enumerate() {
            cells_at.extend(cell.quadrangles().map(|face| (diagonals.key(face), number)));
        }
        cells_at.sort_unstable();
        Self { cells, diagonals, cells_at, repairs: vec![0; cells.len()], verdicts: HashMap::new() }
    }

    fn faces(&self, cell: usize) -> impl Iterator<Item = FaceKey> {
        self.cells[cell].quadrangles().map(|face| self.diagonals.key(face))
    }

    fn is_stuck(&mut self, cell: usize) -> bool {
        let flipped =
            self.faces(cell).fold(0, |bits, face| bits << 1 | u8::from(self.diagonals.is_flipped(face)));
        let verdict = || self.cells[cell].tetrahedra(self.diagonals).is_none();
        *self.verdicts.entry((cell, flipped)).or_insert_with(verdict)
    }

    /// Frees a cell, and returns the neighbours that are then stuck.
    fn repair(&mut self, cell: usize) -> Option<Vec<usize>> {
        self.repairs[cell] += 1;
        if self.repairs[cell] > MOST_REPAIRS {
            return None;
        }
        let mut best: Option<(usize, Vec<FaceKey>, Vec<usize>)> = None;
        for flips in subsets(self.faces(cell).collect()) {
            let Some(stuck) = self.stuck_after(cell, &flips) else { continue };
            let weight = stuck.iter().map(|&neighbour| 1 + self.repairs[neighbour]).sum();
            if best.as_ref().is_none_or(|best| weight < best.0) {
                best = Some((weight, flips, stuck));
            }
            if weight == 0 {
                break;
            }
        }
        let (_, flips, stuck) = best?;
        self.diagonals.flip(&flips);
        Some(stuck)
    }

    /// If these flips would free the cell, the neighbours across them that would be stuck.
    fn stuck_after(&mut self, cell: usize, flips: &[FaceKey]) -> Option<Vec<usize>> {
        self.diagonals.flip(flips);
        let stuck = (!self.is_stuck(cell)).then(|| {
            let mut neighbours: Vec<usize> = flips.iter().flat_map(|&face| self.cells_at(face)).collect();
            neighbours.retain(|&neighbour| self.is_stuck(neighbour));
            neighbours
        });
        self.diagonals.flip(flips);
        stuck
    }

    fn cells_at(&self, face: FaceKey) -> impl Iterator<Item = usize> {
        let later = &self.cells_at[self.cells_at.partition_point(|entry| entry.0 < face)..];
        later.iter().take_while(move |entry| entry.0 == face).map(|entry| entry.1)
    }
}

/// All but the empty one, the smallest first. Two faces of a cell have one key if they are periodic partners.
fn subsets(mut faces: Vec<FaceKey>) -> impl Iterator<Item = Vec<FaceKey>> {
    faces.sort_unstable();
    faces.dedup();
    let mut choices: Vec<u32> = (1..1 << faces.len()).collect();
    choices.sort_by_key(|bits| bits.count_ones());
    choices
        .into_iter()
        .map(move |bits| (0..faces.len()).filter(|k| bits >> k & 1 == 1).map(|k| faces[k]).collect())
}
