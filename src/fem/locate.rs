//! Finds the cell that holds a point.

use super::Mesh;
use super::simplex::Vector;
use crate::error::{MeshError, Result};

/// How far outside a cell, in barycentric coordinates, rounding may put a point.
const SLACK: f64 = 1e-9;
const LEAF_CELLS: usize = 16;

/// A tree of bounding boxes, stored as a binary heap over halves of `cells`.
pub(super) struct Locator {
    cells: Vec<u32>,
    boxes: Vec<[Vector; 2]>,
}

fn enclose(points: impl Iterator<Item = Vector>) -> [Vector; 2] {
    points.fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[lower, upper], point| {
        [std::array::from_fn(|k| lower[k].min(point[k])), std::array::from_fn(|k| upper[k].max(point[k]))]
    })
}

impl Locator {
    fn new(mesh: &Mesh) -> Self {
        let mut cells: Vec<u32> = (0..mesh.cell_count() as u32).collect();
        let mut boxes = vec![[[0.0; 3]; 2]; 2 * cells.len().div_ceil(LEAF_CELLS).next_power_of_two()];
        Self::build(mesh, &mut cells, 1, &mut boxes);
        Self { cells, boxes }
    }

    fn build(mesh: &Mesh, cells: &mut [u32], slot: usize, boxes: &mut [[Vector; 2]]) {
        if cells.len() <= LEAF_CELLS {
            boxes[slot] =
                enclose(cells.iter().flat_map(|&cell| mesh.cell(cell as usize)).map(|node| mesh.point(node)));
            return;
        }
        let anchor = |cell: &u32| mesh.point(mesh.corners(*cell as usize)[0] as usize);
        let [lower, upper] = enclose(cells.iter().step_by(cells.len() / LEAF_CELLS).map(anchor));
        let axis =
            (0..3).max_by(|&a, &b| (upper[a] - lower[a]).total_cmp(&(upper[b] - lower[b]))).unwrap_or(0);
        let half = cells.len() / 2;
        cells.select_nth_unstable_by(half, |a, b| anchor(a)[axis].total_cmp(&anchor(b)[axis]));
        Self::build(mesh, &mut cells[..half], 2 * slot, boxes);
        Self::build(mesh, &mut cells[half..], 2 * slot + 1, boxes);
        boxes[slot] = enclose(boxes[2 * slot..][..2].iter().flatten().copied());
    }

    fn find(&self, mesh: &Mesh, point: Vector, cells: &[u32], slot: usize) -> Option<(usize, [f64; 4])> {
        let [lower, upper] = self.boxes[slot];
        let is_within = |k: usize| {
            (point[k] - 0.5 * (lower[k] + upper[k])).abs() <= (0.5 + SLACK) * (upper[k] - lower[k])
        };
        if !(0..mesh.dimension()).all(is_within) {
            return None;
        }
        if cells.len() <= LEAF_CELLS {
            return cells.iter().find_map(|&cell| holds(mesh, cell as usize, point));
        }
        let (front, back) = cells.split_at(cells.len() / 2);
        self.find(mesh, point, front, 2 * slot).or_else(|| self.find(mesh, point, back, 2 * slot + 1))
    }
}

/// The cell with the point's barycentric coordinates, if it holds the point.
fn holds(mesh: &Mesh, cell: usize, mut point: Vector) -> Option<(usize, [f64; 4])> {
    point[mesh.dimension()..].fill(0.0);
    let weights = mesh.simplex(cell).barycentric(point);
    weights.iter().all(|&weight| weight >= -SLACK).then_some((cell, weights))
}

impl Mesh {
    /// The nodes of a cell that holds `at`, with their barycentric weights there.
    pub(super) fn locate(&self, at: Vector) -> Result<impl Iterator<Item = (usize, f64)> + '_> {
        let found = match self.as_box() {
            Some(shape) => holds(self, shape.nearest_cell(at), at),
            None => {
                let locator = self.shape.locator.get_or_init(|| Locator::new(self));
                locator.find(self, at, &locator.cells, 1)
            }
        };
        let (cell, weights) = found.ok_or(MeshError::PointOutside { at })?;
        Ok(self.cell(cell).zip(weights))
    }
}
