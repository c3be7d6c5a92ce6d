//! Tai's nonlinear, positivity-preserving coarse interpolation.
//!
//! Source: section 4.2 of Park's paper, arXiv:2308.09997.

use crate::error::{Error, Result, check_finite, check_parameter, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::product::transpose;

/// A row of the basis may sum to this much more than one, by rounding.
const SUM_ROUNDING: f64 = 1e-12;

/// J_H w = Σᵢ (min over ωᵢ of w⁺ − min over ωᵢ of w⁻) φⁱ, which lies between zero and w at every node.
///
/// On a mesh, [`Decomposition::tai_interpolation`](crate::Decomposition::tai_interpolation) gives the
/// paper's operator, in which ωᵢ is the closed patch of coarse cells around vertex i. For any other
/// basis, [`new`](Self::new) takes the support of φⁱ.
///
/// ```
/// use additive_schwarz::{SparseMatrix, TaiInterpolation};
///
/// let hat = SparseMatrix::from_triplets(3, 1, [(0, 0, 0.5), (1, 0, 1.0), (2, 0, 0.5)])?;
/// let tai = TaiInterpolation::new(&hat)?;
/// assert_eq!(tai.interpolate(&[4.0, 9.0, 2.0])?, [1.0, 2.0, 1.0]);
/// assert_eq!(tai.interpolate(&[4.0, 9.0, -2.0])?, [0.0, 0.0, 0.0]);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TaiInterpolation {
    basis: SparseMatrix,
    /// Each coarse function's patch. An index past the unknowns is a Dirichlet node, where w is zero.
    patches: Vec<Vec<u32>>,
}

impl TaiInterpolation {
    /// The operator for a basis whose entries are not negative and sum to at most 1 in each row.
    ///
    /// # Errors
    /// If the basis is not of that kind: J_H would not preserve positivity.
    pub fn new(basis: &SparseMatrix) -> Result<Self> {
        for index in 0..basis.nrows() {
            if let Some((_, value)) = basis.row(index).find(|&(_, value)| value < 0.0) {
                return Err(Error::Negative { what: "the coarse basis", index, value });
            }
            let sum: f64 = basis.row(index).map(|(_, value)| value).sum();
            check_parameter("a row sum of the coarse basis", sum, sum <= 1.0 + SUM_ROUNDING, "at most 1")?;
        }
        let functions = transpose(basis);
        let support =
            |i| functions.row(i).filter(|&(_, value)| value > 0.0).map(|(node, _)| node as u32).collect();
        Ok(Self { basis: basis.clone(), patches: (0..basis.ncols()).map(support).collect() })
    }

    /// Closes each patch by adding the `neighbours` of its nodes.
    pub(crate) fn closed(mut self, neighbours: &[Vec<u32>]) -> Self {
        for patch in &mut self.patches {
            *patch = patch.iter().flat_map(|&node| &neighbours[node as usize]).copied().collect();
            patch.sort_unstable();
            patch.dedup();
        }
        self
    }

    /// The coefficients of J_H w in the coarse basis.
    ///
    /// # Errors
    /// If `w` does not have one finite entry per unknown.
    pub fn coefficients(&self, w: &[f64]) -> Result<Vec<f64>> {
        check_size("length of the vector", self.basis.nrows(), w.len())?;
        check_finite("the vector", w)?;
        let coefficient = |patch: &Vec<u32>| {
            let values = patch.iter().map(|&node| w.get(node as usize).copied().unwrap_or(0.0));
            let least =
                |sign: f64| values.clone().map(|w| (sign * w).max(0.0)).reduce(f64::min).unwrap_or(0.0);
            least(1.0) - least(-1.0)
        };
        Ok(self.patches.iter().map(coefficient).collect())
    }

    /// J_H w at the fine unknowns.
    ///
    /// # Errors
    /// As [`coefficients`](Self::coefficients).
    pub fn interpolate(&self, w: &[f64]) -> Result<Vec<f64>> {
        self.basis.multiply(&self.coefficients(w)?)
    }
}
