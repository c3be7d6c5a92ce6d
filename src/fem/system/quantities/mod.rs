//! The numbers that users want from a solution.

pub(crate) mod flux;
pub(crate) mod medium;
pub(crate) mod reactions;

use self::medium::Medium;
use crate::energy::summands::Summand;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Result, check_finite};
use crate::fem::element::vector::scaled;
use crate::fem::{Part, System};
use crate::linalg::parallel::reduce;
use crate::scalar::{Real, weighted};

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// The energy that is stored in a region: the integral of ½κ|∇u|² or of the density, and of φ(u).
    ///
    /// Unlike a [report's](crate::Report::energy), it leaves out the work of the sources, the mass term and all that acts
    /// on a boundary.
    ///
    /// # Errors
    /// A region that does not exist or selects nothing, or `u` without one finite value per node.
    pub fn energy_in<'a>(&self, region: impl Into<Part<'a>>, u: &[T]) -> Result<f64> {
        self.check_solution(u)?;
        let (mesh, cells) = (self.mesh(), region.into().cells(self.mesh(), "an energy")?);
        let mut energy = self.with_medium(|medium| {
            let in_cell = |cell: usize| medium.energy(cell, &mesh.values_in(u, cell));
            reduce(mesh.cell_count(), |all| {
                all.filter(|&cell| cells.contains(cell)).map(in_cell).sum::<f64>()
            })
        });
        let weights = self.term_weights();
        for summand in
            Summand::all_of(&self.problem.term().term).iter().filter(|summand| summand.facets().is_none())
        {
            let inside = mesh.lumped(&cells, |cell, _| f64::from(summand.acts_in(cell)));
            let measures = reactions::pooled_measures(mesh, summand);
            let at_node = |node: usize| {
                let weight = weighted(inside[node], weights[node] * summand.factor(node) / measures[node]);
                weighted(weight, summand.term.value(node, u[node]).widen())
            };
            energy += reduce(u.len(), |nodes| nodes.map(at_node).sum::<f64>());
        }
        Ok(energy)
    }

    /// The flux −κ∇u at each node, for output: the mean over the cells around it, by their measures.
    ///
    /// # Errors
    /// `u` without one finite value per node, or too little memory.
    pub fn nodal_fluxes(&self, u: &[T]) -> Result<Vec<[f64; 3]>> {
        self.check_solution(u)?;
        self.with_medium(|medium| {
            self.mesh()
                .recovered(u, &|cell, q, at, gradient| scaled(-1.0, medium.law(cell, q, at).flux(gradient)))
        })
    }

    pub(crate) fn check_solution(&self, u: &[T]) -> Result<()> {
        self.mesh().check_nodal(u).and_then(|()| check_finite("the solution", u))
    }

    pub(crate) fn with_medium<R>(&self, task: impl FnOnce(&Medium<'_>) -> R) -> R {
        let diffusion = &self.state.rows.coefficients.diffusion;
        task(&Medium { mesh: self.mesh(), diffusion, densities: &(self.problem.smooth(), &self.state.form) })
    }
}
