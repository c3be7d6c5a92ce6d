//! What a refined mesh remembers of the meshes before it.

use std::sync::Arc;

use super::bisection::Bisection;
use super::corners::Nodes;
use super::{Geometry, Mesh};
use crate::fem::element::quadrature::Barycentric;
use crate::fem::element::simplex::Simplex;
use crate::fem::element::vector::Vector;
use crate::linalg::parallel::heavy_blocks;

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
    /// `add(sum, weight, value)` adds a multiple of a value. Nodes that have been moved take their values from the border
    /// of their `origins`.
    pub(crate) fn carried<V: Copy + Default + Send + Sync>(
        &self,
        (ancestor, origins): (&Self, &[u32]),
        values: &[V],
        add: impl Fn(V, f64, V) -> V + Sync,
    ) -> Vec<V> {
        let (basis, vertices) = (ancestor.basis(), ancestor.vertex_count());
        // A cell that each node lies in, with its place among that one's nodes.
        let mut homes = vec![(0, 0); self.node_count()];
        for (nodes, cell) in self.node_lists().chunks(self.basis().len()).zip(0_u32..) {
            nodes.iter().zip(0_u8..).for_each(|(&node, k)| homes[node as usize] = (cell, k));
        }
        let mut carried = vec![V::default(); self.node_count()];
        let value_at = |node: usize, last: &mut Option<Origin>| {
            let (cell, k) = (homes[node].0 as usize, usize::from(homes[node].1));
            let origin = origins[cell] as usize;
            // Marking a cell may have turned it, though it was not cut.
            if self.order() == ancestor.order() && self.corners(cell)[..] == ancestor.corners(origin)[..] {
                return values[ancestor.cell_nodes(origin)[k] as usize];
            }
            last.take_if(|last| last.cell != origin);
            let origin = last.get_or_insert_with(|| Origin::new(ancestor, origin));
            let terms =
                basis.values_at(origin.place_of(self.point(node))).into_iter().zip(origin.nodes.iter());
            terms.fold(V::default(), |sum, (weight, &old)| add(sum, weight, values[old as usize]))
        };
        heavy_blocks(carried.len(), 16, [&mut carried], |nodes, [carried]| {
            let mut last = None;
            for (node, value) in nodes.zip(carried) {
                *value = if node < vertices { values[node] } else { value_at(node, &mut last) };
            }
        });
        carried
    }
}

/// A cell of an ancestor. Consecutive nodes mostly lie in the same one.
struct Origin {
    cell: usize,
    nodes: Nodes,
    simplex: Simplex,
    gradients: [Vector; 4],
}

impl Origin {
    fn new(mesh: &Mesh, cell: usize) -> Self {
        let simplex = mesh.simplex(cell);
        Self { cell, nodes: mesh.cell_nodes(cell), gradients: simplex.gradients(), simplex }
    }

    /// The barycentric coordinates of a point in the cell, or just outside it.
    fn place_of(&self, point: Vector) -> Barycentric {
        let inside = self.simplex.barycentric_with(&self.gradients, point).map(|share| share.max(0.0));
        let scale = inside.iter().sum::<f64>().recip();
        inside.map(|share| scale * share)
    }
}
