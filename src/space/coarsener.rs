//! The way down from a matrix: by known prolongations or along its grid, and then algebraically.

use std::collections::VecDeque;
use std::sync::Arc;

use super::coarsening::{self, Recipe, Spacing};
use super::grid::{GridCoarsening, GridTransfer};
use super::hierarchy::{COARSEST_LEN, Hierarchy};
use super::projection::{Projection, Prolongation};
use super::transfer::Transfer;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::{Comm, Placement};
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{PARALLEL_LEN, join, tabulate};
use crate::linalg::tasks::collect_runs;
use crate::linalg::vector::peak;
use crate::scalar::Real;

/// A level is large with this share of the finest's unknowns: that itself, and the half that a 7-point grid keeps.
const LARGE_LEVEL: f64 = 0.4;
/// Below a level with over this share, the next stays with the owners of its nodes, where the start can evaluate φ.
const AT_HOME: f64 = 1.0 / 16.0;

#[derive(Debug)]
pub(crate) struct Coarsener {
    known: VecDeque<SparseMatrix>,
    /// Until it has stopped winning.
    grid: Option<GridCoarsening>,
    /// Chosen when algebraic coarsening begins.
    max_weights: Option<usize>,
    /// The widest that the matrix allows.
    spacing: Spacing,
    /// The unknowns of the finest level, on all ranks of its communicator.
    finest_len: usize,
}

/// One step down a hierarchy.
pub(crate) struct Coarsened {
    interpolation: Interpolation,
    pub(crate) matrix: SparseMatrix,
    pub(crate) comm: Comm,
    /// The own fine unknown that each own coarse one stands for; `None` once they have moved to fewer ranks.
    pub(crate) origins: Option<Vec<u32>>,
}

enum Interpolation {
    Grid(Arc<GridTransfer>),
    Stored { prolongation: SparseMatrix, restriction: SparseMatrix, comm: Comm },
}

impl Coarsener {
    pub(crate) fn new(finest: &SparseMatrix, comm: &Comm, hierarchy: &Hierarchy, spacing: Spacing) -> Self {
        let known: VecDeque<_> = hierarchy.prolongations().iter().cloned().collect();
        let grid = finest.stencil().filter(|_| known.is_empty()).map(|stencil| GridCoarsening::new(stencil));
        Self { known, grid, max_weights: None, spacing, finest_len: comm.total(finest.nrows()) }
    }

    /// The level below `matrix`, which is the finest or the last one returned; `None` at the coarsest.
    pub(crate) fn coarsen(&mut self, matrix: &SparseMatrix, comm: &Comm) -> Option<Coarsened> {
        let len = comm.total(matrix.nrows());
        if len <= COARSEST_LEN {
            return None;
        }
        let geometric = self.grid.as_mut().zip(matrix.stencil()).and_then(|(grid, fine)| grid.coarsen(fine));
        if let Some((transfer, coarse)) = geometric {
            let (matrix, origins) = (SparseMatrix::from_stencil(coarse), Some(transfer.origins()));
            let interpolation = Interpolation::Grid(transfer.into());
            return Some(Coarsened { interpolation, matrix, comm: comm.clone(), origins });
        }
        self.grid = None;
        matrix.store_rows();
        let prolongation = match self.known.pop_front() {
            Some(known) => Prolongation::whole(known),
            None => coarsening::prolongation(matrix, comm, self.recipe(matrix, comm, len))?,
        };
        let is_at_home = !prolongation.coarse.is_consolidated();
        let Projection { prolongation, restriction, transfer_comm, matrix, comm } =
            prolongation.project(matrix, comm);
        let origin = |i: usize| {
            let (columns, values) = restriction.row_slices(i);
            columns.get(peak(values)).copied().unwrap_or(0)
        };
        let origins = is_at_home.then(|| tabulate(matrix.nrows(), origin));
        let interpolation = Interpolation::Stored { prolongation, restriction, comm: transfer_comm };
        Some(Coarsened { interpolation, matrix, comm, origins })
    }

    /// How to coarsen a level of `len` unknowns in all.
    fn recipe(&mut self, matrix: &SparseMatrix, comm: &Comm, len: usize) -> Recipe {
        let share = len as f64 / self.finest_len as f64;
        let placement = if share > AT_HOME { Placement::AtHome } else { Placement::Consolidated };
        if self.spacing == Spacing::Aggressive
            && share > LARGE_LEVEL
            && coarsening::has_long_rows(matrix, comm)
        {
            // The levels below are too small for their weights to matter to the cost.
            let max_weights = *self.max_weights.insert(coarsening::MOST_WEIGHTS);
            return Recipe { max_weights, spacing: Spacing::Aggressive, placement };
        }
        let max_weights = *self.max_weights.get_or_insert_with(|| coarsening::max_weights(matrix, comm));
        Recipe { max_weights, spacing: Spacing::Standard, placement }
    }
}

impl Coarsened {
    pub(crate) fn transfer<S: Real>(&self) -> Transfer<S> {
        match &self.interpolation {
            Interpolation::Grid(grid) => Transfer::Grid(Arc::clone(grid)),
            Interpolation::Stored { prolongation, restriction, comm } => {
                let (prolongation, restriction) = join(
                    prolongation.nrows(),
                    || Packed::transfer(prolongation),
                    || Packed::transfer(restriction),
                );
                Transfer::Stored { prolongation, restriction, comm: comm.clone() }
            }
        }
    }

    /// The fine unknowns at which the constant one interpolates to less than `limit` ≤ 1, with that value.
    pub(crate) fn short_rows(&self, limit: f64) -> Vec<(usize, f64)> {
        match &self.interpolation {
            Interpolation::Grid(grid) => grid.short_rows().into_iter().filter(|row| row.1 < limit).collect(),
            Interpolation::Stored { prolongation, .. } => {
                let with_sum = |i: usize| (i, prolongation.row_slices(i).1.iter().sum());
                collect_runs(prolongation.nrows(), PARALLEL_LEN, |rows| {
                    rows.map(with_sum).filter(move |row| row.1 < limit)
                })
            }
        }
    }
}
