//! The usual smooth part, ½uᵀAu − bᵀu.

use std::sync::Arc;

use super::SmoothConvex;
use super::inspect::{check_symmetric, floating_components};
use super::lifting::Lifting;
use crate::error::{Error, Result, check_finite, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::reduce;
use crate::scalar::Real;

/// F(u) = ½uᵀAu − bᵀu, with a symmetric positive semidefinite matrix A and a load b.
///
/// A Dirichlet node may stay in the system as an identity row, with its value in the load and
/// weight zero in the [`Problem`](crate::Problem). Its column need not be cleared: that is done here.
#[derive(Clone, Debug)]
pub struct Quadratic<T = f64> {
    matrix: SparseMatrix<T>,
    load: Vec<T>,
    lifting: Arc<Lifting<T>>,
    floating: Arc<[Vec<u32>]>,
}

impl<T: Real> Quadratic<T> {
    /// Joins a matrix and a load.
    ///
    /// # Errors
    /// Sizes that differ, a load that is not finite, or a matrix that is not symmetric or is plainly
    /// indefinite. Indefiniteness that no 2×2 block shows is reported by the solve that meets it.
    pub fn new(matrix: &SparseMatrix<T>, load: &[T]) -> Result<Self> {
        let (matrix, lifting) = match check_symmetric(matrix) {
            Err(Error::NotSymmetric { .. }) => {
                let (matrix, lifting) = Lifting::clear_columns(matrix);
                check_symmetric(&matrix)?;
                (matrix, lifting)
            }
            checked => checked.map(|()| (matrix.clone(), Lifting::default()))?,
        };
        let floating = floating_components(&matrix).into();
        let mut quadratic = Self { matrix, load: Vec::new(), lifting: lifting.into(), floating };
        quadratic.set_load(load)?;
        Ok(quadratic)
    }

    /// For a matrix that is known to be symmetric and positive definite.
    pub(crate) fn of_checked(matrix: &SparseMatrix<T>, load: &[T]) -> Result<Self> {
        let mut quadratic = Self {
            matrix: matrix.clone(),
            load: Vec::new(),
            lifting: Arc::default(),
            floating: Arc::default(),
        };
        quadratic.set_load(load).map(|()| quadratic)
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
    pub(crate) fn lifted(&self) -> impl Iterator<Item = usize> {
        self.lifting.columns()
    }

    /// The connected sets of unknowns on which A vanishes for constants.
    pub(crate) fn floating(&self) -> &[Vec<u32>] {
        &self.floating
    }
}

impl<T: Real> SmoothConvex for Quadratic<T> {
    type Scalar = T;

    fn unknowns(&self) -> usize {
        self.load.len()
    }

    fn value(&self, u: &[T]) -> T {
        let share = |i: usize| {
            let product: f64 = self.matrix.row(i).map(|(j, a)| a.widen() * u[j].widen()).sum();
            u[i].widen() * (0.5 * product - self.load[i].widen())
        };
        T::of(reduce(self.unknowns(), |rows| rows.map(share).sum::<f64>()))
    }

    fn partial_derivative(&self, u: &[T], i: usize) -> T {
        self.matrix.row_dot(i, u) - self.load[i]
    }

    fn hessian_row(&self, _: &[T], i: usize, entry: &mut dyn FnMut(usize, T)) {
        self.matrix.row(i).for_each(|(j, a)| entry(j, a));
    }

    fn as_quadratic(&self) -> Option<&Self> {
        Some(self)
    }
}
