//! What the solvers need to know of A before they build subspaces: its kernel, and its smooth vector.

use std::sync::Arc;

use super::hierarchy::COARSEST_LEN;
use super::scaling::{constants_are_rough, smooth_vector};
use crate::energy::Quadratic;
use crate::energy::component::Component;
use crate::energy::floating::{Floating, Ties};
use crate::energy::operator::Units;
use crate::linalg::SparseMatrix;
use crate::linalg::team::{ALONE, Team};
use crate::scalar::Real;

/// The units of rounding that a Galerkin product in `f64` adds.
const GALERKIN_ROUNDING: f64 = 16.0;

/// The share of its diagonal that makes a floating component definite. It outweighs the rounding of
/// Galerkin products, and matters only to modes that rounding the data would spoil anyway.
pub(crate) fn definite_shift<T: Real>() -> f64 {
    T::epsilon().widen().max(GALERKIN_ROUNDING * f64::EPSILON)
}

/// A matrix, or a member's rows of one, with its null space. Clones share their storage.
#[derive(Clone, Debug)]
pub(crate) struct AnalyzedMatrix {
    /// A, with the diagonal of floating components set so that their kernel is exact.
    pub(crate) exact: SparseMatrix,
    /// The same with the [`definite_shift`] there, for factors and coarse levels.
    pub(crate) definite: SparseMatrix,
    pub(crate) floating: Arc<Floating>,
    /// The smooth positive vector with its ghosts, if it is not constant.
    pub(crate) smooth_vector: Option<Arc<[f64]>>,
    pub(crate) units: Units,
    /// The caller's number of each row, if the rows have been renumbered.
    pub(crate) order: Option<Arc<Vec<u32>>>,
    pub(crate) team: Team,
}

impl AnalyzedMatrix {
    pub(crate) fn new<T: Real>(quadratic: &Quadratic<T>) -> Self {
        let floating = Arc::clone(quadratic.floating());
        let mut analyzed = Self::of_rows(quadratic.matrix(), &ALONE, floating, quadratic.is_unscaled());
        if analyzed.smooth_vector.is_none() && analyzed.exact.nrows() > COARSEST_LEN {
            analyzed.detect_grid();
        }
        analyzed
    }

    /// Takes the components on which constants cost no energy, and whether constants are known to be smooth.
    pub(crate) fn of_rows<T: Real>(
        rows: &SparseMatrix<T>,
        team: &Team,
        floating: Arc<Floating>,
        is_unscaled: bool,
    ) -> Self {
        let matrix = rows.widened();
        let mut analyzed = Self { floating, ..Self::as_given(&matrix, team) };
        if !is_unscaled {
            analyzed.units = Units::of(&matrix, team);
            analyzed.smooth_vector = find_smooth_vector::<T>(&matrix, team);
        }
        if let Some(vector) = &analyzed.smooth_vector {
            analyzed.floating = Arc::new(Floating::along(rows, team, vector));
        }
        if !analyzed.floating.is_empty() || team.any(!analyzed.floating.drowning_rows().is_empty()) {
            analyzed.mend_diagonal(definite_shift::<T>());
        }
        analyzed
    }

    /// The same, with the unknowns in this order.
    pub(crate) fn in_order<T: Real>(quadratic: &Quadratic<T>, order: Option<Arc<Vec<u32>>>) -> Self {
        match order {
            Some(order) => {
                Self { order: Some(Arc::clone(&order)), ..Self::new(&quadratic.matrix_in_order(&order)) }
            }
            None => Self::new(quadratic),
        }
    }

    /// A matrix that is not looked into.
    pub(crate) fn as_given(matrix: &SparseMatrix, team: &Team) -> Self {
        Self {
            exact: matrix.clone(),
            definite: matrix.clone(),
            floating: Arc::default(),
            smooth_vector: None,
            units: Units::Even,
            order: None,
            team: team.clone(),
        }
    }

    /// Whether the matrix is definite and unscaled.
    pub(crate) fn is_plain(&self) -> bool {
        self.floating.is_empty() && self.smooth_vector.is_none()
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

    fn mend_diagonal(&mut self, shift: f64) {
        if let Some(stencil) = self.exact.stencil().filter(|stencil| Ties::of(stencil) == Ties::None) {
            // Its kernel is exact already.
            self.definite = SparseMatrix::from_stencil(stencil.with_raised_diagonal(shift));
            return;
        }
        let (matrix, floating) = (&self.exact, &self.floating);
        let couplings = |i: usize| matrix.row(i).filter(|&(j, _)| j != i).fold(0.0, |sum, (_, a)| sum + a);
        let mut exact = matrix.diagonal();
        floating.drowning_rows().iter().for_each(|&i| exact[i as usize] = -couplings(i as usize));
        // An empty row is solved on its own, so any diagonal of the matrix's scale will do for it.
        let least = self.team.least(exact.iter().copied().filter(|&a| a > 0.0).fold(f64::INFINITY, f64::min));
        let least = if least.is_finite() { least } else { 1.0 };
        let mut definite = exact.clone();
        for component in floating.components() {
            // A computed vector has errors of its own, which must not enter the matrix row by row.
            let eigenvalue = floating.is_computed().then(|| rayleigh_quotient(matrix, component));
            for i in component.unknowns() {
                exact[i] =
                    eigenvalue.map_or_else(|| -couplings(i), |eigenvalue| exact[i] * (1.0 - eigenvalue));
                definite[i] = if exact[i] > 0.0 { exact[i] * (1.0 + shift) } else { least };
            }
        }
        self.definite = matrix.with_diagonal(&definite);
        self.exact = matrix.with_diagonal(&exact);
    }
}

/// kᵀAk/kᵀDk for the kernel vector k of a component, or zero for an empty row.
fn rayleigh_quotient(matrix: &SparseMatrix, component: Component<'_>) -> f64 {
    let energy = component.dot(|i, _| matrix.row(i).map(|(j, a)| a * component.entry(j)).sum());
    let norm = component.dot(|i, k| matrix.entry(i, i) * k);
    if norm > 0.0 { energy / norm } else { 0.0 }
}

/// The smooth vector of a matrix with negative row sums, unless the constants will do.
pub(super) fn find_smooth_vector<T: Real>(matrix: &SparseMatrix, team: &Team) -> Option<Arc<[f64]>> {
    let is_scaled = Units::of(matrix, team) == Units::Uneven || constants_are_rough(matrix, team);
    is_scaled.then(|| smooth_vector(matrix, team, definite_shift::<T>()).into())
}
