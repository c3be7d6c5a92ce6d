//! Finds the cell that holds a point.

use super::Mesh;
use super::box_tree::{BoundingBox, BoxTree, enclose};
use crate::error::{MeshError, Result};
use crate::fem::element::quadrature::Barycentric;
use crate::fem::element::vector::{Vector, combine, length, minus};

/// How far outside a cell, in barycentric coordinates, rounding may put a point.
const SLACK: f64 = 1e-9;
/// The same for a node of another mesh of the same body, as a share of the cell's longest edge.
const NEARBY: f64 = 0.5;

/// The cell with the point's barycentric coordinates, if it holds the point.
fn holds(mesh: &Mesh, cell: usize, mut point: Vector) -> Option<(usize, Barycentric)> {
    point[mesh.dimension()..].fill(0.0);
    let weights = mesh.simplex(cell).barycentric(point);
    weights.iter().all(|&weight| weight >= -SLACK).then_some((cell, weights))
}

impl Mesh {
    /// A cell that holds `at`, with the point's place in it.
    pub(crate) fn locate(&self, at: Vector) -> Result<(usize, Barycentric)> {
        let found = match self.as_box() {
            Some(shape) => holds(self, shape.nearest_cell(at), at),
            None => self.tree().find(self.in_plane(at), 0.0, |cell| holds(self, cell, at)),
        };
        Ok(found.ok_or(MeshError::PointOutside { at })?)
    }

    /// The same, or else a place nearby on the border of a cell.
    pub(super) fn locate_nearby(&self, at: Vector) -> Result<(usize, Barycentric)> {
        self.locate(at).or_else(|outside| {
            let point = self.in_plane(at);
            let cells = self
                .as_box()
                .map_or_else(|| self.cells_around(point), |shape| vec![shape.nearest_cell(point)]);
            let on_border = |cell: usize| {
                let simplex = self.simplex(cell);
                let place = simplex.nearest(point);
                (length(minus(combine(place, simplex.corners()), point)), cell, place)
            };
            let nearest = cells.into_iter().map(on_border).min_by(|a, b| a.0.total_cmp(&b.0));
            let is_near = |&(distance, cell, _): &(f64, usize, _)| {
                distance <= NEARBY * self.simplex(cell).longest_edge()
            };
            nearest.filter(is_near).map(|(_, cell, place)| (cell, place)).ok_or(outside)
        })
    }

    /// Some cells, among which is the one nearest to a point outside the mesh.
    fn cells_around(&self, point: Vector) -> Vec<usize> {
        let (tree, mut cells) = (self.tree(), Vec::new());
        let Some(any) = (self.cell_count() > 0).then(|| self.simplex(0)) else { return cells };
        // Each cell that is found bounds the distance, and the reach doubles until it covers that bound.
        let (mut reach, mut bound) = (SLACK * any.longest_edge(), length(minus(any.centroid(), point)));
        while cells.is_empty() && reach.is_finite() && bound.is_finite() {
            tree.for_each_near(point, reach, |cell| {
                bound = bound.min(length(minus(self.simplex(cell).centroid(), point)));
            });
            if reach >= bound {
                tree.for_each_near(point, bound, |cell| cells.push(cell));
            }
            reach *= 2.0;
        }
        cells
    }

    fn tree(&self) -> &BoxTree {
        self.geometry.cell_tree.get_or_init(|| self.cell_tree())
    }

    fn cell_tree(&self) -> BoxTree {
        let bounds = |cell: usize| -> BoundingBox {
            let [lower, upper] = enclose(self.simplex(cell).corners().iter().copied());
            let margin = |axis: usize| SLACK * (upper[axis] - lower[axis]);
            [std::array::from_fn(|k| lower[k] - margin(k)), std::array::from_fn(|k| upper[k] + margin(k))]
        };
        BoxTree::new(self.cell_count(), |cell| self.point(self.corners(cell)[0] as usize), bounds)
    }

    /// In 2D, the point with the mesh's own z.
    pub(crate) fn in_plane(&self, [x, y, z]: Vector) -> Vector {
        [x, y, if self.dimension() == 2 { self.point_or_nan(0)[2] } else { z }]
    }
}
