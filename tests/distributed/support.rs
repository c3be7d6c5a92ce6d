//! Problems that every rank knows whole, handed over in shares.

use std::ops::Range;

use additive_schwarz::distributed::{DistributedMatrix, DistributedMultilevel, DistributedProblem};
use additive_schwarz::mpi::collective::SystemOperation;
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::mpi::traits::CommunicatorCollectives;
use additive_schwarz::*;

use crate::differential::plan::Arrays;
use crate::launch::place;

pub type Term<T = f64> = Box<dyn SeparableConvex<T>>;

/// A term on global rows, by local node.
pub struct Local<T: Real> {
    term: Term<T>,
    rows: Vec<usize>,
}

impl<T: Real> SeparableConvex<T> for Local<T> {
    fn value(&self, node: usize, y: T) -> T {
        self.term.value(self.rows[node], y)
    }

    fn derivative(&self, node: usize, y: T) -> T {
        self.term.derivative(self.rows[node], y)
    }

    fn second_derivative(&self, node: usize, y: T) -> T {
        self.term.second_derivative(self.rows[node], y)
    }

    fn bounds(&self, node: usize) -> (T, T) {
        self.term.bounds(self.rows[node])
    }

    fn one_sided_derivatives(&self, node: usize, y: T) -> (T, T) {
        self.term.one_sided_derivatives(self.rows[node], y)
    }

    fn kinks_around(&self, node: usize, y: T) -> (T, T) {
        self.term.kinks_around(self.rows[node], y)
    }

    fn prox(&self, node: usize, point: T, step: T) -> T {
        self.term.prox(self.rows[node], point, step)
    }
}

/// The problem of which this rank gives some `rows`.
pub fn share_of<T: Real>(
    world: &SimpleCommunicator,
    whole: &Arrays<T>,
    term: Term<T>,
    rows: Range<usize>,
) -> Result<DistributedProblem<Local<T>, T>> {
    let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in rows.clone() {
        columns.extend(whole.matrix.row(i).map(|entry| entry.0));
        values.extend(whole.matrix.row(i).map(|entry| entry.1));
        offsets.push(columns.len());
    }
    let matrix = DistributedMatrix::from_csr(world, &offsets, &columns, &values)?;
    let term = Local { term, rows: matrix.local_nodes().collect() };
    DistributedProblem::new(&matrix, &whole.load[rows.clone()], &whole.weights[rows], term)
}

/// The vector of `len` entries, of which each rank has those from its `first` on.
pub fn gathered<T: Real>(world: &SimpleCommunicator, own: &[T], first: usize, len: usize) -> Vec<f64> {
    let (mut padded, mut whole) = (vec![0.0; len], vec![0.0; len]);
    padded[first..].iter_mut().zip(own).for_each(|(entry, own)| *entry = own.widen());
    world.all_reduce_into(&padded[..], &mut whole[..], SystemOperation::sum());
    whole
}

/// 100 rows of the 1D Laplacian on each rank, after `edit` has seen every entry.
pub fn chain(
    world: &SimpleCommunicator,
    edit: impl Fn(usize, usize, f64) -> (usize, f64),
) -> Result<DistributedMatrix> {
    let (rank, size) = place(world);
    let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in 100 * rank..100 * rank + 100 {
        for j in (i.max(1) - 1..(i + 2).min(100 * size)).rev() {
            let (column, value) = edit(i, j, if i == j { 2.0 } else { -1.0 });
            columns.push(column);
            values.push(value);
        }
        offsets.push(columns.len());
    }
    DistributedMatrix::from_csr(world, &offsets, &columns, &values)
}

/// Solves on a [`chain`] by the multilevel solver.
pub fn run(matrix: &DistributedMatrix, load: f64, term: Term, options: Options<'_>) -> Result<Solution> {
    let problem = DistributedProblem::new(matrix, &[load; 100], &[1.0; 100], term)?;
    DistributedMultilevel::new(&problem)?.solve_with(&problem, options)
}

/// The same by additive Schwarz.
pub fn run_schwarz(
    matrix: &DistributedMatrix,
    load: f64,
    term: Term,
    options: Options<'_>,
) -> Result<Solution> {
    let problem = DistributedProblem::new(matrix, &[load; 100], &[1.0; 100], term)?;
    distributed::DistributedSchwarz::new(&problem)?.solve_with(&problem, options)
}
