//! A flux or a Robin coefficient, at the nodes of some facets.

use std::sync::Arc;

use super::field::{Field, Samples, in_cell};
use crate::error::Result;
use crate::fem::Mesh;
use crate::fem::mesh::topology::{Facet, sorted_corners};
use crate::scalar::weighted;

/// The value at one node of one facet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FacetValue {
    pub(crate) facet: Facet,
    pub(crate) node: u32,
    /// The node's share of the facet's measure.
    pub(crate) area: f64,
    pub(crate) value: f64,
}

/// Values on one facet add up. Zeros are left out, and clones share their storage.
#[derive(Clone, Debug, Default)]
pub(crate) struct FacetValues(Arc<Vec<FacetValue>>);

impl FacetValues {
    /// The `field` on the facets with these `corners`.
    pub(crate) fn of_field(mesh: &Mesh, corners: &[u32], field: &Field<'_>) -> Result<Self> {
        if let Samples::ByCell(values) = &field.0 {
            field.0.check_size(mesh)?;
            let cells = mesh.cells_beside(corners);
            let value = |k: usize, _| cells[k].map_or(f64::NAN, |cell| in_cell(mesh, values, cell));
            return Ok(Self::new(mesh, corners, value));
        }
        let nodes: Vec<u32> =
            corners.chunks(mesh.dimension()).flat_map(|facet| mesh.nodes_of(facet)).collect();
        let mut values = field.at_nodes(mesh, &nodes)?.into_iter();
        Ok(Self::new(mesh, corners, |_, _| values.next().unwrap_or(f64::NAN)))
    }

    /// With `value(k, node)` at each node of the `k`th facet in turn.
    pub(crate) fn new(mesh: &Mesh, corners: &[u32], mut value: impl FnMut(usize, u32) -> f64) -> Self {
        let mut all = Vec::new();
        for (k, corners) in corners.chunks(mesh.dimension()).enumerate() {
            let (facet, shares) =
                (sorted_corners(corners), mesh.nodes_of(corners).into_iter().zip(mesh.shares(corners)));
            let values = shares.map(|(node, area)| FacetValue { facet, node, area, value: value(k, node) });
            all.extend(values.filter(|own| own.value != 0.0));
        }
        Self(all.into())
    }

    pub(crate) fn add(&mut self, other: &Self) {
        Arc::make_mut(&mut self.0).extend(other.iter());
    }

    /// With `new` values in place of all on the facets with these `corners`.
    pub(crate) fn replaced(&self, mesh: &Mesh, corners: &[u32], new: &Self) -> Self {
        let facets = mesh.facet_set(corners);
        Self(Arc::new(self.iter().filter(|old| !facets.contains(&old.facet)).chain(new.iter()).collect()))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = FacetValue> + Clone {
        self.0.iter().copied()
    }

    /// The integral against each node's function, with repeats.
    pub(crate) fn lumped(&self) -> impl Iterator<Item = (u32, f64)> {
        self.iter().map(|own| (own.node, weighted(own.area, own.value)))
    }
}
