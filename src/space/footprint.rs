//! The memory that a solver takes on a matrix, so that one which cannot fit is refused before it is set up.
//!
//! The figures are the peaks of allocated bytes on ordinary problems, with a margin. tests/suite/memory.rs holds the
//! code to them.

use super::grid::GridCoarsening;
use super::hierarchy::COARSEST_LEN;
use super::{AnalyzedMatrix, Hierarchy};
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::capacity::check_estimate;
use crate::scalar::Real;

/// Bytes for each row of a matrix, and for each of its entries.
#[derive(Clone, Copy, Debug)]
struct Cost {
    row: f64,
    entry: f64,
}

/// A stencil written out, with the vectors that checking it takes.
const ROWS: Cost = Cost { row: 50.0, entry: 14.0 };
/// A level has about so many vectors in the problem's type, besides its cost below.
const VECTORS: usize = 15;
const STENCIL_LEVEL: Cost = Cost { row: 0.0, entry: 6.0 };
const STORED_LEVEL: Cost = Cost { row: 100.0, entry: 15.0 };
/// The first level that is coarsened algebraically, with all those below it.
const ALGEBRAIC_LEVELS: Cost = Cost { row: 450.0, entry: 25.0 };
/// What a null space or a scaling adds: a second matrix, and a cycle in double precision.
const NOT_PLAIN: Cost = Cost { row: 50.0, entry: 6.0 };
/// What a layout adds: the data and the solution in both orders.
const LAYOUT: Cost = Cost { row: 50.0, entry: 0.0 };
/// A row in a subdomain, with its share of the local factor and of the solver that checks the result.
const SUBDOMAIN_ROW: Cost = Cost { row: 350.0, entry: 110.0 };
/// A coarse basis with its transpose, their packed forms, and its share of the coarse factor.
const COARSE_BASIS: Cost = Cost { row: 0.0, entry: 100.0 };
/// About the entries in a row of a Galerkin product.
const COARSE_ROW_LEN: f64 = 27.0;

impl Cost {
    fn of(self, rows: usize, row_len: f64) -> u64 {
        (rows as f64 * (self.row + self.entry * row_len)) as u64
    }

    fn with_vectors<T>(self) -> Self {
        Self { row: self.row + (VECTORS * size_of::<T>()) as f64, ..self }
    }
}

/// The mean number of entries in a row. For a stencil it is the most, which takes no pass over them.
fn row_len<T: Real>(matrix: &SparseMatrix<T>) -> f64 {
    match matrix.stencil() {
        Some(stencil) => (2 * stencil.offsets().len() + 1) as f64,
        None => matrix.entry_count() as f64 / matrix.nrows().max(1) as f64,
    }
}

/// For a pass over the rows of a matrix, which a stencil has yet to write.
pub(crate) fn check_room_for_rows<T: Real>(matrix: &SparseMatrix<T>) -> Result<()> {
    let rows = if matrix.stencil().is_some() { matrix.nrows() } else { 0 };
    check_estimate("the rows of this matrix", ROWS.of(rows, row_len(matrix)))
}

/// For the multilevel solver in the type `T`.
pub(crate) fn check_room_for_levels<T>(analyzed: &AnalyzedMatrix, hierarchy: &Hierarchy) -> Result<()> {
    let matrix = &analyzed.definite;
    let cost =
        |cost: Cost, matrix: &SparseMatrix| cost.with_vectors::<T>().of(matrix.nrows(), row_len(matrix));
    let only_if =
        |applies: bool, cost: Cost| cost.of(if applies { matrix.nrows() } else { 0 }, row_len(matrix));
    let extra = only_if(!analyzed.is_plain(), NOT_PLAIN) + only_if(analyzed.layout.is_some(), LAYOUT);
    let check = |bytes: u64| check_estimate("the multilevel solver", bytes + extra);

    if let known @ [.., last] = hierarchy.prolongations() {
        let rows = known.iter().map(SparseMatrix::nrows).sum();
        let below = ALGEBRAIC_LEVELS.with_vectors::<T>().of(last.ncols(), COARSE_ROW_LEN);
        return check(STORED_LEVEL.with_vectors::<T>().of(rows, row_len(matrix)) + below);
    }
    // Algebraic levels take the most. Finding where they begin on a grid takes time, so that is done only if it
    // matters.
    check(cost(ALGEBRAIC_LEVELS, matrix)).or_else(|refusal| {
        let mut coarsening = GridCoarsening::new(matrix.stencil().ok_or(refusal)?);
        check(cost(STENCIL_LEVEL, matrix))?;
        let (mut level, mut bytes) = (matrix.clone(), 0);
        while level.nrows() > COARSEST_LEN
            && let Some((_, coarse)) = level.stencil().and_then(|fine| coarsening.coarsen(fine))
        {
            bytes += cost(STENCIL_LEVEL, &level);
            level = SparseMatrix::from_stencil(coarse);
        }
        check(bytes + cost(ALGEBRAIC_LEVELS, &level))
    })
}

/// For Schwarz's method on subdomains that have so many `members` in all.
pub(crate) fn subdomain_bytes<T: Real>(members: usize, matrix: &SparseMatrix<T>) -> u64 {
    SUBDOMAIN_ROW.of(members, row_len(matrix))
}

/// For the same with a coarse space that has this `basis`.
pub(crate) fn check_room_for_subspaces(
    members: usize,
    basis: Option<&SparseMatrix>,
    matrix: &SparseMatrix,
) -> Result<()> {
    let coarse = basis.map_or(0, |basis| COARSE_BASIS.of(basis.nrows(), row_len(basis)));
    check_estimate("the subdomains and their solvers", subdomain_bytes(members, matrix) + coarse)
}

/// For making the adapted coarse space.
pub(crate) fn check_room_to_adapt(matrix: &SparseMatrix) -> Result<()> {
    check_estimate("the adapted coarse space", ALGEBRAIC_LEVELS.of(matrix.nrows(), row_len(matrix)))
}

pub(crate) fn check_room_for_subdomains<T: Real>(members: usize, matrix: &SparseMatrix<T>) -> Result<()> {
    check_estimate("the subdomains and their solvers", subdomain_bytes(members, matrix))
}
