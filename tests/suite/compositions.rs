//! Hybrid, multiplicative and restricted Schwarz are the textbook's, and solve nonlinear problems.

use additive_schwarz::faer::dyn_stack::MemStack;
use additive_schwarz::faer::matrix_free::LinOp;
use additive_schwarz::faer::{Mat, Par, Scale};
use additive_schwarz::fem::{Mesh, System};
use additive_schwarz::terms::Zero;
use additive_schwarz::theory::Analysis;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::contrast::Field;
use crate::dense_schwarz::*;
use crate::direct::{assert_accurate, certified};
use crate::models::Name;
use crate::support::*;

const COMPOSITIONS: [Composition; 3] =
    [Composition::Additive, Composition::Hybrid, Composition::Multiplicative];

/// Three by three boxes, whose colours are the parities of their places.
fn sample() -> (System<Zero>, Decomposition) {
    let mesh = Mesh::unit_square(12).unwrap();
    let system = Field::Noise.equation(&mesh, 1e3).source(|[x, ..]| x).assemble(Zero).unwrap();
    let decomposition = system.box_decomposition(3, 1).unwrap();
    (system, decomposition)
}

/// The operator that applies the `stages` in turn, each to the residual of those before.
fn in_turn(matrix: &Mat<f64>, stages: impl IntoIterator<Item = Mat<f64>>) -> Mat<f64> {
    stages.into_iter().reduce(|done, next| &done + &next - &next * matrix * &done).unwrap()
}

/// The stages of a composition, with the subdomains of the hybrid one damped by `tau`.
fn stages(matrix: &Mat<f64>, boxes: &Decomposition, composition: Composition, tau: f64) -> Vec<Mat<f64>> {
    let (local, coarse) = (local_inverses(matrix, boxes), coarse_inverse(matrix, boxes));
    let colour = |colour: usize| {
        sum((0..9).filter(|k| k % 3 % 2 + 2 * (k / 3 % 2) == colour).map(|k| local[k].clone()))
    };
    match composition {
        Composition::Additive => vec![Scale(tau) * additive(matrix, boxes)],
        Composition::Hybrid => vec![coarse.clone(), Scale(tau) * sum(local.clone()), coarse],
        _ => [coarse].into_iter().chain((0..4).map(colour)).collect(),
    }
}

fn as_dense(preconditioner: Result<Preconditioner>) -> Mat<f64> {
    let preconditioner = preconditioner.unwrap();
    let identity = Mat::identity(preconditioner.nrows(), preconditioner.nrows());
    let mut columns = identity.clone();
    preconditioner.apply(columns.as_mut(), identity.as_ref(), Par::Seq, MemStack::new(&mut []));
    columns
}

fn assert_same(found: &Mat<f64>, expected: &Mat<f64>) {
    assert!(
        (found - expected).norm_max() <= 1e-8 * expected.norm_max(),
        "{:e}",
        (found - expected).norm_max()
    );
}

#[test]
fn the_symmetric_operators_and_their_spectra_are_those_of_the_formulas() {
    let (system, two_levels) = sample();
    let (sparse, matrix) = (system.problem().smooth().matrix(), dense(system.problem().smooth().matrix()));
    for boxes in [two_levels.clone(), two_levels.without_coarse_space()] {
        for composition in COMPOSITIONS {
            let mut stages = stages(&matrix, &boxes, composition, 1.0);
            if composition == Composition::Multiplicative {
                stages.extend(stages.clone().into_iter().rev());
            }
            let expected = in_turn(&matrix, stages);
            assert_same(&as_dense(Preconditioner::schwarz_with(sparse, &boxes, composition)), &expected);

            let found = Analysis::new(system.problem(), &boxes).unwrap().spectrum(composition).unwrap();
            let [least, greatest] = spectrum(&expected, &matrix);
            assert_relative_eq!(found.least, least, max_relative = 1e-3);
            assert_relative_eq!(found.condition_number(), greatest / least, max_relative = 1e-2);
        }
    }
}

#[test]
fn restricted_schwarz_takes_each_row_from_the_subdomain_of_the_largest_weight() {
    let (system, _) = sample();
    let (sparse, matrix) = (system.problem().smooth().matrix(), dense(system.problem().smooth().matrix()));
    // Bands of 33, 44 and 44 unknowns, each in the middle of its own overlap.
    let labels: Vec<usize> = (0..121).map(|i| (i / 11 + 1) / 4).collect();
    let two_levels = Decomposition::from_labels(sparse, &labels, 1).unwrap();
    for bands in [two_levels.clone(), two_levels.without_coarse_space()] {
        let local = local_inverses(&matrix, &bands);
        let restricted = Mat::from_fn(121, 121, |i, j| local[labels[i]][(i, j)]);
        let expected = in_turn(&matrix, [coarse_inverse(&matrix, &bands), restricted]);
        assert_same(&as_dense(Preconditioner::restricted_schwarz(sparse, &bands)), &expected);
    }
    let gap = Decomposition::new(vec![(1..121).collect()]);
    assert_fails!(Preconditioner::restricted_schwarz(sparse, &gap), Error::Uncovered { index: 0, .. });
}

#[test]
fn a_fixed_step_on_a_linear_problem_applies_the_stages() {
    let (system, boxes) = sample();
    let (problem, matrix) = (system.problem(), dense(system.problem().smooth().matrix()));
    let load = Mat::from_fn(121, 1, |i, _| problem.smooth().load()[i]);
    for (composition, tau) in COMPOSITIONS.into_iter().zip([0.2, 0.25, 1.0]) {
        let mut solver = AdditiveSchwarz::new(problem, &boxes)
            .unwrap()
            .with_composition(composition)
            .with_step_rule(StepRule::Fixed);
        assert_eq!(solver.max_step(), tau);
        let first = best(solver.solve_with(problem, Options::new().max_iterations(1))).values;
        let expected = in_turn(&matrix, stages(&matrix, &boxes, composition, tau)) * &load;
        assert_same(&Mat::from_fn(121, 1, |i, _| first[i]), &expected);
    }
}

#[test]
fn every_rule_solves_nonlinear_problems_in_fewer_iterations_than_by_the_sum() {
    for name in [Name::Charges, Name::Obstacle, Name::L1] {
        let system = square(name, 24);
        let (problem, decomposition) = (system.problem(), system.decomposition().unwrap());
        let truth = certified(problem, solve(problem).unwrap().values);
        for rule in RULES {
            let counts = COMPOSITIONS.map(|composition| {
                let solver =
                    AdditiveSchwarz::new(problem, &decomposition).unwrap().with_composition(composition);
                let found =
                    solver.with_step_rule(rule).with_safeguard(Safeguard::Off).solve(problem).unwrap();
                assert_accurate(&found, &truth);
                found.report.iterations
            });
            assert!(counts[1] <= counts[0] + 2 && counts[2] < counts[1], "{name:?}, {rule:?}: {counts:?}");
        }
    }
}
