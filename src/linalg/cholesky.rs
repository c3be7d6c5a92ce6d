//! faer's sparse Cholesky factorisation, in `f64`, with storage that is allocated once.

use std::fmt;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::LltError;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use super::SparseMatrix;
use super::vector::{self, max_abs, update};
use crate::error::{Error, Result};
use crate::scalar::{Real, quasi_random};

/// Up to this size, simplicial solves are several times faster than supernodal ones.
const SIMPLICIAL_LEN: usize = 1000;

/// A factor is affordable with this many entries for each of the matrix, or [`SMALL_FACTOR`] in any case.
const MAX_FILL: usize = 16;
const SMALL_FACTOR: usize = 1 << 24;

/// An infinite shift counts as this multiple of the diagonal. A larger one would fill the factor with
/// subnormal numbers, which are slow.
const DECOUPLING: f64 = 1e30;
/// Pivots are capped here, so that the factorisation does not overflow.
const LARGEST_PIVOT: f64 = 1e300;

/// The shares by which a factorisation may raise the diagonal, so that a semidefinite matrix has a factor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Regularization {
    pub(crate) least: f64,
    /// A matrix that fails with this is indefinite by more than the rounding of its entries.
    most: f64,
    /// The share of the diagonal by which rounding may have left the entries indefinite, if nothing has mended that.
    pub(crate) noise: f64,
    /// A matrix whose eigenvalues reach below this share of its diagonal needs [`semidefinite`](Self::semidefinite).
    singular: f64,
}

impl Regularization {
    /// Enough for the rounding of the factorisation itself, as when a basis has dependent columns.
    const SLIGHT: f64 = 1e-13;
    /// The factor from one attempt to the next.
    const GROWTH: f64 = 32.0;

    /// The units of rounding by which assembled entries are off, and the share of the diagonal for those from text.
    const ENTRY_ROUNDING: f64 = 16.0;
    const TEXT_ROUNDING: f64 = 1e-9;
    /// The least and the most for a semidefinite matrix, in units of √ε.
    const NULL_SHIFTS: [f64; 2] = [4.0, 120.0];

    /// Whatever it takes, for a factor that only guides a search.
    pub(crate) const ANY: Self = Self { least: 0.0, most: 0.1, noise: 0.0, singular: 0.0 };

    /// No more than a singular matrix needs, for a factor that is to prove it semidefinite.
    pub(crate) const ROUNDING: Self = Self { least: Self::SLIGHT, most: Self::SLIGHT, ..Self::ANY };

    /// For a matrix in precision `T` that should be definite.
    pub(crate) fn definite<T: Real>() -> Self {
        Self {
            least: 0.0,
            most: (Self::ENTRY_ROUNDING * T::epsilon().widen()).max(Self::TEXT_ROUNDING),
            noise: 0.0,
            singular: 0.0,
        }
    }

    /// For a matrix that may have null vectors that are not known.
    pub(crate) fn maybe_singular<T: Real>() -> Self {
        let definite = Self::definite::<T>();
        Self { singular: definite.most, ..definite }
    }

    /// The regularisation to factorise again with, if a factor has `margins` that show the matrix to be singular.
    pub(crate) fn after<T: Real>(self, margins: &[f64], diagonal: &[f64]) -> Option<Self> {
        let is_singular = margins.iter().zip(diagonal).any(|(margin, entry)| *margin < self.singular * entry);
        (is_singular && self.singular > 0.0).then(Self::semidefinite::<T>)
    }

    /// For a singular matrix whose null space is not known: enough that rounding in the right-hand side does not
    /// throw the solution far along it.
    pub(crate) fn semidefinite<T: Real>() -> Self {
        let [least, most] = Self::NULL_SHIFTS.map(|shift| shift * T::epsilon().widen().sqrt());
        Self { least, most, noise: Self::ENTRY_ROUNDING * T::epsilon().widen(), singular: 0.0 }
    }

    pub(crate) fn at_least_slight(self) -> Self {
        Self { least: self.least.max(Self::SLIGHT), ..self }
    }

    fn attempts(self) -> impl Iterator<Item = f64> {
        let next = move |&share: &f64| {
            (share < self.most).then(|| (Self::GROWTH * share).clamp(Self::SLIGHT, self.most))
        };
        std::iter::successors(Some(self.least), next)
    }
}

/// The analysis of a symmetric pattern, which serves every matrix that has it.
#[derive(Debug)]
pub(crate) struct Cholesky {
    symbolic: SymbolicCholesky<u32>,
    /// The upper triangle by columns, each ending in its diagonal entry.
    triangle: SymbolicSparseColMat<u32>,
    scratch_bytes: StackReq,
}

/// Work space that grows to the largest factorisation it has served.
#[derive(Default)]
pub(crate) struct Scratch {
    memory: Option<MemBuffer>,
    triangle: Vec<f64>,
}

impl fmt::Debug for Scratch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scratch").finish_non_exhaustive()
    }
}

impl Cholesky {
    pub(crate) fn analyze(pattern: &SparseMatrix) -> Result<Self> {
        let len = pattern.nrows();
        let too_large = || Error::OutOfMemory { what: "a Cholesky factor" };
        let (mut offsets, mut rows) = (vec![0], Vec::new());
        for i in 0..len as u32 {
            rows.extend(pattern.row_slices(i as usize).0.iter().take_while(|&&j| j < i).chain([&i]));
            offsets.push(i32::try_from(rows.len()).map_err(|_| too_large())? as u32);
        }
        let triangle = SymbolicSparseColMat::new_checked(len, len, offsets, None, rows);
        let threshold = if len <= SIMPLICIAL_LEN {
            SupernodalThreshold::FORCE_SIMPLICIAL
        } else {
            SupernodalThreshold::AUTO
        };
        let params =
            CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
        let symbolic =
            factorize_symbolic_cholesky(triangle.as_ref(), Side::Upper, SymmetricOrdering::Amd, params)
                .map_err(|_| too_large())?;
        let scratch_bytes = symbolic
            .factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default())
            .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        Ok(Self { symbolic, triangle, scratch_bytes })
    }

    /// Factorises the matrix with `pattern`'s layout and these `values`, plus the diagonal `shift`.
    ///
    /// An indefinite matrix gives the row that failed.
    pub(crate) fn factorize(
        &self,
        (pattern, values): (&SparseMatrix, &[f64]),
        shift: &[f64],
        regularization: Regularization,
        factor: &mut Vec<f64>,
        scratch: &mut Scratch,
    ) -> Result<(), usize> {
        let (offsets, columns, _) = pattern.parts();
        factor.resize(self.symbolic.len_val(), 0.0);
        let mut outcome = Ok(());
        for share in regularization.attempts() {
            scratch.triangle.clear();
            for (i, span) in self.triangle.col_ptr().windows(2).enumerate() {
                let below = offsets[i] + (span[1] - span[0] - 1) as usize;
                scratch.triangle.extend_from_slice(&values[offsets[i]..below]);
                let diagonal =
                    if below < offsets[i + 1] && columns[below] as usize == i { values[below] } else { 0.0 };
                let shift = shift
                    .get(i)
                    .map_or(0.0, |shift| if shift.is_finite() { *shift } else { DECOUPLING * diagonal });
                let pivot = (diagonal * (1.0 + share) + shift).min(LARGEST_PIVOT);
                // An empty row is decoupled, and any positive pivot gives a descent direction for it.
                scratch.triangle.push(if pivot == 0.0 { 1.0 } else { pivot });
            }
            let matrix = SparseColMatRef::new(self.triangle.as_ref(), &scratch.triangle);
            let stack = stack(&mut scratch.memory, self.scratch_bytes);
            match self.symbolic.factorize_numeric_llt(
                factor,
                matrix,
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            ) {
                Ok(_) => return Ok(()),
                Err(LltError::NonPositivePivot { index }) => outcome = Err(self.row_of_pivot(index)),
            }
        }
        outcome
    }

    /// The row of the pivot that faer names. It counts from one if simplicial, and from zero if supernodal.
    fn row_of_pivot(&self, index: usize) -> usize {
        let pivot = match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(_) => index.saturating_sub(1),
            SymbolicCholeskyRaw::Supernodal(_) => index,
        };
        self.symbolic.perm().map_or(pivot, |perm| perm.arrays().0[pivot] as usize)
    }

    /// Whether a factor is small enough to compute unasked, as a part of solving with a matrix of so many `entries`.
    pub(crate) fn is_affordable(&self, entries: usize) -> bool {
        self.factor_len() <= SMALL_FACTOR.max(entries.saturating_mul(MAX_FILL))
    }

    /// The number of entries of a factor.
    pub(crate) fn factor_len(&self) -> usize {
        self.symbolic.len_val()
    }

    /// Overwrites `x` with the solution for that right-hand side.
    pub(crate) fn solve(&self, factor: &[f64], x: &mut [f64], scratch: &mut Scratch) {
        let len = x.len();
        let (x, stack) =
            (MatMut::from_column_major_slice_mut(x, len, 1), stack(&mut scratch.memory, self.scratch_bytes));
        LltRef::new(&self.symbolic, factor).solve_in_place_with_conj(Conj::No, x, Par::Seq, stack);
    }

    /// The same for each column of `x`.
    pub(crate) fn solve_columns(&self, factor: &[f64], x: MatMut<'_, f64>, scratch: &mut Scratch) {
        let stack =
            stack(&mut scratch.memory, self.symbolic.solve_in_place_scratch::<f64>(x.ncols(), Par::Seq));
        LltRef::new(&self.symbolic, factor).solve_in_place_with_conj(Conj::No, x, Par::Seq, stack);
    }

    /// λ·`diagonal`, for about the largest λ at which the factorised matrix still exceeds that. Changes
    /// to the matrix's diagonal well below this do not call for a new factor.
    ///
    /// λ comes from inverse iteration. Its start has entries of all sizes, so that no choice of signs in
    /// the basis hides the lowest mode from it.
    pub(crate) fn margins(&self, factor: &[f64], diagonal: &[f64], scratch: &mut Scratch) -> Vec<f64> {
        const STEPS: usize = 3;
        let roots: Vec<f64> = diagonal.iter().map(|entry| entry.sqrt()).collect();
        let mut x: Vec<f64> = (1..=roots.len()).map(quasi_random).collect();
        let mut growth = 1.0;
        for _ in 0..STEPS {
            let size = max_abs(&x).0.max(f64::MIN_POSITIVE);
            update(&mut x, [&roots], |x, [root]| x * root / size);
            self.solve(factor, &mut x, scratch);
            update(&mut x, [&roots], |x, [root]| x * root);
            growth = max_abs(&x).0.max(1.0);
        }
        diagonal.iter().map(|entry| entry / growth).collect()
    }
}

fn stack(memory: &mut Option<MemBuffer>, bytes: StackReq) -> &mut MemStack {
    if memory.as_mut().is_some_and(|memory| !MemStack::new(memory).can_hold(bytes)) {
        *memory = None;
    }
    MemStack::new(memory.get_or_insert_with(|| MemBuffer::new(bytes)))
}

/// Whether the diagonal shift has moved too far from the one that was `factored` (none, if empty).
pub(crate) fn has_drifted(shift: &[f64], factored: &[f64], margins: &[f64]) -> bool {
    const DRIFT: f64 = 0.1;
    let excess = if factored.is_empty() {
        vector::max([shift, margins], |[new, margin]| new - DRIFT * margin)
    } else {
        vector::max([shift, factored, margins], |[new, old, margin]| {
            (new - old).abs() - DRIFT * (old + margin)
        })
    };
    excess.0 > 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_pivot_names_its_row_in_both_kinds_of_factor() {
        for (side, is_supernodal) in [(5_usize, false), (14, true)] {
            let len = side.pow(3);
            let edges = (0..len).flat_map(|i| [1, side, side * side].map(|step| (i, i + step)));
            let couplings = edges.filter(|edge| edge.1 < len).flat_map(|(i, j)| [(i, j, -1.0), (j, i, -1.0)]);
            let matrix =
                SparseMatrix::from_triplets(len, len, couplings.chain((0..len).map(|i| (i, i, 7.0))))
                    .unwrap();
            let cholesky = Cholesky::analyze(&matrix).unwrap();
            assert_eq!(matches!(cholesky.symbolic.raw(), SymbolicCholeskyRaw::Supernodal(_)), is_supernodal);
            for row in [0, 1, len / 3, len / 2, len - 1] {
                let shift: Vec<f64> = (0..len).map(|i| if i == row { -8.0 } else { 0.0 }).collect();
                let (regularization, mut scratch) = (Regularization::definite::<f64>(), Scratch::default());
                let entries = (&matrix, matrix.parts().2);
                assert_eq!(
                    cholesky.factorize(entries, &shift, regularization, &mut Vec::new(), &mut scratch),
                    Err(row)
                );
            }
        }
    }
}
