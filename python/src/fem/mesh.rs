//! Meshes, and functions on them.

use std::path::PathBuf;

use additive_schwarz::io::{Vtu, read_gmsh};
use additive_schwarz::terms::Zero;
use additive_schwarz::{Result, check_memory, fem};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::equation::Lattice;
use super::part::Part;
use crate::array::{Array, signed};
use crate::threads::{in_pool, interruptible};

#[pyclass(frozen, module = "additive_schwarz._native")]
pub struct Mesh(pub(super) fem::Mesh);

/// A field's name, whether it is by cell, whether it has three components, and its values.
type NamedField = (String, bool, bool, Array<f64>);

#[pymethods]
impl Mesh {
    #[new]
    fn new(py: Python<'_>, dimension: usize, points: Array<f64>, cells: Array<usize>) -> PyResult<Self> {
        Self::made(py, move || fem::Mesh::new(dimension, &points, &cells))
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        Self::made(py, || read_gmsh(path))
    }

    #[staticmethod]
    fn rectangle(py: Python<'_>, lower: [f64; 2], upper: [f64; 2], cells: [usize; 2]) -> PyResult<Self> {
        Self::made(py, move || fem::Mesh::rectangle(lower, upper, cells))
    }

    #[staticmethod]
    fn cuboid(py: Python<'_>, lower: [f64; 3], upper: [f64; 3], cells: [usize; 3]) -> PyResult<Self> {
        Self::made(py, move || fem::Mesh::cuboid(lower, upper, cells))
    }

    /// A grid's mesh has the weights of finite volumes, and only a system gives it out.
    #[staticmethod]
    fn of_grid(py: Python<'_>, lattice: Lattice, is_axisymmetric: bool) -> PyResult<Self> {
        Self::made(py, move || Ok(lattice.grid(is_axisymmetric)?.assemble(Zero)?.mesh().clone()))
    }

    fn refined(&self, py: Python<'_>) -> PyResult<Self> {
        self.changed(py, fem::Mesh::refined)
    }

    fn fused(&self, py: Python<'_>) -> PyResult<Self> {
        self.changed(py, fem::Mesh::fused)
    }

    fn axisymmetric(&self, py: Python<'_>) -> PyResult<Self> {
        self.changed(py, fem::Mesh::axisymmetric)
    }

    fn with_order(&self, py: Python<'_>, order: usize) -> PyResult<Self> {
        self.changed(py, move |mesh| mesh.with_order(order))
    }

    fn with_region(&self, py: Python<'_>, number: u32, name: String, cells: Array<usize>) -> PyResult<Self> {
        self.changed(py, move |mesh| mesh.with_region(number, &name, &cells))
    }

    fn with_boundary(
        &self,
        py: Python<'_>,
        number: u32,
        name: String,
        facets: Array<usize>,
    ) -> PyResult<Self> {
        self.changed(py, move |mesh| mesh.with_boundary(number, &name, &facets))
    }

    #[getter]
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    #[getter]
    fn order(&self) -> usize {
        self.0.order()
    }

    #[getter]
    fn node_count(&self) -> usize {
        self.0.node_count()
    }

    #[getter]
    fn cell_count(&self) -> usize {
        self.0.cell_count()
    }

    fn groups(&self) -> Vec<(usize, u32, Option<&str>)> {
        self.0.groups().iter().map(|group| (group.dimension(), group.number(), group.name())).collect()
    }

    fn summary(&self, py: Python<'_>) -> PyResult<String> {
        in_pool(py, || Ok(self.0.summary().to_string()))
    }

    fn points(&self, py: Python<'_>) -> PyResult<Array<f64>> {
        in_pool(py, || {
            check_room("the points of this mesh", self.0.node_count() * self.0.dimension())?;
            Ok(Array(self.0.coordinates()))
        })
    }

    /// With three coordinates each.
    fn points_of(&self, nodes: Array<isize>) -> Array<f64> {
        nodes.iter().flat_map(|&node| self.0.point(node.cast_unsigned())).collect()
    }

    fn cells(&self, py: Python<'_>) -> PyResult<Array<isize>> {
        in_pool(py, || {
            let width = if self.0.cell_count() == 0 { 0 } else { self.0.cell(0).len() };
            check_room("the cells of this mesh", self.0.cell_count() * width)?;
            Ok(signed(self.0.connectivity()))
        })
    }

    /// With three coordinates each.
    fn centroids(&self, py: Python<'_>) -> PyResult<Array<f64>> {
        let corners = self.0.dimension() + 1;
        let centroid = |cell: usize| {
            let points = self.0.cell(cell).take(corners).map(|node| self.0.point(node));
            let sum = points.fold([0.0; 3], |sum, point| std::array::from_fn(|axis| sum[axis] + point[axis]));
            sum.map(|sum| sum / corners as f64)
        };
        in_pool(py, || {
            check_room("the centroids of this mesh", self.0.cell_count() * 3)?;
            Ok(Array(
                (0..self.0.cell_count()).into_par_iter().map(centroid).collect::<Vec<_>>().into_flattened(),
            ))
        })
    }

    fn cells_in(&self, py: Python<'_>, region: Part) -> PyResult<Array<isize>> {
        in_pool(py, || self.0.cells_in(&region).map(signed))
    }

    fn facets_in(&self, py: Python<'_>, boundary: Part) -> PyResult<Array<isize>> {
        in_pool(py, || self.0.facets_in(&boundary).map(signed))
    }

    fn nodes_in(&self, py: Python<'_>, part: Part, dimension: Option<usize>) -> PyResult<Array<isize>> {
        in_pool(py, || self.0.nodes_in(part.of_dimension(dimension)).map(signed))
    }

    fn weights(&self, py: Python<'_>, part: Part, dimension: Option<usize>) -> PyResult<Array<f64>> {
        in_pool(py, || self.0.weights(part.of_dimension(dimension)).map(Array))
    }

    fn integral(&self, py: Python<'_>, u: Array<f64>, part: Part, dimension: Option<usize>) -> PyResult<f64> {
        in_pool(py, || self.0.integral(part.of_dimension(dimension), &u))
    }

    fn evaluate(&self, py: Python<'_>, u: Array<f64>, points: Array<f64>) -> PyResult<Array<f64>> {
        in_pool(py, || self.0.evaluate_many(&u, points.as_chunks().0).map(Array))
    }

    fn gradient(&self, py: Python<'_>, u: Array<f64>) -> PyResult<Array<f64>> {
        in_pool(py, || Ok(Array(self.0.nodal_gradients(&u)?.into_flattened())))
    }

    fn transfer(&self, py: Python<'_>, u: Array<f64>, other: &Self) -> PyResult<Array<f64>> {
        in_pool(py, || self.0.transfer(&u, &other.0).map(Array))
    }

    fn write_vtu(
        &self,
        py: Python<'_>,
        path: PathBuf,
        fields: Vec<NamedField>,
        compress: bool,
    ) -> PyResult<()> {
        in_pool(py, || {
            let file =
                fields.iter().fold(Vtu::new(&self.0), |file, (name, is_by_cell, is_vector, values)| {
                    match (is_by_cell, is_vector) {
                        (false, false) => file.node_scalars(name, values),
                        (false, true) => file.node_vectors(name, values.as_chunks().0),
                        (true, false) => file.cell_scalars(name, values),
                        (true, true) => file.cell_vectors(name, values.as_chunks().0),
                    }
                });
            if compress { file.compressed().write(path) } else { file.write(path) }
        })
    }
}

impl Mesh {
    fn made(py: Python<'_>, make: impl FnOnce() -> Result<fem::Mesh> + Send + 'static) -> PyResult<Self> {
        interruptible(py, |_| make().map(Self))
    }

    fn changed(
        &self,
        py: Python<'_>,
        change: impl FnOnce(&fem::Mesh) -> Result<fem::Mesh> + Send + 'static,
    ) -> PyResult<Self> {
        let mesh = self.0.clone();
        Self::made(py, move || change(&mesh))
    }
}

/// A box stores no arrays, so it may be far too large for them.
fn check_room(what: &'static str, numbers: usize) -> Result<()> {
    check_memory(what, 8 * numbers as u64)
}
