//! Coefficients, sources and boundary values, as Python gives them.

use additive_schwarz::Result;
use additive_schwarz::fem::{Diffusion, Field};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::sampled::Sampled;
use crate::array::Array;
use crate::error::invalid;
use crate::threads::Caller;

type Tensor = [[f64; 3]; 3];

const IDENTITY: [f64; 9] = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0];

/// A tensor takes nine numbers, in 2D too.
pub struct Data {
    pub values: Values,
    is_tensor: bool,
}

pub enum Values {
    Uniform(Array<f64>),
    ByNode(Array<f64>),
    ByCell(Array<f64>),
    /// For each axis of a grid.
    ByEdge(Vec<Array<f64>>),
    Function(Sampled),
}

impl FromPyObject<'_, '_> for Data {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let (layout, values, is_tensor): (String, Bound<'_, PyAny>, bool) = object.extract()?;
        let values = match layout.as_str() {
            "uniform" => Values::Uniform(values.extract()?),
            "node" => Values::ByNode(values.extract()?),
            "cell" => Values::ByCell(values.extract()?),
            "edge" => Values::ByEdge(values.extract()?),
            "function" => Values::Function(values.extract()?),
            _ => return Err(PyValueError::new_err(format!("there are no data by {layout}"))),
        };
        Ok(Self { values, is_tensor })
    }
}

impl Data {
    pub fn function(&self) -> Option<&Sampled> {
        if let Values::Function(function) = &self.values { Some(function) } else { None }
    }

    /// A function needs a `caller` to evaluate it.
    pub fn field<'a>(&'a self, caller: Option<&'a Caller>) -> Result<Field<'a>> {
        match (&self.values, caller) {
            (Values::Uniform(value), _) => Ok(value[0].into()),
            (Values::ByNode(values), _) => Ok(Field::by_node(&values[..])),
            (Values::ByCell(values), _) => Ok(Field::by_cell(&values[..])),
            (Values::Function(function), Some(caller)) => {
                Ok(Field::function(move |point| function.at(caller, point, [1.0])[0]))
            }
            _ => Err(invalid("these data must be a number, or values by node or by cell")),
        }
    }

    /// As [`field`](Self::field).
    pub fn diffusion<'a>(&'a self, caller: Option<&'a Caller>) -> Result<Diffusion<'a>> {
        let tensors = |values: &[f64]| values.as_chunks().0.iter().map(tensor).collect::<Vec<_>>();
        match (&self.values, self.is_tensor, caller) {
            (Values::Uniform(value), false, _) => Ok(value[0].into()),
            (Values::Uniform(value), true, _) => {
                let uniform = tensors(value)[0];
                Ok(Diffusion::tensor(move |_| uniform))
            }
            (Values::ByNode(values), false, _) => Ok(Diffusion::by_node(&values[..])),
            (Values::ByNode(values), true, _) => Ok(Diffusion::tensor_by_node(tensors(values))),
            (Values::ByCell(values), false, _) => Ok(Diffusion::by_cell(&values[..])),
            (Values::ByCell(values), true, _) => Ok(Diffusion::tensor_by_cell(tensors(values))),
            (Values::Function(function), false, Some(caller)) => {
                Ok(Diffusion::scalar(move |point| function.at(caller, point, [1.0])[0]))
            }
            (Values::Function(function), true, Some(caller)) => {
                Ok(Diffusion::tensor(move |point| tensor(&function.at(caller, point, IDENTITY))))
            }
            _ => Err(invalid(
                "a diffusion by edge, or a function at order 2, can be given to an Equation only: assemble again",
            )),
        }
    }
}

fn tensor(entries: &[f64; 9]) -> Tensor {
    std::array::from_fn(|row| entries.as_chunks().0[row])
}
