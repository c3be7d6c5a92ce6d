//! Levenberg's damping: the model's matrix is M = F″(u) + μD.
//!
//! Where F is nearly flat, as the p-Laplacian is around a maximum, Newton's correction is huge, and the line search
//! cuts the step short everywhere. μ then grows until it supplies the curvature that was missing. It is zero
//! whenever the Hessian will do.

use crate::energy::Quadratic;
use crate::linalg::SparseMatrix;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::reduce;
use crate::linalg::rows::build_rows;
use crate::linalg::vector::{dot, largest};
use crate::scalar::Real;

/// A step below this share of the correction calls for more damping, and one above the second for less.
const CUT_SHORT: f64 = 0.25;
const NEARLY_WHOLE: f64 = 0.8;
/// The range of factors on μ after a whole step. The smaller is for an F with hardly any curvature along it.
const DECAY: (f64, f64) = (1e-3, 0.1);
/// Damping below this share of a step's curvature is dropped.
const NEGLIGIBLE: f64 = 0.01;
/// After a model without a minimum, μD is at least this share of the Hessian, and grows by the second factor.
const FIRST_SHARE: f64 = 1e-4;
const GROWTH: f64 = 100.0;
/// The mass of a graph metric is at least this many units of rounding, to outweigh that of its diagonal.
const LEAST_MASS: f64 = 1e3;

/// D, and the same packed for products.
struct Metric<T> {
    matrix: SparseMatrix<T>,
    operator: Operator<T>,
}

pub(super) struct Damping<'a, T> {
    approximation: Option<&'a Quadratic<T>>,
    /// Made when it is first needed.
    metric: Option<Metric<T>>,
    pub(super) strength: Strength,
}

/// μ, with whether it must stay positive.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Strength {
    factor: f64,
    /// Whether a model has had no minimum. From then on μ falls, but never to zero.
    is_essential: bool,
}

/// What a line search has found.
pub(super) struct Trial<'a, T> {
    pub(super) correction: &'a [T],
    /// sᵀMs for the correction s, and the same for the secant of F′ along it.
    pub(super) model_curvature: f64,
    pub(super) secant_curvature: f64,
    /// The share of the correction that was taken.
    pub(super) length: f64,
}

impl<'a, T: Real> Damping<'a, T> {
    pub(super) fn new(approximation: Option<&'a Quadratic<T>>) -> Self {
        Self { approximation, metric: None, strength: Strength::default() }
    }

    pub(super) fn is_active(&self) -> bool {
        self.strength.factor > 0.0
    }

    /// Drops the damping if the models can do without.
    pub(super) fn release(&mut self) {
        if !self.strength.is_essential {
            self.strength.factor = 0.0;
        }
    }

    /// M.
    pub(super) fn add_to(&self, hessian: &SparseMatrix<T>) -> SparseMatrix<T> {
        let metric = self.metric.as_ref().filter(|_| self.is_active());
        metric.map_or_else(|| hessian.clone(), |metric| hessian.plus(self.strength.factor, &metric.matrix))
    }

    fn metric(&mut self, hessian: &SparseMatrix<T>) -> &Metric<T> {
        self.metric.get_or_insert_with(|| {
            let matrix = self.approximation.map_or_else(|| graph_metric(hessian), |own| own.matrix().clone());
            Metric { operator: Operator::new(&matrix.widened(), matrix.nrows()), matrix }
        })
    }

    /// Answers a model without a minimum. Where the Hessian vanishes, `stiffness` stands for its size.
    pub(super) fn strengthen(&mut self, hessian: &SparseMatrix<T>, stiffness: f64) {
        let size = |matrix: &SparseMatrix<T>| largest(&matrix.absolute_row_sums()).0;
        let wanted = Some(FIRST_SHARE * size(hessian)).filter(|&wanted| wanted > 0.0).unwrap_or(stiffness);
        let least = wanted / size(&self.metric(hessian).matrix).max(f64::MIN_POSITIVE);
        self.strength = Strength { factor: least.max(GROWTH * self.strength.factor), is_essential: true };
    }

    /// Follows a line search. It overwrites `spare`.
    pub(super) fn adapt(&mut self, hessian: &SparseMatrix<T>, trial: &Trial<'_, T>, spare: &mut [T]) {
        let is_cut_short = trial.length < CUT_SHORT;
        if !(is_cut_short || self.is_active() && trial.length > NEARLY_WHOLE) {
            return;
        }
        self.metric(hessian).operator.apply(trial.correction, spare);
        let square = reduce(spare.len(), |rows| dot(&trial.correction[rows.clone()], &spare[rows]));
        if is_cut_short {
            let missing = trial.model_curvature * (trial.length.recip() - 1.0) / square;
            self.strength.factor += if missing.is_normal() { missing.max(0.0) } else { 0.0 };
        } else {
            self.strength.factor *=
                (trial.secant_curvature / trial.model_curvature).max(DECAY.0).min(DECAY.1);
            if self.strength.factor * square < NEGLIGIBLE * trial.secant_curvature {
                self.release();
            }
        }
    }
}

/// The Laplacian of a pattern's graph, plus I/n. On a mesh that is like the H¹ inner product.
fn graph_metric<T: Real>(pattern: &SparseMatrix<T>) -> SparseMatrix<T> {
    let len = pattern.nrows();
    let mass = (len as f64).recip().max(LEAST_MASS * T::epsilon().widen());
    build_rows(len, len, Vec::new, |i, row, writer| {
        row.clear();
        row.extend(pattern.row(i).filter(|&(j, _)| j != i).map(|(j, _)| (j as u32, -T::one())));
        row.push((i as u32, T::of(row.len() as f64 + mass)));
        writer.push_unsorted(row);
    })
}
