//! The graph of a matrix.

use super::SparseMatrix;
use crate::scalar::Real;

/// The number of each unknown's connected component, and how many there are. Stored zeros connect nothing.
pub(crate) fn components<T: Real>(matrix: &SparseMatrix<T>) -> (Vec<u32>, usize) {
    // Union-find with path halving, in which the root is the least member.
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
    // A parent comes before its children, so it holds its number by the time they ask.
    let mut count = 0;
    for i in 0..parent.len() {
        let is_root = parent[i] as usize == i;
        parent[i] = if is_root { count } else { parent[parent[i] as usize] };
        count += u32::from(is_root);
    }
    (parent, count as usize)
}
