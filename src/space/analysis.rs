//! What the solvers need to know of A before they build subspaces: its null space, and its smooth vector.

use std::sync::Arc;

use super::hierarchy::COARSEST_LEN;
use super::layout::Layout;
use super::scaling::{constants_are_rough, may_be_diffusion, smooth_vector, unit_diagonal_scaling};
use crate::energy::Quadratic;
use crate::energy::null_space::{Couplings, Floating, Signs, definite_shift, mend_diagonal, null_shift};
use crate::energy::operator::Units;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::{ALONE, Comm};
use crate::scalar::Real;
use crate::trace::span;

/// Up to this ratio between the rows of a matrix, an error that an iteration misses still shows in the residual.
pub(crate) const MILD_CONTRAST: f64 = 100.0;

/// A matrix, or a rank's rows of one, with its null space. Clones share their storage.
#[derive(Clone, Debug)]
pub(crate) struct AnalyzedMatrix {
    /// A, with the diagonal of floating components set so that their null vectors are exact.
    pub(crate) exact: SparseMatrix,
    /// The same with the [`definite_shift`] there, for factors and coarse levels.
    pub(crate) definite: SparseMatrix,
    pub(crate) floating: Arc<Floating>,
    pub(crate) couplings: Couplings,
    /// The smooth positive vector with its ghosts, if it is not constant.
    pub(crate) smooth_vector: Option<Arc<[f64]>>,
    pub(crate) units: Units,
    /// `None` if the rows are the caller's.
    pub(crate) layout: Option<Arc<Layout>>,
    pub(crate) comm: Comm,
}

impl AnalyzedMatrix {
    pub(crate) fn new<T: Real>(quadratic: &Quadratic<T>) -> Self {
        let floating = Arc::clone(quadratic.floating());
        let mut analyzed = Self::of_rows(quadratic.matrix(), &ALONE, floating, quadratic.signs());
        if analyzed.exact.masked_stencil().is_some() {
            analyzed.exact.store_rows();
        }
        if analyzed.smooth_vector.is_none() && analyzed.exact.nrows() > COARSEST_LEN {
            analyzed.detect_grid();
        }
        analyzed
    }

    /// Takes the components on which constants cost no energy.
    pub(crate) fn of_rows<T: Real>(
        rows: &SparseMatrix<T>,
        comm: &Comm,
        floating: Arc<Floating>,
        signs: Signs,
    ) -> Self {
        span!("analyze_matrix");
        let matrix = rows.widened();
        let mut analyzed = Self { floating, ..Self::as_given(&matrix, comm, signs.couplings) };
        if !signs.is_unscaled {
            analyzed.units = Units::of(&matrix, comm);
            analyzed.smooth_vector = find_smooth_vector::<T>(&matrix, comm);
        }
        if (!signs.is_unscaled || signs.couplings == Couplings::Obtuse) && !may_be_diffusion(&matrix, comm) {
            (analyzed.couplings, analyzed.units) = (Couplings::System, Units::Uneven);
        }
        if let Some(vector) = &analyzed.smooth_vector {
            analyzed.floating = Arc::new(Floating::along(rows, comm, vector));
        }
        [analyzed.exact, analyzed.definite] =
            mend_diagonal(&matrix, &analyzed.floating, comm, definite_shift::<T>());
        analyzed
    }

    /// The same, with the rows of a `layout`.
    pub(crate) fn laid_out<T: Real>(quadratic: &Quadratic<T>, layout: Option<Arc<Layout>>) -> Self {
        let Some(layout) = layout else { return Self::new(quadratic) };
        let analyzed = match quadratic.matrix().masked_stencil().filter(|_| layout.is_grid()) {
            Some(stencil) => {
                Self::as_given(&SparseMatrix::from_stencil(Arc::clone(stencil)), &ALONE, Couplings::Diffusive)
            }
            None => Self::new(&quadratic.matrix_in_order(&layout.unknowns)),
        };
        Self { layout: Some(layout), ..analyzed }
    }

    /// The number of the caller's unknowns.
    pub(crate) fn unknowns(&self) -> usize {
        self.layout.as_ref().map_or(self.exact.nrows(), |layout| layout.len())
    }

    /// A matrix that is not looked into.
    pub(crate) fn as_given(matrix: &SparseMatrix, comm: &Comm, couplings: Couplings) -> Self {
        Self {
            couplings,
            exact: matrix.clone(),
            definite: matrix.clone(),
            floating: Arc::default(),
            smooth_vector: None,
            units: Units::Even,
            layout: None,
            comm: comm.clone(),
        }
    }

    /// Whether the matrix is definite and unscaled.
    pub(crate) fn is_plain(&self) -> bool {
        self.floating.is_empty() && self.smooth_vector.is_none()
    }

    /// Whether it is unscaled, and definite or else a single floating component.
    pub(crate) fn is_whole_or_plain(&self) -> bool {
        self.smooth_vector.is_none() && (self.floating.is_empty() || self.floating.is_whole())
    }

    /// See [`Objective::null_shift`](crate::energy::objective::Objective::null_shift).
    pub(crate) fn null_shift<T: Real>(&self) -> f64 {
        if self.couplings == Couplings::Diffusive { 0.0 } else { null_shift::<T>() }
    }

    /// For the factors of subspaces, which have no [`null_shift`](Self::null_shift).
    pub(crate) fn regularization<T: Real>(&self) -> Regularization {
        match self.couplings {
            Couplings::Diffusive => Regularization::definite::<T>(),
            Couplings::Mixed | Couplings::Obtuse | Couplings::System => Regularization::maybe_singular::<T>(),
        }
    }

    fn detect_grid(&mut self) {
        let is_mended = !self.definite.same_as(&self.exact);
        self.exact = self.exact.clone().with_detected_stencil();
        let is_worth_trying = is_mended && self.exact.stencil().is_some();
        if is_worth_trying {
            self.definite = self.definite.clone().with_detected_stencil();
        } else if !is_mended {
            self.definite = self.exact.clone();
        }
    }
}

/// The smooth vector of a matrix with negative row sums, unless the constants will do.
///
/// A system such as elasticity has none, and searching would take as long as a hundred set-ups. Its units are evened
/// out.
pub(super) fn find_smooth_vector<T: Real>(matrix: &SparseMatrix, comm: &Comm) -> Option<Arc<[f64]>> {
    let is_uneven = Units::of(matrix, comm) == Units::Uneven;
    if !may_be_diffusion(matrix, comm) {
        return is_uneven.then(|| unit_diagonal_scaling(matrix, comm).into());
    }
    let is_scaled = is_uneven || constants_are_rough(matrix, comm);
    is_scaled.then(|| smooth_vector(matrix, comm, definite_shift::<T>()).into())
}
