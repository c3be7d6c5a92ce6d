//! Algebraic coarsening: coarse nodes as an independent set of the strong couplings, and a truncated
//! distance-two interpolation of the extended+i kind.
//!
//! Coarse unknowns are fine nodes, so a coarse level inherits φ. Weights are never negative, so
//! curvature can be lumped.

use crate::linalg::SparseMatrix;
use crate::linalg::parallel::tabulate;
use crate::linalg::rows::build_rows;

/// A coupling is strong from this share of the row's most negative one.
const STRONG: f64 = 0.25;
/// The most coarse nodes that a fine one interpolates from.
const MAX_WEIGHTS: usize = 4;
/// Weights below this share of the largest are dropped.
const SMALL_WEIGHT: f64 = 0.15;
/// Marks a node that is not coarse.
const FINE: u32 = u32::MAX;

/// The prolongation from a coarser level, or `None` if the matrix hardly coarsens.
pub(super) fn prolongation(matrix: &SparseMatrix) -> Option<SparseMatrix> {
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
                matrix
                    .row(i)
                    .filter(|&(j, a)| a <= thresholds[i] && numbers[j] != FINE)
                    .for_each(|(j, a)| writer.push(numbers[j], -a));
            }
        },
    );

    Some(build_rows(len, count, Vec::new, |i, weights: &mut Vec<(u32, f64)>, writer| {
        if numbers[i] != FINE {
            return writer.push(numbers[i], 1.0);
        }
        weights.clear();
        weights.extend(to_coarse.row(i).map(|(j, pull)| (j as u32, pull)));
        let mut diagonal = 0.0;
        for (k, a) in matrix.row(i) {
            if a > thresholds[i] {
                diagonal += a;
            } else if numbers[k] == FINE {
                // The fine neighbour is replaced by the mean of its coarse neighbours and of this node.
                let (columns, pulls) = to_coarse.row_slices(k);
                let share = -a / (pulls.iter().sum::<f64>() - a);
                diagonal += share * a;
                for (&j, pull) in columns.iter().zip(pulls) {
                    match weights.iter_mut().find(|weight| weight.0 == j) {
                        Some(weight) => weight.1 += share * pull,
                        None => weights.push((j, share * pull)),
                    }
                }
            }
        }
        let total: f64 = weights.iter().map(|weight| weight.1).sum();
        truncate(weights);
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

/// Keeps the largest weights, in order of their columns.
fn truncate(weights: &mut Vec<(u32, f64)>) {
    let largest = weights.iter().fold(0.0, |largest, weight| weight.1.max(largest));
    weights.retain(|weight| weight.1 >= SMALL_WEIGHT * largest);
    while weights.len() > MAX_WEIGHTS {
        let least =
            (1..weights.len()).fold(0, |least, k| if weights[k].1 < weights[least].1 { k } else { least });
        weights.swap_remove(least);
    }
    weights.sort_unstable_by_key(|weight| weight.0);
}
