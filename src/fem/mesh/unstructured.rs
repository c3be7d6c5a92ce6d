//! A mesh whose nodes and cells are stored one by one.

use std::ops::Range;

use crate::fem::element::simplex::Simplex;
use crate::linalg::parallel::reduce;

#[derive(Clone)]
pub(crate) struct Unstructured {
    pub(crate) dimension: usize,
    pub(crate) coordinates: Vec<f64>,
    /// The z of a two-dimensional mesh.
    pub(crate) height: f64,
    pub(crate) cells: Vec<u32>,
}

impl Unstructured {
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

    pub(super) fn first_degenerate(&self) -> Option<usize> {
        if self.dimension == 2 { self.first_degenerate_of::<3>() } else { self.first_degenerate_of::<4>() }
    }

    fn first_degenerate_of<const N: usize>(&self) -> Option<usize> {
        let cells = self.cells_of::<N>();
        let search = |mut block: Range<usize>| block.find(|&cell| self.simplex(&cells[cell]).is_degenerate());
        reduce(cells.len(), |block| search(block).map_or(Ok(()), Err)).err()
    }
}
