//! Cuts the cells that are asked for, and then those with a new vertex on an edge, until none is left.

use super::marks::MarkedCell;
use crate::fem::mesh::subsimplices::{Edges, Subsimplices, edges_of};

/// A cell of the mesh that is being made.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Leaf {
    pub(super) cell: MarkedCell,
    pub(super) parent: u32,
    /// How often it has been cut since then.
    pub(super) generation: u8,
}

/// The new vertices, and where they have cut the facets that anything keeps a list of.
pub(super) struct Cuts {
    /// The vertices of the old mesh.
    first: u32,
    /// That of each new vertex.
    pub(super) edges: Edges,
    /// For each vertex, the last pass in which an edge at it has been cut.
    touched: Vec<u32>,
    pass: u32,
    /// Whether each vertex may lie on a listed facet.
    is_listed: Vec<bool>,
    /// The triangles that have been cut, each with its new vertex.
    faces: Subsimplices<3>,
    face_vertices: Vec<u32>,
}

impl Cuts {
    pub(super) fn new(is_listed: Vec<bool>) -> Self {
        let len = is_listed.len();
        Self {
            first: len as u32,
            edges: Edges::with_capacity(2 * len),
            touched: vec![0; len],
            pass: 1,
            is_listed,
            faces: Subsimplices::with_capacity(0),
            face_vertices: Vec::new(),
        }
    }

    /// The vertex on an edge, which is made if there is none.
    #[inline(always)]
    pub(super) fn midpoint(&mut self, ends: [u32; 2]) -> u32 {
        let vertex = self.first + self.edges.insert(ends);
        if vertex as usize == self.touched.len() {
            ends.into_iter().for_each(|end| self.touched[end as usize] = self.pass);
            self.touched.push(0);
            self.is_listed.push(ends.iter().all(|&end| self.is_listed[end as usize]));
        }
        vertex
    }

    /// Where a listed edge or triangle has been cut: the places of the ends among its `corners`, and the new vertex.
    pub(super) fn of(&self, corners: &[u32]) -> Option<([usize; 2], u32)> {
        let vertex = match *corners {
            [a, b] => self.first + self.edges.find([a, b])?,
            [a, b, c] => self.face_vertices[self.faces.find([a, b, c])? as usize],
            _ => return None,
        };
        let [a, b] = self.edges.all[(vertex - self.first) as usize]
            .map(|end| corners.iter().position(|&corner| corner == end));
        Some(([a?, b?], vertex))
    }

    /// The pieces of the listed simplices that have `stride` `corners` each.
    pub(super) fn pieces(&self, corners: &[u32], stride: usize) -> Vec<u32> {
        let (mut pieces, mut waiting) = (Vec::with_capacity(corners.len()), Vec::new());
        for whole in corners.chunks(stride) {
            waiting.push(std::array::from_fn::<u32, 3, _>(|k| whole[k.min(stride - 1)]));
            while let Some(piece) = waiting.pop() {
                match self.of(&piece[..stride]) {
                    Some((ends, vertex)) => waiting.extend(ends.map(|end| with_corner(piece, end, vertex))),
                    None => pieces.extend(&piece[..stride]),
                }
            }
        }
        pieces
    }

    /// Whether an edge of a cell has a vertex on it that is from the pass `since` or later.
    #[inline(always)]
    fn hangs(&self, corners: &[u32], since: u32) -> bool {
        let recent = corners
            .iter()
            .rev()
            .fold(0_u8, |bits, &corner| bits << 1 | u8::from(self.touched[corner as usize] >= since));
        let is_cut = |&[a, b]: &[usize; 2]| {
            recent >> a & recent >> b & 1 == 1 && self.edges.find([corners[a], corners[b]]).is_some()
        };
        recent.count_ones() > 1 && edges_of(corners.len()).iter().any(is_cut)
    }

    #[inline(always)]
    fn cut(&mut self, leaf: Leaf, dimension: usize) -> [Leaf; 2] {
        let [a, b, others @ ..] = leaf.cell.corners;
        let midpoint = self.midpoint([a, b]);
        if dimension == 3 && self.is_listed[midpoint as usize] {
            for other in others {
                if self.is_listed[other as usize]
                    && self.faces.insert([a, b, other]) as usize == self.face_vertices.len()
                {
                    self.face_vertices.push(midpoint);
                }
            }
        }
        leaf.cell.children(midpoint, dimension).map(|cell| Leaf {
            cell,
            generation: leaf.generation.saturating_add(1),
            ..leaf
        })
    }

    /// Goes through the `leaves` once, and cuts those that are `wanted` or not conforming. Says whether there were any.
    pub(super) fn pass(
        &mut self,
        leaves: &mut Vec<Leaf>,
        dimension: usize,
        is_wanted: &dyn Fn(&Leaf) -> bool,
    ) -> bool {
        let (since, before, mut waiting) = (self.pass, leaves.len(), Vec::new());
        self.pass += 1;
        for k in 0..before {
            if !(since == 1 && is_wanted(&leaves[k])
                || self.hangs(&leaves[k].cell.corners[..=dimension], since))
            {
                continue;
            }
            waiting.extend(self.cut(leaves[k], dimension));
            let mut place = Some(k);
            while let Some(leaf) = waiting.pop() {
                if is_wanted(&leaf) || self.hangs(&leaf.cell.corners[..=dimension], 1) {
                    waiting.extend(self.cut(leaf, dimension));
                } else if let Some(place) = place.take() {
                    leaves[place] = leaf;
                } else {
                    leaves.push(leaf);
                }
            }
        }
        leaves.len() > before
    }
}

pub(super) fn with_corner(mut corners: [u32; 3], place: usize, new: u32) -> [u32; 3] {
    corners[place] = new;
    corners
}
