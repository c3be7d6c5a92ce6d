//! The physical groups of a mesh.

use std::fmt;

/// A physical group: a named or numbered region, boundary, curve or set of points.
#[derive(Clone, PartialEq, Eq)]
pub struct Group {
    pub(crate) dimension: usize,
    pub(crate) number: u32,
    pub(crate) name: Option<String>,
    /// For a region, its cells, rising; otherwise the corners of its simplices.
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

    /// The same group in another mesh.
    pub(super) fn with_members(&self, members: Vec<u32>) -> Self {
        Self { members, name: self.name.clone(), ..*self }
    }

    /// Its name and number, for a message.
    pub(super) fn label(&self) -> String {
        self.name().map_or(self.number.to_string(), |name| format!("{name:?} ({})", self.number))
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
