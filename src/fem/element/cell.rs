//! A basis on one cell of a mesh.

use std::f64::consts::TAU;

use super::basis::{Basis, PerNode};
use super::quadrature::Barycentric;
use super::simplex::{Element, Simplex};
use super::vector::{Vector, combine, dot};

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
        let mut by_corner = [0.0; 4];
        for (slopes, value) in slopes[..self.basis.len()].iter().zip(values).skip(1) {
            // Differences keep the digits that a large common value would take.
            (0..4).for_each(|corner| by_corner[corner] += (value - values[0]) * slopes[corner]);
        }
        combine(by_corner, &self.geometry.gradients[..self.basis.corners])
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
