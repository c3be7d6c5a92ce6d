//! Where a mesh's boundary touches itself: between parts that were never fused, or along a slit.

use super::Mesh;
use super::box_tree::{BoundingBox, BoxTree, enclose, is_near};
use crate::fem::element::vector::{length, minus};
use crate::linalg::tasks::{both, collect_runs};

/// Points are the same within this share of the least height of the cells at a node. That is above the rounding
/// of a file, and no node is as near to the far side of its own cells.
const TOLERANCE: f64 = 1e-3;
/// The nodes that one task looks at.
const TASK_LEN: usize = 256;

/// What a boundary node lies on, besides its own facets.
#[derive(Clone, Copy, Debug)]
pub(super) enum Contact {
    /// Another node, of which this is the least.
    Coincident(u32),
    /// A facet, away from its corners.
    Hanging,
}

impl Mesh {
    /// For each of `nodes`, how near a point must be to be the same.
    pub(super) fn tolerances(&self, nodes: &[u32]) -> Vec<f64> {
        if let Some(shape) = self.as_box() {
            let heights = shape.extreme_cells().into_iter().map(|cell| self.simplex(cell).least_height());
            return vec![TOLERANCE * heights.fold(f64::INFINITY, f64::min); nodes.len()];
        }
        let mut is_wanted = vec![false; self.node_count()];
        nodes.iter().for_each(|&node| is_wanted[node as usize] = true);
        let mut heights = vec![f64::INFINITY; self.node_count()];
        for cell in (0..self.cell_count()).filter(|&cell| self.cell(cell).any(|node| is_wanted[node])) {
            let height = self.simplex(cell).least_height();
            self.cell(cell).for_each(|node| heights[node] = heights[node].min(height));
        }
        let tolerance =
            |&node: &u32| Some(TOLERANCE * heights[node as usize]).filter(|tolerance| tolerance.is_finite());
        nodes.iter().map(|node| tolerance(node).unwrap_or(0.0)).collect()
    }

    /// The boundary nodes that have a contact, rising.
    pub(super) fn contacts(&self) -> Vec<(u32, Contact)> {
        if self.as_box().is_some() {
            return Vec::new();
        }
        let facets: Vec<&[u32]> = self.boundary().chunks(self.dimension()).collect();
        let mut nodes = self.boundary().to_vec();
        nodes.sort_unstable();
        nodes.dedup();
        let point = |node: &u32| self.point(*node as usize);
        let bounds: Vec<BoundingBox> = facets.iter().map(|facet| enclose(facet.iter().map(point))).collect();
        let tree = || BoxTree::new(facets.len(), |k| bounds[k][0], |k| bounds[k]);
        let (tree, tolerances) = both(tree, || self.tolerances(&nodes));

        let contact = |node: u32, tolerance: f64| {
            let (at, mut twin, mut is_touching) = (point(&node), None, false);
            tree.for_each_near(at, tolerance, |k| {
                let facet = facets[k];
                if is_near(bounds[k], at, tolerance)
                    && !facet.contains(&node)
                    && self.span(facet).touches(at, tolerance)
                {
                    let twins =
                        facet.iter().copied().filter(|other| length(minus(point(other), at)) <= tolerance);
                    (twin, is_touching) = (twins.chain(twin).min(), true);
                }
            });
            is_touching.then(|| (node, twin.map_or(Contact::Hanging, Contact::Coincident)))
        };
        collect_runs(nodes.len(), TASK_LEN, |run| run.filter_map(|k| contact(nodes[k], tolerances[k])))
    }
}
