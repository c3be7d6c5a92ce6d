//! Cuts both sides of each periodic link alike.

use std::cmp::Ordering;
use std::collections::HashMap;

use super::closure::{Cuts, with_corner};
use crate::fem::Mesh;
use crate::fem::element::vector::{dot, minus};
use crate::fem::mesh::periodic::classes::Classes;
use crate::fem::mesh::periodic::link::Link;
use crate::fem::mesh::subsimplices::Edges;

/// A link while its mesh is cut.
pub(super) struct FollowedLink<'a> {
    old: &'a Link,
    pairs: Vec<[u32; 2]>,
    /// The facets, and the edges that lie on none, as places in `pairs`. Each list has its stride.
    simplices: [(Vec<[u32; 3]>, usize); 2],
    /// The place of the pair on each edge between two places.
    midpoints: HashMap<[u32; 2], u32>,
}

impl<'a> FollowedLink<'a> {
    pub(super) fn new(link: &'a Link, dimension: usize, edges: &Edges) -> Self {
        let [facets, segments] = link.paired_simplices(dimension, edges).unwrap_or_default();
        let listed = |corners: Vec<u32>, stride: usize| {
            (
                corners.chunks(stride).map(|own| std::array::from_fn(|k| own[k.min(stride - 1)])).collect(),
                stride,
            )
        };
        Self {
            old: link,
            pairs: link.pairs.clone(),
            simplices: [listed(facets, dimension), listed(segments, 2)],
            midpoints: HashMap::new(),
        }
    }

    /// Repeats on each side the cuts of the other, and says whether there were any.
    pub(super) fn follow(&mut self, cuts: &mut Cuts) -> bool {
        let Self { pairs, simplices, midpoints, .. } = self;
        let mut has_changed = false;
        for (simplices, stride) in simplices {
            let mut k = 0;
            while let Some(&places) = simplices.get(k) {
                let corners = [0, 1].map(|side| places.map(|place| pairs[place as usize][side]));
                let Some((ends, _)) = corners.iter().find_map(|own| cuts.of(&own[..*stride])) else {
                    k += 1;
                    continue;
                };
                let [a, b] = ends.map(|end| places[end]);
                let midpoint = *midpoints.entry([a.min(b), a.max(b)]).or_insert_with(|| {
                    pairs.push(corners.map(|own| cuts.midpoint(ends.map(|end| own[end]))));
                    pairs.len() as u32 - 1
                });
                simplices[k] = with_corner(places, ends[0], midpoint);
                simplices.push(with_corner(places, ends[1], midpoint));
                has_changed = true;
            }
        }
        has_changed
    }

    /// The link on the new mesh. Sides that have been cut differently leave a node unpaired.
    pub(super) fn finish(self, cuts: &Cuts, dimension: usize) -> Link {
        self.old.with_pieces(self.pairs, [0, 1].map(|side| cuts.pieces(&self.old.corners(side), dimension)))
    }
}

/// An order of the `edges`, by length, in which periodic partners have one place.
pub(super) fn edge_order<'a>(
    mesh: &'a Mesh,
    edges: &'a Edges,
) -> impl Fn([u32; 2], [u32; 2]) -> Ordering + 'a {
    let links = mesh.periodicity.offered.iter().chain(&mesh.periodicity.imposed);
    let classes =
        Classes::new(&links.flat_map(|link| link.paired_edges(mesh.dimension(), edges)).collect::<Vec<_>>());
    let key = move |[a, b]: [u32; 2]| {
        let own = [a.min(b), a.max(b)];
        let first = edges
            .find(own)
            .and_then(|edge| classes.members(edge).next())
            .map_or(own, |first| edges.all[first as usize]);
        let along = minus(mesh.point(first[0] as usize), mesh.point(first[1] as usize));
        // A positive number rises with its bits.
        (dot(along, along).to_bits(), first, own)
    };
    move |a, b| key(a).cmp(&key(b))
}
