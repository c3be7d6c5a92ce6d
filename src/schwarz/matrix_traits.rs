//! What the iteration may assume of its matrix.

use crate::energy::null_space::Couplings;
use crate::linalg::parallel::{Max, reduce};
use crate::linalg::vector::{self, max_abs};
use crate::space::{AnalyzedMatrix, MILD_CONTRAST};

#[derive(Clone, Copy, Debug)]
pub(super) struct MatrixTraits {
    /// Whether it is a definite diffusion operator whose entries other than zero are of about one size. Any reasonable
    /// subspaces converge evenly on it.
    pub(super) is_mild: bool,
    /// Whether its diagonal entries differ much in size.
    pub(super) has_stiff_rows: bool,
    /// Whether it is a definite diffusion operator, and the coarse space has been made for it.
    pub(super) has_no_slow_mode: bool,
}

impl MatrixTraits {
    pub(super) fn of(matrix: &AnalyzedMatrix, is_adapted: bool) -> Self {
        let is_even = |values: &[f64]| {
            let (Max(largest), Max(inverse_least)) = reduce(values.len(), |entries| {
                let inverse =
                    vector::max(
                        [&values[entries.clone()]],
                        |[a]| if a == 0.0 { 0.0 } else { a.abs().recip() },
                    );
                (max_abs(&values[entries]), inverse)
            });
            matrix.comm.maxima([largest, inverse_least]).into_iter().product::<f64>() <= MILD_CONTRAST
        };
        let has_even_entries = is_even(matrix.exact.parts().2);
        Self {
            is_mild: matrix.is_plain() && matrix.couplings == Couplings::Diffusive && has_even_entries,
            has_stiff_rows: !has_even_entries && !is_even(&matrix.exact.diagonal()),
            has_no_slow_mode: is_adapted && matrix.is_plain() && matrix.couplings <= Couplings::Mixed,
        }
    }
}
