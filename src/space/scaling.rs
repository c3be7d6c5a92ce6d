//! The smooth positive vector of a matrix whose rows and columns have been scaled, as in D·A·D.
//!
//! Coarsening takes constants to be smooth. That holds again for V·A·V if v solves A v = f for a positive f,
//! since the row sums are then vᵢfᵢ: small and positive. With f = diag(A)^½ the result does not depend on D.
//! Unlike the lowest eigenvector, this v does not die out away from the softest region.
//!
//! The equation is solved by adaptive multigrid. Each pass relaxes v, coarsens V·A·V with an interpolation
//! that reproduces constants, and multiplies v by the interpolated coarse solution.

use super::coarsening::{self, Spacing};
use super::hierarchy::COARSEST_LEN;
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::{Cholesky, Regularization, Scratch};
use crate::linalg::graph::components;
use crate::linalg::parallel::tabulate;
use crate::linalg::product::{galerkin, transpose};

const MAX_PASSES: usize = 40;
/// Symmetric Gauss–Seidel sweeps before and after each coarse correction.
const SWEEPS: usize = 2;
/// A pass that changes no entry by more than this factor has found a vector good enough for coarsening.
const SETTLED: f64 = 1.5;
/// A kernel vector is refined until it changes by no more than this share, or stops improving.
const KERNEL_ACCURACY: f64 = 1e-13;
/// A component is singular if its Rayleigh quotient is within this multiple of the shift.
const SINGULAR: f64 = 16.0;
/// Positive couplings can keep the quotient of a singular component this high.
const MAYBE_SINGULAR: f64 = 1e-2;
const INVERSE_ITERATIONS: usize = 6;
/// f at first, as a share of diag(A)·v. It is small, so that the first sweeps only smooth.
const FIRST_LOAD: f64 = 1e-3;

/// A value keeps at least this share of what its negative couplings alone would give it.
const LEAST_SHARE: f64 = 0.05;

/// Whether negative row sums come from a scaling. Their other source is an obtuse cell at a Dirichlet boundary.
///
/// That leaves positive couplings, and constants only fall when they are relaxed. A small matrix is not
/// put to that test: the boundary may pull all of it down, and finding its smooth vector costs little.
pub(super) fn constants_are_rough(matrix: &SparseMatrix) -> bool {
    if !has_positive_coupling(matrix) || matrix.nrows() <= COARSEST_LEN {
        return true;
    }
    let mut values = vec![1.0; matrix.nrows()];
    relax(matrix, &mut vec![0.0; matrix.nrows()], &mut values);
    values.iter().any(|&value| value > 1.0 + 1e-9)
}

fn has_positive_coupling(matrix: &SparseMatrix) -> bool {
    (0..matrix.nrows()).any(|i| matrix.row(i).any(|(j, a)| j != i && a > 0.0))
}

/// The vector v, which is in the kernel on each singular component. `shift`·diag(A) is added to A.
///
/// On each component, the largest diagonal entry of V·A·V is one.
pub(super) fn smooth_vector(matrix: &SparseMatrix, shift: f64) -> Vec<f64> {
    let ((labels, count), diagonal) = (components(matrix), matrix.diagonal());
    let mut vector: Vec<f64> =
        diagonal.iter().map(|&a| if a > 0.0 { a.sqrt().recip() } else { 1.0 }).collect();
    let mut load: Vec<f64> = diagonal.iter().map(|a| FIRST_LOAD * a.sqrt()).collect();
    let max_weights = coarsening::max_weights(matrix);
    let mut kernel_changes = [f64::INFINITY; 2];
    for _ in 0..MAX_PASSES {
        let scaled = matrix.mapped(|i, j, a| a * (vector[i] * vector[j]));
        let is_singular = quotients_below(&scaled, (&labels, count), SINGULAR * shift);
        for i in (0..load.len()).filter(|&i| is_singular[labels[i] as usize]) {
            // Inverse iteration.
            load[i] = shift * diagonal[i] * vector[i];
        }
        let shifted = scaled.mapped(|i, j, a| if i == j { a * (1.0 + shift) } else { a });
        let factors = solve_roughly(&shifted, tabulate(load.len(), |i| vector[i] * load[i]), max_weights);
        if !factors.iter().zip(&vector).all(|(factor, v)| (factor * v).is_normal()) {
            break;
        }
        vector.iter_mut().zip(&factors).for_each(|(v, factor)| *v *= factor);

        let (change, kernel_change) = changes(&factors, &labels, &is_singular);
        let has_kernel = kernel_change <= KERNEL_ACCURACY || kernel_change > 0.7 * kernel_changes[0];
        kernel_changes = [kernel_changes[1], if change <= SETTLED { kernel_change } else { f64::INFINITY }];
        if change <= SETTLED && has_kernel {
            break;
        }
    }

    let limit = if has_positive_coupling(matrix) { MAYBE_SINGULAR } else { SINGULAR * shift };
    let scaled = matrix.mapped(|i, j, a| a * (vector[i] * vector[j]));
    if quotients_below(&scaled, (&labels, count), limit).contains(&true) {
        refine_kernel(&scaled, (&labels, count), shift, &mut vector);
    }

    let mut peaks = vec![0.0_f64; count];
    for (i, &label) in labels.iter().enumerate() {
        peaks[label as usize] = peaks[label as usize].max(vector[i] * diagonal[i].sqrt());
    }
    let normalized =
        |(v, &label): (&f64, &u32)| if peaks[label as usize] > 0.0 { v / peaks[label as usize] } else { 1.0 };
    vector.iter().zip(&labels).map(normalized).collect()
}

/// The largest factor, up or down, on the definite components, and the widest spread on a singular one.
fn changes(factors: &[f64], labels: &[u32], is_singular: &[bool]) -> (f64, f64) {
    let (mut change, mut spread) = (1.0_f64, 0.0_f64);
    let mut firsts = vec![None; is_singular.len()];
    for (&factor, &label) in factors.iter().zip(labels) {
        if is_singular[label as usize] {
            spread = spread.max((factor / *firsts[label as usize].get_or_insert(factor) - 1.0).abs());
        } else {
            change = change.max(factor.max(factor.recip()));
        }
    }
    (change, spread)
}

/// Replaces the vector by that of inverse iteration on each component that this shows to be singular.
/// `scaled` is V·A·V.
///
/// The passes stop short of full accuracy, and find no kernel vector at all where they must hold values up against positive couplings.
fn refine_kernel(scaled: &SparseMatrix, components: (&[u32], usize), shift: f64, vector: &mut [f64]) {
    let labels = components.0;
    let Some(mut factor) = Factor::new(&scaled.mapped(|i, j, a| if i == j { a * (1.0 + shift) } else { a }))
    else {
        return;
    };
    let (diagonal, mut factors) = (scaled.diagonal(), vec![1.0; vector.len()]);
    for _ in 0..INVERSE_ITERATIONS {
        factors.iter_mut().zip(&diagonal).for_each(|(x, a)| *x *= shift * a);
        factor.solve(&mut factors);
    }
    let mut is_singular = quotients_below(
        &scaled.mapped(|i, j, a| a * (factors[i] * factors[j])),
        components,
        SINGULAR * shift,
    );
    for (factor, &label) in factors.iter().zip(labels) {
        is_singular[label as usize] &= *factor > 0.0;
    }
    for i in (0..vector.len()).filter(|&i| is_singular[labels[i] as usize]) {
        vector[i] *= factors[i];
    }
}

/// For each component, whether the Rayleigh quotient of the constants, against the diagonal, is below `limit`.
fn quotients_below(matrix: &SparseMatrix, (labels, count): (&[u32], usize), limit: f64) -> Vec<bool> {
    let mut excess = vec![0.0; count];
    for (i, &label) in labels.iter().enumerate() {
        excess[label as usize] += matrix.row_sum(i) - limit * matrix.entry(i, i);
    }
    excess.into_iter().map(|excess| excess < 0.0).collect()
}

/// A positive approximation of A⁻¹·`load`, by one adaptive cycle from the constant one.
fn solve_roughly(matrix: &SparseMatrix, mut load: Vec<f64>, max_weights: usize) -> Vec<f64> {
    let len = matrix.nrows();
    let mut values = vec![1.0; len];
    relax(matrix, &mut load, &mut values);
    let scaled = matrix.mapped(|i, j, a| a * (values[i] * values[j]));
    let mut scaled_load = tabulate(len, |i| values[i] * load[i]);
    let prolongation = if len > COARSEST_LEN {
        coarsening::prolongation(&scaled, max_weights, Spacing::Standard)
    } else {
        None
    };
    let factors = match prolongation {
        Some(prolongation) => solve_coarsely(&scaled, &scaled_load, &prolongation, max_weights),
        None => Factor::new(&scaled).map_or(Vec::new(), |mut factor| {
            factor.solve(&mut scaled_load);
            scaled_load
        }),
    };
    for (value, factor) in values.iter_mut().zip(factors).filter(|entry| entry.1 > 0.0) {
        *value *= factor;
    }
    relax(matrix, &mut load, &mut values);
    values
}

/// The Galerkin solution. It is one at the nodes that interpolate from no coarse node.
fn solve_coarsely(
    matrix: &SparseMatrix,
    load: &[f64],
    prolongation: &SparseMatrix,
    max_weights: usize,
) -> Vec<f64> {
    let len = matrix.nrows();
    let sums = tabulate(len, |i| prolongation.row_slices(i).1.iter().sum::<f64>());
    let prolongation = prolongation.mapped(|i, _, weight| weight / sums[i]);
    let restriction = transpose(&prolongation);
    let kept = tabulate(len, |i| f64::from(prolongation.row(i).len() == 0));
    let residual = tabulate(len, |i| load[i] - matrix.row_dot(i, &kept));
    let coarse_load = tabulate(restriction.nrows(), |i| restriction.row_dot(i, &residual));
    let coarse = solve_roughly(&galerkin(&restriction, matrix, &prolongation), coarse_load, max_weights);
    tabulate(len, |i| kept[i] + prolongation.row_dot(i, &coarse))
}

/// A Cholesky factor of a matrix that may be singular.
struct Factor {
    cholesky: Cholesky,
    values: Vec<f64>,
    scratch: Scratch,
}

impl Factor {
    /// `None` if the matrix is indefinite, or its factor too large.
    fn new(matrix: &SparseMatrix) -> Option<Self> {
        // Rounding can leave a whole component's energy just below zero.
        let matrix = matrix.mapped(|i, j, a| if i == j { a.abs() } else { a });
        let cholesky = Cholesky::analyze(&matrix).ok().filter(|cholesky| cholesky.is_affordable(&matrix))?;
        let (mut values, mut scratch) = (Vec::new(), Scratch::default());
        let entries = (&matrix, matrix.parts().2);
        cholesky.factorize(entries, &[], Regularization::ANY, &mut values, &mut scratch).ok()?;
        Some(Self { cholesky, values, scratch })
    }

    fn solve(&mut self, x: &mut [f64]) {
        self.cholesky.solve(&self.values, x, &mut self.scratch);
    }
}

/// Symmetric Gauss–Seidel that keeps the values positive.
///
/// Where positive couplings would drive a value towards zero, its load is raised to hold it up.
fn relax(matrix: &SparseMatrix, load: &mut [f64], values: &mut [f64]) {
    let len = values.len();
    for i in (0..SWEEPS).flat_map(|_| (0..len).chain((0..len).rev())) {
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
