//! The way down from a matrix: by known prolongations or along its grid, and then algebraically.

use std::collections::VecDeque;
use std::sync::Arc;

use rayon::prelude::*;

use super::coarsening::{self, Spacing};
use super::grid::{GridCoarsening, GridTransfer};
use super::hierarchy::{COARSEST_LEN, Hierarchy};
use super::transfer::Transfer;
use crate::linalg::SparseMatrix;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{PARALLEL_LEN, join, tabulate};
use crate::linalg::product::{galerkin, transpose};
use crate::linalg::vector::peak;
use crate::scalar::Real;

/// A level is large with this share of the finest's unknowns: that itself, and the half that a 7-point grid keeps.
const LARGE_LEVEL: f64 = 0.4;

#[derive(Debug)]
pub(crate) struct Coarsener {
    known: VecDeque<SparseMatrix>,
    /// Until it has stopped winning.
    grid: Option<GridCoarsening>,
    /// Chosen when algebraic coarsening begins.
    max_weights: Option<usize>,
    /// A level with long rows and more unknowns than this is coarsened aggressively.
    aggressive_above: usize,
}

/// One step down a hierarchy.
pub(crate) struct Coarsened {
    interpolation: Interpolation,
    pub(crate) matrix: SparseMatrix,
    /// The fine unknown that each coarse one stands for.
    pub(crate) origins: Vec<u32>,
}

enum Interpolation {
    Grid(Arc<GridTransfer>),
    Stored { prolongation: SparseMatrix, restriction: SparseMatrix },
}

impl Coarsener {
    /// `spacing` is the widest that the matrix allows.
    pub(crate) fn new(finest: &SparseMatrix, hierarchy: &Hierarchy, spacing: Spacing) -> Self {
        let known: VecDeque<_> = hierarchy.prolongations().iter().cloned().collect();
        let grid = finest.stencil().filter(|_| known.is_empty()).map(|stencil| GridCoarsening::new(stencil));
        let aggressive_above = match spacing {
            Spacing::Standard => usize::MAX,
            Spacing::Aggressive => (LARGE_LEVEL * finest.nrows() as f64) as usize,
        };
        Self { known, grid, max_weights: None, aggressive_above }
    }

    /// The level below `matrix`, which is the finest or the last one returned; `None` at the coarsest.
    pub(crate) fn coarsen(&mut self, matrix: &SparseMatrix) -> Option<Coarsened> {
        if matrix.nrows() <= COARSEST_LEN {
            return None;
        }
        let geometric = self.grid.as_mut().zip(matrix.stencil()).and_then(|(grid, fine)| grid.coarsen(fine));
        if let Some((transfer, coarse)) = geometric {
            let (matrix, origins) = (SparseMatrix::from_stencil(coarse), transfer.origins());
            return Some(Coarsened { interpolation: Interpolation::Grid(transfer.into()), matrix, origins });
        }
        self.grid = None;
        matrix.store_rows();
        let prolongation = self.known.pop_front().or_else(|| self.algebraic_prolongation(matrix))?;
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

    fn algebraic_prolongation(&mut self, matrix: &SparseMatrix) -> Option<SparseMatrix> {
        if matrix.nrows() > self.aggressive_above && coarsening::has_long_rows(matrix) {
            // The levels below are too small for their weights to matter to the cost.
            self.max_weights = Some(coarsening::MOST_WEIGHTS);
            return coarsening::prolongation(matrix, coarsening::MOST_WEIGHTS, Spacing::Aggressive);
        }
        let max_weights = *self.max_weights.get_or_insert_with(|| coarsening::max_weights(matrix));
        coarsening::prolongation(matrix, max_weights, Spacing::Standard)
    }
}

impl Coarsened {
    pub(crate) fn transfer<S: Real>(&self) -> Transfer<S> {
        match &self.interpolation {
            Interpolation::Grid(grid) => Transfer::Grid(Arc::clone(grid)),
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
