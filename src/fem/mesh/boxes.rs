//! Box meshes: each square or cube is cut into Kuhn's simplices along its main diagonal.
//!
//! Nodes and cells are not stored, but computed from their numbers.

use std::ops::Range;

use super::corners::Corners;
use crate::error::{Result, check_count, check_parameter};
use crate::fem::element::vector::Vector;
use crate::linalg::capacity::check_memory;
use crate::linalg::extent::Extent;

/// A simplex walks from a cube's lowest corner to its highest, along the axes in one of these orders.
/// In d dimensions the first d! are used, each cut to its first d axes.
const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];

/// In 2D and in 3D: the facets of the sides, as groups and as the boundary, and the coordinates along them.
const BYTES_PER_BOUNDARY_NODE: [u64; 2] = [40, 80];

#[derive(Debug)]
pub(crate) struct BoxMesh {
    pub(crate) dimension: usize,
    pub(crate) nodes: Extent,
    /// The squares or cubes.
    pub(crate) cubes: Extent,
    pub(crate) spacing: [f64; 3],
    /// The coordinates of the nodes along each axis.
    coordinates: [Vec<f64>; 3],
    /// Whether it is a [`Grid`](crate::fem::Grid)'s, whose cubes share their measure equally among their corners.
    pub(crate) is_grid: bool,
}

impl BoxMesh {
    /// A rectangle or a cuboid, by the common length of the three slices.
    pub(crate) fn new(lower: &[f64], upper: &[f64], counts: &[usize]) -> Result<Self> {
        let dimension = counts.len();
        let mut spacing = [1.0; 3];
        for axis in 0..dimension {
            let (width, count) = (upper[axis] - lower[axis], counts[axis] as f64);
            check_parameter("the number of cells along an axis", count, count > 0.0, "at least 1")?;
            check_parameter("the width of the box", width, width > 0.0, "finite and positive")?;
            spacing[axis] = width / count;
        }
        let product = |extra: u128| {
            counts.iter().fold(1_u128, |product, &count| product.saturating_mul(count as u128 + extra))
        };
        check_count("nodes", product(1))?;
        check_count("cells", product(0) * orders(dimension).len() as u128)?;
        let boundary_nodes: u128 = counts.iter().map(|&count| 2 * product(1) / (count as u128 + 1)).sum();
        check_memory(
            "the sides of this box",
            BYTES_PER_BOUNDARY_NODE[dimension - 2] * boundary_nodes as u64,
        )?;

        let coordinates: [Vec<f64>; 3] = std::array::from_fn(|axis| {
            let Some(&count) = counts.get(axis) else { return vec![0.0] };
            let inner =
                (0..count).map(|k| lower[axis] + k as f64 / count as f64 * (upper[axis] - lower[axis]));
            inner.chain([upper[axis]]).collect()
        });
        let nodes = Extent::open(coordinates.each_ref().map(Vec::len));
        let cubes = Extent::open(nodes.0.map(|count| (count - 1).max(1)));
        Ok(Self { dimension, nodes, cubes, spacing, coordinates, is_grid: false })
    }

    /// The same box as a grid's, with the `spacing` that it was given rather than a rounded one.
    pub(crate) fn of_grid(mut self, spacing: &[f64]) -> Self {
        self.spacing[..spacing.len()].copy_from_slice(spacing);
        Self { is_grid: true, ..self }
    }

    /// The place along each axis of the node that is nearest to a point, or of the cube that holds it.
    #[inline(always)]
    pub(crate) fn position_of(&self, at: Vector, round: fn(f64) -> f64) -> [usize; 3] {
        let lower = self.point_at([0; 3]);
        std::array::from_fn(|axis| round((at[axis] - lower[axis]) / self.spacing[axis]) as usize)
    }

    /// The cells along each axis; an axis that is not used has none.
    pub(crate) fn cell_counts(&self) -> [usize; 3] {
        self.nodes.0.map(|count| count - 1)
    }

    /// The order of the axes in each simplex of a cube. Those simplices are consecutive cells.
    #[inline]
    pub(crate) fn orders(&self) -> &'static [[usize; 3]] {
        orders(self.dimension)
    }

    pub(super) fn cell_count(&self) -> usize {
        self.cubes.len() * self.orders().len()
    }

    /// The area or volume of every cell.
    pub(crate) fn cell_measure(&self) -> f64 {
        self.spacing.iter().product::<f64>() / self.orders().len() as f64
    }

    /// NaN beyond the last node. It cannot panic, so a caller that ignores the result does not pay for it.
    #[inline(always)]
    pub(super) fn point(&self, node: usize) -> Vector {
        self.point_at(self.nodes.position(node))
    }

    #[inline(always)]
    pub(crate) fn point_at(&self, [x, y, z]: [usize; 3]) -> Vector {
        let coordinate = |axis: usize, k: usize| self.coordinates[axis].get(k).copied().unwrap_or(f64::NAN);
        [coordinate(0, x), coordinate(1, y), coordinate(2, z)]
    }

    #[inline]
    pub(super) fn corners(&self, cell: usize) -> Corners {
        let (cube, order) = self.cube_and_simplex(cell);
        let strides = [1, self.nodes.0[0], self.nodes.0[0] * self.nodes.0[1]];
        let mut nodes = [self.nodes.node(self.cubes.position(cube)) as u32; 4];
        for k in 0..self.dimension {
            nodes[k + 1] = nodes[k] + strides[ORDERS[order][k]] as u32;
        }
        Corners::new(nodes, self.dimension + 1)
    }

    pub(super) fn all_corners(&self) -> Vec<u32> {
        let mut corners = Vec::with_capacity(self.cell_count() * (self.dimension + 1));
        corners.extend((0..self.cell_count()).flat_map(|cell| self.corners(cell)));
        corners
    }

    /// The cells of one line of cubes.
    pub(crate) fn cells_in(&self, line: usize) -> Range<usize> {
        let len = self.cubes.line_len() * self.orders().len();
        line * len..(line + 1) * len
    }

    /// The centroids of one of the simplices in each cube of a line.
    #[inline]
    pub(crate) fn centroids(&self, line: usize, simplex: usize) -> impl Iterator<Item = Vector> {
        let (shares, [y, z]) = (self.centroid_shares(simplex), self.cubes.line_position(line));
        let (y, z) = (self.inside(1, y, shares[1]), self.inside(2, z, shares[2]));
        (0..self.cubes.line_len()).map(move |x| [self.inside(0, x, shares[0]), y, z])
    }

    #[inline]
    pub(super) fn centroid(&self, cell: usize) -> Vector {
        let (cube, simplex) = self.cube_and_simplex(cell);
        let (position, shares) = (self.cubes.position(cube), self.centroid_shares(simplex));
        std::array::from_fn(|axis| self.inside(axis, position[axis], shares[axis]))
    }

    /// How far along each axis of its cube the centroid of a simplex lies.
    #[inline(always)]
    fn centroid_shares(&self, simplex: usize) -> [f64; 3] {
        let mut shares = [0.0; 3];
        for (k, &axis) in ORDERS[simplex][..self.dimension].iter().enumerate() {
            shares[axis] = (self.dimension - k) as f64 * if self.dimension == 2 { 1.0 / 3.0 } else { 0.25 };
        }
        shares
    }

    /// The coordinate a `share` of the way through the `k`th cube along an axis.
    #[inline(always)]
    fn inside(&self, axis: usize, k: usize, share: f64) -> f64 {
        let places = &self.coordinates[axis];
        places[k] + share * (places.get(k + 1).unwrap_or(&places[k]) - places[k])
    }

    #[inline(always)]
    pub(crate) fn cube_and_simplex(&self, cell: usize) -> (usize, usize) {
        if self.dimension == 2 { (cell / 2, cell % 2) } else { (cell / 6, cell % 6) }
    }

    /// The cell that holds a point, or else one on the side that is nearest to it.
    pub(super) fn nearest_cell(&self, at: Vector) -> usize {
        let (mut cube, mut shares) = ([0; 3], [f64::NEG_INFINITY; 3]);
        for (axis, places) in self.coordinates[..self.dimension].iter().enumerate() {
            let k = places[1..places.len() - 1].partition_point(|&place| place <= at[axis]);
            (cube[axis], shares[axis]) = (k, (at[axis] - places[k]) / (places[k + 1] - places[k]));
        }
        // The point's simplex walks along the axes in falling order of its shares.
        let falls = |&[a, b, c]: &[usize; 3]| shares[a] >= shares[b] && shares[b] >= shares[c];
        self.cubes.node(cube) * self.orders().len() + self.orders().iter().position(falls).unwrap_or(0)
    }

    /// The cells of the cubes that are narrowest or widest along each axis. If any is degenerate, one of these is.
    pub(super) fn extreme_cells(&self) -> Vec<usize> {
        let [xs, ys, zs] = self.coordinates.each_ref().map(|places| {
            let by_width =
                |a: &usize, b: &usize| (places[a + 1] - places[*a]).total_cmp(&(places[b + 1] - places[*b]));
            let cells = 0..places.len() - 1;
            [cells.clone().min_by(by_width), cells.max_by(by_width)].map(|cell| cell.unwrap_or(0))
        });
        let cubes = (0..8).map(|k| self.cubes.node([xs[k & 1], ys[k >> 1 & 1], zs[k >> 2]]));
        let count = self.orders().len();
        cubes.flat_map(|cube| cube * count..(cube + 1) * count).collect()
    }

    /// The corners of the facets of one of the [`SIDES`].
    pub(super) fn side_facets(&self, side: usize) -> Vec<u32> {
        let (counts, strides) = (self.cell_counts(), [1, self.nodes.0[0], self.nodes.0[0] * self.nodes.0[1]]);
        let along: Vec<usize> = (0..self.dimension).filter(|&axis| axis != side / 2).collect();
        let (inner, outer) = (along[0], along.get(1).copied());
        let first = side % 2 * counts[side / 2] * strides[side / 2];
        let mut corners = Vec::new();
        for row in
            outer.map_or(vec![first], |axis| (0..counts[axis]).map(|k| first + k * strides[axis]).collect())
        {
            for base in (0..counts[inner]).map(|k| row + k * strides[inner]) {
                for order in orders(along.len()) {
                    let mut node = base;
                    corners.push(node as u32);
                    for &k in &order[..along.len()] {
                        node += strides[along[k]];
                        corners.push(node as u32);
                    }
                }
            }
        }
        corners
    }
}

#[inline]
fn orders(dimension: usize) -> &'static [[usize; 3]] {
    &ORDERS[..[1, 1, 2, 6][dimension]]
}
