//! The periodic links of a mesh.

use super::classes::Classes;
use super::link::Link;

#[derive(Debug, Default)]
pub(crate) struct Periodicity {
    /// Those of the mesh's file, which have no effect unless they are asked for.
    pub(crate) offered: Vec<Link>,
    pub(crate) imposed: Vec<Link>,
    /// The sets of nodes that the imposed links form.
    pub(crate) classes: Classes,
}

impl Periodicity {
    pub(crate) fn new(offered: Vec<Link>, imposed: Vec<Link>) -> Self {
        let pairs: Vec<_> = imposed.iter().flat_map(|link| &link.pairs).copied().collect();
        Self { classes: Classes::new(&pairs), offered, imposed }
    }

    /// The corners of the facets on both sides of the imposed links.
    pub(crate) fn facets(&self) -> Vec<u32> {
        self.imposed.iter().flat_map(|link| [0, 1].map(|side| link.corners(side))).flatten().collect()
    }

    /// With each link replaced by what `map` makes of it.
    pub(crate) fn mapped(&self, mut map: impl FnMut(&Link) -> Link) -> Self {
        Self::new(self.offered.iter().map(&mut map).collect(), self.imposed.iter().map(&mut map).collect())
    }
}
