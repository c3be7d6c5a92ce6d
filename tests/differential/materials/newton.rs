//! Plain damped Newton with an active set and faer's Cholesky factor, on its own P1 assembly.

use additive_schwarz::SeparableConvex;
use additive_schwarz::faer::linalg::solvers::{DenseSolveCore, Solve};
use additive_schwarz::faer::sparse::{SparseColMat, Triplet};
use additive_schwarz::faer::{Mat, Side};
use additive_schwarz::fem::Mesh;
use additive_schwarz::fem::densities::Density;

use crate::differential::random::Point;
use crate::differential::reference::largest;

const MAX_STEPS: usize = 300;
/// It has converged when a whole step is below this share of the values.
const TOLERANCE: f64 = 1e-10;

/// By node.
pub struct NodalData {
    pub fixed: Vec<Option<f64>>,
    pub sources: Vec<f64>,
    pub term: Box<dyn SeparableConvex>,
}

struct Cell {
    /// Each with the gradient of its hat function.
    corners: Vec<(usize, Point)>,
    measure: f64,
    law: Box<dyn Density>,
}

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

impl Cell {
    fn new(mesh: &Mesh, cell: usize, law: Box<dyn Density>) -> Self {
        let nodes: Vec<usize> = mesh.cell(cell).collect();
        let len = nodes.len();
        // Column k of the inverse has the coefficients of hat function k.
        let offset = |k: usize, axis: usize| mesh.point(nodes[k])[axis] - mesh.point(nodes[0])[axis];
        let points = Mat::from_fn(len, len, |k, j| if j == 0 { 1.0 } else { offset(k, j - 1) });
        let inverse = points.partial_piv_lu().inverse();
        let gradient = |k: usize| [1, 2, 3].map(|j| if j < len { inverse[(j, k)] } else { 0.0 });
        let measure = points.determinant().abs() / if len == 3 { 2.0 } else { 6.0 };
        Self {
            corners: nodes.iter().enumerate().map(|(k, &node)| (node, gradient(k))).collect(),
            measure,
            law,
        }
    }

    fn gradient(&self, u: &[f64]) -> Point {
        let first = u[self.corners[0].0];
        [0, 1, 2].map(|axis| self.corners.iter().map(|&(node, hat)| (u[node] - first) * hat[axis]).sum())
    }
}

/// For laws that do not depend on the position.
pub struct Newton {
    cells: Vec<Cell>,
    weights: Vec<f64>,
    data: NodalData,
}

impl Newton {
    pub fn new(mesh: &Mesh, data: NodalData, law_in: impl Fn(usize) -> Box<dyn Density>) -> Self {
        let cells: Vec<Cell> =
            (0..mesh.cell_count()).map(|cell| Cell::new(mesh, cell, law_in(cell))).collect();
        let mut weights = vec![0.0; mesh.node_count()];
        for Cell { corners, measure, .. } in &cells {
            corners.iter().for_each(|&(node, _)| weights[node] += measure / corners.len() as f64);
        }
        Self { cells, weights, data }
    }

    /// The derivative of the integral and the load, with the sum of the magnitudes that make it up.
    fn forces(&self, u: &[f64]) -> (Vec<f64>, f64) {
        let mut forces: Vec<f64> =
            self.weights.iter().zip(&self.data.sources).map(|(weight, source)| -weight * source).collect();
        let mut size: f64 = forces.iter().map(|force| force.abs()).sum();
        for cell in &self.cells {
            let flux = cell.law.flux([0.0; 3], cell.gradient(u));
            for &(node, hat) in &cell.corners {
                forces[node] += cell.measure * dot(flux, hat);
                size += cell.measure * dot(flux, hat).abs();
            }
        }
        (forces, size)
    }

    /// Solves with each cell's `tensor` and a `diagonal`, which is infinite where the solution is held at zero.
    fn solve(&self, tensor: impl Fn(&Cell) -> [Point; 3], diagonal: &[f64], rhs: &[f64]) -> Option<Vec<f64>> {
        let (len, is_free) = (rhs.len(), |node: usize| diagonal[node].is_finite());
        let mut entries: Vec<_> = (0..len)
            .map(|i| Triplet::new(i, i, if is_free(i) { diagonal[i] + 1e-280 } else { 1.0 }))
            .collect();
        for cell in &self.cells {
            let (tensor, free) = (tensor(cell), cell.corners.iter().filter(|corner| is_free(corner.0)));
            for (&(i, left), &(j, right)) in
                free.clone().flat_map(|row| free.clone().map(move |column| (row, column)))
            {
                let entry = cell.measure * dot(left, tensor.map(|row| dot(row, right)));
                entries.push(Triplet::new(i, j, if i == j { entry * (1.0 + 1e-14) } else { entry }));
            }
        }
        let factor =
            SparseColMat::try_new_from_triplets(len, len, &entries).ok()?.sp_cholesky(Side::Lower).ok()?;
        let solution = factor.solve(Mat::from_fn(len, 1, |i, _| if is_free(i) { rhs[i] } else { 0.0 }));
        Some(solution.col_as_slice(0).to_vec()).filter(|values| values.iter().all(|value| value.is_finite()))
    }

    /// The harmonic extension of the Dirichlet values, within the bounds.
    pub fn harmonic_start(&self) -> Vec<f64> {
        let values: Vec<f64> = self.data.fixed.iter().map(|fixed| fixed.unwrap_or(0.0)).collect();
        let mut rhs = vec![0.0; values.len()];
        for cell in &self.cells {
            cell.corners
                .iter()
                .for_each(|&(node, hat)| rhs[node] -= cell.measure * dot(cell.gradient(&values), hat));
        }
        let diagonal: Vec<f64> =
            self.data.fixed.iter().map(|fixed| fixed.map_or(0.0, |_| f64::INFINITY)).collect();
        let identity = |_: &Cell| [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let inner = self.solve(identity, &diagonal, &rhs).unwrap_or(rhs);
        let bounded = |i: usize| inner[i].clamp(self.data.term.bounds(i).0, self.data.term.bounds(i).1);
        (0..values.len()).map(|i| self.data.fixed[i].unwrap_or_else(|| bounded(i))).collect()
    }

    /// The energy's derivatives to the left and to the right of a node's value, bounds included.
    fn slopes(&self, i: usize, value: f64, force: f64) -> (f64, f64) {
        let ((left, right), (lower, upper)) =
            (self.data.term.one_sided_derivatives(i, value), self.data.term.bounds(i));
        (
            if value <= lower { f64::NEG_INFINITY } else { force + self.weights[i] * left },
            if value >= upper { f64::INFINITY } else { force + self.weights[i] * right },
        )
    }

    /// Newton's step, cut off at kinks and bounds, and whether the residual is small.
    fn step(&self, u: &[f64]) -> Option<(Vec<f64>, bool)> {
        let (term, (forces, size)) = (&self.data.term, self.forces(u));
        let (mut diagonal, mut rhs) = (vec![f64::INFINITY; u.len()], vec![0.0; u.len()]);
        for i in (0..u.len()).filter(|&i| self.data.fixed[i].is_none()) {
            let (left, right) = self.slopes(i, u[i], forces[i]);
            if left == right || left > 0.0 || right < 0.0 {
                (diagonal[i], rhs[i]) =
                    (self.weights[i] * term.second_derivative(i, u[i]), -0_f64.clamp(left, right));
            }
        }
        let mut step = self.solve(|cell| cell.law.tangent([0.0; 3], cell.gradient(u)), &diagonal, &rhs)?;
        for (i, step) in step.iter_mut().enumerate() {
            let ((lower, upper), (below, above), (left, right)) =
                (term.bounds(i), term.kinks_around(i, u[i]), self.slopes(i, u[i], 0.0));
            let is_backward = left < right && *step * rhs[i] <= 0.0;
            *step = if is_backward {
                0.0
            } else {
                (u[i] + *step).clamp(lower.max(below), upper.min(above)) - u[i]
            };
        }
        Some((step, rhs.iter().map(|entry| entry.abs()).sum::<f64>() <= 1e-6 * size))
    }

    /// The solution and the steps that it took; `None` if it is not found.
    pub fn minimize(&self, mut u: Vec<f64>) -> Option<(Vec<f64>, usize)> {
        for steps in 0..MAX_STEPS {
            let (step, is_balanced) = self.step(&u)?;
            if largest(&step) <= TOLERANCE * largest(&u) && is_balanced {
                return Some((u, steps));
            }
            let moved = |t: f64| -> Vec<f64> {
                let bounded = |i: usize| {
                    (u[i] + t * step[i]).clamp(self.data.term.bounds(i).0, self.data.term.bounds(i).1)
                };
                (0..u.len()).map(|i| self.data.fixed[i].unwrap_or_else(|| bounded(i))).collect()
            };
            let falls = |t: f64| {
                let (values, (forces, _)) = (moved(t), self.forces(&moved(t)));
                let share = |i: usize| {
                    let (left, right) = self.data.term.one_sided_derivatives(i, values[i]);
                    step[i] * (forces[i] + self.weights[i] * if step[i] > 0.0 { left } else { right })
                };
                (0..u.len()).filter(|&i| step[i] != 0.0).map(share).sum::<f64>() <= 0.0
            };
            let quartered = (0..500).map(|k| 0.25_f64.powi(k)).find(|&t| falls(t))?;
            let refine = |t: f64, k: i32| {
                Some(t + 3.0 * quartered * 0.5_f64.powi(k)).filter(|&t| falls(t)).unwrap_or(t)
            };
            u = moved(if quartered == 1.0 { 1.0 } else { (1..=6).fold(quartered, refine) });
        }
        None
    }
}
