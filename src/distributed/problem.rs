//! A rank's share of a problem.

use std::fmt;

use super::matrix::{DistributedMatrix, Parts};
use crate::energy::SeparableConvex;
use crate::energy::problem::check_term;
use crate::error::{Result, check_finite, check_non_negative};
use crate::scalar::Real;

/// Minimise ½uᵀAu − bᵀu + Σᵢ wᵢ φᵢ(uᵢ), with the unknowns spread over the ranks.
pub struct DistributedProblem<G, T = f64> {
    pub(super) matrix: DistributedMatrix<T>,
    /// By local node.
    pub(super) load: Vec<T>,
    pub(super) weights: Vec<T>,
    pub(super) term: G,
}

impl<T: Real, G: SeparableConvex<T>> DistributedProblem<G, T> {
    /// Takes the load and the weights of this rank's rows, and a term that is indexed by local node.
    ///
    /// A term with nodal data, such as bounds, gets them through [`DistributedMatrix::share`]. Collective.
    ///
    /// # Errors
    /// Those of [`Problem::new`](crate::Problem::new) or a load that is not finite, on any rank.
    pub fn new(matrix: &DistributedMatrix<T>, load: &[T], weights: &[T], term: G) -> Result<Self> {
        let Parts { ranks, lifting, .. } = &*matrix.0;
        let (mut load, mut weights) = (matrix.share(load)?, matrix.share(weights)?);
        let (comm, len) = (&ranks.comm, ranks.numbering.len());
        ranks.collectively(|| {
            let checked = check_finite("the load", &load).and(check_non_negative("the weight", &weights));
            comm.agree(checked.and_then(|()| check_term(&term, len)))
        })?;

        if comm.any(lifting.columns().next().is_some()) {
            lifting.apply(&mut load);
            let mut is_dirichlet = vec![0.0_f32; len];
            lifting.columns().for_each(|column| is_dirichlet[column] = 1.0);
            comm.collect(&mut is_dirichlet);
            comm.share(&mut is_dirichlet);
            (0..len).filter(|&i| is_dirichlet[i] > 0.0).for_each(|i| weights[i] = T::zero());
        }
        Ok(Self { matrix: matrix.clone(), load, weights, term })
    }
}

impl<G, T> fmt::Debug for DistributedProblem<G, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DistributedProblem").field("matrix", &self.matrix).finish_non_exhaustive()
    }
}
