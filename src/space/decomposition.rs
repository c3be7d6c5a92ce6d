//! The trait for V = R₀*V₀ + Σₖ Rₖ*Vₖ, and its usual implementation.

use std::fmt;
use std::sync::Arc;

use super::analysis::find_smooth_vector;
use super::{Cover, TaiInterpolation, footprint, partition, unity};
use crate::compiled::compiled;
use crate::energy::null_space::Signs;
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::linalg::parallel::Max;
use crate::linalg::product::transpose;
use crate::linalg::vector::largest;
use crate::scalar::Real;

/// A splitting of the unknowns into overlapping subdomains, with or without a coarse space.
///
/// # Contract
/// Every unknown lies in at least one subdomain, and no subdomain lists one twice; the solver checks
/// both. It also colours the subdomains, so that those of one colour are uncoupled by the matrix, and
/// takes τ₀ = 1/colours, the coarse space counting as one.
///
/// Only [`theory`](crate::theory) uses the last two methods. They are the tools of the paper's proof
/// that the decomposition is stable, and play no part in the iteration.
///
/// ```
/// use additive_schwarz::SpaceDecomposition;
///
/// /// Two overlapping halves of a line of unknowns.
/// struct Halves([Vec<usize>; 2]);
///
/// impl SpaceDecomposition for Halves {
///     fn subdomain_count(&self) -> usize { 2 }
///     fn subdomain(&self, k: usize) -> &[usize] { &self.0[k] }
/// }
///
/// let halves = Halves([(0..6).collect(), (4..10).collect()]);
/// assert!(halves.coarse_basis().is_none());
/// ```
pub trait SpaceDecomposition {
    /// The number N of subdomains.
    fn subdomain_count(&self) -> usize;

    /// The unknowns of subdomain `k` < N, in any order.
    fn subdomain(&self, k: usize) -> &[usize];

    /// The matrix R₀* whose columns span the coarse space; `None` for the one-level method.
    fn coarse_basis(&self) -> Option<&SparseMatrix> {
        None
    }

    /// Weights θₖ ≥ 0 that sum to one at each unknown: for each subdomain, one per entry of its list.
    ///
    /// The provided ones are in proportion to the distance from the subdomain's outside, in the
    /// graph of `matrix`, so that they fall off like 1/δ.
    ///
    /// # Errors
    /// If the subdomains break the contract.
    fn partition_of_unity(&self, matrix: &SparseMatrix) -> Result<Vec<Vec<f64>>> {
        check_size("number of matrix columns", matrix.nrows(), matrix.ncols())?;
        Cover::new(self, matrix.nrows())?;
        Ok(unity::by_distance((0..self.subdomain_count()).map(|k| self.subdomain(k)), matrix))
    }

    /// The coarse part of `w`, as coefficients of the coarse basis; empty if there is none.
    ///
    /// The theory needs it to lie between zero and `w` at every unknown. The provided one is Tai's J_H.
    ///
    /// # Errors
    /// As [`TaiInterpolation::new`] and [`TaiInterpolation::coefficients`].
    fn coarse_interpolation(&self, w: &[f64]) -> Result<Vec<f64>> {
        self.coarse_basis().map_or(Ok(Vec::new()), |basis| TaiInterpolation::new(basis)?.coefficients(w))
    }
}

impl Cover {
    /// The subdomains of a decomposition of `len` unknowns, checked against its contract.
    pub(crate) fn new<D: SpaceDecomposition + ?Sized>(decomposition: &D, len: usize) -> Result<Self> {
        if let Some(basis) = decomposition.coarse_basis() {
            check_size("number of rows of the coarse basis", len, basis.nrows())?;
        }
        let lists: Vec<_> =
            (0..decomposition.subdomain_count()).map(|k| decomposition.subdomain(k)).collect();
        Self::of_lists(&lists, len, len)
    }
}

type MakeInterpolation = dyn Fn(&SparseMatrix) -> Result<TaiInterpolation> + Send + Sync;

/// Subdomains as index lists, and a coarse basis as a matrix.
///
/// ```
/// use additive_schwarz::{Decomposition, SpaceDecomposition, SparseMatrix};
///
/// let constants = SparseMatrix::from_triplets(4, 1, (0..4).map(|i| (i, 0, 1.0)))?;
/// let decomposition = Decomposition::new(vec![vec![0, 1, 2], vec![2, 3]]).with_coarse_basis(&constants);
/// assert_eq!(decomposition.subdomain(1), [2, 3]);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone)]
pub struct Decomposition {
    subdomains: Vec<Vec<usize>>,
    basis: Option<SparseMatrix>,
    /// Builds J_H on demand, since a solve has no use for it.
    interpolation: Arc<MakeInterpolation>,
}

impl Decomposition {
    /// These subdomains, with no coarse space. They are checked by the solver that takes them.
    pub fn new(subdomains: Vec<Vec<usize>>) -> Self {
        Self { subdomains, basis: None, interpolation: Arc::new(TaiInterpolation::new) }
    }

    /// Subdomains and a coarse space from the graph of a matrix alone.
    ///
    /// Each subdomain is a compact cluster of unknowns with one or two layers of overlap, and each
    /// coarse function a cluster's smoothed indicator. If the rows and columns have been scaled, the
    /// functions are scaled to match.
    ///
    /// # Errors
    /// A matrix that is not square, or too little memory for the subdomains and their solvers.
    pub fn automatic<T: Real>(matrix: &SparseMatrix<T>) -> Result<Self> {
        // An unknown lies in about two subdomains.
        footprint::check_room_for_subdomains(2 * matrix.nrows(), matrix)?;
        compiled!(Decomposition::of_clusters as fn(&SparseMatrix<T>) -> Result<Decomposition>)(matrix)
    }

    fn of_clusters<T: Real>(matrix: &SparseMatrix<T>) -> Result<Self> {
        check_size("number of matrix columns", matrix.nrows(), matrix.ncols())?;
        let (wide, len) = (matrix.widened(), matrix.nrows());
        wide.store_rows();
        let Some(vector) = (!Signs::of(matrix, &ALONE).is_unscaled)
            .then(|| find_smooth_vector::<T>(&wide, &ALONE))
            .flatten()
        else {
            let (subdomains, functions) = partition::decompose(&wide, len, &ALONE);
            return Ok(Self::new(subdomains).with_coarse_basis(&transpose(&functions)));
        };
        let scaled = wide.mapped(|i, j, a| a * (vector[i] * vector[j]));
        let (subdomains, functions) = partition::decompose(&scaled, len, &ALONE);
        let Max(peak) = largest(&vector);
        let basis = transpose(&functions).mapped(|i, _, value| value * vector[i] / peak);
        Ok(Self::new(subdomains).with_coarse_basis(&basis))
    }

    /// The same subdomains, with the coarse space that the columns of `basis` span.
    #[must_use]
    pub fn with_coarse_basis(self, basis: &SparseMatrix) -> Self {
        Self { basis: Some(basis.clone()), ..Self::new(self.subdomains) }
    }

    /// The same subdomains, for the one-level method.
    #[must_use]
    pub fn without_coarse_space(self) -> Self {
        Self::new(self.subdomains)
    }

    /// Tai's J_H for the coarse space, if there is one. On a mesh it takes the paper's closed patches.
    ///
    /// # Errors
    /// As [`TaiInterpolation::new`].
    pub fn tai_interpolation(&self) -> Result<Option<TaiInterpolation>> {
        self.basis.as_ref().map(&*self.interpolation).transpose()
    }

    pub(crate) fn with_interpolation(
        self,
        make: impl Fn(&SparseMatrix) -> Result<TaiInterpolation> + Send + Sync + 'static,
    ) -> Self {
        Self { interpolation: Arc::new(make), ..self }
    }
}

impl SpaceDecomposition for Decomposition {
    fn subdomain_count(&self) -> usize {
        self.subdomains.len()
    }

    fn subdomain(&self, k: usize) -> &[usize] {
        &self.subdomains[k]
    }

    fn coarse_basis(&self) -> Option<&SparseMatrix> {
        self.basis.as_ref()
    }

    fn coarse_interpolation(&self, w: &[f64]) -> Result<Vec<f64>> {
        self.tai_interpolation()?.map_or(Ok(Vec::new()), |interpolation| interpolation.coefficients(w))
    }
}

impl fmt::Debug for Decomposition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decomposition")
            .field("subdomains", &self.subdomains.len())
            .field("basis", &self.basis)
            .finish_non_exhaustive()
    }
}
