//! Sets of facets, and the cells beside them.

use super::Mesh;
use super::topology::{Facet, sorted_corners};
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::tasks::collect_runs;

/// Distinct facets, rising.
#[derive(Debug)]
pub(crate) struct FacetSet(Vec<Facet>);

impl FacetSet {
    pub(crate) fn contains(&self, facet: &Facet) -> bool {
        self.place(facet).is_some()
    }

    pub(crate) fn place(&self, facet: &Facet) -> Option<usize> {
        self.0.binary_search(facet).ok()
    }

    pub(crate) fn facets(&self) -> &[Facet] {
        &self.0
    }
}

impl Mesh {
    /// The facets with these `corners`.
    pub(crate) fn facet_set(&self, corners: &[u32]) -> FacetSet {
        let mut facets: Vec<Facet> = corners.chunks(self.dimension()).map(sorted_corners).collect();
        facets.sort_unstable();
        facets.dedup();
        FacetSet(facets)
    }

    /// The cells that have one of some `nodes`, rising.
    pub(crate) fn cells_at(&self, nodes: impl IntoIterator<Item = u32>) -> Vec<usize> {
        let mut is_marked = vec![false; self.node_count()];
        nodes.into_iter().for_each(|node| is_marked[node as usize] = true);
        let is_near = |cell: &usize| self.cell(*cell).any(|node| is_marked[node]);
        collect_runs(self.cell_count(), PARALLEL_LEN, |cells| cells.filter(is_near))
    }

    /// A cell's facets, each with the corner that it leaves out.
    pub(crate) fn facets_of(&self, cell: usize) -> impl Iterator<Item = (usize, Facet)> + use<> {
        let corners = self.corners(cell);
        (0..corners.len()).map(move |left_out| {
            let others: [u32; 4] = std::array::from_fn(|k| {
                corners.get(k).copied().filter(|_| k != left_out).unwrap_or(u32::MAX)
            });
            (left_out, sorted_corners(&others))
        })
    }

    /// For each of the facets with these `corners`, the first cell that has it.
    pub(crate) fn cells_beside(&self, corners: &[u32]) -> Vec<Option<usize>> {
        let set = self.facet_set(corners);
        let mut cells = vec![None; set.0.len()];
        for cell in self.cells_at(corners.iter().copied()) {
            for place in self.facets_of(cell).filter_map(|(_, facet)| set.place(&facet)) {
                cells[place].get_or_insert(cell);
            }
        }
        corners.chunks(self.dimension()).map(|facet| cells[set.place(&sorted_corners(facet))?]).collect()
    }
}
