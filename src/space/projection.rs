//! The Galerkin projection PᵀAP of a matrix whose rows a team shares.
//!
//! Each member fetches the rows of P at its ghosts and forms Pᵀ(AP) over its own fine rows. What that adds to other
//! members' coarse rows is then sent to them.

use std::sync::Arc;

use crate::linalg::SparseMatrix;
use crate::linalg::product::{galerkin, transpose};
use crate::linalg::team::rows::sum_shares;
use crate::linalg::team::{Numbering, Team};

/// P on a member's own fine unknowns.
pub(crate) struct Prolongation {
    pub(crate) matrix: SparseMatrix,
    /// The meaning of its columns.
    pub(crate) coarse: Numbering,
}

pub(crate) struct Projection {
    pub(crate) prolongation: SparseMatrix,
    /// Its transpose, which has rows for coarse ghosts too.
    pub(crate) restriction: SparseMatrix,
    /// It shares a coarse vector before a prolongation, and collects one after a restriction.
    pub(crate) transfer_team: Team,
    /// The own rows of PᵀAP, and the team for products with them.
    pub(crate) matrix: SparseMatrix,
    pub(crate) team: Team,
}

impl Prolongation {
    /// One that a process holds whole.
    pub(crate) fn whole(matrix: SparseMatrix) -> Self {
        Self { coarse: Numbering::new(None, matrix.ncols()), matrix }
    }

    pub(crate) fn project(self, matrix: &SparseMatrix, team: &Team) -> Projection {
        let Self { matrix: own, mut coarse } = self;
        let (restriction, ncols) = (transpose(&own), own.ncols());
        let extended = team.with_ghost_rows(own, &mut coarse);
        let product = sum_shares(galerkin(&restriction, matrix, &extended), &mut coarse);
        let (prolongation, coarse) = (extended.into_first_rows(matrix.nrows(), ncols), Arc::new(coarse));
        Projection {
            transfer_team: Team::for_columns(&coarse, &prolongation),
            team: Team::for_columns(&coarse, &product),
            prolongation,
            restriction,
            matrix: product,
        }
    }
}
