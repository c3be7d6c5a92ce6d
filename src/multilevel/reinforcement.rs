//! The preconditioner of conjugate gradients: the V-cycle, reinforced where that is slow.
//!
//! First comes an exact solve around [`Slivers`], if the mesh has any. Then a sparse Cholesky factor of the
//! whole matrix takes over, once the steps spent on one equation have cost as much as the factor would.
//! That at most doubles the cost of knowing beforehand.

use super::cycle::Cycle;
use super::slivers::Slivers;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::direct::Direct;
use crate::linalg::team::Team;
use crate::report::Work;
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;

/// Slivers are looked for after this many steps on one equation.
const SLIVER_PATIENCE: usize = 8;
/// No factor of the whole is considered before this many: ordering the matrix alone costs about as much.
const FACTOR_PATIENCE: usize = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Cycle,
    Slivers,
    Factor,
}

#[derive(Debug)]
struct Whole {
    direct: Direct,
    /// The steps that cost as much as a factorisation.
    price: f64,
}

#[derive(Debug)]
pub(super) struct Reinforcement<T> {
    /// The definite form of A.
    matrix: SparseMatrix,
    team: Team,
    stage: Stage,
    /// Each is analysed when it is first wanted, and is then `Some(None)` if it is of no use.
    slivers: Option<Option<Box<Slivers>>>,
    whole: Option<Option<Box<Whole>>>,
    spare: Vec<T>,
}

impl<T: Real> Reinforcement<T> {
    pub(super) fn new(matrix: &AnalyzedMatrix) -> Self {
        Self {
            matrix: matrix.definite.clone(),
            team: matrix.team.clone(),
            stage: Stage::Cycle,
            slivers: None,
            whole: None,
            spare: Vec::new(),
        }
    }

    /// Goes back to the cycle alone, so that a solve does not depend on those before it.
    pub(super) fn reset(&mut self) {
        self.stage = Stage::Cycle;
    }

    /// Moves on to what this many steps on one equation have earned, and says whether that is new.
    pub(super) fn escalate(&mut self, steps: usize) -> bool {
        let (matrix, team, regularization) = (&self.matrix, &self.team, Regularization::definite::<T>());
        let mut stage = self.stage;
        let find = || Slivers::find(matrix, team, regularization).map(Box::new);
        if steps >= SLIVER_PATIENCE && self.slivers.get_or_insert_with(find).is_some() {
            stage = stage.max(Stage::Slivers);
        }
        if steps >= FACTOR_PATIENCE {
            let analyze = || {
                let direct = Direct::if_affordable(matrix, team, regularization, matrix)?;
                Some(Box::new(Whole { price: direct.cost_in_cycles(), direct }))
            };
            if self
                .whole
                .get_or_insert_with(analyze)
                .as_ref()
                .is_some_and(|whole| steps as f64 >= whole.price)
            {
                stage = Stage::Factor;
            }
        }
        std::mem::replace(&mut self.stage, stage) != stage
    }

    /// Readies the factors for d. The cycle is the caller's to ready.
    pub(super) fn take_up(&mut self, curvature: &[T], work: &mut Work) -> Result<()> {
        let has_factorized = match (self.stage, &mut self.slivers, &mut self.whole) {
            (Stage::Factor, _, Some(Some(whole))) => whole.direct.factorize(|i| curvature[i].widen())?,
            (Stage::Slivers, Some(Some(slivers)), _) => slivers.factorize(curvature)?,
            _ => false,
        };
        work.factorizations += usize::from(has_factorized);
        Ok(())
    }

    pub(super) fn apply(
        &mut self,
        cycle: &dyn Cycle<T>,
        curvature: &[T],
        residual: &[T],
        correction: &mut [T],
        work: &mut Work,
    ) {
        match (self.stage, &mut self.slivers, &self.whole) {
            (Stage::Factor, _, Some(Some(whole))) => return whole.direct.solve(1.0, residual, correction),
            (Stage::Slivers, Some(Some(slivers)), _) => {
                residual.clone_into(&mut self.spare);
                slivers.begin(curvature, &mut self.spare);
                cycle.precondition(0, 1, &self.spare, correction);
                slivers.finish(curvature, residual, correction);
            }
            _ => cycle.precondition(0, 1, residual, correction),
        }
        work.cycles += 1;
    }
}
