//! The coefficient of the mass term, in a form that can be replaced region by region.

use std::sync::Arc;

use super::field::{Field, Table};
use super::sparse_vector::SparseVector;
use crate::error::{Result, check_non_negative};
use crate::fem::mesh::part::Selection;
use crate::fem::{Mesh, Part};
use crate::linalg::vector::update_all;

/// A summand of the coefficient, with the cells where it holds.
type Layer = (Arc<Selection>, Arc<Table>);

/// Clones share their storage.
#[derive(Clone, Debug, Default)]
pub(crate) struct Masses {
    layers: Vec<Layer>,
    /// By node.
    pub(crate) lumped: Arc<SparseVector>,
}

impl Masses {
    pub(super) fn new(mesh: &Mesh, masses: &[(Part<'_>, Field<'_>)]) -> Result<Self> {
        Self::of_layers(
            mesh,
            masses.iter().map(|(region, field)| layer(mesh, region, field)).collect::<Result<_>>()?,
        )
    }

    /// With a `field` in place of all in a `region`.
    pub(crate) fn replaced(&self, mesh: &Mesh, region: &Part<'_>, field: &Field<'_>) -> Result<Self> {
        let new = layer(mesh, region, field)?;
        let outside = |(cells, table): &Layer| {
            (Arc::new(cells.filtered(mesh.cell_count(), |cell| !new.0.contains(cell))), Arc::clone(table))
        };
        let kept = self.layers.iter().map(outside).filter(|layer| !layer.0.is_empty());
        Self::of_layers(mesh, kept.chain([new.clone()]).collect())
    }

    fn of_layers(mesh: &Mesh, layers: Vec<Layer>) -> Result<Self> {
        let add = |mut total: Vec<f64>, own: Vec<f64>| {
            update_all(&mut total, [&own], |total, [own]| total + own);
            total
        };
        let nodal =
            layers.iter().map(|(cells, table)| table.lumped(mesh, cells)).reduce(add).unwrap_or_default();
        check_non_negative("the mass coefficient times a node's volume", &nodal)?;
        let mut lumped = Vec::with_capacity(nodal.iter().filter(|&&mass| mass != 0.0).count());
        lumped.extend((0..).zip(nodal).filter(|entry| entry.1 != 0.0));
        Ok(Self { layers, lumped: lumped.into() })
    }

    /// The coefficient at a `node`, as seen from one of its cells.
    #[inline(always)]
    pub(crate) fn at(&self, mesh: &Mesh, cell: usize, node: usize) -> f64 {
        self.layers
            .iter()
            .filter(|layer| layer.0.contains(cell))
            .map(|layer| layer.1.at(mesh, cell, node))
            .sum()
    }

    /// Whether the equation has no mass term.
    pub(crate) fn is_empty(&self) -> bool {
        self.layers.is_empty()
    }
}

fn layer(mesh: &Mesh, region: &Part<'_>, field: &Field<'_>) -> Result<Layer> {
    let cells = region.cells(mesh, "a mass term")?;
    let table = field.tabulated(mesh, &cells)?;
    Ok((cells.into(), table.into()))
}
