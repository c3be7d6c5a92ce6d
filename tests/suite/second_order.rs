//! Elements of order 2. The random scenes cross them with conditions, terms, setters and derivatives.

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::{Bounds, Sinh, Zero};
use additive_schwarz::{AdditiveSchwarz, Error, MeshError, Options, Safeguard};

use crate::models::{Model, Name};
use crate::support::{PROMISE, assert_fails, distance, largest, on_mesh, order, unstructured};

fn meshes(dimension: usize) -> [Mesh; 3] {
    let cells = if dimension == 2 { [8, 16, 32] } else { [3, 6, 12] };
    cells.map(|n| Model::new(Name::Sinh, dimension).mesh(n).unwrap().with_order(2).unwrap())
}

/// Asserts the orders 3 in L² and 2 in H¹, between the two finer meshes.
#[track_caller]
fn assert_orders(errors: [[f64; 2]; 3]) {
    let orders = [0, 1].map(|norm| order(&errors.map(|own| own[norm])[1..]));
    assert!((2.85..3.3).contains(&orders[0]) && (1.9..2.3).contains(&orders[1]), "{orders:?} {errors:?}");
}

#[test]
fn smooth_solutions_converge_at_the_orders_three_and_two() {
    for dimension in [2, 3] {
        let model = Model::new(Name::Sinh, dimension);
        assert_orders(meshes(dimension).map(|mesh| {
            let solution = on_mesh(model, &mesh).solve().unwrap();
            assert!(solution.report.iterations <= 14, "{}", solution.report);
            let (u, gradient) = (solution.values, model.exact_gradient_on_own_domain().unwrap());
            [mesh.l2_error(&u, |x| model.manufactured(x)).unwrap(), mesh.h1_error(&u, gradient).unwrap()]
        }));
    }
}

#[test]
fn so_they_do_with_a_varying_diffusion_a_density_a_robin_condition_and_an_axis() {
    // u = exp(x² + y), with κ = 1 + x² + y or with the flux |∇u|²∇u.
    let exact = |[x, y, _]: [f64; 3]| (x * x + y).exp();
    let gradient = |at: [f64; 3]| [2.0 * at[0] * exact(at), exact(at), 0.0];
    for (is_axisymmetric, has_density) in [(false, false), (true, false), (false, true), (true, true)] {
        let square = |at: [f64; 3]| 1.0 + 4.0 * at[0] * at[0];
        let kappa = |at: [f64; 3]| {
            if has_density { square(at) * exact(at).powi(2) } else { 1.0 + at[0] * at[0] + at[1] }
        };
        let source = |at: [f64; 3]| {
            let along = if has_density {
                (2.0 * square(at).powi(2) + 16.0 * at[0] * at[0]) * exact(at).powi(2)
            } else {
                square(at)
            };
            -exact(at) * (along + kappa(at) * (square(at) + 2.0 + 2.0 * f64::from(is_axisymmetric)))
        };
        assert_orders(meshes(2).map(|mesh| {
            let mesh = if is_axisymmetric { mesh.axisymmetric().unwrap() } else { mesh };
            let equation =
                Equation::new(&mesh).source(source).dirichlet("bottom", exact).dirichlet("right", exact);
            let equation = equation.robin("top", |_| 2.0, |at| (2.0 + kappa(at)) * exact(at));
            let options = Options::new().tolerance(1e-10);
            let u = match has_density {
                true => equation
                    .assemble_with_density(Part::all(), PLaplace::new(4.0, 0.0), Zero)
                    .unwrap()
                    .solve_with(options),
                false => equation
                    .diffusion(Part::all(), Diffusion::scalar(kappa))
                    .assemble(Zero)
                    .unwrap()
                    .solve_with(options),
            };
            let u = u.unwrap().values;
            [mesh.l2_error(&u, exact).unwrap(), mesh.h1_error(&u, gradient).unwrap()]
        }));
    }
}

#[test]
fn a_quadratic_is_exact_on_any_mesh_with_its_gradients_and_fluxes() {
    let exact = |[x, y, z]: [f64; 3]| x * x - 2.0 * x * y + y * z + 0.5 * y * y;
    for mesh in [unstructured(2, 0), unstructured(3, 0)].map(|mesh| mesh.with_order(2).unwrap()) {
        let system =
            Equation::new(&mesh).source(|_| -3.0).dirichlet(Part::all(), exact).assemble(Zero).unwrap();
        let u = system.solve_with(Options::new().tolerance(1e-11)).unwrap().values;
        assert!(distance(&u, &mesh.interpolate(exact)) < 1e-9);
        assert!(
            (system.flux(Part::all(), &u).unwrap() + 3.0 * mesh.measure(Part::all()).unwrap()).abs() < 1e-8
        );
        let by_x: Vec<f64> = mesh.nodal_gradients(&u).unwrap().iter().map(|own| own[0]).collect();
        assert!(distance(&by_x, &mesh.interpolate(|[x, y, _]| 2.0 * (x - y))) < 1e-6);
        let fine = mesh.refined_at(&[0, 5, 9]).unwrap().refined().unwrap();
        assert!(distance(&mesh.transfer(&u, &fine).unwrap(), &fine.interpolate(exact)) < 1e-9);
    }
}

#[test]
fn both_solvers_agree_on_uniform_graded_and_periodic_meshes() {
    let graded = (0..12).fold(unstructured(2, 1), |mesh, _| mesh.refined_at(&[0, 1, 2]).unwrap());
    let ring = Mesh::unit_square(20).unwrap().periodic("left", "right", |[x, y, z]| [x + 1.0, y, z]).unwrap();
    let nested = (0..3).fold(Mesh::unit_square(3).unwrap(), |mesh, _| mesh.refined().unwrap());
    for mesh in [graded, ring, nested, Mesh::unit_cube(6).unwrap()].map(|mesh| mesh.with_order(2).unwrap()) {
        let term = additive_schwarz::terms::Sum::new(Sinh::new(10.0, 1.0), Bounds::uniform(-1.0, 0.8));
        let equation = Equation::new(&mesh)
            .source(|[x, ..]| 80.0 * x)
            .dirichlet(Part::matching(|[_, y, _]| y < 0.3), |_| 0.0);
        let system = equation.assemble(term).unwrap();
        let expected = system.solve().unwrap();
        let solver = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap()).unwrap();
        let found = solver.with_safeguard(Safeguard::Off).solve(system.problem()).unwrap();
        assert!(
            distance(&system.to_nodes(&found.values).unwrap(), &expected.values)
                <= 2.0 * PROMISE * largest(&expected.values)
        );
        assert!(
            expected.report.iterations <= 16 && found.report.iterations <= 80,
            "{mesh:?} {} {}",
            expected.report,
            found.report
        );
    }
}

#[test]
fn a_predicate_takes_the_nodes_between_its_vertices_and_faults_are_named() {
    let ring = Mesh::rectangle([1.0, 0.0], [2.0, 1.0], [1, 4])
        .unwrap()
        .mapped(|[r, a, _]| [r * a.cos(), r * a.sin(), 0.0])
        .unwrap();
    let second = ring.with_order(2).unwrap();
    assert_eq!(
        second.nodes_in(Part::matching(|[x, y, _]| x.hypot(y) > 2.0 - 1e-9)).unwrap(),
        second.nodes_in("right").unwrap()
    );
    assert_eq!(
        (second.nodes_in("right").unwrap().len(), second.with_order(1).unwrap().node_count()),
        (9, 10)
    );
    assert_fails!(ring.with_order(3), Error::InvalidParameter { .. });
    assert_fails!(second.with_boundary(9, "chord", &[0, 9]), Error::Mesh(MeshError::StrayElement { .. }));
}
