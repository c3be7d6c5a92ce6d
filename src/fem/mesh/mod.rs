//! Meshes of triangles or tetrahedra, with physical groups.

mod arrays;
mod axisymmetry;
pub(super) mod bisection;
mod box_tree;
pub(super) mod boxes;
mod contact;
pub(super) mod corners;
pub(super) mod facets;
mod function;
mod fuse;
mod group;
pub(super) mod incidence;
pub(super) mod lineage;
mod locate;
pub(super) mod part;
pub(crate) mod periodic;
mod rectangles;
mod refine;
pub(super) mod second_order;
mod snap;
pub(crate) mod split;
mod subdivision;
pub(super) mod subsimplices;
mod summary;
mod terms;
pub(crate) mod topology;
pub(super) mod unstructured;
mod weights;

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, OnceLock};

use self::box_tree::BoxTree;
use self::boxes::BoxMesh;
use self::corners::{Corners, Nodes};
pub use self::group::Group;
use self::lineage::Refinement;
pub use self::part::Part;
use self::periodic::periodicity::Periodicity;
use self::second_order::SecondOrder;
pub use self::summary::MeshSummary;
use self::unstructured::Unstructured;
use crate::error::{Error, Result, check_count, check_finite, check_parameter, check_size};
use crate::fem::element::basis::Basis;
use crate::fem::element::cell::FiniteElement;
use crate::fem::element::simplex::Simplex;
use crate::fem::element::vector::Vector;
use crate::linalg::capacity::check_memory;
use crate::linalg::memory::{ROWS_AHEAD, prefetch_ends};
use crate::linalg::parallel::tabulate;

/// A conforming mesh of triangles in a plane z = constant, or of tetrahedra. Clones share their storage.
///
/// ```
/// use additive_schwarz::fem::Mesh;
///
/// let coordinates = [0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0];
/// let mesh = Mesh::new(2, &coordinates, &[0, 1, 2, 0, 2, 3])?.with_boundary(1, "inlet", &[0, 3])?;
/// assert_eq!(mesh.refined()?.node_count(), 9);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone)]
pub struct Mesh {
    geometry: Arc<Geometry>,
    groups: Arc<Vec<Group>>,
    pub(super) periodicity: Arc<Periodicity>,
    is_axisymmetric: bool,
}

/// What does not change with the groups or the periodicity.
struct Geometry {
    storage: Storage,
    /// At order 2, it is with the geometry of order 1.
    refinement: Option<Arc<Refinement>>,
    second_order: Option<SecondOrder>,
    /// The corners of the boundary's facets.
    boundary: Vec<u32>,
    cell_tree: OnceLock<BoxTree>,
}

impl Geometry {
    fn new(storage: Storage, boundary: Vec<u32>, refinement: Option<Arc<Refinement>>) -> Self {
        Self { storage, refinement, second_order: None, boundary, cell_tree: OnceLock::new() }
    }
}

enum Storage {
    Box(BoxMesh),
    Unstructured(Unstructured),
}

/// Narrows `indices`, which come in lists of `stride`, after checking that they lie below `len`.
pub(super) fn narrowed(what: &'static str, indices: &[usize], stride: usize, len: usize) -> Result<Vec<u32>> {
    check_size(
        "number of corners, rounded up to whole elements",
        indices.len().next_multiple_of(stride),
        indices.len(),
    )?;
    match indices.iter().position(|&index| index >= len) {
        Some(k) => Err(Error::IndexOutOfRange { what, position: k / stride, index: indices[k] as i128, len }),
        None => Ok(indices.iter().map(|&index| index as u32).collect()),
    }
}

impl Mesh {
    /// A mesh from `dimension` coordinates for each node and `dimension + 1` nodes for each cell,
    /// in either orientation.
    ///
    /// # Errors
    /// A dimension other than 2 or 3, lengths that do not fit it, a coordinate that is not finite, a
    /// node that does not exist, a degenerate cell, a facet of more than two cells, or more than
    /// [`MAX_UNKNOWNS`](crate::MAX_UNKNOWNS) nodes or cells.
    pub fn new(dimension: usize, coordinates: &[f64], cells: &[usize]) -> Result<Self> {
        check_parameter("the dimension", dimension as f64, matches!(dimension, 2 | 3), "2 or 3")?;
        check_size(
            "number of coordinates, rounded up to whole nodes",
            coordinates.len().next_multiple_of(dimension),
            coordinates.len(),
        )?;
        let cells = narrowed("cell", cells, dimension + 1, coordinates.len() / dimension)?;
        Self::from_parts(dimension, coordinates.to_vec(), 0.0, cells, Vec::new())
    }

    /// Takes cells and groups whose indices are in range, and checks the rest.
    pub(crate) fn from_parts(
        dimension: usize,
        coordinates: Vec<f64>,
        height: f64,
        cells: Vec<u32>,
        groups: Vec<Group>,
    ) -> Result<Self> {
        Self::from_unstructured(Unstructured { dimension, coordinates, height, cells }, groups, None)
    }

    fn unchecked(
        storage: Storage,
        boundary: Vec<u32>,
        groups: Vec<Group>,
        refinement: Option<Arc<Refinement>>,
    ) -> Self {
        let geometry = Geometry::new(storage, boundary, refinement);
        Self {
            geometry: Arc::new(geometry),
            groups: Arc::new(groups),
            periodicity: Arc::default(),
            is_axisymmetric: false,
        }
    }

    /// Gives a mesh that has been made from an `original` this `periodicity`, and the original's symmetry.
    fn like(self, original: &Self, periodicity: Periodicity) -> Result<Self> {
        let mesh = self.with_periodicity(periodicity)?;
        if original.is_axisymmetric { mesh.axisymmetric() } else { Ok(mesh) }
    }

    /// Whether both have the same nodes and cells, by being clones.
    pub(crate) fn shares_cells_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.geometry, &other.geometry)
    }

    fn from_unstructured(
        lists: Unstructured,
        groups: Vec<Group>,
        refinement: Option<Arc<Refinement>>,
    ) -> Result<Self> {
        check_count("nodes", lists.node_count() as u128)?;
        check_count("cells", (lists.cells.len() / (lists.dimension + 1)) as u128)?;
        check_finite("a node's coordinate", &lists.coordinates)?;
        let boundary = lists.checked_boundary()?;
        Ok(Self::unchecked(Storage::Unstructured(lists), boundary, groups, refinement))
    }

    /// The same mesh with a region made of these cells, in place of any region of that number.
    ///
    /// # Errors
    /// A cell that does not exist.
    pub fn with_region(&self, number: u32, name: &str, cells: &[usize]) -> Result<Self> {
        let mut members = narrowed("region entry", cells, 1, self.cell_count())?;
        members.sort_unstable();
        members.dedup();
        Ok(self.with_group(Group {
            dimension: self.dimension(),
            number,
            name: Some(name.to_owned()),
            members,
        }))
    }

    /// The same mesh with a boundary of these facets, `dimension` corners each, in place of any of that number.
    ///
    /// # Errors
    /// A node that does not exist, or a length that is no multiple of the dimension.
    pub fn with_boundary(&self, number: u32, name: &str, facets: &[usize]) -> Result<Self> {
        let members = narrowed("facet", facets, self.dimension(), self.vertex_count())?;
        let mesh = self.with_group(Group {
            dimension: self.dimension() - 1,
            number,
            name: Some(name.to_owned()),
            members,
        });
        mesh.check_groups().map(|()| mesh)
    }

    fn with_group(&self, new: Group) -> Self {
        let mut groups = self.groups.to_vec();
        groups.retain(|old| (old.dimension, old.number) != (new.dimension, new.number));
        groups.push(new);
        Self { groups: Arc::new(groups), ..self.clone() }
    }

    /// The mesh with every vertex moved by `map`, as for grading. In 2D, the new z is not used.
    ///
    /// # Errors
    /// A coordinate that is not finite, a cell that becomes degenerate, or too little memory.
    pub fn mapped(&self, mut map: impl FnMut([f64; 3]) -> [f64; 3]) -> Result<Self> {
        self.changed_at_first_order(|mesh| mesh.mapped_by(&mut map))
    }

    fn mapped_by(&self, map: &mut dyn FnMut(Vector) -> Vector) -> Result<Self> {
        check_memory("the mapped mesh", self.stored_bytes())?;
        let mut lists = self.unstructured().into_owned();
        (0..self.node_count()).for_each(|node| lists.move_node(node, map(lists.point(node))));
        Self::from_unstructured(lists, self.groups.to_vec(), None)?
            .like(self, self.periodicity.mapped(Clone::clone))
    }

    /// 2 or 3.
    #[inline]
    pub fn dimension(&self) -> usize {
        match &self.geometry.storage {
            Storage::Box(shape) => shape.dimension,
            Storage::Unstructured(lists) => lists.dimension,
        }
    }

    /// The number of nodes.
    #[inline]
    pub fn node_count(&self) -> usize {
        match &self.geometry.storage {
            Storage::Box(shape) => shape.nodes.len(),
            Storage::Unstructured(lists) => lists.node_count(),
        }
    }

    /// The number of triangles or tetrahedra.
    pub fn cell_count(&self) -> usize {
        match &self.geometry.storage {
            Storage::Box(shape) => shape.cell_count(),
            Storage::Unstructured(lists) => lists.cells.len() / (lists.dimension + 1),
        }
    }

    /// A node's position.
    ///
    /// # Panics
    /// If the node does not exist, as indexing a slice does.
    #[inline]
    pub fn point(&self, node: usize) -> [f64; 3] {
        match &self.geometry.storage {
            Storage::Box(shape) => {
                assert!(node < shape.nodes.len(), "node {node} does not exist");
                shape.point(node)
            }
            Storage::Unstructured(lists) => lists.point(node),
        }
    }

    /// Calls `visit(k, position)` for the `k`th of `nodes`.
    #[inline(always)]
    pub(super) fn for_each_point(&self, nodes: &[u32], mut visit: impl FnMut(usize, Vector)) {
        match self.as_box() {
            Some(shape) => {
                shape.nodes.positions(nodes).enumerate().for_each(|(k, at)| visit(k, shape.point_at(at)))
            }
            None => {
                let Unstructured { dimension, coordinates, .. } = &*self.unstructured();
                for (k, &node) in nodes.iter().enumerate() {
                    if let Some(&later) = nodes.get(k + ROWS_AHEAD) {
                        prefetch_ends(&coordinates[later as usize * dimension..][..*dimension]);
                    }
                    visit(k, self.point(node as usize));
                }
            }
        }
    }

    /// [`point`](Self::point), or NaN. It cannot panic, so a term that ignores the position does not pay for it.
    #[inline(always)]
    pub(super) fn point_or_nan(&self, node: usize) -> Vector {
        match &self.geometry.storage {
            Storage::Box(shape) => shape.point(node),
            Storage::Unstructured(Unstructured { dimension, coordinates, height, .. }) => {
                let coordinate =
                    |axis: usize| coordinates.get(node * dimension + axis).copied().unwrap_or(f64::NAN);
                [coordinate(0), coordinate(1), if *dimension == 3 { coordinate(2) } else { *height }]
            }
        }
    }

    /// A cell's nodes, its corners first.
    ///
    /// # Panics
    /// If the cell does not exist, as indexing a slice does.
    #[inline]
    pub fn cell(&self, cell: usize) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.cell_nodes(cell).into_iter().map(|node| node as usize)
    }

    /// The physical groups.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// For each cell, the number of the smallest region that it lies in, or 0.
    pub(crate) fn region_numbers(&self) -> impl Fn(usize) -> u32 + use<> {
        let mut regions: Vec<_> =
            self.groups.iter().filter(|group| group.dimension == self.dimension()).collect();
        regions.sort_by_key(|region| (region.members.len(), region.number));
        let last = regions.iter().filter_map(|region| region.members.last()).max();
        let mut numbers = vec![0; last.map_or(0, |&last| last as usize + 1)];
        for region in regions.into_iter().rev() {
            region.members.iter().for_each(|&cell| numbers[cell as usize] = region.number);
        }
        move |cell| numbers.get(cell).copied().unwrap_or(0)
    }

    /// The corners of each facet on the boundary: edges in 2D, triangles in 3D.
    pub fn boundary_facets(&self) -> impl ExactSizeIterator<Item = Vec<usize>> + '_ {
        self.boundary()
            .chunks(self.dimension())
            .map(|facet| facet.iter().map(|&node| node as usize).collect())
    }

    pub(super) fn boundary(&self) -> &[u32] {
        &self.geometry.boundary
    }

    /// The bytes that storing these nodes and cells takes, with the search for their boundary.
    fn stored_bytes(&self) -> u64 {
        let bytes_each = [
            (self.node_count(), 8 * (self.dimension() + rayon::current_num_threads())),
            (self.cell_count(), 4 * (self.dimension() + 1) + 1),
            (self.boundary().len(), 200),
        ];
        bytes_each.into_iter().map(|(count, bytes)| count as u64 * bytes as u64).sum()
    }

    pub(super) fn as_box(&self) -> Option<&BoxMesh> {
        if let Storage::Box(shape) = &self.geometry.storage { Some(shape) } else { None }
    }

    /// The nodes and cells, which a box writes out for the occasion.
    pub(super) fn unstructured(&self) -> Cow<'_, Unstructured> {
        let dimension = self.dimension();
        match &self.geometry.storage {
            Storage::Unstructured(lists) => Cow::Borrowed(lists),
            Storage::Box(shape) => Cow::Owned(Unstructured {
                dimension,
                coordinates: tabulate(self.node_count() * dimension, |k| {
                    shape.point(k / dimension)[k % dimension]
                }),
                height: 0.0,
                cells: shape.all_corners(),
            }),
        }
    }

    /// The nodes of all cells.
    pub(super) fn node_lists(&self) -> Cow<'_, [u32]> {
        match (self.second_order(), &self.geometry.storage) {
            (Some(nodes), _) => Cow::Borrowed(&nodes.cell_nodes),
            (None, Storage::Unstructured(lists)) => Cow::Borrowed(&lists.cells),
            (None, Storage::Box(shape)) => Cow::Owned(shape.all_corners()),
        }
    }

    /// A cell's node `k`, as if its first two corners were swapped if that makes its volume positive.
    pub(crate) fn oriented_node(&self, cell: usize, k: usize) -> u32 {
        let mirrored = self.basis().mirrored(k);
        self.cell_nodes(cell)
            [if mirrored != k && self.simplex(cell).determinant() < 0.0 { mirrored } else { k }]
    }

    #[inline(always)]
    pub(super) fn corners(&self, cell: usize) -> Corners {
        match &self.geometry.storage {
            Storage::Box(shape) => {
                assert!(cell < shape.cell_count(), "cell {cell} does not exist");
                shape.corners(cell)
            }
            Storage::Unstructured(Unstructured { dimension, cells, .. }) => {
                let nodes = &cells[cell * (dimension + 1)..][..=*dimension];
                Corners::new([nodes[0], nodes[1], nodes[2], nodes[*dimension]], dimension + 1)
            }
        }
    }

    #[inline(always)]
    pub(super) fn span(&self, corners: &[u32]) -> Simplex {
        Simplex::new(corners.iter().map(|&node| self.point(node as usize)))
    }

    #[inline(always)]
    pub(super) fn simplex(&self, cell: usize) -> Simplex {
        self.span(&self.corners(cell))
    }

    #[inline]
    pub(super) fn centroid(&self, cell: usize) -> Vector {
        self.as_box().map_or_else(|| self.simplex(cell).centroid(), |shape| shape.centroid(cell))
    }

    /// That of the cells.
    #[inline]
    pub(crate) fn basis(&self) -> &'static Basis {
        Basis::of(self.order(), self.dimension())
    }

    #[inline(always)]
    pub(super) fn cell_nodes(&self, cell: usize) -> Nodes {
        let Some(nodes) = self.second_order() else { return Nodes::of(&self.corners(cell)) };
        let len = (2 << self.dimension()) - 1;
        Nodes::of(&nodes.cell_nodes[cell * len..][..len])
    }

    /// The nodes of a facet, an edge or a point of the mesh that has these `corners`.
    pub(super) fn nodes_of(&self, corners: &[u32]) -> Nodes {
        self.second_order().and_then(|nodes| nodes.nodes_of(corners)).unwrap_or_else(|| Nodes::of(corners))
    }

    #[inline(always)]
    pub(super) fn element(&self, cell: usize) -> FiniteElement {
        let simplex = self.simplex(cell);
        FiniteElement {
            basis: self.basis(),
            simplex,
            geometry: simplex.element(),
            is_axisymmetric: self.is_axisymmetric,
        }
    }
}

impl fmt::Debug for Mesh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mesh")
            .field("dimension", &self.dimension())
            .field("nodes", &self.node_count())
            .field("cells", &self.cell_count())
            .field("groups", &self.groups)
            .finish()
    }
}
