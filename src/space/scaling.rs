//! The smooth positive vector of a matrix whose rows and columns have been scaled, as in D·A·D.
//!
//! Coarsening takes constants to be smooth. That holds again for V·A·V if v solves A v = f for a positive f,
//! since the row sums are then vᵢfᵢ: small and positive. With f = diag(A)^½ the result does not depend on D.
//! Unlike the lowest eigenvector, this v does not die out away from the softest region.
//!
//! The equation is solved by adaptive multigrid. Each pass relaxes v, coarsens V·A·V with an interpolation
//! that reproduces constants, and multiplies v by the interpolated coarse solution.

use super::coarsening::{self, Recipe, Spacing};
use super::hierarchy::COARSEST_LEN;
use super::projection::{Projection, Prolongation};
use crate::energy::null_space::SYSTEM;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::Regularization;
use crate::linalg::comm::{Comm, Placement};
use crate::linalg::direct::Direct;
use crate::linalg::graph::Components;
use crate::linalg::parallel::{reduce, tabulate};
use crate::linalg::vector::largest;

const MAX_PASSES: usize = 40;
/// Symmetric Gauss–Seidel sweeps before and after each coarse correction.
const SWEEPS: usize = 2;
/// A pass that changes no entry by more than this factor has found a vector good enough for coarsening.
const SETTLED: f64 = 1.5;
/// A kernel vector is refined until it changes by no more than this share, or stops improving.
const KERNEL_ACCURACY: f64 = 1e-13;
/// A component is singular if its Rayleigh quotient is within this multiple of the shift.
const SINGULAR: f64 = 16.0;
/// f at first, as a share of diag(A)·v. It is small, so that the first sweeps only smooth.
const FIRST_LOAD: f64 = 1e-3;

/// A value keeps at least this share of what its negative couplings alone would give it.
const LEAST_SHARE: f64 = 0.05;

/// Relaxed constants show a scaling if they rise by this much anywhere, or stay up in this share of the rows with
/// negative sums.
const MAX_RISE: f64 = 0.1;
const MAX_RISEN_SHARE: f64 = 0.1;
/// A smaller rise is rounding.
const LEAST_RISE: f64 = 1e-9;
/// A kernel vector whose change is above this share of that two passes before has reached its rounding.
const STALLED: f64 = 0.7;

/// Whether Σⱼ max(aᵢⱼ, 0)/√(aᵢᵢaⱼⱼ) is small in the mean row. No scaling changes that sum.
pub(super) fn may_be_diffusion(matrix: &SparseMatrix, comm: &Comm) -> bool {
    let diagonal = comm.extended(matrix.diagonal());
    let share = |i: usize| {
        let positive = matrix.row(i).filter(|&(j, a)| j != i && a > 0.0);
        positive.map(|(j, a)| a / diagonal[i].sqrt() / diagonal[j].sqrt()).sum::<f64>()
    };
    let [total] = comm.sums([reduce(matrix.nrows(), |rows| rows.map(share).sum::<f64>())]);
    total <= SYSTEM * comm.total(matrix.nrows()) as f64
}

/// diag(A)^(−1/2) with its ghosts.
pub(super) fn unit_diagonal_scaling(matrix: &SparseMatrix, comm: &Comm) -> Vec<f64> {
    comm.extended(matrix.diagonal().iter().map(|&a| if a > 0.0 { a.sqrt().recip() } else { 1.0 }).collect())
}

/// Whether negative row sums come from a scaling. Their other source is an obtuse cell at a Dirichlet boundary.
///
/// That leaves positive couplings, and when constants are relaxed the boundary soon pulls nearly all those rows down.
/// A small matrix is not put to that test: the boundary may pull all of it down, and finding its smooth vector costs
/// little.
pub(super) fn constants_are_rough(matrix: &SparseMatrix, comm: &Comm) -> bool {
    if !has_positive_coupling(matrix, comm) || comm.total(matrix.nrows()) <= COARSEST_LEN {
        return true;
    }
    let mut values = vec![1.0; matrix.ncols()];
    relax(matrix, comm, &mut vec![0.0; matrix.nrows()], &mut values);
    let [negative, risen] = comm.sums(reduce(matrix.nrows(), |rows| {
        let negative = rows.filter(|&i| matrix.row_sum(i) < -LEAST_RISE * matrix.entry(i, i));
        negative
            .fold([0.0; 2], |[all, risen], i| [all + 1.0, risen + f64::from(values[i] > 1.0 + LEAST_RISE)])
    }));
    risen > MAX_RISEN_SHARE * negative || comm.largest(largest(&values)) > 1.0 + MAX_RISE
}

fn has_positive_coupling(matrix: &SparseMatrix, comm: &Comm) -> bool {
    comm.any((0..matrix.nrows()).any(|i| matrix.row(i).any(|(j, a)| j != i && a > 0.0)))
}

/// V·A·V.
fn scaled_by(vector: &[f64], matrix: &SparseMatrix) -> SparseMatrix {
    matrix.mapped(|i, j, a| a * (vector[i] * vector[j]))
}

/// A + `shift`·diag(A).
fn shifted_by(shift: f64, matrix: &SparseMatrix) -> SparseMatrix {
    matrix.mapped(|i, j, a| if i == j { a * (1.0 + shift) } else { a })
}

/// The vector v with its ghosts, which is in the kernel on each singular component. `shift`·diag(A) is added to A.
///
/// On each component, the largest diagonal entry of V·A·V is one.
pub(super) fn smooth_vector(matrix: &SparseMatrix, comm: &Comm, shift: f64) -> Vec<f64> {
    let (len, components, diagonal) = (matrix.nrows(), Components::of(matrix, comm), matrix.diagonal());
    let mut vector = unit_diagonal_scaling(matrix, comm);
    let mut load: Vec<f64> = diagonal.iter().map(|a| FIRST_LOAD * a.sqrt()).collect();
    let max_weights = coarsening::max_weights(matrix, comm);
    let recipe = Recipe { max_weights, spacing: Spacing::Standard, placement: Placement::Consolidated };
    let mut kernel_changes = [f64::INFINITY; 2];
    for _ in 0..MAX_PASSES {
        let scaled = scaled_by(&vector, matrix);
        let is_singular = quotients_below(&scaled, &components, SINGULAR * shift);
        for i in (0..len).filter(|&i| is_singular[components.label(i)]) {
            // Inverse iteration.
            load[i] = shift * diagonal[i] * vector[i];
        }
        let factors =
            solve_roughly(&shifted_by(shift, &scaled), comm, tabulate(len, |i| vector[i] * load[i]), recipe);
        if comm.any(!(0..len).all(|i| (factors[i] * vector[i]).is_normal())) {
            break;
        }
        vector.iter_mut().zip(&factors).for_each(|(v, factor)| *v *= factor);

        let [change, kernel_change] = comm.maxima(changes(&factors, &components, &is_singular));
        let has_kernel = kernel_change <= KERNEL_ACCURACY || kernel_change > STALLED * kernel_changes[0];
        kernel_changes = [kernel_changes[1], if change <= SETTLED { kernel_change } else { f64::INFINITY }];
        if change <= SETTLED && has_kernel {
            break;
        }
    }

    let peaks = components.maxima(|i| vector[i] * diagonal[i].sqrt());
    let normalized = |i: usize| {
        Some(peaks[components.label(i)]).filter(|&peak| peak > 0.0).map_or(1.0, |peak| vector[i] / peak)
    };
    comm.extended(tabulate(len, normalized))
}

/// The largest factor, up or down, on the definite components, and the widest spread on a singular one.
fn changes(factors: &[f64], components: &Components, is_singular: &[bool]) -> [f64; 2] {
    let (mut change, mut spread) = (1.0_f64, 0.0_f64);
    let (rises, falls) = (components.maxima(|i| factors[i]), components.maxima(|i| factors[i].recip()));
    for ((rise, fall), &is_singular) in rises.into_iter().zip(falls).zip(is_singular) {
        if is_singular {
            spread = spread.max(rise * fall - 1.0);
        } else {
            change = change.max(rise.max(fall));
        }
    }
    [change, spread]
}

/// For each component, whether the Rayleigh quotient of the constants, against the diagonal, is below `limit`.
fn quotients_below(matrix: &SparseMatrix, components: &Components, limit: f64) -> Vec<bool> {
    let excess = components.sums(|i| matrix.row_sum(i) - limit * matrix.entry(i, i));
    excess.into_iter().map(|excess| excess < 0.0).collect()
}

/// A positive approximation of A⁻¹·`load` with its ghosts, by one adaptive cycle from the constant one.
fn solve_roughly(matrix: &SparseMatrix, comm: &Comm, mut load: Vec<f64>, recipe: Recipe) -> Vec<f64> {
    let len = matrix.nrows();
    let mut values = vec![1.0; matrix.ncols()];
    relax(matrix, comm, &mut load, &mut values);
    let (scaled, scaled_load) = (scaled_by(&values, matrix), tabulate(len, |i| values[i] * load[i]));
    let is_large = comm.total(len) > COARSEST_LEN;
    let factors = match is_large.then(|| coarsening::prolongation(&scaled, comm, recipe)).flatten() {
        Some(prolongation) => solve_coarsely(&scaled, comm, &scaled_load, prolongation, recipe),
        None => {
            let mut factors = vec![1.0; len];
            factorized(&scaled, comm).inspect(|direct| direct.solve(1.0, &scaled_load, &mut factors));
            factors
        }
    };
    for (value, factor) in values.iter_mut().zip(factors).filter(|entry| entry.1 > 0.0) {
        *value *= factor;
    }
    comm.share(&mut values);
    relax(matrix, comm, &mut load, &mut values);
    values
}

/// The Galerkin solution. It is one at the nodes that interpolate from no coarse node.
fn solve_coarsely(
    matrix: &SparseMatrix,
    comm: &Comm,
    load: &[f64],
    Prolongation { matrix: weights, coarse }: Prolongation,
    recipe: Recipe,
) -> Vec<f64> {
    let len = matrix.nrows();
    let sums = tabulate(len, |i| weights.row_slices(i).1.iter().sum::<f64>());
    let kept = comm.extended(tabulate(len, |i| f64::from(weights.row(i).len() == 0)));
    let residual = tabulate(len, |i| load[i] - matrix.row_dot(i, &kept));
    let normalized = Prolongation { matrix: weights.mapped(|i, _, weight| weight / sums[i]), coarse };
    let Projection { prolongation, restriction, transfer_comm, matrix, comm } =
        normalized.project(matrix, comm);

    let mut coarse_load = tabulate(restriction.nrows(), |i| restriction.row_dot(i, &residual));
    transfer_comm.collect(&mut coarse_load);
    let mut coarse = solve_roughly(&matrix, &comm, coarse_load, recipe);
    transfer_comm.share(&mut coarse);
    tabulate(len, |i| kept[i] + prolongation.row_dot(i, &coarse))
}

/// A solver for a matrix that may be singular; `None` if it is indefinite, or its factor too large.
fn factorized(matrix: &SparseMatrix, comm: &Comm) -> Option<Direct> {
    // Rounding can leave a whole component's energy just below zero.
    let matrix = matrix.mapped(|i, j, a| if i == j { a.abs() } else { a });
    let mut direct = Direct::if_affordable(&matrix, comm, Regularization::ANY, &matrix)?;
    direct.factorize(|_| 0.0).ok().map(|_| direct)
}

/// Symmetric Gauss–Seidel that keeps the values positive. Between ranks it is Jacobi's method.
fn relax(matrix: &SparseMatrix, comm: &Comm, load: &mut [f64], values: &mut [f64]) {
    for _ in 0..SWEEPS {
        sweep(matrix, 0..matrix.nrows(), load, values);
        comm.share(values);
        sweep(matrix, (0..matrix.nrows()).rev(), load, values);
        comm.share(values);
    }
}

/// Where positive couplings would drive a value towards zero, its load is raised to hold it up.
fn sweep(matrix: &SparseMatrix, rows: impl Iterator<Item = usize>, load: &mut [f64], values: &mut [f64]) {
    for i in rows {
        let (mut diagonal, mut pull, mut push) = (0.0, load[i].max(0.0), (-load[i]).max(0.0));
        for (j, a) in matrix.row(i) {
            if j == i {
                diagonal = a;
            } else {
                pull -= a.min(0.0) * values[j];
                push += a.max(0.0) * values[j];
            }
        }
        if pull > 0.0 && diagonal > 0.0 {
            let support = (LEAST_SHARE * pull - (pull - push)).max(0.0);
            load[i] += support;
            values[i] = (pull - push + support) / diagonal;
        }
    }
}
