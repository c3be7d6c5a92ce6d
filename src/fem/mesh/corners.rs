//! The nodes of one cell, without an allocation.

use std::ops::Deref;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Corners {
    nodes: [u32; 4],
    count: usize,
}

impl Corners {
    /// The first `count` of `nodes`.
    #[inline(always)]
    pub(super) fn new(nodes: [u32; 4], count: usize) -> Self {
        Self { nodes, count }
    }
}

impl Deref for Corners {
    type Target = [u32];

    #[inline(always)]
    fn deref(&self) -> &[u32] {
        &self.nodes[..self.count]
    }
}

impl IntoIterator for Corners {
    type Item = u32;
    type IntoIter = std::iter::Take<std::array::IntoIter<u32, 4>>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.nodes.into_iter().take(self.count)
    }
}
