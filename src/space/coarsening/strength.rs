//! Strength of coupling: node i depends strongly on j if aᵢⱼ ≤ θ·minₖ aᵢₖ.

use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::parallel::tabulate;

/// θ.
const STRONG: f64 = 0.1;
/// A row whose couplings are all below this share of its diagonal needs no coarse level.
const DOMINATED: f64 = 1e-3;

pub(super) struct Strength<'a> {
    pub(super) matrix: &'a SparseMatrix,
    /// For each local node, the entries of its row at or below this are strong. It is −∞ where smoothing alone will do.
    pub(super) thresholds: Vec<f64>,
}

impl<'a> Strength<'a> {
    pub(super) fn new(matrix: &'a SparseMatrix, comm: &Comm) -> Self {
        Self { matrix, thresholds: comm.extended(tabulate(matrix.nrows(), |i| threshold(matrix, i))) }
    }

    /// The nodes that an own node depends strongly on.
    pub(super) fn influences(&self, i: usize) -> impl Iterator<Item = usize> {
        self.matrix.row(i).filter(move |&(_, a)| a <= self.thresholds[i]).map(|(j, _)| j)
    }
}

fn threshold(matrix: &SparseMatrix, i: usize) -> f64 {
    let (least, largest) = matrix.row_slices(i).1.iter().fold((0.0, 0.0), |(least, largest), &a| {
        (if a < least { a } else { least }, if a > largest { a } else { largest })
    });
    if least < -DOMINATED * largest { STRONG * least } else { f64::NEG_INFINITY }
}
