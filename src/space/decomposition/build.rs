//! The decompositions and coarse spaces that need nothing but a matrix.

use super::spectral::lumped::Lumped;
use super::spectral::{self, LocalEnergies};
use super::subspaces::{Decomposition, SpaceDecomposition};
use super::{Cover, adapted, bisection, clusters, region};
use crate::compiled::compiled;
use crate::energy::inspect::symmetrized;
use crate::energy::null_space::Signs;
use crate::error::{Result, check_parameter, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::linalg::parallel::{Max, in_pool};
use crate::linalg::product::transpose;
use crate::linalg::vector::largest;
use crate::scalar::Real;
use crate::space::analysis::find_smooth_vector;
use crate::space::footprint::{check_room_for_subdomains, check_room_to_adapt};
use crate::trace::span;

/// A spectral space with a threshold above this may leave slow modes.
const ROBUST_THRESHOLD: f64 = 10.0;

/// A matrix in the units in which constants are smooth: V·A·V, for its smooth vector v.
pub(crate) struct Unscaled {
    matrix: SparseMatrix,
    /// `None` if it is constant.
    vector: Option<std::sync::Arc<[f64]>>,
}

impl Unscaled {
    /// A stiffness matrix in a nodal basis.
    pub(crate) fn assembled(matrix: SparseMatrix) -> Self {
        matrix.store_rows();
        Self { matrix, vector: None }
    }

    pub(crate) fn matrix(&self) -> &SparseMatrix {
        &self.matrix
    }

    fn new<T: Real>(matrix: &SparseMatrix<T>) -> Self {
        let plain = Self::assembled(matrix.widened());
        let is_scaled = !Signs::of(matrix, &ALONE).is_unscaled;
        match is_scaled.then(|| find_smooth_vector::<T>(&plain.matrix, &ALONE)).flatten() {
            Some(v) => Self { matrix: plain.matrix.mapped(|i, j, a| a * (v[i] * v[j])), vector: Some(v) },
            None => plain,
        }
    }

    /// A caller's matrix, which must be symmetric.
    fn checked<T: Real>(matrix: &SparseMatrix<T>) -> Result<Self> {
        fn checked<T: Real>(matrix: &SparseMatrix<T>) -> Result<Unscaled> {
            check_room_for_subdomains(matrix.nrows(), matrix)?;
            matrix.store_rows();
            Ok(Unscaled::new(&symmetrized(matrix)?))
        }
        compiled!(checked as fn(&SparseMatrix<T>) -> Result<Unscaled>)(matrix)
    }

    /// A basis for this matrix, in the units of the original one.
    fn scaled_back(&self, basis: SparseMatrix) -> SparseMatrix {
        let Some(vector) = &self.vector else { return basis };
        let Max(peak) = largest(vector);
        basis.mapped(|i, _, value| value * vector[i] / peak)
    }
}

impl Decomposition {
    /// Subdomains and a coarse space from a matrix alone.
    ///
    /// Each subdomain is a compact cluster of unknowns with one or two layers of overlap, and each
    /// coarse function a cluster's smoothed indicator. Where the couplings in a subdomain jump by more than a factor of
    /// ten, the coarse space is the [adapted](Self::with_adapted_space) one. If the rows and columns have been scaled,
    /// the functions are scaled to match.
    ///
    /// # Errors
    /// A matrix that is not square, or too little memory for the subdomains and their solvers.
    pub fn automatic<T: Real>(matrix: &SparseMatrix<T>) -> Result<Self> {
        // An unknown lies in about two subdomains.
        check_room_for_subdomains(2 * matrix.nrows(), matrix)?;
        compiled!(Decomposition::of_clusters as fn(&SparseMatrix<T>) -> Result<Decomposition>)(matrix)
    }

    fn of_clusters<T: Real>(matrix: &SparseMatrix<T>) -> Result<Self> {
        check_size("number of matrix columns", matrix.nrows(), matrix.ncols())?;
        let unscaled = Unscaled::new(matrix);
        let (subdomains, functions) = clusters::decompose(&unscaled.matrix, matrix.nrows(), &ALONE);
        let basis = unscaled.scaled_back(transpose(&functions));
        Self::new(subdomains).with_coarse_basis(&basis).adapted_where_needed(&unscaled)
    }

    /// `count` subdomains, with the [adapted](Self::with_adapted_space) coarse space.
    ///
    /// The graph of the matrix is cut into parts of equal size, and each is grown by `overlap` layers of neighbours.
    /// A part is connected within each component of the graph, unless no such cut is nearly even, as in a star.
    ///
    /// ```
    /// use additive_schwarz::fem::{Equation, Mesh};
    /// use additive_schwarz::{Decomposition, SpaceDecomposition, terms::Zero};
    ///
    /// let system = Equation::new(&Mesh::unit_square(31)?).zero_boundary().assemble(Zero)?;
    /// let parts = Decomposition::partitioned(system.problem().smooth().matrix(), 9, 0)?;
    /// assert!((0..9).all(|k| parts.subdomain(k).len() == 100));
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// A matrix that is not symmetric, no subdomain or more than unknowns, or too little memory.
    pub fn partitioned<T: Real>(matrix: &SparseMatrix<T>, count: usize, overlap: usize) -> Result<Self> {
        Self::of_parts(&Unscaled::checked(matrix)?, count, overlap)
    }

    pub(crate) fn of_parts(unscaled: &Unscaled, count: usize, overlap: usize) -> Result<Self> {
        let len = unscaled.matrix.nrows();
        let fits = (1..=len.max(1)).contains(&count);
        check_parameter(
            "the number of subdomains",
            count as f64,
            fits,
            "between 1 and the number of unknowns",
        )?;
        Self::of_cores(unscaled, &in_pool(len, || bisection::parts(&unscaled.matrix, count)), overlap)
    }

    /// A subdomain for each of the `labels` of the unknowns, such as METIS gives, in rising order of those.
    ///
    /// Each is grown by `overlap` layers of neighbours. The coarse space is the [adapted](Self::with_adapted_space) one.
    ///
    /// # Errors
    /// A matrix that is not symmetric, not one label for each row, or too little memory.
    pub fn from_labels<T: Real>(matrix: &SparseMatrix<T>, labels: &[usize], overlap: usize) -> Result<Self> {
        check_size("number of labels", matrix.nrows(), labels.len())?;
        Self::of_cores(&Unscaled::checked(matrix)?, &by_label(labels), overlap)
    }

    /// The `cores` must hold all unknowns between them.
    pub(crate) fn of_cores(unscaled: &Unscaled, cores: &[Vec<usize>], layers: usize) -> Result<Self> {
        const SAMPLES: usize = 8;
        let (matrix, stride) = (&unscaled.matrix, cores.len().div_ceil(SAMPLES).max(1));
        let sample = region::grown(matrix, cores, layers, stride);
        let members = sample.iter().map(Vec::len).sum::<usize>().div_ceil(sample.len().max(1));
        check_room_for_subdomains(members.saturating_mul(cores.len()), matrix)?;
        Self::new(region::grown(matrix, cores, layers, 1)).adapted(unscaled)
    }

    /// The same subdomains, with a coarse space that follows the coefficient in the `matrix`.
    ///
    /// It is a product of algebraic multigrid's prolongations, with at most 5% of the unknowns, or more if that many
    /// stiff islands lie on the borders of subdomains. Its functions are not negative and sum to at most one, so Tai's
    /// J_H and the paper's proof apply. A matrix that does not coarsen gets [Nicolaides's](Self::with_nicolaides_space).
    ///
    /// # Errors
    /// A matrix that is not symmetric, or subdomains that break the contract of [`SpaceDecomposition`] for it.
    pub fn with_adapted_space<T: Real>(self, matrix: &SparseMatrix<T>) -> Result<Self> {
        self.adapted(&Unscaled::checked(matrix)?)
    }

    pub(crate) fn adapted_where_needed(self, unscaled: &Unscaled) -> Result<Self> {
        let matrix = &unscaled.matrix;
        if adapted::is_needed(matrix, matrix, self.subdomains(), &ALONE) {
            self.adapted(unscaled)
        } else {
            Ok(self)
        }
    }

    fn adapted(self, unscaled: &Unscaled) -> Result<Self> {
        span!("adapted_space");
        let (bare, matrix) = (self.without_coarse_space(), &unscaled.matrix);
        check_room_to_adapt(matrix)?;
        let cover = Cover::new(&bare, matrix.nrows())?;
        match in_pool(matrix.nrows(), || adapted::basis(matrix, &ALONE, &cover)) {
            Some(basis) => Ok(bare.with_coarse_basis(&unscaled.scaled_back(basis.matrix)).made_for(matrix)),
            None => bare.nicolaides(unscaled),
        }
    }

    /// The same subdomains, with Nicolaides's coarse space: the weights θₖ of the partition of unity.
    ///
    /// It is the usual baseline. Its rate does not depend on the number of subdomains, but it does on the contrast.
    ///
    /// # Errors
    /// As [`with_adapted_space`](Self::with_adapted_space).
    pub fn with_nicolaides_space<T: Real>(self, matrix: &SparseMatrix<T>) -> Result<Self> {
        self.nicolaides(&Unscaled::checked(matrix)?)
    }

    fn nicolaides(self, unscaled: &Unscaled) -> Result<Self> {
        let bare = self.without_coarse_space();
        let unity = bare.partition_of_unity(&unscaled.matrix)?;
        let functions: Vec<_> =
            bare.subdomains().iter().zip(&unity).filter(|own| !own.0.is_empty()).collect();
        let entries = functions.iter().enumerate().flat_map(|(k, &(members, weights))| {
            members.iter().zip(weights).map(move |(&i, &weight)| (i, k, weight))
        });
        let basis = SparseMatrix::from_triplets(unscaled.matrix.nrows(), functions.len(), entries)?;
        Ok(bare.with_coarse_basis(&unscaled.scaled_back(basis)))
    }

    /// The same subdomains, with the spectral coarse space GenEO from the `matrix` alone.
    ///
    /// Each subdomain gives the functions θₖv for which that product has over `threshold` times the energy that v has on
    /// the subdomain. A threshold of 1.25 gives about the rate of the paper's space on a constant coefficient; a
    /// larger one gives fewer functions and more iterations.
    /// They change sign, but come with [`spectral_bounds`](Self::spectral_bounds) that hold for any coefficient.
    ///
    /// The local energies are sums over the matrix's negative couplings.
    /// [`System::spectral_decomposition`](crate::fem::System::spectral_decomposition) takes them from the cells.
    ///
    /// # Errors
    /// As [`with_adapted_space`](Self::with_adapted_space), or a threshold of at most 1, which every function inside a
    /// subdomain would pass.
    pub fn with_spectral_space<T: Real>(self, matrix: &SparseMatrix<T>, threshold: f64) -> Result<Self> {
        self.spectral_from_matrix(&Unscaled::checked(matrix)?, threshold)
    }

    pub(crate) fn spectral_from_matrix(self, unscaled: &Unscaled, threshold: f64) -> Result<Self> {
        let matrix = unscaled.matrix.clone();
        // The subdomains that share an edge are coupled, so no two have one colour.
        let multiplicity = move |colours: usize| Ok(colours as f64 * Lumped::excess(&matrix)?);
        self.spectral(unscaled, &Lumped::new(&unscaled.matrix), threshold, multiplicity)
    }

    /// `multiplicity` gives a k₁ with Σₖ Nₖ ≤ k₁A, from the number of colours.
    pub(crate) fn spectral(
        self,
        unscaled: &Unscaled,
        energies: &dyn LocalEnergies,
        threshold: f64,
        multiplicity: impl Fn(usize) -> Result<f64> + Send + Sync + 'static,
    ) -> Result<Self> {
        span!("spectral_space");
        check_parameter("the threshold", threshold, threshold > 1.0, "finite and above 1")?;
        let (bare, matrix) = (self.without_coarse_space(), &unscaled.matrix);
        let colours = Cover::new(&bare, matrix.nrows())?.colouring(matrix, matrix.nrows(), &ALONE).count;
        let unity = bare.partition_of_unity(matrix)?;
        let basis = spectral::basis(matrix, energies, (bare.subdomains(), &unity), threshold)?;
        let bounds = move || Ok(spectral::bounds(threshold, colours, multiplicity(colours)?));
        let spectral = bare.with_coarse_basis(&unscaled.scaled_back(basis)).with_bounds(bounds);
        Ok(if threshold <= ROBUST_THRESHOLD { spectral.made_for(matrix) } else { spectral })
    }
}

/// The rising positions of each label, in rising order of the labels.
pub(crate) fn by_label(labels: &[usize]) -> Vec<Vec<usize>> {
    let mut lists = std::collections::BTreeMap::<usize, Vec<usize>>::new();
    labels.iter().enumerate().for_each(|(position, &label)| lists.entry(label).or_default().push(position));
    lists.into_values().collect()
}
