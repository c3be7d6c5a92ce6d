//! NumPy arrays on their way in and out.

use std::ops::Deref;

use additive_schwarz::Real;
use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

/// `f32` or `f64`.
pub trait Scalar: Real + Element {}

impl<T: Real + Element> Scalar for T {}

/// An array of one dimension that Python cannot change or free: it is copied on the way in, and moved on the way out.
#[derive(Clone)]
pub struct Array<T>(pub Vec<T>);

impl<T: Element + Copy> FromPyObject<'_, '_> for Array<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(object.extract::<PyReadonlyArray1<'_, T>>()?.as_slice()?.to_vec()))
    }
}

impl<'py, T: Element> IntoPyObject<'py> for Array<T> {
    type Target = PyArray1<T>;
    type Output = Bound<'py, PyArray1<T>>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(self.0.into_pyarray(py))
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> FromIterator<T> for Array<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

/// Indices as NumPy's `intp`.
pub fn signed(indices: impl IntoIterator<Item = usize>) -> Array<isize> {
    indices.into_iter().map(usize::cast_signed).collect()
}

/// The values in the precision `T`.
pub fn rounded<T: Real>(values: Vec<f64>) -> Vec<T> {
    values.into_iter().map(T::of).collect()
}
