//! The usual smooth part, ½uᵀAu − bᵀu.

use std::sync::Arc;

use super::floating::{Floating, has_negative_row_sum};
use super::inspect::symmetrized;
use super::lifting::Lifting;
use crate::compiled::compiled;
use crate::error::{Error, Result, check_finite, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::ordering::{permuted, places_in};
use crate::linalg::team::ALONE;
use crate::scalar::Real;

/// F(u) = ½uᵀAu − bᵀu, with a symmetric positive semidefinite matrix A and a load b.
///
/// A Dirichlet node may stay in the system as an identity row, with its value in the load and
/// weight zero in the [`Problem`](crate::Problem). Its column need not be cleared: that is done here.
///
/// Entries may carry the rounding of a text file with 12 digits. An asymmetry of up to 1e-10 is averaged
/// away, and a matrix that is singular but for such rounding is solved as a singular one.
#[derive(Clone, Debug)]
pub struct Quadratic<T = f64> {
    matrix: SparseMatrix<T>,
    load: Vec<T>,
    lifting: Arc<Lifting<T>>,
    floating: Arc<Floating>,
    /// Whether it is known that the rows and columns have not been scaled.
    is_unscaled: bool,
}

impl<T: Real> Quadratic<T> {
    /// Joins a matrix and a load.
    ///
    /// # Errors
    /// Sizes that differ, a load that is not finite, or a matrix that is not symmetric or is plainly
    /// indefinite. Indefiniteness that no 2×2 block shows is reported by the solve that meets it.
    pub fn new(matrix: &SparseMatrix<T>, load: &[T]) -> Result<Self> {
        compiled!(Quadratic::checked as fn(&SparseMatrix<T>, &[T]) -> Result<Quadratic<T>>)(matrix, load)
    }

    fn checked(matrix: &SparseMatrix<T>, load: &[T]) -> Result<Self> {
        matrix.store_rows();
        let (matrix, lifting) = match symmetrized(matrix) {
            Err(Error::NotSymmetric { .. }) => {
                let (matrix, lifting) = Lifting::clear_columns(matrix);
                (symmetrized(&matrix)?, lifting)
            }
            checked => (checked?, Lifting::default()),
        };
        let (floating, is_unscaled) =
            (Floating::of(&matrix, &ALONE).into(), !has_negative_row_sum(&matrix, &ALONE));
        let mut quadratic = Self { matrix, load: Vec::new(), lifting: lifting.into(), floating, is_unscaled };
        quadratic.set_load(load)?;
        Ok(quadratic)
    }

    /// For a stiffness matrix in a nodal basis. It is symmetric and semidefinite by construction, and its
    /// negative row sums come from obtuse cells alone.
    pub(crate) fn assembled(matrix: SparseMatrix<T>, load: Vec<T>) -> Result<Self> {
        check_finite("the load", &load)?;
        let floating = Floating::of(&matrix, &ALONE).into();
        Ok(Self { matrix, load, lifting: Arc::default(), floating, is_unscaled: true })
    }

    /// The Hessian of a non-quadratic F, without a load. It is in the units of F's `approximation`.
    pub(crate) fn of_hessian(hessian: &SparseMatrix<T>, approximation: Option<&Self>) -> Result<Self> {
        // A stencil is symmetric by its form.
        let matrix = if hessian.stencil().is_some() { hessian.clone() } else { symmetrized(hessian)? };
        let is_unscaled =
            approximation.is_some_and(Self::is_unscaled) || !has_negative_row_sum(&matrix, &ALONE);
        Ok(Self { is_unscaled, ..Self::assembled(matrix, Vec::new())? })
    }

    /// The same matrix with another load, which is taken as it is.
    pub(crate) fn with_load(&self, load: &[T]) -> Self {
        Self {
            matrix: self.matrix.clone(),
            load: load.to_vec(),
            lifting: Arc::default(),
            floating: Arc::clone(&self.floating),
            is_unscaled: self.is_unscaled,
        }
    }

    /// The matrix alone, without a load, with row `order[k]` as its `k`th.
    pub(crate) fn matrix_in_order(&self, order: &[u32]) -> Self {
        let places = places_in(order);
        Self {
            matrix: permuted(&self.matrix, order, &places),
            load: Vec::new(),
            lifting: Arc::default(),
            floating: Arc::new(self.floating.renumbered(&places)),
            is_unscaled: self.is_unscaled,
        }
    }

    /// The matrix A, with the columns of identity rows cleared.
    pub fn matrix(&self) -> &SparseMatrix<T> {
        &self.matrix
    }

    /// The load b, with what the cleared columns contribute.
    pub fn load(&self) -> &[T] {
        &self.load
    }

    pub(crate) fn set_load(&mut self, load: &[T]) -> Result<()> {
        check_size("length of the load", self.matrix.nrows(), load.len())?;
        check_finite("the load", load)?;
        self.load.clear();
        self.load.extend_from_slice(load);
        self.lifting.apply(&mut self.load);
        Ok(())
    }

    /// The unknowns whose columns were cleared, some of them more than once.
    pub(crate) fn dirichlet_rows(&self) -> impl Iterator<Item = usize> {
        self.lifting.columns()
    }

    /// The connected sets of unknowns on which A vanishes for constants.
    pub(crate) fn floating(&self) -> &Arc<Floating> {
        &self.floating
    }

    /// Whether constants are known to be as smooth as any vector.
    pub(crate) fn is_unscaled(&self) -> bool {
        self.is_unscaled
    }
}
