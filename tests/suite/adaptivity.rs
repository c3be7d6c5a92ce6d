//! The estimate of the error and the adaptive loop, against exact solutions.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::ops::ControlFlow;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Adaptivity, Diffusion, Equation, Field, Mesh, Part, Stage, System};
use additive_schwarz::terms::{L1, Monomial, Sinh, Sum, Zero};
use additive_schwarz::{Error, Result, SeparableConvex, SmoothConvex};
use rayon::prelude::*;

use crate::differential::random::{Point, Random};
use crate::kellogg::{KELLOGG_CONTRAST, kellogg};
use crate::models::{Model, Name};
use crate::support::{Boxed, assert_fails, on_threads, unstructured};

/// One mesh of a run.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Row {
    unknowns: usize,
    iterations: usize,
    /// Both are relative.
    estimate: f64,
    error: f64,
}

/// Runs the loop, and checks its end against the `error` of a mesh's values in the energy norm.
fn run<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(
    name: &str,
    (equation, adaptivity, accuracy): (&Equation<'_>, Adaptivity<'_>, f64),
    assemble: impl FnMut(&Equation<'_>) -> Result<System<G, f64, F>>,
    error: &dyn Fn(&Mesh, &[f64]) -> f64,
) -> Vec<Row> {
    let rows = std::cell::RefCell::new(Vec::new());
    let adaptivity: Adaptivity<'_> = adaptivity;
    let record = |&Stage { mesh, unknowns, solution, estimate, .. }: &Stage<'_>| {
        let error = error(mesh, &solution.values) / estimate.norm;
        rows.borrow_mut().push(Row {
            unknowns,
            iterations: solution.report.iterations,
            estimate: estimate.relative(),
            error,
        });
        ControlFlow::Continue(())
    };
    equation
        .solve_adaptively(adaptivity.observer(record), assemble)
        .unwrap_or_else(|error| panic!("{name}: {error}"));
    let rows = rows.into_inner();
    let last = rows[rows.len() - 1];
    assert!(last.error <= accuracy && last.estimate <= 3.0 * last.error, "{name}: {rows:?}");
    rows
}

/// Asserts that the error falls like a power of the unknowns on the last meshes, and that no solve was long.
#[track_caller]
fn assert_rate(rows: &[Row], power: f64) {
    let last = rows[rows.len() - 1];
    let earlier = rows.iter().rfind(|row| 8 * row.unknowns <= last.unknowns).unwrap();
    let rate = (earlier.error / last.error).ln() / (last.unknowns as f64 / earlier.unknowns as f64).ln();
    assert!(rate >= 0.92 * power && rows.iter().all(|row| row.iterations <= 12), "{rate}: {rows:?}");
    assert!(rows.iter().map(|row| row.unknowns).sum::<usize>() <= 3 * last.unknowns, "{rows:?}");
}

fn run_model(name: Name, mesh: &Mesh, accuracy: f64) -> Vec<Row> {
    let model = Model::new(name, mesh.dimension());
    let term =
        |own: &Equation<'_>| model.with_term(|| own.mesh().interpolate(|x| model.bound(x, |_| 0.0)), Boxed);
    run(
        &format!("{name:?} {}", mesh.order()),
        (&model.equation(mesh, Part::all()), Adaptivity::new(accuracy), accuracy),
        |own| own.assemble(term(own)),
        &|mesh, u| mesh.h1_error(u, model.exact_gradient_on_own_domain().unwrap()).unwrap(),
    )
}

fn first_mesh(name: Name, dimension: usize, order: usize) -> Mesh {
    Model::new(name, dimension).mesh(8).unwrap().with_order(order).unwrap()
}

#[test]
fn the_corner_and_the_obstacle_converge_at_the_best_rates() {
    assert_rate(&run_model(Name::Corner, &first_mesh(Name::Corner, 2, 1), 6e-3), 0.5);
    assert_rate(&run_model(Name::Corner, &first_mesh(Name::Corner, 2, 2), 2e-4), 1.0);
    assert_rate(&run_model(Name::Obstacle, &first_mesh(Name::Obstacle, 2, 1), 1.5e-2), 0.5);
    run_model(Name::Obstacle, &first_mesh(Name::Obstacle, 2, 2), 1e-3);
}

#[test]
fn narrow_features_are_found_on_boxes_and_on_other_domains() {
    for (order, accuracies) in [(1, [6e-2, 2e-1, 3e-2]), (2, [1e-2, 5e-2, 2e-3])] {
        run_model(Name::Front, &first_mesh(Name::Front, 2, order), accuracies[0]);
        run_model(Name::Front, &unstructured(2, 0).with_order(order).unwrap(), accuracies[0]);
        run_model(Name::Peak, &first_mesh(Name::Peak, 3, order), accuracies[1]);
        run_model(Name::Peak, &unstructured(3, 0).with_order(order).unwrap(), accuracies[1]);
        run_model(Name::Sinh, &first_mesh(Name::Sinh, 2, order), accuracies[2]);
    }
}

#[test]
fn kelloggs_checkerboard_converges_at_the_best_rate() {
    for (order, accuracy) in [(1, 2.5e-2), (2, 1e-2)] {
        let mesh = Mesh::rectangle([-1.0; 2], [1.0; 2], [4; 2]).unwrap().with_order(order).unwrap();
        let stiff = || Part::matching(|[x, y, _]| x * y > 0.0);
        let equation = Equation::new(&mesh)
            .diffusion(stiff(), KELLOGG_CONTRAST)
            .dirichlet(Part::all(), |at| kellogg(at).0);
        // No quadrature resolves the origin. By Green's formula, the square of the error is a(uₕ, uₕ) + ∫κ∂u/∂n·(u − 2uₕ).
        let error = |mesh: &Mesh, u: &[f64]| {
            let mut square = 2.0
                * Equation::new(mesh)
                    .diffusion(stiff(), KELLOGG_CONTRAST)
                    .assemble(Zero)
                    .unwrap()
                    .energy_in(Part::all(), u)
                    .unwrap();
            for ends in mesh.boundary_facets().map(|ends| [mesh.point(ends[0]), mesh.point(ends[1])]) {
                for (share, weight) in [
                    (0.5 - 0.15_f64.sqrt(), 5.0 / 18.0),
                    (0.5, 4.0 / 9.0),
                    (0.5 + 0.15_f64.sqrt(), 5.0 / 18.0),
                ] {
                    let at: Point = std::array::from_fn(|k| ends[0][k] + share * (ends[1][k] - ends[0][k]));
                    let (axis, kappa) = (
                        usize::from(ends[0][1] == ends[1][1]),
                        if at[0] * at[1] > 0.0 { KELLOGG_CONTRAST } else { 1.0 },
                    );
                    let flux = kappa
                        * kellogg(at).1[axis]
                        * at[axis]
                        * (ends[1][1 - axis] - ends[0][1 - axis]).abs();
                    square += weight * flux * (kellogg(at).0 - 2.0 * mesh.evaluate(u, at).unwrap());
                }
            }
            square.sqrt()
        };
        assert!((error(&mesh, &vec![0.0; mesh.node_count()]) - 0.565_011_5).abs() < 1e-5);
        assert_rate(
            &run(
                "Kellogg",
                (&equation, Adaptivity::new(accuracy), accuracy),
                |own| own.assemble(Zero),
                &error,
            ),
            0.5 * order as f64,
        );
    }
}

#[test]
fn a_gouy_chapman_layer_is_resolved_at_a_high_potential() {
    for (order, wall, accuracy) in [(1, 8.0_f64, 5e-2), (2, 8.0, 5e-3), (2, 12.0, 3e-2)] {
        let decay = |x: f64| (wall / 4.0).tanh() * (-10.0 * x).exp();
        let mesh = Mesh::rectangle([0.0; 2], [1.0, 0.125], [8, 1]).unwrap().with_order(order).unwrap();
        let equation = Equation::new(&mesh)
            .dirichlet_field("left", wall)
            .dirichlet_field("right", 4.0 * decay(1.0).atanh());
        let error = |mesh: &Mesh, u: &[f64]| {
            mesh.h1_error(u, |[x, ..]| [-40.0 * decay(x) / (1.0 - decay(x).powi(2)), 0.0, 0.0]).unwrap()
        };
        let rows = run(
            "Gouy–Chapman",
            (&equation, Adaptivity::new(accuracy), accuracy),
            |own| own.assemble(Sinh::new(100.0, 1.0)),
            &error,
        );
        assert!(rows.iter().all(|row| row.iterations <= 12), "{rows:?}");
    }
}

#[test]
fn a_kink_a_density_and_a_curved_boundary_are_estimated() {
    for (order, accuracy) in [(1, 3e-2), (2, 2e-3)] {
        let job = |equation| (equation, Adaptivity::new(accuracy), accuracy);
        // The two-phase membrane: u = (x − 0.3)²/2 on one side of a dead zone, and −(x + 0.2)²/2 on the other.
        let square = Mesh::rectangle([-1.0; 2], [1.0; 2], [3; 2]).unwrap().with_order(order).unwrap();
        let depth = |x: f64| (x - 0.3).max(0.0) + (x + 0.2).min(0.0);
        let membrane =
            Equation::new(&square).dirichlet(Part::all(), |[x, ..]| 0.5 * depth(x) * depth(x).abs());
        run("kink", job(&membrane), |own| own.assemble(L1::new(1.0)), &|mesh, u| {
            mesh.h1_error(u, |[x, ..]| [depth(x).abs(), 0.0, 0.0]).unwrap()
        });

        // With p = 3 and a slope near one, the tangent's norm is within √2 of the plain one.
        let radial =
            Equation::new(&square).dirichlet(Part::all(), |[x, y, _]| 4.0 * (x + 4.0).hypot(y).sqrt());
        let gradient =
            |[x, y, _]: Point| [x + 4.0, y, 0.0].map(|own| 2.0 * own / (x + 4.0).hypot(y).powf(1.5));
        let tight = 0.1 * accuracy;
        let with_density =
            |own: &Equation<'_>| own.assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Zero);
        run("density", (&radial, Adaptivity::new(tight), tight), with_density, &|mesh, u| {
            1.2 * mesh.h1_error(u, gradient).unwrap()
        });

        let polar = Mesh::rectangle([1.0, 0.0], [3.0, FRAC_PI_2], [2, 4]).unwrap();
        let ring = polar
            .mapped(|[r, angle, _]| [r * angle.cos(), r * angle.sin(), 0.0])
            .unwrap()
            .with_order(order)
            .unwrap();
        let cable = Equation::new(&ring).dirichlet_field("left", 0.0).dirichlet_field("right", 3.0_f64.ln());
        let onto =
            |radius: f64| move |[x, y, z]: Point| [radius * x / x.hypot(y), radius * y / x.hypot(y), z];
        let curved = Adaptivity::new(accuracy).curved("left", onto(1.0)).curved("right", onto(3.0));
        let gradient = |[x, y, _]: Point| [x, y, 0.0].map(|own| own / (x * x + y * y));
        run("cable", (&cable, curved, accuracy), |own| own.assemble(Zero), &|mesh, u| {
            mesh.h1_error(u, gradient).unwrap()
        });
    }
}

/// A derivative by central differences.
fn slope(function: &dyn Fn(Point) -> f64, at: Point, axis: usize) -> f64 {
    let shifted = |step: f64| function(std::array::from_fn(|k| at[k] + step * f64::from(k == axis)));
    (shifted(1e-4) - shifted(-1e-4)) / 2e-4
}

/// A manufactured solution, under a random diffusion, reaction, symmetry and boundary law.
fn run_random(seed: u64) {
    let mut random = Random(seed);
    let (dimension, order) = (2 + usize::from(random.chance(0.25)), 1 + random.below(2));
    let (is_axisymmetric, is_periodic) = (dimension == 2 && random.chance(0.3), random.chance(0.3));
    let mut mesh = Model::new(Name::Sinh, dimension).mesh(2 + random.below(4)).unwrap();
    if is_periodic {
        mesh = mesh.periodic("bottom", "top", |[x, y, z]| [x, y + 1.0, z]).unwrap();
    }
    let bend = random.between(0.0, 0.8);
    mesh = mesh
        .mapped(|[x, y, z]| [x + bend * x * (1.0 - x) * (TAU * y).cos(), y, z])
        .unwrap()
        .with_order(order)
        .unwrap();
    let mesh = if is_axisymmetric { mesh.axisymmetric().unwrap() } else { mesh };

    let ([first, second], contrast) = ([(); 2].map(|()| random.waves(4.0)), random.pick(&[0.0, 0.3]));
    let folded = |[x, y, z]: Point| [x * x, (TAU * y).sin() / 2.0, if dimension == 3 { z } else { 0.0 }];
    let (exact, kappa) = (|at| first(folded(at)), |at| (contrast * second(folded(at))).exp());
    let (reaction, mass) = (random.decades(-1.0, 6.0), random.pick(&[0.0, 100.0]));
    let flux = |at: Point, axis: usize| kappa(at) * slope(&exact, at, axis);
    let source = |at: Point| {
        let around = if at[0] > 1e-3 { flux(at, 0) / at[0] } else { slope(&|at| flux(at, 0), at, 0) };
        let divergence: f64 = (0..dimension).map(|axis| slope(&|at| flux(at, axis), at, axis)).sum();
        reaction * exact(at).sinh() + mass * exact(at) - divergence - f64::from(is_axisymmetric) * around
    };
    let mut equation = Equation::new(&mesh)
        .diffusion(Part::all(), Diffusion::scalar(kappa))
        .source(source)
        .mass_field(Part::all(), mass);
    equation = equation.robin("right", |_| 3.0, |at| flux(at, 0) + 3.0 * exact(at) + 2.0 * exact(at).powi(3));
    for side in ["bottom", "top", "back", "front"]
        .into_iter()
        .take(2 * dimension - 2)
        .skip(2 * usize::from(is_periodic))
    {
        equation = equation.dirichlet(side, exact);
    }

    let accuracy = [[5e-2, 3e-3], [2e-1, 3e-2]][dimension - 2][order - 1];
    let name = format!(
        "seed {seed}: {dimension}D, order {order}, reaction {reaction:.0e}, axis {is_axisymmetric}, periodic {is_periodic}, contrast {contrast}"
    );
    let term = |own: &Equation<'_>| {
        Ok::<_, Error>(Sum::new(
            Sinh::new(reaction, 1.0),
            own.mesh().term_on("right", Monomial::new(2.0, 4.0))?,
        ))
    };
    // κ is near one, so the plain norm stands for the energy's.
    let error = |mesh: &Mesh, u: &[f64]| {
        mesh.h1_error(u, |at| [0, 1, 2].map(|axis| slope(&exact, at, axis))).unwrap()
    };
    run(&name, (&equation, Adaptivity::new(accuracy), accuracy), |own| own.assemble(term(own)?), &error);
}

#[test]
fn random_manufactured_solutions_reach_their_accuracy() {
    (0..40).into_par_iter().for_each(run_random);
}

#[test]
fn data_by_node_and_by_cell_and_lists_of_nodes_follow_the_mesh() {
    let mesh = Mesh::unit_square(4).unwrap().with_order(2).unwrap();
    let (left, by_node) = (mesh.nodes_in("left").unwrap(), mesh.interpolate(|[x, ..]| 12.0 * x * x));
    let by_cube = Diffusion::by_cell(vec![2.0; mesh.cell_count()]);
    let equation = Equation::new(&mesh)
        .diffusion(Part::all(), by_cube)
        .source_field(Part::all(), Field::by_node(&by_node));
    let equation = equation.dirichlet_field(Part::nodes(&left), 0.0);
    let error = |mesh: &Mesh, u: &[f64]| {
        2.0_f64.sqrt() * mesh.h1_error(u, |[x, ..]| [2.0 * (1.0 - x.powi(3)), 0.0, 0.0]).unwrap()
    };
    assert!(
        run("fields", (&equation, Adaptivity::new(3e-4), 3e-4), |own| own.assemble(Zero), &error).len() > 2
    );
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    for (order, accuracy) in [(1, 7e-3), (2, 3e-4)] {
        let [one, three] = [1, 3].map(|threads| {
            on_threads(threads, || run_model(Name::Corner, &first_mesh(Name::Corner, 2, order), accuracy))
        });
        assert_eq!(one, three);
    }
}

#[test]
fn a_loop_that_ends_early_says_how_far_it_got() {
    let mesh = Mesh::unit_square(4).unwrap();
    let solve =
        |equation: &Equation<'_>, adaptivity| equation.solve_adaptively(adaptivity, |own| own.assemble(Zero));
    let loaded = Equation::new(&mesh).source(|_| 1.0).zero_boundary();
    let limited = solve(&loaded, Adaptivity::new(1e-6).max_unknowns(3000));
    assert_fails!(limited, Error::AccuracyNotReached { reached: 0.01..0.1, unknowns: 1500..=3000, .. });
    let stopped = solve(&loaded, Adaptivity::new(1e-6).observer(|_| ControlFlow::Break(())));
    assert_fails!(stopped, Error::AccuracyNotReached { unknowns: 9, .. });
    assert_fails!(solve(&loaded, Adaptivity::new(0.0)), Error::InvalidParameter { .. });

    // Neither a jump in the boundary values nor a point source has finite energy.
    let jump = Equation::new(&mesh).zero_boundary().dirichlet("right", |_| 1.0);
    assert_fails!(solve(&jump, Adaptivity::new(1e-2).max_unknowns(20_000)), Error::AccuracyNotReached { .. });
    assert_fails!(
        solve(&Equation::new(&mesh).point_source([0.5; 3], 1.0), Adaptivity::new(0.1)),
        Error::Unsupported { .. }
    );
    for value in [0.0, 300.0] {
        let constant =
            solve(&Equation::new(&mesh).dirichlet_field("left", value), Adaptivity::new(1e-4)).unwrap();
        assert_eq!(constant.system.mesh().cell_count(), 32);
    }
}
