//! Cuts a mesh into compact patches of nodes, whatever the order of its lists.
//!
//! A patch and its cells fit in a core's cache, and no two patches write to one row.

use rayon::prelude::*;

use super::Mesh;
use crate::linalg::ordering::places_in;
use crate::linalg::parallel::{Max, PARALLEL_LEN, reduce, tabulate};

/// Nodes in a patch. Larger ones share fewer cells with their neighbours, but leave the cache.
pub(super) const PATCH_LEN: usize = 4096;
/// The cells are sorted by patch in at most this many batches.
const MAX_BATCHES: usize = 32;

pub(super) struct Patches {
    /// The nodes along a space-filling curve. A patch is a run of them.
    pub(super) order: Vec<u32>,
    /// Each node's place in `order`.
    pub(super) places: Vec<u32>,
    batches: Vec<Batch>,
}

/// Consecutive cells, listed under each patch that they touch.
struct Batch {
    offsets: Vec<usize>,
    cells: Vec<u32>,
}

impl Patches {
    pub(super) fn new(mesh: &Mesh) -> Self {
        let order = morton_order(mesh);
        let places = places_in(&order);
        let len = mesh.cell_count().div_ceil(MAX_BATCHES).max(PARALLEL_LEN);
        let batch = |k: usize| Batch::new(mesh, &places, k * len..mesh.cell_count().min((k + 1) * len));
        let batches = (0..mesh.cell_count().div_ceil(len)).into_par_iter().map(batch).collect();
        Self { order, places, batches }
    }

    /// The cells with a corner in a patch, in rising order.
    pub(super) fn cells(&self, patch: usize) -> impl Iterator<Item = &[u32]> {
        self.batches.iter().map(move |batch| &batch.cells[batch.offsets[patch]..batch.offsets[patch + 1]])
    }
}

impl Batch {
    fn new(mesh: &Mesh, places: &[u32], cells: std::ops::Range<usize>) -> Self {
        let mut offsets = vec![0; places.len().div_ceil(PATCH_LEN) + 1];
        let mut touches: Vec<(u32, u32)> = Vec::with_capacity(2 * cells.len());
        for cell in cells {
            let first = touches.len();
            for patch in mesh.corners(cell).iter().map(|&node| places[node as usize] / PATCH_LEN as u32) {
                if touches[first..].iter().all(|touch| touch.0 != patch) {
                    touches.push((patch, cell as u32));
                    offsets[patch as usize] += 1;
                }
            }
        }
        for patch in 1..offsets.len() {
            offsets[patch] += offsets[patch - 1];
        }
        // Filling from the back turns each end into a start.
        let mut cells = vec![0; touches.len()];
        for &(patch, cell) in touches.iter().rev() {
            offsets[patch as usize] -= 1;
            cells[offsets[patch as usize]] = cell;
        }
        Self { offsets, cells }
    }
}

/// The nodes in Z order: by the interleaved bits of their coordinates.
fn morton_order(mesh: &Mesh) -> Vec<u32> {
    const BITS: u32 = 21;
    let (len, origin) = (mesh.node_count(), mesh.point(0));
    let reach = |node: usize| {
        let point = mesh.point(node);
        (0..3).map(|axis| (point[axis] - origin[axis]).abs()).fold(0.0, f64::max)
    };
    let Max(radius) = reduce(len, |nodes| Max(nodes.map(reach).fold(0.0, f64::max)));
    let scale = f64::from((1 << BITS) - 1) / 2.0 / radius;
    let key = |node: usize| {
        let point = mesh.point(node);
        let level = |axis: usize| ((point[axis] - origin[axis] + radius) * scale) as u64;
        (0..mesh.dimension()).fold(0, |key, axis| key | every_third_bit(level(axis)) << axis)
    };
    let mut keyed: Vec<(u64, u32)> =
        (0..len).into_par_iter().with_min_len(PARALLEL_LEN).map(|node| (key(node), node as u32)).collect();
    keyed.par_sort_unstable_by_key(|&(key, node)| u128::from(key) << 32 | u128::from(node));
    tabulate(len, |place| keyed[place].1)
}

/// Moves bit k of the lowest 21 to bit 3k.
fn every_third_bit(bits: u64) -> u64 {
    const STEPS: [(u32, u64); 5] = [
        (32, 0x001f_0000_0000_ffff),
        (16, 0x001f_0000_ff00_00ff),
        (8, 0x100f_00f0_0f00_f00f),
        (4, 0x10c3_0c30_c30c_30c3),
        (2, 0x1249_2492_4924_9249),
    ];
    STEPS.iter().fold(bits, |bits, &(shift, mask)| (bits | bits << shift) & mask)
}
