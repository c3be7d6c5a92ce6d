//! The linear Schwarz and multilevel operators, for faer's Krylov solvers.

use std::fmt;
use std::sync::Mutex;

use faer::dyn_stack::{MemStack, StackReq};
use faer::matrix_free::{LinOp, Precond};
use faer::{MatMut, MatRef, Par};

use crate::energy::inspect::{check_symmetric, floating_components};
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::lift;
use crate::linalg::parallel::lock;
use crate::linalg::team::Alone;
use crate::linalg::vector::update_all;
use crate::multilevel::levels::Levels;
use crate::scalar::Real;
use crate::schwarz::coarse::CoarseSpace;
use crate::schwarz::solver::subspaces;
use crate::schwarz::subdomains::Subdomains;
use crate::space::{Cover, Hierarchy, SpaceDecomposition};

/// A symmetric positive definite approximation of A⁻¹, as a faer [`Precond`].
///
/// It runs on the current rayon pool, whatever `Par` faer passes, and holds its own work space:
/// give each thread that solves at the same time its own. Like faer's operators, it panics if it is
/// applied to a matrix of the wrong shape.
///
/// ```
/// use additive_schwarz::faer::{Mat, Par, dyn_stack::MemStack, matrix_free::LinOp};
/// use additive_schwarz::{Hierarchy, Preconditioner, SparseMatrix};
///
/// let matrix = SparseMatrix::from_triplets(1, 1, [(0, 0, 4.0)])?;
/// let preconditioner = Preconditioner::multilevel(&matrix, &Hierarchy::default())?;
/// let mut x = Mat::zeros(1, 1);
/// preconditioner.apply(x.as_mut(), Mat::ones(1, 1).as_ref(), Par::Seq, MemStack::new(&mut []));
/// assert_eq!(x[(0, 0)], 0.25);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct Preconditioner<T = f64> {
    len: usize,
    state: Mutex<State<T>>,
}

struct State<T> {
    operator: Operator<T>,
    input: Vec<T>,
    output: Vec<T>,
}

enum Operator<T> {
    Multilevel(Levels<T>),
    Schwarz { subdomains: Box<Subdomains<T>>, coarse: Option<Box<CoarseSpace<T>>>, spare: Vec<T> },
}

impl<T: Real> Preconditioner<T> {
    /// One V-cycle. Pass the default hierarchy for algebraic coarsening.
    ///
    /// # Errors
    /// A matrix that is not symmetric or is seen to be indefinite, or a hierarchy of another size.
    pub fn multilevel(matrix: &SparseMatrix<T>, hierarchy: &Hierarchy) -> Result<Self> {
        let mut levels = Levels::new(matrix, hierarchy.clone(), is_singular(matrix)?, true)?;
        levels.set_shift(&vec![T::zero(); matrix.nrows()])?;
        Ok(Self::new(matrix.nrows(), Operator::Multilevel(levels)))
    }

    /// The additive Schwarz operator Σₖ Rₖ*Aₖ⁻¹Rₖ, with the coarse space if there is one.
    ///
    /// # Errors
    /// As [`multilevel`](Self::multilevel), or subdomains that break the contract of [`SpaceDecomposition`].
    pub fn schwarz<D: SpaceDecomposition + ?Sized>(
        matrix: &SparseMatrix<T>,
        decomposition: &D,
    ) -> Result<Self> {
        let (len, lift) = (matrix.nrows(), lift(T::epsilon().widen(), is_singular(matrix)?));
        let (subdomains, coarse) = subspaces(
            Cover::new(decomposition, len)?,
            decomposition.coarse_basis(),
            &matrix.widened(),
            lift,
        )?;
        let (subdomains, coarse) = (Box::new(subdomains), coarse.map(Box::new));
        Ok(Self::new(len, Operator::Schwarz { subdomains, coarse, spare: vec![T::zero(); len] }))
    }

    fn new(len: usize, operator: Operator<T>) -> Self {
        Self {
            len,
            state: Mutex::new(State { operator, input: vec![T::zero(); len], output: vec![T::zero(); len] }),
        }
    }
}

fn is_singular<T: Real>(matrix: &SparseMatrix<T>) -> Result<bool> {
    check_symmetric(matrix).map(|()| !floating_components(matrix).is_empty())
}

impl<T: Real> Operator<T> {
    fn apply(&mut self, rhs: &[T], solution: &mut [T]) {
        match self {
            Self::Multilevel(levels) => levels.precondition(1, rhs, solution),
            Self::Schwarz { subdomains, coarse, spare } => {
                subdomains.solve_linear(rhs);
                subdomains.assemble(solution);
                if let Some(coarse) = coarse {
                    coarse.solve_linear(rhs, spare, &Alone);
                    update_all(solution, [spare], |local, [coarse]| local + coarse);
                }
            }
        }
    }
}

impl<T: Real> LinOp<T> for Preconditioner<T> {
    fn apply_scratch(&self, _: usize, _: Par) -> StackReq {
        StackReq::EMPTY
    }

    fn nrows(&self) -> usize {
        self.len
    }

    fn ncols(&self) -> usize {
        self.len
    }

    fn apply(&self, mut out: MatMut<'_, T>, rhs: MatRef<'_, T>, _: Par, _: &mut MemStack) {
        assert!(
            rhs.nrows() == self.len && out.shape() == rhs.shape(),
            "the preconditioner has {} rows",
            self.len
        );
        let State { operator, input, output } = &mut *lock(&self.state);
        for column in 0..rhs.ncols() {
            input.iter_mut().enumerate().for_each(|(i, entry)| *entry = rhs[(i, column)]);
            operator.apply(input, output);
            output.iter().enumerate().for_each(|(i, &entry)| out[(i, column)] = entry);
        }
    }

    fn conj_apply(&self, out: MatMut<'_, T>, rhs: MatRef<'_, T>, par: Par, stack: &mut MemStack) {
        self.apply(out, rhs, par, stack);
    }
}

impl<T: Real> Precond<T> for Preconditioner<T> {}

impl<T> fmt::Debug for Preconditioner<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Preconditioner").field("len", &self.len).finish_non_exhaustive()
    }
}
