//! Sets of unknowns that grow by layers of neighbours.

use crate::linalg::SparseMatrix;
use crate::linalg::tasks::collect_runs;

/// Breadth-first growth of a set of unknowns, in memory that is reused.
pub(super) struct Region {
    /// One more than each unknown's place in `nodes`, or zero outside.
    places: Vec<u32>,
    pub(super) nodes: Vec<usize>,
    /// Where the outermost layer starts.
    last_layer: usize,
}

impl Region {
    pub(super) fn new(len: usize) -> Self {
        Self { places: vec![0; len], nodes: Vec::new(), last_layer: 0 }
    }

    pub(super) fn reset(&mut self, core: &[usize]) {
        self.nodes.drain(..).for_each(|i| self.places[i] = 0);
        self.last_layer = 0;
        core.iter().for_each(|&i| _ = self.add(i));
    }

    /// An unknown's place in `nodes`.
    pub(super) fn place(&self, i: usize) -> Option<usize> {
        (self.places[i] as usize).checked_sub(1)
    }

    /// Its place, which is at the end if it is new.
    pub(super) fn add(&mut self, i: usize) -> usize {
        if self.places[i] == 0 {
            self.nodes.push(i);
            self.places[i] = self.nodes.len() as u32;
        }
        self.places[i] as usize - 1
    }

    /// Adds a layer, of unknowns below `limit`. Says whether there was one.
    pub(super) fn grow(&mut self, matrix: &SparseMatrix, limit: usize) -> bool {
        for k in std::mem::replace(&mut self.last_layer, self.nodes.len())..self.last_layer {
            matrix.row(self.nodes[k]).filter(|&(j, _)| j < limit).for_each(|(j, _)| _ = self.add(j));
        }
        self.nodes.len() > self.last_layer
    }
}

/// Every `stride`th of the `cores`, with so many `layers` of neighbours.
pub(super) fn grown(
    matrix: &SparseMatrix,
    cores: &[Vec<usize>],
    layers: usize,
    stride: usize,
) -> Vec<Vec<usize>> {
    let (count, len) = (cores.len().div_ceil(stride), matrix.nrows());
    collect_runs(count, count.div_ceil(rayon::current_num_threads()).max(1), |run| {
        let mut region = Region::new(len);
        run.map(move |k| {
            region.reset(&cores[k * stride]);
            (0..layers).all(|_| region.grow(matrix, len));
            let mut nodes = region.nodes.clone();
            nodes.sort_unstable();
            nodes
        })
    })
}
