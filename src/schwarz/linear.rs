//! The Schwarz operators of a matrix alone: additive, hybrid, multiplicative and restricted.

use super::coarse::{CoarseSpace, CoarseVectors};
use super::composition::{Composition, Sequence, Stage};
use super::local::Subdomains;
use super::solver::subspaces;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::linalg::operator::Operator;
use crate::linalg::vector::update_all;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Colouring, Cover};

/// Which operator to set up.
pub(crate) enum Variant {
    Symmetric(Composition),
    /// A coarse step, and then the subdomains. Each unknown keeps the correction of the one with this number.
    Restricted {
        owners: Vec<usize>,
    },
}

pub(crate) struct LinearSchwarz<T> {
    subdomains: Subdomains<T>,
    coarse: Option<CoarseSpace<T>>,
    /// A, unless the operator is additive and so needs no residuals.
    matrix: Option<Operator<T>>,
    /// That of the multiplicative operator.
    colouring: Option<Colouring>,
    /// For the restricted one, whether each member of each subdomain keeps its correction.
    kept: Option<Vec<bool>>,
}

/// The work vectors of one application at a time.
#[derive(Default)]
pub(crate) struct LinearVectors<T> {
    /// The corrections of the subdomains, one after the other.
    local: Vec<T>,
    coarse: CoarseVectors<T>,
    residual: Vec<T>,
    correction: Vec<T>,
}

impl<T: Real> LinearSchwarz<T> {
    pub(crate) fn new(
        analyzed: &AnalyzedMatrix,
        cover: Cover,
        basis: Option<&SparseMatrix>,
        variant: Variant,
    ) -> Result<Self> {
        let AnalyzedMatrix { definite, units, .. } = analyzed;
        let (subdomains, coarse) = subspaces(cover, basis, definite, analyzed.regularization::<T>())?;
        let (cover, len) = (subdomains.cover(), definite.nrows());
        let is = |composition| matches!(variant, Variant::Symmetric(own) if own == composition);
        let kept = match &variant {
            Variant::Symmetric(_) => None,
            Variant::Restricted { owners } => {
                let own = |k: usize| cover.subdomain(k).iter().map(move |&i| owners[i as usize] == k);
                Some((0..cover.len()).flat_map(own).collect())
            }
        };
        Ok(Self {
            matrix: (!is(Composition::Additive)).then(|| units.pack(definite, len)),
            colouring: is(Composition::Multiplicative).then(|| cover.colouring(definite, len, &ALONE)),
            kept,
            subdomains,
            coarse,
        })
    }

    pub(crate) fn apply(&self, rhs: &[T], solution: &mut [T], vectors: &mut LinearVectors<T>) {
        let LinearVectors { local, coarse, residual, correction } = vectors;
        correction.resize(rhs.len(), T::zero());
        let mut correct = |stage: Stage<'_>, residual: &[T], correction: &mut [T]| match (stage, &self.coarse)
        {
            (Stage::Coarse, Some(space)) => space.solve_linear(residual, correction, coarse),
            _ => self.correct_locally(stage, residual, local, correction),
        };
        let Some(matrix) = &self.matrix else {
            correct(Stage::Subdomains, rhs, solution);
            if self.coarse.is_some() {
                correct(Stage::Coarse, rhs, correction);
                update_all(solution, [correction], |local, [coarse]| local + coarse);
            }
            return;
        };
        let sequence = Sequence {
            has_coarse_space: self.coarse.is_some(),
            colouring: self.colouring.as_ref(),
            is_symmetric: self.kept.is_none(),
        };
        let mut stages = sequence.stages();
        stages.by_ref().take(1).for_each(|first| correct(first, rhs, solution));
        residual.resize(rhs.len(), T::zero());
        for stage in stages {
            matrix.apply(solution, residual);
            update_all(residual, [rhs], |product, [rhs]| rhs - product);
            correct(stage, residual, correction);
            update_all(solution, [correction], |sum, [correction]| sum + correction);
        }
    }

    fn correct_locally(&self, stage: Stage<'_>, residual: &[T], local: &mut Vec<T>, sum: &mut [T]) {
        self.subdomains.solve_linear(stage, residual, local);
        if let Some(kept) = &self.kept {
            local.iter_mut().zip(kept).filter(|entry| !entry.1).for_each(|entry| *entry.0 = T::zero());
        }
        self.subdomains.add_up(local, sum);
    }

    pub(crate) fn cover(&self) -> &Cover {
        self.subdomains.cover()
    }
}

impl<T> LinearVectors<T> {
    /// What the additive operator has last added up: the coarse coefficients, and the values at the cover's members.
    pub(crate) fn parts(&self) -> (&[f64], &[T]) {
        (self.coarse.coefficients(), &self.local)
    }
}
