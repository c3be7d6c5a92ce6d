//! The nodes of one simplex, without an allocation.

use std::ops::Deref;

use crate::fem::element::basis::MAX_NODES;

pub(crate) type Corners = NodeList<4>;

/// The corners, and then the other nodes of the basis.
pub(crate) type Nodes = NodeList<MAX_NODES>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct NodeList<const CAPACITY: usize> {
    nodes: [u32; CAPACITY],
    count: usize,
}

impl<const CAPACITY: usize> NodeList<CAPACITY> {
    /// The first `count` of `nodes`.
    #[inline(always)]
    pub(super) fn new(nodes: [u32; CAPACITY], count: usize) -> Self {
        Self { nodes, count }
    }

    #[inline(always)]
    pub(crate) fn of(nodes: &[u32]) -> Self {
        Self { nodes: std::array::from_fn(|k| nodes.get(k).copied().unwrap_or(0)), count: nodes.len() }
    }
}

impl<const CAPACITY: usize> Deref for NodeList<CAPACITY> {
    type Target = [u32];

    #[inline(always)]
    fn deref(&self) -> &[u32] {
        &self.nodes[..self.count]
    }
}

impl<const CAPACITY: usize> IntoIterator for NodeList<CAPACITY> {
    type Item = u32;
    type IntoIter = std::iter::Take<std::array::IntoIter<u32, CAPACITY>>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.nodes.into_iter().take(self.count)
    }
}
