//! faer's sparse Cholesky factorisation, in `f64`, with storage that is allocated once.

use std::fmt;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::LltError;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use super::SparseMatrix;
use crate::error::{Error, Result};

/// Up to this size, simplicial solves are several times faster than supernodal ones.
const SIMPLICIAL_LEN: usize = 1000;

/// The analysis of a symmetric pattern, which serves every matrix that has it.
#[derive(Debug)]
pub(crate) struct Cholesky {
    symbolic: SymbolicCholesky<u32>,
    /// The upper triangle by columns, each ending in its diagonal entry.
    triangle: SymbolicSparseColMat<u32>,
    scratch_bytes: faer::dyn_stack::StackReq,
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
    /// The diagonal is raised by the fraction `lift`, and further if that fails, so that a
    /// semidefinite matrix has a factor too. An indefinite one gives the row that failed.
    pub(crate) fn factorize(
        &self,
        (pattern, values): (&SparseMatrix, &[f64]),
        shift: &[f64],
        lift: f64,
        factor: &mut Vec<f64>,
        scratch: &mut Scratch,
    ) -> Result<(), usize> {
        let (offsets, columns, _) = pattern.parts();
        factor.resize(self.symbolic.len_val(), 0.0);
        let mut outcome = Ok(());
        for lift in [lift, (30.0 * lift).max(1e-9)] {
            scratch.triangle.clear();
            for (i, span) in self.triangle.col_ptr().windows(2).enumerate() {
                let below = offsets[i] + (span[1] - span[0] - 1) as usize;
                scratch.triangle.extend_from_slice(&values[offsets[i]..below]);
                let diagonal =
                    if below < offsets[i + 1] && columns[below] as usize == i { values[below] } else { 0.0 };
                let pivot = (diagonal * (1.0 + lift) + shift.get(i).unwrap_or(&0.0)).min(1e300);
                // An empty row is decoupled, and any positive pivot gives a descent direction for it.
                scratch.triangle.push(if pivot == 0.0 { 1.0 } else { pivot });
            }
            let matrix = SparseColMatRef::new(self.triangle.as_ref(), &scratch.triangle);
            let stack = self.stack(&mut scratch.memory);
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
                Err(LltError::NonPositivePivot { index }) => {
                    // faer counts this pivot from one, in its own ordering.
                    let pivot = index.saturating_sub(1);
                    outcome = Err(self.symbolic.perm().map_or(pivot, |perm| perm.arrays().0[pivot] as usize));
                }
            }
        }
        outcome
    }

    /// Overwrites `x` with the solution for that right-hand side.
    pub(crate) fn solve(&self, factor: &[f64], x: &mut [f64], scratch: &mut Scratch) {
        let len = x.len();
        let x = MatMut::from_column_major_slice_mut(x, len, 1);
        LltRef::new(&self.symbolic, factor).solve_in_place_with_conj(
            Conj::No,
            x,
            Par::Seq,
            self.stack(&mut scratch.memory),
        );
    }

    /// A diagonal that the factorised matrix exceeds, if it is an M-matrix: changes to its diagonal
    /// well below this one do not call for a new factor.
    pub(crate) fn margins(&self, factor: &[f64], row_sums: &[f64], scratch: &mut Scratch) -> Vec<f64> {
        let mut x = row_sums.to_vec();
        self.solve(factor, &mut x, scratch);
        let largest = x.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
        row_sums.iter().map(|sum| sum / largest).collect()
    }

    fn stack<'a>(&self, memory: &'a mut Option<MemBuffer>) -> &'a mut MemStack {
        if memory.as_mut().is_some_and(|memory| !MemStack::new(memory).can_hold(self.scratch_bytes)) {
            *memory = None;
        }
        MemStack::new(memory.get_or_insert_with(|| MemBuffer::new(self.scratch_bytes)))
    }
}

/// The `lift` for matrices of the caller's precision `epsilon`. A singular matrix needs enough of it
/// that rounding in the right-hand side does not throw the solution far along the kernel.
pub(crate) fn lift(epsilon: f64, singular: bool) -> f64 {
    if singular { 4.0 * epsilon.sqrt() } else { 0.0 }
}

/// Whether the diagonal shift has moved too far from the one that was `factored` (none, if empty).
pub(crate) fn has_drifted(shift: &[f64], factored: &[f64], margins: &[f64]) -> bool {
    const DRIFT: f64 = 0.1;
    let excess = if factored.is_empty() {
        super::vector::max([shift, margins], |[new, margin]| new - DRIFT * margin)
    } else {
        super::vector::max([shift, factored, margins], |[new, old, margin]| {
            (new - old).abs() - DRIFT * (old + margin)
        })
    };
    excess.0 > 0.0
}
