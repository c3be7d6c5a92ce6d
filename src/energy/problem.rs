//! The problem that both solvers take.

use super::objective::Erased;
use super::{Quadratic, SeparableConvex, SmoothConvex, difference};
use crate::error::{Error, Result, check_count, check_non_negative, check_size};
use crate::linalg::parallel::reduce;
use crate::scalar::{Real, weighted};

/// Minimise E(u) = F(u) + Σᵢ wᵢ φᵢ(uᵢ): a smooth part F, weights wᵢ ≥ 0 and a term φ.
///
/// For finite elements the weights are the lumped masses.
///
/// ```
/// use additive_schwarz::{Problem, Quadratic, SparseMatrix, terms::L1};
///
/// let matrix = SparseMatrix::from_triplets(1, 1, [(0, 0, 2.0)])?;
/// let problem = Problem::new(Quadratic::new(&matrix, &[5.0])?, &[1.0], L1::new(1.0))?;
/// assert_eq!(problem.energy(&[2.0])?, 4.0 - 10.0 + 2.0);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Problem<F: SmoothConvex, G> {
    smooth: F,
    weights: Vec<F::Scalar>,
    term: G,
}

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> Problem<F, G> {
    /// Joins the parts of the energy. To keep a term, pass a reference to it.
    ///
    /// # Errors
    /// Sizes that differ, a weight that is negative or not finite, crossed bounds, or whatever the
    /// term's [`validate`](SeparableConvex::validate) finds.
    pub fn new(smooth: F, weights: &[T], term: G) -> Result<Self> {
        Self::from_parts(smooth, weights.to_vec(), term)
    }

    pub(crate) fn from_parts(smooth: F, mut weights: Vec<T>, term: G) -> Result<Self> {
        let len = check_count("unknowns", smooth.unknowns() as u128)?;
        check_size("number of weights", len, weights.len())?;
        check_non_negative("the weight", &weights)?;
        check_term(&term, len)?;
        // An uncleared column shows the row to be a Dirichlet condition, which φ must not shift.
        for i in smooth.as_quadratic().into_iter().flat_map(Quadratic::dirichlet_rows) {
            weights[i] = T::zero();
        }
        Ok(Self { smooth, weights, term })
    }

    /// The number of unknowns.
    pub fn unknowns(&self) -> usize {
        self.weights.len()
    }

    /// The smooth part F.
    pub fn smooth(&self) -> &F {
        &self.smooth
    }

    /// For changes that keep the number of unknowns.
    pub(crate) fn smooth_mut(&mut self) -> &mut F {
        &mut self.smooth
    }

    /// The weights wᵢ.
    pub fn weights(&self) -> &[T] {
        &self.weights
    }

    /// The term φ.
    pub fn term(&self) -> &G {
        &self.term
    }

    /// Replaces the term.
    ///
    /// # Errors
    /// As [`new`](Self::new); the problem is then unchanged.
    pub fn set_term(&mut self, term: G) -> Result<()> {
        check_term(&term, self.unknowns())?;
        self.term = term;
        Ok(())
    }

    /// E(u), which is +∞ outside the bounds.
    ///
    /// # Errors
    /// If `u` does not have one entry per unknown.
    pub fn energy(&self, u: &[T]) -> Result<f64> {
        check_size("length of the vector", self.unknowns(), u.len())?;
        Ok(self.smooth.value(u).widen()
            + reduce(u.len(), |rows| rows.map(|i| self.nodal_energy(i, u[i])).sum::<f64>()))
    }

    /// E(`to`) − E(`from`), without the cancellation of subtracting two energies.
    ///
    /// Near the solution the gap is the square of the error, and drowns in the rounding of E itself.
    ///
    /// # Errors
    /// If a vector does not have one entry per unknown.
    pub fn energy_difference(&self, from: &[T], to: &[T]) -> Result<f64> {
        check_size("length of the vector", self.unknowns(), from.len())?;
        check_size("length of the vector", self.unknowns(), to.len())?;
        let nodal = |i: usize| difference::nodal(&self.term, i, self.weights[i], from[i], to[i]);
        Ok(difference::smooth(&self.smooth, from, to)
            + reduce(from.len(), |rows| rows.map(nodal).sum::<f64>()))
    }

    /// The problem behind trait objects, so that the solvers are compiled once for all F and G.
    pub(crate) fn erased(&self) -> Erased<'_, T> {
        Erased { smooth: &self.smooth, weights: &self.weights, term: &self.term }
    }

    /// wᵢ φᵢ(y), which is +∞ outside the bounds.
    pub(crate) fn nodal_energy(&self, i: usize, y: T) -> f64 {
        let (lower, upper) = self.term.bounds(i);
        if y < lower || y > upper {
            f64::INFINITY
        } else {
            weighted(self.weights[i], self.term.value(i, y)).widen()
        }
    }
}

impl<T: Real, G> Problem<Quadratic<T>, G> {
    /// Replaces the load b, as [`Quadratic::new`] takes it.
    ///
    /// Where the columns of Dirichlet rows were left in the matrix, their contribution is added again. So change
    /// [`Quadratic::given_load`], and not [`Quadratic::load`], which has that contribution already.
    ///
    /// # Errors
    /// A load of the wrong length or with an entry that is not finite; the problem is then unchanged.
    pub fn set_load(&mut self, load: &[T]) -> Result<()> {
        self.smooth.set_load(load)
    }
}

pub(crate) fn check_term<T: Real>(term: &impl SeparableConvex<T>, len: usize) -> Result<()> {
    term.validate(len)?;
    let check = |index: usize| {
        let (lower, upper) = term.bounds(index);
        if lower <= upper && lower < T::infinity() && upper > T::neg_infinity() {
            Ok(())
        } else {
            Err(Error::CrossedBounds { index, lower: lower.widen(), upper: upper.widen() })
        }
    };
    reduce(len, |mut rows| rows.try_for_each(check))
}
