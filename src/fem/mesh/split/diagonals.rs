//! The diagonal along which each quadrangle is cut. It depends on the quadrangle alone, so the cells on both
//! sides of a face agree. Faces that are periodic partners follow one of them.
//!
//! Cutting every face through its lowest corner leaves each convex cell with a splitting: the cone from its own
//! lowest corner over the faces that do not hold it. Nodes are ranked by position and not by number, so a regular
//! grid becomes Kuhn's mesh however it is numbered, and the files of a partition agree with each other.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::f64::consts::{PI, TAU};

use crate::fem::element::vector::{Vector, cross, dot, length, minus};
use crate::fem::mesh::topology::sorted_corners;

/// The direction in which nodes are ranked. No line of a grid is likely to be square to it.
const UPWARDS: Vector = [1.0, 0.754_877_666_246_693, 0.569_840_290_998_053];
/// A face is cut the other way if its smaller triangle is below this share of what it would be then.
const LOPSIDED: f64 = 0.1;
/// Opposite angles that are this near to π in sum are those of a rectangle, but for the rounding of a file.
const TIED_ANGLES: f64 = 1e-4;

pub(super) type Triangle = [u32; 3];
pub(super) type Quadrangle = [u32; 4];

/// The same for a face and its periodic partners, however their corners are listed.
pub(super) type FaceKey = [u32; 4];

pub(super) struct Diagonals<'a> {
    points: &'a [Vector],
    /// Whether the quadrangles are the cells, and not faces.
    are_cells: bool,
    /// The faces that go against the rule.
    flipped: HashSet<FaceKey>,
    /// By its sorted corners, a face that is cut like another: its own corners, and those that correspond to them.
    followers: HashMap<[u32; 4], [Quadrangle; 2]>,
    /// By node, whether it is a corner of such a face. That spares most faces the look-up.
    is_on_follower: Vec<bool>,
}

impl<'a> Diagonals<'a> {
    pub(super) fn new(points: &'a [Vector], dimension: usize) -> Self {
        let (flipped, followers) = Default::default();
        Self {
            points,
            are_cells: dimension == 2,
            flipped,
            followers,
            is_on_follower: vec![false; points.len()],
        }
    }

    pub(super) fn point(&self, node: u32) -> Vector {
        self.points[node as usize]
    }

    /// A total order of the nodes.
    pub(super) fn rank(&self, a: u32, b: u32) -> Ordering {
        let height = |node: u32| dot(self.point(node), UPWARDS);
        height(a).total_cmp(&height(b)).then(a.cmp(&b))
    }

    /// Has a face and its `image`, whose corners correspond in their order, cut alike.
    pub(super) fn tie(&mut self, face: Quadrangle, image: Quadrangle) {
        let (leader, follower) = (self.leader(face), self.leader(image));
        let keys = [leader, follower].map(|face| sorted_corners(&face));
        // A face with a repeated corner is a triangle.
        if keys[0] != keys[1] && keys.iter().all(|key| key.is_sorted_by(|a, b| a < b)) {
            self.followers.insert(keys[1], [follower, leader]);
            follower.iter().for_each(|&node| self.is_on_follower[node as usize] = true);
        }
    }

    /// The face that decides how this one is cut, with the corners in the corresponding order.
    fn leader(&self, mut face: Quadrangle) -> Quadrangle {
        while face.iter().all(|&node| self.is_on_follower[node as usize])
            && let Some([own, next]) = self.followers.get(&sorted_corners(&face))
        {
            face = face.map(|node| next[own.iter().take_while(|&&corner| corner != node).count()]);
        }
        face
    }

    pub(super) fn key(&self, face: Quadrangle) -> FaceKey {
        sorted_corners(&self.leader(face))
    }

    pub(super) fn is_flipped(&self, face: FaceKey) -> bool {
        self.flipped.contains(&face)
    }

    pub(super) fn flip(&mut self, faces: &[FaceKey]) {
        for &face in faces {
            if !self.flipped.remove(&face) {
                self.flipped.insert(face);
            }
        }
    }

    /// The two halves, in the quadrangle's own sense. One with a repeated corner is left out.
    pub(super) fn halves(&self, corners: Quadrangle) -> impl Iterator<Item = Triangle> + use<> {
        let from = |face: Quadrangle, first: usize| [0, 1, 2, 3].map(|k| face[(first + k) % 4]);
        let leader = self.leader(corners);
        let lowest = (0..4).min_by(|&p, &q| self.rank(leader[p], leader[q])).unwrap_or(0);
        // The same arithmetic from either side of a face.
        let [a, b, c, d] = from(leader, lowest);
        let canonical = if self.rank(b, d).is_le() { [a, b, c, d] } else { [a, d, c, b] };
        let is_flipped = !self.flipped.is_empty() && self.is_flipped(sorted_corners(&leader));
        let [a, b, c, d] =
            from(corners, lowest + usize::from(self.avoids_first_corner(canonical) != is_flipped));
        [[a, b, c], [a, c, d]].into_iter().filter(|&[a, b, c]| a != b && b != c && c != a)
    }

    fn avoids_first_corner(&self, corners: Quadrangle) -> bool {
        let points = corners.map(|node| self.point(node));
        let normal = cross(minus(points[2], points[0]), minus(points[3], points[1]));
        let sides = |k: usize| [1, 3].map(|step| minus(points[(k + step) % 4], points[k]));
        // The area of the triangle at a corner, up to a common factor. It is negative at a reflex corner.
        let ear = |k: usize| dot(cross(sides(k)[0], sides(k)[1]), normal);
        if self.are_cells {
            // Delaunay's rule: the diagonal joins the corners whose angles sum to more than π.
            let angle =
                |k: usize| ear(k).atan2(length(normal) * dot(sides(k)[0], sides(k)[1])).rem_euclid(TAU);
            angle(1) + angle(3) > PI + TIED_ANGLES
        } else {
            ear(1).min(ear(3)) < LOPSIDED * ear(0).min(ear(2))
        }
    }
}
