//! Meshes of rectangles and cuboids.

use super::boxes::BoxMesh;
use super::group::Group;
use super::{Mesh, Storage};
use crate::error::{MeshError, Result};

const SIDES: [&str; 6] = ["left", "right", "bottom", "top", "back", "front"];

impl Mesh {
    /// The unit square with `cells` cells a side; see [`rectangle`](Self::rectangle).
    ///
    /// # Errors
    /// As [`rectangle`](Self::rectangle).
    pub fn unit_square(cells: usize) -> Result<Self> {
        Self::rectangle([0.0; 2], [1.0; 2], [cells; 2])
    }

    /// The unit cube with `cells` cells a side; see [`cuboid`](Self::cuboid).
    ///
    /// # Errors
    /// As [`rectangle`](Self::rectangle).
    pub fn unit_cube(cells: usize) -> Result<Self> {
        Self::cuboid([0.0; 3], [1.0; 3], [cells; 3])
    }

    /// A rectangle of right triangles, two to a cell, with nodes numbered along x first.
    ///
    /// Its sides are the boundaries 1 to 4: `left` and `right` in x, `bottom` and `top` in y.
    ///
    /// # Errors
    /// No cells along an axis, corners that are not finite and in order, too little memory for the sides, or more than
    /// [`MAX_UNKNOWNS`](crate::MAX_UNKNOWNS) nodes or simplices, which is refused before anything is allocated.
    pub fn rectangle(lower: [f64; 2], upper: [f64; 2], cells: [usize; 2]) -> Result<Self> {
        Self::of_box(BoxMesh::new(&lower, &upper, &cells)?)
    }

    /// A cuboid of six tetrahedra to a cell. Beyond a [`rectangle`](Self::rectangle)'s sides, it has
    /// the boundaries 5 and 6: `back` and `front` in z.
    ///
    /// # Errors
    /// As [`rectangle`](Self::rectangle).
    pub fn cuboid(lower: [f64; 3], upper: [f64; 3], cells: [usize; 3]) -> Result<Self> {
        Self::of_box(BoxMesh::new(&lower, &upper, &cells)?)
    }

    pub(crate) fn of_box(shape: BoxMesh) -> Result<Self> {
        let (suspects, dimension) = (shape.extreme_cells(), shape.dimension);
        let side = |side: usize| Group {
            dimension: dimension - 1,
            number: side as u32 + 1,
            name: Some(SIDES[side].to_owned()),
            members: shape.side_facets(side),
        };
        let groups: Vec<Group> = (0..2 * dimension).map(side).collect();
        let boundary = groups.iter().map(|side| &side.members[..]).collect::<Vec<_>>().concat();
        let mesh = Self::unchecked(Storage::Box(shape), boundary, groups, None);
        match suspects.into_iter().find(|&cell| mesh.simplex(cell).orientation() == 0) {
            Some(cell) => Err(MeshError::DegenerateCell { cell, at: mesh.simplex(cell).centroid() }.into()),
            None => Ok(mesh),
        }
    }
}
