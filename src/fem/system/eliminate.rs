//! From an equation at every node to one on the unknowns, with the Dirichlet values moved into the load.

use std::sync::Arc;

use super::dirichlet_rows::DirichletRows;
use super::loads::{AssemblyRecord, FixedEnergy, LocalLoads, RightHandSide};
use super::numbering::{FixedNode, Numbering};
use super::reduce::{Reduced, UnknownOf};
use crate::error::{Error, Result, check_finite, check_non_negative};
use crate::fem::Mesh;
use crate::fem::assembly::sparse_vector::{SparseVector, value_at};
use crate::fem::assembly::stiffness::Stiffness;
use crate::linalg::SparseMatrix;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::blocks;

/// `sources(nodes, weights, load)` adds the load at these nodes, which have these weights.
pub(super) type Sources<'a> = dyn Fn(&[u32], &[f64], &mut [f64]) + Sync + 'a;

/// `factors(nodes, weights)` multiplies the weights of these nodes by the factors on their φ.
pub(super) type TermFactors<'a> = dyn Fn(&[u32], &mut [f64]) + Sync + 'a;

/// An equation at every node of a mesh.
pub(crate) struct NodalEquation<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) stiffness: Stiffness,
    /// The share of the stiffness's diagonal that the mass term has.
    pub(crate) masses: SparseVector,
    pub(crate) sources: &'a Sources<'a>,
    pub(crate) local_loads: LocalLoads,
    pub(crate) term_factors: &'a TermFactors<'a>,
    /// The Dirichlet values.
    pub(crate) fixed: SparseVector,
}

pub(crate) struct Assembled {
    pub(crate) numbering: Numbering,
    pub(crate) matrix: SparseMatrix,
    pub(crate) load: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) fixed_energy: FixedEnergy,
    /// As in [`RightHandSide`].
    pub(crate) before_dirichlet: Vec<(usize, f64)>,
    pub(crate) record: AssemblyRecord,
}

/// The weights of the term at some nodes, and the load of the sources there.
struct NodalData {
    weights: Vec<f64>,
    load: Vec<f64>,
}

impl NodalEquation<'_> {
    pub(crate) fn eliminate(self) -> Result<Assembled> {
        let (fixed, fixed_sources) = self.fixed_nodes()?;
        let Reduced { matrix, nodes, unknown_of, nesting } =
            Reduced::new(self.mesh, &self.stiffness, &fixed)?;
        let NodalData { weights, mut load } = self.data_of_unknowns(&nodes, &unknown_of);

        let (local, mut covered_sources) = (self.local_loads.by_node(), Vec::new());
        for (i, extra) in local.iter().filter_map(|&(node, extra)| Some((unknown_of(node as usize)?, extra)))
        {
            covered_sources.push((i, load[i]));
            load[i] += extra;
        }
        check_finite("the source or flux", &load).map_err(|error| error.renumbered(|i| nodes[i] as usize))?;

        // A source may be singular where the value is fixed.
        let fixed_load = |k: usize| {
            Some(fixed_sources[k] + value_at(&local, fixed[k].node)).filter(|load| load.is_finite())
        };
        let dirichlet_rows = DirichletRows::new(&self.stiffness, &fixed, &unknown_of);
        let RightHandSide { load, fixed_energy, before_dirichlet, .. } =
            RightHandSide::new(load, &dirichlet_rows, &fixed, |k| fixed_load(k).unwrap_or(0.0));
        covered_sources.extend(&before_dirichlet);

        let box_volumes = match self.stiffness {
            Stiffness::Box { weights, .. } => Some(weights),
            Stiffness::Cells { .. } => None,
        };
        let (local, masses) = (self.local_loads, self.masses);
        let record =
            AssemblyRecord { dirichlet_rows, local, masses, box_volumes, fixed_sources, covered_sources };
        let numbering = Numbering { mesh: self.mesh.clone(), nodes: Arc::new(nodes), fixed, nesting };
        Ok(Assembled { numbering, matrix, load, weights, fixed_energy, before_dirichlet, record })
    }

    /// The fixed nodes, and the load of the sources on each.
    fn fixed_nodes(&self) -> Result<(Vec<FixedNode>, Vec<f64>)> {
        check_dirichlet_values(&self.fixed)?;
        let nodes: Vec<u32> = self.fixed.iter().map(|fixed| fixed.0).collect();
        let NodalData { weights, load } = self.data_at(&nodes);
        check_non_negative("the weight", &weights)
            .map_err(|error| error.renumbered(|k| nodes[k] as usize))?;
        let fixed_node = |(&(node, value), weight)| FixedNode { node: node as usize, value, weight };
        Ok((self.fixed.iter().zip(weights).map(fixed_node).collect(), load))
    }

    fn data_at(&self, nodes: &[u32]) -> NodalData {
        let [mut weights, mut load] = [nodes.len(); 2].map(zeros);
        blocks(nodes.len(), [&mut weights, &mut load], |places, [weights, load]| {
            self.stiffness.write_weights(&nodes[places.clone()], weights);
            // Reading a fresh page before writing it would fault it in twice.
            load.fill(0.0);
            (self.sources)(&nodes[places.clone()], weights, load);
            (self.term_factors)(&nodes[places], weights);
        });
        NodalData { weights, load }
    }

    /// The data at the unknowns' `nodes`, with those of their periodic images added.
    fn data_of_unknowns(&self, nodes: &[u32], unknown_of: &UnknownOf) -> NodalData {
        let images = self.mesh.periodicity.classes.images();
        let (images, unknowns): (Vec<u32>, Vec<usize>) =
            images.filter_map(|[image, _]| Some((image as u32, unknown_of(image)?))).unzip();
        let (mut data, of_images) = (self.data_at(nodes), self.data_at(&images));
        for (k, i) in unknowns.into_iter().enumerate() {
            data.weights[i] += of_images.weights[k];
            data.load[i] += of_images.load[k];
        }
        data
    }
}

pub(super) fn check_dirichlet_values(values: &[(u32, f64)]) -> Result<()> {
    match values.iter().find(|fixed| !fixed.1.is_finite()) {
        Some(&(node, value)) => {
            Err(Error::NonFinite { what: "the Dirichlet value", index: node as usize, value })
        }
        None => Ok(()),
    }
}
