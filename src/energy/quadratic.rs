//! The usual smooth part, ½uᵀAu − bᵀu.

use std::sync::Arc;

use super::inspect::symmetrized;
use super::lifting::Lifting;
use super::null_space::{Floating, Signs};
use crate::compiled::compiled;
use crate::error::{Error, Result, check_finite, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::linalg::ordering::{permuted, places_among};
use crate::scalar::Real;

/// F(u) = ½uᵀAu − bᵀu, with a symmetric positive semidefinite matrix A and a load b.
///
/// A Dirichlet node may stay in the system as an identity row, with its value in the load and
/// weight zero in the [`Problem`](crate::Problem). Its column need not be cleared: that is done here.
///
/// Entries may carry the rounding of a text file with 12 digits. An asymmetry of up to 1e-10 is averaged
/// away, and a matrix that such rounding has left indefinite is solved as a singular one.
#[derive(Clone, Debug)]
pub struct Quadratic<T = f64> {
    matrix: SparseMatrix<T>,
    load: Vec<T>,
    /// The load before the lifting, if that changes it.
    given_load: Option<Vec<T>>,
    lifting: Arc<Lifting<T>>,
    floating: Arc<Floating>,
    signs: Signs,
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
        let mut quadratic = Self { lifting: lifting.into(), ..Self::unloaded(matrix, None) };
        quadratic.set_load(load)?;
        Ok(quadratic)
    }

    /// For a symmetric matrix, whose `signs` may be known.
    pub(crate) fn unloaded(matrix: SparseMatrix<T>, signs: Option<Signs>) -> Self {
        let floating = Floating::of(&matrix, &ALONE).into();
        let signs = signs.unwrap_or_else(|| Signs::of(&matrix, &ALONE));
        Self { matrix, load: Vec::new(), given_load: None, lifting: Arc::default(), floating, signs }
    }

    /// For a stiffness matrix in a nodal basis. It is symmetric and semidefinite by construction.
    pub(crate) fn assembled(matrix: SparseMatrix<T>, load: Vec<T>) -> Result<Self> {
        check_finite("the load", &load)?;
        Ok(Self { load, ..Self::unloaded(matrix, Some(Signs::ASSEMBLED)) })
    }

    /// The Hessian of a non-quadratic F, without a load. It is of the kind of F's `approximation`.
    pub(crate) fn of_hessian(hessian: &SparseMatrix<T>, approximation: Option<&Self>) -> Result<Self> {
        // A stencil is symmetric by its form.
        let matrix = if hessian.stencil().is_some() { hessian.clone() } else { symmetrized(hessian)? };
        Ok(Self::unloaded(matrix, approximation.map(Self::signs).filter(|signs| signs.is_unscaled)))
    }

    /// The same matrix with another load, which is taken as it is.
    pub(crate) fn with_load(&self, load: &[T]) -> Self {
        Self {
            matrix: self.matrix.clone(),
            load: load.to_vec(),
            given_load: None,
            lifting: Arc::default(),
            floating: Arc::clone(&self.floating),
            signs: self.signs,
        }
    }

    /// The matrix alone, without a load, with row `order[k]` as its `k`th. Only empty rows may be left out.
    pub(crate) fn matrix_in_order(&self, order: &[u32]) -> Self {
        let places = places_among(order, self.matrix.nrows());
        self.matrix.store_rows();
        Self {
            matrix: permuted(&self.matrix, order, &places),
            floating: Arc::new(self.floating.renumbered(&places)),
            ..self.with_load(&[])
        }
    }

    /// The matrix A, with the columns of identity rows cleared.
    pub fn matrix(&self) -> &SparseMatrix<T> {
        &self.matrix
    }

    /// The load b that goes with [`matrix`](Self::matrix): with what the cleared columns contribute.
    pub fn load(&self) -> &[T] {
        &self.load
    }

    /// The load as it was given, without that contribution. It is what [`set_load`](crate::Problem::set_load) takes.
    pub fn given_load(&self) -> &[T] {
        self.given_load.as_deref().unwrap_or(&self.load)
    }

    pub(crate) fn set_load(&mut self, load: &[T]) -> Result<()> {
        check_size("length of the load", self.matrix.nrows(), load.len())?;
        check_finite("the load", load)?;
        self.load.clear();
        self.load.extend_from_slice(load);
        self.lifting.apply(&mut self.load);
        self.given_load = self.lifting.columns().next().map(|_| load.to_vec());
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

    pub(crate) fn signs(&self) -> Signs {
        self.signs
    }
}
