//! The V-cycle for A + diag(d), with coarse operators A_l + diag(Pᵀd).
//!
//! On each level: smooth, solve Pᵀ(A + diag d)P·e = Pᵀr on the next, add P·e, and smooth again. Lumping d keeps
//! A_l = PᵀAP fixed. It bounds the true Pᵀdiag(d)P from above, since P has no negative entry and no row sum above one.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use super::smoother::{Smoother, Vectors};
use crate::descent::{FROZEN_SHARE, Point};
use crate::energy::null_space::definite_shift;
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::direct::Direct;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{Max, Pool, blocks};
use crate::linalg::vector::{largest, max_abs, update, update_all};
use crate::scalar::Real;
use crate::space::coarsener::Coarsened;
use crate::space::hierarchy::COARSEST_LEN;
use crate::space::transfer::Transfer;

/// Curvature is capped at this power of the largest number, so that sums of it stay within the cycle's range.
const CAP_EXPONENT: f64 = 0.75;

/// The cycle in precision `S`, which may be lower than the problem's. Its matrices are scaled to fit.
#[derive(Debug)]
pub(super) struct VCycle<S> {
    levels: Vec<Smoother<S>>,
    transfers: Vec<Transfer<S>>,
    /// The solver for the last level.
    coarsest: Option<Direct>,
    /// The caller's number of each unknown of the finest.
    nodes: Arc<Vec<u32>>,
    scale: f64,
    /// The share of the ℓ¹ diagonal that keeps the cycle from magnifying rounding along null vectors that are not
    /// known.
    least_share: f64,
    /// The smooth vector v, if the levels are those of V·A·V. Only the finest can then be entered.
    smooth_vector: Option<Arc<[f64]>>,
    /// No lock is held during a cycle, so any number of them can run at once.
    work_spaces: Pool<Vec<Vectors<S>>>,
}

/// A [`VCycle`] of either precision, for problems in precision `T`. Level 0 is the finest.
pub(crate) trait Cycle<T>: Send + Sync + Debug {
    /// Adds a level below the others.
    fn push_level(&mut self, matrix: &Operator<T>, comm: &Comm, l1_diagonal: &[T]);

    /// Puts another matrix on the finest level. Its curvature must be set again.
    fn replace_finest(&mut self, matrix: &Operator<T>, l1_diagonal: &[T]);

    /// Links the last level to the one that comes next.
    fn push_transfer(&mut self, step: &Coarsened);

    /// Has the last level solved directly.
    fn finish(&mut self, direct: Direct);

    /// The error for negative curvature at a `row` of level `depth`, which some rank of the communicator must name.
    fn indefinite(&self, depth: usize, row: Option<usize>) -> Error;

    /// Whether the matrix is too large to be factorised as a matter of course, and yet could not be coarsened.
    fn is_whole_factor(&self) -> bool;

    /// Takes d on level `top`, where +∞ freezes a node, adds a `share` of the ℓ¹ diagonal, and lumps that onto the
    /// levels below.
    fn set_curvature(&mut self, top: usize, curvature: &[T], share: f64) -> Result<()>;

    /// Cycles on Newton's equation at a point of level `top`, and returns the size of the correction.
    fn correct(&self, top: usize, cycles: usize, point: &Point<T>, correction: &mut [T]) -> Max;

    /// Cycles on level `top` for any right-hand side.
    fn precondition(&self, top: usize, cycles: usize, rhs: &[T], solution: &mut [T]);

    fn restrict(&self, level: usize, fine: &[T], coarse: &mut [T]);

    fn prolong(&self, level: usize, coarse: &mut [T], fine: &mut [T]);

    /// Whether the finest level is coarsened along its grid.
    fn begins_on_grid(&self) -> bool;

    /// The stored prolongations from the finest down. A grid's are as cheap to find anew.
    fn prolongations(&self) -> Vec<SparseMatrix>;

    fn bytes(&self) -> usize;
}

impl<S: Real> VCycle<S> {
    pub(super) fn new(
        scale: f64,
        least_share: f64,
        smooth_vector: Option<Arc<[f64]>>,
        nodes: &Arc<Vec<u32>>,
    ) -> Self {
        Self {
            levels: Vec::new(),
            transfers: Vec::new(),
            coarsest: None,
            nodes: Arc::clone(nodes),
            scale,
            least_share,
            smooth_vector,
            work_spaces: Pool::default(),
        }
    }

    /// Multiplies a block of the finest level by V, if there is one.
    fn rescale(&self, rows: Range<usize>, block: &mut [S]) {
        if let Some(vector) = &self.smooth_vector {
            update(block, [&vector[rows]], |x, [v]| x * S::of(v));
        }
    }

    /// Cycles from zero. `write_rhs` writes a block of the right-hand side over `norm`, which keeps
    /// everything within the range of `S`. Returns the size of the solution.
    fn run<T: Real>(
        &self,
        (top, cycles): (usize, usize),
        norm: f64,
        write_rhs: &(dyn Fn(Range<usize>, &mut [S]) + Sync),
        solution: &mut [T],
    ) -> Max {
        let (len, factor) = (self.levels[top].len(), norm * self.scale);
        self.work_spaces.with(|vectors| {
            if vectors.is_empty() {
                vectors.extend(self.levels.iter().map(Smoother::vectors));
            }
            blocks(len, [&mut vectors[top].rhs], |rows, [rhs]| {
                write_rhs(rows.clone(), rhs);
                self.rescale(rows, rhs);
            });
            (0..cycles).for_each(|cycle| self.descend(top, &mut vectors[top..], cycle > 0));
            if self.smooth_vector.is_some() {
                blocks(len, [&mut vectors[top].solution], |rows, [x]| self.rescale(rows, x));
            }
            blocks(len, [solution], |rows, [solution]| {
                update(solution, [&vectors[top].solution[rows]], |_, [x]| T::of(factor * x.widen()));
                max_abs(solution)
            })
        })
    }

    /// Solves approximately on level `depth`, whose `vectors` come first: from zero, or from its `solution` on a
    /// repeat.
    fn descend(&self, depth: usize, vectors: &mut [Vectors<S>], is_repeat: bool) {
        let (level, [own, below @ ..]) = (&self.levels[depth], vectors) else { return };
        let Some(transfer) = self.transfers.get(depth) else {
            let coarsest = self.coarsest.iter();
            return coarsest.for_each(|direct| direct.solve(self.scale.recip(), &own.rhs, &mut own.solution));
        };
        if is_repeat {
            level.smooth(own)
        } else {
            level.smooth_from_zero(own)
        }
        level.residual(own);
        transfer.restrict(&own.spare, &mut below[0].rhs);

        self.descend(depth + 1, below, false);

        transfer.share(&mut below[0].solution);
        blocks(level.len(), [&mut own.solution, &mut own.spare], |rows, [solution, coarse]| {
            transfer.prolong_block(&below[0].solution, rows.clone(), coarse);
            update(solution, [coarse, &level.inverse[rows]], |x, [coarse, inverse]| {
                if inverse > S::zero() { x + coarse } else { x }
            });
        });
        level.smooth(own);
    }
}

/// A diagonal of the finest level, restricted to the last of the `coarser` ones.
fn lumped<S: Real>(diagonal: &[S], transfers: &[Transfer<S>], coarser: &[Smoother<S>]) -> Vec<S> {
    transfers.iter().zip(coarser).fold(diagonal.to_vec(), |fine, (transfer, level)| {
        let mut coarse = level.vector();
        transfer.restrict(&fine, &mut coarse);
        coarse
    })
}

impl<T: Real, S: Real> Cycle<T> for VCycle<S> {
    fn push_level(&mut self, matrix: &Operator<T>, comm: &Comm, l1_diagonal: &[T]) {
        self.levels.push(Smoother::new(matrix, comm, l1_diagonal, self.scale, self.levels.len()));
    }

    fn replace_finest(&mut self, matrix: &Operator<T>, l1_diagonal: &[T]) {
        self.levels[0].set_matrix(matrix, l1_diagonal, self.scale);
    }

    fn push_transfer(&mut self, step: &Coarsened) {
        self.transfers.push(step.transfer());
    }

    fn finish(&mut self, direct: Direct) {
        self.coarsest = Some(direct);
    }

    fn indefinite(&self, depth: usize, row: Option<usize>) -> Error {
        // The row's basis function is largest at the node that it stands for.
        let mut function: Vec<f64> = self.levels[depth].vector();
        row.into_iter().for_each(|row| function[row] = 1.0);
        for (level, transfer) in self.levels[..depth].iter().zip(&self.transfers).rev() {
            let mut coarse = std::mem::replace(&mut function, level.vector());
            transfer.prolong(&mut coarse, &mut function);
        }
        self.levels[0]
            .comm
            .blame(&function[..self.nodes.len()], |i| Error::indefinite(self.nodes[i] as usize))
    }

    fn is_whole_factor(&self) -> bool {
        matches!(&self.levels[..], [only] if only.comm.total(only.len()) > COARSEST_LEN)
    }

    fn set_curvature(&mut self, top: usize, curvature: &[T], share: f64) -> Result<()> {
        let share = S::of(share.max(self.least_share));
        let (level, scale, frozen) = (&mut self.levels[top], self.scale, S::of(FROZEN_SHARE));
        let most = S::max_value().widen().powf(CAP_EXPONENT);
        blocks(level.len(), [&mut level.shift, &mut level.inverse], |rows, [shift, inverse]| {
            update(shift, [&curvature[rows.clone()]], |_, [d]| {
                let scaled = scale * d.widen();
                S::of(if d < T::infinity() && scaled > most { most } else { scaled })
            });
            if let Some(vector) = &self.smooth_vector {
                update(shift, [&vector[rows.clone()]], |shift, [v]| shift * S::of(v * v));
            }
            let row_sums = &level.row_sums[rows];
            update(inverse, [shift, row_sums], |_, [shift, sum]| (sum + shift).recip());
            update(
                shift,
                [row_sums],
                |shift, [sum]| if shift < S::infinity() { shift + share * sum } else { frozen * sum },
            );
        });
        for depth in top..self.transfers.len() {
            let (upper, lower) = self.levels.split_at_mut(depth + 1);
            let Smoother { shift, inverse, row_sums, .. } = &mut lower[0];
            self.transfers[depth].restrict(&upper[depth].shift, shift);
            update_all(inverse, [shift, row_sums], |_, [shift, sum]| (sum + shift).recip());
        }
        let (Some(direct), Some(level)) = (&mut self.coarsest, self.levels.last()) else { return Ok(()) };
        let shift = |i: usize| {
            if level.inverse[i] > S::zero() { level.shift[i].widen() / scale } else { f64::INFINITY }
        };
        let outcome = direct.factorize(shift).or_else(|_| {
            // A coarse function that is flat on a floating region has less energy than its own rounding.
            let sizes = lumped(&self.levels[0].row_sums, &self.transfers, &self.levels[1..]);
            direct.factorize(|i| shift(i) + definite_shift::<f64>() * sizes[i].widen() / scale)
        });
        outcome.map(drop).map_err(|error| {
            let row =
                if let Error::NotPositiveSemidefinite { index, .. } = error { Some(index) } else { None };
            Cycle::<T>::indefinite(self, self.transfers.len(), row)
        })
    }

    fn correct(&self, top: usize, cycles: usize, point: &Point<T>, correction: &mut [T]) -> Max {
        let norm = point.residual.max(f64::MIN_POSITIVE);
        let factor = -norm.recip();
        let write_rhs = |rows: Range<usize>, rhs: &mut [S]| {
            update(rhs, [&point.gradient[rows.clone()], &point.force[rows]], |_, [g, f]| {
                S::of(factor * (g + f).widen())
            });
        };
        self.run((top, cycles), norm, &write_rhs, correction)
    }

    fn precondition(&self, top: usize, cycles: usize, rhs: &[T], solution: &mut [T]) {
        let size = self.levels[top].comm.largest(largest(&rhs[..self.levels[top].len()]));
        // A power of two changes no digit, so the cycle stays linear.
        let norm = size.max(f64::MIN_POSITIVE).log2().floor().exp2();
        let factor = norm.recip();
        let write_rhs = |rows: Range<usize>, scaled: &mut [S]| {
            update(scaled, [&rhs[rows]], |_, [rhs]| S::of(factor * rhs.widen()))
        };
        self.run((top, cycles), norm, &write_rhs, solution);
    }

    fn restrict(&self, level: usize, fine: &[T], coarse: &mut [T]) {
        self.transfers[level].restrict(fine, coarse);
    }

    fn prolong(&self, level: usize, coarse: &mut [T], fine: &mut [T]) {
        self.transfers[level].prolong(coarse, fine);
    }

    fn begins_on_grid(&self) -> bool {
        matches!(self.transfers.first(), Some(Transfer::Grid(_)))
    }

    fn prolongations(&self) -> Vec<SparseMatrix> {
        self.transfers.iter().map_while(Transfer::prolongation).collect()
    }

    fn bytes(&self) -> usize {
        let transfers = self.transfers.iter().map(Transfer::bytes);
        self.levels.iter().map(Smoother::bytes).chain(transfers).sum()
    }
}
