//! The geometry of one simplex. A triangle is treated as a prism's base, so one code serves 2D and 3D.

use super::vector::{Vector, combine, cross, dot, length, minus};

/// A cell is degenerate below this share of the volume that its edges would span at right angles.
const FLAT: f64 = 1e-13;

/// What assembly needs of a cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Element {
    pub(crate) measure: f64,
    pub(crate) gradients: [Vector; 4],
}

impl Element {
    /// [`Simplex::element`] for `N` corners, without the work on a triangle's third axis.
    #[inline(always)]
    pub(crate) fn of<const N: usize>(corners: &[Vector; N]) -> Self {
        if N == 4 {
            return Simplex { corners: [corners[0], corners[1], corners[2], corners[N - 1]], count: 4 }
                .element();
        }
        let ([ax, ay, _], [bx, by, _]) = (minus(corners[1], corners[0]), minus(corners[2], corners[0]));
        let determinant = ax * by - ay * bx;
        let inverse = determinant.recip();
        let (first, second) = ([by * inverse, -bx * inverse, 0.0], [-ay * inverse, ax * inverse, 0.0]);
        Self {
            measure: 0.5 * determinant.abs(),
            gradients: [
                minus([0.0; 3], [first[0] + second[0], first[1] + second[1], 0.0]),
                first,
                second,
                [0.0; 3],
            ],
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Simplex {
    corners: [Vector; 4],
    count: usize,
}

impl Simplex {
    #[inline(always)]
    pub(crate) fn new(points: impl ExactSizeIterator<Item = Vector>) -> Self {
        let mut simplex = Self { corners: [[0.0; 3]; 4], count: points.len() };
        simplex.corners.iter_mut().zip(points).for_each(|(corner, point)| *corner = point);
        simplex
    }

    #[inline(always)]
    pub(crate) fn corners(&self) -> &[Vector] {
        &self.corners[..self.count]
    }

    #[inline(always)]
    pub(crate) fn centroid(&self) -> Vector {
        combine([1.0 / self.count as f64; 4], self.corners())
    }

    #[inline(always)]
    fn edges(&self) -> [Vector; 3] {
        let edge =
            |k: usize| if k < self.count { minus(self.corners[k], self.corners[0]) } else { [0.0, 0.0, 1.0] };
        [edge(1), edge(2), edge(3)]
    }

    /// The length, area or volume; one for a point.
    #[inline(always)]
    pub(crate) fn measure(&self) -> f64 {
        let [a, b, c] = self.edges();
        match self.count {
            1 => 1.0,
            2 => length(a),
            3 => length(cross(a, b)) / 2.0,
            _ => dot(cross(a, b), c).abs() / 6.0,
        }
    }

    #[inline(always)]
    pub(crate) fn determinant(&self) -> f64 {
        let [a, b, c] = self.edges();
        dot(cross(a, b), c)
    }

    /// The sign of a cell's volume, or zero if it is degenerate.
    #[inline(always)]
    pub(crate) fn orientation(&self) -> i8 {
        let ([a, b, c], determinant) = (self.edges(), self.determinant());
        let volume = determinant.abs();
        // The cheap bound settles nearly all cells without a square root.
        let bound = |[x, y, z]: Vector| x.abs() + y.abs() + z.abs();
        let is_flat = |size: fn(Vector) -> f64| volume <= FLAT * size(a) * size(b) * size(c);
        let is_degenerate = !volume.is_normal() || is_flat(bound) && is_flat(length);
        if is_degenerate { 0 } else { i8::from(determinant > 0.0) - i8::from(determinant < 0.0) }
    }

    #[inline(always)]
    pub(crate) fn element(&self) -> Element {
        Element {
            measure: self.determinant().abs() / if self.count == 3 { 2.0 } else { 6.0 },
            gradients: self.gradients(),
        }
    }

    /// The gradients of a cell's barycentric coordinates.
    #[inline(always)]
    pub(crate) fn gradients(&self) -> [Vector; 4] {
        let [a, b, c] = self.edges();
        let inverse = dot(cross(a, b), c).recip();
        let scaled = |[x, y, z]: Vector| [x * inverse, y * inverse, z * inverse];
        let rest = [scaled(cross(b, c)), scaled(cross(c, a)), scaled(cross(a, b))];
        [combine([-1.0; 3], &rest[..self.count - 1]), rest[0], rest[1], rest[2]]
    }

    /// A point's barycentric coordinates in a cell.
    pub(crate) fn barycentric(&self, point: Vector) -> [f64; 4] {
        self.barycentric_with(&self.gradients(), point)
    }

    /// The same, where its `gradients` are known.
    #[inline(always)]
    pub(crate) fn barycentric_with(&self, gradients: &[Vector; 4], point: Vector) -> [f64; 4] {
        let mut weights = gradients.map(|gradient| dot(gradient, minus(point, self.corners[0])));
        weights[0] += 1.0;
        weights[self.count..].fill(0.0);
        weights
    }

    /// The barycentric coordinates of a cell's point that is nearest to one outside it.
    pub(crate) fn nearest(&self, point: Vector) -> [f64; 4] {
        // It is the projection onto one of the corners, edges or faces, and lies inside that.
        let projection = |subset: u8| {
            let members: Vec<usize> = (0..self.count).filter(|corner| subset >> corner & 1 == 1).collect();
            let from_first = |to: Vector| minus(to, self.corners[members[0]]);
            let (mut place, offset) = ([0.0; 4], from_first(point));
            match members[..] {
                [_, b] => {
                    place[b] =
                        dot(offset, from_first(self.corners[b])) / length(from_first(self.corners[b])).powi(2)
                }
                [_, b, c] => {
                    let (first, second) = (from_first(self.corners[b]), from_first(self.corners[c]));
                    let normal = cross(first, second);
                    place[b] = dot(cross(offset, second), normal) / dot(normal, normal);
                    place[c] = dot(cross(first, offset), normal) / dot(normal, normal);
                }
                _ => {}
            }
            place[members[0]] = 1.0 - place.iter().sum::<f64>();
            place
        };
        let distance = |place: &[f64; 4]| length(minus(combine(*place, self.corners()), point));
        let inside = (1..(1 << self.count) - 1)
            .map(projection)
            .filter(|place| place.iter().all(|&share| share >= 0.0));
        inside.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or([1.0, 0.0, 0.0, 0.0])
    }

    /// A cell's least distance between a corner and the plane of the others.
    #[inline(always)]
    pub(crate) fn least_height(&self) -> f64 {
        let steepest =
            self.gradients()[..self.count].iter().map(|&slope| dot(slope, slope)).fold(0.0, f64::max);
        steepest.sqrt().recip()
    }

    #[inline(always)]
    pub(crate) fn longest_edge(&self) -> f64 {
        let [a, b, c, d] = self.corners;
        let d = if self.count == 4 { d } else { a };
        let edges = [minus(a, b), minus(a, c), minus(b, c), minus(a, d), minus(b, d), minus(c, d)];
        edges.into_iter().map(|edge| dot(edge, edge)).fold(0.0, f64::max).sqrt()
    }

    /// Whether a point lies on a line or a triangle, to within `reach`.
    pub(crate) fn touches(&self, point: Vector, reach: f64) -> bool {
        let corners = self.corners();
        let is_near_side = |k: usize| {
            let (along, from) = (minus(corners[(k + 1) % self.count], corners[k]), minus(point, corners[k]));
            let share = (dot(from, along) / dot(along, along)).clamp(0.0, 1.0);
            length(combine([1.0, -share], &[from, along])) <= reach
        };
        let is_above_inside = || {
            let normal = cross(self.edges()[0], self.edges()[1]);
            let turn = |k: usize| cross(minus(corners[(k + 1) % 3], corners[k]), minus(point, corners[k]));
            dot(minus(point, corners[0]), normal).abs() <= reach * length(normal)
                && (0..3).all(|k| dot(turn(k), normal) >= 0.0)
        };
        (0..self.count).any(is_near_side) || self.count == 3 && is_above_inside()
    }

    /// A cell's longest edge from its first corner, over its least height.
    pub(crate) fn aspect(&self) -> f64 {
        let longest = |vectors: &[Vector]| vectors.iter().copied().map(length).fold(0.0, f64::max);
        longest(&self.edges()[..self.count - 1]) * longest(&self.gradients()[..self.count])
    }
}
