//! From an equation at every node to one on the unknowns, with the Dirichlet values moved into the load.

use std::sync::Arc;

use super::dirichlet_rows::DirichletRows;
use super::loads::{AssemblyRecord, FixedEnergy, LocalLoads, RightHandSide};
use super::numbering::{FixedNode, Numbering};
use super::reduce::Reduced;
use super::state::NodalRows;
use crate::error::{Error, Result, check_finite, check_non_negative};
use crate::fem::Mesh;
use crate::fem::assembly::assemble::Coefficients;
use crate::fem::assembly::sparse_vector::{SparseVector, value_at};
use crate::fem::assembly::stiffness::Stiffness;
use crate::linalg::SparseMatrix;
use crate::linalg::memory::resident_zeros;
use crate::linalg::parallel::blocks;

/// `sources(nodes, weights, load)` adds the load at these nodes, which have these weights.
pub(super) type Sources<'a> = dyn Fn(&[u32], &[f64], &mut [f64]) + Sync + 'a;

/// `factors(nodes, weights)` multiplies the weights of these nodes by the factors on their φ.
pub(crate) type TermFactors<'a> = dyn Fn(&[u32], &mut [f64]) + Sync + 'a;

/// An equation at every node of a mesh.
pub(crate) struct NodalEquation<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) stiffness: Stiffness,
    pub(crate) coefficients: Coefficients,
    pub(crate) sources: &'a Sources<'a>,
    pub(crate) local_loads: LocalLoads,
    pub(crate) term_factors: &'a TermFactors<'a>,
    /// The Dirichlet values.
    pub(crate) fixed: SparseVector,
    /// The corners of the facets that have a Dirichlet condition.
    pub(crate) fixed_facets: Vec<u32>,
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
    pub(crate) rows: NodalRows,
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
        let NodalData { mut weights, mut load } = self.data_at(&nodes);

        // Periodic images and local loads add to their unknowns.
        let images = self.mesh.periodicity.classes.images();
        let (images, of_unknowns): (Vec<u32>, Vec<usize>) =
            images.filter_map(|[image, _]| Some((image as u32, unknown_of(image)?))).unzip();
        let of_images = self.data_at(&images);
        of_unknowns.into_iter().zip(of_images.weights).for_each(|(i, weight)| weights[i] += weight);
        let image_sources: Vec<(u32, f64)> = images.into_iter().zip(of_images.load).collect();
        let (local, mut covered_sources) = (self.local_loads.by_node(), Vec::new());
        for (i, extra) in image_sources
            .iter()
            .chain(&local)
            .filter_map(|&(node, extra)| Some((unknown_of(node as usize)?, extra)))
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
        let Self { local_loads: local, fixed_facets, coefficients, .. } = self;
        let record = AssemblyRecord {
            local,
            box_volumes,
            fixed_facets,
            fixed_sources,
            image_sources,
            covered_sources,
        };
        let rows = NodalRows { coefficients, dirichlet: dirichlet_rows.into() };
        let numbering = Numbering { mesh: self.mesh.clone(), nodes: Arc::new(nodes), fixed, nesting };
        Ok(Assembled { numbering, matrix, load, weights, fixed_energy, before_dirichlet, record, rows })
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
        let [mut weights, mut load] = [nodes.len(); 2].map(resident_zeros);
        blocks(nodes.len(), [&mut weights, &mut load], |places, [weights, load]| {
            self.stiffness.write_weights(&nodes[places.clone()], weights);
            // Reading a fresh page before writing it would fault it in twice.
            load.fill(0.0);
            (self.sources)(&nodes[places.clone()], weights, load);
            (self.term_factors)(&nodes[places], weights);
        });
        NodalData { weights, load }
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
