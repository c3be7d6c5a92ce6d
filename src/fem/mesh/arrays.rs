//! A mesh and its parts as plain lists.

use super::part::Selection;
use super::{Mesh, Part};
use crate::error::Result;
use crate::linalg::parallel::tabulate;

const WHAT: &str = "a list";

impl Mesh {
    /// The coordinates of all nodes, [`dimension`](Self::dimension) for each, as [`new`](Self::new) takes them.
    pub fn coordinates(&self) -> Vec<f64> {
        let dimension = self.dimension();
        tabulate(self.node_count() * dimension, |k| self.point(k / dimension)[k % dimension])
    }

    /// The nodes of all cells, one [`cell`](Self::cell) after the other.
    pub fn connectivity(&self) -> Vec<usize> {
        let mut nodes = Vec::with_capacity(self.cell_count() * self.basis().len());
        nodes.extend((0..self.cell_count()).flat_map(|cell| self.cell(cell)));
        nodes
    }

    /// The cells of a region, rising.
    ///
    /// # Errors
    /// A region that does not exist or selects nothing.
    pub fn cells_in<'a>(&self, region: impl Into<Part<'a>>) -> Result<Vec<usize>> {
        let cells: Selection = region.into().cells(self, WHAT)?;
        Ok((0..self.cell_count()).filter(|&cell| cells.contains(cell)).collect())
    }

    /// The corners of the facets of a boundary, [`dimension`](Self::dimension) for each, as
    /// [`with_boundary`](Self::with_boundary) takes them.
    ///
    /// # Errors
    /// A boundary that does not exist or selects nothing.
    pub fn facets_in<'a>(&self, boundary: impl Into<Part<'a>>) -> Result<Vec<usize>> {
        Ok(widened(boundary.into().facets(self, WHAT)?))
    }

    /// The nodes of a part, rising: those that a Dirichlet condition on it fixes.
    ///
    /// # Errors
    /// A part that does not exist or selects nothing.
    pub fn nodes_in<'a>(&self, part: impl Into<Part<'a>>) -> Result<Vec<usize>> {
        Ok(widened(part.into().nodes_in(self, WHAT)?))
    }
}

fn widened(nodes: Vec<u32>) -> Vec<usize> {
    nodes.into_iter().map(|node| node as usize).collect()
}
