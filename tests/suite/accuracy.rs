//! "Converged" means accurate, on hard input too.

use additive_schwarz::fem::{Equation, Mesh, Part, System};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::models::{Model, Name};
use crate::support::*;

/// Both solvers' results with default options, each as near to coordinate descent as the manual promises.
fn accurate(system: &System<Term>, start: Option<&[f64]>) -> [Solution; 2] {
    let problem = system.problem();
    let options = || start.map_or_else(Options::new, |start| Options::new().start(start));
    let multilevel = system.multilevel().unwrap().solve_with(problem, options()).unwrap();
    let schwarz = AdditiveSchwarz::new(problem, &system.decomposition().unwrap())
        .unwrap()
        .solve_with(problem, options())
        .unwrap();
    let exact = coordinate_descent(problem, multilevel.values.clone());
    for found in [&multilevel, &schwarz] {
        assert!(
            distance(&found.values, &exact) <= PROMISE * largest(&exact),
            "{found:?}: {:e}",
            distance(&found.values, &exact)
        );
        assert!(found.report.relative_residual <= 1e-8, "{}", found.report);
        assert!(found.report.estimated_error <= 3.0 * PROMISE * largest(&exact), "{}", found.report);
    }
    [multilevel, schwarz]
}

#[test]
fn under_huge_loads() {
    for alpha in [1.0, 1e6, 1e9, 1e12, 1e18] {
        accurate(&on_box(with_alpha(Name::Charges, alpha), [48; 3]), None);
    }
}

#[test]
fn from_far_up_the_exponential() {
    let system = square(Name::Sinh, 32);
    for height in [1.0, 3.0, -3.7, 50.0, 1e300] {
        accurate(&system, Some(&[height; 31 * 31]));
    }
}

#[test]
fn a_start_at_the_solution_needs_no_iteration() {
    for system in [
        square(Name::Sinh, 32),
        square(Name::Obstacle, 32),
        square(Name::L1, 32),
        on_box(with_alpha(Name::Charges, 1e12), [32; 3]),
    ] {
        for first in accurate(&system, None) {
            for again in accurate(&system, Some(&first.values)) {
                assert_eq!((again.report.iterations, &again.values), (0, &first.values));
            }
        }
    }
}

#[test]
fn a_start_with_a_small_residual_and_a_large_error_is_not_accepted() {
    let system = on_box(with_alpha(Name::Charges, 1e12), [32; 3]);
    let mut start = system.multilevel().unwrap().solve(system.problem()).unwrap().values;
    start[0] += 0.01;
    for found in accurate(&system, Some(&start)) {
        assert!(found.report.history[0].relative_residual < 1e-8 && found.report.iterations > 0);
    }
}

#[test]
fn a_warm_start_ends_as_accurate_as_a_cold_one() {
    let system = on_box(with_alpha(Name::Charges, 1e12), [32; 3]);
    let solution = system.multilevel().unwrap().solve(system.problem()).unwrap().values;
    // Each start has a residual that passes, and an error just above the promised one.
    for excess in [1.2, 2.0, 2.9] {
        let mut start = solution.clone();
        start[0] += excess * PROMISE * largest(&solution);
        accurate(&system, Some(&start));
    }
}

#[test]
fn cancellation_inside_a_sum_is_taken_for_rounding() {
    // A Butler–Volmer electrode near equilibrium: the current j₀(exp aη − exp −bη) is about j₀(a + b)η.
    let (exchange, [anodic, cathodic], current) = (1e6, [60.0, 90.0], 1e-3);
    let law = Sum::new(Exponential::new(exchange, anodic), Exponential::new(-exchange, -cathodic));
    let mesh = Mesh::rectangle([0.0; 2], [1e-4; 2], [12; 2]).unwrap();
    let equation = Equation::new(&mesh).diffusion(Part::all(), 10.0).neumann("left", |_| current);
    let found = equation.assemble(mesh.term_on("right", law).unwrap()).unwrap().solve().unwrap();
    approx::assert_relative_eq!(
        mesh.evaluate(&found.values, [1e-4, 5e-5, 0.0]).unwrap(),
        current / (exchange * (anodic + cathodic)),
        max_relative = 1e-5,
        epsilon = 0.0
    );
    assert!(found.report.iterations <= 30, "{}", found.report);
}

#[test]
fn a_zero_load_gives_zero_from_any_start() {
    let system = on_box(with_alpha(Name::Charges, 0.0), [16; 3]);
    for start in [None, Some(&[1.0; 225][..])] {
        let mut solver = system.multilevel().unwrap();
        let found = solver
            .solve_with(
                system.problem(),
                start.map_or_else(Options::new, |start| Options::new().start(start)),
            )
            .unwrap();
        assert_eq!(
            (largest(&found.values), found.report.iterations, found.report.relative_residual),
            (0.0, 0, 0.0)
        );
    }
}

#[test]
fn on_tiny_and_huge_domains() {
    for (width, dimension) in [(1e-9, 2), (1e6, 2), (1e-9, 3), (1e6, 3)] {
        let mesh = Model::new(Name::Sinh, dimension)
            .box_mesh([[0.0; 3], [width; 3]], [if dimension == 2 { 32 } else { 10 }; 3])
            .unwrap();
        // Once with data on the scale of the domain, and once with data of size one.
        for scale in [1.0 / (width * width), 1.0] {
            let term: Term = Box::new(Sinh::new(scale, 1.0));
            accurate(
                &Equation::new(&mesh)
                    .source(|[x, ..]| 300.0 * scale * x / width)
                    .zero_boundary()
                    .assemble(term)
                    .unwrap(),
                None,
            );
        }
    }
}

#[test]
fn loads_whose_squares_leave_the_range_of_f64_are_not_mistaken_for_zero() {
    for scale in [1e-200, 1e-100, 1e100, 1e200] {
        for outcome in both(&problem(&chain(201, 2.0), &[scale; 201], Zero).unwrap()) {
            match outcome {
                Ok(found) => approx::assert_relative_eq!(
                    found.values[100] / scale,
                    101.0 * 101.0 / 2.0,
                    max_relative = PROMISE
                ),
                Err(error) => assert!(
                    scale.log10().abs() > 150.0
                        && matches!(error, Error::NonFinite { .. } | Error::NotConverged(_)),
                    "{scale}: {error}"
                ),
            }
        }
    }
}

#[test]
fn f32_reaches_its_default_tolerance() {
    for (n, name) in [(32, Name::Sinh), (256, Name::Sinh), (128, Name::Charges), (128, Name::L1)] {
        let (model, mesh) = (Model::new(name, 2), Mesh::unit_square(n).unwrap());
        let term: Box<dyn SeparableConvex<f32>> = match name {
            Name::Sinh => Box::new(Sinh::new(1.0, 10.0)),
            Name::Charges => Box::new(Sinh::new(100.0, 1.0)),
            _ => Box::new(L1::new(40.0)),
        };
        let system = model.equation(&mesh, Part::all()).assemble_as::<f32, _>(term).unwrap();
        let exact = on_mesh(model, &mesh).solve().unwrap().values;
        let schwarz = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap())
            .unwrap()
            .solve(system.problem())
            .unwrap();
        let multilevel = system.multilevel().unwrap().solve(system.problem()).unwrap();
        for Solution { values, report, .. } in [multilevel, schwarz] {
            let u: Vec<f64> = system.to_nodes(&values).unwrap().into_iter().map(f64::from).collect();
            assert!(
                distance(&u, &exact) <= 1e-4 * largest(&exact),
                "{name:?}, {n}: {:e}, {report}",
                distance(&u, &exact) / largest(&exact)
            );
        }
    }
}

#[test]
fn a_tolerance_below_rounding_stagnates_soon_with_a_good_iterate() {
    for system in [square(Name::Sinh, 32), square(Name::Obstacle, 32)] {
        let (problem, options) = (system.problem(), || Options::new().tolerance(1e-30));
        let schwarz = RULES.map(|rule| {
            AdditiveSchwarz::new(problem, &system.decomposition().unwrap())
                .unwrap()
                .with_step_rule(rule)
                .solve_with(problem, options())
        });
        for (outcome, most) in schwarz
            .into_iter()
            .zip([400, 300, 300, 150])
            .chain([(system.multilevel().unwrap().solve_with(problem, options()), 60)])
        {
            let Err(Error::NotConverged(best)) = outcome else { panic!("{outcome:?}") };
            assert!(
                best.report.reason == StopReason::Stagnated
                    && best.report.iterations <= most
                    && best.report.relative_residual < 1e-11,
                "{best:?}"
            );
        }
    }
}
