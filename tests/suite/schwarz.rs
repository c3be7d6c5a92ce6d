//! The paper's method: step rules, local solvers, decompositions and work.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Equation, Mesh, System};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::models::{Model, Name};
use crate::support::*;

fn run(system: &System<Term>, decomposition: &Decomposition, rule: StepRule) -> Solution {
    AdditiveSchwarz::new(system.problem(), decomposition)
        .unwrap()
        .with_step_rule(rule)
        .solve(system.problem())
        .unwrap()
}

#[test]
fn every_rule_and_local_solver_finds_the_solution_and_stays_feasible() {
    let mesh = Mesh::unit_square(12).unwrap();
    let terms: [Term; 4] = [
        Box::new(Sinh::new(1.0, 3.0)),
        Box::new(L1::new(60.0)),
        Box::new(Sum::new(
            Sinh::new(1.0, 3.0),
            Bounds::between(mesh.interpolate(|[x, ..]| x - 1.0), mesh.interpolate(|[_, y, _]| 0.2 + y)),
        )),
        Box::new(Sum::new(Monomial::new(5.0, 4.0), L1::new(30.0))),
    ];
    for term in terms {
        let system = Equation::new(&mesh)
            .source(|[x, y, _]| 200.0 * (6.0 * x + y).sin())
            .zero_boundary()
            .assemble(term)
            .unwrap();
        let (problem, two_levels) = (system.problem(), system.box_decomposition(3, 1).unwrap());
        let expected = coordinate_descent(problem, vec![0.0; problem.unknowns()]);
        let infeasible = vec![3.0; problem.unknowns()];
        for (rule, kind) in RULES.into_iter().flat_map(|rule| (0..4).map(move |kind| (rule, kind))) {
            let decomposition =
                if kind == 3 { two_levels.clone().without_coarse_space() } else { two_levels.clone() };
            let solver = AdditiveSchwarz::new(problem, &decomposition).unwrap().with_step_rule(rule);
            let mut solver = match kind {
                1 => solver.with_local_solver(Newton::exact()),
                2 => solver.with_local_solver(Afgm::new()),
                _ => solver,
            };
            let mut energies = Vec::new();
            let options = Options::new().start(&infeasible).observer(|_, u| {
                energies.push(problem.energy(u).unwrap());
                ControlFlow::Continue(())
            });
            let found = solver
                .solve_with(problem, options)
                .unwrap_or_else(|error| panic!("{rule:?}, {kind}: {error}"));
            assert!(distance(&found.values, &expected) < 1e-6, "{rule:?}, {kind}");
            assert!(energies.iter().all(|energy| energy.is_finite()), "{rule:?}, {kind}");
            assert!(
                rule == StepRule::Momentum || energies.is_sorted_by(|a, b| *b <= a + 1e-13 * a.abs()),
                "{rule:?}, {kind}"
            );
        }
    }
}

#[test]
fn the_rules_take_as_many_iterations_as_an_independent_prototype() {
    // It took 115 and 105 with fixed τ, 50 with momentum, and 21 and 24 with conjugate directions.
    for name in [Name::Sinh, Name::Charges] {
        let system = square(name, 64);
        let [fixed, backtracking, momentum, conjugate] =
            RULES.map(|rule| run(&system, &system.decomposition().unwrap(), rule).report.iterations);
        assert!(
            (100..=120).contains(&fixed) && backtracking < 70 && momentum < 60 && conjugate <= 25,
            "{fixed} {backtracking} {momentum} {conjugate}"
        );
    }
}

#[test]
fn accelerated_iterations_do_not_grow_and_factors_are_kept() {
    let [small, large] = [64, 256].map(|n| {
        let system = square(Name::Sinh, n);
        run(&system, &system.decomposition().unwrap(), StepRule::Conjugate).report
    });
    assert!(large.iterations as f64 <= 1.2 * small.iterations as f64);
    assert_eq!(
        (large.work.local_solves, large.work.coarse_solves),
        (1024 * large.iterations, large.iterations)
    );
    assert!(
        large.work.factorizations < 20 && large.work.inner_iterations < large.work.local_solves * 3 / 2,
        "{:?}",
        large.work
    );
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    for (name, rule) in [(Name::Charges, StepRule::Conjugate), (Name::Obstacle, StepRule::Backtracking)] {
        let [one, two, seven] = [1, 2, 7].map(|threads| {
            on_threads(threads, || {
                let system = square(name, 150);
                let decomposition = if name == Name::Charges {
                    Decomposition::automatic(system.problem().smooth().matrix())
                } else {
                    system.decomposition()
                };
                let mut solver = AdditiveSchwarz::new(system.problem(), &decomposition.unwrap())
                    .unwrap()
                    .with_step_rule(rule);
                let solution = best(solver.solve_with(system.problem(), Options::new().max_iterations(6)));
                (solution.values, solution.report.history, solution.report.work)
            })
        });
        assert!(one == two && one == seven);
    }
}

#[test]
fn the_step_follows_from_the_colouring() {
    let max_step = |system: &System<Term>, decomposition: Decomposition| {
        AdditiveSchwarz::new(system.problem(), &decomposition).unwrap().max_step()
    };
    let (plane, space) = (square(Name::Sinh, 32), on_box(Model::new(Name::Sinh, 3), [12; 3]));
    assert_eq!(max_step(&plane, plane.box_decomposition(4, 4).unwrap()), 1.0 / 5.0);
    assert_eq!(max_step(&plane, plane.box_decomposition(4, 2).unwrap().without_coarse_space()), 1.0 / 4.0);
    assert_eq!(max_step(&plane, plane.box_decomposition(4, 5).unwrap()), 1.0 / 10.0);
    assert_eq!(max_step(&space, space.box_decomposition(3, 1).unwrap()), 1.0 / 9.0);
    // Single nodes are disjoint, but the matrix couples them; and fifty copies need fifty colours.
    assert_eq!(max_step(&plane, Decomposition::new((0..31 * 31).map(|i| vec![i]).collect())), 1.0 / 2.0);
    assert_eq!(max_step(&plane, Decomposition::new(vec![(0..31 * 31).collect(); 50])), 1.0 / 50.0);
}

#[test]
fn every_kind_of_mesh_gets_a_scalable_decomposition() {
    let refined = (0..3).fold(io::parse_gmsh(&data("plate_22")).unwrap(), |mesh, _| mesh.refined().unwrap());
    let odd = Mesh::rectangle([0.0; 2], [1.0; 2], [67, 53]).unwrap();
    for mesh in [refined, odd, unstructured(2, 4), unstructured(3, 2)] {
        let system = on_mesh(Model::new(Name::Cubic, mesh.dimension()), &mesh);
        let found = run(&system, &system.decomposition().unwrap(), StepRule::Conjugate);
        assert!(found.report.iterations <= 50, "{mesh:?}: {}", found.report);
        assert!(distance(&found.values, &solve(system.problem()).unwrap().values) < 1e-6);
    }
}

#[test]
fn a_non_quadratic_f_works_with_bounds_under_every_rule() {
    let mesh = Mesh::unit_square(8).unwrap();
    let tent_pole = Bounds::lower(mesh.interpolate(|at| if at == [0.5, 0.5, 0.0] { 0.1 } else { -1.0 }));
    let equation = Equation::new(&mesh).zero_boundary();
    let tent =
        equation.assemble_with_density(fem::Part::all(), fem::densities::SurfaceArea, tent_pole).unwrap();
    let problem = tent.problem();
    for (rule, afgm) in RULES.map(|rule| (rule, false)).into_iter().chain([(StepRule::Conjugate, true)]) {
        let decomposition = tent.box_decomposition(2, 2).unwrap();
        let solver = AdditiveSchwarz::new(
            problem,
            &if afgm { decomposition.without_coarse_space() } else { decomposition },
        )
        .unwrap()
        .with_step_rule(rule);
        let u =
            if afgm { solver.with_local_solver(Afgm::new()) } else { solver }.solve(problem).unwrap().values;
        assert_eq!(u[24], 0.1);
        assert!(
            (0..49).all(|i| i == 24 || problem.smooth().partial_derivative(&u, i).abs() < 1e-8),
            "{rule:?}"
        );
    }
}

#[test]
fn a_free_boundary_costs_the_accelerated_method_few_iterations_on_any_mesh() {
    for (name, n) in
        [Name::Obstacle, Name::Torsion, Name::L1].into_iter().flat_map(|name| [(name, 64), (name, 256)])
    {
        let system = square(name, n);
        let mut solver = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap()).unwrap();
        let Solution { values, report, .. } = solver.solve(system.problem()).unwrap();
        assert!(report.iterations <= 32, "{name:?} at {n}: {report}");
        assert!(
            distance(&values, &solve(system.problem()).unwrap().values) <= 2.0 * PROMISE * largest(&values)
        );
        if n == 256 {
            assert!(report.work.local_solves < report.iterations * 32 * 32, "no subdomain of {name:?} rests");
        }
    }
}

#[test]
fn an_observer_stops_the_solve_and_the_best_iterate_comes_back() {
    let system = square(Name::Sinh, 32);
    let mut solver = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap()).unwrap();
    let mut seen = Vec::new();
    let options = Options::new().observer(|iteration, u| {
        seen = u.to_vec();
        if iteration.number == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let Err(Error::NotConverged(stopped)) = solver.solve_with(system.problem(), options) else {
        panic!("it went on")
    };
    assert_eq!(
        (stopped.report.reason, stopped.report.iterations, stopped.report.history.len()),
        (StopReason::Observer, 3, 4)
    );
    assert_eq!(stopped.values, seen);
    approx::assert_relative_eq!(
        stopped.report.energy,
        system.problem().energy(&seen).unwrap(),
        max_relative = 1e-12
    );

    let mut solver = solver.with_step_rule(StepRule::Momentum);
    for limit in 1..25 {
        let report = best(solver.solve_with(system.problem(), Options::new().max_iterations(limit))).report;
        assert_eq!(report.reason, StopReason::IterationLimit);
        assert!(
            report.history.iter().all(|iteration| report.relative_residual <= iteration.relative_residual)
        );
    }
}
