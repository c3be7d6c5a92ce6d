//! `Report::events`: each remedy is named where it runs, and nowhere else.

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::direct::{assert_accurate, certified};
use crate::models::Name;
use crate::support::*;

/// An L¹ term on a checkerboard of coefficients, whose stiff tiles stick and slip as wholes.
pub fn checkerboard(side: usize, contrast: f64) -> Problem<Quadratic, Sum<L1, Monomial>> {
    let h = 1.0 / side as f64;
    let coefficient = |k: usize| if (k % side / 6 + k / side / 6).is_multiple_of(2) { contrast } else { 1.0 };
    let across = (0..side * side).filter(|k| k % side + 1 < side).map(|k| (k, k + 1));
    let links = across.chain((side..side * side).map(|k| (k - side, k)));
    let mut matrix = laplacian(links.map(|(i, j)| (i, j, coefficient(i).min(coefficient(j)))));
    matrix.extend((0..side).map(|k| (k, k, 1.0)));
    let source = |k: usize| 3.0 + 20.0 * (h * (7 * (k % side) + 5 * (k / side)) as f64).sin();
    let load: Vec<f64> = (0..side * side).map(|k| h * h * source(k)).collect();
    problem(&matrix, &load, Sum::new(L1::new(8.0 * h * h), Monomial::new(h * h, 2.0))).unwrap()
}

#[test]
fn a_plain_solve_has_none() {
    let system = square(Name::Sinh, 64);
    for found in both(system.problem()) {
        assert_eq!(kinds(&found.unwrap().report), []);
    }
}

#[test]
fn the_last_resort_is_listed_with_its_iteration_and_cost() {
    let problem = checkerboard(96, 1e3);
    let found = solve(&problem).unwrap();
    assert_accurate(&found, &certified(&problem, found.values.clone()));
    let report = &found.report;
    let event = |kind| *report.events.iter().find(|event| event.kind == kind).unwrap();
    let (krylov, resort) = (event(EventKind::ConjugateGradients), event(EventKind::Continuation));
    assert!(krylov.iteration < resort.iteration && resort.iteration <= report.iterations, "{report}");
    assert!(report.events.is_sorted_by_key(|event| event.iteration));
    assert!(krylov.work.cycles + resort.work.cycles < report.work.cycles);
    assert!(resort.work.cycles > krylov.work.cycles && resort.time <= report.solve_time);
    assert!(report.to_string().contains(&resort.to_string()));
    assert!(report.work.cycles <= 350, "{report}");
}

#[test]
fn the_primal_dual_method_is_listed_where_tangents_mislead() {
    let mesh = Mesh::unit_square(32).unwrap();
    let is_listed = |p: f64| {
        let equation = Equation::new(&mesh).source(|_| 1.0).zero_boundary();
        let system = equation.assemble_with_density(Part::all(), PLaplace::new(p, 1e-9), Zero).unwrap();
        kinds(&system.solve().unwrap().report).contains(&EventKind::PrimalDual)
    };
    assert_eq!([2.0, 1.2, 12.0].map(is_listed), [false, true, true]);
}

#[test]
fn a_result_above_the_tolerance_is_marked_as_at_the_rounding_floor() {
    let mut matrix = laplacian((1..200).map(|i| (i - 1, i, 1e10 * (1.0 + 1.0 / i as f64))));
    matrix.push((0, 0, 1.0));
    let report = solve(&problem(&matrix, &[1.0; 200], Zero).unwrap()).unwrap().report;
    assert!(report.relative_residual > 1e-8, "{report}");
    assert_eq!(kinds(&report).last(), Some(&EventKind::RoundingFloor));
}
