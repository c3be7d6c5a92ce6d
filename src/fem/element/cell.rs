//! A basis on one cell of a mesh.

use std::f64::consts::TAU;

use super::basis::{Basis, PerNode};
use super::quadrature::Barycentric;
use super::simplex::{Element, Simplex};
use super::vector::{Tensor, Vector, apply, combine, dot, scaled};

#[derive(Clone, Copy, Debug)]
pub(crate) struct FiniteElement {
    pub(crate) basis: &'static Basis,
    pub(crate) simplex: Simplex,
    pub(crate) geometry: Element,
    pub(crate) is_axisymmetric: bool,
}

impl FiniteElement {
    #[inline(always)]
    pub(crate) fn position(&self, at: Barycentric) -> Vector {
        combine(at, self.simplex.corners())
    }

    /// The measure of the cell, or of its revolution, as it counts at a `position`.
    #[inline(always)]
    pub(crate) fn measure_at(&self, position: Vector) -> f64 {
        self.geometry.measure * if self.is_axisymmetric { TAU * position[0] } else { 1.0 }
    }

    /// What node `k` gets of the measure.
    #[inline(always)]
    pub(crate) fn share(&self, k: usize) -> f64 {
        self.geometry.measure * self.basis.weight(k, &self.simplex, self.is_axisymmetric)
    }

    /// The number, the position and the measure of each point of the basis's rule.
    #[inline(always)]
    pub(crate) fn points(&self) -> impl Iterator<Item = (usize, Vector, f64)> {
        self.basis.rule.iter().enumerate().map(|(q, &(at, weight))| {
            let position = self.position(at);
            (q, position, weight * self.measure_at(position))
        })
    }

    /// The gradient at point `q` of the function with these `values`.
    #[inline(always)]
    pub(crate) fn gradient(&self, q: usize, values: &PerNode) -> Vector {
        self.gradient_with(&self.basis.slopes[q], values)
    }

    /// The same where the basis has these `slopes`.
    #[inline(always)]
    pub(crate) fn gradient_with(&self, slopes: &PerNode<Barycentric>, values: &PerNode) -> Vector {
        let by_corner = barycentric_slopes(&slopes[..self.basis.len()], values);
        combine(by_corner, &self.geometry.gradients[..self.basis.corners])
    }

    /// The gradient of the function of node `k` at point `q`.
    #[inline(always)]
    pub(crate) fn basis_gradient(&self, q: usize, k: usize) -> Vector {
        if self.basis.order == 1 {
            self.geometry.gradients[k]
        } else {
            combine(self.basis.slopes[q][k], &self.geometry.gradients[..self.basis.corners])
        }
    }

    /// ∫∇φₖᵀκ∇φₗ for k ≠ l, for `C` corners and `N` nodes and with κ = `tensor(q)` at each point. It is symmetric exactly.
    #[inline(always)]
    pub(crate) fn stiffness<const C: usize, const N: usize>(
        &self,
        varies: bool,
        tensor: impl Fn(usize) -> Tensor,
    ) -> [[f64; N]; N] {
        let (gradients, mut matrix) = (&self.geometry.gradients, [[0.0; N]; N]);
        if N == C {
            let measure = self.measure_at(self.simplex.centroid());
            add_couplings(&mut matrix, measure, &tensor(0), &std::array::from_fn(|k| gradients[k % C]));
        } else if varies || self.is_axisymmetric {
            for (q, _, measure) in self.points() {
                add_couplings(
                    &mut matrix,
                    measure,
                    &tensor(q),
                    &std::array::from_fn(|k| self.basis_gradient(q, k)),
                );
            }
        } else {
            // It is a combination of fixed tables, with the couplings of order 1 as its factors.
            let mut linear = [[0.0; C]; C];
            add_couplings(
                &mut linear,
                self.geometry.measure,
                &tensor(0),
                &std::array::from_fn(|k| gradients[k]),
            );
            for ([a, b], table) in &self.basis.by_edge {
                for (row, entries) in matrix.iter_mut().zip(table) {
                    row.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += linear[*a][*b] * entry);
                }
            }
        }
        matrix
    }

    /// Adds `flux`·∇φₖ at point `q` to the force on each node k.
    #[inline(always)]
    pub(crate) fn add_forces(&self, q: usize, flux: Vector, forces: &mut PerNode) {
        let by_corner = self.geometry.gradients.map(|gradient| dot(gradient, flux));
        for (force, slopes) in forces.iter_mut().zip(&self.basis.slopes[q][..self.basis.len()]) {
            *force += (0..4).map(|corner| slopes[corner] * by_corner[corner]).sum::<f64>();
        }
    }
}

/// The derivatives by the barycentric coordinates of a function with these `values`, given those of the basis.
#[inline(always)]
pub(crate) fn barycentric_slopes(slopes: &[Barycentric], values: &PerNode) -> Barycentric {
    let mut by_corner = [0.0; 4];
    for (slopes, value) in slopes.iter().zip(values).skip(1) {
        // Differences keep the digits that a large common value would take.
        (0..4).for_each(|corner| by_corner[corner] += (value - values[0]) * slopes[corner]);
    }
    by_corner
}

/// Adds measure·gₖᵀκgₗ for k ≠ l.
#[inline(always)]
fn add_couplings<const N: usize>(
    matrix: &mut [[f64; N]; N],
    measure: f64,
    tensor: &Tensor,
    gradients: &[Vector; N],
) {
    for k in 0..N - 1 {
        let flux = scaled(measure, apply(tensor, gradients[k]));
        for l in k + 1..N {
            matrix[k][l] += dot(flux, gradients[l]);
            matrix[l][k] = matrix[k][l];
        }
    }
}
