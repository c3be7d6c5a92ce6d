//! Uniform refinement.

use super::Mesh;
use super::group::Group;
use super::lineage::Refinement;
use super::subdivision::{Midpoints, subdivide};
use super::unstructured::Unstructured;
use crate::error::{Result, check_count};
use crate::linalg::capacity::check_memory;

impl Mesh {
    /// The mesh with every edge halved: four triangles or eight tetrahedra for each cell.
    ///
    /// The old vertices keep their numbers, and groups and periodicity carry over. Where two periodic sides cut a
    /// quadrangle along different diagonals, those are divided where they cross. The result remembers this mesh, which
    /// gives the solvers their coarse spaces.
    ///
    /// # Errors
    /// If the result would have more than [`MAX_UNKNOWNS`](crate::MAX_UNKNOWNS) cells or not fit in memory, or
    /// periodic sides whose triangles differ by more than such diagonals.
    pub fn refined(&self) -> Result<Self> {
        self.changed_at_first_order(Self::halved)
    }

    fn halved(&self) -> Result<Self> {
        let dimension = self.dimension();
        check_count("cells", (self.cell_count() as u128) << dimension)?;
        // The fine mesh, and half as much again for the edges, the groups and a box's own cells.
        check_memory("the refined mesh", (3 * self.stored_bytes()) << (dimension - 1))?;
        let coarse = self.unstructured();
        let midpoints = Midpoints::new(&coarse);

        let children = |simplices: &[u32], dimension: usize| {
            let mut children = Vec::with_capacity(simplices.len() << dimension);
            for corners in simplices.chunks(dimension + 1) {
                subdivide(
                    corners,
                    |ends| midpoints.of(ends),
                    |node| coarse.point(node as usize),
                    &mut children,
                );
            }
            children
        };
        let refined_group = |group: &Group| {
            group.with_members(if group.dimension == dimension {
                group.members.iter().flat_map(|&cell| cell << dimension..(cell + 1) << dimension).collect()
            } else {
                children(&group.members, group.dimension)
            })
        };
        let groups = self.groups.iter().map(refined_group).collect();
        let mut coordinates = Vec::with_capacity((self.node_count() + midpoints.edges.len()) * dimension);
        coordinates.extend(&coarse.coordinates);
        let mut fine = Unstructured { coordinates, cells: children(&coarse.cells, dimension), ..*coarse };
        midpoints.edges.iter().for_each(|&ends| fine.push_midpoint(ends));
        let periodicity = self.periodicity.mapped(|link| link.refined(&midpoints, &mut fine));
        let refinement = Refinement { coarse: self.clone(), edges: midpoints.edges, bisection: None };
        Self::from_unstructured(fine, groups, Some(refinement.into()))?.like(self, periodicity)
    }
}
