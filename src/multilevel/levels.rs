//! The multilevel set-up: everything that depends on the matrix alone.

use super::cycle::{Cycle, VCycle};
use crate::energy::objective::majorant;
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::lift;
use crate::linalg::memory::zeros;
use crate::linalg::packed::Packed;
use crate::linalg::parallel::{BLOCK, Max, join, reduce, tabulate};
use crate::linalg::vector::{self, max_abs};
use crate::scalar::Real;
use crate::space::Hierarchy;
use rayon::prelude::*;

/// Up to this ratio between row sums, the V-cycle loses nothing in single precision.
const SINGLE_PRECISION_CONTRAST: f64 = 1e7;

/// The problem on one level. Below the finest, its load and weights are set by each solve.
#[derive(Debug)]
pub(super) struct Level<T> {
    pub(super) matrix: Packed<T>,
    pub(super) entries: usize,
    pub(super) majorant: Vec<T>,
    /// The fine unknown whose φ each unknown takes.
    pub(super) nodes: Vec<u32>,
    pub(super) load: Vec<T>,
    pub(super) weights: Vec<T>,
    pub(super) rim: Vec<RimNode>,
}

/// A node that interpolates partly from Dirichlet values, which the coarser level does not hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct RimNode {
    pub(super) index: usize,
    /// The share of its value that is not from the coarser level.
    pub(super) share: f64,
    /// Its row sum: the coupling to the Dirichlet nodes.
    pub(super) coupling: f64,
    /// The value that it gets on top of the interpolated one.
    pub(super) offset: f64,
}

#[derive(Debug)]
pub(crate) struct Levels<T> {
    pub(super) levels: Vec<Level<T>>,
    pub(super) cycle: Box<dyn Cycle<T>>,
}

impl<T: Real> Levels<T> {
    /// `is_singular` says that constants are free somewhere; with `is_exact` the cycle is linear to
    /// the precision of `T`.
    pub(crate) fn new(
        matrix: &SparseMatrix<T>,
        mut hierarchy: Hierarchy,
        is_singular: bool,
        is_exact: bool,
    ) -> Result<Self> {
        if let Some(finest) = hierarchy.prolongations().first() {
            check_size("number of rows of the finest prolongation", matrix.nrows(), finest.nrows())?;
        }
        let mut matrix = matrix.widened();
        let mut row_sums = matrix.absolute_row_sums();
        let (Max(largest), Max(inverse_least)) = reduce(row_sums.len(), |rows| {
            (max_abs(&row_sums[rows.clone()]), vector::max([&row_sums[rows]], |[sum]| sum.recip()))
        });
        let scale = if largest > 0.0 { largest.recip() } else { 1.0 };
        let is_tame = !is_singular && largest * inverse_least < SINGLE_PRECISION_CONTRAST;
        let mut cycle: Box<dyn Cycle<T>> = if is_tame && !is_exact {
            Box::new(VCycle::<f32>::new(scale))
        } else {
            Box::new(VCycle::<f64>::new(scale))
        };

        let mut levels = Vec::new();
        let mut nodes = tabulate(matrix.nrows(), |i| i as u32);
        loop {
            let len = matrix.nrows();
            let [load, weights] = [if levels.is_empty() { 0 } else { len }; 2].map(zeros);
            // Packing fills the gaps that the serial parts of coarsening leave.
            let (step, packed) =
                join(len / 8, || hierarchy.coarsen(&matrix), || Packed::operator(&matrix, len));
            let majorant = majorant(row_sums);
            cycle.push_level(&packed, &majorant);
            let mut level = Level {
                matrix: packed,
                entries: matrix.entry_count(),
                majorant,
                nodes,
                load,
                weights,
                rim: Vec::new(),
            };
            let Some(step) = step else {
                cycle.finish(matrix, &level.nodes, lift(T::epsilon().widen(), is_singular))?;
                levels.push(level);
                return Ok(Self { levels, cycle });
            };
            cycle.push_transfer(&step);
            level.rim = rim(&matrix, &step.prolongation, &level.majorant);
            nodes = tabulate(step.origins.len(), |i| level.nodes[step.origins[i] as usize]);
            levels.push(level);
            matrix = step.matrix;
            row_sums = matrix.absolute_row_sums();
            // A diagonal entry here is the energy of a coarse function.
            let slack = -1e3 * T::epsilon().widen() * largest;
            reduce(nodes.len(), |mut rows| match rows.find(|&i| matrix.entry(i, i) < slack) {
                Some(i) => Err(Error::NotPositiveSemidefinite { index: nodes[i] as usize }),
                None => Ok(()),
            })?;
        }
    }

    /// Readies the cycle for the matrix plus this diagonal.
    pub(crate) fn set_shift(&mut self, shift: &[T]) -> Result<()> {
        self.cycle.set_curvature(0, shift)
    }

    pub(crate) fn precondition(&mut self, cycles: usize, rhs: &[T], solution: &mut [T]) {
        self.cycle.precondition(cycles, rhs, solution);
    }

    pub(super) fn bytes(&self) -> usize {
        let vectors = |level: &Level<T>| {
            size_of_val(&level.nodes[..]) + size_of::<T>() * (level.majorant.len() + 2 * level.load.len())
        };
        self.cycle.bytes()
            + self.levels.iter().map(|level| level.matrix.bytes() + vectors(level)).sum::<usize>()
    }
}

fn rim<T: Real>(matrix: &SparseMatrix, prolongation: &SparseMatrix, majorant: &[T]) -> Vec<RimNode> {
    let sum = |matrix: &SparseMatrix, i: usize| matrix.row_slices(i).1.iter().sum::<f64>();
    let node = |index: usize| {
        let share = Some(1.0 - sum(prolongation, index)).filter(|&share| share > 0.02)?;
        let coupling = sum(matrix, index);
        (16.0 * coupling > share * majorant[index].widen()).then_some(RimNode {
            index,
            share,
            coupling,
            offset: 0.0,
        })
    };
    (0..matrix.nrows()).into_par_iter().with_min_len(8 * BLOCK).filter_map(node).collect()
}
