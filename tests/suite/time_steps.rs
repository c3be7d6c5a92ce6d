//! A mass term, and new data without assembling again.

use std::f64::consts::PI;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Equation, Grid, Mesh, Part, Side, System};
use additive_schwarz::terms::{Bounds, Sinh, Zero};
use additive_schwarz::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::support::*;

type Point = [f64; 3];

fn inlet() -> Part<'static> {
    Part::matching(|[_, y, _]| y < 1e-9)
}

fn outlet() -> Part<'static> {
    Part::matching(|[_, y, _]| y > 1.0 - 1e-9)
}

fn wave(t: f64) -> impl Fn(Point) -> f64 + Copy + Sync {
    move |[x, y, _]| t * (2.0 + (2.0 * PI * x + t).sin() + y)
}

/// An equation with every kind of data, each of which depends on `t`.
fn equation(mesh: &Mesh, t: f64) -> Equation<'_> {
    Equation::new(mesh)
        .mass(Part::all(), |[_, y, _]| 3.0 + y)
        .source(wave(t))
        .point_source([0.1 * t, 0.02, 0.5], t)
        .dirichlet(inlet(), wave(t))
        .robin(outlet(), |_| 2.0, wave(t))
}

fn assert_takes_new_data<F: SmoothConvex<Scalar = f64>>(
    mesh: &Mesh,
    assemble: impl Fn(Equation<'_>) -> Result<System<Sinh, f64, F>>,
) {
    let mut system = assemble(equation(mesh, 1.0)).unwrap();
    let mut u = system.solve().unwrap().values;
    for t in [0.0, 3.0, 2.0] {
        system.set_dirichlet(inlet(), wave(t)).unwrap();
        system.set_source(&mesh.interpolate(wave(t))).unwrap();
        system.set_point_sources(&[([0.1 * t, 0.02, 0.5], t)]).unwrap();
        system.set_flux(outlet(), wave(t)).unwrap();
        system.set_previous(&mesh.interpolate(wave(5.0))).unwrap();
        let found = system.solve_with(Options::new().start(&u)).unwrap();
        let fresh =
            assemble(equation(mesh, t).source(|at| (3.0 + at[1]) * wave(5.0)(at))).unwrap().solve().unwrap();
        assert!(distance(&found.values, &fresh.values) <= 2.0 * PROMISE * largest(&fresh.values));
        assert_relative_eq!(found.report.energy, fresh.report.energy, max_relative = 1e-10);
        u = found.values;
    }
}

#[test]
fn new_data_give_what_a_new_assembly_gives() {
    let ring = Mesh::unit_square(24).unwrap().periodic("left", "right", |[x, y, z]| [x + 1.0, y, z]).unwrap();
    let term = Sinh::new(1.0, 1.0);
    for mesh in [Mesh::unit_square(24).unwrap(), Mesh::unit_cube(8).unwrap(), unstructured(2, 1), ring] {
        assert_takes_new_data(&mesh, |equation| equation.assemble(term));
        assert_takes_new_data(&mesh, |equation| {
            equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 1.0), term)
        });
    }
}

#[test]
fn each_setter_keeps_the_other_data_to_the_last_bit() {
    let mesh = unstructured(2, 0);
    let assemble = |wall: f64| {
        Equation::new(&mesh).source(|_| 1e-20).dirichlet(inlet(), move |_| wall).assemble(Zero).unwrap()
    };
    let (mut system, fresh) = (assemble(1e10), assemble(0.0));
    system.set_load(&vec![7.0; system.problem().unknowns()]).unwrap();
    system.set_dirichlet(inlet(), |_| 0.0).unwrap();
    assert_eq!(system.problem().smooth().load(), fresh.problem().smooth().load());
}

#[test]
fn a_grid_takes_new_data_in_single_precision() {
    let grid = |t: f64| {
        let grid =
            Grid::new(&[17, 9], &[0.1, 0.2]).unwrap().term_factor(|[i, ..]| i as f64).source(move |_| t);
        grid.dirichlet(Side::Left, move |_| t).assemble_as::<f32, _>(Sinh::new(1.0, 1.0)).unwrap()
    };
    let mut system = grid(1.0);
    system.set_source(&[2.0; 17 * 9]).unwrap();
    system.set_dirichlet("left", |_| 2.0).unwrap();
    assert_eq!(system.solve().unwrap().values, grid(2.0).solve().unwrap().values);
}

#[test]
fn heat_follows_a_moving_boundary_value_at_first_order_on_one_set_up() {
    let mesh = Mesh::unit_square(64).unwrap();
    let exact = |t: f64| move |[x, y, _]: Point| (2.0 * t + x + y).exp();
    let error = |steps: usize| {
        let dt = 0.5 / steps as f64;
        let mut system =
            Equation::new(&mesh).mass(Part::all(), |_| 1.0 / dt).zero_boundary().assemble(Zero).unwrap();
        let mut u = mesh.interpolate(exact(0.0));
        for step in 1..=steps {
            system.set_previous(&u).unwrap();
            system.set_dirichlet(Part::all(), exact(step as f64 * dt)).unwrap();
            let solution = system.solve_with(Options::new().start(&u)).unwrap();
            assert_eq!(solution.report.setup_time.is_zero(), step > 1);
            u = solution.values;
        }
        distance(&u, &mesh.interpolate(exact(0.5)))
    };
    assert_abs_diff_eq!(order(&[10, 20, 40].map(error)), 1.0, epsilon = 0.05);
}

#[test]
fn reactions_are_the_contact_forces() {
    let mesh = Mesh::unit_square(32).unwrap();
    let equation = Equation::new(&mesh).source(|_| -32.0).dirichlet("left", |_| 1.0);
    let system = equation.assemble(Bounds::uniform(0.0, f64::INFINITY)).unwrap();
    let reactions = system.reactions(&system.solve().unwrap().values).unwrap();
    // The membrane lands at x = ¼, and beyond that the floor bears the whole load.
    for (x, force) in [(0.0, 0.0), (0.125, 0.0), (0.5, -32.0), (1.0, -32.0)] {
        assert_abs_diff_eq!(mesh.evaluate(&reactions, [x, 0.5, 0.0]).unwrap(), force, epsilon = 1e-4);
    }
}

#[test]
fn refused_data_leave_the_system_as_it_was() {
    let mesh = Mesh::unit_square(4).unwrap();
    let mut system = equation(&mesh, 1.0).assemble_as::<f32, _>(Zero).unwrap();
    let before = system.solve().unwrap().values;
    let mut bad = [1.0; 25];
    bad[13] = f32::NAN;
    assert_fails!(system.set_source(&bad), Error::NonFinite { index: 13, .. });
    assert_fails!(system.set_previous(&bad), Error::NonFinite { index: 13, .. });
    assert_fails!(system.set_source(&[1.0; 24]), Error::SizeMismatch { .. });
    assert_fails!(system.set_flux("top", |_| f64::INFINITY), Error::NonFinite { index: 20, .. });
    assert_fails!(system.set_point_sources(&[([2.0; 3], 1.0)]), Error::Mesh(MeshError::PointOutside { .. }));
    assert_fails!(
        system.set_dirichlet("left", |_| 9.0),
        Error::Mesh(MeshError::NodeNotFixed { node: 5, .. })
    );
    assert_fails!(system.set_dirichlet("bottom", |_| 1e300), Error::NonFinite { .. });
    system.set_previous(&[0.0; 25]).unwrap();
    approx::assert_ulps_eq!(system.solve().unwrap().values[..], before[..], max_ulps = 100);

    assert_fails!(
        Equation::new(&mesh).mass(Part::all(), |_| -1.0).assemble(Zero),
        Error::Negative { index: 0, .. }
    );
    assert_fails!(
        Equation::new(&mesh).assemble(Zero).unwrap().set_previous(&[0.0; 25]),
        Error::Unsupported { .. }
    );
}
