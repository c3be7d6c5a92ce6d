//! Truth from faer's sparse Cholesky factorisation, which shares nothing with the solvers' iterations.

use additive_schwarz::faer::prelude::Solve;
use additive_schwarz::faer::sparse::{SparseColMat, Triplet};
use additive_schwarz::faer::{Mat, Side};
use additive_schwarz::*;

use crate::support::*;

pub type Entries = Vec<(usize, usize, f64)>;

pub fn entries(matrix: &SparseMatrix) -> Entries {
    (0..matrix.nrows()).flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, a))).collect()
}

pub fn to_faer(
    len: usize,
    entries: impl IntoIterator<Item = (usize, usize, f64)>,
) -> SparseColMat<usize, f64> {
    let triplets: Vec<_> = entries.into_iter().map(|(i, j, a)| Triplet::new(i, j, a)).collect();
    SparseColMat::try_new_from_triplets(len, len, &triplets).unwrap()
}

/// Solves the linear system, with zero at the pinned unknowns.
pub fn direct(entries: &Entries, load: &[f64], is_pinned: impl Fn(usize) -> bool) -> Vec<f64> {
    let len = load.len();
    let kept = entries.iter().copied().filter(|&(i, j, _)| !is_pinned(i) && !is_pinned(j));
    let matrix = to_faer(len, kept.chain((0..len).filter(|&i| is_pinned(i)).map(|i| (i, i, 1.0))));
    let rhs = Mat::from_fn(len, 1, |i, _| if is_pinned(i) { 0.0 } else { load[i] });
    matrix.sp_cholesky(Side::Lower).unwrap().solve(rhs).col(0).iter().copied().collect()
}

/// The solution, by Newton's method from `u` with the nodes on kinks and bounds held.
///
/// It panics unless the result is feasible and the held nodes' forces are possible, which proves it optimal.
pub fn certified<G: SeparableConvex>(problem: &Problem<Quadratic, G>, mut u: Vec<f64>) -> Vec<f64> {
    let (matrix, load, term) = (problem.smooth().matrix(), problem.smooth().load(), problem.term());
    let slopes = |i: usize, y: f64| {
        let ((lower, upper), (left, right)) = (term.bounds(i), term.one_sided_derivatives(i, y));
        assert!((lower..=upper).contains(&y), "node {i} is infeasible");
        let [left, right] = [left, right].map(|slope| problem.weights()[i] * slope);
        (if y == lower { -f64::INFINITY } else { left }, if y == upper { f64::INFINITY } else { right })
    };
    // In differences, so that stiff rows keep their digits.
    let gradient = |u: &[f64], i: usize| {
        let sum: f64 = matrix.row(i).map(|entry| entry.1).sum();
        matrix.row(i).map(|(j, a)| a * (u[j] - u[i])).sum::<f64>() + sum * u[i] - load[i]
    };
    let is_held: Vec<bool> = (0..u.len()).map(|i| slopes(i, u[i]).0 < slopes(i, u[i]).1).collect();
    for _ in 0..8 {
        let mut hessian = entries(matrix);
        hessian.extend(
            (0..u.len()).map(|i| (i, i, problem.weights()[i] * term.second_derivative(i, u[i]).min(1e200))),
        );
        let residual: Vec<f64> = (0..u.len()).map(|i| gradient(&u, i) + slopes(i, u[i]).0).collect();
        u.iter_mut().zip(direct(&hessian, &residual, |i| is_held[i])).for_each(|(u, step)| *u -= step);
    }
    for i in 0..u.len() {
        let ((left, right), force) = (slopes(i, u[i]), -gradient(&u, i));
        let rounding =
            1e-14 * (matrix.row(i).map(|entry| entry.1.abs()).sum::<f64>() * largest(&u) + load[i].abs());
        assert!(left - rounding <= force && force <= right + rounding, "node {i} is not at rest");
    }
    u
}

/// Both solvers' results, each as accurate as the manual promises or as its estimate admits.
pub fn both_accurate<G: SeparableConvex>(problem: &Problem<Quadratic, G>) -> [Solution; 2] {
    let found = both(problem).map(Result::unwrap);
    let truth = certified(problem, found[0].values.clone());
    found.iter().for_each(|found| assert_accurate(found, &truth));
    found
}

pub fn assert_accurate(found: &Solution, truth: &[f64]) {
    let (error, allowed) = (distance(&found.values, truth), PROMISE * largest(truth));
    assert!(
        error <= allowed.max(found.report.estimated_error),
        "{error:e} above {allowed:e}: {}",
        found.report
    );
}
