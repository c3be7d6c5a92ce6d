//! The parts of a system's load, kept apart so that each can be replaced.

use std::sync::Arc;

use super::dirichlet_rows::DirichletRows;
use super::numbering::{FIXED, FixedNode, Numbering};
use super::state::NodalRows;
use crate::error::{Result, check_finite};
use crate::fem::assembly::box_stiffness::BoxWeights;
use crate::fem::assembly::facet_values::FacetValues;
use crate::fem::assembly::sparse_vector::{SparseVector, summed};
use crate::fem::mesh::part::Selection;

/// The loads that act on few nodes.
#[derive(Clone, Debug, Default)]
pub(crate) struct LocalLoads {
    pub(crate) points: Vec<(u32, f64)>,
    pub(crate) fluxes: FacetValues,
}

impl LocalLoads {
    /// By node, with repeats.
    fn entries(&self) -> impl Iterator<Item = (u32, f64)> {
        self.points.iter().copied().chain(self.fluxes.lumped()).filter(|entry| entry.1 != 0.0)
    }

    pub(crate) fn by_node(&self) -> SparseVector {
        summed(self.entries().collect())
    }
}

/// What assembly leaves behind. It is small beside the load, which holds the rest.
#[derive(Debug)]
pub(crate) struct AssemblyRecord {
    pub(super) local: LocalLoads,
    /// The corners of the facets that have a Dirichlet condition.
    pub(crate) fixed_facets: Vec<u32>,
    /// The nodes' volumes, if the mesh is a box.
    pub(super) box_volumes: Option<Arc<BoxWeights>>,
    /// The load of the sources on each fixed node.
    pub(super) fixed_sources: Vec<f64>,
    /// The same on each periodic image of an unknown.
    pub(super) image_sources: Vec<(u32, f64)>,
    /// The same on the unknowns whose load has other parts too. Of several entries for one, the first holds.
    pub(super) covered_sources: Vec<(usize, f64)>,
}

/// F at the Dirichlet values, with zero at the unknowns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FixedEnergy {
    pub(super) diffusion: f64,
    /// The share of loads, Robin conditions and the mass term.
    pub(crate) nodal: f64,
}

/// A load on the unknowns, with the Dirichlet values that go with it.
#[derive(Debug)]
pub(crate) struct RightHandSide<'a> {
    pub(crate) load: Vec<f64>,
    pub(crate) fixed: &'a [FixedNode],
    pub(crate) fixed_energy: FixedEnergy,
    /// Each unknown to whose load the Dirichlet values have added, with its load before, in their order.
    pub(crate) before_dirichlet: Vec<(usize, f64)>,
}

impl<'a> RightHandSide<'a> {
    /// Adds the Dirichlet values' share to the `load`. `fixed_load` gives the load on each fixed node by its place.
    pub(super) fn new(
        mut load: Vec<f64>,
        dirichlet_rows: &DirichletRows,
        fixed: &'a [FixedNode],
        fixed_load: impl Fn(usize) -> f64,
    ) -> Self {
        let mut before_dirichlet = Vec::new();
        for (i, share) in dirichlet_rows.loads(fixed) {
            before_dirichlet.push((i, load[i]));
            load[i] += share;
        }
        let fixed_energy = FixedEnergy {
            diffusion: dirichlet_rows.diffusion_energy(fixed),
            nodal: dirichlet_rows.nodal_energy(fixed, fixed_load),
        };
        Self { load, fixed, fixed_energy, before_dirichlet }
    }
}

/// The `load` before the `changes`, each of which gives an unknown and its earlier load.
pub(crate) fn undone(mut load: Vec<f64>, changes: &[(usize, f64)]) -> Vec<f64> {
    changes.iter().rev().for_each(|&(i, before)| load[i] = before);
    load
}

/// All parts of the load, by mesh node. Clones share what is large.
#[derive(Clone, Debug)]
pub(crate) struct Loads {
    pub(crate) volumes: Arc<Vec<f64>>,
    /// The unknown of each node, or [`FIXED`].
    pub(super) unknowns: Arc<Vec<u32>>,
    pub(crate) sources: Arc<Vec<f64>>,
    /// u₀ of the mass term. Empty if it is zero.
    pub(crate) previous: Arc<Vec<f64>>,
    pub(crate) local: LocalLoads,
    pub(crate) replaced: Replaced,
}

/// The data that are no longer the equation's own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Replaced {
    pub(crate) sources: bool,
    pub(crate) fluxes: bool,
    pub(crate) dirichlet: bool,
}

impl Loads {
    /// Takes the `load` apart, as it came from assembly.
    pub(super) fn new(record: &AssemblyRecord, numbering: &Numbering, load: Vec<f64>) -> Self {
        let Numbering { mesh, nodes, fixed, .. } = numbering;
        let mut sources = vec![0.0; mesh.node_count()];
        nodes
            .iter()
            .zip(undone(load, &record.covered_sources))
            .for_each(|(&node, load)| sources[node as usize] = load);
        fixed.iter().zip(&record.fixed_sources).for_each(|(fixed, &load)| sources[fixed.node] = load);
        record.image_sources.iter().for_each(|&(node, load)| sources[node as usize] = load);
        let volumes = match &record.box_volumes {
            Some(weights) => weights.all(),
            None => mesh.lumped_masses(&Selection::All),
        };
        Self {
            volumes: volumes.into(),
            unknowns: numbering.unknowns().into(),
            sources: sources.into(),
            previous: Arc::default(),
            local: record.local.clone(),
            replaced: Replaced::default(),
        }
    }

    pub(super) fn with_sources(self, sources: Vec<f64>) -> Self {
        Self { sources: sources.into(), replaced: Replaced { sources: true, ..self.replaced }, ..self }
    }

    /// The sum of the parts on each node.
    pub(super) fn by_node(&self, rows: &NodalRows) -> Vec<f64> {
        let mut nodal = self.sources.to_vec();
        self.local.entries().for_each(|(node, load)| nodal[node as usize] += load);
        for &(node, mass) in rows.coefficients.masses.lumped.iter().filter(|_| !self.previous.is_empty()) {
            nodal[node as usize] += mass * self.previous[node as usize];
        }
        nodal
    }

    /// The sum on the `len` unknowns, with these values at the `fixed` nodes.
    pub(super) fn compose<'a>(
        &self,
        rows: &NodalRows,
        len: usize,
        fixed: &'a [FixedNode],
    ) -> Result<RightHandSide<'a>> {
        let mut nodal = self.by_node(rows);
        // A source may be singular where the value is fixed.
        let mut take =
            |fixed: &FixedNode| Some(std::mem::take(&mut nodal[fixed.node])).filter(|load| load.is_finite());
        let fixed_loads: Vec<f64> = fixed.iter().map(|fixed| take(fixed).unwrap_or(0.0)).collect();
        check_finite("the source or flux", &nodal)?;

        let mut load = vec![0.0; len];
        for (&unknown, share) in self.unknowns.iter().zip(nodal).filter(|(unknown, _)| **unknown != FIXED) {
            load[unknown as usize] += share;
        }
        Ok(RightHandSide::new(load, &rows.dirichlet, fixed, |k| fixed_loads[k]))
    }
}
