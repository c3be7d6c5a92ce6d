//! The linear Schwarz operators from their textbook formulas, as dense matrices.

use additive_schwarz::faer::linalg::solvers::DenseSolveCore;
use additive_schwarz::faer::{Mat, Side};
use additive_schwarz::{SpaceDecomposition, SparseMatrix};

pub fn dense(matrix: &SparseMatrix) -> Mat<f64> {
    let mut dense = Mat::zeros(matrix.nrows(), matrix.ncols());
    crate::direct::entries(matrix).into_iter().for_each(|(i, j, a)| dense[(i, j)] = a);
    dense
}

/// P(PᵀAP)⁺Pᵀ, for a `basis` whose columns may depend on each other.
fn inverse_on(matrix: &Mat<f64>, basis: &Mat<f64>) -> Mat<f64> {
    if basis.ncols() == 0 {
        return Mat::zeros(matrix.nrows(), matrix.nrows());
    }
    let svd = basis.thin_svd().unwrap();
    let rank = svd.S().column_vector().iter().filter(|&&value| value > 1e-9).count();
    let span = svd.U().subcols(0, rank);
    span * (span.transpose() * matrix * span).partial_piv_lu().inverse() * span.transpose()
}

/// Rₖ*Aₖ⁻¹Rₖ for each subdomain.
pub fn local_inverses(matrix: &Mat<f64>, decomposition: &impl SpaceDecomposition) -> Vec<Mat<f64>> {
    let inverse = |members: &[usize]| {
        let block = Mat::from_fn(members.len(), members.len(), |a, b| matrix[(members[a], members[b])]);
        let (block, mut whole) =
            (block.partial_piv_lu().inverse(), Mat::zeros(matrix.nrows(), matrix.nrows()));
        for (a, &i) in members.iter().enumerate() {
            members.iter().enumerate().for_each(|(b, &j)| whole[(i, j)] = block[(a, b)]);
        }
        whole
    };
    (0..decomposition.subdomain_count()).map(|k| inverse(decomposition.subdomain(k))).collect()
}

pub fn coarse_inverse(matrix: &Mat<f64>, decomposition: &impl SpaceDecomposition) -> Mat<f64> {
    inverse_on(matrix, &decomposition.coarse_basis().map_or(Mat::zeros(matrix.nrows(), 0), dense))
}

pub fn sum(terms: impl IntoIterator<Item = Mat<f64>>) -> Mat<f64> {
    terms.into_iter().reduce(|sum, term| sum + term).unwrap()
}

pub fn additive(matrix: &Mat<f64>, decomposition: &impl SpaceDecomposition) -> Mat<f64> {
    sum(local_inverses(matrix, decomposition)) + coarse_inverse(matrix, decomposition)
}

/// The least and the greatest eigenvalue of `operator · matrix`.
pub fn spectrum(operator: &Mat<f64>, matrix: &Mat<f64>) -> [f64; 2] {
    let factor = matrix.llt(Side::Lower).unwrap();
    let values =
        (factor.L().transpose() * operator * factor.L()).self_adjoint_eigenvalues(Side::Lower).unwrap();
    [values[0], values[values.len() - 1]]
}
