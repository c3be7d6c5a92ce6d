//! Who touches whom in a mesh.

use rayon::prelude::*;

use super::Mesh;

/// The cells around each node, in rising order.
pub(super) struct Incidence {
    offsets: Vec<usize>,
    cells: Vec<u32>,
}

impl Incidence {
    pub(super) fn new(mesh: &Mesh) -> Self {
        let mut offsets = vec![0; mesh.node_count() + 1];
        mesh.all_corners().iter().for_each(|&node| offsets[node as usize] += 1);
        for node in 0..mesh.node_count() {
            offsets[node + 1] += offsets[node];
        }
        // Filling from the back turns each end into a start.
        let mut cells = vec![0; mesh.all_corners().len()];
        for cell in (0..mesh.cell_count()).rev() {
            for node in mesh.cell(cell) {
                offsets[node] -= 1;
                cells[offsets[node]] = cell as u32;
            }
        }
        Self { offsets, cells }
    }

    pub(super) fn cells(&self, node: usize) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.cells[self.offsets[node]..self.offsets[node + 1]].iter().map(|&cell| cell as usize)
    }

    /// The nodes of the cells around a node, itself included, with repeats.
    pub(super) fn neighbours<'a>(&'a self, mesh: &'a Mesh, node: usize) -> impl Iterator<Item = usize> + 'a {
        self.cells(node).flat_map(|cell| mesh.cell(cell))
    }
}

/// The corners of the facets that belong to one cell only.
pub(super) fn boundary_facets(mesh: &Mesh) -> Vec<u32> {
    let (incidence, dimension) = (Incidence::new(mesh), mesh.dimension());
    let starting_at = |node: usize| {
        let mut facets = Vec::new();
        for cell in incidence.cells(node) {
            let mut corners = [u32::MAX; 4];
            corners[..=dimension].copy_from_slice(mesh.corners(cell));
            corners.sort_unstable();
            let without =
                |skipped: usize| std::array::from_fn::<_, 3, _>(|k| corners[k + usize::from(k >= skipped)]);
            facets.extend((0..=dimension).map(without).filter(|facet| facet[0] as usize == node));
        }
        facets.sort_unstable();
        let single = facets.chunk_by(|a, b| a == b).filter(|run| run.len() == 1);
        single.flat_map(|run| &run[0][..dimension]).copied().collect::<Vec<_>>()
    };
    (0..mesh.node_count()).into_par_iter().flat_map_iter(starting_at).collect()
}

/// The free nodes in breadth-first order from a far corner, so that neighbours lie near in memory.
pub(super) fn banded_order(mesh: &Mesh, incidence: &Incidence, is_free: &[bool]) -> Vec<u32> {
    let (mut order, mut waits) = (Vec::new(), is_free.to_vec());
    let spread = |seed: usize, order: &mut Vec<u32>, waits: &mut [bool]| {
        let mut next = order.len();
        waits[seed] = false;
        order.push(seed as u32);
        while let Some(&node) = order.get(next) {
            for neighbour in incidence.neighbours(mesh, node as usize) {
                if std::mem::take(&mut waits[neighbour]) {
                    order.push(neighbour as u32);
                }
            }
            next += 1;
        }
    };
    for seed in 0..mesh.node_count() {
        if waits[seed] {
            let first = order.len();
            spread(seed, &mut order, &mut waits);
            let far = order[order.len() - 1] as usize;
            order.drain(first..).for_each(|node| waits[node as usize] = true);
            spread(far, &mut order, &mut waits);
        }
    }
    order
}
