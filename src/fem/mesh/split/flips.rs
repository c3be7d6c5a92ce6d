//! Flips diagonals until every cell has a splitting. Only cells that are not convex call for it.

use std::collections::{HashMap, HashSet, VecDeque};

use super::diagonals::{Diagonals, Quadrangle};
use super::solid::Solid;
use crate::fem::mesh::topology::sorted_corners;

/// Gives a splitting to each of the `stuck` cells, or fails with one for which it finds none.
///
/// A cell takes the flips that leave the fewest neighbours stuck, and those wait their turn. No face is flipped
/// twice, so this ends.
pub(super) fn free_cells(
    cells: &[Solid<'_>],
    mut stuck: VecDeque<usize>,
    diagonals: &mut Diagonals<'_>,
) -> Result<(), usize> {
    let mut cells_at = HashMap::<_, Vec<usize>>::new();
    for (number, cell) in cells.iter().enumerate() {
        cell.quadrangles().for_each(|face| cells_at.entry(sorted_corners(&face)).or_default().push(number));
    }
    let mut settled = HashSet::new();
    while let Some(cell) = stuck.pop_front() {
        if cells[cell].tetrahedra(diagonals).is_some() {
            continue;
        }
        let faces = cells[cell].quadrangles().filter(|face| !settled.contains(&sorted_corners(face)));
        let mut best: Option<(Vec<Quadrangle>, Vec<usize>)> = None;
        for flips in subsets(&faces.collect::<Vec<_>>()) {
            flips.iter().for_each(|&face| diagonals.flip(face));
            let is_stuck = |cell: &usize| cells[*cell].tetrahedra(diagonals).is_none();
            let neighbours = flips.iter().flat_map(|face| &cells_at[&sorted_corners(face)]).copied();
            let blocked = (!is_stuck(&cell)).then(|| neighbours.filter(is_stuck).collect::<Vec<_>>());
            flips.iter().for_each(|&face| diagonals.flip(face));
            if let Some(blocked) = blocked
                && best.as_ref().is_none_or(|(_, fewest)| blocked.len() < fewest.len())
            {
                best = Some((flips, blocked));
            }
            if best.as_ref().is_some_and(|(_, fewest)| fewest.is_empty()) {
                break;
            }
        }
        let (flips, neighbours) = best.ok_or(cell)?;
        for face in flips {
            diagonals.flip(face);
            settled.insert(sorted_corners(&face));
        }
        stuck.extend(neighbours);
    }
    Ok(())
}

/// All but the empty one, the smallest first.
fn subsets(faces: &[Quadrangle]) -> Vec<Vec<Quadrangle>> {
    let subset = |bits: u32| (0..faces.len()).filter(|k| bits >> k & 1 == 1).map(|k| faces[k]).collect();
    let mut subsets: Vec<Vec<_>> = (1..1 << faces.len()).map(subset).collect();
    subsets.sort_by_key(Vec::len);
    subsets
}
