//! Solves under a linear constraint.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Equation, Mesh, Part, System};
use additive_schwarz::terms::{Bounds, L1, Zero};
use additive_schwarz::{Error, Multilevel, Options, Problem, Quadratic, SmoothConvex, StopReason};
use approx::{assert_abs_diff_eq, assert_relative_eq};
use rayon::prelude::*;

use crate::differential::random::Random;
use crate::scenes::{Scene, for_each_scene, solution};
use crate::support::{self, PROMISE, Term, assert_fails, best, coordinate_descent, distance, largest};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A solution with a known multiplier comes from a free solve with that source.
fn constraint_is_met<F: SmoothConvex<Scalar = f64>>(
    scene: Scene,
    mut random: Random,
    assemble: fn(&Scene) -> System<Term, f64, F>,
) {
    let least = random.pick(&[0.5, -1.0]);
    let (shape, multiplier) = (scene.by_node(&mut random, least, 1.0), random.between(-30.0, 30.0));
    let mut loaded = scene.clone();
    loaded.source.iter_mut().zip(&shape).for_each(|(source, shape)| *source += multiplier * shape);
    let (loaded, system) = (assemble(&loaded), assemble(&scene));
    let expected = solution(&loaded);
    let coefficients: Vec<f64> =
        scene.mesh.weights(Part::all()).unwrap().iter().zip(&shape).map(|(a, b)| a * b).collect();
    let (value, start) = (dot(&coefficients, &expected), solution(&system));
    let options = if random.chance(0.5) { Options::new().start(&start) } else { Options::new() };
    let (found, _) = system
        .solve_constrained(&coefficients, value, options)
        .unwrap_or_else(|error| panic!("{error}, {}", scene.description));
    assert!(
        (dot(&coefficients, &found.values) - value).abs() < 1e-13 * (1.0 + largest(&expected)),
        "{}",
        scene.description
    );
    assert!(distance(&found.values, &expected) <= PROMISE * largest(&expected), "{}", scene.description);
    let energy =
        system.problem().energy(&system.to_unknowns(&expected).unwrap()).unwrap() + system.fixed_energy();
    assert!((found.report.energy - energy).abs() < 1e-7 * (1.0 + energy.abs()), "{}", scene.description);
}

#[test]
fn constraints_are_met_on_random_scenes() {
    for_each_scene!(3000..3300_u64, constraint_is_met);
}

#[test]
fn a_constraint_holds_a_floating_chain_under_any_term() {
    (0..60_u64).into_par_iter().for_each(|seed| {
        let mut random = Random(seed);
        let len = 2 + random.below(12);
        let term: Term = match seed % 3 {
            0 => Box::new(Zero),
            1 => Box::new(L1::new(0.1)),
            _ => Box::new(Bounds::uniform(-1.0, f64::INFINITY)),
        };
        let [load, coefficients] =
            [-1.0, 0.2].map(|least| (0..len).map(|_| random.between(least, 1.0)).collect::<Vec<_>>());
        let problem = support::problem(&support::chain(len, 1.0), &load, &term).unwrap();
        let value = random.between(0.0, 10.0);
        let (found, multiplier) = Multilevel::new(&problem)
            .unwrap()
            .solve_constrained(&problem, &coefficients, value, Options::new())
            .unwrap();
        assert_relative_eq!(dot(&coefficients, &found.values), value, max_relative = 1e-12);
        // No sweep of an independent solver moves the solution under the multiplier's load, with a little mass to hold it.
        let entries = [support::chain(len, 1.0), (0..len).map(|i| (i, i, 0.1)).collect()].concat();
        let load: Vec<f64> =
            (0..len).map(|i| load[i] + multiplier * coefficients[i] + 0.1 * found.values[i]).collect();
        let held: Problem<Quadratic, _> = support::problem(&entries, &load, &term).unwrap();
        assert!(
            distance(&coordinate_descent(&held, found.values.clone()), &found.values) < 1e-5,
            "seed {seed}"
        );
    });
}

#[test]
fn an_insulated_body_takes_its_mean_and_the_multiplier_its_imbalance() {
    let mesh = Mesh::unit_square(128).unwrap();
    let system = Equation::new(&mesh).neumann("right", |_| 1.0).assemble(Zero).unwrap();
    let (found, multiplier) =
        system.solve_constrained(&mesh.weights(Part::all()).unwrap(), 2.0, Options::new()).unwrap();
    assert_abs_diff_eq!(multiplier, -1.0, epsilon = 1e-7);
    assert!(distance(&found.values, &mesh.interpolate(|[x, ..]| 2.0 + x * x / 2.0 - 1.0 / 6.0)) < 1e-4);
    assert!(found.report.estimated_error < 1e-6 && found.report.iterations < 25, "{}", found.report);
}

#[test]
fn allen_cahn_keeps_its_volume_in_few_more_cycles() {
    let (mesh, width) = (Mesh::unit_square(96).unwrap(), 0.04);
    let equation = Equation::new(&mesh).mass_field(Part::all(), 2.0 / (width * width));
    let (mut system, weights) =
        (equation.assemble(Bounds::uniform(-1.0, 1.0)).unwrap(), mesh.weights(Part::all()).unwrap());
    let mut u =
        mesh.interpolate(|[x, y, _]| ((0.3 - (x - 0.5).hypot(1.4 * (y - 0.5))) / width).clamp(-1.0, 1.0));
    let (volume, mut iterations) = (dot(&weights, &u), [0; 2]);
    for _ in 0..20 {
        system.set_previous(&u).unwrap();
        system.set_source(&u.iter().map(|u| u / (width * width)).collect::<Vec<_>>()).unwrap();
        let free = system.solve_with(Options::new().start(&u)).unwrap();
        let (held, _) = system.solve_constrained(&weights, volume, Options::new().start(&u)).unwrap();
        assert!(
            (dot(&weights, &held.values) - volume).abs() < 1e-13
                && (dot(&weights, &free.values) - volume).abs() > 1e-4
        );
        (iterations, u) =
            ([iterations[0] + free.report.iterations, iterations[1] + held.report.iterations], held.values);
    }
    assert!(2 * iterations[1] <= 3 * iterations[0], "{iterations:?}");
}

#[test]
fn a_constrained_solve_has_one_history_one_limit_and_true_errors() {
    let mesh = Mesh::unit_square(48).unwrap();
    let system = Equation::new(&mesh).zero_boundary().assemble(Bounds::uniform(0.0, 1.0)).unwrap();
    let (weights, mut seen) = (mesh.weights(Part::all()).unwrap(), Vec::new());
    let solve = |value: f64, options: Options<'_>| {
        system.solve_constrained(&weights, value, options).map(|(found, _)| found)
    };
    let watch = Options::new().observer(|iteration, _| {
        seen.push(iteration.number);
        ControlFlow::Continue(())
    });
    let report = solve(0.8, watch).unwrap().report;
    assert_eq!((seen, report.history.len()), ((0..=report.iterations).collect(), report.iterations + 1));
    let cut_short = best(solve(0.8, Options::new().max_iterations(2))).report;
    assert_eq!((cut_short.reason, cut_short.iterations), (StopReason::IterationLimit, 2));
    assert_eq!(
        best(solve(0.8, Options::new().observer(|_, _| ControlFlow::Break(())))).report.reason,
        StopReason::Observer
    );
    assert_fails!(solve(1.0, Options::new()), Error::UnreachableConstraint { range: [0.0, 0.9..1.0], .. });
    assert_fails!(solve(f64::NAN, Options::new()), Error::InvalidParameter { .. });

    // One constraint cannot hold two pieces.
    let pieces =
        support::problem(&support::laplacian([(0, 1, 1.0), (2, 3, 1.0)]), &[1.0, 0.0, 0.0, 0.0], Zero)
            .unwrap();
    assert_fails!(
        Multilevel::new(&pieces).unwrap().solve_constrained(&pieces, &[1.0; 4], 0.0, Options::new()),
        Error::Unbounded { .. }
    );
}
