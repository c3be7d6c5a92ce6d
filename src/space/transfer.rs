//! The passage between two levels of a hierarchy.

use std::ops::Range;
use std::sync::Arc;

use super::grid::GridTransfer;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::heavy_blocks;
use crate::scalar::Real;

/// A prolongation P and the restriction Pᵀ, with weights in precision `S`. Coarse vectors need room for ghosts.
#[derive(Debug)]
pub(crate) enum Transfer<S> {
    Grid(Arc<GridTransfer>),
    Stored { prolongation: Packed<S>, restriction: Packed<S>, comm: Comm },
}

impl<S: Real> Transfer<S> {
    /// Readies `coarse` for [`prolong_block`](Self::prolong_block).
    pub(crate) fn share<V: Real>(&self, coarse: &mut [V]) {
        if let Self::Stored { comm, .. } = self {
            comm.share(coarse);
        }
    }

    /// Writes a block of P·`coarse`.
    pub(crate) fn prolong_block<V: Real>(&self, coarse: &[V], rows: Range<usize>, fine: &mut [V]) {
        match self {
            Self::Grid(grid) => grid.prolong_block(coarse, rows, fine),
            Self::Stored { prolongation, .. } => prolongation.apply_block(coarse, rows, fine),
        }
    }

    pub(crate) fn prolong<V: Real>(&self, coarse: &mut [V], fine: &mut [V]) {
        self.share(coarse);
        match self {
            Self::Grid(grid) => heavy_blocks(grid.fine().len(), 1, [fine], |rows, [fine]| {
                grid.prolong_block(coarse, rows, fine);
            }),
            Self::Stored { prolongation, .. } => prolongation.apply(coarse, fine),
        }
    }

    pub(crate) fn restrict<V: Real>(&self, fine: &[V], coarse: &mut [V]) {
        match self {
            Self::Grid(grid) => {
                let (len, weight) = (grid.coarse().len(), grid.fine().len() / grid.coarse().len());
                heavy_blocks(len, weight, [coarse], |rows, [coarse]| grid.restrict_block(fine, rows, coarse));
            }
            Self::Stored { restriction, comm, .. } => {
                restriction.apply(fine, coarse);
                comm.collect(coarse);
            }
        }
    }

    /// P, if it is stored.
    pub(crate) fn prolongation(&self) -> Option<SparseMatrix> {
        match self {
            Self::Grid(_) => None,
            Self::Stored { prolongation, .. } => Some(prolongation.unpack()),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Grid(_) => 0,
            Self::Stored { prolongation, restriction, .. } => prolongation.bytes() + restriction.bytes(),
        }
    }
}
