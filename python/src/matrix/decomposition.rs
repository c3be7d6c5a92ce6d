//! Subdomains and coarse spaces.

use additive_schwarz::{self as schwarz, Quadratic, Real, Result, SpaceDecomposition, SparseMatrix};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::{Matrix, Precision, in_precision};
use crate::array::{Array, signed};
use crate::error::invalid;
use crate::threads::{in_pool, interruptible};

#[pyclass(frozen, module = "additive_schwarz._native")]
pub struct Decomposition(pub(super) schwarz::Decomposition);

#[derive(FromPyObject)]
enum Subdomains {
    Labels(Array<usize>),
    Count(usize),
    Lists(Vec<Array<usize>>),
}

/// The number of columns, and the arrays of CSR.
type Csr = (usize, Array<isize>, Array<isize>, Array<f64>);

#[pymethods]
impl Decomposition {
    /// Without a `space`, the subdomains keep the coarse space that the crate gives them.
    #[new]
    fn new(
        py: Python<'_>,
        matrix: &Matrix,
        subdomains: Option<Subdomains>,
        overlap: usize,
        space: Option<String>,
        threshold: f64,
    ) -> PyResult<Self> {
        let matrix = matrix.0.clone();
        interruptible(py, move |_| {
            in_precision!(&matrix, |matrix| {
                let symmetric = Quadratic::new(matrix, &vec![Default::default(); matrix.nrows()])?;
                let split = split(symmetric.matrix(), subdomains, overlap)?;
                with_space(split, symmetric.matrix(), space.as_deref(), threshold).map(Self)
            })
        })
    }

    fn with_coarse_basis(&self, basis: &Matrix) -> PyResult<Self> {
        match &basis.0 {
            Precision::Double(basis) => Ok(Self(self.0.clone().with_coarse_basis(basis))),
            Precision::Single(_) => Err(PyTypeError::new_err("a coarse basis must be in float64")),
        }
    }

    fn subdomains(&self) -> Vec<Array<isize>> {
        (0..self.0.subdomain_count()).map(|k| signed(self.0.subdomain(k).iter().copied())).collect()
    }

    fn coarse_basis(&self, py: Python<'_>) -> PyResult<Option<Csr>> {
        in_pool(py, || {
            Ok(self.0.coarse_basis().map(|basis| {
                let (offsets, columns, values) = basis.csr();
                let columns = signed(columns.iter().map(|&column| column as usize));
                (basis.ncols(), signed(offsets.iter().copied()), columns, Array(values.to_vec()))
            }))
        })
    }
}

fn split<T: Real>(
    matrix: &SparseMatrix<T>,
    subdomains: Option<Subdomains>,
    overlap: usize,
) -> Result<schwarz::Decomposition> {
    match subdomains {
        None => schwarz::Decomposition::automatic(matrix),
        Some(Subdomains::Count(count)) => schwarz::Decomposition::partitioned(matrix, count, overlap),
        Some(Subdomains::Labels(labels)) => schwarz::Decomposition::from_labels(matrix, &labels, overlap),
        Some(Subdomains::Lists(lists)) => {
            Ok(schwarz::Decomposition::new(lists.into_iter().map(|list| list.0).collect()))
        }
    }
}

fn with_space<T: Real>(
    split: schwarz::Decomposition,
    matrix: &SparseMatrix<T>,
    space: Option<&str>,
    threshold: f64,
) -> Result<schwarz::Decomposition> {
    match space {
        None => Ok(split),
        Some("none") => Ok(split.without_coarse_space()),
        Some("adapted") => split.with_adapted_space(matrix),
        Some("nicolaides") => split.with_nicolaides_space(matrix),
        Some("spectral") => split.with_spectral_space(matrix, threshold),
        Some(other) => Err(invalid(format!("there is no coarse space {other:?}"))),
    }
}
