//! The multilevel set-up: everything that depends on the matrix alone.

use std::ops::Range;
use std::sync::Arc;

use super::cycle::{Cycle, VCycle};
use super::direct::Direct;
use crate::energy::operator::majorant;
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::memory::zeros;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{Max, join, reduce, tabulate};
use crate::linalg::vector::{self, max_abs};
use crate::scalar::Real;
use crate::space::coarsener::{Coarsened, Coarsener};
use crate::space::{AnalyzedMatrix, Hierarchy, Spacing};

/// Up to this ratio between row sums, an error that the cycle misses still shows in the residual.
pub(super) const MILD_CONTRAST: f64 = 100.0;

/// Up to this ratio between row sums, the V-cycle loses nothing in single precision.
const SINGLE_PRECISION_CONTRAST: f64 = 1e7;

/// A matrix whose largest row sum lies here is not scaled, so that a cycle in its own precision can share it.
const MODERATE_SIZES: Range<f64> = 1e-4..1e4;

/// Coarse levels are kept until a row's size has changed by this factor. Up to it, their correction still converges.
const TOLERATED_DRIFT: f64 = 2.0;

/// The precision that a cycle must be linear to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precision {
    /// Single, if the matrix allows it. That is enough inside an iteration that searches the line.
    Single,
    Double,
}

/// The problem on one level. Below the finest, its load and weights are set by each solve.
#[derive(Debug)]
pub(super) struct Level<T> {
    pub(super) matrix: Operator<T>,
    pub(super) entries: usize,
    pub(super) majorant: Vec<T>,
    /// The row of the finest level that each unknown stands for.
    pub(super) origins: Arc<Vec<u32>>,
    /// The same as the caller numbers it: the node whose φ the unknown takes.
    pub(super) nodes: Arc<Vec<u32>>,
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
    /// The ratio of the largest to the least absolute row sum.
    pub(super) contrast: f64,
    /// The majorant that the coarse levels were made for, once the finest matrix has been replaced.
    coarsened_majorant: Option<Vec<T>>,
}

impl<T: Real> Levels<T> {
    /// Coarsens the definite form of the matrix: by `hierarchy` or along its grid, and then algebraically.
    pub(crate) fn new(
        analyzed: &AnalyzedMatrix,
        hierarchy: &Hierarchy,
        precision: Precision,
        regularization: Regularization,
    ) -> Result<Self> {
        let len = analyzed.exact.nrows();
        if let Some(finest) = hierarchy.prolongations().first() {
            check_size("number of rows of the finest prolongation", len, finest.nrows())?;
        }
        // A caller's prolongations are made for the matrix as it is.
        let smooth_vector = analyzed.smooth_vector.clone().filter(|_| hierarchy.prolongations().is_empty());
        let matrix = match &smooth_vector {
            Some(vector) => analyzed.definite.mapped(|i, j, a| a * (vector[i] * vector[j])),
            None => analyzed.definite.clone(),
        };
        let row_sums = matrix.absolute_row_sums();
        let (Max(largest), Max(inverse_least)) = reduce(len, |rows| {
            (max_abs(&row_sums[rows.clone()]), vector::max([&row_sums[rows]], |[sum]| sum.recip()))
        });
        let scale = if largest == 0.0 || MODERATE_SIZES.contains(&largest) { 1.0 } else { largest.recip() };
        let contrast = largest * inverse_least;
        let cycle: Box<dyn Cycle<T>> = if precision == Precision::Single
            && analyzed.is_plain()
            && contrast < SINGLE_PRECISION_CONTRAST
        {
            Box::new(VCycle::<f32>::new(scale, None))
        } else {
            Box::new(VCycle::<f64>::new(scale, smooth_vector))
        };

        let mut this = Self { levels: Vec::new(), cycle, contrast, coarsened_majorant: None };
        // A diagonal entry below the finest level is the energy of a coarse function.
        let least_diagonal = -1e3 * T::epsilon().widen() * largest;
        let coarsest = this.descend(matrix, row_sums, hierarchy, analyzed.order.as_ref(), least_diagonal)?;
        let nodes = &this.levels[this.levels.len() - 1].nodes;
        this.cycle.finish(Direct::analyze(&coarsest, regularization)?, nodes);
        if !analyzed.is_plain() {
            this.levels[0].matrix = analyzed.units.pack(&analyzed.exact, len);
            this.levels[0].majorant = majorant(analyzed.units.diagonal_bound(&analyzed.definite));
        }
        Ok(this)
    }

    /// Adds a level for `matrix` and for each coarser one, and returns the coarsest.
    fn descend(
        &mut self,
        mut matrix: SparseMatrix,
        mut row_sums: Vec<f64>,
        hierarchy: &Hierarchy,
        order: Option<&Arc<Vec<u32>>>,
        least_diagonal: f64,
    ) -> Result<SparseMatrix> {
        let mut origins = Arc::new(tabulate(matrix.nrows(), |i| i as u32));
        let mut nodes = Arc::clone(order.unwrap_or(&origins));
        let spacing = if self.contrast <= MILD_CONTRAST { Spacing::Aggressive } else { Spacing::Standard };
        let mut coarsener = Coarsener::new(&matrix, hierarchy, spacing);
        loop {
            let len = matrix.nrows();
            let [load, weights] = [if self.levels.is_empty() { 0 } else { len }; 2].map(zeros);
            // Packing fills the gaps that the serial parts of coarsening leave.
            let (step, packed) = join(len / 8, || coarsener.coarsen(&matrix), || Operator::new(&matrix, len));
            let (entries, majorant) = (matrix.entry_count(), majorant(row_sums));
            self.cycle.push_level(&packed, &majorant);
            let mut level =
                Level { matrix: packed, entries, majorant, origins, nodes, load, weights, rim: Vec::new() };
            let Some(step) = step else {
                self.levels.push(level);
                return Ok(matrix);
            };
            self.cycle.push_transfer(&step);
            level.rim = rim(&matrix, &step, &level.majorant);
            let select =
                |finer: &[u32]| Arc::new(tabulate(step.origins.len(), |i| finer[step.origins[i] as usize]));
            origins = select(&level.origins);
            nodes = if order.is_some() { select(&level.nodes) } else { Arc::clone(&origins) };
            self.levels.push(level);
            matrix = step.matrix;
            row_sums = matrix.absolute_row_sums();
            check_diagonal(&matrix, least_diagonal).map_err(|i| Error::indefinite(nodes[i] as usize))?;
        }
    }

    /// Puts a definite matrix in place of the finest, unless it has drifted from the coarse levels. Says whether it has.
    pub(super) fn replace_finest(&mut self, matrix: &SparseMatrix) -> bool {
        let [finest, _, ..] = &mut self.levels[..] else { return false };
        let new: Vec<T> = majorant(matrix.absolute_row_sums());
        let old = self.coarsened_majorant.as_ref().unwrap_or(&finest.majorant);
        let Max(drift) = reduce(new.len(), |rows| {
            vector::max([&new[rows.clone()], &old[rows]], |[new, old]| (new / old).max(old / new))
        });
        if drift > TOLERATED_DRIFT {
            return false;
        }
        finest.matrix = Operator::new(matrix, new.len());
        self.cycle.replace_finest(&finest.matrix, &new);
        let old = std::mem::replace(&mut finest.majorant, new);
        self.coarsened_majorant.get_or_insert(old);
        true
    }

    /// The most unknowns of any level.
    pub(super) fn longest(&self) -> usize {
        self.levels.iter().map(|level| level.nodes.len()).max().unwrap_or(0)
    }

    /// Readies the cycle for the matrix plus this diagonal.
    pub(crate) fn set_shift(&mut self, shift: &[T]) -> Result<()> {
        self.cycle.set_curvature(0, shift)
    }

    pub(crate) fn precondition(&self, cycles: usize, rhs: &[T], solution: &mut [T]) {
        self.cycle.precondition(0, cycles, rhs, solution);
    }

    pub(super) fn bytes(&self) -> usize {
        let vectors = |level: &Level<T>| {
            size_of_val(&level.nodes[..]) + size_of::<T>() * (level.majorant.len() + 2 * level.load.len())
        };
        self.cycle.bytes()
            + self.levels.iter().map(|level| level.matrix.bytes() + vectors(level)).sum::<usize>()
    }
}

/// Fails with a row whose diagonal entry is below `least`.
fn check_diagonal(matrix: &SparseMatrix, least: f64) -> Result<(), usize> {
    if matrix.stencil().is_some_and(|stencil| stencil.largest_over_diagonal(|entry| least - entry) == 0.0) {
        return Ok(());
    }
    reduce(matrix.nrows(), |mut rows| rows.find(|&i| matrix.entry(i, i) < least).map_or(Ok(()), Err))
}

fn rim<T: Real>(matrix: &SparseMatrix, step: &Coarsened, majorant: &[T]) -> Vec<RimNode> {
    /// Interpolation that reproduces constants to this share leaves no room for Dirichlet values.
    const WHOLE: f64 = 0.98;
    /// A row sum below this share of the majorant is too weak a coupling to tell those values from.
    const WEAK: f64 = 1.0 / 16.0;
    let node = |(index, interpolated): (usize, f64)| {
        let coupling =
            matrix.stencil().map_or_else(|| matrix.row_sum(index), |stencil| stencil.row_sum(index));
        let share = 1.0 - interpolated;
        (coupling > WEAK * share * majorant[index].widen()).then_some(RimNode {
            index,
            share,
            coupling,
            offset: 0.0,
        })
    };
    step.short_rows(WHOLE).into_iter().filter_map(node).collect()
}
