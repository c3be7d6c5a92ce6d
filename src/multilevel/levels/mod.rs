//! The multilevel set-up: everything that depends on the matrix alone.

mod cycle;
mod smoother;

use std::ops::Range;
use std::sync::Arc;

pub(super) use self::cycle::Cycle;
use self::cycle::VCycle;
use crate::energy::null_space::Couplings;
use crate::energy::operator::{Units, l1_diagonal};
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::Comm;
use crate::linalg::direct::Direct;
use crate::linalg::memory::resident_zeros;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{Max, reduce, tabulate};
use crate::linalg::vector::{self, max_abs};
use crate::scalar::Real;
use crate::space::coarsener::{Coarsened, Coarsener};
use crate::space::{AnalyzedMatrix, Hierarchy, MILD_CONTRAST, Spacing};
use crate::trace::span;

/// Up to this ratio between row sums, the V-cycle loses nothing in single precision.
const SINGLE_PRECISION_CONTRAST: f64 = 1e7;
/// The null shift of such a cycle, which must outweigh its own rounding. Only a mild matrix has no softer mode.
const SINGLE_PRECISION_SHIFT: f64 = 1e-8;
/// The same where the null vectors are constants, which products in difference form leave exact. The residual's rounding
/// then adds a constant of at most ε/shift times the correction, and that is deflated.
const FLOATING_SHIFT: f64 = 1e-10;

/// A matrix whose largest row sum lies here is not scaled, so that a cycle in its own precision can share it.
const MODERATE_SIZES: Range<f64> = 1e-4..1e4;

/// Coarse levels are kept until a row's size has changed by this factor. Up to it, their correction still converges.
const TOLERATED_DRIFT: f64 = 2.0;
/// A coarse diagonal entry that is negative by this many units of rounding of the largest row shows indefiniteness.
const DIAGONAL_ROUNDING: f64 = 1e3;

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
    pub(super) comm: Comm,
    pub(super) size: Size,
    pub(super) l1_diagonal: Vec<T>,
    /// The row of the finest level that each unknown stands for.
    pub(super) origins: Arc<Vec<u32>>,
    /// The same as the caller numbers it: the node whose φ the unknown takes.
    pub(super) nodes: Arc<Vec<u32>>,
    /// With room for ghosts.
    pub(super) load: Vec<T>,
    pub(super) weights: Vec<T>,
    pub(super) boundary_layer: Vec<BoundaryLayerNode>,
}

/// How large a level is, on all ranks of its communicator together.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub(super) unknowns: usize,
    pub(super) entries: usize,
    /// The ranks that have any of it.
    pub(super) holders: usize,
}

impl Size {
    fn of(matrix: &SparseMatrix, comm: &Comm) -> Self {
        let own = [matrix.nrows(), matrix.entry_count(), usize::from(matrix.nrows() > 0)];
        let [unknowns, entries, holders] =
            comm.sums(own.map(|count| count as f64)).map(|count| count as usize);
        Self { unknowns, entries, holders }
    }
}

/// A node that interpolates partly from Dirichlet values, which the coarser level does not hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct BoundaryLayerNode {
    pub(super) index: usize,
    /// The share of its value that is not from the coarser level.
    pub(super) share: f64,
    /// Its row sum: the coupling to the Dirichlet nodes.
    pub(super) coupling: f64,
    /// The value that it gets on top of the interpolated one.
    pub(super) offset: f64,
}

/// A level that is still to be packed and coarsened.
struct Draft {
    matrix: SparseMatrix,
    comm: Comm,
    row_sums: Vec<f64>,
    origins: Arc<Vec<u32>>,
    nodes: Arc<Vec<u32>>,
}

impl Draft {
    fn below<T>(finer: &Level<T>, step: Coarsened) -> Self {
        let Coarsened { matrix, comm, origins: chosen, .. } = step;
        let chosen = chosen.unwrap_or_default();
        let select = |finer: &[u32]| Arc::new(tabulate(chosen.len(), |i| finer[chosen[i] as usize]));
        let origins = select(&finer.origins);
        let is_in_order = Arc::ptr_eq(&finer.origins, &finer.nodes);
        let nodes = if is_in_order { Arc::clone(&origins) } else { select(&finer.nodes) };
        Self { row_sums: matrix.absolute_row_sums(), matrix, comm, origins, nodes }
    }
}

#[derive(Debug)]
pub(crate) struct Levels<T> {
    pub(super) levels: Vec<Level<T>>,
    /// How many of them have `origins` and `nodes`. The others have left the ranks that can evaluate their φ.
    pub(super) at_home: usize,
    pub(super) cycle: Box<dyn Cycle<T>>,
    /// The ratio of the largest to the least absolute row sum.
    pub(super) contrast: f64,
    /// The ℓ¹ diagonal that the coarse levels were made for, once the finest matrix has been replaced.
    coarsened_l1_diagonal: Option<Vec<T>>,
}

impl<T: Real> Levels<T> {
    /// Coarsens the definite form of the matrix: by `hierarchy` or along its grid, and then algebraically.
    pub(crate) fn new(
        analyzed: &AnalyzedMatrix,
        hierarchy: &Hierarchy,
        precision: Precision,
        regularization: Regularization,
    ) -> Result<Self> {
        let (len, comm) = (analyzed.exact.nrows(), &analyzed.comm);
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
            // Only idle rows are empty.
            let inverse = |[sum]: [f64; 1]| if sum > 0.0 { sum.recip() } else { 0.0 };
            (max_abs(&row_sums[rows.clone()]), vector::max([&row_sums[rows]], inverse))
        });
        let [largest, inverse_least] = comm.maxima([largest, inverse_least]);
        let scale = if largest == 0.0 || MODERATE_SIZES.contains(&largest) { 1.0 } else { largest.recip() };
        let contrast = largest * inverse_least;
        let origins = Arc::new(tabulate(len, |i| i as u32));
        let nodes = Arc::clone(analyzed.layout.as_ref().map_or(&origins, |layout| &layout.unknowns));
        let null_shift = analyzed.null_shift::<T>();
        let cycle: Box<dyn Cycle<T>> = match shift_in_single_precision(analyzed, contrast) {
            Some(shift) if precision == Precision::Single => {
                Box::new(VCycle::<f32>::new(scale, shift.max(null_shift), None, &nodes))
            }
            _ => Box::new(VCycle::<f64>::new(scale, null_shift, smooth_vector, &nodes)),
        };

        let mut this = Self { levels: Vec::new(), at_home: 1, cycle, contrast, coarsened_l1_diagonal: None };
        // A diagonal entry below the finest level is the energy of a coarse function.
        let least_diagonal = -DIAGONAL_ROUNDING * T::epsilon().widen() * largest;
        let finest = Draft { matrix, comm: comm.clone(), row_sums, origins, nodes };
        let (coarsest, coarsest_comm) = this.descend(finest, hierarchy, least_diagonal)?;
        this.cycle.finish(Direct::analyze(&coarsest, &coarsest_comm, regularization)?);
        if !analyzed.is_plain() || analyzed.units == Units::Uneven {
            this.levels[0].matrix = analyzed.units.pack(&analyzed.exact, len);
            this.levels[0].l1_diagonal =
                l1_diagonal(analyzed.units.diagonal_bound(&analyzed.definite, comm), comm);
        }
        Ok(this)
    }

    /// Adds a level for the `draft` and for each coarser one, and returns the coarsest matrix with its communicator.
    fn descend(
        &mut self,
        mut draft: Draft,
        hierarchy: &Hierarchy,
        least_diagonal: f64,
    ) -> Result<(SparseMatrix, Comm)> {
        let spacing = if self.contrast <= MILD_CONTRAST { Spacing::Aggressive } else { Spacing::Standard };
        let mut coarsener = Coarsener::new(&draft.matrix, &draft.comm, hierarchy, spacing);
        loop {
            let Draft { matrix, comm, row_sums, origins, nodes } = draft;
            let (len, depth) = (matrix.nrows(), self.levels.len());
            span!("level", depth = depth, unknowns = len);
            // Packing fills the gaps that the serial parts of coarsening leave.
            let (step, packed) =
                comm.join(len / 8, || coarsener.coarsen(&matrix, &comm), || Operator::new(&matrix, len));
            let (size, l1_diagonal) = (Size::of(&matrix, &comm), l1_diagonal(row_sums, &comm));
            self.cycle.push_level(&packed, &comm, &l1_diagonal);
            let fault = (depth > 0).then(|| row_with_diagonal_below(least_diagonal, &matrix)).flatten();
            if comm.any(fault.is_some()) {
                return Err(self.cycle.indefinite(depth, fault));
            }
            let [load, weights] = [if depth == 0 { 0 } else { matrix.ncols() }; 2].map(resident_zeros);
            let boundary_layer =
                step.as_ref().map_or(Vec::new(), |step| boundary_layer(&matrix, step, &l1_diagonal));
            let level = Level {
                matrix: packed,
                comm: comm.clone(),
                size,
                l1_diagonal,
                origins,
                nodes,
                load,
                weights,
                boundary_layer,
            };
            self.levels.push(level);
            let Some(step) = step else { return Ok((matrix, comm)) };
            self.cycle.push_transfer(&step);
            self.at_home += usize::from(step.origins.is_some());
            draft = Draft::below(&self.levels[depth], step);
        }
    }

    /// Puts a definite matrix in place of the finest, unless it has drifted from the coarse levels. Says whether it
    /// has.
    pub(super) fn replace_finest(&mut self, matrix: &SparseMatrix) -> bool {
        let [finest, _, ..] = &mut self.levels[..] else { return false };
        let new: Vec<T> = l1_diagonal(matrix.absolute_row_sums(), &finest.comm);
        let old = self.coarsened_l1_diagonal.as_ref().unwrap_or(&finest.l1_diagonal);
        let Max(drift) = reduce(new.len(), |rows| {
            vector::max([&new[rows.clone()], &old[rows]], |[new, old]| (new / old).max(old / new))
        });
        if drift > TOLERATED_DRIFT {
            return false;
        }
        finest.matrix = Operator::new(matrix, new.len());
        self.cycle.replace_finest(&finest.matrix, &new);
        let old = std::mem::replace(&mut finest.l1_diagonal, new);
        self.coarsened_l1_diagonal.get_or_insert(old);
        true
    }

    /// The most local unknowns of any level.
    pub(super) fn longest(&self) -> usize {
        self.levels.iter().map(|level| level.matrix.ncols()).max().unwrap_or(0)
    }

    /// Readies the cycle for the matrix plus this diagonal.
    pub(crate) fn set_shift(&mut self, shift: &[T]) -> Result<()> {
        self.cycle.set_curvature(0, shift, 0.0)
    }

    pub(crate) fn precondition(&self, cycles: usize, rhs: &[T], solution: &mut [T]) {
        self.cycle.precondition(0, cycles, rhs, solution);
    }

    pub(super) fn bytes(&self) -> usize {
        let vectors = |level: &Level<T>| {
            size_of_val(&level.nodes[..]) + size_of::<T>() * (level.l1_diagonal.len() + 2 * level.load.len())
        };
        self.cycle.bytes()
            + self.levels.iter().map(|level| level.matrix.bytes() + vectors(level)).sum::<usize>()
    }
}

/// The share of the ℓ¹ diagonal that a cycle in single precision must add; `None` if that precision will not do.
fn shift_in_single_precision(analyzed: &AnalyzedMatrix, contrast: f64) -> Option<f64> {
    let (most_contrast, shift) = match analyzed.couplings {
        _ if analyzed.smooth_vector.is_some() => return None,
        Couplings::Diffusive if analyzed.floating.is_empty() => (SINGLE_PRECISION_CONTRAST, 0.0),
        Couplings::Diffusive => (MILD_CONTRAST, FLOATING_SHIFT),
        Couplings::Mixed => (MILD_CONTRAST, SINGLE_PRECISION_SHIFT),
        Couplings::Obtuse | Couplings::System => return None,
    };
    (contrast <= most_contrast).then_some(shift)
}

fn row_with_diagonal_below(least: f64, matrix: &SparseMatrix) -> Option<usize> {
    if matrix.stencil().is_some_and(|stencil| stencil.largest_over_diagonal(|entry| least - entry) == 0.0) {
        return None;
    }
    reduce(matrix.nrows(), |mut rows| rows.find(|&i| matrix.entry(i, i) < least).map_or(Ok(()), Err)).err()
}

fn boundary_layer<T: Real>(
    matrix: &SparseMatrix,
    step: &Coarsened,
    l1_diagonal: &[T],
) -> Vec<BoundaryLayerNode> {
    /// Interpolation that reproduces constants to this share leaves no room for Dirichlet values.
    const WHOLE: f64 = 0.98;
    /// A row sum below this share of the ℓ¹ diagonal is too weak a coupling to tell those values from.
    const WEAK: f64 = 1.0 / 16.0;
    let node = |(index, interpolated): (usize, f64)| {
        let coupling =
            matrix.stencil().map_or_else(|| matrix.row_sum(index), |stencil| stencil.row_sum(index));
        let share = 1.0 - interpolated;
        (coupling > WEAK * share * l1_diagonal[index].widen()).then_some(BoundaryLayerNode {
            index,
            share,
            coupling,
            offset: 0.0,
        })
    };
    step.short_rows(WHOLE).into_iter().filter_map(node).collect()
}
