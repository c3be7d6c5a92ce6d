//! Meshes of triangles or tetrahedra, with physical groups.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::locate::Locator;
use super::simplex::{Element, Simplex};
use super::topology;
use crate::error::{Error, MeshError, Result, check_finite, check_parameter, check_size};
use crate::linalg::MAX_UNKNOWNS;
use crate::linalg::parallel::reduce;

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
    pub(super) shape: Arc<Shape>,
    pub(super) groups: Arc<Vec<Group>>,
}

pub(super) struct Shape {
    dimension: usize,
    coordinates: Vec<f64>,
    /// The z of a two-dimensional mesh.
    height: f64,
    cells: Vec<u32>,
    pub(super) origin: Origin,
    /// The corners of the boundary's facets.
    pub(super) boundary: OnceLock<Vec<u32>>,
    pub(super) locator: OnceLock<Locator>,
}

/// How a mesh was made, which is what its coarse spaces are read from.
pub(super) enum Origin {
    Unknown,
    /// Cells and their widths along each axis; an axis that is not used has no cells.
    Grid {
        cells: [usize; 3],
        spacing: [f64; 3],
        elements: Vec<Element>,
    },
    /// The coarse nodes come first, then the midpoints of these edges. A cell's children are consecutive.
    Refined {
        coarse: Mesh,
        edges: Vec<[u32; 2]>,
    },
}

/// A physical group: a named or numbered region, boundary, curve or set of points.
#[derive(Clone, PartialEq, Eq)]
pub struct Group {
    pub(crate) dimension: usize,
    pub(crate) number: u32,
    pub(crate) name: Option<String>,
    /// For a region, its cells; otherwise the corners of its simplices.
    pub(crate) members: Vec<u32>,
}

impl Group {
    /// The dimension of its elements: that of the mesh for a region, one less for a boundary.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Its number, which is unique among the groups of its dimension.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// Its name, if it has one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Group")
            .field("dimension", &self.dimension)
            .field("number", &self.number)
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

pub(super) fn check_count(what: &'static str, requested: u128) -> Result<usize> {
    if requested > MAX_UNKNOWNS as u128 {
        Err(Error::TooLarge { what, requested, limit: MAX_UNKNOWNS })
    } else {
        Ok(requested as usize)
    }
}

/// An empty vector with room for `len` entries, or an error instead of an abort.
pub(super) fn with_room<T>(len: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(len).map_err(|_| Error::OutOfMemory { what: "the mesh" })?;
    Ok(vector)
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
    /// node that does not exist, a degenerate cell, or more than [`MAX_UNKNOWNS`] nodes or cells.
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
        Self::with_origin(dimension, (coordinates, height), cells, groups, Origin::Unknown)
    }

    pub(super) fn with_origin(
        dimension: usize,
        (coordinates, height): (Vec<f64>, f64),
        cells: Vec<u32>,
        groups: Vec<Group>,
        origin: Origin,
    ) -> Result<Self> {
        check_count("nodes", (coordinates.len() / dimension) as u128)?;
        check_count("cells", (cells.len() / (dimension + 1)) as u128)?;
        check_finite("a node's coordinate", &coordinates)?;
        let shape = Shape {
            dimension,
            coordinates,
            height,
            cells,
            origin,
            boundary: OnceLock::new(),
            locator: OnceLock::new(),
        };
        let mesh = Self { shape: Arc::new(shape), groups: Arc::new(groups) };
        reduce(mesh.cell_count(), |mut cells| {
            match cells.find(|&cell| mesh.simplex(cell).is_degenerate()) {
                Some(cell) => Err(MeshError::DegenerateCell { cell, at: mesh.simplex(cell).centroid() }),
                None => Ok(()),
            }
        })?;
        Ok(mesh)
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

    /// The same mesh with a boundary of these facets, `dimension` nodes each, in place of any of that number.
    ///
    /// # Errors
    /// A node that does not exist, or a length that is no multiple of the dimension.
    pub fn with_boundary(&self, number: u32, name: &str, facets: &[usize]) -> Result<Self> {
        let members = narrowed("facet", facets, self.dimension(), self.node_count())?;
        Ok(self.with_group(Group {
            dimension: self.dimension() - 1,
            number,
            name: Some(name.to_owned()),
            members,
        }))
    }

    fn with_group(&self, new: Group) -> Self {
        let mut groups = self.groups.to_vec();
        groups.retain(|old| (old.dimension, old.number) != (new.dimension, new.number));
        groups.push(new);
        Self { shape: Arc::clone(&self.shape), groups: Arc::new(groups) }
    }

    /// The mesh with every node moved by `map`, as for grading. In 2D, the new z is not used.
    ///
    /// # Errors
    /// A coordinate that is not finite, or a cell that becomes degenerate.
    pub fn mapped(&self, mut map: impl FnMut([f64; 3]) -> [f64; 3]) -> Result<Self> {
        let coordinates = (0..self.node_count())
            .flat_map(|node| map(self.point(node)).into_iter().take(self.dimension()))
            .collect();
        Self::from_parts(
            self.dimension(),
            coordinates,
            self.shape.height,
            self.shape.cells.clone(),
            self.groups.to_vec(),
        )
    }

    /// 2 or 3.
    #[inline]
    pub fn dimension(&self) -> usize {
        self.shape.dimension
    }

    /// The number of nodes.
    pub fn node_count(&self) -> usize {
        self.shape.coordinates.len() / self.dimension()
    }

    /// The number of triangles or tetrahedra.
    pub fn cell_count(&self) -> usize {
        self.shape.cells.len() / (self.dimension() + 1)
    }

    /// A node's position.
    ///
    /// # Panics
    /// If the node does not exist, as indexing a slice does.
    #[inline]
    pub fn point(&self, node: usize) -> [f64; 3] {
        let x = &self.shape.coordinates[node * self.dimension()..][..self.dimension()];
        [x[0], x[1], x.get(2).copied().unwrap_or(self.shape.height)]
    }

    /// A cell's nodes.
    ///
    /// # Panics
    /// If the cell does not exist, as indexing a slice does.
    pub fn cell(&self, cell: usize) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.corners(cell).iter().map(|&node| node as usize)
    }

    /// The physical groups.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The nodes of each facet on the boundary: edges in 2D, triangles in 3D.
    pub fn boundary_facets(&self) -> impl ExactSizeIterator<Item = Vec<usize>> + '_ {
        self.boundary()
            .chunks(self.dimension())
            .map(|facet| facet.iter().map(|&node| node as usize).collect())
    }

    pub(super) fn boundary(&self) -> &[u32] {
        // Computed outside the lock: a thread that waits for parallel work may take up a task that asks again.
        self.shape.boundary.get().unwrap_or_else(|| {
            let facets = topology::boundary_facets(self);
            self.shape.boundary.get_or_init(|| facets)
        })
    }

    pub(crate) fn all_corners(&self) -> &[u32] {
        &self.shape.cells
    }

    /// A cell's corner `k`, with the first two swapped if that makes its volume positive.
    pub(crate) fn oriented_corner(&self, cell: usize, k: usize) -> u32 {
        self.corners(cell)[if k < 2 && self.simplex(cell).determinant() < 0.0 { 1 - k } else { k }]
    }

    #[inline]
    pub(super) fn corners(&self, cell: usize) -> &[u32] {
        &self.shape.cells[cell * (self.dimension() + 1)..][..=self.dimension()]
    }

    #[inline]
    pub(super) fn span(&self, corners: &[u32]) -> Simplex {
        Simplex::new(corners.iter().map(|&node| self.point(node as usize)))
    }

    #[inline]
    pub(super) fn simplex(&self, cell: usize) -> Simplex {
        self.span(self.corners(cell))
    }

    /// A cell, up to translation. All cells of a box mesh that have one shape get the same bits, so
    /// equal rows of the matrix are equal exactly and can share their storage.
    #[inline]
    pub(super) fn element(&self, cell: usize) -> Element {
        match &self.shape.origin {
            Origin::Grid { elements, .. } => elements[(cell as u32 % elements.len() as u32) as usize],
            _ => self.simplex(cell).element(),
        }
    }

    #[inline]
    pub(super) fn measure(&self, cell: usize) -> f64 {
        match &self.shape.origin {
            Origin::Grid { elements, .. } => elements[0].measure,
            _ => self.simplex(cell).measure(),
        }
    }

    pub(super) fn coordinates(&self) -> (&[f64], f64) {
        (&self.shape.coordinates, self.shape.height)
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
