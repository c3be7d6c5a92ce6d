//! The linear Schwarz and multilevel operators, for faer's Krylov solvers.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use faer::dyn_stack::{MemStack, StackReq};
use faer::matrix_free::{LinOp, Precond};
use faer::{MatMut, MatRef, Par};

use crate::compiled::compiled;
use crate::energy::Quadratic;
use crate::energy::inspect::symmetrized;
use crate::energy::null_space::{Component, Floating};
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::parallel::Pool;
use crate::multilevel::levels::{Levels, Precision};
use crate::scalar::Real;
use crate::schwarz::Composition;
use crate::schwarz::linear::{LinearSchwarz, LinearVectors, Variant};
use crate::space::{AnalyzedMatrix, Cover, Hierarchy, SpaceDecomposition, footprint};

/// An approximation of A⁻¹, as a faer [`Precond`]. All but the [restricted](Self::restricted_schwarz) one are symmetric
/// and positive definite.
///
/// On the kernel of a singular A it is as small as the inverse diagonal, so that rounding in a
/// consistent right-hand side does not grow.
///
/// It runs on the current rayon pool, whatever `Par` faer passes, and needs no scratch from the caller.
/// Any number of threads or rayon tasks may apply it at once. Like faer's operators, it panics if it is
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
    operator: Operator<T>,
    floating: Arc<Floating>,
    /// The diagonal D of A, if it is singular.
    diagonal: Vec<f64>,
    /// One for each application under way. No lock is held while one is in use.
    work_spaces: Pool<WorkSpace<T>>,
}

// An application writes only to work space that it has taken from a pool, and a panic drops that.
impl<T> UnwindSafe for Preconditioner<T> {}
impl<T> RefUnwindSafe for Preconditioner<T> {}

enum Operator<T> {
    Multilevel(Levels<T>),
    Schwarz(Box<LinearSchwarz<T>>),
}

#[derive(Default)]
struct WorkSpace<T> {
    input: Vec<T>,
    output: Vec<T>,
    /// kᵀr/(kᵀDk), for each kernel vector k.
    kernel_parts: Vec<f64>,
    schwarz: LinearVectors<T>,
}

impl<T: Real> Preconditioner<T> {
    /// One V-cycle. Pass the default hierarchy for algebraic coarsening.
    ///
    /// # Errors
    /// A matrix that is not symmetric or is seen to be indefinite, a hierarchy of another size, or too little memory.
    pub fn multilevel(matrix: &SparseMatrix<T>, hierarchy: &Hierarchy) -> Result<Self> {
        compiled!(Preconditioner::of_levels as fn(&SparseMatrix<T>, &Hierarchy) -> Result<Preconditioner<T>>)(
            matrix, hierarchy,
        )
    }

    fn of_levels(matrix: &SparseMatrix<T>, hierarchy: &Hierarchy) -> Result<Self> {
        let analyzed = analyze(matrix)?;
        footprint::check_room_for_levels::<T>(&analyzed, hierarchy)?;
        let mut levels =
            Levels::new(&analyzed, hierarchy, Precision::Double, Regularization::definite::<T>())?;
        levels.set_shift(&vec![T::zero(); matrix.nrows()])?;
        Ok(Self::new(analyzed, Operator::Multilevel(levels)))
    }

    /// The additive Schwarz operator Σₖ Rₖ*Aₖ⁻¹Rₖ, with the coarse space if there is one.
    ///
    /// # Errors
    /// As [`multilevel`](Self::multilevel), or subdomains that break the contract of [`SpaceDecomposition`].
    pub fn schwarz<D: SpaceDecomposition + ?Sized>(
        matrix: &SparseMatrix<T>,
        decomposition: &D,
    ) -> Result<Self> {
        Self::schwarz_with(matrix, decomposition, Composition::Additive)
    }

    /// The Schwarz operator of any `composition`. No step in it is damped.
    ///
    /// # Errors
    /// As [`schwarz`](Self::schwarz).
    pub fn schwarz_with<D: SpaceDecomposition + ?Sized>(
        matrix: &SparseMatrix<T>,
        decomposition: &D,
        composition: Composition,
    ) -> Result<Self> {
        Self::of_variant(matrix, decomposition, Ok(Variant::Symmetric(composition)))
    }

    /// Restricted additive Schwarz, after a coarse step if there is a coarse space.
    ///
    /// Each unknown takes the correction of one subdomain alone: that with the largest weight in the partition of unity.
    /// The operator is not symmetric, so it suits BiCGSTAB and not conjugate gradients.
    ///
    /// # Errors
    /// As [`schwarz`](Self::schwarz), or weights of the wrong shape.
    pub fn restricted_schwarz<D: SpaceDecomposition + ?Sized>(
        matrix: &SparseMatrix<T>,
        decomposition: &D,
    ) -> Result<Self> {
        footprint::check_room_for_rows(matrix)?;
        let owners = owners(decomposition, &matrix.widened());
        Self::of_variant(matrix, decomposition, owners.map(|owners| Variant::Restricted { owners }))
    }

    fn of_variant<D: SpaceDecomposition + ?Sized>(
        matrix: &SparseMatrix<T>,
        decomposition: &D,
        variant: Result<Variant>,
    ) -> Result<Self> {
        let parts = Cover::new(decomposition, matrix.nrows()).and_then(|cover| Ok((cover, variant?)));
        type SetUp<T> = fn(
            &SparseMatrix<T>,
            Result<(Cover, Variant)>,
            Option<&SparseMatrix>,
        ) -> Result<Preconditioner<T>>;
        compiled!(Preconditioner::of_subspaces as SetUp<T>)(matrix, parts, decomposition.coarse_basis())
    }

    /// A fault of the matrix is reported before one of the `parts`.
    fn of_subspaces(
        matrix: &SparseMatrix<T>,
        parts: Result<(Cover, Variant)>,
        basis: Option<&SparseMatrix>,
    ) -> Result<Self> {
        let (analyzed, (cover, variant)) = (analyze(matrix)?, parts?);
        let operator = LinearSchwarz::new(&analyzed, cover, basis, variant)?;
        Ok(Self::new(analyzed, Operator::Schwarz(Box::new(operator))))
    }

    fn new(AnalyzedMatrix { definite, floating, .. }: AnalyzedMatrix, operator: Operator<T>) -> Self {
        let diagonal = if floating.is_empty() { Vec::new() } else { definite.diagonal() };
        Self { len: definite.nrows(), operator, floating, diagonal, work_spaces: Pool::default() }
    }

    /// `output` = (Π·B·Πᵀ + Σ kkᵀ/(kᵀDk))·`input`, where B is the operator and Π = I − Σ k(Dk)ᵀ/(kᵀDk).
    fn apply_deflated(&self, work_space: &mut WorkSpace<T>) {
        let norm = |component: Component<'_>| component.dot(|i, k| self.diagonal[i] * k);
        let WorkSpace { input, kernel_parts, .. } = work_space;
        kernel_parts.clear();
        for component in self.floating.components() {
            let part = component.dot(|i, _| input[i].widen()) / norm(component);
            component.vector().for_each(|(i, k)| input[i] -= T::of(part * self.diagonal[i] * k));
            kernel_parts.push(part);
        }
        self.operator.apply(work_space);
        let WorkSpace { output, kernel_parts, .. } = work_space;
        for (component, part) in self.floating.components().zip(kernel_parts) {
            let mean = component.dot(|i, _| self.diagonal[i] * output[i].widen()) / norm(component);
            component.vector().for_each(|(i, k)| output[i] += T::of((*part - mean) * k));
        }
    }
}

fn analyze<T: Real>(matrix: &SparseMatrix<T>) -> Result<AnalyzedMatrix> {
    footprint::check_room_for_rows(matrix)?;
    let quadratic = Quadratic::new(&symmetrized(matrix)?, &vec![T::zero(); matrix.nrows()])?;
    Ok(AnalyzedMatrix::new(&quadratic))
}

/// For each unknown, the first subdomain in which its weight is largest.
fn owners<D: SpaceDecomposition + ?Sized>(decomposition: &D, matrix: &SparseMatrix) -> Result<Vec<usize>> {
    Cover::new(decomposition, matrix.nrows())?;
    let unity = decomposition.partition_of_unity(matrix)?;
    check_size("number of subdomains", decomposition.subdomain_count(), unity.len())?;
    let mut best: Vec<Option<(f64, usize)>> = vec![None; matrix.nrows()];
    for (k, weights) in unity.iter().enumerate() {
        check_size("number of values in a subdomain", decomposition.subdomain(k).len(), weights.len())?;
        for (&i, &weight) in decomposition.subdomain(k).iter().zip(weights) {
            best[i] = best[i].filter(|best| best.0 >= weight).or(Some((weight, k)));
        }
    }
    Ok(best.into_iter().map(|best| best.map_or(0, |best| best.1)).collect())
}

impl<T: Real> Operator<T> {
    fn apply(&self, WorkSpace { input, output, schwarz: vectors, .. }: &mut WorkSpace<T>) {
        output.resize(input.len(), T::zero());
        match self {
            Self::Multilevel(levels) => levels.precondition(1, input, output),
            Self::Schwarz(schwarz) => schwarz.apply(input, output, vectors),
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
        self.work_spaces.with(|work_space| {
            for column in 0..rhs.ncols() {
                work_space.input.clear();
                work_space.input.extend(rhs.col(column).iter());
                compiled!(Preconditioner::apply_deflated as fn(&Preconditioner<T>, &mut WorkSpace<T>))(
                    self, work_space,
                );
                work_space.output.iter().enumerate().for_each(|(i, &entry)| out[(i, column)] = entry);
            }
        });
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
