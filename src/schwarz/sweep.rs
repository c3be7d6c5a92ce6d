//! What goes into the subspace problems of one iteration, and what comes out.

use super::LocalSolver;
use crate::descent::Point;
use crate::energy::SmoothConvex;
use crate::energy::objective::Objective;
use crate::linalg::parallel::Merge;
use crate::report::Work;
use crate::scalar::Real;

/// What all subspace problems of one iteration have in common.
#[derive(Clone, Copy)]
pub(crate) struct Sweep<'a, T: Real> {
    pub(crate) objective: &'a Objective<'a, T>,
    /// F, if it is not quadratic.
    pub(crate) general: Option<&'a dyn SmoothConvex<Scalar = T>>,
    pub(crate) point: &'a Point<T>,
    pub(crate) solver: &'a dyn LocalSolver<T>,
    pub(crate) tolerance: f64,
    /// Whether the solver is the default one and the steps have become short, so that Newton's correction alone
    /// is worth trying.
    pub(crate) is_nearly_linear: bool,
    /// Whether the solver is the default one, and stiff regions may meet kinks or bounds.
    pub(crate) has_stiff_contact: bool,
    /// Whether the sum of the corrections goes straight to a line search.
    pub(crate) is_searched: bool,
    /// Whether to compute [`Gain::energy_change`].
    pub(crate) measures_energy: bool,
}

/// What solving subspace problems has brought.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gain {
    /// Σₖ E(u + wₖ) − E(u).
    pub(crate) energy_change: f64,
    pub(crate) work: Work,
}

impl Merge for Gain {
    fn merge(self, later: Self) -> Self {
        Self { energy_change: self.energy_change + later.energy_change, work: self.work.merged(later.work) }
    }
}
