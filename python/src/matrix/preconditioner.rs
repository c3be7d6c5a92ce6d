//! The solvers' linear operators, for SciPy's Krylov methods.

use additive_schwarz as schwarz;
use additive_schwarz::faer::dyn_stack::MemStack;
use additive_schwarz::faer::matrix_free::LinOp;
use additive_schwarz::faer::{ColMut, ColRef, Par};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::{Precision, in_precision};
use crate::array::Scalar;
use crate::threads::in_pool;

#[pyclass(frozen, module = "additive_schwarz._native")]
pub struct Preconditioner(pub(super) Precision<schwarz::Preconditioner<f32>, schwarz::Preconditioner<f64>>);

#[pymethods]
impl Preconditioner {
    fn apply<'py>(&self, vector: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        in_precision!(&self.0, |operator| apply(operator, &vector.extract()?).map(Bound::into_any))
    }
}

fn apply<'py, T: Scalar>(
    operator: &schwarz::Preconditioner<T>,
    vector: &PyReadonlyArray1<'py, T>,
) -> PyResult<Bound<'py, PyArray1<T>>> {
    let (py, input) = (vector.py(), ColRef::from_slice(vector.as_slice()?));
    let product = PyArray1::zeros(py, input.nrows(), false);
    let mut writable = product.readwrite();
    let output = ColMut::from_slice_mut(writable.as_slice_mut()?);
    in_pool(py, || {
        operator.apply(output.as_mat_mut(), input.as_mat(), Par::Seq, MemStack::new(&mut []));
        Ok(())
    })?;
    Ok(product)
}
