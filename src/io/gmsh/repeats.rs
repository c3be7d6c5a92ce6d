//! Elements that a file lists more than once.
//!
//! Format 2.2 repeats an element for each of its groups, and an appended view repeats the mesh: there one copy stays.
//! Gmsh also at times writes a tetrahedron twice, folded onto itself between neighbours that share a face: there
//! neither does.

use std::collections::HashMap;
use std::ops::Range;

use rayon::prelude::*;

use super::contents::Owner;
use crate::fem::mesh::topology::{facets_of, fingerprint, sorted_corners};
use crate::linalg::parallel::tabulate;

/// The new number of an element, or of a node, that is not kept.
pub(super) const DROPPED: u32 = u32::MAX;

/// A list of simplices with `stride` corners each, and the owners of its runs.
pub(super) struct Elements<'a> {
    pub(super) corners: &'a mut Vec<u32>,
    pub(super) stride: usize,
    pub(super) runs: &'a [(Owner, Range<usize>)],
}

impl Elements<'_> {
    /// Keeps the first of the elements that have the same corners, and no cell that is folded onto itself.
    /// If any are dropped, it returns each old element's new number.
    pub(super) fn drop_repeats(self, are_cells: bool) -> Option<Vec<u32>> {
        let Repeats { mut firsts, doubled } = self.repeats()?;
        if are_cells && !doubled.is_empty() {
            self.folded(&firsts, &doubled).into_iter().for_each(|cell| firsts[cell as usize] = DROPPED);
        }
        // Each entry turns from the element's first copy into its new number.
        let (mut numbers, mut kept, stride) = (firsts, 0, self.stride);
        for element in 0..numbers.len() {
            if numbers[element] as usize == element {
                self.corners.copy_within(element * stride..(element + 1) * stride, kept * stride);
                numbers[element] = kept as u32;
                kept += 1;
            } else if numbers[element] != DROPPED {
                numbers[element] = numbers[numbers[element] as usize];
            }
        }
        self.corners.truncate(kept * stride);
        Some(numbers)
    }

    fn key(&self, element: u32) -> [u32; 4] {
        sorted_corners(&self.corners[element as usize * self.stride..][..self.stride])
    }

    /// `None` if there are none.
    fn repeats(&self) -> Option<Repeats> {
        let len = self.corners.len() / self.stride;
        // Half a fingerprint above each element's number brings copies together, with few others.
        let mut marked =
            tabulate(len, |element| fingerprint(self.key(element as u32)) << 32 | element as u64);
        drop_most_unique(&mut marked);
        marked.par_sort_unstable();
        let (mut repeats, mut owners) = (None, Vec::new());
        for alike in marked.chunk_by(|a, b| a >> 32 == b >> 32).filter(|alike| alike.len() > 1) {
            let mut elements: Vec<u32> = alike.iter().map(|&marked| marked as u32).collect();
            elements.sort_by_key(|&element| self.key(element));
            for copies in
                elements.chunk_by(|&a, &b| self.key(a) == self.key(b)).filter(|copies| copies.len() > 1)
            {
                let Repeats { firsts, doubled } = repeats.get_or_insert_with(|| {
                    owners =
                        self.runs.iter().flat_map(|(owner, run)| run.clone().map(move |_| owner)).collect();
                    Repeats { firsts: (0..len as u32).collect(), doubled: Vec::new() }
                });
                copies.iter().for_each(|&copy| firsts[copy as usize] = copies[0]);
                let owner = |copy: &u32| Owner { partition: None, ..*owners[*copy as usize] };
                if copies[1..].iter().any(|copy| owner(copy) == owner(&copies[0])) {
                    doubled.push(copies[0]);
                }
            }
        }
        repeats
    }

    /// The `doubled` cells that lie on a facet between two cells that are not.
    fn folded(&self, firsts: &[u32], doubled: &[u32]) -> Vec<u32> {
        let facets = |cell: u32| facets_of(self.key(cell), self.stride - 1).map(|(facet, _)| facet);
        let mut plain_cells_at: HashMap<_, usize> =
            doubled.iter().flat_map(|&cell| facets(cell)).map(|facet| (facet, 0)).collect();
        let mut is_plain: Vec<bool> = firsts.iter().zip(0..).map(|(&first, cell)| first == cell).collect();
        doubled.iter().for_each(|&cell| is_plain[cell as usize] = false);
        for facet in (0..firsts.len() as u32).filter(|&cell| is_plain[cell as usize]).flat_map(facets) {
            plain_cells_at.entry(facet).and_modify(|count| *count += 1);
        }
        doubled
            .iter()
            .copied()
            .filter(|&cell| facets(cell).any(|facet| plain_cells_at[&facet] == 2))
            .collect()
    }
}

/// Drops most of the entries whose upper half no other has. Two passes over tables of bits cost far less than sorting.
fn drop_most_unique(marked: &mut Vec<u64>) {
    const SLOTS_PER_ENTRY: usize = 16;
    let words = (SLOTS_PER_ENTRY * marked.len()).div_ceil(64);
    let slot = |entry: u64| {
        let slot = ((u128::from(entry >> 32) * (64 * words) as u128) >> 32) as usize;
        (slot / 64, 1_u64 << (slot % 64))
    };
    let (mut once, mut twice) = (vec![0; words], vec![0; words]);
    for (word, bit) in marked.iter().map(|&entry| slot(entry)) {
        if once[word] & bit != 0 {
            twice[word] |= bit;
        }
        once[word] |= bit;
    }
    marked.retain(|&entry| {
        let (word, bit) = slot(entry);
        twice[word] & bit != 0
    });
}

struct Repeats {
    /// For each element, the first that has its corners.
    firsts: Vec<u32>,
    /// The first copies of those that one owner lists twice.
    doubled: Vec<u32>,
}
