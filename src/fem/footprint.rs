//! The memory that a mesh's equation takes, so that a job which cannot fit is refused before it starts.
//!
//! The figures are measured and tested as those of `space::footprint` are, which has the solvers' share.

use super::Mesh;
use crate::error::Result;
use crate::linalg::capacity::check_estimate;

/// Bytes for each of some items, in 2D and in 3D.
#[derive(Clone, Copy, Debug)]
pub(super) struct BytesEach([u64; 2]);

// Assembly, for each node.
pub(super) const GRID_STENCIL: BytesEach = BytesEach([80, 110]);
const BOX_STENCIL: BytesEach = BytesEach([115, 200]);
const CELL_MATRIX: BytesEach = BytesEach([400, 780]);
/// The rows of a box whose unknowns are no block.
pub(super) const ROWS_OF_STENCIL: BytesEach = BytesEach([160, 240]);
/// A coefficient for each cell, beside a density.
const STAND_IN: BytesEach = BytesEach([60, 170]);
/// For each facet of the boundary.
const BOUNDARY_CONDITIONS: BytesEach = BytesEach([200, 160]);

// Solving, for each unknown.
pub(super) const PROLONGATIONS: BytesEach = BytesEach([120, 160]);
/// Newton's method on a density, with its Hessians and their levels.
pub(super) const DENSITY_ON_STENCIL: BytesEach = BytesEach([1200, 1900]);
pub(super) const DENSITY_ON_CELLS: BytesEach = BytesEach([2200, 4400]);

impl BytesEach {
    /// For `count` items of a mesh.
    pub(super) fn times(self, count: usize, mesh: &Mesh) -> u64 {
        // Rows are longer at order 2.
        let factor = if mesh.order() == 1 { 1 } else { mesh.dimension() as u64 };
        (factor * self.0[mesh.dimension() - 2]).saturating_mul(count as u64)
    }

    /// For assembly at this cost for each node.
    pub(super) fn check_room(self, mesh: &Mesh) -> Result<()> {
        let conditions = BOUNDARY_CONDITIONS.times(mesh.boundary_facets().len(), mesh);
        check_estimate("assembly on this mesh", self.times(mesh.node_count(), mesh) + conditions)
    }
}

pub(super) fn check_room_to_assemble(mesh: &Mesh, has_density: bool) -> Result<()> {
    let matrix = if mesh.as_box().is_some() { BOX_STENCIL } else { CELL_MATRIX };
    BytesEach([0, 1].map(|k| matrix.0[k] + if has_density { STAND_IN.0[k] } else { 0 })).check_room(mesh)
}
