//! The term's force on each node, divided among the summands that exert it.

use crate::energy::summands::Summand;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::Result;
use crate::fem::mesh::part::Selection;
use crate::fem::{Mesh, System};
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{PARALLEL_LEN, fill};
use crate::linalg::tasks::collect_runs;
use crate::scalar::Real;

/// The member of one summand's ∂φ(u) that holds at a solution.
pub(crate) struct Reaction<'a, T> {
    pub(crate) summand: Summand<'a, T>,
    /// By node, for each unit of the measure of the summand's cells or facets.
    pub(crate) densities: Vec<f64>,
    /// Each node's share of that measure.
    pub(crate) measures: Vec<f64>,
    /// The forces on the nodes that have no share, as those on an axis at order 2. A bound holds there too.
    pub(crate) point_forces: Vec<(usize, f64)>,
}

fn measures<T: Real>(mesh: &Mesh, summand: &Summand<'_, T>) -> Vec<f64> {
    match summand.facets() {
        Some(facets) => mesh.lumped_measures(facets, mesh.dimension() - 1),
        None => mesh.lumped(&Selection::All, |cell, _| f64::from(summand.acts_in(cell))),
    }
}

/// Each node's share of the measure of a summand's cells or facets, where periodic partners count as one node.
pub(super) fn pooled_measures<T: Real>(mesh: &Mesh, summand: &Summand<'_, T>) -> Vec<f64> {
    let mut measures = measures(mesh, summand);
    mesh.periodicity.classes.pool(&mut measures);
    measures
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    /// The member of ∂φ(u) that balances the equation at each node, for a solution `u` by node.
    ///
    /// At a kink or a bound the term alone does not tell it: it is a contact force, or latent heat. Like a source
    /// it is per unit volume. At a Dirichlet node it is φ′.
    ///
    /// # Errors
    /// If there is not one value per node.
    pub fn reactions(&self, u: &[T]) -> Result<Vec<T>> {
        let mut forces = self.gradient_at(u)?;
        for (force, &weight) in forces.iter_mut().zip(self.problem.weights()) {
            *force = if weight > T::zero() { -*force / weight } else { T::zero() };
        }
        let (mut reactions, term) = (self.scatter(&forces), &self.problem.term().term);
        for fixed in &self.numbering.fixed {
            reactions[fixed.node] = term.derivative(fixed.node, T::of(fixed.value));
        }
        Ok(reactions)
    }

    /// F′ by unknown.
    fn gradient_at(&self, u: &[T]) -> Result<Vec<T>> {
        let (values, mut gradient) = (self.to_unknowns(u)?, zeros(self.problem.unknowns()));
        self.problem.smooth().write_gradient(&values, &mut gradient);
        Ok(gradient)
    }

    /// The weight of the term at each node, where periodic partners count as one.
    pub(crate) fn term_weights(&self) -> Vec<f64> {
        let mut weights = vec![0.0; self.mesh().node_count()];
        self.nodes().zip(self.problem.weights()).for_each(|(node, weight)| weights[node] = weight.widen());
        self.numbering.fixed.iter().for_each(|fixed| weights[fixed.node] = fixed.weight);
        self.mesh().periodicity.classes.pool(&mut weights);
        weights
    }

    /// Each summand exerts the least that it can. The rest goes to those that a kink or a bound lets take it, and to
    /// those on a boundary first, since the others' share vanishes with the size of the cells.
    ///
    /// It takes the nodes' `volumes`.
    pub(crate) fn reactions_by_summand<'a>(
        &'a self,
        u: &[T],
        volumes: &[f64],
    ) -> Result<Vec<Reaction<'a, T>>> {
        let (mesh, weights) = (self.mesh(), self.term_weights());
        let (summands, classes) = (Summand::all_of(&self.problem.term().term), &mesh.periodicity.classes);
        let mut rests = vec![0.0; u.len()];
        self.nodes().zip(self.gradient_at(u)?).for_each(|(node, gradient)| rests[node] = -gradient.widen());

        let mut all_forces = vec![vec![0.0; u.len()]; summands.len()];
        for (summand, forces) in summands.iter().zip(&mut all_forces) {
            fill(forces, |node| summand.forces(node, weights[node], u[node]).0);
            self.nodes().for_each(|node| rests[node] -= forces[node]);
        }
        let reaction = |(summand, mut forces): (Summand<'a, T>, Vec<f64>)| {
            let (nodes, is_held) =
                (&self.numbering.nodes[..], |&node: &usize| !summand.is_smooth_at(node, u[node]));
            for node in collect_runs(nodes.len(), PARALLEL_LEN / 4, |run| {
                nodes[run].iter().map(|&node| node as usize).filter(is_held)
            }) {
                let force =
                    summand.forces(node, weights[node], u[node]).1.nearest(forces[node] + rests[node]);
                rests[node] -= force - std::mem::replace(&mut forces[node], force);
            }
            classes.copy_to_images(&mut forces);
            let measures =
                if summand.support.is_none() { volumes.to_vec() } else { measures(mesh, &summand) };
            let mut densities = forces;
            let mut pooled = measures.clone();
            classes.pool(&mut pooled);
            let is_point_force = |&(node, force): &(usize, f64)| pooled[node] == 0.0 && force != 0.0;
            let point_forces =
                self.nodes().map(|node| (node, densities[node])).filter(is_point_force).collect();
            densities
                .iter_mut()
                .zip(pooled)
                .for_each(|(own, measure)| *own = if measure > 0.0 { *own / measure } else { 0.0 });
            Reaction { summand, densities, measures, point_forces }
        };
        Ok(summands.into_iter().zip(all_forces).map(reaction).collect())
    }
}
