//! The sparse Cholesky solve for A + diag(d): on the coarsest level, and where cycles are too slow.

use std::sync::Arc;

use super::SparseMatrix;
use super::cholesky::{Cholesky, Regularization, Scratch};
use super::comm::Comm;
use super::comm::rows::sum_shares;
use super::parallel::Pool;
use super::rows::build_rows;
use super::vector::update;
use crate::error::{Error, Result};
use crate::scalar::Real;

/// A communicator's matrix of up to this many entries may be gathered on one rank.
const MAX_GATHERED: usize = 1 << 21;

#[derive(Debug)]
pub(crate) struct Direct {
    /// What this rank factorises.
    matrix: SparseMatrix,
    /// The number of its own unknowns.
    len: usize,
    /// Its `collect` takes a vector to the rank that factorises, and its `share` brings it back.
    comm: Comm,
    cholesky: Cholesky,
    regularization: Regularization,
    factor: Vec<f64>,
    /// The d in `factor`, where +∞ freezes a node, on the own unknowns; `None` if there is no factor.
    shift: Option<Vec<f64>>,
    work_spaces: Pool<(Vec<f64>, Scratch)>,
}

/// How a matrix lies on the ranks of a communicator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Spread {
    /// No rank's rows are coupled to another's.
    Decoupled,
    Small,
    Large,
}

impl Spread {
    fn of(matrix: &SparseMatrix, comm: &Comm) -> Self {
        if !comm.any(matrix.ncols() > matrix.nrows() && matrix.nrows() > 0) {
            Self::Decoupled
        } else if comm.total(matrix.entry_count()) <= MAX_GATHERED {
            Self::Small
        } else {
            Self::Large
        }
    }
}

impl Direct {
    /// Of a large matrix on several ranks, each takes its own block, and the solve is that of ℓ¹ block Jacobi.
    pub(crate) fn analyze(
        matrix: &SparseMatrix,
        comm: &Comm,
        regularization: Regularization,
    ) -> Result<Self> {
        let len = matrix.nrows();
        let (matrix, comm) = match comm.numbering() {
            None => (with_idle_rows_filled(matrix), comm.clone()),
            Some(numbering) if Spread::of(matrix, comm) == Spread::Small => {
                let mut gathered = numbering.gathered();
                let places: Vec<u32> =
                    (0..matrix.ncols()).map(|j| gathered.register(numbering.global(j)) as u32).collect();
                let whole = sum_shares(matrix.with_columns(gathered.len(), &places), &mut gathered);
                let held = whole.nrows();
                (whole.into_first_rows(held, held), Comm::new(&Arc::new(gathered), 0..len))
            }
            Some(numbering) => (own_block(matrix), Comm::new(numbering, 0..0)),
        };
        let cholesky = comm.agree(Cholesky::analyze(&matrix))?;
        let (factor, shift, work_spaces) = Default::default();
        Ok(Self { matrix, len, comm, cholesky, regularization, factor, shift, work_spaces })
    }

    /// An exact solver, if its factor is small enough to compute unasked as a part of solving with `context`.
    pub(crate) fn if_affordable(
        matrix: &SparseMatrix,
        comm: &Comm,
        regularization: Regularization,
        context: &SparseMatrix,
    ) -> Option<Self> {
        if Spread::of(matrix, comm) == Spread::Large {
            return None;
        }
        let direct = Self::analyze(matrix, comm, regularization).ok()?;
        let entries = context.entry_count().max(direct.matrix.entry_count());
        (!comm.any(!direct.cholesky.is_affordable(entries))).then_some(direct)
    }

    /// The time of a factorisation, in V-cycles.
    pub(crate) fn cost_in_cycles(&self) -> f64 {
        // In units of what a cycle takes for one entry of the matrix.
        const PER_ENTRY: f64 = 5.0;
        const PER_FLOP: f64 = 0.01;
        // The flops are the sum of the squared column lengths: this many times what equal lengths would give.
        const UNEVEN: f64 = 4.0;
        let entries = self.cholesky.factor_len() as f64;
        let flops = UNEVEN * entries * entries / self.matrix.nrows().max(1) as f64;
        self.comm.maxima([(PER_ENTRY * entries + PER_FLOP * flops) / self.matrix.entry_count().max(1) as f64])
            [0]
    }

    /// Writes the vector whose own entries are these, as the rank that factorises needs it.
    fn gather(&self, own: impl Iterator<Item = f64>, vector: &mut Vec<f64>) {
        vector.clear();
        vector.extend(own);
        vector.resize(self.len.max(self.matrix.nrows()), 0.0);
        self.comm.collect(vector);
    }

    /// Factorises for the d that `shift` gives at each own unknown, and says whether that was new.
    pub(crate) fn factorize(&mut self, shift: impl Fn(usize) -> f64) -> Result<bool> {
        let shifts = || (0..self.len).map(&shift);
        if !self.comm.any(self.shift.as_ref().is_none_or(|old| old.iter().copied().ne(shifts()))) {
            return Ok(false);
        }
        let (mut whole, mut factor) =
            (self.shift.take().unwrap_or_default(), std::mem::take(&mut self.factor));
        self.gather(shifts(), &mut whole);
        let entries = (&self.matrix, self.matrix.parts().2);
        let outcome = self.work_spaces.with(|(_, scratch)| {
            self.cholesky.factorize(entries, &whole, self.regularization, &mut factor, scratch)
        });
        self.factor = factor;
        if self.comm.any(outcome.is_err()) {
            let mut marks: Vec<f64> = (0..whole.len()).map(|row| f64::from(outcome == Err(row))).collect();
            self.comm.share(&mut marks);
            return Err(self.comm.blame(&marks[..self.len], Error::indefinite));
        }
        whole.truncate(self.len);
        self.shift = Some(whole);
        Ok(true)
    }

    /// `solution` = `factor`·(A + diag d)⁻¹ `rhs`, with zero at the frozen nodes.
    pub(crate) fn solve<S: Real>(&self, factor: f64, rhs: &[S], solution: &mut [S]) {
        let Some(shift) = &self.shift else { return };
        self.work_spaces.with(|(vector, scratch)| {
            self.gather(rhs[..self.len].iter().map(|rhs| factor * rhs.widen()), vector);
            self.cholesky.solve(&self.factor, &mut vector[..self.matrix.nrows()], scratch);
            self.comm.share(vector);
            update(&mut solution[..self.len], [vector, shift], |_, [x, d]| {
                S::of(if d < f64::INFINITY { x } else { 0.0 })
            });
        });
    }
}

/// The matrix with a positive diagonal at the idle nodes of its grid. Their right-hand sides are zero.
fn with_idle_rows_filled(matrix: &SparseMatrix) -> SparseMatrix {
    let Some(mask) = matrix.stencil().and_then(|stencil| stencil.mask()) else { return matrix.clone() };
    matrix.store_rows();
    let mut diagonal = matrix.diagonal();
    mask.idle_in(0..matrix.nrows()).for_each(|run| diagonal[run].fill(1.0));
    matrix.with_diagonal(&diagonal)
}

/// A rank's diagonal block, with the magnitudes of its other entries added to the diagonal.
fn own_block(matrix: &SparseMatrix) -> SparseMatrix {
    let len = matrix.nrows();
    build_rows(len, len, Vec::new, |i, row, writer| {
        row.clear();
        row.extend(matrix.row(i).map(|(j, a)| if j < len { (j as u32, a) } else { (i as u32, a.abs()) }));
        writer.push_unsorted(row);
    })
}
