//! Algebraic coarsening: coarse nodes as an independent set of the strong couplings, and a truncated
//! distance-two interpolation of the extended+i kind.
//!
//! A fine node i takes the weight −aᵢⱼ from each strong coarse neighbour j. A strong fine neighbour k is first
//! replaced by the mean of its own coarse neighbours and of i, weighted by its couplings to them.
//!
//! Coarse unknowns are fine nodes, so a coarse level inherits φ. Weights are never negative, so
//! curvature can be lumped.

use crate::linalg::SparseMatrix;
use crate::linalg::accumulator::{Accumulator, Terms};
use crate::linalg::parallel::tabulate;
use crate::linalg::rows::{RowWriter, build_rows};

/// A coupling is strong from this share of the row's most negative one.
const STRONG: f64 = 0.1;
/// A row whose couplings are all below this share of its diagonal needs no coarse level.
const DOMINATED: f64 = 1e-3;
/// Weights below this share of the largest are dropped.
const SMALL_WEIGHT: f64 = 0.3;
/// Rows of more entries than this on average are like those of a tetrahedral mesh.
const LONG_ROW: usize = 12;
/// A level that keeps more than this share of the nodes is of no use.
const USELESS: f64 = 0.8;
/// No fine node interpolates from more coarse nodes than this.
pub(super) const MOST_WEIGHTS: usize = 4;
/// Marks a node that is not coarse.
const FINE: u32 = u32::MAX;

/// How far apart the coarse nodes of a level may lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spacing {
    /// Every fine node has a strong coarse neighbour.
    Standard,
    /// Two steps will do. That pays on long rows, and only if the coefficient is mild.
    Aggressive,
}

/// The most coarse nodes that a fine one interpolates from, in the hierarchy of this finest matrix.
///
/// With long rows, a fourth would lengthen coarse rows by half and save nothing.
pub(super) fn max_weights(finest: &SparseMatrix) -> usize {
    if has_long_rows(finest) { MOST_WEIGHTS - 1 } else { MOST_WEIGHTS }
}

pub(super) fn has_long_rows(matrix: &SparseMatrix) -> bool {
    matrix.entry_count() > LONG_ROW * matrix.nrows()
}

/// The prolongation from a coarser level, or `None` if the matrix hardly coarsens.
pub(super) fn prolongation(
    matrix: &SparseMatrix,
    max_weights: usize,
    spacing: Spacing,
) -> Option<SparseMatrix> {
    let len = matrix.nrows();
    let strength = Strength { matrix, thresholds: tabulate(len, |i| threshold(matrix, i)) };
    let splitting = strength.choose_coarse_nodes(spacing);
    if splitting.count as f64 > USELESS * len as f64 {
        return None;
    }
    let interpolation = Interpolation::new(&strength, &splitting, max_weights);
    let scratch = || Scratch::new(splitting.count);
    Some(build_rows(len, splitting.count, scratch, |i, scratch, writer| {
        interpolation.write_row(i, scratch, writer)
    }))
}

/// The entries of row `i` at or below this are strong. It is −∞ where smoothing alone will do.
fn threshold(matrix: &SparseMatrix, i: usize) -> f64 {
    let (least, largest) = matrix.row_slices(i).1.iter().fold((0.0, 0.0), |(least, largest), &a| {
        (if a < least { a } else { least }, if a > largest { a } else { largest })
    });
    if least < -DOMINATED * largest { STRONG * least } else { f64::NEG_INFINITY }
}

struct Strength<'a> {
    matrix: &'a SparseMatrix,
    thresholds: Vec<f64>,
}

/// Each node's number on the coarse level, or [`FINE`].
struct Splitting {
    numbers: Vec<u32>,
    count: usize,
}

impl Strength<'_> {
    /// Numbers, in order, the nodes that depend strongly on no coarse node before them: neither directly nor,
    /// with aggressive spacing, through a neighbour.
    fn choose_coarse_nodes(&self, spacing: Spacing) -> Splitting {
        let Self { matrix, thresholds } = self;
        let (mut numbers, mut count) = (tabulate(matrix.nrows(), |_| FINE), 0);
        let mut has_coarse_neighbour = vec![false; matrix.nrows()];
        for (i, &threshold) in thresholds.iter().enumerate() {
            let is_reached_in_two_steps =
                || matrix.row(i).any(|(j, a)| (a <= threshold) & has_coarse_neighbour[j]);
            if has_coarse_neighbour[i]
                || !threshold.is_finite()
                || spacing == Spacing::Aggressive && is_reached_in_two_steps()
            {
                continue;
            }
            numbers[i] = count as u32;
            count += 1;
            matrix.row(i).for_each(|(j, a)| has_coarse_neighbour[j] |= a <= thresholds[j]);
        }
        Splitting { numbers, count }
    }
}

struct Interpolation<'a> {
    strength: &'a Strength<'a>,
    numbers: &'a [u32],
    /// −aᵢⱼ from each fine node to its strong coarse neighbours, and the sums of those rows.
    to_coarse: SparseMatrix,
    pulls: Vec<f64>,
    max_weights: usize,
}

/// One thread's memory.
struct Scratch {
    fine_neighbours: Vec<(usize, f64)>,
    terms: Terms,
    sums: Accumulator,
    columns: Vec<u32>,
    weights: Vec<f64>,
}

impl Scratch {
    fn new(coarse_len: usize) -> Self {
        let (fine_neighbours, terms, columns, weights) = Default::default();
        Self { fine_neighbours, terms, sums: Accumulator::new(coarse_len), columns, weights }
    }
}

impl<'a> Interpolation<'a> {
    fn new(
        strength: &'a Strength<'a>,
        Splitting { numbers, count }: &'a Splitting,
        max_weights: usize,
    ) -> Self {
        let Strength { matrix, thresholds } = strength;
        let write_row = |i: usize, (): &mut (), writer: &mut RowWriter<f64>| {
            let threshold = if numbers[i] == FINE { thresholds[i] } else { f64::NEG_INFINITY };
            writer.push_kept(matrix.row_slices(i), |j, a| {
                ((a <= threshold) & (numbers[j as usize] != FINE), numbers[j as usize], -a)
            });
        };
        let to_coarse = build_rows(matrix.nrows(), *count, || (), write_row);
        let pulls = tabulate(matrix.nrows(), |i| to_coarse.row_slices(i).1.iter().sum::<f64>());
        Self { strength, numbers, to_coarse, pulls, max_weights }
    }

    fn write_row(&self, i: usize, scratch: &mut Scratch, writer: &mut RowWriter<f64>) {
        /// Most fine nodes have no more coarse neighbours than this.
        const WIDTH: usize = 4;
        if self.numbers[i] != FINE {
            return writer.push(self.numbers[i], 1.0);
        }
        let Scratch { fine_neighbours, terms, sums, columns, weights } = scratch;
        let (row, threshold) = (self.strength.matrix.row(i), self.strength.thresholds[i]);
        if fine_neighbours.len() < row.len() {
            fine_neighbours.resize(row.len(), (0, 0.0));
        }
        // Weak couplings go to the diagonal. The strong fine neighbours are found without a branch.
        let (mut diagonal, mut found) = (0.0, 0);
        for (k, a) in row {
            diagonal += if a > threshold { a } else { 0.0 };
            fine_neighbours[found] = (k, a);
            found += usize::from((a <= threshold) & (self.numbers[k] == FINE));
        }
        let (to_coarse, mut total) = (self.to_coarse.parts(), self.pulls[i]);
        terms.push_row::<WIDTH>(1.0, to_coarse, i);
        for &(k, a) in &fine_neighbours[..found] {
            let share = -a / (self.pulls[k] - a);
            diagonal += share * a;
            total += share * self.pulls[k];
            terms.push_row::<WIDTH>(share, to_coarse, k);
        }
        terms.add_to(sums);
        columns.clear();
        weights.clear();
        sums.drain_into(columns, weights);
        let kept = truncate(columns, weights, self.max_weights);
        let scale = total / diagonal.max(total) / weights[..kept].iter().sum::<f64>();
        weights[..kept].iter_mut().for_each(|weight| *weight *= scale);
        writer.push_few(&columns[..kept], &weights[..kept]);
    }
}

/// Moves the largest few weights to the front, and says how many they are.
#[inline(always)]
fn truncate(columns: &mut [u32], weights: &mut [f64], most: usize) -> usize {
    let least = SMALL_WEIGHT
        * weights.iter().fold(0.0, |largest, &weight| if weight > largest { weight } else { largest });
    let mut kept = 0;
    for k in 0..weights.len() {
        (columns[kept], weights[kept]) = (columns[k], weights[k]);
        kept += usize::from(weights[kept] >= least);
    }
    while kept > most {
        let smallest =
            (1..kept).fold(0, |smallest, k| if weights[k] <= weights[smallest] { k } else { smallest });
        kept -= 1;
        (columns[smallest], weights[smallest]) = (columns[kept], weights[kept]);
    }
    kept
}
