//! The problem on the coarse space. Its term is evaluated at the fine nodes, so it is not separable.

mod collocation;
mod consensus;
pub(super) mod dual;
pub(crate) mod factor;
mod smoothed;

use std::fmt;

pub(super) use self::consensus::Call;
use self::consensus::Consensus;
use self::factor::{CoarseFactor, CoarseHessian, CoarseInverse};
use self::smoothed::Smoothed;
use super::subspace::Subspace;
use super::sweep::{Gain, Sweep};
use crate::descent::{Descent, FROZEN_SHARE, Point, SMALL_STEP, energy_change};
use crate::energy::SmoothConvex;
use crate::energy::null_space::definite_shift;
use crate::energy::null_space::deflation::deflate;
use crate::energy::objective::{Lagged, Objective, Smooth};
use crate::energy::smooth::checked_hessian;
use crate::error::{Error, Result, check_finite, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::{ALONE, Comm};
use crate::linalg::memory::zeros;
use crate::linalg::operator::Operator;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{fill, tabulate};
use crate::linalg::product::galerkin;
use crate::linalg::vector::{self, peak, update, update_all};
use crate::report::Work;
use crate::scalar::Real;
use crate::space::projection::{Projection, Prolongation};

/// A non-quadratic F's Hessian is kept until the iterate has moved by this share of its size.
const TOLERATED_DRIFT: f64 = 0.01;

/// The energy as a function of u + Pc, for the current iterate u and the coarse basis P.
pub struct CoarseProblem<'a, T: Real = f64> {
    pub(super) objective: Objective<'a, T>,
    pub(super) start: &'a Point<T>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) space: CoarseNewton<'a, T>,
    pub(super) tolerance: f64,
    /// See [`Sweep::is_nearly_linear`].
    pub(super) is_nearly_linear: bool,
    consensus: Consensus<'a>,
}

impl<T: Real> CoarseProblem<'_, T> {
    /// P, whose columns span the coarse space. Across ranks it is this rank's rows, with local columns.
    pub fn basis(&self) -> &SparseMatrix {
        &self.space.space.basis
    }

    /// PᵀAP; for a non-quadratic F, with the Hessian at a recent iterate. Across ranks it is this rank's rows.
    pub fn matrix(&self) -> &SparseMatrix {
        &self.space.space.matrix
    }

    /// The gradient of F at the current iterate, on the fine unknowns.
    pub fn gradient(&self) -> &[T] {
        &self.start.gradient[..self.objective.len]
    }

    /// The weights of the fine unknowns.
    pub fn weights(&self) -> &[T] {
        &self.objective.weights[..self.objective.len]
    }

    /// The term, at the fine unknowns.
    pub fn term(&self) -> &dyn crate::energy::SeparableConvex<T> {
        self.objective.term
    }

    /// Begins a built-in solve of these `values`, if all ranks begin the same one.
    pub(super) fn begin(&mut self, call: Call, values: &[T]) -> Result<()> {
        self.consensus.answer(call)?;
        self.objective.comm.agree(check_size("number of fine values", self.start.values.len(), values.len()))
    }
}

impl<T: Real> fmt::Debug for CoarseProblem<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CoarseProblem").field("basis", self.basis()).finish_non_exhaustive()
    }
}

/// The coarse basis on this process's unknowns, and its rows of the coarse matrix with their inverse.
#[derive(Debug)]
pub(crate) struct CoarseSpace<T> {
    basis: SparseMatrix,
    pub(super) transposed: SparseMatrix,
    pub(super) prolongation: Packed<T>,
    pub(super) restriction: Packed<T>,
    /// See [`Projection::transfer_comm`].
    comm: Comm,
    pub(super) matrix: SparseMatrix,
    inverse: Box<dyn CoarseInverse<T>>,
    /// See [`CoarseInverse::lumping`].
    lumping: Option<Packed<T>>,
}

/// The vectors of one coarse solve at a time.
#[derive(Debug, Default)]
pub(crate) struct CoarseVectors<T> {
    /// A coarse right-hand side, or the solution for it.
    coefficients: Vec<f64>,
    /// The same in the problem's precision, with ghosts.
    narrow: Vec<T>,
}

impl<T> CoarseVectors<T> {
    /// Those of the last solution.
    pub(super) fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }
}

/// Makes an error about a coarse unknown one about the fine unknown where its function peaks.
fn blame(transposed: &SparseMatrix, error: Error) -> Error {
    let Error::NotPositiveSemidefinite { index, .. } = error else { return error };
    let (nodes, values) = transposed.row_slices(index);
    Error::indefinite(nodes.get(peak(values)).map_or(0, |&node| node as usize))
}

/// The rounding of PᵀAP, as a diagonal. It follows Σᵢ aᵢᵢpᵢ², which dwarfs the energy of a function p that is
/// flat on a stiff region.
fn galerkin_rounding(
    transposed: &SparseMatrix,
    matrix: &SparseMatrix,
    regularization: Regularization,
) -> Vec<f64> {
    let (diagonal, share) = (matrix.diagonal(), definite_shift::<f64>().max(regularization.noise));
    let size = |k: usize| transposed.row(k).map(|(i, p)| diagonal[i] * p * p).sum::<f64>();
    tabulate(transposed.nrows(), |k| share * size(k))
}

impl<T: Real> CoarseSpace<T> {
    /// Takes the outcome of inverting the projected matrix.
    pub(crate) fn new(
        projection: Projection,
        inverse: Result<impl CoarseInverse<T> + 'static>,
    ) -> Result<Self> {
        let Projection { prolongation: basis, restriction: transposed, transfer_comm: comm, matrix, .. } =
            projection;
        let inverse = inverse.map_err(|error| blame(&transposed, error))?;
        Ok(Self {
            lumping: inverse.lumping(&transposed).as_ref().map(Packed::transfer),
            inverse: Box::new(inverse),
            prolongation: Packed::transfer(&basis),
            restriction: Packed::transfer(&transposed),
            basis,
            transposed,
            comm,
            matrix,
        })
    }

    /// The space for a matrix that one process holds whole.
    pub(crate) fn of_matrix(
        basis: &SparseMatrix,
        matrix: &SparseMatrix,
        regularization: Regularization,
    ) -> Result<Self> {
        let projection = Prolongation::whole(basis.clone()).project(matrix, &ALONE);
        let rounding = galerkin_rounding(&projection.restriction, matrix, regularization);
        let factor = CoarseFactor::new::<T>(&projection.matrix, rounding, regularization);
        Self::new(projection, factor)
    }

    /// The number of coarse unknowns, on all ranks.
    pub(crate) fn len(&self) -> usize {
        self.comm.numbering().map_or(self.matrix.nrows(), |numbering| numbering.total())
    }

    /// Takes a new fine matrix, which one process holds whole.
    pub(super) fn set_matrix(&mut self, matrix: &SparseMatrix, regularization: Regularization) -> Result<()> {
        matrix.store_rows();
        self.matrix = galerkin(&self.transposed, matrix, &self.basis);
        let rounding = galerkin_rounding(&self.transposed, matrix, regularization);
        let mut renew = || {
            if !self.inverse.set_matrix(&self.matrix, &rounding, regularization)? {
                self.inverse =
                    Box::new(CoarseFactor::new::<T>(&self.matrix, rounding.clone(), regularization)?);
            }
            Ok(())
        };
        renew().map_err(|error| blame(&self.transposed, error))
    }

    /// Takes the Hessian of a non-quadratic F at `values`, and returns it.
    fn linearize(&mut self, smooth: &dyn SmoothConvex<Scalar = T>, values: &[T]) -> Result<SparseMatrix> {
        let hessian = checked_hessian(smooth, values)?.widened();
        self.set_matrix(&hessian, Regularization::semidefinite::<T>()).map(|()| hessian)
    }

    /// Takes up the term's `curvature`, with a factor that is `fresh` or has not drifted. Returns the factorisations.
    ///
    /// `lumped` keeps the curvature on the coarse diagonal, and is written if that `is_new`.
    pub(super) fn set_curvature(
        &mut self,
        objective: &Objective<'_, T>,
        curvature: &[T],
        spare: &mut [T],
        (lumped, is_new): (&mut CoarseVectors<T>, bool),
        fresh: bool,
    ) -> Result<usize> {
        let curvature = if objective.is_smooth {
            curvature
        } else {
            let effective =
                |_, [d, bound]: [T; 2]| if d < T::infinity() { d } else { T::of(FROZEN_SHARE) * bound };
            update_all(&mut spare[..objective.len], [curvature, objective.l1_diagonal], effective);
            spare
        };
        if is_new {
            self.restrict(self.lumping.as_ref().unwrap_or(&self.restriction), curvature, lumped);
        }
        let (Self { basis, transposed, inverse, .. }, lumped) = (self, &lumped.coefficients);
        let updated = inverse.update(CoarseHessian { basis, transposed, curvature, lumped, fresh });
        objective.comm.agree(updated.map(usize::from).map_err(|error| blame(transposed, error)))
    }

    /// Makes the inverse that of PᵀAP alone.
    pub(super) fn drop_curvature(&mut self) -> Result<()> {
        self.inverse.reset().map_err(|error| blame(&self.transposed, error))
    }

    /// `fine = P H⁻¹ coefficients`, with the Hessian H that was taken up last.
    fn solve_and_prolong(&self, vectors: &mut CoarseVectors<T>, fine: &mut [T]) {
        self.inverse.solve(&mut vectors.coefficients);
        update(&mut vectors.narrow[..self.matrix.nrows()], [&vectors.coefficients], |_, [x]| T::of(x));
        self.comm.share(&mut vectors.narrow);
        self.prolongation.apply(&vectors.narrow, fine);
    }

    /// `solution = P H⁻¹ Pᵀ rhs`, where H is PᵀAP as long as no Newton step has been taken.
    pub(crate) fn solve_linear(&self, rhs: &[T], solution: &mut [T], vectors: &mut CoarseVectors<T>) {
        self.restrict(&self.restriction, rhs, vectors);
        self.solve_and_prolong(vectors, solution);
    }

    /// `coefficients = restriction · fine`, for a matrix of the shape of Pᵀ.
    fn restrict(&self, restriction: &Packed<T>, fine: &[T], vectors: &mut CoarseVectors<T>) {
        vectors.narrow.resize(restriction.nrows(), T::zero());
        vectors.coefficients.resize(self.matrix.nrows(), 0.0);
        restriction.apply(fine, &mut vectors.narrow);
        self.comm.collect(&mut vectors.narrow);
        update(&mut vectors.coefficients, [&vectors.narrow], |_, [x]| x.widen());
    }
}

/// The coarse space as Newton's method sees it.
pub(super) struct CoarseNewton<'a, T: Real> {
    pub(super) space: &'a mut CoarseSpace<T>,
    pub(super) vectors: &'a mut CoarseVectors<T>,
    lumped: &'a mut CoarseVectors<T>,
    general: Option<&'a dyn SmoothConvex<Scalar = T>>,
    spare: &'a mut [T],
    factorizations: usize,
}

impl<T: Real> Subspace<T> for CoarseNewton<'_, T> {
    fn residual(&mut self, objective: &Objective<'_, T>, point: &Point<T>) -> f64 {
        update_all(&mut self.spare[..objective.len], [&point.gradient, &point.force], |_, [g, f]| -(g + f));
        self.space.restrict(&self.space.restriction, self.spare, self.vectors);
        objective.comm.norm(vector::norm([&self.vectors.coefficients], |[x]| x))
    }

    fn correct(&mut self, objective: &Objective<'_, T>, descent: &mut Descent<T>, fresh: bool) -> Result<()> {
        self.correct_at(objective, &descent.point, &mut descent.correction, fresh)
    }
}

impl<T: Real> CoarseNewton<'_, T> {
    /// Writes Newton's correction for the [`residual`](Subspace::residual) that was computed last.
    fn correct_at(
        &mut self,
        objective: &Objective<'_, T>,
        point: &Point<T>,
        correction: &mut [T],
        fresh: bool,
    ) -> Result<()> {
        let (space, len) = (&mut *self.space, objective.len);
        if let Some(smooth) = self.general.filter(|_| fresh) {
            space.linearize(smooth, &point.values)?;
        }
        let lumped = (&mut *self.lumped, point.has_new_curvature);
        self.factorizations += space.set_curvature(objective, &point.curvature, self.spare, lumped, fresh)?;
        space.solve_and_prolong(self.vectors, correction);
        if !objective.is_smooth {
            update_all(&mut correction[..len], [&point.curvature], |x, [d]| {
                if d < T::infinity() { x } else { T::zero() }
            });
        }
        deflate(objective, &point.curvature, correction);
        Ok(())
    }

    /// Writes Newton's correction, and says whether that is short enough to be the solution. The caller's line
    /// search guards it.
    fn try_linear(
        &mut self,
        Sweep { objective, point, .. }: Sweep<'_, T>,
        correction: &mut [T],
    ) -> Result<bool> {
        self.residual(objective, point);
        self.correct_at(objective, point, correction, false)?;
        Ok(objective.comm.largest(vector::largest(&correction[..objective.len])) <= SMALL_STEP * point.size)
    }
}

/// The coarse space with the fine work space that its problem needs.
#[derive(Debug)]
pub(crate) struct Coarse<T> {
    pub(crate) space: CoarseSpace<T>,
    vectors: CoarseVectors<T>,
    /// The curvature on the coarse diagonal.
    lumped: CoarseVectors<T>,
    descent: Descent<T>,
    spare: Vec<T>,
    smoothed: Smoothed<T>,
    /// What the last solve has found. During one, it is the iterate plus that.
    pub(super) correction: Vec<T>,
    /// A non-quadratic F's Hessian at a recent iterate of this solve, and that iterate.
    pub(super) linearized: Option<(Operator<T>, Vec<T>)>,
}

impl<T: Real> Coarse<T> {
    /// `len` counts the ghosts too.
    pub(crate) fn new(space: CoarseSpace<T>, len: usize) -> Self {
        let (vectors, lumped) = Default::default();
        Self {
            space,
            vectors,
            lumped,
            descent: Descent::new(len),
            spare: zeros(len),
            smoothed: Smoothed::default(),
            correction: zeros(len),
            linearized: None,
        }
    }

    /// max P H⁻¹ Pᵀ(|A||u| + |b|), with the Hessian H that was taken up last.
    pub(super) fn response_to_magnitudes(&mut self, objective: &Objective<'_, T>, point: &Point<T>) -> f64 {
        fill(&mut self.spare[..objective.len], |i| point.free_magnitude(objective, i));
        self.space.solve_linear(&self.spare, &mut self.correction, &mut self.vectors);
        objective.comm.largest(vector::largest(&self.correction[..objective.len]))
    }

    /// Linearises a non-quadratic F anew if the iterate has moved far.
    fn follow(&mut self, Sweep { general, point, .. }: Sweep<'_, T>) -> Result<()> {
        let is_near =
            |(_, at): &(_, Vec<T>)| vector::distance(at, &point.values).0 <= TOLERATED_DRIFT * point.size;
        if let Some(smooth) = general.filter(|_| !self.linearized.as_ref().is_some_and(is_near)) {
            let hessian = self.space.linearize(smooth, &point.values)?;
            self.linearized = Some((Operator::new(&hessian, hessian.nrows()), point.values.clone()));
        }
        Ok(())
    }

    pub(crate) fn solve(&mut self, sweep: Sweep<'_, T>) -> Result<Gain> {
        self.follow(sweep)?;
        let lagged = match (sweep.objective.smooth, &self.linearized) {
            (Smooth::General(smooth), Some((hessian, _))) => Some(Lagged { smooth, hessian }),
            _ => None,
        };
        let smooth = lagged.as_ref().map_or(sweep.objective.smooth, |lagged| Smooth::General(lagged));
        let (objective, values) = (&Objective { smooth, ..*sweep.objective }, &mut self.correction);
        let mut space = CoarseNewton {
            space: &mut self.space,
            vectors: &mut self.vectors,
            lumped: &mut self.lumped,
            general: sweep.general,
            spare: &mut self.spare,
            factorizations: 0,
        };
        if sweep.is_nearly_linear && objective.is_smooth && space.try_linear(sweep, values)? {
            return Ok(Gain { energy_change: 0.0, work: Work::coarse_solve(1, space.factorizations) });
        }
        if sweep.has_stiff_contact {
            return self.smoothed.solve(sweep, &mut space, &mut self.descent, values);
        }
        vector::copy(values, &sweep.point.values);
        let mut problem = CoarseProblem {
            objective: *objective,
            start: sweep.point,
            descent: &mut self.descent,
            space,
            tolerance: sweep.tolerance,
            is_nearly_linear: sweep.is_nearly_linear,
            consensus: Consensus::new(objective.comm),
        };
        let mut steps = 0;
        let outcome = sweep.solver.solve_coarse(&mut problem, values).and_then(|taken| {
            steps = taken;
            check_finite("the coarse solver's result", &values[..objective.len])
        });
        let factorizations = problem.space.factorizations;
        problem.consensus.close(outcome)?;
        if !objective.is_smooth {
            objective.term.project(&objective.nodes[..objective.len], values);
        }
        let work = Work::coarse_solve(steps, factorizations);
        let mut gain = Gain { energy_change: 0.0, work };
        if sweep.measures_energy {
            objective.comm.share(values);
            gain.energy_change = energy_change(objective, sweep.point, values, &mut self.spare);
        }
        update_all(&mut values[..objective.len], [&sweep.point.values], |new, [old]| new - old);
        Ok(gain)
    }
}
