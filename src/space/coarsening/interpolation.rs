//! The weights of the prolongation.
//!
//! A fine node i takes the weight −aᵢⱼ from each strong coarse neighbour j. A strong fine neighbour k is first
//! replaced by the mean of its own coarse neighbours and of i, weighted by its couplings to them.

use super::splitting::{FINE, Splitting};
use super::strength::Strength;
use crate::linalg::SparseMatrix;
use crate::linalg::accumulator::{Accumulator, Terms};
use crate::linalg::comm::Comm;
use crate::linalg::parallel::tabulate;
use crate::linalg::rows::{RowWriter, build_rows};
use crate::space::projection::Prolongation;

/// Weights below this share of the largest are dropped.
const SMALL_WEIGHT: f64 = 0.3;

pub(super) fn interpolate(
    strength: &Strength<'_>,
    comm: &Comm,
    Splitting { numbers, mut coarse }: Splitting,
    max_weights: usize,
) -> Prolongation {
    let to_coarse =
        comm.with_ghost_rows(strong_coarse_couplings(strength, &numbers, coarse.len()), &mut coarse);
    let pulls = tabulate(to_coarse.nrows(), |i| to_coarse.row_slices(i).1.iter().sum::<f64>());
    let interpolation = Interpolation { strength, numbers: &numbers, to_coarse, pulls, max_weights };
    let scratch = || Scratch::new(coarse.len());
    let matrix = build_rows(strength.matrix.nrows(), coarse.len(), scratch, |i, scratch, writer| {
        interpolation.write_row(i, scratch, writer)
    });
    Prolongation { matrix, coarse }
}

/// −aᵢⱼ from each own fine node to its strong coarse neighbours.
fn strong_coarse_couplings(strength: &Strength<'_>, numbers: &[u32], coarse_len: usize) -> SparseMatrix {
    let Strength { matrix, thresholds } = strength;
    build_rows(matrix.nrows(), coarse_len, Vec::new, |i, entries, writer| {
        let threshold = if numbers[i] == FINE { thresholds[i] } else { f64::NEG_INFINITY };
        let entry =
            |j: u32, a: f64| ((a <= threshold) & (numbers[j as usize] != FINE), numbers[j as usize], -a);
        let (columns, values) = matrix.row_slices(i);
        if columns.last().is_none_or(|&j| (j as usize) < matrix.nrows()) {
            return writer.push_kept((columns, values), entry);
        }
        // The coarse indices of ghosts need not rise with their own.
        let all = columns.iter().zip(values).map(|(&j, &a)| entry(j, a));
        entries.clear();
        entries.extend(all.filter_map(|(is_kept, column, value)| is_kept.then_some((column, value))));
        writer.push_unsorted(entries);
    })
}

struct Interpolation<'a> {
    strength: &'a Strength<'a>,
    numbers: &'a [u32],
    /// The [`strong_coarse_couplings`] of each local node, and the sums of those rows.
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

impl Interpolation<'_> {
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
