//! The flux law in each cell of a system: its diffusion, or its density.

use crate::fem::Mesh;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::densities::Density;
use crate::fem::element::basis::{MAX_NODES, PerNode};
use crate::fem::element::vector::{Tensor, Vector, apply, dot, scaled, weighted_by};
use crate::fem::system::state::Form;

pub(crate) struct Medium<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) diffusion: &'a Coefficient,
    pub(crate) densities: &'a dyn CellDensities,
}

pub(crate) trait CellDensities: Sync {
    /// `None` in a cell with a linear diffusion.
    fn density_in(&self, cell: usize) -> Option<&dyn Density>;
}

impl<F: Sync> CellDensities for (&F, &Form<F>) {
    fn density_in(&self, cell: usize) -> Option<&dyn Density> {
        (self.1.density_in)(self.0, cell)
    }
}

/// The law at one point. Its flux is κ∇u, without the sign.
pub(crate) enum Law<'a> {
    Linear(Tensor),
    Density { density: &'a dyn Density, at: Vector, dimension: usize },
}

impl Law<'_> {
    #[inline(always)]
    pub(crate) fn flux(&self, gradient: Vector) -> Vector {
        match *self {
            Self::Linear(ref tensor) => apply(tensor, gradient),
            Self::Density { density, at, dimension } => {
                let [x, y, z] = density.flux(at, gradient);
                [x, y, if dimension == 3 { z } else { 0.0 }]
            }
        }
    }

    /// The derivative of the flux.
    #[inline(always)]
    pub(crate) fn tangent(&self, gradient: Vector) -> Tensor {
        match *self {
            Self::Linear(tensor) => tensor,
            Self::Density { density, at, dimension } => {
                let upper = density.tangent(at, gradient);
                let entry =
                    |a: usize, b: usize| if a.max(b) < dimension { upper[a.min(b)][a.max(b)] } else { 0.0 };
                std::array::from_fn(|a| std::array::from_fn(|b| entry(a, b)))
            }
        }
    }
}

impl<'a> Medium<'a> {
    /// At point `q` of a cell, which lies `at` this position.
    #[inline(always)]
    pub(crate) fn law(&self, cell: usize, q: usize, at: Vector) -> Law<'a> {
        match self.densities.density_in(cell) {
            Some(density) => Law::Density { density, at, dimension: self.mesh.dimension() },
            None => Law::Linear(self.diffusion.tensor(cell, q)),
        }
    }

    /// That of the function with these `values` at the cell's nodes.
    pub(crate) fn energy(&self, cell: usize, values: &PerNode) -> f64 {
        let (element, axes) = (self.mesh.element(cell), self.diffusion.axis_weights(self.mesh, cell));
        let at_point = |(q, at, measure): (usize, Vector, f64)| {
            let gradient = element.gradient(q, values);
            match self.law(cell, q, at) {
                Law::Linear(tensor) => {
                    0.5 * measure * dot(weighted_by(axes, apply(&tensor, gradient)), gradient)
                }
                Law::Density { density, .. } => measure * density.value(at, gradient),
            }
        };
        element.points().map(at_point).sum()
    }

    /// The derivative of that by each value.
    pub(super) fn forces(&self, cell: usize, values: &PerNode) -> PerNode {
        self.forces_of(cell, [values; 2], |law, [gradient, _]| law.flux(gradient))
    }

    /// The derivative of those along a `direction`.
    pub(crate) fn linearized_forces(&self, cell: usize, values: &PerNode, direction: &PerNode) -> PerNode {
        self.forces_of(cell, [values, direction], |law, [gradient, change]| {
            apply(&law.tangent(gradient), change)
        })
    }

    /// ∫ flux·∇φₖ, for a `flux` that depends on the gradients of two functions.
    fn forces_of(
        &self,
        cell: usize,
        functions: [&PerNode; 2],
        flux: impl Fn(&Law<'_>, [Vector; 2]) -> Vector,
    ) -> PerNode {
        let (element, axes) = (self.mesh.element(cell), self.diffusion.axis_weights(self.mesh, cell));
        let mut forces = [0.0; MAX_NODES];
        for (q, at, measure) in element.points() {
            let flux = flux(&self.law(cell, q, at), functions.map(|values| element.gradient(q, values)));
            element.add_forces(q, weighted_by(scaled(measure, axes), flux), &mut forces);
        }
        forces
    }
}
