//! The way down from a matrix: by known prolongations or along its grid, and then algebraically.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::coarsening;
use super::grid::{GridCoarsening, GridTransfer};
use super::hierarchy::{COARSEST_LEN, Hierarchy};
use super::transfer::Transfer;
use crate::linalg::SparseMatrix;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{PARALLEL_LEN, join, tabulate};
use crate::linalg::product::{galerkin, transpose};
use crate::linalg::vector::peak;
use crate::scalar::Real;

#[derive(Debug)]
pub(crate) struct Coarsener {
    known: VecDeque<SparseMatrix>,
    /// Until it has stopped winning.
    grid: Option<GridCoarsening>,
    /// Chosen when algebraic coarsening begins.
    max_weights: Option<usize>,
}

/// One step down a hierarchy.
pub(crate) struct Coarsened {
    interpolation: Interpolation,
    pub(crate) matrix: SparseMatrix,
    /// The fine unknown that each coarse one stands for.
    pub(crate) origins: Vec<u32>,
}

enum Interpolation {
    Grid(GridTransfer),
    Stored { prolongation: SparseMatrix, restriction: SparseMatrix },
}

impl Coarsener {
    pub(crate) fn new(finest: &SparseMatrix, hierarchy: &Hierarchy) -> Self {
        let known: VecDeque<_> = hierarchy.prolongations().iter().cloned().collect();
        let grid = finest.stencil().filter(|_| known.is_empty()).map(|stencil| GridCoarsening::new(stencil));
        Self { known, grid, max_weights: None }
    }

    /// The level below `matrix`, which is the finest or the last one returned; `None` at the coarsest.
    pub(crate) fn coarsen(&mut self, matrix: &SparseMatrix) -> Option<Coarsened> {
        if matrix.nrows() <= COARSEST_LEN {
            return None;
        }
        let geometric = self.grid.as_mut().zip(matrix.stencil()).and_then(|(grid, fine)| grid.coarsen(fine));
        if let Some((transfer, coarse)) = geometric {
            let (matrix, origins) = (SparseMatrix::from_stencil(coarse), transfer.origins());
            return Some(Coarsened { interpolation: Interpolation::Grid(transfer), matrix, origins });
        }
        self.grid = None;
        matrix.store_rows();
        let prolongation = self.known.pop_front().or_else(|| {
            let max_weights = *self.max_weights.get_or_insert_with(|| coarsening::max_weights(matrix));
            coarsening::prolongation(matrix, max_weights)
        })?;
        let restriction = transpose(&prolongation);
        let origins = tabulate(restriction.nrows(), |i| {
            let (columns, values) = restriction.row_slices(i);
            columns.get(peak(values)).copied().unwrap_or(0)
        });
        let matrix = galerkin(&restriction, matrix, &prolongation);
        Some(Coarsened {
            interpolation: Interpolation::Stored { prolongation, restriction },
            matrix,
            origins,
        })
    }
}

impl Coarsened {
    pub(crate) fn transfer<S: Real>(&self) -> Transfer<S> {
        match &self.interpolation {
            Interpolation::Grid(grid) => Transfer::Grid(grid.clone()),
            Interpolation::Stored { prolongation, restriction } => {
                let (prolongation, restriction) = join(
                    prolongation.nrows(),
                    || Packed::transfer(prolongation),
                    || Packed::transfer(restriction),
                );
                Transfer::Stored { prolongation, restriction }
            }
        }
    }

    /// The fine unknowns at which the constant one interpolates to less than `limit` ≤ 1, with that value.
    pub(crate) fn short_rows(&self, limit: f64) -> Vec<(usize, f64)> {
        match &self.interpolation {
            Interpolation::Grid(grid) => grid.short_rows().into_iter().filter(|row| row.1 < limit).collect(),
            Interpolation::Stored { prolongation, .. } => {
                let rows = (0..prolongation.nrows()).into_par_iter().with_min_len(PARALLEL_LEN / 2);
                rows.map(|i| (i, prolongation.row_slices(i).1.iter().sum()))
                    .filter(|row| row.1 < limit)
                    .collect()
            }
        }
    }
}
