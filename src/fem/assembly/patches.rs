//! Cuts a mesh into compact patches of nodes, whatever the order of its lists.
//!
//! A patch and its cells fit in a core's cache, and no two patches write to one row.

use rayon::prelude::*;

use crate::fem::mesh::unstructured::Unstructured;
use crate::linalg::ordering::places_in;
use crate::linalg::parallel::{Max, PARALLEL_LEN, reduce, tabulate};
use crate::linalg::tasks::map_runs;
use crate::linalg::vector::larger;

/// Nodes in a patch. Larger ones share fewer cells with their neighbours, but leave the cache.
pub(super) const PATCH_LEN: usize = 2048;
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
    /// For a mesh with nodes, whose `cells` have `N` each.
    pub(super) fn new<const N: usize>(mesh: &Unstructured, cells: &[[u32; N]]) -> Self {
        let order = morton_order(&mesh.coordinates, mesh.dimension);
        let places = places_in(&order);
        let len = cells.len().div_ceil(MAX_BATCHES).max(PARALLEL_LEN);
        let batches = map_runs(cells.len(), len, |run| Batch::new(&places, run.start, &cells[run]));
        Self { order, places, batches }
    }

    /// The cells with a corner in a patch, in rising order.
    pub(super) fn cells(&self, patch: usize) -> impl Iterator<Item = &[u32]> {
        self.batches.iter().map(move |batch| &batch.cells[batch.offsets[patch]..batch.offsets[patch + 1]])
    }
}

impl Batch {
    fn new<const N: usize>(places: &[u32], first: usize, cells: &[[u32; N]]) -> Self {
        let mut offsets = vec![0; places.len().div_ceil(PATCH_LEN) + 1];
        let (mut touches, mut count) = (vec![(0, 0); N * cells.len()], 0);
        for (corners, cell) in cells.iter().zip(first as u32..) {
            let patches: [u32; N] = std::array::from_fn(|k| places[corners[k] as usize] / PATCH_LEN as u32);
            for (k, &patch) in patches.iter().enumerate() {
                // Written in any case, and kept if it is new, without a branch.
                touches[count] = (patch, cell);
                count += usize::from(
                    patches[..k].iter().fold(true, |is_new, &earlier| is_new & (earlier != patch)),
                );
            }
        }
        touches.truncate(count);
        touches.iter().for_each(|touch| offsets[touch.0 as usize] += 1);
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
fn morton_order(coordinates: &[f64], dimension: usize) -> Vec<u32> {
    const BITS: u32 = 21;
    let len = coordinates.len() / dimension;
    let from_first = |node: usize| {
        (0..dimension).map(move |axis| coordinates[node * dimension + axis] - coordinates[axis])
    };
    let Max(radius) =
        reduce(len, |nodes| Max(nodes.flat_map(from_first).fold(0.0, |most, x| larger(most, x.abs()))));
    let scale = f64::from((1 << BITS) - 1) / 2.0 / radius;
    let key = |node: usize| {
        from_first(node).fold(0, |key, x| key << 1 | every_third_bit(((x + radius) * scale) as u64))
    };
    let mut keyed = tabulate(len, |node| u128::from(key(node)) << 64 | node as u128);
    keyed.par_sort_unstable();
    tabulate(len, |place| keyed[place] as u32)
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
