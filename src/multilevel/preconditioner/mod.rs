//! The V-cycle as an inverse of the Hessian, reinforced where conjugate gradients find it slow.
//!
//! First comes an exact solve around [`Slivers`], if the mesh has any. Then a sparse Cholesky factor of the
//! whole matrix takes over, once the steps spent on one equation have cost as much as the factor would.
//! That at most doubles the cost of knowing beforehand.

mod slivers;

use self::slivers::Slivers;
use super::levels::Cycle;
use crate::descent::Point;
use crate::descent::newton::{ApproximateInverse, Hessian, Quality};
use crate::energy::null_space::Couplings;
use crate::energy::null_space::deflation::deflate;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::Comm;
use crate::linalg::direct::Direct;
use crate::linalg::vector::largest;
use crate::report::{EventKind, Work};
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;
use crate::trace::span;

/// Slivers are looked for after this many steps on one equation.
const SLIVER_PATIENCE: usize = 8;
/// No factor of the whole is considered before this many: ordering the matrix alone costs about as much.
const FACTOR_PATIENCE: usize = 30;

/// The factors that reinforce the cycle. Each is analysed when it is first wanted, and is `Some(None)` if of no use.
#[derive(Debug)]
pub(super) struct Factors {
    /// The definite form of A.
    matrix: SparseMatrix,
    is_system: bool,
    slivers: Option<Option<Box<Slivers>>>,
    whole: Option<Option<Box<Direct>>>,
    /// Whether the solve has needed the whole factor. Its later Newton models then begin with it.
    pub(super) needs_whole: bool,
}

impl Factors {
    pub(super) fn new(matrix: &AnalyzedMatrix) -> Self {
        Self {
            matrix: matrix.definite.clone(),
            is_system: matrix.couplings == Couplings::System,
            slivers: None,
            whole: None,
            needs_whole: false,
        }
    }

    fn whole<T: Real>(&mut self, comm: &Comm) -> Option<&Direct> {
        let Self { matrix, whole, .. } = self;
        let analyze =
            || Direct::if_affordable(matrix, comm, Regularization::definite::<T>(), matrix).map(Box::new);
        whole.get_or_insert_with(analyze).as_deref()
    }

    fn has_slivers<T: Real>(&mut self, comm: &Comm) -> bool {
        let Self { matrix, slivers, .. } = self;
        slivers
            .get_or_insert_with(|| Slivers::find(matrix, comm, Regularization::definite::<T>()).map(Box::new))
            .is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Cycle,
    Slivers,
    Factor,
}

/// It lasts for one solve, so that a solve does not depend on those before it.
pub(super) struct Preconditioner<'a, T> {
    pub(super) cycle: &'a mut dyn Cycle<T>,
    factors: &'a mut Factors,
    stage: Stage,
    /// Whether the cycle has the curvature of the point that it has last [followed](Self::follow).
    is_following: bool,
    spare: Vec<T>,
}

impl<'a, T: Real> Preconditioner<'a, T> {
    pub(super) fn new(cycle: &'a mut dyn Cycle<T>, factors: &'a mut Factors) -> Self {
        Self { cycle, factors, stage: Stage::Cycle, is_following: false, spare: Vec::new() }
    }

    /// Gives the cycle the curvature of a point on level `depth`, unless it has that.
    pub(super) fn follow(
        &mut self,
        objective: &Objective<'_, T>,
        depth: usize,
        point: &mut Point<T>,
    ) -> Result<()> {
        if std::mem::take(&mut point.has_new_curvature) || !self.is_following {
            self.set_curvature(objective, depth, &point.curvature, 0.0)?;
            self.is_following = true;
        }
        Ok(())
    }

    /// Gives it any `curvature`, with a `shift` times the ℓ¹ diagonal.
    pub(super) fn set_curvature(
        &mut self,
        objective: &Objective<'_, T>,
        depth: usize,
        curvature: &[T],
        shift: f64,
    ) -> Result<()> {
        let _event =
            self.cycle.is_whole_factor().then(|| objective.monitor.event(EventKind::WholeFactorization));
        objective.monitor.count(Work::inner(0, 1));
        self.is_following = false;
        self.cycle.set_curvature(depth, curvature, shift)
    }

    /// Cycles on Newton's equation with the `curvature` that it has, and returns the size of the correction.
    pub(super) fn correct(
        &self,
        objective: &Objective<'_, T>,
        (depth, cycles): (usize, usize),
        point: &Point<T>,
        curvature: &[T],
        correction: &mut [T],
    ) -> f64 {
        objective.monitor.count(Work::cycles(cycles));
        let mut size = self.cycle.correct(depth, cycles, point, correction);
        if !objective.floating.is_empty() {
            deflate(objective, curvature, correction);
            size = largest(&correction[..objective.len]);
        }
        objective.comm.largest(size)
    }

    /// Readies the factor of the present stage.
    fn factorize(&mut self, Hessian { objective, curvature, shift, .. }: Hessian<'_, T>) -> Result<()> {
        let share = shift.max(objective.null_shift);
        let diagonal = |i: usize| curvature[i].widen() + share * objective.l1_diagonal[i].widen();
        let count = |outcome: Result<bool>| {
            let has_factorized = outcome.map_err(|error| error.renumbered(|row| objective.node(row)))?;
            objective.monitor.count(Work::inner(0, usize::from(has_factorized)));
            Ok(())
        };
        span!("factorize");
        match (self.stage, &mut self.factors.slivers, &mut self.factors.whole) {
            (Stage::Factor, _, Some(Some(whole))) => {
                let _event = objective.monitor.event(EventKind::WholeFactorization);
                count(whole.factorize(diagonal))
            }
            (Stage::Slivers, Some(Some(slivers)), _) => {
                let _event = objective.monitor.event(EventKind::SliverSolve);
                count(slivers.factorize(diagonal))
            }
            _ => Ok(()),
        }
    }
}

impl<T: Real> ApproximateInverse<T> for Preconditioner<'_, T> {
    fn quality(&self) -> Quality {
        if self.factors.is_system && self.stage != Stage::Factor { Quality::Unfit } else { Quality::Robust }
    }

    fn set_hessian(&mut self, hessian: Hessian<'_, T>) -> Result<()> {
        if self.factors.needs_whole && self.factors.whole::<T>(hessian.objective.comm).is_some() {
            self.stage = Stage::Factor;
        }
        if self.stage != Stage::Factor {
            self.set_curvature(hessian.objective, 0, hessian.curvature, hessian.shift)?;
        }
        self.factorize(hessian)
    }

    fn reinforce(&mut self, hessian: Hessian<'_, T>, steps: usize) -> Result<bool> {
        let comm = hessian.objective.comm;
        let is_paid_for = |whole: &Direct| steps as f64 >= whole.cost_in_cycles();
        let due = if steps >= FACTOR_PATIENCE && self.factors.whole::<T>(comm).is_some_and(is_paid_for) {
            self.factors.needs_whole = true;
            Stage::Factor
        } else if steps >= SLIVER_PATIENCE && self.factors.has_slivers::<T>(comm) {
            Stage::Slivers
        } else {
            Stage::Cycle
        };
        if due <= self.stage {
            return Ok(false);
        }
        self.stage = due;
        self.factorize(hessian).map(|()| true)
    }

    fn apply(
        &mut self,
        Hessian { objective, curvature, .. }: Hessian<'_, T>,
        residual: &mut [T],
        correction: &mut [T],
    ) -> Result<()> {
        let monitor = objective.monitor;
        match (self.stage, &mut self.factors.slivers, &self.factors.whole) {
            (Stage::Factor, _, Some(Some(whole))) => {
                let _event = monitor.event(EventKind::WholeFactorization);
                whole.solve(1.0, residual, correction);
            }
            (Stage::Slivers, Some(Some(slivers)), _) => {
                let _event = monitor.event(EventKind::SliverSolve);
                residual.clone_into(&mut self.spare);
                slivers.begin(curvature, &mut self.spare);
                self.cycle.precondition(0, 1, &self.spare, correction);
                slivers.finish(curvature, residual, correction);
                monitor.count(Work::cycles(1));
            }
            _ => {
                self.cycle.precondition(0, 1, residual, correction);
                monitor.count(Work::cycles(1));
            }
        }
        Ok(())
    }
}
