//! Nested coarse spaces for the multilevel solver.

use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::reduce;

/// A level of at most this many unknowns is solved directly.
pub(crate) const COARSEST_LEN: usize = 100;

/// The prolongations between levels that are known beforehand, from the finest down.
///
/// Below the last of them, [`Multilevel`](crate::Multilevel) goes on by algebraic coarsening.
/// The default is the empty hierarchy, which leaves all levels to the solver.
///
/// ```
/// use additive_schwarz::{Hierarchy, SparseMatrix};
///
/// let hat = SparseMatrix::from_triplets(3, 1, [(0, 0, 0.5), (1, 0, 1.0), (2, 0, 0.5)])?;
/// assert_eq!(Hierarchy::new(&[hat])?.prolongations().len(), 1);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Hierarchy {
    prolongations: Vec<SparseMatrix>,
}

impl Hierarchy {
    /// Takes matrices that each interpolate from a level to the next finer one.
    ///
    /// A coarse unknown takes its φ from the fine unknown where its column is largest.
    ///
    /// # Errors
    /// Sizes that do not chain, or a negative entry: curvature is lumped with these matrices.
    pub fn new(prolongations: &[SparseMatrix]) -> Result<Self> {
        for pair in prolongations.windows(2) {
            check_size("number of rows of a prolongation", pair[0].ncols(), pair[1].nrows())?;
        }
        for matrix in prolongations {
            reduce(matrix.nrows(), |mut rows| {
                rows.try_for_each(|index| match matrix.row(index).find(|entry| entry.1 < 0.0) {
                    Some((_, value)) => Err(Error::Negative { what: "a prolongation", index, value }),
                    None => Ok(()),
                })
            })?;
        }
        Ok(Self::trusted(prolongations.to_vec()))
    }

    pub(crate) fn trusted(prolongations: Vec<SparseMatrix>) -> Self {
        Self { prolongations }
    }

    /// The prolongations, from the finest down.
    pub fn prolongations(&self) -> &[SparseMatrix] {
        &self.prolongations
    }
}
