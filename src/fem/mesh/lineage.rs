//! What a refined mesh remembers of the meshes before it.

use std::sync::Arc;

use super::bisection::Bisection;
use super::{Geometry, Mesh};
use crate::fem::element::quadrature::Barycentric;
use crate::fem::element::vector::Vector;

/// The coarse vertices come first. A cell's children are consecutive.
pub(crate) struct Refinement {
    /// At order 1.
    pub(crate) coarse: Mesh,
    /// The edge on which each new vertex lies. Its ends come before that vertex.
    pub(crate) edges: Vec<[u32; 2]>,
    /// `None` if all edges have been halved.
    pub(crate) bisection: Option<Bisection>,
}

impl Mesh {
    /// The steps that have led to this mesh, the last first.
    pub(crate) fn lineage(&self) -> impl Iterator<Item = &Refinement> {
        std::iter::successors(self.linear_geometry().refinement.as_deref(), |last| {
            last.coarse.geometry.refinement.as_deref()
        })
    }

    /// The last of those, as far back as they are uniform.
    pub(crate) fn refinements(&self) -> impl Iterator<Item = &Refinement> {
        self.lineage().take_while(|step| step.bisection.is_none())
    }

    /// The cell of an `ancestor` that each cell lies in; `None` if this mesh has not been refined from that.
    pub(crate) fn origins_in(&self, ancestor: &Self) -> Option<Vec<u32>> {
        let is_ancestor = |geometry: &Arc<Geometry>| Arc::ptr_eq(geometry, ancestor.linear_geometry());
        let mut geometries =
            [self.linear_geometry()].into_iter().chain(self.lineage().map(|step| &step.coarse.geometry));
        let steps = geometries.position(is_ancestor)?;
        let mut origins: Vec<u32> = (0..self.cell_count() as u32).collect();
        for Refinement { bisection, .. } in self.lineage().take(steps) {
            let parent = |cell: u32| {
                bisection.as_ref().map_or(cell >> self.dimension(), |step| step.parents[cell as usize])
            };
            origins.iter_mut().for_each(|cell| *cell = parent(*cell));
        }
        Some(origins)
    }

    /// The edges on which the vertices from `first` on lie, where an ancestor has that many.
    pub(crate) fn edges_from(&self, first: usize) -> Vec<[u32; 2]> {
        let steps: Vec<_> = self.lineage().take_while(|step| step.coarse.node_count() >= first).collect();
        steps.into_iter().rev().flat_map(|step| &step.edges).copied().collect()
    }

    /// The values at this mesh's nodes of the function that has these `values` on an `ancestor`.
    ///
    /// `mean` gives Σ weight·value. Nodes that have been moved take their values from the border of their `origins`.
    pub(crate) fn carried<V: Copy + Default>(
        &self,
        (ancestor, origins): (&Self, &[u32]),
        values: &[V],
        mean: impl Fn(&mut dyn Iterator<Item = (f64, V)>) -> V,
    ) -> Vec<V> {
        let (basis, vertices) = (ancestor.basis(), ancestor.vertex_count());
        let mut carried = values[..vertices].to_vec();
        carried.resize(self.node_count(), V::default());
        let mut is_done = vec![false; self.node_count()];
        is_done[..vertices].fill(true);
        let mut cell = 0;
        for children in origins.chunk_by(|a, b| a == b) {
            let (origin, nodes) = (children[0] as usize, ancestor.cell_nodes(children[0] as usize));
            if children.len() == 1 && self.order() == ancestor.order() {
                self.cell(cell).zip(nodes).for_each(|(new, old)| carried[new] = values[old as usize]);
                cell += 1;
                continue;
            }
            let place_of = ancestor.place_in(origin);
            for node in (cell..cell + children.len()).flat_map(|child| self.cell(child)) {
                if !std::mem::replace(&mut is_done[node], true) {
                    let weights = basis.values_at(place_of(self.point(node)));
                    carried[node] =
                        mean(&mut weights.into_iter().zip(nodes.iter().map(|&old| values[old as usize])));
                }
            }
            cell += children.len();
        }
        carried
    }

    /// The barycentric coordinates of points in a cell, or just outside it.
    fn place_in(&self, cell: usize) -> impl Fn(Vector) -> Barycentric {
        let simplex = self.simplex(cell);
        let gradients = simplex.gradients();
        move |point| {
            let inside = simplex.barycentric_with(&gradients, point).map(|share| share.max(0.0));
            let scale = inside.iter().sum::<f64>().recip();
            inside.map(|share| scale * share)
        }
    }
}
