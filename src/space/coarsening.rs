//! Algebraic coarsening: coarse nodes as an independent set of the strong couplings, and a truncated
//! distance-two interpolation of the extended+i kind.
//!
//! Coarse unknowns are fine nodes, so a coarse level inherits φ. Weights are never negative, so
//! curvature can be lumped.

use crate::linalg::SparseMatrix;
use crate::linalg::accumulator::Accumulator;
use crate::linalg::parallel::tabulate;
use crate::linalg::rows::build_rows;

/// A coupling is strong from this share of the row's most negative one.
const STRONG: f64 = 0.1;
/// Weights below this share of the largest are dropped.
const SMALL_WEIGHT: f64 = 0.3;
/// Marks a node that is not coarse.
const FINE: u32 = u32::MAX;

/// The most coarse nodes that a fine one interpolates from, in the hierarchy of this finest matrix.
///
/// With rows as long as a tetrahedral mesh's, a fourth would lengthen coarse rows by half and save nothing.
pub(super) fn max_weights(finest: &SparseMatrix) -> usize {
    if finest.entry_count() > 12 * finest.nrows() { 3 } else { 4 }
}

/// The prolongation from a coarser level, or `None` if the matrix hardly coarsens.
pub(super) fn prolongation(matrix: &SparseMatrix, max_weights: usize) -> Option<SparseMatrix> {
    let len = matrix.nrows();
    let thresholds = tabulate(len, |i| threshold(matrix, i));
    let (numbers, count) = choose_coarse_nodes(matrix, &thresholds);
    if count as f64 > 0.8 * len as f64 {
        return None;
    }
    let to_coarse = build_rows(
        len,
        count,
        || (),
        |i, (), writer| {
            if numbers[i] == FINE {
                writer.push_kept(matrix.row_slices(i), |j, a| {
                    ((a <= thresholds[i]) & (numbers[j as usize] != FINE), numbers[j as usize], -a)
                });
            }
        },
    );
    let pulls = tabulate(len, |i| to_coarse.row_slices(i).1.iter().sum::<f64>());

    let scratch = || (Accumulator::new(count), Vec::new());
    Some(build_rows(len, count, scratch, |i, (sums, weights), writer| {
        if numbers[i] != FINE {
            return writer.push(numbers[i], 1.0);
        }
        // The strong fine neighbours, found without a branch.
        let (mut diagonal, mut found) = (0.0, 0);
        weights.resize(matrix.row(i).len(), (0, 0.0));
        for (k, a) in matrix.row(i) {
            diagonal += if a > thresholds[i] { a } else { 0.0 };
            weights[found] = (k as u32, a);
            found += usize::from((a <= thresholds[i]) & (numbers[k] == FINE));
        }
        sums.add(1.0, to_coarse.row_slices(i));
        for &(k, a) in &weights[..found] {
            // Each is replaced by the mean of its coarse neighbours and of this node.
            let share = -a / (pulls[k as usize] - a);
            diagonal += share * a;
            sums.add(share, to_coarse.row_slices(k as usize));
        }
        weights.clear();
        sums.drain(|j, weight| weights.push((j, weight)));
        let total: f64 = weights.iter().map(|weight| weight.1).sum();
        truncate(weights, max_weights);
        let scale = total / diagonal.max(total) / weights.iter().map(|weight| weight.1).sum::<f64>();
        weights.iter().for_each(|&(j, weight)| writer.push(j, scale * weight));
    }))
}

/// The entries of row `i` at or below this are strong. It is −∞ where smoothing alone will do.
fn threshold(matrix: &SparseMatrix, i: usize) -> f64 {
    let (least, largest) = matrix.row_slices(i).1.iter().fold((0.0, 0.0), |(least, largest), &a| {
        (if a < least { a } else { least }, if a > largest { a } else { largest })
    });
    if least < -1e-3 * largest { STRONG * least } else { f64::NEG_INFINITY }
}

/// Numbers, in order, the nodes that depend strongly on no coarse node before them.
fn choose_coarse_nodes(matrix: &SparseMatrix, thresholds: &[f64]) -> (Vec<u32>, usize) {
    let mut numbers = tabulate(matrix.nrows(), |_| FINE);
    let mut count = 0;
    for (i, &threshold) in thresholds.iter().enumerate() {
        let mut earlier = matrix.row(i).take_while(|&(j, _)| j < i);
        if threshold.is_finite() && !earlier.any(|(j, a)| (a <= threshold) & (numbers[j] != FINE)) {
            numbers[i] = count;
            count += 1;
        }
    }
    (numbers, count as usize)
}

/// Keeps the largest few weights, in order of their columns.
fn truncate(weights: &mut Vec<(u32, f64)>, most: usize) {
    let mut kept = 0;
    while kept < most.min(weights.len()) {
        let larger = |best: (usize, f64), (k, weight): (usize, &(u32, f64))| {
            if weight.1 > best.1 { (k, weight.1) } else { best }
        };
        let (best, weight) = weights.iter().enumerate().skip(kept).fold((kept, 0.0), larger);
        if weight < SMALL_WEIGHT * weights[0].1 {
            break;
        }
        weights.swap(kept, best);
        kept += 1;
    }
    weights.truncate(kept);
    weights.sort_unstable_by_key(|weight| weight.0);
}
