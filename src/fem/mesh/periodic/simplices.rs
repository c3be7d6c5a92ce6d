//! The edges and facets that correspond across a link.

use super::link::{Link, Pair};
use crate::fem::mesh::second_order::SecondOrder;
use crate::fem::mesh::subsimplices::{Edges, edges_of};
use crate::fem::mesh::topology::{Facet, sorted_corners};

impl Link {
    /// As places in `pairs`: the corners of the facets, and the ends of the mesh's `edges` that have one on none of those.
    ///
    /// It fails with a node where the sides' facets differ.
    pub(crate) fn paired_simplices(&self, dimension: usize, edges: &Edges) -> Result<[Vec<u32>; 2], u32> {
        let [first, second] = self.facets.each_ref().map(|facets| {
            let mut sorted: Vec<Facet> = facets.chunks(dimension).map(sorted_corners).collect();
            sorted.sort_unstable();
            sorted
        });
        let stray = |own: &[Facet], other: &[Facet]| {
            own.iter().find(|facet| other.binary_search(facet).is_err()).copied()
        };
        if let Some(facet) = stray(&first, &second).or_else(|| stray(&second, &first)) {
            return Err(self.pairs[facet[0] as usize][0]);
        }
        let mut is_on_facet = vec![false; self.pairs.len()];
        self.facets[0].iter().for_each(|&place| is_on_facet[place as usize] = true);
        let mut segments = Vec::new();
        if is_on_facet.contains(&false) {
            let places = self.places(0);
            let on_side = edges.all.iter().filter_map(|[a, b]| Some([*places.get(a)?, *places.get(b)?]));
            let has_partner =
                |ends: &[u32; 2]| edges.find(ends.map(|place| self.pairs[place as usize][1])).is_some();
            segments.extend(
                on_side
                    .filter(|ends| ends.iter().any(|&end| !is_on_facet[end as usize]))
                    .filter(has_partner)
                    .flatten(),
            );
        }
        Ok([self.facets[0].clone(), segments])
    }

    /// The numbers of corresponding `edges`, with repeats. There are none if the sides' facets differ.
    pub(crate) fn paired_edges(&self, dimension: usize, edges: &Edges) -> Vec<Pair> {
        let [facets, segments] = self.paired_simplices(dimension, edges).unwrap_or_default();
        let simplices = facets.chunks(dimension).chain(segments.chunks(2));
        let ends = simplices.flat_map(|places| {
            edges_of(places.len()).iter().map(move |ends| ends.map(|k| self.pairs[places[k] as usize]))
        });
        ends.filter_map(|[a, b]| Some([edges.find([a[0], b[0]])?, edges.find([a[1], b[1]])?])).collect()
    }

    /// The pairs of the nodes of order 2 on corresponding simplices, with repeats.
    pub(super) fn paired_nodes(&self, dimension: usize, nodes: &SecondOrder) -> Result<Vec<Pair>, u32> {
        let ([facets, segments], mut pairs) = (self.paired_simplices(dimension, &nodes.edges)?, Vec::new());
        for places in facets.chunks(dimension).chain(segments.chunks(2)) {
            let corners = [0, 1]
                .map(|side| places.iter().map(|&place| self.pairs[place as usize][side]).collect::<Vec<_>>());
            let [first, second] = corners.each_ref().map(|corners| nodes.nodes_of(corners).ok_or(corners[0]));
            pairs.extend(first?.into_iter().zip(second?).map(|(a, b)| [a, b]));
        }
        Ok(pairs)
    }

    /// The link with these `pairs`, and with these corners of the facets of each side.
    pub(crate) fn with_pieces(&self, pairs: Vec<Pair>, pieces: [Vec<u32>; 2]) -> Self {
        let mut link = Self { pairs, facets: Default::default(), ..*self };
        for (side, corners) in pieces.into_iter().enumerate() {
            let places = link.places(side);
            match corners.iter().map(|node| places.get(node).copied().ok_or(*node)).collect() {
                Ok(facets) => link.facets[side] = facets,
                Err(node) => link.unpaired = link.unpaired.or(Some(node)),
            }
        }
        link
    }
}
