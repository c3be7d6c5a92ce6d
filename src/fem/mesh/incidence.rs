//! The cells around each node.

use super::Mesh;

/// For each node, a rising run of `cells`.
pub(crate) struct Incidence {
    offsets: Vec<usize>,
    cells: Vec<u32>,
}

impl Incidence {
    pub(crate) fn new(mesh: &Mesh) -> Self {
        let mut offsets = vec![0; mesh.node_count() + 1];
        (0..mesh.cell_count()).flat_map(|cell| mesh.cell(cell)).for_each(|node| offsets[node] += 1);
        for node in 0..mesh.node_count() {
            offsets[node + 1] += offsets[node];
        }
        // Filling from the back turns each end into a start.
        let mut cells = vec![0; offsets[mesh.node_count()]];
        for cell in (0..mesh.cell_count()).rev() {
            for node in mesh.cell(cell) {
                offsets[node] -= 1;
                cells[offsets[node]] = cell as u32;
            }
        }
        Self { offsets, cells }
    }

    /// The nodes of the cells around a node, itself included, with repeats.
    pub(crate) fn neighbours<'a>(&'a self, mesh: &'a Mesh, node: usize) -> impl Iterator<Item = usize> + 'a {
        self.cells[self.offsets[node]..self.offsets[node + 1]]
            .iter()
            .flat_map(|&cell| mesh.cell(cell as usize))
    }
}
