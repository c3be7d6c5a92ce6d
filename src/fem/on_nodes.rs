//! A term on mesh nodes, seen from the unknowns.

use std::sync::Arc;

use crate::energy::SeparableConvex;
use crate::error::{Result, check_size};
use crate::linalg::parallel::BLOCK;
use crate::scalar::Real;

/// The term of a [`System`](super::System): yours, with each unknown standing for its mesh node.
#[derive(Clone)]
pub struct OnNodes<G> {
    pub(super) term: G,
    pub(super) nodes: Arc<Vec<u32>>,
}

impl<G> OnNodes<G> {
    /// It cannot panic, so a term that ignores the node does not pay for looking it up.
    #[inline(always)]
    fn node(&self, unknown: usize) -> usize {
        self.nodes.get(unknown).copied().unwrap_or(u32::MAX) as usize
    }

    fn in_blocks<T: Real>(
        &self,
        unknowns: &[u32],
        y: &[T],
        out: &mut [T],
        method: impl Fn(&G, &[u32], &[T], &mut [T]),
    ) where
        G: SeparableConvex<T>,
    {
        if !self.term.varies_by_node() {
            return method(&self.term, unknowns, y, out);
        }
        let mut nodes = [0; BLOCK / 4];
        for ((unknowns, y), out) in
            unknowns.chunks(BLOCK / 4).zip(y.chunks(BLOCK / 4)).zip(out.chunks_mut(BLOCK / 4))
        {
            nodes
                .iter_mut()
                .zip(unknowns)
                .for_each(|(node, &unknown)| *node = self.node(unknown as usize) as u32);
            method(&self.term, &nodes[..unknowns.len()], y, out);
        }
    }
}

impl<G> std::fmt::Debug for OnNodes<G> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("OnNodes").finish_non_exhaustive()
    }
}

macro_rules! at_node {
    ($method:ident($($name:ident),*) -> $output:ty) => {
        #[inline(always)]
        fn $method(&self, unknown: usize, $($name: T),*) -> $output {
            self.term.$method(self.node(unknown), $($name),*)
        }
    };
}

impl<T: Real, G: SeparableConvex<T>> SeparableConvex<T> for OnNodes<G> {
    at_node!(value(y) -> T);
    at_node!(derivative(y) -> T);
    at_node!(second_derivative(y) -> T);
    at_node!(bounds() -> (T, T));
    at_node!(one_sided_derivatives(y) -> (T, T));
    at_node!(kinks_around(y) -> (T, T));
    at_node!(prox(point, step) -> T);

    fn derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.in_blocks(nodes, y, out, G::derivatives);
    }

    fn second_derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.in_blocks(nodes, y, out, G::second_derivatives);
    }

    fn varies_by_node(&self) -> bool {
        self.term.varies_by_node()
    }

    fn validate(&self, nodes: usize) -> Result<()> {
        check_size("number of unknowns", self.nodes.len(), nodes)
    }
}
