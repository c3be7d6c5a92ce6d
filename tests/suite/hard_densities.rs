//! Laws on which plain Newton overflows, crawls or meets a zero Hessian.

use std::ops::ControlFlow;

use additive_schwarz::fem::densities::*;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::*;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::differential::materials::laws::Law;
use crate::differential::materials::newton::{Newton as PlainNewton, NodalData};
use crate::differential::random::Random;
use crate::support::*;

/// A reluctivity of 400 + 4 exp(2B²).
const IRON: Law = Law::Exponential([4.0, 2.0, 400.0]);

/// Solves with u = 0 on the boundary, checks that against plain Newton, and returns the report with Newton's steps.
fn beside_plain_newton(law: Law, cells: usize, source: impl Fn([f64; 3]) -> f64 + Sync) -> (Report, usize) {
    let mesh = Mesh::unit_square(cells).unwrap();
    let system = Equation::new(&mesh)
        .source(&source)
        .zero_boundary()
        .assemble_with_density(Part::all(), law.build(), Zero)
        .unwrap();
    let mut first = Vec::new();
    let found = system.solve_with(Options::new().observer(|iteration, values| {
        if iteration.number == 0 {
            first = values.to_vec();
        }
        ControlFlow::Continue(())
    }));
    assert!(system.problem().energy(&first).unwrap() <= 0.0, "the start has more energy than zero");

    let mut fixed = vec![None; mesh.node_count()];
    mesh.boundary_facets().flatten().for_each(|node| fixed[node] = Some(0.0));
    let newton = PlainNewton::new(
        &mesh,
        NodalData { fixed, sources: mesh.interpolate(&source), term: Box::new(Zero) },
        |_| law.build(),
    );
    let ((truth, steps), found) = (newton.minimize(newton.harmonic_start()).unwrap(), found.unwrap());
    let allowed = PROMISE * largest(&truth);
    assert!(
        distance(&found.values, &truth) <= allowed && found.report.estimated_error <= 4.0 * allowed,
        "{}",
        found.report
    );
    (found.report, steps)
}

#[test]
fn linear_boundary_values_give_the_linear_solution_under_any_law() {
    let laws = [IRON, Law::Power(3.0, 0.0), Law::Power(12.0, 0.0), Law::Table(1.0)];
    for (law, (cells, offset, slope)) in laws
        .into_iter()
        .flat_map(|law| [(32, 0.0, 0.5), (4, 100.0, 1.0), (24, 300.0, 0.0)].map(|data| (law, data)))
    {
        let (mesh, exact) = (Mesh::unit_square(cells).unwrap(), |[x, ..]: [f64; 3]| offset + slope * x);
        let system = Equation::new(&mesh)
            .dirichlet(Part::all(), exact)
            .assemble_with_density(Part::all(), law.build(), Zero)
            .unwrap();
        let (found, allowed) = (system.solve().unwrap(), PROMISE * (offset + slope));
        assert!(distance(&found.values, &mesh.interpolate(exact)) <= allowed, "{law:?} on {cells}");
        assert!(
            found.report.estimated_error <= allowed && found.report.iterations <= 6,
            "{law:?} on {cells}: {}",
            found.report
        );

        // The paper's iteration has no start of its own, so where zero overflows the multilevel solver takes over.
        let mut paper = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap())
            .unwrap()
            .with_step_rule(StepRule::Fixed);
        if law == IRON && offset > 0.0 {
            let found = paper.solve(system.problem()).unwrap();
            assert!(distance(&system.to_nodes(&found.values).unwrap(), &mesh.interpolate(exact)) <= allowed);
            assert_fails!(
                paper.with_safeguard(Safeguard::Off).solve(system.problem()),
                Error::NonFinite { .. }
            );
        }
    }
}

#[test]
fn iron_around_a_coil_takes_no_more_steps_than_plain_newton() {
    let coil = |current: f64| {
        move |[x, y, _]: [f64; 3]| current * f64::from((x - 0.5).abs().max((y - 0.5).abs()) < 0.13)
    };
    for law in [IRON, Law::Table(1.0), Law::Knee(100.0, 1.5)] {
        for (cells, current) in [(4, 1e5), (16, 1e4), (16, 1e7)] {
            let (report, steps) = beside_plain_newton(law, cells, coil(current));
            assert!(report.iterations <= steps + 2, "{law:?} at {current}, against {steps}: {report}");
        }
    }
}

#[test]
fn laws_near_the_norm_of_the_gradient_take_few_steps() {
    for (law, source) in [(Law::Bingham([1.0, 0.2, 1e-8]), 1.0), (Law::Power(1.1, 1e-12), 10.0)] {
        let (report, steps) = beside_plain_newton(law, 20, |_| source);
        assert!(report.iterations <= 20 && report.iterations < steps, "{law:?}, against {steps}: {report}");
    }
}

/// The disc keeps its shape, and the flux through its rim lowers it by its perimeter over its area and the fidelity.
#[test]
fn total_variation_takes_the_noise_from_a_disc() {
    let (mesh, fidelity) = (Mesh::unit_square(96).unwrap(), 40.0);
    let noise = |at: [f64; 3]| Random(at[0].to_bits().rotate_left(20) ^ at[1].to_bits()).between(-0.1, 0.1);
    let image = |at: [f64; 3]| f64::from((at[0] - 0.5).hypot(at[1] - 0.5) < 0.3) + noise(at);
    let equation = Equation::new(&mesh).source(|at| fidelity * image(at));
    let system =
        equation.assemble_with_density(Part::all(), TotalVariation::new(1e-4), Monomial::new(fidelity, 2.0));
    let found = system.unwrap().solve().unwrap();
    assert_relative_eq!(
        1.0 - mesh.evaluate(&found.values, [0.5, 0.5, 0.0]).unwrap(),
        2.0 / 0.3 / fidelity,
        max_relative = 0.1
    );
    assert!(found.report.iterations <= 25, "{}", found.report);
}

#[test]
fn a_steep_minimal_surface_takes_few_steps() {
    // The catenoid, from just outside its neck.
    let (mesh, catenoid) =
        (Mesh::rectangle([1.0001, -0.5], [2.0, 0.5], [48; 2]).unwrap(), |[x, y, _]: [f64; 3]| {
            x.hypot(y).acosh()
        });
    let solve = |values: &(dyn Fn([f64; 3]) -> f64 + Sync)| {
        let found = Equation::new(&mesh)
            .dirichlet(Part::all(), values)
            .assemble_with_density(Part::all(), SurfaceArea, Zero)
            .unwrap()
            .solve()
            .unwrap();
        assert!(found.report.iterations <= 18, "{}", found.report);
        found.values
    };
    assert_relative_eq!(
        mesh.evaluate(&solve(&catenoid), [1.5, 0.0, 0.0]).unwrap(),
        1.5_f64.acosh(),
        max_relative = 1e-2
    );
    let cliff = solve(&|[x, y, _]| 100.0 * f64::from(x + 0.3 * y > 1.5));
    assert!(cliff.iter().all(|u| (-0.1..100.1).contains(u)));
}

/// Beyond the source nothing flows, and the Hessian is of the order of δ¹⁰.
#[test]
fn a_high_power_is_accurate_where_its_flux_vanishes() {
    let (cells, exponent) = (16, 12.0);
    let mesh = Mesh::unit_square(cells).unwrap();
    // Each node up to x = 7/16 takes 3h, so the flux in the k-th column of cells is 3h(7 − k).
    let slope =
        |k: usize| (3.0 * 7_usize.saturating_sub(k) as f64 / cells as f64).powf(1.0 / (exponent - 1.0));
    let exact = mesh.interpolate(|[x, ..]| {
        (0..(x * cells as f64).round() as usize).map(slope).sum::<f64>() / cells as f64
    });
    for delta in [1e-5, 0.0] {
        let equation =
            Equation::new(&mesh).source(|[x, ..]| 3.0 * f64::from(x < 0.5)).dirichlet("left", |_| 0.0);
        let found = equation
            .assemble_with_density(Part::all(), PLaplace::new(exponent, delta), Zero)
            .unwrap()
            .solve()
            .unwrap();
        assert!(distance(&found.values, &exact) <= PROMISE * largest(&exact), "{}", found.report);
    }
}

#[test]
fn every_rule_and_local_solver_takes_a_hessian_that_vanishes_at_zero() {
    let mesh = Mesh::unit_square(6).unwrap();
    for ceiling in [f64::INFINITY, 0.05] {
        let solve = |delta: f64, rule: StepRule, local: usize| {
            let equation = Equation::new(&mesh).source(|[x, ..]| 3.0 * (4.0 * x).sin()).zero_boundary();
            let system = equation
                .assemble_with_density(
                    Part::all(),
                    PLaplace::new(3.0, delta),
                    Bounds::uniform(f64::NEG_INFINITY, ceiling),
                )
                .unwrap();
            let solver = AdditiveSchwarz::new(system.problem(), &system.box_decomposition(2, 1).unwrap())
                .unwrap()
                .with_step_rule(rule);
            let mut solver = match local {
                0 => solver.with_safeguard(Safeguard::Check),
                1 => solver.with_local_solver(Newton::exact()),
                _ => solver.with_local_solver(Afgm::new()),
            };
            let found = solver.solve(system.problem()).unwrap();
            let truth = system.to_unknowns(&system.solve().unwrap().values).unwrap();
            assert!(distance(&found.values, &truth) <= 2.0 * PROMISE * largest(&truth));
            found.report.work.inner_iterations
        };
        for (rule, local) in RULES.into_iter().flat_map(|rule| [0, 1, 2].map(|local| (rule, local))) {
            let [plain, regularized] = [0.0, 1e-3].map(|delta| solve(delta, rule, local));
            assert!(
                plain <= 2 * regularized,
                "{rule:?} with solver {local}: {plain} steps against {regularized}"
            );
        }
    }
}

/// The counts are odd, so that no two boxes are nested.
#[test]
fn a_large_box_starts_from_a_coarser_one() {
    let boxes =
        [Mesh::rectangle([1.0, -1.0], [2.0, 0.5], [101, 131]), Mesh::cuboid([1.0; 3], [2.0; 3], [65, 61, 2])];
    for mesh in boxes.map(Result::unwrap) {
        let system_on = |mesh: &Mesh| {
            let equation =
                Equation::new(mesh).diffusion(Part::all(), 3.0).source(|[x, y, _]| 9.0 * (3.0 * x + y).sin());
            let equation = equation.dirichlet("left", |[_, y, _]| y).robin("right", |_| 2.0, |_| 1.0);
            let ceiling = Bounds::upper(mesh.interpolate(|[x, y, _]| y + 0.2 * (x - 1.0)));
            equation
                .assemble_with_density(Part::matching(|[x, ..]| x < 1.6), PLaplace::new(4.0, 0.1), ceiling)
                .unwrap()
        };
        let (system, mut start) = (system_on(&mesh), Vec::new());
        let found = system.solve_with(Options::new().observer(|iteration, values| {
            if iteration.number == 0 {
                start = system.to_nodes(values).unwrap();
            }
            ControlFlow::Continue(())
        }));
        let (found, as_cells) = (found.unwrap(), system_on(&mesh.mapped(|at| at).unwrap()).solve().unwrap());
        let size = largest(&as_cells.values);
        assert!(distance(&found.values, &as_cells.values) <= 2.0 * PROMISE * size);
        assert!(
            distance(&start, &found.values) <= 0.01 * size
                && found.report.iterations < as_cells.report.iterations
        );
    }
}
