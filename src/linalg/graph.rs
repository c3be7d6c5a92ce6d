//! The graph of a matrix.

use super::SparseMatrix;
use crate::scalar::Real;

/// The least unknown of each unknown's connected component. Stored zeros connect nothing.
pub(crate) fn component_roots<T: Real>(matrix: &SparseMatrix<T>) -> Vec<u32> {
    // Union-find with path halving.
    let mut parent: Vec<u32> = (0..matrix.nrows() as u32).collect();
    let root = |parent: &mut [u32], mut i: usize| {
        while parent[i] as usize != i {
            parent[i] = parent[parent[i] as usize];
            i = parent[i] as usize;
        }
        i
    };
    for i in 0..matrix.nrows() {
        for (j, _) in matrix.row(i).filter(|&(j, a)| j < i && a != T::zero()) {
            let (a, b) = (root(&mut parent, i), root(&mut parent, j));
            parent[a.max(b)] = a.min(b) as u32;
        }
    }
    for i in 0..parent.len() {
        parent[i] = parent[parent[i] as usize];
    }
    parent
}
