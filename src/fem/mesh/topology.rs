//! Telling simplices apart by their corners, and finding the boundary by that.

use rayon::prelude::*;

use crate::linalg::parallel::{PARALLEL_LEN, fill};
use crate::linalg::tasks::map_runs;

/// A simplex's corners in rising order, followed by `u32::MAX`.
#[inline(always)]
pub(crate) fn sorted_corners(corners: &[u32]) -> [u32; 4] {
    let mut sorted: [u32; 4] = std::array::from_fn(|k| corners.get(k).copied().unwrap_or(u32::MAX));
    for (i, j) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
        (sorted[i], sorted[j]) = (sorted[i].min(sorted[j]), sorted[i].max(sorted[j]));
    }
    sorted
}

/// Scrambles up to four corners into 64 bits, by folded products.
#[inline(always)]
pub(crate) fn fingerprint([a, b, c, d]: [u32; 4]) -> u64 {
    const ODD: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xd1b5_4a32_d192_ed03];
    let fold = |x: u64, factor: u64| {
        let product = u128::from(x) * u128::from(factor);
        product as u64 ^ (product >> 64) as u64
    };
    let [low, high] = [(a, b), (c, d)].map(|(x, y)| u64::from(x) << 32 | u64::from(y));
    fold(fold(fold(low ^ ODD[1], ODD[0]) ^ high, ODD[1]), ODD[0])
}

/// Visits the facets of some cells, each with its corners sorted.
#[inline(always)]
fn for_each_facet(cells: &[u32], dimension: usize, mut visit: impl FnMut([u32; 4])) {
    for corners in cells.chunks_exact(dimension + 1) {
        let [a, b, c, d] = sorted_corners(corners);
        [[a, b, d], [a, c, d], [b, c, d]].into_iter().for_each(|[a, b, c]| visit([a, b, c, u32::MAX]));
        if dimension == 3 {
            visit([a, b, c, u32::MAX]);
        }
    }
}

/// The corners of the facets that belong to one cell only, in rising order.
///
/// The fingerprints of an inner facet's two copies cancel at its first node. Only the facets at the few nodes
/// where something is left are sorted.
pub(super) fn boundary_facets(cells: &[u32], dimension: usize, nodes: usize) -> Vec<u32> {
    let share = (cells.len() / (dimension + 1)).div_ceil(rayon::current_num_threads()).max(PARALLEL_LEN);
    let (len, share_len) = (cells.len(), share * (dimension + 1));
    let leftovers = map_runs(len, share_len, |share| {
        let mut left = vec![0; nodes];
        for_each_facet(&cells[share], dimension, |facet| left[facet[0] as usize] ^= fingerprint(facet));
        left
    });
    let mut is_open = vec![false; nodes];
    fill(&mut is_open, |node| leftovers.iter().fold(0, |all, left| all ^ left[node]) != 0);

    let candidates = map_runs(len, share_len, |share| {
        let mut keys = Vec::new();
        for_each_facet(&cells[share], dimension, |facet| {
            keys.extend(
                is_open[facet[0] as usize]
                    .then(|| facet.iter().fold(0, |key, &node| key << 32 | u128::from(node))),
            )
        });
        keys
    });
    let mut keys = candidates.concat();
    keys.par_sort_unstable();
    let single = keys.chunk_by(|a, b| a == b).filter(|run| run.len() == 1);
    single.flat_map(|run| (0..dimension).map(|k| (run[0] >> (32 * (3 - k))) as u32)).collect()
}
