//! Orders of the unknowns in which neighbours lie near each other in memory.

use super::SparseMatrix;
use super::memory::{ROWS_AHEAD, prefetch_ends};
use super::parallel::PARALLEL_LEN;
use super::rows::build_rows;
use crate::scalar::Real;

/// The place of an index that a list does not have.
pub(crate) const ABSENT: u32 = u32::MAX;

/// The order is judged by this many runs of this many rows.
const SAMPLES: usize = 32;
const SAMPLE_LEN: usize = 256;
/// The entries of a vector in a cache line.
const CACHE_LINE: u32 = 8;
/// An order is scattered if a row needs this many cache lines that the rows before it did not. On a grid it is below one.
const SCATTERED: f64 = 1.5;

/// The nodes that `waits` marks, in breadth-first order, so that neighbours lie near each other.
///
/// Each component starts from the first of its nodes in `seeds`.
pub(crate) fn breadth_first_order<'a>(
    seeds: impl Iterator<Item = u32>,
    mut waits: Vec<bool>,
    neighbours: impl Fn(usize) -> &'a [u32],
) -> Vec<u32> {
    // One spare place lets a node be written before it is known to be new.
    let (mut order, mut len) = (vec![0; waits.len() + 1], 0);
    for seed in seeds {
        if !std::mem::take(&mut waits[seed as usize]) {
            continue;
        }
        order[len] = seed;
        let mut next = len;
        len += 1;
        while next < len {
            if let Some(&later) = order[..len].get(next + ROWS_AHEAD) {
                prefetch_ends(neighbours(later as usize));
            }
            for &neighbour in neighbours(order[next] as usize) {
                order[len] = neighbour;
                len += usize::from(std::mem::take(&mut waits[neighbour as usize]));
            }
            next += 1;
        }
    }
    order.truncate(len);
    order
}

/// A better order for the rows of a symmetric matrix, if its own is scattered and too long for the cache.
pub(crate) fn better_order<T: Real>(matrix: &SparseMatrix<T>) -> Option<Vec<u32>> {
    let len = matrix.nrows();
    if len < PARALLEL_LEN || matrix.stencil().is_some() {
        return None;
    }
    let (offsets, columns, _) = matrix.parts();
    let lines_needed = |sample: usize| {
        let first = sample * (len - SAMPLE_LEN) / (SAMPLES - 1);
        let mut lines: Vec<u32> = columns[offsets[first]..offsets[first + SAMPLE_LEN]]
            .iter()
            .map(|column| column / CACHE_LINE)
            .collect();
        lines.sort_unstable();
        lines.dedup();
        lines.len()
    };
    let needed = (0..SAMPLES).map(lines_needed).sum::<usize>() as f64;
    (needed > SCATTERED * (SAMPLES * SAMPLE_LEN) as f64).then(|| {
        let is_own = (0..matrix.ncols()).map(|j| j < len).collect();
        breadth_first_order(0..len as u32, is_own, |i| &columns[offsets[i]..offsets[i + 1]])
    })
}

/// The place of each unknown in an order of all of them.
pub(crate) fn places_in(order: &[u32]) -> Vec<u32> {
    places_among(order, order.len())
}

/// The place of each of `len` indices in a list of some of them, or [`ABSENT`].
pub(crate) fn places_among(order: &[u32], len: usize) -> Vec<u32> {
    let mut places = vec![ABSENT; len];
    order.iter().zip(0..).for_each(|(&unknown, place)| places[unknown as usize] = place);
    places
}

/// A square matrix with its rows and columns in `order`, whose inverse is `places`. Ghosts stay where they are.
///
/// The columns that the order leaves out must be zero.
pub(crate) fn permuted<T: Real>(matrix: &SparseMatrix<T>, order: &[u32], places: &[u32]) -> SparseMatrix<T> {
    let ncols = matrix.ncols() - (places.len() - order.len());
    build_rows(order.len(), ncols, <(Vec<_>, Vec<_>)>::default, |k, (new_columns, new_values), writer| {
        if let Some(&later) = order.get(k + ROWS_AHEAD) {
            let (columns, values) = matrix.row_slices(later as usize);
            prefetch_ends(columns);
            prefetch_ends(values);
        }
        let (columns, values) = matrix.row_slices(order[k] as usize);
        new_columns.clear();
        new_columns.extend(columns.iter().map(|&j| places.get(j as usize).copied().unwrap_or(j)));
        if !new_columns.contains(&ABSENT) {
            return writer.push_distinct(new_columns, values);
        }
        new_values.clear();
        new_values
            .extend(new_columns.iter().zip(values).filter(|entry| *entry.0 != ABSENT).map(|entry| *entry.1));
        new_columns.retain(|&column| column != ABSENT);
        writer.push_distinct(new_columns, new_values);
    })
}
