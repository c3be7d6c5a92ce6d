//! The memory that assembling and solving take, so that a job which cannot fit is refused before it starts.
//!
//! The figures are the peaks of allocated bytes on ordinary problems, with a margin. tests/suite/memory.rs holds the
//! code to them.

use super::Mesh;
use crate::error::Result;
use crate::linalg::capacity::check_footprint;

/// Bytes for each of some items, in 2D and in 3D.
#[derive(Clone, Copy, Debug)]
pub(super) struct BytesEach([u64; 2]);

// Assembly, for each node.
const STENCIL: BytesEach = BytesEach([110, 160]);
const CELL_MATRIX: BytesEach = BytesEach([360, 640]);
/// The rows of a box whose unknowns are no block.
pub(super) const ROWS_OF_STENCIL: BytesEach = BytesEach([140, 240]);
/// A coefficient for each cell, beside a density.
const STAND_IN: BytesEach = BytesEach([40, 110]);
/// For each facet of the boundary.
const BOUNDARY_CONDITIONS: BytesEach = BytesEach([200, 160]);

// The multilevel solver, for each unknown of a level.
pub(super) const STENCIL_LEVEL: BytesEach = BytesEach([135, 165]);
pub(super) const STORED_LEVEL: BytesEach = BytesEach([260, 390]);
/// The first level that is coarsened algebraically, with all those below it.
pub(super) const ALGEBRAIC_LEVELS: BytesEach = BytesEach([590, 870]);
/// A solver keeps about so many vectors in the problem's type.
const VECTORS: u64 = 14;

// What a density adds to either solver, for each unknown.
pub(super) const DENSITY_ON_STENCIL: BytesEach = BytesEach([600, 900]);
pub(super) const DENSITY_ON_CELLS: BytesEach = BytesEach([850, 1750]);

// A decomposition and its solver, for each unknown of each subdomain.
pub(super) const BOX_SUBDOMAINS: BytesEach = BytesEach([420, 460]);
pub(super) const CELL_SUBDOMAINS: BytesEach = BytesEach([650, 900]);
pub(super) const ALGEBRAIC_SUBDOMAINS: BytesEach = BytesEach([880, 1800]);

/// Some vectors are never written, and few jobs reach the margin, so only this percentage must be free memory.
const RESIDENT_PERCENT: u64 = 60;

impl BytesEach {
    /// For `count` items of a mesh.
    pub(super) fn times(self, count: usize, mesh: &Mesh) -> u64 {
        self.0[mesh.dimension() - 2].saturating_mul(count as u64)
    }

    /// For a solver whose vectors have the type `T`.
    pub(super) fn in_type<T>(self) -> Self {
        Self(self.0.map(|bytes| bytes - VECTORS * (size_of::<f64>() - size_of::<T>()) as u64))
    }
}

pub(super) fn check_estimate(what: &'static str, bytes: u64) -> Result<()> {
    check_footprint(what, bytes, bytes / 100 * RESIDENT_PERCENT)
}

pub(super) fn check_room_to_assemble(mesh: &Mesh, has_density: bool) -> Result<()> {
    let (nodes, matrix) = (mesh.node_count(), if mesh.as_box().is_some() { STENCIL } else { CELL_MATRIX });
    let bytes = matrix.times(nodes, mesh)
        + STAND_IN.times(if has_density { nodes } else { 0 }, mesh)
        + BOUNDARY_CONDITIONS.times(mesh.boundary_facets().len(), mesh);
    check_estimate("assembly on this mesh", bytes)
}
