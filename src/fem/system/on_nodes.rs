//! A term on mesh nodes, seen from the unknowns.

use std::ops::Range;
use std::sync::Arc;

use crate::energy::separable::{RUN, SeparableConvex};
use crate::error::{Result, check_size};
use crate::linalg::simd;
use crate::linalg::vector::gather;
use crate::scalar::Real;

/// The term of a [`System`](crate::fem::System): yours, with each unknown standing for its mesh node.
#[derive(Clone)]
pub struct OnNodes<G> {
    pub(crate) term: G,
    pub(crate) nodes: Arc<Vec<u32>>,
}

impl<G> OnNodes<G> {
    /// It cannot panic, so a term that ignores the node does not pay for looking it up.
    #[inline(always)]
    fn node(&self, unknown: usize) -> usize {
        self.nodes.get(unknown).copied().unwrap_or(u32::MAX) as usize
    }

    /// Calls `visit` on runs of places in `unknowns`, with the mesh nodes there.
    #[inline(always)]
    fn with_nodes<T: Real>(&self, unknowns: &[u32], mut visit: impl FnMut(Range<usize>, &[u32]))
    where
        G: SeparableConvex<T>,
    {
        if !self.term.varies_by_node() {
            return visit(0..unknowns.len(), unknowns);
        }
        let mut nodes = [0; RUN];
        for (k, unknowns) in unknowns.chunks(RUN).enumerate() {
            let nodes = &mut nodes[..unknowns.len()];
            simd(
                #[inline(always)]
                || gather(&self.nodes, u32::MAX, unknowns, nodes),
            );
            visit(k * RUN..k * RUN + nodes.len(), nodes);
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

    fn write_values(&self, unknowns: &[u32], y: &[T], out: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| self.term.write_values(nodes, &y[run.clone()], &mut out[run]));
    }

    fn derivatives(&self, unknowns: &[u32], y: &[T], out: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| self.term.derivatives(nodes, &y[run.clone()], &mut out[run]));
    }

    fn second_derivatives(&self, unknowns: &[u32], y: &[T], out: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| {
            self.term.second_derivatives(nodes, &y[run.clone()], &mut out[run])
        });
    }

    fn write_one_sided_derivatives(&self, unknowns: &[u32], y: &[T], left: &mut [T], right: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| {
            self.term.write_one_sided_derivatives(
                nodes,
                &y[run.clone()],
                &mut left[run.clone()],
                &mut right[run],
            )
        });
    }

    fn write_kinks_around(&self, unknowns: &[u32], y: &[T], below: &mut [T], above: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| {
            self.term.write_kinks_around(nodes, &y[run.clone()], &mut below[run.clone()], &mut above[run])
        });
    }

    fn write_bounds(&self, unknowns: &[u32], lower: &mut [T], upper: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| {
            self.term.write_bounds(nodes, &mut lower[run.clone()], &mut upper[run])
        });
    }

    fn apply_proxes(&self, unknowns: &[u32], steps: &[T], points: &mut [T]) {
        self.with_nodes(unknowns, |run, nodes| {
            self.term.apply_proxes(nodes, &steps[run.clone()], &mut points[run])
        });
    }

    fn varies_by_node(&self) -> bool {
        self.term.varies_by_node()
    }

    fn validate(&self, nodes: usize) -> Result<()> {
        check_size("number of unknowns", self.nodes.len(), nodes)
    }
}
