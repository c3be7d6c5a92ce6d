//! Energies ∫ W(x, ∇u), against exact solutions and reference values.

use additive_schwarz::fem::densities::{Density, Isotropic, PLaplace, SurfaceArea};
use additive_schwarz::fem::{Diffusion, Equation, Integral, Mesh, Part, System};
use additive_schwarz::terms::{Bounds, L1, Sinh, Sum, Zero};
use additive_schwarz::theory::check_smooth;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::models::{Model, Name};
use crate::support::*;

pub fn posed<W: Density>(model: Model, mesh: &Mesh, density: W) -> System<Term, f64, Integral<W>> {
    let term = model.with_term(|| mesh.interpolate(|x| model.bound(x, |_| 0.0)), Boxed);
    model.equation(mesh, Part::all()).assemble_with_density(Part::all(), density, term).unwrap()
}

pub fn plaplace(p: f64, mesh: &Mesh) -> System<Term, f64, Integral<PLaplace>> {
    let model = Model { alpha: p, ..Model::new(Name::Plaplace, mesh.dimension()) };
    posed(model, mesh, model.p_laplace())
}

pub fn film(mesh: &Mesh) -> System<Term, f64, Integral<SurfaceArea>> {
    posed(Model::new(Name::Film, mesh.dimension()), mesh, SurfaceArea)
}

#[test]
fn both_solvers_give_the_reference_values() {
    fn check<W: Density>(system: System<Term, f64, Integral<W>>, energy: f64, max: f64) {
        let mut schwarz = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap()).unwrap();
        for solution in [system.solve().unwrap(), schwarz.solve(system.problem()).unwrap()] {
            assert_relative_eq!(solution.report.energy, energy, max_relative = 1e-7);
            assert_relative_eq!(largest(&solution.values), max, max_relative = 1e-7);
        }
    }
    let mesh = Mesh::unit_square(128).unwrap();
    check(plaplace(1.5, &mesh), -2.5454988818e-03, 1.3378833683e-02);
    check(plaplace(3.0, &mesh), -5.1078731828e-02, 1.8699208653e-01);
    check(plaplace(6.0, &mesh), -1.0209489877e-01, 3.3918624442e-01);
    check(film(&mesh), 1.0804086858, 0.25);
}

#[test]
fn iterations_are_few_on_every_mesh() {
    let boxes = [Mesh::unit_square(64), Mesh::unit_square(200), Mesh::unit_cube(16)].map(Result::unwrap);
    for mesh in boxes.into_iter().chain([unstructured(2, 3), unstructured(3, 1)]) {
        assert!(film(&mesh).solve().unwrap().report.iterations <= 8, "{mesh:?}");
        for p in [1.3, 3.0, 6.0] {
            let iterations = plaplace(p, &mesh).solve().unwrap().report.iterations;
            assert!(iterations <= 18, "{iterations} for p = {p} on {mesh:?}");
        }
    }
}

/// With a unit load the flux is r/d, so u = −(r/d)^q·d/q with q = p/(p − 1).
#[test]
fn the_p_laplacian_converges_to_its_radial_solution() {
    for (p, delta, dimension, sizes) in
        [(1.5, 1e-6, 2, [16, 32, 64]), (4.0, 0.0, 2, [16, 32, 64]), (3.0, 0.0, 3, [6, 12, 24])]
    {
        let (d, q) = (dimension as f64, p / (p - 1.0));
        let exact = move |[x, y, z]: [f64; 3]| -((x * x + y * y + z * z).sqrt() / d).powf(q) * d / q;
        let error = |n: usize| {
            let mesh = Model::new(Name::Plaplace, dimension).box_mesh([[-1.0; 3], [1.0; 3]], [n; 3]).unwrap();
            let equation = Equation::new(&mesh).source(|_| 1.0).dirichlet(Part::all(), exact);
            let system = equation.assemble_with_density(Part::all(), PLaplace::new(p, delta), Zero).unwrap();
            distance(&system.solve().unwrap().values, &mesh.interpolate(exact))
        };
        let errors = sizes.map(error);
        // The error peaks at the centre, where u is only as smooth as r^q.
        assert!(order(&errors) > q.min(2.0) - 0.2 && errors[2] < 0.01, "{errors:?} for p = {p}");
    }
}

/// An equation with every kind of boundary condition.
fn mixed(mesh: &Mesh, fixed: usize) -> Equation<'_> {
    let equation = Equation::new(mesh)
        .source(|[x, y, z]| 9.0 * (x - y + z))
        .point_source([0.31, 0.47, 0.0], 0.3)
        .robin("top", |[x, ..]| 2.0 + x, |_| 0.4)
        .neumann("right", |_| -0.2);
    match fixed {
        0 => equation,
        1 => equation.dirichlet("left", |[_, y, _]| y * y),
        _ => equation.dirichlet(Part::matching(|[x, y, _]| x < 0.01 && y > 0.3), |[_, y, _]| y * y),
    }
}

fn boxes_and_lists() -> Vec<Mesh> {
    let boxes =
        [Mesh::rectangle([0.0; 2], [1.0, 0.8], [14, 5]), Mesh::cuboid([0.0; 3], [1.0, 0.8, 0.5], [4, 5, 3])];
    boxes.into_iter().flatten().flat_map(|mesh| [mesh.mapped(|p| p).unwrap(), mesh]).collect()
}

#[test]
fn a_quadratic_density_gives_the_linear_equations_solution() {
    let kappa = |[x, y, _]: [f64; 3]| 2.0 + (5.0 * x * y).sin();
    let density = Isotropic::new(|x, s| 0.5 * kappa(x) * s, |x, _| 0.5 * kappa(x), |_, _| 0.0);
    let term = || Sum::new(Sum::new(Sinh::new(3.0, 1.0), L1::new(0.5)), Bounds::uniform(-0.1, 2.0));
    let left_half = || Part::matching(|[x, ..]| x < 0.51);
    for mesh in boxes_and_lists() {
        for fixed in 0..3 {
            let beside = || mixed(&mesh, fixed).diffusion(Part::all(), 7.0);
            let linear = beside()
                .diffusion(left_half(), Diffusion::scalar(kappa))
                .assemble(term())
                .unwrap()
                .solve()
                .unwrap();
            let found =
                beside().assemble_with_density(left_half(), density, term()).unwrap().solve().unwrap();
            assert!(distance(&found.values, &linear.values) <= 2.0 * PROMISE * largest(&linear.values));
            assert_relative_eq!(found.report.energy, linear.report.energy, max_relative = 1e-10);
        }
    }
}

#[test]
fn each_integral_agrees_with_its_derivatives() {
    fn check(mesh: &Mesh, fixed: usize, density: impl Density) {
        let system = mixed(mesh, fixed).assemble_with_density(Part::all(), density, Zero).unwrap();
        let fields = [3.0, 40.0].map(|k| mesh.interpolate(|[x, y, z]| (k * x * y + z).sin()));
        let samples = fields.map(|field| system.to_unknowns(&field).unwrap());
        let check = check_smooth(system.problem().smooth(), &samples).unwrap();
        assert!(check.holds(), "{check:#?}");
    }
    for mesh in boxes_and_lists() {
        for fixed in 0..3 {
            check(&mesh, fixed, PLaplace::new(1.4, 0.01));
            check(&mesh, fixed, PLaplace::new(5.0, 0.0));
            check(&mesh, fixed, SurfaceArea);
            check(
                &mesh,
                fixed,
                Isotropic::new(
                    |[x, ..], s| s.powf(1.5) + x * s,
                    |[x, ..], s| 1.5 * s.sqrt() + x,
                    |_, s| 0.75 / s.sqrt(),
                ),
            );
        }
    }
}

/// The same flux crosses iron and air in series.
#[test]
fn saturating_iron_beside_air_has_its_closed_form_field() {
    let (mesh, iron) = (Mesh::unit_square(40).unwrap(), Part::matching(|[x, ..]| x < 0.501));
    let density = Isotropic::new(
        |_, s| 200.0 * s + (2.0 * s).exp_m1(),
        |_, s| 200.0 + 2.0 * (2.0 * s).exp(),
        |_, s| 4.0 * (2.0 * s).exp(),
    );
    let (slope, air) = (2.0_f64, 8e5);
    let flux = (400.0 + 4.0 * (2.0 * slope * slope).exp()) * slope;
    let equation = Equation::new(&mesh).diffusion(Part::all(), air).dirichlet("left", |_| 0.0);
    let equation = equation.dirichlet("right", |_| 0.5 * (slope + flux / air));
    let u = equation.assemble_with_density(iron, density, Zero).unwrap().solve().unwrap().values;
    assert!(
        distance(&u, &mesh.interpolate(|[x, ..]| slope * x.min(0.5) + flux / air * (x - 0.5).max(0.0)))
            < 2.0 * PROMISE
    );
}

#[test]
fn an_insulated_domain_solves_if_its_load_balances() {
    for mesh in boxes_and_lists() {
        let posed = |outflow: f64| {
            let equation = Equation::new(&mesh).neumann("right", |_| 4.0).neumann("left", move |_| -outflow);
            equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Zero).unwrap().solve()
        };
        let u = posed(4.0).unwrap().values;
        assert!(distance(&u, &mesh.interpolate(|[x, ..]| u[0] + 2.0 * x)) < 1e-6);
        assert!(matches!(posed(3.0), Err(Error::Unbounded { imbalance: Some(_), .. })));
    }
}

#[test]
fn a_density_that_is_not_convex_is_refused_with_its_cell() {
    let sign = |[x, y, _]: [f64; 3]| if x > 0.6 && y > 0.5 { -0.01 } else { 1.0 };
    let in_a_corner = Isotropic::new(|x, s| sign(x) * s, |x, _| sign(x), |_, _| 0.0);
    let when_steep =
        Isotropic::new(|_, s: f64| s.ln_1p(), |_, s| 1.0 / (1.0 + s), |_, s| -(1.0 + s).powi(-2));
    fn faults(mesh: &Mesh, drop: f64, density: impl Density) -> Vec<(usize, [f64; 3])> {
        let equation = Equation::new(mesh).dirichlet("left", |_| 0.0).dirichlet("right", move |_| drop);
        let system = equation.assemble_with_density(Part::all(), density, Zero).unwrap();
        let schwarz = |rule| {
            AdditiveSchwarz::new(system.problem(), &system.decomposition()?)?
                .with_step_rule(rule)
                .solve(system.problem())
        };
        let named = |outcome: Result<Solution>| match outcome {
            Err(Error::Mesh(MeshError::BadDensity { cell, at, .. })) => (cell, at),
            other => panic!("{other:?}"),
        };
        [system.solve(), schwarz(StepRule::Conjugate), schwarz(StepRule::Fixed)].map(named).into()
    }
    for mesh in boxes_and_lists() {
        for (cell, at) in faults(&mesh, 1.0, in_a_corner) {
            let corners: Vec<f64> = mesh.cell(cell).map(|node| mesh.point(node)[0]).collect();
            assert_relative_eq!(corners.iter().sum::<f64>() / corners.len() as f64, at[0], epsilon = 1e-12);
            assert!(sign(at) < 0.0);
        }
        faults(&mesh, 5.0, when_steep);
    }
}

#[test]
fn bad_parameters_are_refused_at_assembly() {
    let mesh = Mesh::unit_square(4).unwrap();
    for (p, delta) in [(0.5, 1.0), (1.5, 0.0), (3.0, -1.0), (f64::NAN, 1.0)] {
        let outcome = Equation::new(&mesh).assemble_with_density(Part::all(), PLaplace::new(p, delta), Zero);
        assert!(matches!(outcome, Err(Error::InvalidParameter { .. })));
    }
}

#[test]
fn the_result_has_the_same_bits_on_any_number_of_threads() {
    for mesh in [Mesh::unit_square(190).unwrap(), unstructured(2, 4)] {
        let solve = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| film(&mesh).solve().unwrap().values)
        };
        assert!(solve(1) == solve(3));
    }
}
