//! Joining parts that were meshed side by side.

use super::Mesh;
use super::contact::Contact;
use super::group::Group;
use super::unstructured::Unstructured;
use crate::error::{MeshError, Result};
use crate::linalg::sets::DisjointSets;

impl Mesh {
    /// The mesh with the boundary nodes that lie at one point made into one. That closes slits too.
    ///
    /// Each such set keeps the place of its first node. Cells and groups stay as they are.
    ///
    /// ```
    /// use additive_schwarz::fem::Mesh;
    ///
    /// // Two triangles, each with nodes of its own.
    /// let coordinates = [0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0];
    /// let mesh = Mesh::new(2, &coordinates, &[0, 1, 2, 3, 4, 5])?;
    /// assert_eq!((mesh.summary().pieces, mesh.fused()?.summary().pieces), (2, 1));
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// Parts that touch where their nodes do not match, or that lie on each other.
    pub fn fused(&self) -> Result<Self> {
        self.changed_at_first_order(Self::with_twins_joined)
    }

    fn with_twins_joined(&self) -> Result<Self> {
        let contacts = self.contacts();
        if contacts.is_empty() {
            return Ok(self.clone());
        }
        let mut twins = DisjointSets::new(self.node_count());
        for (node, contact) in contacts {
            let Contact::Coincident(twin) = contact else {
                return Err(
                    MeshError::HangingNode { node: node as usize, at: self.point(node as usize) }.into()
                );
            };
            twins.join(node, twin);
        }
        let (numbers, _) = twins.into_labels();
        let renumbered = |nodes: &[u32]| nodes.iter().map(|&node| numbers[node as usize]).collect::<Vec<_>>();

        let (old, mut coordinates) = (self.unstructured(), Vec::new());
        for (point, &number) in old.coordinates.chunks(old.dimension).zip(&numbers) {
            if number as usize * old.dimension == coordinates.len() {
                coordinates.extend(point);
            }
        }
        let group = |group: &Group| {
            let is_region = group.dimension == old.dimension;
            group.with_members(if is_region { group.members.clone() } else { renumbered(&group.members) })
        };
        let lists = Unstructured { coordinates, cells: renumbered(&old.cells), ..*old };
        let mesh = Self::from_unstructured(lists, self.groups.iter().map(group).collect(), None)?;
        mesh.like(self, self.periodicity.mapped(|link| link.renumbered(|node| numbers[node as usize])))
    }
}
