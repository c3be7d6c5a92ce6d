//! Two sides of a mesh whose nodes correspond.

use std::collections::HashMap;

/// A node of a link's first side, and its image on the second.
pub(crate) type Pair = [u32; 2];

/// The entities of a file that a link joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LinkedEntities {
    pub(crate) dimension: usize,
    /// The original's and the copy's.
    pub(crate) tags: [i64; 2],
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Link {
    pub(crate) pairs: Vec<Pair>,
    /// A node of either side for which no partner was found. Such a link cannot be imposed.
    pub(crate) unpaired: Option<u32>,
    pub(crate) entities: Option<LinkedEntities>,
    /// The corners of each side's facets, as places in `pairs`. A link of points, or of curves in 3D, has none.
    pub(super) facets: [Vec<u32>; 2],
}

impl Link {
    pub(crate) fn new(pairs: Vec<Pair>) -> Self {
        Self { pairs, ..Self::default() }
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = u32> {
        self.pairs.iter().flatten().copied().chain(self.unpaired)
    }

    /// The corners of a side's facets.
    pub(crate) fn corners(&self, side: usize) -> Vec<u32> {
        self.facets[side].iter().map(|&place| self.pairs[place as usize][side]).collect()
    }

    /// The place in `pairs` of each node of a side.
    pub(super) fn places(&self, side: usize) -> HashMap<u32, u32> {
        self.pairs.iter().map(|pair| pair[side]).zip(0..).collect()
    }

    /// Takes the sides' facets from among the `candidates`, which have `dimension` nodes each.
    pub(super) fn with_facets(mut self, candidates: [Vec<u32>; 2], dimension: usize) -> Self {
        self.facets = [0, 1].map(|side| {
            let places = self.places(side);
            let is_on_side = |facet: &&[u32]| facet.iter().all(|node| places.contains_key(node));
            candidates[side].chunks(dimension).filter(is_on_side).flatten().map(|node| places[node]).collect()
        });
        while self.trim_outlines(dimension) {}
        self
    }

    /// Drops the facets that have an edge on their side's outline which the other side lacks. Says whether there were
    /// any.
    ///
    /// Both sides have the same outline. But where that is curved, a facet of the wall beside it can have all its
    /// corners on it.
    fn trim_outlines(&mut self, dimension: usize) -> bool {
        let edges = self.facets.each_ref().map(|facets| SideEdges::new(facets, dimension));
        let strays = [0, 1].map(|side| {
            edges[side].outline().filter(|&edge| edges[1 - side].facet_count(edge) == 0).collect::<Vec<_>>()
        });
        for (facets, strays) in self.facets.iter_mut().zip(&strays).filter(|(_, strays)| !strays.is_empty()) {
            let belongs =
                |facet: &&[u32]| edges_of(facet).all(|(edge, _)| strays.binary_search(&edge).is_err());
            *facets = facets.chunks(dimension).filter(belongs).flatten().copied().collect();
        }
        strays.iter().any(|strays| !strays.is_empty())
    }

    /// The same link, where each node has its new number.
    pub(crate) fn renumbered(&self, number: impl Fn(u32) -> u32) -> Self {
        let pairs = self.pairs.iter().map(|pair| pair.map(&number)).collect();
        Self { pairs, unpaired: self.unpaired.map(&number), facets: self.facets.clone(), ..*self }
    }
}

/// The ends, rising.
pub(super) type Edge = [u32; 2];

pub(super) fn edge(a: u32, b: u32) -> Edge {
    [a.min(b), a.max(b)]
}

/// The edges of a line or a triangle, each with the corner that follows its ends.
fn edges_of(facet: &[u32]) -> impl Iterator<Item = (Edge, u32)> {
    let corner = move |k: usize| facet[k % facet.len()];
    (0..facet.len() * (facet.len() - 1) / 2).map(move |k| (edge(corner(k), corner(k + 1)), corner(k + 2)))
}

/// The edges of a side, rising, once for each facet that has them and with that facet's third corner.
pub(super) struct SideEdges(Vec<(Edge, u32)>);

impl SideEdges {
    pub(super) fn new(facets: &[u32], dimension: usize) -> Self {
        let mut entries: Vec<_> = facets.chunks(dimension).flat_map(edges_of).collect();
        entries.sort_unstable();
        Self(entries)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Edge> {
        self.0.chunk_by(|a, b| a.0 == b.0).map(|entries| entries[0].0)
    }

    /// The edges that one facet alone has, rising.
    fn outline(&self) -> impl Iterator<Item = Edge> {
        self.0.chunk_by(|a, b| a.0 == b.0).filter(|entries| entries.len() == 1).map(|entries| entries[0].0)
    }

    fn entries(&self, edge: Edge) -> &[(Edge, u32)] {
        &self.0
            [self.0.partition_point(|entry| entry.0 < edge)..self.0.partition_point(|entry| entry.0 <= edge)]
    }

    pub(super) fn facet_count(&self, edge: Edge) -> usize {
        self.entries(edge).len()
    }

    /// The other diagonal of the quadrangle that the two triangles at an edge form.
    pub(super) fn other_diagonal(&self, diagonal: Edge) -> Option<Edge> {
        if let &[(_, a), (_, b)] = self.entries(diagonal) { Some(edge(a, b)) } else { None }
    }
}
