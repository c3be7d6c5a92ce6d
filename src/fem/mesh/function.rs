//! Functions on a mesh, given by their values at the nodes.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::Mesh;
use crate::error::{Error, Result, check_size};
use crate::fem::element::basis::{MAX_NODES, PerNode};
use crate::fem::element::cell::FiniteElement;
use crate::fem::element::quadrature::{Barycentric, centre_of, collapsed_gauss};
use crate::fem::element::vector::{Vector, combine, dot, minus, scaled};
use crate::linalg::capacity::check_memory;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{BLOCK, blocks, fill, heavy_blocks, reduce};
use crate::scalar::Real;

/// Finding a point's cell costs about as much as this many entries of a plain pass.
const SEARCH_WEIGHT: usize = 8;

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

    /// The function's value at a point. Unless the mesh is a box, the first call builds a search tree.
    ///
    /// # Errors
    /// A point outside the mesh, or `values` without one entry per node.
    pub fn evaluate<T: Real>(&self, values: &[T], at: [f64; 3]) -> Result<f64> {
        self.check_nodal(values)?;
        Ok(self.value_in(values, self.locate(at)?))
    }

    /// [`evaluate`](Self::evaluate) at many points, in parallel.
    ///
    /// # Errors
    /// As [`evaluate`](Self::evaluate), for the first point that is outside.
    pub fn evaluate_many<T: Real>(&self, values: &[T], points: &[[f64; 3]]) -> Result<Vec<f64>> {
        self.evaluate_where(values, points.len(), &|k| self.locate(points[k]))
    }

    /// The function's values at the nodes of another mesh. If that has been refined from this one, no point is searched for.
    ///
    /// Meshes of one curved body differ along its boundary. So a node may lie outside by up to half the size of the
    /// cell that is nearest, and then takes the value on that cell's border.
    ///
    /// # Errors
    /// A node that lies further outside, meshes of different dimensions, or `values` without one entry per node.
    pub fn transfer<T: Real>(&self, values: &[T], other: &Self) -> Result<Vec<f64>> {
        check_size("dimension of the other mesh", self.dimension(), other.dimension())?;
        if let Some(origins) = other.origins_in(self) {
            self.check_nodal(values)?;
            let values: Vec<f64> = values.iter().map(|value| value.widen()).collect();
            return Ok(other.carried((self, &origins), &values, |sum, weight, value| sum + weight * value));
        }
        self.evaluate_where(values, other.node_count(), &|node| self.locate_nearby(other.point(node)))
    }

    /// The function's gradient at a point. On a cell's border, it is that of either side.
    ///
    /// # Errors
    /// As [`evaluate`](Self::evaluate).
    pub fn gradient_at<T: Real>(&self, values: &[T], at: [f64; 3]) -> Result<[f64; 3]> {
        self.check_nodal(values)?;
        let (cell, at) = self.locate(at)?;
        Ok(self.element(cell).gradient_with(&self.basis().slopes_at(at), &self.values_in(values, cell)))
    }

    /// The function's gradient at the centroid of each cell.
    ///
    /// # Errors
    /// If `values` does not have one entry per node, or there is too little memory.
    pub fn gradients<T: Real>(&self, values: &[T]) -> Result<Vec<[f64; 3]>> {
        self.check_nodal(values)?;
        check_memory("the gradients", size_of::<Vector>() as u64 * self.cell_count() as u64)?;
        let slopes = self.basis().slopes_at(centre_of((2 << self.dimension()) - 1));
        let mut gradients = vec![[0.0; 3]; self.cell_count()];
        fill(&mut gradients, |cell| self.element(cell).gradient_with(&slopes, &self.values_in(values, cell)));
        Ok(gradients)
    }

    /// The function's gradient at each node, for output: the mean over the cells around it, by their measures.
    ///
    /// # Errors
    /// As [`gradients`](Self::gradients).
    pub fn nodal_gradients<T: Real>(&self, values: &[T]) -> Result<Vec<[f64; 3]>> {
        self.recovered(values, &|_, _, _, gradient| gradient)
    }

    /// The L² norm of the difference from `exact`.
    ///
    /// # Errors
    /// If `values` does not have one entry per node.
    pub fn l2_error<T: Real>(&self, values: &[T], exact: impl Fn([f64; 3]) -> f64 + Sync) -> Result<f64> {
        let tabulated = |at: Barycentric| self.basis().values_at(at);
        self.norm(values, tabulated, |_, basis, values, at| {
            (basis.iter().zip(values).map(|(a, b)| a * b).sum::<f64>() - exact(at)).powi(2)
        })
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
        let tabulated = |at: Barycentric| self.basis().slopes_at(at);
        self.norm(values, tabulated, |element, slopes, values, at| {
            let mut difference = minus(element.gradient_with(slopes, values), exact_gradient(at));
            difference[self.dimension()..].fill(0.0);
            dot(difference, difference)
        })
    }

    pub(crate) fn check_nodal<T>(&self, values: &[T]) -> Result<()> {
        check_size("number of nodal values", self.node_count(), values.len())
    }

    /// The values at a cell's nodes.
    #[inline(always)]
    pub(crate) fn values_in<T: Real>(&self, values: &[T], cell: usize) -> PerNode {
        let mut own = [0.0; MAX_NODES];
        own.iter_mut().zip(self.cell(cell)).for_each(|(own, node)| *own = values[node].widen());
        own
    }

    fn value_in<T: Real>(&self, values: &[T], (cell, at): (usize, Barycentric)) -> f64 {
        self.cell(cell)
            .zip(self.basis().values_at(at))
            .map(|(node, weight)| weight * values[node].widen())
            .sum()
    }

    /// The values at `len` points, each of which has its `place` in a cell.
    fn evaluate_where<T: Real>(
        &self,
        values: &[T],
        len: usize,
        place: &(dyn Fn(usize) -> Result<(usize, Barycentric)> + Sync),
    ) -> Result<Vec<f64>> {
        self.check_nodal(values)?;
        // The search for a point that is far outside is long, so none follows the first.
        let (mut results, first_outside) = (zeros(len), AtomicUsize::new(len));
        heavy_blocks(len, SEARCH_WEIGHT, [&mut results], |points, [results]| {
            for (k, result) in
                points.zip(results).take_while(|(k, _)| *k < first_outside.load(Ordering::Relaxed))
            {
                let place = place(k).inspect_err(|_| _ = first_outside.fetch_min(k, Ordering::Relaxed))?;
                *result = self.value_in(values, place);
            }
            Ok::<(), Error>(())
        })?;
        Ok(results)
    }

    /// The mean at each node of `vector(cell, q, position, gradient)`, which is known at the points q of the cells.
    pub(crate) fn recovered<T: Real>(
        &self,
        values: &[T],
        vector: &dyn Fn(usize, usize, Vector, Vector) -> Vector,
    ) -> Result<Vec<Vector>> {
        self.check_nodal(values)?;
        check_memory("a vector at each node", 32 * self.node_count() as u64)?;
        let basis = self.basis();
        let fits: Vec<Vec<f64>> =
            (0..basis.len()).map(|k| basis.linear_fit(basis.node(k)).collect()).collect();
        let (mut means, mut measures) = (vec![[0.0; 3]; self.node_count()], vec![0.0; self.node_count()]);
        let mut vectors = Vec::new();
        for cell in 0..self.cell_count() {
            let (element, values) = (self.element(cell), self.values_in(values, cell));
            vectors.clear();
            vectors
                .extend(element.points().map(|(q, at, _)| vector(cell, q, at, element.gradient(q, &values))));
            for (node, fit) in self.cell(cell).zip(&fits) {
                let (measure, own) = (element.geometry.measure, combine(fit.iter().copied(), &vectors));
                means[node] = combine([1.0, measure], &[means[node], own]);
                measures[node] += measure;
            }
        }
        for (mean, measure) in means.iter_mut().zip(measures).filter(|(_, measure)| *measure > 0.0) {
            *mean = scaled(measure.recip(), *mean);
        }
        Ok(means)
    }

    /// The root of the integral of `square(element, table, values, position)`, with a `table` for each point of a rule.
    fn norm<T: Real, V: Sync>(
        &self,
        values: &[T],
        table: impl Fn(Barycentric) -> V,
        square: impl Fn(&FiniteElement, &V, &PerNode, Vector) -> f64 + Sync,
    ) -> Result<f64> {
        self.check_nodal(values)?;
        let rule: Vec<_> = collapsed_gauss(self.dimension())
            .into_iter()
            .map(|(at, weight)| (at, weight, table(at)))
            .collect();
        let over = |cell: usize| {
            let (element, values) = (self.element(cell), self.values_in(values, cell));
            let at_point = |(at, weight, table): &(Barycentric, f64, V)| {
                let position = element.position(*at);
                weight * element.measure_at(position) * square(&element, table, &values, position)
            };
            rule.iter().map(at_point).sum::<f64>()
        };
        Ok(reduce(self.cell_count(), |cells| cells.map(over).sum::<f64>()).sqrt())
    }
}
