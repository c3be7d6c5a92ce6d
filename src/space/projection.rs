//! The Galerkin projection PᵀAP of a matrix whose rows a communicator shares.
//!
//! Each rank fetches the rows of P at its ghosts and forms Pᵀ(AP) over its own fine rows. What that adds to other
//! ranks' coarse rows is then sent to them.

use std::sync::Arc;

use crate::linalg::SparseMatrix;
use crate::linalg::comm::rows::sum_shares;
use crate::linalg::comm::{Comm, Numbering};
use crate::linalg::product::{galerkin, transpose};

/// P on a rank's own fine unknowns.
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
    pub(crate) transfer_comm: Comm,
    /// The own rows of PᵀAP, and the communicator for products with them.
    pub(crate) matrix: SparseMatrix,
    pub(crate) comm: Comm,
}

impl Prolongation {
    /// One that a process holds whole.
    pub(crate) fn whole(matrix: SparseMatrix) -> Self {
        Self { coarse: Numbering::new(None, matrix.ncols()), matrix }
    }

    pub(crate) fn project(self, matrix: &SparseMatrix, comm: &Comm) -> Projection {
        let Self { matrix: own, mut coarse } = self;
        let (restriction, ncols) = (transpose(&own), own.ncols());
        let extended = comm.with_ghost_rows(own, &mut coarse);
        let product = sum_shares(galerkin(&restriction, matrix, &extended), &mut coarse);
        let (prolongation, coarse) = (extended.into_first_rows(matrix.nrows(), ncols), Arc::new(coarse));
        Projection {
            transfer_comm: Comm::for_columns(&coarse, &prolongation),
            comm: Comm::for_columns(&coarse, &product),
            prolongation,
            restriction,
            matrix: product,
        }
    }
}
