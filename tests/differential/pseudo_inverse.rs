//! The pseudo-inverse of H = A + diag(s), for an A with any null space.
//!
//! With M = H + τ·diag(A), the filter M⁻¹H keeps the modes well above τ and shrinks a null vector by about ε/τ.

use additive_schwarz::SparseMatrix;
use additive_schwarz::faer::linalg::solvers::Solve;
use additive_schwarz::faer::sparse::linalg::solvers::Llt;
use additive_schwarz::faer::sparse::{SparseColMat, Triplet};
use additive_schwarz::faer::{Mat, Side};

use super::reference::accurate_product;

/// τ. Rounding the data moves a softer mode by over a hundred times the error that is promised.
const SOFTEST: f64 = 1e-11;
const FILTERS: usize = 4;

pub struct PseudoInverse<'a> {
    matrix: &'a SparseMatrix,
    /// s, where +∞ holds an unknown at zero.
    shift: &'a [f64],
    factor: Llt<usize, f64>,
}

impl<'a> PseudoInverse<'a> {
    pub fn new(matrix: &'a SparseMatrix, shift: &'a [f64]) -> Option<Self> {
        let (len, is_free) = (shift.len(), |i: usize| shift[i].is_finite());
        let couplings = (0..len).flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, a)));
        let raised = couplings
            .filter(|&(i, j, _)| is_free(i) && is_free(j))
            .map(|(i, j, a)| Triplet::new(i, j, if i == j { a * (1.0 + SOFTEST) } else { a }));
        let is_void = |i: usize| shift[i] == 0.0 && matrix.row(i).all(|entry| entry.1 == 0.0);
        let diagonal =
            (0..len).map(|i| Triplet::new(i, i, if is_free(i) && !is_void(i) { shift[i] } else { 1.0 }));
        let triplets: Vec<_> = raised.chain(diagonal).collect();
        let regularized = SparseColMat::try_new_from_triplets(len, len, &triplets).unwrap();
        Some(Self { matrix, shift, factor: regularized.sp_cholesky(Side::Lower).ok()? })
    }

    /// M⁻¹·`rhs`.
    pub fn solve_regularized(&self, rhs: &[f64]) -> Vec<f64> {
        let free = Mat::from_fn(rhs.len(), 1, |i, _| if self.shift[i].is_finite() { rhs[i] } else { 0.0 });
        self.factor.solve(free).col(0).iter().copied().collect()
    }

    /// `vector` less a null vector of H. The entries of held unknowns stay.
    pub fn range_part(&self, vector: &[f64]) -> Vec<f64> {
        let mut part = vector.to_vec();
        for _ in 0..FILTERS {
            let free: Vec<f64> =
                part.iter().zip(self.shift).map(|(&x, s)| if s.is_finite() { x } else { 0.0 }).collect();
            let image =
                |i: usize| accurate_product(self.matrix, i, &free, self.shift[i].min(1e300) * free[i]);
            let filtered = self.solve_regularized(&(0..free.len()).map(image).collect::<Vec<_>>());
            (0..part.len()).filter(|&i| self.shift[i].is_finite()).for_each(|i| part[i] = filtered[i]);
        }
        part
    }

    /// H⁺·`rhs`.
    pub fn solve(&self, rhs: &[f64]) -> Vec<f64> {
        self.range_part(&self.solve_regularized(rhs))
    }
}
