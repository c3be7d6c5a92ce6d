//! A part of a mesh, as Python names it.

use additive_schwarz::Result;
use additive_schwarz::fem::{self, Side};
use pyo3::prelude::*;
use pyo3::types::PyNone;

use crate::array::Array;
use crate::error::invalid;

#[derive(FromPyObject)]
pub enum Part {
    All(#[pyo3(from_py_with = none)] ()),
    Name(String),
    Nodes(Array<usize>),
    Number(u32),
}

fn none(object: &Bound<'_, PyAny>) -> PyResult<()> {
    Ok(object.cast::<PyNone>().map(drop)?)
}

impl<'a> From<&'a Part> for fem::Part<'a> {
    fn from(part: &'a Part) -> Self {
        match part {
            Part::All(()) => Self::all(),
            Part::Name(name) => name.as_str().into(),
            Part::Nodes(nodes) => Self::nodes(nodes),
            Part::Number(number) => (*number).into(),
        }
    }
}

const SIDES: [(&str, Side); 6] = [
    ("left", Side::Left),
    ("right", Side::Right),
    ("bottom", Side::Bottom),
    ("top", Side::Top),
    ("back", Side::Back),
    ("front", Side::Front),
];

impl Part {
    pub fn of_dimension(&self, dimension: Option<usize>) -> fem::Part<'_> {
        dimension.into_iter().fold(self.into(), fem::Part::of_dimension)
    }

    pub fn side(&self) -> Result<Side> {
        let side = match self {
            Self::All(()) => return Ok(Side::All),
            Self::Name(name) => SIDES.iter().find(|side| side.0 == name),
            Self::Number(number) => number.checked_sub(1).and_then(|place| SIDES.get(place as usize)),
            Self::Nodes(_) => None,
        };
        side.map(|side| side.1).ok_or_else(|| {
            invalid(format!(
                "a condition on a grid must be on one of the sides {:?}",
                SIDES.map(|side| side.0)
            ))
        })
    }
}
