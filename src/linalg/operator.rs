//! A square matrix in the form that is fastest to multiply by.

use std::ops::Range;
use std::sync::Arc;

use super::SparseMatrix;
use super::packed::Packed;
use super::parallel::heavy_blocks;
use super::stencil::Stencil;
use crate::scalar::Real;

/// Shorter lines than this leave most vector lanes of a stencil idle.
const SHORTEST_LINE: usize = 12;

#[derive(Debug)]
pub(crate) enum Operator<S> {
    Stencil(Arc<Stencil<S>>),
    Sparse(Packed<S>),
}

impl<S: Real> Operator<S> {
    /// The first `nrows` rows of a matrix, in difference form.
    pub(crate) fn new(matrix: &SparseMatrix, nrows: usize) -> Self {
        match matrix.stencil() {
            Some(stencil) if nrows == matrix.nrows() && stencil.extent().line_len() >= SHORTEST_LINE => {
                Self::Stencil(stencil.cast(1.0))
            }
            _ => Self::Sparse(Packed::operator(matrix, nrows)),
        }
    }

    /// The same matrix times `scale`, in another precision.
    pub(crate) fn cast<V: Real>(&self, scale: f64) -> Operator<V> {
        match self {
            Self::Stencil(stencil) => Operator::Stencil(stencil.cast(scale)),
            Self::Sparse(packed) => Operator::Sparse(packed.cast(scale)),
        }
    }

    pub(crate) fn nrows(&self) -> usize {
        match self {
            Self::Stencil(stencil) => stencil.extent().len(),
            Self::Sparse(packed) => packed.nrows(),
        }
    }

    /// The length of a vector, with its ghosts.
    pub(crate) fn ncols(&self) -> usize {
        match self {
            Self::Stencil(stencil) => stencil.extent().len(),
            Self::Sparse(packed) => packed.ncols(),
        }
    }

    /// The cost of a row's product, in plain passes over a row.
    pub(crate) fn weight(&self) -> usize {
        match self {
            Self::Stencil(stencil) => 1 + stencil.offsets().len() / 4,
            Self::Sparse(packed) => packed.weight(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Stencil(stencil) => stencil.bytes(),
            Self::Sparse(packed) => packed.bytes(),
        }
    }

    /// `product = self · x`, in parallel.
    pub(crate) fn apply(&self, x: &[S], product: &mut [S]) {
        heavy_blocks(self.nrows(), self.weight(), [product], |rows, [product]| {
            self.apply_block(x, rows, product)
        });
    }

    /// Writes one block of `self · x`, as [`heavy_blocks`] cuts them.
    pub(crate) fn apply_block(&self, x: &[S], rows: Range<usize>, product: &mut [S]) {
        match self {
            Self::Stencil(stencil) => stencil.apply_block(x, rows, product),
            Self::Sparse(packed) => packed.apply_block(x, rows, product),
        }
    }
}
