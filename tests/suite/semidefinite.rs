//! Positive semidefinite matrices that are not of diffusion: fits, trusses and elasticity.

use additive_schwarz::faer::Mat;
use additive_schwarz::faer::linalg::solvers::SolveLstsq;
use additive_schwarz::terms::*;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::differential::random::Random;
use crate::differential::semidefinite::bilinear_elasticity;
use crate::direct::{Entries, assert_accurate, direct};
use crate::support::*;

/// The fit ½‖Xu − y‖² + Σφ(uᵢ).
struct Fit {
    features: Mat<f64>,
    samples: Mat<f64>,
}

impl Fit {
    /// Noisy samples of the first three features. The last `repeated` features are copies of others.
    fn random(samples: usize, distinct: usize, repeated: usize) -> Self {
        let mut random = Random(samples as u64);
        let base = Mat::from_fn(samples, distinct, |_, _| random.between(-0.5, 0.5));
        let signal = |i: usize| 3.0 * base[(i, 0)] + 2.0 * base[(i, 1)] - base[(i, 2)];
        Self {
            features: Mat::from_fn(samples, distinct + repeated, |i, j| base[(i, j % distinct)]),
            samples: Mat::from_fn(samples, 1, |i, _| signal(i) + random.between(-0.05, 0.05)),
        }
    }

    /// A noisy spectrum, and overlapping Gaussian lines of which one in ten is in it.
    fn spectrum(samples: usize, lines: usize, width: f64, seed: u64) -> Self {
        let mut random = Random(seed);
        let offset = |i: usize, j: usize| i as f64 / samples as f64 - j as f64 / lines as f64;
        let features = Mat::from_fn(samples, lines, |i, j| (-(offset(i, j) / width).powi(2)).exp());
        let heights = Mat::from_fn(lines, 1, |_, _| random.between(-9.0, 1.0).max(0.0));
        let noise = Mat::from_fn(samples, 1, |_, _| random.between(-0.015, 0.015));
        Self { samples: &features * heights + noise, features }
    }

    fn problem<G: SeparableConvex>(&self, term: G) -> Problem<Quadratic, G> {
        let (gram, load) =
            (self.features.transpose() * &self.features, self.features.transpose() * &self.samples);
        let len = gram.nrows();
        let entries: Entries = (0..len * len).map(|k| (k / len, k % len, gram[(k / len, k % len)])).collect();
        problem(&entries, load.col_as_slice(0), term).unwrap()
    }

    fn misfit(&self, u: &[f64]) -> Mat<f64> {
        &self.samples - &self.features * Mat::from_fn(u.len(), 1, |i, _| u[i])
    }

    /// Xᵀ(y − Xu), which at a solution is a subgradient of the term.
    fn forces(&self, u: &[f64]) -> Vec<f64> {
        (self.features.transpose() * self.misfit(u)).col_as_slice(0).to_vec()
    }
}

#[test]
fn least_squares_with_repeated_features_agrees_with_a_qr_factorisation() {
    let fit = Fit::random(20, 5, 2);
    let distinct = fit.features.subcols(0, 5).qr().solve_lstsq(&fit.samples);
    for found in both(&fit.problem(Zero)) {
        let u = found.unwrap().values;
        let summed: Vec<f64> = (0..5).map(|j| u[j..].iter().step_by(5).sum()).collect();
        assert!(distance(&summed, distinct.col_as_slice(0)) < 1e-6 && largest(&u) < 10.0, "{u:?}");
    }
}

#[test]
fn more_features_than_samples_are_fitted_exactly() {
    let fit = Fit::random(30, 60, 0);
    for found in both(&fit.problem(Zero)) {
        assert!(fit.misfit(&found.unwrap().values).norm_max() < 1e-6);
    }
}

#[test]
fn a_lasso_meets_its_optimality_conditions() {
    for (fit, penalty) in [(Fit::random(200, 50, 10), 0.1), (Fit::random(40, 100, 20), 1e-3)] {
        let u = solve(&fit.problem(L1::new(penalty))).unwrap().values;
        for (&u, force) in u.iter().zip(fit.forces(&u)) {
            let excess = if u == 0.0 { force.abs() - penalty } else { (force - penalty.copysign(u)).abs() };
            assert!(excess < 1e-6, "a force of {force} at {u}");
        }
    }
}

/// The Gram matrix of such lines is singular to working precision, and only the bounds make the fit well posed.
#[test]
fn a_non_negative_fit_of_overlapping_lines_meets_its_optimality_conditions() {
    for (seed, width) in (0..).zip([0.2, 0.1, 0.05, 0.05, 0.03]) {
        let fit = Fit::spectrum(150, 80, width, seed);
        let found = solve(&fit.problem(Bounds::uniform(0.0, f64::INFINITY))).unwrap();
        for (&u, force) in found.values.iter().zip(fit.forces(&found.values)) {
            assert!(
                u >= 0.0 && (if u == 0.0 { force } else { force.abs() }) < 1e-8,
                "a force of {force} at {u}"
            );
        }
        assert!(found.report.iterations <= 20, "{}", found.report);
    }
}

#[test]
fn a_load_outside_the_range_is_unbounded_unless_the_term_takes_it_up() {
    // The null vector is (1, −1, 0).
    let matrix = [(0, 0, 2.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 2.0), (2, 2, 1.0)];
    assert_fails!(solve(&problem(&matrix, &[1.0, 2.0, 1.0], Zero).unwrap()), Error::Unbounded { .. });
    let held = solve(&problem(&matrix, &[1.0, 2.0, 1.0], Bounds::uniform(-3.0, 9.0)).unwrap()).unwrap();
    assert_accurate(&held, &[-3.0, 4.0, 1.0]);
}

#[test]
fn a_body_without_supports_is_strained_by_a_balanced_load() {
    let side = 24;
    let stiffness = bilinear_elasticity(side, 0.3, &|_| 1.0);
    let matrix = SparseMatrix::from_triplets(2 * side * side, 2 * side * side, stiffness.clone()).unwrap();
    let wave = |k: usize| (0.2 * [k / 2 % side, k / 2 / side][k % 2] as f64).sin();
    let displacement: Vec<f64> = (0..2 * side * side).map(wave).collect();
    let load = matrix.multiply(&displacement).unwrap();
    let work: f64 = load.iter().zip(&displacement).map(|(b, u)| b * u).sum();
    for found in both(&problem(&stiffness, &load, Zero).unwrap()).map(Result::unwrap) {
        assert_relative_eq!(found.report.energy, -0.5 * work, max_relative = 1e-10);
        assert!(largest(&found.values) < 10.0, "it has drifted to {}", largest(&found.values));
    }
}

#[test]
fn elasticity_goes_to_the_whole_factor_at_any_poisson_ratio() {
    let side = 48;
    let is_clamped = |k: usize| (k / 2).is_multiple_of(side);
    let load: Vec<f64> =
        (0..2 * side * side).map(|k| if is_clamped(k) { 0.0 } else { -((k % 2) as f64) }).collect();
    for poisson in [0.3, 0.45, 0.499] {
        let mut stiffness = bilinear_elasticity(side, poisson, &|_| 1.0);
        stiffness.retain(|&(i, j, _)| i == j || !is_clamped(i) && !is_clamped(j));
        let problem = problem(&stiffness, &load, Zero).unwrap();
        let found = solve(&problem).unwrap();
        assert_accurate(&found, &direct(&stiffness, &load, |_| false));
        assert!(kinds(&found.report).contains(&EventKind::WholeFactorization), "{}", found.report);
        // A matrix that has been searched for a smooth vector gets no start from its coarse levels.
        assert!(found.report.work.coarse_solves > 0);
    }
}
