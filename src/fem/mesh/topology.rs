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

/// A facet's corners in rising order, followed by `u32::MAX`.
pub(crate) type Facet = [u32; 4];

/// The facets of a cell whose corners are sorted. Each has the sign 1 or −1, which alternates with the corner left out.
#[inline(always)]
pub(crate) fn facets_of([a, b, c, d]: [u32; 4], dimension: usize) -> impl Iterator<Item = (Facet, i8)> {
    const NONE: u32 = u32::MAX;
    let facets = [([b, c, d, NONE], 1), ([a, c, d, NONE], -1), ([a, b, d, NONE], 1), ([a, b, c, NONE], -1)];
    facets.into_iter().take(dimension + 1)
}

/// A facet that more than two cells have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Overlap {
    pub(super) facet: Facet,
    pub(super) cells: usize,
}

/// The corners of the facets that belong to one cell only, in rising order.
///
/// The `orientations` are the signs of the cells' volumes, with their corners sorted. Two cells on opposite sides of a
/// facet give it opposite signs, so its signed fingerprints cancel at its last node. Only the facets at the few nodes
/// where something is left are sorted and counted. Gmsh numbers the boundary first, so few inner facets end there.
pub(super) fn boundary_facets<const N: usize>(
    cells: &[[u32; N]],
    orientations: &[i8],
    nodes: usize,
) -> Result<Vec<u32>, Overlap> {
    let share = cells.len().div_ceil(rayon::current_num_threads()).max(PARALLEL_LEN);
    let leftovers = map_runs(cells.len(), share, |share| {
        let mut left = vec![0_u64; nodes];
        for (corners, &orientation) in cells[share.clone()].iter().zip(&orientations[share]) {
            for (facet, sign) in facets_of(sorted_corners(corners), N - 1) {
                let sum = &mut left[facet[N - 2] as usize];
                *sum = sum.wrapping_add(fingerprint(facet).wrapping_mul((sign * orientation) as u64));
            }
        }
        left
    });
    let mut is_open = vec![false; nodes];
    fill(&mut is_open, |node| leftovers.iter().fold(0, |sum, left| left[node].wrapping_add(sum)) != 0);

    let candidates = map_runs(cells.len(), share, |share| {
        let mut keys = Vec::new();
        for corners in &cells[share] {
            for (facet, _) in facets_of(sorted_corners(corners), N - 1) {
                if is_open[facet[N - 2] as usize] {
                    keys.push(facet.iter().fold(0, |key, &node| key << 32 | u128::from(node)));
                }
            }
        }
        keys
    });
    let mut keys = candidates.concat();
    keys.par_sort_unstable();
    let mut boundary = Vec::new();
    for copies in keys.chunk_by(|a, b| a == b) {
        let facet: Facet = std::array::from_fn(|k| (copies[0] >> (32 * (3 - k))) as u32);
        match copies.len() {
            1 => boundary.extend(&facet[..N - 1]),
            2 => {}
            cells => return Err(Overlap { facet, cells }),
        }
    }
    Ok(boundary)
}

/// 1 if sorting the corners is an even permutation, and −1 otherwise.
#[inline(always)]
pub(super) fn parity<const N: usize>(corners: &[u32; N]) -> i8 {
    let inversions = (0..N).flat_map(|k| (0..k).map(move |j| corners[j] > corners[k]));
    if inversions.fold(false, |is_odd, is_inverted| is_odd != is_inverted) { -1 } else { 1 }
}
