//! A term whose parameters differ from node to node.

use additive_schwarz::{Real, Result, SeparableConvex};

use crate::error::invalid;

/// One smooth term for each node.
pub struct ByNode<G>(pub Vec<G>);

impl<T: Real, G: SeparableConvex<T>> SeparableConvex<T> for ByNode<G> {
    fn value(&self, node: usize, y: T) -> T {
        self.0[node].value(node, y)
    }

    fn derivative(&self, node: usize, y: T) -> T {
        self.0[node].derivative(node, y)
    }

    fn second_derivative(&self, node: usize, y: T) -> T {
        self.0[node].second_derivative(node, y)
    }

    fn validate(&self, nodes: usize) -> Result<()> {
        self.0.iter().enumerate().try_for_each(|(node, term)| {
            term.validate(nodes).map_err(|fault| invalid(format!("at index {node}, {fault}")))
        })
    }
}
