//! What can be told about a caller's matrix without factorising it.

use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{reduce, tabulate};
use crate::scalar::Real;

/// Checks that a matrix is square and symmetric, and that its 1×1 and 2×2 minors are not negative.
pub(crate) fn check_symmetric<T: Real>(matrix: &SparseMatrix<T>) -> Result<()> {
    check_size("number of matrix columns", matrix.nrows(), matrix.ncols())?;
    check_rows(matrix, matrix.nrows())
}

/// [`check_symmetric`] for the first `len` rows of a square matrix.
pub(crate) fn check_rows<T: Real>(matrix: &SparseMatrix<T>, len: usize) -> Result<()> {
    let diagonal = tabulate(matrix.nrows(), |i| matrix.entry(i, i));
    if let Some(index) = diagonal.iter().position(|&entry| entry < T::zero()) {
        return Err(Error::NotPositiveSemidefinite { index });
    }
    let slack = 256.0 * T::epsilon().widen();
    reduce(len, |rows| {
        for row in rows {
            let root = diagonal[row].widen().sqrt();
            for (column, value) in matrix.row(row) {
                let (value, mirror) = (value.widen(), matrix.entry(column, row).widen());
                let scale = root * diagonal[column].widen().sqrt();
                // Capped, so that a penalty on the diagonal does not hide an asymmetry.
                let rounding = slack * scale.min(1e3 * diagonal[row].min(diagonal[column]).widen());
                if (value - mirror).abs() > rounding + slack * value.abs() {
                    return Err(Error::NotSymmetric { row, column, value, mirror });
                }
                if value.abs() > scale * (1.0 + slack) {
                    return Err(Error::NotPositiveSemidefinite { index: row });
                }
            }
        }
        Ok(())
    })
}

/// The connected sets of unknowns on which constants cost no energy: those with no Dirichlet node.
pub(crate) fn floating_components<T: Real>(matrix: &SparseMatrix<T>) -> Vec<Vec<u32>> {
    let anchors = |i: usize| {
        let (sum, size) =
            matrix.row(i).fold((0.0, 0.0), |(sum, size), (_, a)| (sum + a.widen(), size + a.widen().abs()));
        f64::abs(sum) > 4.0 * T::epsilon().widen() * size
    };
    // Union-find in which the root is the least member.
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
    let mut anchored = vec![false; parent.len()];
    for i in 0..parent.len() {
        parent[i] = parent[parent[i] as usize];
        let component = &mut anchored[parent[i] as usize];
        *component = *component || anchors(i);
    }
    let mut floating: Vec<u32> =
        (0..parent.len() as u32).filter(|&i| !anchored[parent[i as usize] as usize]).collect();
    floating.sort_by_key(|&i| parent[i as usize]);
    floating.chunk_by(|&i, &j| parent[i as usize] == parent[j as usize]).map(<[u32]>::to_vec).collect()
}
