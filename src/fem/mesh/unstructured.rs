//! A mesh whose nodes and cells are stored one by one.

use super::topology::{Overlap, boundary_facets, parity};
use crate::error::{MeshError, Result};
use crate::fem::element::simplex::Simplex;
use crate::fem::element::vector::Vector;
use crate::linalg::parallel::tabulate;

#[derive(Clone)]
pub(crate) struct Unstructured {
    pub(crate) dimension: usize,
    pub(crate) coordinates: Vec<f64>,
    /// The z of a two-dimensional mesh.
    pub(crate) height: f64,
    pub(crate) cells: Vec<u32>,
}

impl Unstructured {
    #[inline]
    pub(super) fn node_count(&self) -> usize {
        self.coordinates.len() / self.dimension
    }

    #[inline]
    pub(super) fn point(&self, node: usize) -> Vector {
        let x = &self.coordinates[node * self.dimension..][..self.dimension];
        [x[0], x[1], x.get(2).copied().unwrap_or(self.height)]
    }

    pub(super) fn move_node(&mut self, node: usize, to: Vector) {
        self.coordinates[node * self.dimension..][..self.dimension].copy_from_slice(&to[..self.dimension]);
    }

    /// Adds a node halfway between two others.
    pub(super) fn push_midpoint(&mut self, ends: [u32; 2]) {
        let [a, b] = ends.map(|node| self.point(node as usize));
        self.coordinates.extend((0..self.dimension).map(|axis| 0.5 * (a[axis] + b[axis])));
    }

    /// The cells, if they have `N` corners. Knowing that at compile time makes loops over them several times faster.
    #[inline(always)]
    pub(crate) fn cells_of<const N: usize>(&self) -> &[[u32; N]] {
        self.cells.as_chunks().0
    }

    /// The cell with these `N` corners.
    #[inline(always)]
    pub(crate) fn simplex<const N: usize>(&self, corners: &[u32; N]) -> Simplex {
        Simplex::new(corners.iter().map(|&node| {
            let x = &self.coordinates[node as usize * (N - 1)..][..N - 1];
            [x[0], x[1], x.get(2).copied().unwrap_or(self.height)]
        }))
    }

    /// The corners of the boundary's facets, rising, if no cell is degenerate and no facet has more than two.
    pub(super) fn checked_boundary(&self) -> Result<Vec<u32>> {
        if self.dimension == 2 { self.checked_boundary_of::<3>() } else { self.checked_boundary_of::<4>() }
    }

    /// Checks that no cell is degenerate.
    pub(super) fn check_cells(&self) -> Result<()> {
        if self.dimension == 2 { self.orientations::<3>() } else { self.orientations::<4>() }.map(drop)
    }

    /// The signs of the cells' volumes, with their corners sorted.
    fn orientations<const N: usize>(&self) -> Result<Vec<i8>> {
        let cells = self.cells_of::<N>();
        let orientations =
            tabulate(cells.len(), |cell| self.simplex(&cells[cell]).orientation() * parity(&cells[cell]));
        match orientations.iter().position(|&sign| sign == 0) {
            Some(cell) => {
                Err(MeshError::DegenerateCell { cell, at: self.simplex(&cells[cell]).centroid() }.into())
            }
            None => Ok(orientations),
        }
    }

    fn checked_boundary_of<const N: usize>(&self) -> Result<Vec<u32>> {
        let (cells, orientations) = (self.cells_of::<N>(), self.orientations::<N>()?);
        boundary_facets(cells, &orientations, self.node_count()).map_err(|Overlap { facet, cells }| {
            let at = Simplex::new(facet[..N - 1].iter().map(|&node| self.point(node as usize))).centroid();
            MeshError::OverlappingCells { at, cells }.into()
        })
    }
}
