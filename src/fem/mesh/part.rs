//! Choosing a part of a mesh.

use std::borrow::Cow;
use std::fmt;

use super::group::Group;
use super::{Mesh, narrowed};
use crate::error::{MeshError, Result};
use crate::linalg::capacity::check_memory;

/// A part of a mesh: a region for a coefficient, or a piece of boundary for a condition.
///
/// A `&str` converts to the physical groups of that name, and a `u32` to the one of that number. Either can stand
/// for groups of several dimensions. A boundary condition then leaves the region aside, unless
/// [`of_dimension`](Self::of_dimension) asks for it.
///
/// ```
/// use additive_schwarz::fem::{Equation, Mesh, Part};
///
/// let mesh = Mesh::unit_square(4)?;
/// let equation = Equation::new(&mesh)
///     .dirichlet("left", |_| 1.0)
///     .neumann(2, |_| 0.5)
///     .diffusion(Part::matching(|[x, ..]| x < 0.5), 10.0);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct Part<'a> {
    kind: Kind<'a>,
    dimension: Option<usize>,
}

enum Kind<'a> {
    All,
    Name(&'a str),
    Number(u32),
    Nodes(Cow<'a, [usize]>),
    Matching(Box<dyn Fn([f64; 3]) -> bool + 'a>),
}

impl<'a> Part<'a> {
    fn new(kind: Kind<'a>) -> Self {
        Self { kind, dimension: None }
    }

    /// The whole domain, or the whole boundary.
    pub fn all() -> Self {
        Self::new(Kind::All)
    }

    /// The cells whose centroid satisfies `predicate`. For a Dirichlet condition, the boundary nodes
    /// that do; for another condition, the boundary facets whose corners all do. At order 2, a node that is no vertex goes
    /// with the corners around it.
    pub fn matching(predicate: impl Fn([f64; 3]) -> bool + 'a) -> Self {
        Self::new(Kind::Matching(Box::new(predicate)))
    }

    /// These nodes, wherever they lie; or the cells or boundary facets that have no others.
    pub fn nodes(nodes: &'a [usize]) -> Self {
        Self::new(Kind::Nodes(nodes.into()))
    }

    /// Only the group of this dimension, among those of a name or a number: 0 for points, 1 for curves, and so on.
    ///
    /// With the mesh's own dimension, a Dirichlet condition fixes the inner nodes of any part too.
    #[must_use]
    pub fn of_dimension(self, dimension: usize) -> Self {
        Self { dimension: Some(dimension), ..self }
    }

    /// Checks that the dimension that was asked for, if any, is among those that `what` can have.
    fn check_dimension(&self, possible: &[usize], what: &'static str) -> Result<()> {
        match self.dimension.filter(|dimension| !possible.contains(dimension)) {
            Some(dimension) => Err(MeshError::WrongDimension { what, dimension }.into()),
            None => Ok(()),
        }
    }

    /// The groups that this names, among those of the given dimensions; `None` if it is not a name or number.
    fn groups<'m>(
        &self,
        mesh: &'m Mesh,
        kind: &'static str,
        dimensions: &[usize],
    ) -> Result<Option<Vec<&'m Group>>> {
        let candidates = dimensions
            .iter()
            .filter(|&&dimension| self.dimension.is_none_or(|wanted| wanted == dimension))
            .flat_map(|&dimension| mesh.groups().iter().filter(move |group| group.dimension == dimension));
        let (found, wanted): (Vec<_>, _) = match self.kind {
            Kind::Name(name) => {
                (candidates.clone().filter(|group| group.name() == Some(name)).collect(), format!("{name:?}"))
            }
            Kind::Number(number) => (
                candidates.clone().filter(|group| group.number == number).take(1).collect(),
                number.to_string(),
            ),
            _ => return Ok(None),
        };
        if found.is_empty() {
            let known = candidates.map(Group::label).collect();
            return Err(MeshError::UnknownGroup { kind, wanted, known }.into());
        }
        Ok(Some(found))
    }

    /// Whether each node is one of those listed, or satisfies the predicate.
    fn node_test<'s>(&'s self, mesh: &'s Mesh) -> Result<Box<dyn Fn(u32) -> bool + 's>> {
        Ok(match &self.kind {
            Kind::Nodes(nodes) => {
                let mut listed = NodeSet::new(mesh.node_count())?;
                listed.extend(narrowed("node list entry", nodes, 1, mesh.node_count())?);
                Box::new(move |node| listed.contains(node))
            }
            Kind::Matching(predicate) => Box::new(|node| predicate(mesh.point(node as usize))),
            _ => Box::new(|_| true),
        })
    }

    /// Only a name, a number or a predicate that selects nothing is likely to be a mistake.
    fn checked<R>(&self, selection: R, is_empty: bool, what: &'static str) -> Result<R> {
        if is_empty && !matches!(self.kind, Kind::All | Kind::Nodes(_)) {
            Err(MeshError::EmptyPart { what }.into())
        } else {
            Ok(selection)
        }
    }

    /// The part's cells.
    pub(crate) fn cells(&self, mesh: &Mesh, what: &'static str) -> Result<Selection> {
        self.check_dimension(&[mesh.dimension()], what)?;
        if let Kind::All = self.kind {
            return Ok(Selection::All);
        }
        let mut inside = vec![false; mesh.cell_count()];
        if let Some(groups) = self.groups(mesh, "region", &[mesh.dimension()])? {
            groups.iter().flat_map(|group| &group.members).for_each(|&cell| inside[cell as usize] = true);
        } else if let Kind::Matching(predicate) = &self.kind {
            mark_centroids(mesh, predicate, &mut inside);
        } else {
            let test = self.node_test(mesh)?;
            for (cell, inside) in inside.iter_mut().enumerate() {
                *inside = mesh.corners(cell).into_iter().all(&test);
            }
        }
        let is_empty = !inside.contains(&true);
        self.checked(Selection::Marked(inside), is_empty, what)
    }

    /// The corners of the part's facets.
    pub(crate) fn facets(&self, mesh: &Mesh, what: &'static str) -> Result<Vec<u32>> {
        self.check_dimension(&[mesh.dimension() - 1], what)?;
        let corners: Vec<u32> =
            if let Some(groups) = self.groups(mesh, "boundary", &[mesh.dimension() - 1])? {
                groups.iter().flat_map(|group| &group.members).copied().collect()
            } else {
                let test = self.node_test(mesh)?;
                mesh.boundary()
                    .chunks(mesh.dimension())
                    .filter(|facet| facet.iter().all(|&node| test(node)))
                    .flatten()
                    .copied()
                    .collect()
            };
        let is_empty = corners.is_empty();
        self.checked(corners, is_empty, what)
    }

    /// What is integrated over: the cells, unless the part is a group of a lower dimension or asks for one.
    pub(crate) fn simplices(&self, mesh: &Mesh, what: &'static str) -> Result<Simplices> {
        let dimensions: Vec<usize> = (0..=mesh.dimension()).rev().collect();
        self.check_dimension(&dimensions, what)?;
        let mut found = Vec::new();
        for group in self.groups(mesh, "group", &dimensions)?.into_iter().flatten() {
            // A number finds one group only.
            let is_same =
                |other: &&Group| matches!(self.kind, Kind::Number(number) if number == other.number);
            found.extend(
                [group].into_iter().chain(mesh.groups().iter().filter(is_same)).map(Group::dimension),
            );
        }
        let dimension = self.dimension.or(found.first().copied()).unwrap_or(mesh.dimension());
        if let Some(&other) = found.iter().find(|&&other| other != dimension && self.dimension.is_none()) {
            return Err(MeshError::AmbiguousPart {
                part: format!("{self:?}"),
                dimensions: [dimension, other],
            }
            .into());
        }
        if dimension == mesh.dimension() {
            return self.cells(mesh, what).map(Simplices::Cells);
        }
        let corners = match self.groups(mesh, "group", &[dimension])? {
            Some(groups) => groups.iter().flat_map(|group| &group.members).copied().collect(),
            None => self.facets(mesh, what)?,
        };
        Ok(Simplices::Lower { dimension, corners })
    }

    /// The same part of a mesh that has been refined from a `coarse` one. A new node is listed if the corners around it are.
    pub(crate) fn on_refined(&self, coarse: &Mesh, fine: &Mesh) -> Result<Part<'_>> {
        let kind = match &self.kind {
            Kind::All => Kind::All,
            Kind::Name(name) => Kind::Name(name),
            Kind::Number(number) => Kind::Number(*number),
            Kind::Matching(predicate) => Kind::Matching(Box::new(predicate)),
            Kind::Nodes(_) => {
                let mut is_listed: Vec<bool> =
                    (0..coarse.vertex_count() as u32).map(self.node_test(coarse)?).collect();
                for ends in fine.edges_from(coarse.vertex_count()) {
                    is_listed.push(ends.iter().all(|&end| is_listed[end as usize]));
                }
                let around = |node: usize| fine.second_order()?.corners_around(fine, node);
                let belongs = |&node: &usize| {
                    around(node).map_or_else(
                        || is_listed[node],
                        |all| all.iter().all(|&corner| is_listed[corner as usize]),
                    )
                };
                Kind::Nodes((0..fine.node_count()).filter(belongs).collect())
            }
        };
        Ok(Part { kind, dimension: self.dimension })
    }

    /// Whether it is given by a name or a number.
    pub(crate) fn is_group(&self) -> bool {
        matches!(self.kind, Kind::Name(_) | Kind::Number(_))
    }

    pub(crate) fn is_node_list(&self) -> bool {
        matches!(self.kind, Kind::Nodes(_))
    }

    /// The part's nodes, rising: those that a Dirichlet condition on it fixes.
    pub(crate) fn nodes_in(&self, mesh: &Mesh, what: &'static str) -> Result<Vec<u32>> {
        let dimensions: Vec<_> = (0..mesh.dimension()).rev().chain([mesh.dimension()]).collect();
        self.check_dimension(&dimensions, what)?;
        let mut chosen = NodeSet::new(mesh.node_count())?;
        if let Some(groups) = self.groups(mesh, "group", &dimensions)? {
            let (regions, lower): (Vec<_>, Vec<_>) =
                groups.into_iter().partition(|group| group.dimension == mesh.dimension());
            lower.iter().for_each(|group| chosen.add_simplices(mesh, &group.members, group.dimension + 1));
            if lower.is_empty() {
                let cells = regions.iter().flat_map(|region| &region.members);
                chosen.extend(cells.flat_map(|&cell| mesh.cell_nodes(cell as usize)));
            }
        } else if let Kind::Nodes(listed) = &self.kind {
            chosen.extend(narrowed("node list entry", listed, 1, mesh.node_count())?);
        } else if self.dimension == Some(mesh.dimension()) {
            chosen.extend(0..mesh.node_count() as u32);
        } else {
            self.check_dimension(&[mesh.dimension() - 1], what)?;
            chosen.add_simplices(mesh, mesh.boundary(), mesh.dimension());
        }
        let mut nodes: Vec<u32> = chosen.members().collect();
        if let Kind::Matching(predicate) = &self.kind {
            // The centre of a straight edge need not lie on the curve that its ends do.
            let matches = |vertex: u32| predicate(mesh.point(vertex as usize));
            let around = |node: u32| mesh.second_order()?.corners_around(mesh, node as usize);
            nodes.retain(|&node| {
                around(node).map_or_else(|| matches(node), |corners| corners.into_iter().all(matches))
            });
        }
        let is_empty = nodes.is_empty();
        self.checked(nodes, is_empty, what)
    }
}

/// A part of one dimension.
pub(crate) enum Simplices {
    Cells(Selection),
    Lower { dimension: usize, corners: Vec<u32> },
}

/// Some of a mesh's cells.
#[derive(Clone, Debug)]
pub(crate) enum Selection {
    All,
    Marked(Vec<bool>),
}

impl Selection {
    #[inline(always)]
    pub(crate) fn contains(&self, cell: usize) -> bool {
        match self {
            Self::All => true,
            Self::Marked(marks) => marks[cell],
        }
    }

    /// Those of a mesh's `len` cells that pass a `test` too.
    pub(crate) fn filtered(&self, len: usize, test: impl Fn(usize) -> bool) -> Self {
        let marks: Vec<bool> = (0..len).map(|cell| self.contains(cell) && test(cell)).collect();
        if marks.contains(&false) { Self::Marked(marks) } else { Self::All }
    }

    pub(crate) fn is_empty(&self) -> bool {
        matches!(self, Self::Marked(marks) if !marks.contains(&true))
    }
}

fn mark_centroids(mesh: &Mesh, predicate: &dyn Fn([f64; 3]) -> bool, marks: &mut [bool]) {
    let Some(shape) = mesh.as_box() else {
        return (0..).zip(marks).for_each(|(cell, mark)| *mark = predicate(mesh.simplex(cell).centroid()));
    };
    let count = shape.orders().len();
    for line in 0..shape.cubes.line_count() {
        for simplex in 0..count {
            let cubes = marks[shape.cells_in(line)].chunks_exact_mut(count);
            cubes.zip(shape.centroids(line, simplex)).for_each(|(cube, at)| cube[simplex] = predicate(at));
        }
    }
}

/// A bit for each node.
struct NodeSet(Vec<u64>);

impl NodeSet {
    fn new(len: usize) -> Result<Self> {
        check_memory("a part of this mesh", len as u64 / 8)?;
        Ok(Self(vec![0; len.div_ceil(64)]))
    }

    fn contains(&self, node: u32) -> bool {
        self.0[node as usize / 64] >> (node % 64) & 1 == 1
    }

    fn extend(&mut self, nodes: impl IntoIterator<Item = u32>) {
        nodes.into_iter().for_each(|node| self.0[node as usize / 64] |= 1 << (node % 64));
    }

    /// Adds the nodes of the simplices that have `stride` `corners` each.
    fn add_simplices(&mut self, mesh: &Mesh, corners: &[u32], stride: usize) {
        match mesh.order() {
            1 => self.extend(corners.iter().copied()),
            _ => self.extend(corners.chunks(stride).flat_map(|corners| mesh.nodes_of(corners))),
        }
    }

    fn members(&self) -> impl Iterator<Item = u32> {
        let words = self.0.iter().zip(0_u32..).filter(|(word, _)| **word != 0);
        words.flat_map(|(word, k)| {
            (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| 64 * k + bit)
        })
    }
}

impl<'a> From<&'a str> for Part<'a> {
    fn from(name: &'a str) -> Self {
        Self::new(Kind::Name(name))
    }
}

impl From<u32> for Part<'_> {
    fn from(number: u32) -> Self {
        Self::new(Kind::Number(number))
    }
}

impl fmt::Debug for Part<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::All => f.write_str("Part::all()"),
            Kind::Name(name) => write!(f, "Part::from({name:?})"),
            Kind::Number(number) => write!(f, "Part::from({number})"),
            Kind::Nodes(nodes) => write!(f, "Part::nodes({} nodes)", nodes.len()),
            Kind::Matching(_) => f.write_str("Part::matching(..)"),
        }?;
        self.dimension.iter().try_for_each(|dimension| write!(f, ".of_dimension({dimension})"))
    }
}
