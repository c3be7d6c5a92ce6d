//! Sets the diagonal so that the null vectors of floating components are exact.

use super::floating::Ties;
use super::{Component, Floating};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;

/// The matrix with exact null vectors, and the same with the `shift` on their diagonal, which is definite there.
pub(crate) fn mend_diagonal(
    matrix: &SparseMatrix,
    floating: &Floating,
    comm: &Comm,
    shift: f64,
) -> [SparseMatrix; 2] {
    if floating.is_empty() && !comm.any(!floating.noisy_rows().is_empty()) {
        return [matrix.clone(), matrix.clone()];
    }
    if let Some(stencil) = matrix.stencil().filter(|stencil| Ties::of(stencil) == Ties::None) {
        return [matrix.clone(), SparseMatrix::from_stencil(stencil.with_raised_diagonal(shift))];
    }
    let couplings = |i: usize| matrix.row(i).filter(|&(j, _)| j != i).fold(0.0, |sum, (_, a)| sum + a);
    let mut exact = matrix.diagonal();
    floating.noisy_rows().iter().for_each(|&i| exact[i as usize] = -couplings(i as usize));
    // An empty row is solved on its own, so any diagonal of the matrix's scale will do for it.
    let least = comm.least(exact.iter().copied().filter(|&a| a > 0.0).fold(f64::INFINITY, f64::min));
    let least = if least.is_finite() { least } else { 1.0 };
    let mut definite = exact.clone();
    for component in floating.components() {
        // A computed vector has errors of its own, which must not enter the matrix row by row.
        let eigenvalue = floating.is_computed().then(|| rayleigh_quotient(matrix, component));
        for i in component.unknowns() {
            exact[i] = eigenvalue.map_or_else(|| -couplings(i), |eigenvalue| exact[i] * (1.0 - eigenvalue));
            definite[i] = if exact[i] > 0.0 { exact[i] * (1.0 + shift) } else { least };
        }
    }
    [matrix.with_diagonal(&exact), matrix.with_diagonal(&definite)]
}

/// kᵀAk/kᵀDk for the null vector k of a component, or zero for an empty row.
fn rayleigh_quotient(matrix: &SparseMatrix, component: Component<'_>) -> f64 {
    let energy = component.dot(|i, _| matrix.row(i).map(|(j, a)| a * component.entry(j)).sum());
    let norm = component.dot(|i, k| matrix.entry(i, i) * k);
    if norm > 0.0 { energy / norm } else { 0.0 }
}
