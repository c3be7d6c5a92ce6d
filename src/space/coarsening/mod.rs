//! Algebraic coarsening: coarse nodes as an independent set of the strong couplings, and a truncated
//! distance-two interpolation of the extended+i kind.
//!
//! Coarse unknowns are fine nodes, so a coarse level inherits φ. Weights are never negative, so
//! curvature can be lumped.
//!
//! Source: the chapter on BoomerAMG in hypre's user manual, which recommends this pair, truncated to a few weights a
//! row.

mod interpolation;
mod splitting;
mod strength;

use self::interpolation::interpolate;
pub(crate) use self::splitting::Spacing;
use self::splitting::Splitting;
use self::strength::Strength;
use super::projection::Prolongation;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::{Comm, Placement};

/// Rows of more entries than this on average are like those of a tetrahedral mesh.
const LONG_ROW: usize = 12;
/// A level that keeps more than this share of the nodes is of no use.
const USELESS: f64 = 0.8;
/// No fine node interpolates from more coarse nodes than this.
pub(super) const MOST_WEIGHTS: usize = 4;

/// How to coarsen one level.
#[derive(Clone, Copy, Debug)]
pub(super) struct Recipe {
    /// The most coarse nodes that a fine one interpolates from.
    pub(super) max_weights: usize,
    pub(super) spacing: Spacing,
    pub(super) placement: Placement,
}

/// [`Recipe::max_weights`] in the hierarchy of this finest matrix.
///
/// With long rows, a fourth would lengthen coarse rows by half and save nothing.
pub(super) fn max_weights(finest: &SparseMatrix, comm: &Comm) -> usize {
    if has_long_rows(finest, comm) { MOST_WEIGHTS - 1 } else { MOST_WEIGHTS }
}

pub(super) fn has_long_rows(matrix: &SparseMatrix, comm: &Comm) -> bool {
    comm.total(matrix.entry_count()) > LONG_ROW * comm.total(matrix.nrows())
}

/// The prolongation from a coarser level, or `None` if the matrix hardly coarsens.
pub(super) fn prolongation(matrix: &SparseMatrix, comm: &Comm, recipe: Recipe) -> Option<Prolongation> {
    prolongation_keeping(matrix, comm, recipe, Vec::new())
}

/// The same, with these own nodes `staying` on the coarser level whatever their couplings.
pub(super) fn prolongation_keeping(
    matrix: &SparseMatrix,
    comm: &Comm,
    recipe: Recipe,
    staying: Vec<usize>,
) -> Option<Prolongation> {
    let strength = Strength::new(matrix, comm);
    let splitting = Splitting::new(&strength, comm, recipe.spacing, recipe.placement, staying);
    let is_useful = splitting.coarse.total() as f64 <= USELESS * comm.total(matrix.nrows()) as f64;
    is_useful.then(|| interpolate(&strength, comm, splitting, recipe.max_weights))
}
