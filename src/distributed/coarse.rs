//! The coarse space of additive Schwarz. Each rank owns the coarse unknowns of its own subdomains or nodes.

use std::sync::{Arc, Mutex};

use crate::energy::null_space::Couplings;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::rows::ForeignRows;
use crate::linalg::comm::{Numbering, Placement};
use crate::linalg::product::transpose;
use crate::linalg::tasks::lock;
use crate::linalg::vector::largest;
use crate::multilevel::levels::{Levels, Precision};
use crate::scalar::Real;
use crate::schwarz::coarse::CoarseSpace;
use crate::schwarz::coarse::factor::{CoarseHessian, CoarseInverse};
use crate::space::decomposition::adapted;
use crate::space::projection::{Projection, Prolongation};
use crate::space::{AnalyzedMatrix, Cover, Hierarchy};

/// V-cycles on PᵀAP + diag(Pᵀd). Unlike a factor, they need no rank to hold the whole coarse problem.
#[derive(Debug)]
struct Cycles {
    levels: Levels<f64>,
    rhs: Mutex<Vec<f64>>,
}

impl Cycles {
    fn new(Projection { matrix, comm, .. }: &Projection, fine: &AnalyzedMatrix) -> Result<Self> {
        let couplings = fine.couplings;
        let regularization = if !fine.floating.is_empty() || couplings >= Couplings::Obtuse {
            Regularization::semidefinite::<f64>()
        } else {
            Regularization::definite::<f64>()
        };
        let levels = Levels::new(
            &AnalyzedMatrix::as_given(matrix, comm, couplings),
            &Hierarchy::default(),
            Precision::Double,
            regularization,
        )?;
        Ok(Self { levels, rhs: Mutex::new(vec![0.0; matrix.nrows()]) })
    }
}

impl<T> CoarseInverse<T> for Cycles {
    fn update(&mut self, hessian: CoarseHessian<'_, T>) -> Result<bool> {
        self.levels.set_shift(hessian.lumped).map(|()| true)
    }

    fn reset(&mut self) -> Result<()> {
        let zeros = &mut lock(&self.rhs);
        zeros.fill(0.0);
        self.levels.set_shift(zeros)
    }

    fn solve(&self, x: &mut [f64]) {
        // Only the rank's own thread comes here, so the lock never waits.
        let rhs = &mut lock(&self.rhs);
        rhs.copy_from_slice(x);
        self.levels.precondition(2, rhs, x);
    }
}

/// The basis whose own `functions` are these rows over the local nodes.
pub(super) fn basis_of(fine: &Arc<Numbering>, functions: SparseMatrix) -> Prolongation {
    let (mut coarse, _) = Numbering::coarse(Some(fine), functions.nrows(), Placement::AtHome);
    // The functions reach into the ghosts, whose rows of the basis belong to their owners.
    let shares = transpose(&{ functions });
    let foreign = ForeignRows::collect(&shares, fine, &coarse);
    foreign.register_columns(&mut coarse);
    Prolongation { matrix: foreign.add_to(shares, fine, &coarse), coarse }
}

/// The adapted basis. For a scaled matrix it is made in the units in which constants are smooth.
pub(super) fn adapted_basis(matrix: &AnalyzedMatrix, cover: &Cover) -> Option<Prolongation> {
    let AnalyzedMatrix { exact, smooth_vector, comm, .. } = matrix;
    let Some(v) = smooth_vector else { return adapted::basis(exact, comm, cover) };
    let basis = adapted::basis(&exact.mapped(|i, j, a| a * (v[i] * v[j])), comm, cover)?;
    let peak = comm.largest(largest(v));
    Some(Prolongation { matrix: basis.matrix.mapped(|i, _, value| value * v[i] / peak), ..basis })
}

pub(super) fn space<T: Real>(matrix: &AnalyzedMatrix, basis: Prolongation) -> Result<Option<CoarseSpace<T>>> {
    if basis.coarse.total() == 0 {
        return Ok(None);
    }
    let projection = basis.project(&matrix.definite, &matrix.comm);
    let inverse = Cycles::new(&projection, matrix);
    CoarseSpace::new(projection, inverse).map(Some)
}
