//! Carries a link over to a uniformly refined mesh.
//!
//! The midpoints of corresponding edges are partners. Where the sides cut a quadrangle along different diagonals,
//! both new nodes are put where the diagonals cross, and are partners there.

use std::collections::HashMap;

use super::link::{Edge, Link, SideEdges, edge};
use crate::fem::element::vector::{Vector, combine, cross, dot, minus};
use crate::fem::mesh::subdivision::{Midpoints, subdivide};
use crate::fem::mesh::unstructured::Unstructured;

impl Link {
    /// The link on the `fine` mesh, some of whose new nodes it may move along their edges.
    pub(crate) fn refined(&self, midpoints: &Midpoints, fine: &mut Unstructured) -> Self {
        let dimension = fine.dimension;
        let edges = self.facets.each_ref().map(|facets| SideEdges::new(facets, dimension));
        let ends = |side: usize, edge: Edge| edge.map(|place| self.pairs[place as usize][side]);
        let midpoint = |side: usize, edge: Edge| midpoints.of(ends(side, edge));

        let mut link = Self { pairs: self.pairs.clone(), facets: Default::default(), ..*self };
        // For each side, the place among the pairs of each edge's new node.
        let mut middles = [HashMap::new(), HashMap::new()];
        for first in edges[0].iter() {
            let Some(second) = counterpart(first, &edges) else { continue };
            let (Some(a), Some(b)) = (midpoint(0, first), midpoint(1, second)) else { continue };
            if first != second {
                let diagonals =
                    [first, second].map(|edge| ends(0, edge).map(|node| fine.point(node as usize)));
                let Some([s, t]) = crossing(diagonals) else { continue };
                for (node, ends, share) in [(a, ends(0, first), s), (b, ends(1, second), t)] {
                    let to = combine([1.0 - share, share], &ends.map(|end| fine.point(end as usize)));
                    fine.move_node(node as usize, to);
                }
            }
            middles[0].insert(first, link.pairs.len() as u32);
            middles[1].insert(second, link.pairs.len() as u32);
            link.pairs.push([a, b]);
        }

        for side in 0..2 {
            let mut left_over = edges[side].iter().filter(|edge| !middles[side].contains_key(edge));
            link.unpaired = link.unpaired.or(left_over.find_map(|edge| midpoint(side, edge)));
            let middle = |[a, b]: [u32; 2]| middles[side].get(&edge(a, b)).copied();
            let point = |place: u32| fine.point(self.pairs[place as usize][side] as usize);
            for facet in self.facets[side].chunks(dimension) {
                subdivide(facet, middle, point, &mut link.facets[side]);
            }
        }
        link.pairs.extend(self.midpoints_off_facets(midpoints));
        link
    }

    /// Pairs the midpoints of corresponding edges that have an end on none of the link's facets, as along a curve in
    /// 3D.
    fn midpoints_off_facets(&self, midpoints: &Midpoints) -> Vec<[u32; 2]> {
        let mut is_on_facet = vec![false; self.pairs.len()];
        self.facets[0].iter().for_each(|&place| is_on_facet[place as usize] = true);
        let (places, mut pairs) = (self.places(0), Vec::new());
        for (place, &[node, image]) in self.pairs.iter().enumerate() {
            for (other, midpoint) in midpoints.to_later_nodes(node) {
                if let Some(&other) = places.get(&other)
                    && !(is_on_facet[place] && is_on_facet[other as usize])
                    && let Some(partner) = midpoints.of([image, self.pairs[other as usize][1]])
                {
                    pairs.push([midpoint, partner]);
                }
            }
        }
        pairs
    }
}

/// The edge of the second side whose new node is the partner of that on an edge of the first.
fn counterpart(edge: Edge, [first, second]: &[SideEdges; 2]) -> Option<Edge> {
    if second.facet_count(edge) > 0 {
        return Some(edge);
    }
    first.other_diagonal(edge).filter(|&other| second.other_diagonal(other) == Some(edge))
}

/// How far along each of two segments they come nearest to each other, if that is inside both.
fn crossing([[a, b], [c, d]]: [[Vector; 2]; 2]) -> Option<[f64; 2]> {
    let (first, second) = (minus(b, a), minus(d, c));
    let normal = cross(first, second);
    let shares = [second, first].map(|other| dot(cross(minus(c, a), other), normal) / dot(normal, normal));
    shares.iter().all(|&share| 0.0 < share && share < 1.0).then_some(shares)
}
