//! Finds the cell that holds a point.

use super::Mesh;
use super::box_tree::{BoundingBox, BoxTree, enclose};
use crate::error::{MeshError, Result};
use crate::fem::element::vector::Vector;

/// How far outside a cell, in barycentric coordinates, rounding may put a point.
const SLACK: f64 = 1e-9;

/// The cell with the point's barycentric coordinates, if it holds the point.
fn holds(mesh: &Mesh, cell: usize, mut point: Vector) -> Option<(usize, [f64; 4])> {
    point[mesh.dimension()..].fill(0.0);
    let weights = mesh.simplex(cell).barycentric(point);
    weights.iter().all(|&weight| weight >= -SLACK).then_some((cell, weights))
}

impl Mesh {
    /// The nodes of a cell that holds `at`, with their barycentric weights there.
    pub(crate) fn locate(&self, at: Vector) -> Result<impl Iterator<Item = (usize, f64)> + '_> {
        let found = match self.as_box() {
            Some(shape) => holds(self, shape.nearest_cell(at), at),
            None => {
                let tree = self.geometry.cell_tree.get_or_init(|| self.cell_tree());
                tree.find(self.in_plane(at), 0.0, |cell| holds(self, cell, at))
            }
        };
        let (cell, weights) = found.ok_or(MeshError::PointOutside { at })?;
        Ok(self.cell(cell).zip(weights))
    }

    fn cell_tree(&self) -> BoxTree {
        let bounds = |cell: usize| -> BoundingBox {
            let [lower, upper] = enclose(self.cell(cell).map(|node| self.point(node)));
            let margin = |axis: usize| SLACK * (upper[axis] - lower[axis]);
            [std::array::from_fn(|k| lower[k] - margin(k)), std::array::from_fn(|k| upper[k] + margin(k))]
        };
        BoxTree::new(self.cell_count(), |cell| self.point(self.corners(cell)[0] as usize), bounds)
    }

    /// In 2D, the point with the mesh's own z.
    pub(super) fn in_plane(&self, [x, y, z]: Vector) -> Vector {
        [x, y, if self.dimension() == 2 { self.point_or_nan(0)[2] } else { z }]
    }
}
