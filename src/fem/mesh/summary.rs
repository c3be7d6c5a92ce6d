//! What to check in a mesh before solving on it.

use std::fmt;

use super::Mesh;
use super::contact::Contact;
use super::group::Group;
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::sets::DisjointSets;
use crate::linalg::tasks::{both, map_runs};

/// What [`Mesh::summary`] finds. `Display` prints it, with the mesh's sizes, worst cell, groups and periodic links.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MeshSummary {
    /// The sets of cells that share no node with each other.
    pub pieces: usize,
    /// The boundary nodes that lie on an earlier one, as between parts that were never fused or along a slit.
    /// No flux passes there, unless the mesh is [`fused`](Mesh::fused).
    pub coincident_nodes: usize,
    /// The boundary nodes that lie on another facet, but on none of its nodes. No flux passes there either.
    pub hanging_nodes: usize,
    mesh: Mesh,
}

impl Mesh {
    /// Looks for what makes a solution differ from the one that was meant: separate pieces, parts that touch
    /// without being joined, and slender cells.
    pub fn summary(&self) -> MeshSummary {
        let (contacts, pieces) = both(|| self.contacts(), || self.piece_count());
        let count =
            |test: fn(&(u32, Contact)) -> bool| contacts.iter().filter(|contact| test(contact)).count();
        MeshSummary {
            pieces,
            coincident_nodes: count(
                |&(node, contact)| matches!(contact, Contact::Coincident(twin) if twin < node),
            ),
            hanging_nodes: count(|(_, contact)| matches!(contact, Contact::Hanging)),
            mesh: self.clone(),
        }
    }

    fn piece_count(&self) -> usize {
        if self.as_box().is_some() {
            return 1;
        }
        let (mut pieces, mut is_used) =
            (DisjointSets::new(self.node_count()), vec![false; self.node_count()]);
        for corners in (0..self.cell_count()).map(|cell| self.corners(cell)) {
            corners[1..].iter().for_each(|&node| pieces.join(corners[0], node));
            corners.iter().for_each(|&node| is_used[node as usize] = true);
        }
        pieces.into_labels().1 - is_used.iter().filter(|&&is_used| !is_used).count()
    }
}

impl MeshSummary {
    /// The most slender cell, if there are any, with its longest edge over its least height.
    ///
    /// That aspect is 1.15 in a regular triangle and 1.22 in a regular tetrahedron. Each call visits all cells.
    pub fn worst_cell(&self) -> Option<(usize, f64)> {
        let with_aspect = |cell: usize| {
            let simplex = self.mesh.simplex(cell);
            (cell, simplex.longest_edge() / simplex.least_height())
        };
        let by_aspect = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
        let worst =
            map_runs(self.mesh.cell_count(), PARALLEL_LEN, |cells| cells.map(with_aspect).max_by(by_aspect));
        worst.into_iter().flatten().max_by(by_aspect)
    }
}

impl fmt::Display for MeshSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mesh = &self.mesh;
        let cells = if mesh.dimension() == 2 { "triangles" } else { "tetrahedra" };
        writeln!(f, "mesh               {} nodes, {} {cells}", mesh.node_count(), mesh.cell_count())?;
        writeln!(f, "pieces             {}", self.pieces)?;
        writeln!(f, "coincident nodes   {}", self.coincident_nodes)?;
        write!(f, "hanging nodes      {}", self.hanging_nodes)?;
        if let Some((cell, aspect)) = self.worst_cell() {
            let at = position(mesh.simplex(cell).centroid());
            write!(f, "\nworst cell         {cell}, at {at}, with an aspect of {aspect:.1}")?;
        }
        for group @ Group { dimension, members, .. } in mesh.groups() {
            let (kind, size) = match mesh.dimension() - dimension {
                0 => ("region", members.len()),
                1 => ("boundary", members.len() / (dimension + 1)),
                _ => (if *dimension == 1 { "curve" } else { "points" }, members.len() / (dimension + 1)),
            };
            write!(f, "\n{kind:<19}{}: {size} elements", group.label())?;
        }
        write_links(f, mesh)
    }
}

/// The file's periodic links of the highest dimension. The others are nearly always their boundaries.
fn write_links(f: &mut fmt::Formatter<'_>, mesh: &Mesh) -> fmt::Result {
    let links = || mesh.periodicity.offered.iter().filter_map(|link| Some((link, link.entities?)));
    let highest = links().map(|(_, entities)| entities.dimension).max();
    for (link, entities) in links().filter(|(_, entities)| Some(entities.dimension) == highest) {
        let (kind, [from, to]) = (["point", "curve", "surface", "volume"][entities.dimension], entities.tags);
        write!(f, "\nperiodic link      {kind} {from} to {kind} {to}: ")?;
        let at = |node: u32| position(mesh.point(node as usize));
        if let Some(node) = link.unpaired {
            write!(f, "the node at {} has no partner", at(node))?;
        } else if let Some(&[node, image]) = link.pairs.first() {
            write!(f, "{} pairs, such as {} and {}", link.pairs.len(), at(node), at(image))?;
        }
    }
    Ok(())
}

fn position([x, y, z]: [f64; 3]) -> String {
    format!("({x:.4e}, {y:.4e}, {z:.4e})")
}
