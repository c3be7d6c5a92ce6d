//! P1 functions on a mesh, given by their values at the nodes.

use super::Mesh;
use super::part::Selection;
use crate::error::{Result, check_size};
use crate::fem::element::quadrature::collapsed_gauss;
use crate::fem::element::vector::{Vector, combine, dot, minus};
use crate::linalg::capacity::check_memory;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{BLOCK, blocks, reduce};
use crate::scalar::Real;

impl Mesh {
    /// A function's values at the nodes.
    pub fn interpolate(&self, function: impl Fn([f64; 3]) -> f64 + Sync) -> Vec<f64> {
        let mut values = zeros(self.node_count());
        blocks(values.len(), [&mut values], |block, [values]| {
            let nodes: [u32; BLOCK] = std::array::from_fn(|k| (block.start + k) as u32);
            self.for_each_point(&nodes[..block.len()], |k, at| values[k] = function(at));
        });
        values
    }

    /// Each node's share of the measure of some cells.
    pub(crate) fn lumped_masses(&self, cells: &Selection) -> Vec<f64> {
        let (mut masses, share) = (vec![0.0; self.node_count()], 1.0 / (self.dimension() + 1) as f64);
        for cell in (0..self.cell_count()).filter(|&cell| cells.contains(cell)) {
            let mass = share * self.measure(cell);
            self.cell(cell).for_each(|node| masses[node] += mass);
        }
        masses
    }

    /// Each corner's share of the measure of a facet.
    pub(crate) fn lumped_area(&self, facet: &[u32]) -> f64 {
        self.span(facet).measure() / facet.len() as f64
    }

    /// The function's value at a point. Unless the mesh is a box, the first call builds a search tree.
    ///
    /// # Errors
    /// A point outside the mesh, or `values` without one entry per node.
    pub fn evaluate<T: Real>(&self, values: &[T], at: [f64; 3]) -> Result<f64> {
        self.check_field(values)?;
        Ok(self.locate(at)?.map(|(node, weight)| weight * values[node].widen()).sum())
    }

    /// The function's gradient in each cell.
    ///
    /// # Errors
    /// If `values` does not have one entry per node, or there is too little memory.
    pub fn gradients<T: Real>(&self, values: &[T]) -> Result<Vec<[f64; 3]>> {
        self.check_field(values)?;
        check_memory("the gradients", size_of::<Vector>() as u64 * self.cell_count() as u64)?;
        Ok((0..self.cell_count()).map(|cell| self.gradient(values, cell)).collect())
    }

    /// The L² norm of the difference from `exact`.
    ///
    /// # Errors
    /// If `values` does not have one entry per node.
    pub fn l2_error<T: Real>(&self, values: &[T], exact: impl Fn([f64; 3]) -> f64 + Sync) -> Result<f64> {
        self.check_field(values)?;
        let square = |cell: usize, weights: [f64; 4], at: Vector| {
            (self.cell(cell).zip(weights).map(|(node, weight)| weight * values[node].widen()).sum::<f64>()
                - exact(at))
            .powi(2)
        };
        Ok(self.integrate(&square).sqrt())
    }

    /// The H¹ seminorm of the difference from the function whose gradient is `exact_gradient`.
    ///
    /// # Errors
    /// If `values` does not have one entry per node.
    pub fn h1_error<T: Real>(
        &self,
        values: &[T],
        exact_gradient: impl Fn([f64; 3]) -> [f64; 3] + Sync,
    ) -> Result<f64> {
        let gradients = self.gradients(values)?;
        let square = |cell: usize, _, at: Vector| {
            let mut difference = minus(gradients[cell], exact_gradient(at));
            difference[self.dimension()..].fill(0.0);
            dot(difference, difference)
        };
        Ok(self.integrate(&square).sqrt())
    }

    fn check_field<T>(&self, values: &[T]) -> Result<()> {
        check_size("number of nodal values", self.node_count(), values.len())
    }

    fn gradient<T: Real>(&self, values: &[T], cell: usize) -> Vector {
        combine(self.cell(cell).map(|node| values[node].widen()), &self.simplex(cell).gradients())
    }

    /// Integrates a function of the cell, the barycentric coordinates and the position.
    fn integrate(&self, integrand: &(dyn Fn(usize, [f64; 4], Vector) -> f64 + Sync)) -> f64 {
        let rule = collapsed_gauss(self.dimension());
        let over = |cell: usize| {
            let simplex = self.simplex(cell);
            simplex.measure()
                * rule
                    .iter()
                    .map(|&(at, weight)| weight * integrand(cell, at, combine(at, simplex.corners())))
                    .sum::<f64>()
        };
        reduce(self.cell_count(), |cells| cells.map(over).sum::<f64>())
    }
}
