//! The crate's copy of a SciPy matrix.

use additive_schwarz::SparseMatrix;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use super::Precision;
use crate::array::Scalar;
use crate::threads::in_pool;

#[pyclass(frozen, module = "additive_schwarz._native")]
pub struct Matrix(pub(super) Precision<SparseMatrix<f32>, SparseMatrix<f64>>);

/// The row offsets and the columns.
#[derive(FromPyObject)]
enum Pattern<'py> {
    Narrow(PyReadonlyArray1<'py, i32>, PyReadonlyArray1<'py, i32>),
    Wide(PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>),
}

#[derive(FromPyObject)]
enum Values<'py> {
    Double(PyReadonlyArray1<'py, f64>),
    Single(PyReadonlyArray1<'py, f32>),
}

#[pymethods]
impl Matrix {
    #[new]
    fn new(ncols: usize, pattern: Pattern<'_>, values: Values<'_>) -> PyResult<Self> {
        Ok(Self(match values {
            Values::Single(values) => Precision::Single(from_csr(ncols, &pattern, &values)?),
            Values::Double(values) => Precision::Double(from_csr(ncols, &pattern, &values)?),
        }))
    }
}

fn from_csr<T: Scalar>(
    ncols: usize,
    pattern: &Pattern<'_>,
    values: &PyReadonlyArray1<'_, T>,
) -> PyResult<SparseMatrix<T>> {
    let (py, values) = (values.py(), values.as_slice()?);
    match pattern {
        Pattern::Narrow(offsets, columns) => {
            let (offsets, columns) = (offsets.as_slice()?, columns.as_slice()?);
            in_pool(py, || SparseMatrix::from_csr(ncols, offsets, columns, values))
        }
        Pattern::Wide(offsets, columns) => {
            let (offsets, columns) = (offsets.as_slice()?, columns.as_slice()?);
            in_pool(py, || SparseMatrix::from_csr(ncols, offsets, columns, values))
        }
    }
}
