//! Choosing a part of a mesh.

use std::fmt;

use super::mesh::{Group, Mesh, narrowed};
use crate::error::{MeshError, Result};

/// A part of a mesh: a region for a coefficient, or a piece of boundary for a condition.
///
/// A `&str` converts to the physical group of that name, and a `u32` to the one of that number. A
/// number can stand for several groups, one in each dimension: a Dirichlet condition then takes the
/// boundary's if there is one.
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
pub struct Part<'a>(Kind<'a>);

enum Kind<'a> {
    All,
    Name(&'a str),
    Number(u32),
    Nodes(&'a [usize]),
    Matching(Box<dyn Fn([f64; 3]) -> bool + 'a>),
}

impl<'a> Part<'a> {
    /// The whole domain, or the whole boundary.
    pub fn all() -> Self {
        Self(Kind::All)
    }

    /// The cells whose centroid satisfies `predicate`. For a Dirichlet condition, the boundary nodes
    /// that do; for another condition, the boundary facets whose nodes all do.
    pub fn matching(predicate: impl Fn([f64; 3]) -> bool + 'a) -> Self {
        Self(Kind::Matching(Box::new(predicate)))
    }

    /// These nodes, wherever they lie; or the cells or boundary facets that have no others.
    pub fn nodes(nodes: &'a [usize]) -> Self {
        Self(Kind::Nodes(nodes))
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
            .flat_map(|&dimension| mesh.groups().iter().filter(move |group| group.dimension == dimension));
        let (found, wanted): (Vec<_>, _) = match self.0 {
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
            let label = |group: &Group| {
                group.name().map_or(group.number.to_string(), |name| format!("{name:?} ({})", group.number))
            };
            return Err(
                MeshError::UnknownGroup { kind, wanted, known: candidates.map(label).collect() }.into()
            );
        }
        Ok(Some(found))
    }

    /// Whether each node is one of those listed, or satisfies the predicate.
    fn node_test<'s>(&'s self, mesh: &'s Mesh) -> Result<Box<dyn Fn(u32) -> bool + 's>> {
        Ok(match &self.0 {
            Kind::Nodes(nodes) => {
                let mut is_listed = vec![false; mesh.node_count()];
                narrowed("node list entry", nodes, 1, mesh.node_count())?
                    .into_iter()
                    .for_each(|node| is_listed[node as usize] = true);
                Box::new(move |node| is_listed[node as usize])
            }
            Kind::Matching(predicate) => Box::new(|node| predicate(mesh.point(node as usize))),
            _ => Box::new(|_| true),
        })
    }

    /// Only a name, a number or a predicate that selects nothing is likely to be a mistake.
    fn checked<R>(&self, selection: R, is_empty: bool, what: &'static str) -> Result<R> {
        if is_empty && !matches!(self.0, Kind::All | Kind::Nodes(_)) {
            Err(MeshError::EmptyPart { what }.into())
        } else {
            Ok(selection)
        }
    }

    /// The part's cells.
    pub(super) fn cells(&self, mesh: &Mesh, what: &'static str) -> Result<Selection> {
        if let Kind::All = self.0 {
            return Ok(Selection::All);
        }
        let mut inside = vec![false; mesh.cell_count()];
        if let Some(groups) = self.groups(mesh, "region", &[mesh.dimension()])? {
            groups.iter().flat_map(|group| &group.members).for_each(|&cell| inside[cell as usize] = true);
        } else if let Kind::Matching(predicate) = &self.0 {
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
    pub(super) fn facets(&self, mesh: &Mesh, what: &'static str) -> Result<Vec<u32>> {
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

    /// The nodes that a Dirichlet condition on the part fixes.
    pub(super) fn fixed_nodes(&self, mesh: &Mesh) -> Result<Vec<u32>> {
        let dimensions: Vec<_> = (0..mesh.dimension()).rev().chain([mesh.dimension()]).collect();
        let mut is_fixed = NodeSet::new(mesh.node_count());
        if let Some(groups) = self.groups(mesh, "group", &dimensions)? {
            for Group { dimension, members, .. } in groups {
                if *dimension == mesh.dimension() {
                    is_fixed.extend(members.iter().flat_map(|&cell| mesh.corners(cell as usize)));
                } else {
                    is_fixed.extend(members.iter().copied());
                }
            }
        } else if let Kind::Nodes(listed) = self.0 {
            is_fixed.extend(narrowed("node list entry", listed, 1, mesh.node_count())?);
        } else {
            is_fixed.extend(mesh.boundary().iter().copied());
        }
        let mut nodes: Vec<u32> = is_fixed.members().collect();
        if let Kind::Matching(predicate) = &self.0 {
            nodes.retain(|&node| predicate(mesh.point(node as usize)));
        }
        let is_empty = nodes.is_empty();
        self.checked(nodes, is_empty, "a Dirichlet condition")
    }
}

/// Some of a mesh's cells.
#[derive(Debug)]
pub(super) enum Selection {
    All,
    Marked(Vec<bool>),
}

impl Selection {
    #[inline(always)]
    pub(super) fn contains(&self, cell: usize) -> bool {
        match self {
            Self::All => true,
            Self::Marked(marks) => marks[cell],
        }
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
    fn new(len: usize) -> Self {
        Self(vec![0; len.div_ceil(64)])
    }

    fn extend(&mut self, nodes: impl IntoIterator<Item = u32>) {
        nodes.into_iter().for_each(|node| self.0[node as usize / 64] |= 1 << (node % 64));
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
        Self(Kind::Name(name))
    }
}

impl From<u32> for Part<'_> {
    fn from(number: u32) -> Self {
        Self(Kind::Number(number))
    }
}

impl fmt::Debug for Part<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Kind::All => f.write_str("Part::all()"),
            Kind::Name(name) => write!(f, "Part::from({name:?})"),
            Kind::Number(number) => write!(f, "Part::from({number})"),
            Kind::Nodes(nodes) => write!(f, "Part::nodes({} nodes)", nodes.len()),
            Kind::Matching(_) => f.write_str("Part::matching(..)"),
        }
    }
}
