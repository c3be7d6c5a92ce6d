//! Meshes with a node on each edge, face and cell too.

use std::sync::Arc;

use super::corners::{Corners, Nodes};
use super::subsimplices::{Edges, Subsimplices, edges_of};
use super::unstructured::Unstructured;
use super::{Geometry, Mesh, Storage};
use crate::error::{MeshError, Result, check_count, check_parameter};
use crate::fem::element::basis::{Basis, MAX_NODES};
use crate::linalg::capacity::check_memory;

/// What making the nodes takes for each cell, in 2D and in 3D.
const BYTES_PER_CELL: [u64; 2] = [180, 400];

/// The vertices come first, then the nodes of the edges, of the faces of tetrahedra, and of the cells.
pub(crate) struct SecondOrder {
    /// That of the vertices alone.
    pub(super) linear: Arc<Geometry>,
    pub(crate) vertices: usize,
    pub(crate) edges: Edges,
    faces: Subsimplices<3>,
    /// Those of each cell, in the order of the basis.
    pub(crate) cell_nodes: Vec<u32>,
}

impl SecondOrder {
    fn new(mesh: &Mesh, lists: &Unstructured) -> Self {
        let (basis, stride) = (Basis::of(2, lists.dimension), lists.dimension + 1);
        let (vertices, (edges, of_cells)) = (mesh.node_count(), Edges::of_simplices(&lists.cells, stride));
        let mut faces = Subsimplices::with_capacity(if stride == 4 { 2 * mesh.cell_count() } else { 0 });
        let mut cell_nodes = Vec::with_capacity(basis.len() * mesh.cell_count());
        for (corners, own_edges) in lists.cells.chunks(stride).zip(of_cells.chunks(edges_of(stride).len())) {
            cell_nodes.extend(corners);
            cell_nodes.extend(own_edges.iter().map(|edge| vertices as u32 + edge));
            for &subset in &basis.subsets[stride + own_edges.len()..basis.len() - 1] {
                cell_nodes.push((vertices + edges.len()) as u32 + faces.insert(members(subset, corners)));
            }
            cell_nodes.push(0);
        }
        let centres = cell_nodes.iter_mut().skip(basis.len() - 1).step_by(basis.len());
        centres.zip((vertices + edges.len() + faces.len()) as u32..).for_each(|(place, node)| *place = node);
        Self { linear: Arc::clone(&mesh.geometry), vertices, edges, faces, cell_nodes }
    }

    /// The nodes of a point, an edge or a facet; `None` if the mesh has no such simplex.
    pub(crate) fn nodes_of(&self, corners: &[u32]) -> Option<Nodes> {
        let (subsets, mut nodes) = (Basis::of(2, corners.len() - 1).subsets, [0; MAX_NODES]);
        for (node, &subset) in nodes.iter_mut().zip(subsets) {
            *node = match subset.count_ones() {
                1 => members::<1>(subset, corners)[0],
                2 => self.vertices as u32 + self.edges.find(members(subset, corners))?,
                _ => (self.vertices + self.edges.len()) as u32 + self.faces.find(members(subset, corners))?,
            };
        }
        Some(Nodes::new(nodes, subsets.len()))
    }

    /// The corners whose centre a node of the `mesh` is; `None` for a vertex.
    #[inline]
    pub(crate) fn corners_around(&self, mesh: &Mesh, node: usize) -> Option<Corners> {
        let edge = node.checked_sub(self.vertices)?;
        Some(match edge.checked_sub(self.edges.len()) {
            None => Corners::of(&self.edges.all[edge]),
            Some(face) if face < self.faces.len() => Corners::of(&self.faces.all[face]),
            Some(face) => mesh.corners(face - self.faces.len()),
        })
    }

    /// Adds the positions of the nodes that are no vertices.
    fn add_coordinates(&self, lists: &mut Unstructured) {
        let Unstructured { dimension, coordinates, cells, .. } = lists;
        let others =
            self.edges.all.iter().map(|edge| &edge[..]).chain(self.faces.all.iter().map(|face| &face[..]));
        coordinates
            .reserve(*dimension * (self.edges.len() + self.faces.len() + cells.len() / (*dimension + 1)));
        for corners in others.chain(cells.chunks(*dimension + 1)) {
            for axis in 0..*dimension {
                // From the first corner, so that a node on a side x = constant has that x exactly.
                let along = |&node: &u32| coordinates[node as usize * *dimension + axis];
                let offset: f64 = corners[1..].iter().map(|node| along(node) - along(&corners[0])).sum();
                coordinates.push(along(&corners[0]) + offset / corners.len() as f64);
            }
        }
    }
}

/// The `corners` whose bits are set.
#[inline(always)]
fn members<const COUNT: usize>(mut subset: u8, corners: &[u32]) -> [u32; COUNT] {
    std::array::from_fn(|_| {
        let first = subset.trailing_zeros();
        subset &= subset - 1;
        corners[first as usize]
    })
}

impl Mesh {
    /// The same cells with elements of order 1 or 2.
    ///
    /// Order 2 adds a node at the centre of each edge, face and cell, after the vertices: 7 on a triangle and 15 on a
    /// tetrahedron. It holds all quadratic functions. Cells stay straight, and a term's bounds hold at the nodes. All
    /// else works as at order 1, and the methods that make a new mesh keep the order.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    /// use additive_schwarz::terms::Zero;
    ///
    /// let mesh = Mesh::unit_square(2)?.with_order(2)?;
    /// let u = Equation::new(&mesh).source(|_| 2.0).dirichlet("left", |_| 0.0).assemble(Zero)?.solve()?.values;
    /// assert!(mesh.l2_error(&u, |[x, ..]| x * (2.0 - x))? < 1e-7);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// Another order, a group with an element that is no part of a cell, periodic sides whose facets differ, or a mesh
    /// that is too large for the indices or the memory.
    pub fn with_order(&self, order: usize) -> Result<Self> {
        check_parameter("the order", order as f64, matches!(order, 1 | 2), "1 or 2")?;
        if order == self.order() {
            return Ok(self.clone());
        }
        let geometry =
            if order == 1 { self.linear_geometry().clone() } else { self.second_order_geometry()?.into() };
        let mesh = Self { geometry, ..self.clone() };
        mesh.check_groups()?;
        mesh.with_periodicity(self.periodicity.mapped(Clone::clone))
    }

    /// That of the elements: 1, or [2](Self::with_order).
    #[inline]
    pub fn order(&self) -> usize {
        1 + usize::from(self.geometry.second_order.is_some())
    }

    #[inline]
    pub(crate) fn second_order(&self) -> Option<&SecondOrder> {
        self.geometry.second_order.as_ref()
    }

    /// The nodes that are corners of cells or unused, which come first.
    pub(crate) fn vertex_count(&self) -> usize {
        self.second_order().map_or(self.node_count(), |nodes| nodes.vertices)
    }

    pub(super) fn linear_geometry(&self) -> &Arc<Geometry> {
        self.second_order().map_or(&self.geometry, |nodes| &nodes.linear)
    }

    /// What `change` makes of this mesh at order 1, at this mesh's order.
    pub(super) fn changed_at_first_order(&self, change: impl FnOnce(&Self) -> Result<Self>) -> Result<Self> {
        change(&self.with_order(1)?)?.with_order(self.order())
    }

    fn second_order_geometry(&self) -> Result<Geometry> {
        check_count("nodes", (self.node_count() + self.cell_count() * 3 * (self.dimension() - 1)) as u128)?;
        check_memory(
            "the nodes of order 2",
            BYTES_PER_CELL[self.dimension() - 2] * self.cell_count() as u64,
        )?;
        let mut lists = self.unstructured().into_owned();
        let nodes = SecondOrder::new(self, &lists);
        nodes.add_coordinates(&mut lists);
        let geometry = Geometry::new(Storage::Unstructured(lists), self.boundary().to_vec(), None);
        Ok(Geometry { second_order: Some(nodes), ..geometry })
    }

    /// Checks that the groups' elements have nodes of order 2.
    pub(super) fn check_groups(&self) -> Result<()> {
        let Some(nodes) = self.second_order() else { return Ok(()) };
        for group in self.groups.iter().filter(|group| group.dimension < self.dimension()) {
            let mut elements = group.members.chunks(group.dimension + 1);
            let is_stray = |corners: &&[u32]| corners.len() > 1 && nodes.nodes_of(corners).is_none();
            if let Some(stray) = elements.find(is_stray) {
                return Err(MeshError::StrayElement {
                    group: group.label(),
                    at: self.span(stray).centroid(),
                }
                .into());
            }
        }
        Ok(())
    }
}
