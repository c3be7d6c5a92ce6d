//! The trait for V = R₀*V₀ + Σₖ Rₖ*Vₖ, and its usual implementation.

use std::fmt;
use std::sync::Arc;

use super::{Cover, Spectrum, TaiInterpolation, unity};
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;

/// A splitting of the unknowns into overlapping subdomains, with or without a coarse space.
///
/// # Contract
/// Every unknown lies in at least one subdomain, and no subdomain lists one twice; the solver checks
/// both. It also colours the subdomains, so that those of one colour are uncoupled by the matrix, and
/// takes τ₀ = 1/colours, the coarse space counting as one.
///
/// The last two methods are the tools of the paper's proof that the decomposition is stable, and play no part in the
/// iteration. They serve [`theory`](crate::theory), and the weights also
/// [restricted Schwarz](crate::Preconditioner::restricted_schwarz).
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

    /// The matrix that the coarse space has been made for, if it leaves that no slow mode however the entries jump.
    ///
    /// Under [`Safeguard::Off`](crate::Safeguard::Off), the error of a solve with this very matrix is then computed in
    /// fewer steps. If the claim is false, that error may be underestimated.
    fn adapted_to(&self) -> Option<&SparseMatrix> {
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
    /// The theory needs it to lie between zero and `w` at every unknown. The provided one is Tai's J_H. For a basis
    /// that has none, the theory [does without](crate::theory#signed-coarse-bases).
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
type ProveBounds = dyn Fn() -> Result<Spectrum> + Send + Sync;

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
    adapted_to: Option<SparseMatrix>,
    /// Builds J_H on demand, since a solve has no use for it.
    interpolation: Arc<MakeInterpolation>,
    /// Those of a spectral coarse space, on demand too.
    bounds: Option<Arc<ProveBounds>>,
}

impl Decomposition {
    /// These subdomains, with no coarse space. They are checked by the solver that takes them.
    pub fn new(subdomains: Vec<Vec<usize>>) -> Self {
        Self {
            subdomains,
            basis: None,
            adapted_to: None,
            interpolation: Arc::new(TaiInterpolation::new),
            bounds: None,
        }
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

    /// For a spectral coarse space, bounds on the eigenvalues of the additive operator times its matrix.
    ///
    /// They are 1/(2 + (2k₀ + 1)k₁τ) and k₀ + 1, for the threshold τ and k₀ colours. From the cells, k₁ is the most
    /// subdomains that touch one cell. From the matrix alone it is k₀, times the factor by which the sums over its
    /// negative couplings may exceed it. If it has positive ones, proving that factor takes Cholesky factors of the whole.
    ///
    /// # Errors
    /// Too little memory for those, or a matrix for which there is no such factor.
    pub fn spectral_bounds(&self) -> Result<Option<Spectrum>> {
        self.bounds.as_ref().map(|prove| prove()).transpose()
    }

    pub(crate) fn subdomains(&self) -> &[Vec<usize>] {
        &self.subdomains
    }

    pub(super) fn made_for(self, matrix: &SparseMatrix) -> Self {
        Self { adapted_to: Some(matrix.clone()), ..self }
    }

    pub(super) fn with_bounds(self, prove: impl Fn() -> Result<Spectrum> + Send + Sync + 'static) -> Self {
        Self { bounds: Some(Arc::new(prove)), ..self }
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

    fn adapted_to(&self) -> Option<&SparseMatrix> {
        self.adapted_to.as_ref()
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
