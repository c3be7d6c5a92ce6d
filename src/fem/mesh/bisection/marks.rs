//! Cells that know along which edge they are cut, and their children.
//!
//! A triangle is cut opposite its newest vertex. So is each face of a tetrahedron, and one more bit decides the marks
//! inside it. The children of a cell then have a bounded number of shapes, and any marks that agree on the faces lead
//! to a conforming mesh.
//! Source: Arnold, Mukherjee and Pouly, "Locally adapted tetrahedral meshes using bisection" (2000).

use std::cmp::Ordering;

use crate::fem::mesh::subsimplices::edges_of;

/// On the face of the corners (v, 2, 3), the marked edge leaves out v, corner 3 or corner 2.
const OPPOSITE: u8 = 0;
const TO_THIRD: u8 = 1;
const TO_FOURTH: u8 = 2;

/// The marks of the two faces of a tetrahedron that do not have its edge 0–1.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Marks {
    faces: [u8; 2],
    /// Whether its parent had all its marked edges in one plane, and was not flagged itself.
    is_flagged: bool,
}

/// It is cut between its first two corners.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MarkedCell {
    pub(super) corners: [u32; 4],
    pub(super) marks: Marks,
}

impl MarkedCell {
    /// Each face and the cell take their greatest edge, by an order of all edges.
    pub(super) fn new(corners: &[u32], compare: &dyn Fn([u32; 2], [u32; 2]) -> Ordering) -> Self {
        let greatest = |corners: &[u32]| {
            let edges = edges_of(corners.len()).iter().map(|ends| ends.map(|k| corners[k]));
            edges.max_by(|&a, &b| compare(a, b)).unwrap_or_default()
        };
        let (first, mut sorted) = (greatest(corners), [0; 4]);
        let others = corners.iter().copied().filter(|corner| !first.contains(corner));
        sorted.iter_mut().zip(first.into_iter().chain(others)).for_each(|(place, corner)| *place = corner);
        let mark = |end: u32| match greatest(&[end, sorted[2], sorted[3]]) {
            edge if !edge.contains(&end) => OPPOSITE,
            edge if edge.contains(&sorted[2]) => TO_THIRD,
            _ => TO_FOURTH,
        };
        let faces = if corners.len() == 4 { first.map(mark) } else { [TO_THIRD; 2] };
        Self { corners: sorted, marks: Marks { faces, is_flagged: false } }
    }

    /// A child is cut along the mark of the facet that it inherits. Its other faces are marked opposite the `midpoint`.
    #[inline(always)]
    pub(super) fn children(self, midpoint: u32, dimension: usize) -> [Self; 2] {
        let ([.., third, fourth], Marks { faces, is_flagged }) = (self.corners, self.marks);
        let is_planar = faces[0] == faces[1] && faces[0] != OPPOSITE;
        [0, 1].map(|side| {
            let end = self.corners[side];
            let corners = match faces[side] {
                _ if dimension == 2 => return Self { corners: [end, third, midpoint, 0], ..self },
                OPPOSITE => [third, fourth, end, midpoint],
                TO_THIRD => [end, third, fourth, midpoint],
                _ => [end, fourth, third, midpoint],
            };
            // Below a flagged cell, the new face is marked towards the midpoint instead.
            let faces = [TO_THIRD, if is_flagged { TO_FOURTH } else { TO_THIRD }];
            Self { corners, marks: Marks { faces, is_flagged: is_planar && !is_flagged } }
        })
    }
}
