//! Fluxes, integrals and energies, against published figures and closed forms.

use std::f64::consts::{PI, TAU};

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Diffusion, Equation, Grid, Mesh, Part, Side, System};
use additive_schwarz::terms::{Bounds, L1, Monomial, Sinh, Sum, Zero};
use additive_schwarz::{Error, MeshError, SmoothConvex, SparseMatrix};
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::differential::random::Random;
use crate::scenes::{Condition, Reaction, SIDES, Scene, for_each_scene, solution};
use crate::support::{Term, assert_fails, distance, order, unstructured};

/// Asserts that `value(n)` approaches `exact` at second order as n doubles, and ends within this share of it.
#[track_caller]
fn assert_second_order(exact: f64, share: f64, value: impl Fn(usize) -> f64) {
    let errors = [1, 2, 4].map(|n| (value(n) / exact - 1.0).abs());
    assert!((order(&errors) - 2.0).abs() < 0.25 && errors[2] < share, "{errors:?}");
}

#[test]
fn the_nafems_plate_has_its_temperature() {
    assert_second_order(18.25376, 1e-4, |n| {
        let mesh = Mesh::rectangle([0.0; 2], [0.6, 1.0], [30 * n, 50 * n]).unwrap();
        let equation = Equation::new(&mesh).diffusion(Part::all(), 52.0).dirichlet("bottom", |_| 100.0);
        let system =
            equation.robin_field("right", 750.0, 0.0).robin_field("top", 750.0, 0.0).assemble(Zero).unwrap();
        let u = system.solve().unwrap().values;
        let cooling = 750.0 * (mesh.integral("right", &u).unwrap() + mesh.integral("top", &u).unwrap());
        assert_relative_eq!(system.flux("bottom", &u).unwrap(), -cooling, max_relative = 1e-6);
        mesh.evaluate(&u, [0.6, 0.2, 0.0]).unwrap()
    });
}

#[test]
fn the_nafems_cylinder_has_its_temperature() {
    assert_second_order(332.9705, 2e-5, |n| {
        let mesh =
            Mesh::rectangle([0.02, 0.0], [0.1, 0.14], [32 * n, 56 * n]).unwrap().axisymmetric().unwrap();
        let heated = || Part::matching(|[r, z, _]| r < 0.020001 && (0.039999..0.100001).contains(&z));
        let mut equation = Equation::new(&mesh).diffusion(Part::all(), 52.0).neumann(heated(), |_| 5e5);
        equation = ["right", "bottom", "top"]
            .into_iter()
            .fold(equation, |all, side| all.dirichlet_field(side, 273.15));
        let system = equation.assemble(Zero).unwrap();
        let u = system.solve().unwrap().values;
        assert_relative_eq!(system.flux("left", &u).unwrap(), -5e5 * TAU * 0.02 * 0.06, max_relative = 1e-12);
        mesh.evaluate(&u, [0.04, 0.04, 0.0]).unwrap()
    });
}

#[test]
fn a_wall_has_grahames_charge() {
    let (wall, screening) = (3.0_f64, 20.0);
    let (exact, ions) = (-2.0 * screening * (wall / 2.0).sinh(), Sinh::new(screening * screening, 1.0));
    assert_second_order(exact, 2e-3, |n| {
        let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [200 * n, 2]).unwrap();
        let system = Equation::new(&mesh).dirichlet_field("left", wall).assemble(ions).unwrap();
        system.flux("left", &system.solve().unwrap().values).unwrap()
    });
    assert_second_order(exact, 2e-3, |n| {
        let grid = Grid::new(&[3, 3, 200 * n + 1], &[0.5, 0.5, 0.005 / n as f64]).unwrap();
        let system = grid.dirichlet(Side::Back, |_| wall).assemble(ions).unwrap();
        system.flux(Side::Back, &system.solve().unwrap().values).unwrap()
    });
}

/// By the charge and by the energy, between "left" at one and "right" at zero.
fn capacitance(mesh: &Mesh) -> f64 {
    let equation = Equation::new(mesh).diffusion(Part::all(), 3.0);
    let system = equation.dirichlet_field("left", 1.0).dirichlet_field("right", 0.0).assemble(Zero).unwrap();
    let u = system.solve().unwrap().values;
    let charge = -system.flux("left", &u).unwrap();
    assert_relative_eq!(2.0 * system.energy_in(Part::all(), &u).unwrap(), charge, max_relative = 1e-6);
    charge
}

#[test]
fn cables_and_spheres_have_their_capacitances() {
    let ([a, b], cable) = ([1.0, 4.0], TAU * 3.0 / 4.0_f64.ln());
    let sector = |n: usize, angle: f64| {
        let mesh = Mesh::rectangle([a, 0.0], [b, angle], [16 * n, 16 * n]).unwrap();
        mesh.mapped(|[r, angle, _]| [r * angle.sin(), r * angle.cos(), 0.0]).unwrap()
    };
    assert_second_order(cable / 4.0, 3e-4, |n| capacitance(&sector(n, PI / 2.0)));
    assert_second_order(cable, 3e-4, |n| {
        capacitance(&Mesh::rectangle([a, 0.0], [b, 1.0], [16 * n, 2]).unwrap().axisymmetric().unwrap())
    });
    assert_second_order(4.0 * PI * 3.0 * a * b / (b - a), 1e-3, |n| {
        capacitance(&sector(n, PI).axisymmetric().unwrap())
    });
    assert_second_order(cable, 3e-4, |n| {
        let grid = Grid::new(&[16 * n + 1, 3], &[3.0 / (16 * n) as f64, 0.5])
            .unwrap()
            .origin([a, 0.0, 0.0])
            .axisymmetric();
        let system = grid
            .coefficient(|_, _| 3.0)
            .dirichlet(Side::Left, |_| 1.0)
            .dirichlet(Side::Right, |_| 0.0)
            .assemble(Zero)
            .unwrap();
        system.flux(Side::Right, &system.solve().unwrap().values).unwrap()
    });
}

#[test]
fn an_axisymmetric_term_and_density_have_their_solutions_on_the_axis() {
    // −(r|u′|u′)′/r + u³ = g for u = 1 − r^(3/2) and a term that acts everywhere.
    let errors = [16, 32, 64].map(|n| {
        let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [n, 2]).unwrap().axisymmetric().unwrap();
        let exact = |[r, ..]: [f64; 3]| 1.0 - r.powf(1.5);
        let equation =
            Equation::new(&mesh).source(|at| 4.5 + exact(at).powi(3)).dirichlet_field("right", 0.0);
        let system = equation
            .assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Monomial::new(1.0, 4.0))
            .unwrap();
        (system.flux("right", &system.solve().unwrap().values).unwrap() / (TAU * 2.25) - 1.0).abs()
    });
    assert!(order(&errors) > 1.7 && errors[2] < 1e-4, "{errors:?}");
}

#[test]
fn a_linear_solution_has_its_exact_flux_through_each_fixed_side() {
    let (slopes, tensor) = ([1.0, -2.0, 0.5], [[2.0, 0.5, 0.2], [0.5, 1.0, 0.0], [0.2, 0.0, 3.0]]);
    for mesh in [Mesh::unit_square(5).unwrap(), Mesh::unit_cube(3).unwrap()] {
        let (dimension, mesh) = (mesh.dimension(), mesh.mapped(|at| at.map(|x| x * x)).unwrap());
        let exact = |at: [f64; 3]| (0..dimension).map(|axis| slopes[axis] * at[axis]).sum::<f64>();
        let flux: [f64; 3] = std::array::from_fn(|a| f64::from(a < dimension) * -exact(tensor[a]));
        let equation = Equation::new(&mesh).diffusion(Part::all(), Diffusion::tensor(|_| tensor));
        let (system, u) =
            (equation.dirichlet(Part::all(), exact).assemble(Zero).unwrap(), mesh.interpolate(exact));
        for (k, side) in SIDES.into_iter().enumerate().take(2 * dimension) {
            assert_abs_diff_eq!(
                system.flux(side, &u).unwrap(),
                flux[k / 2] * (2.0 * (k % 2) as f64 - 1.0),
                epsilon = 1e-12
            );
        }
        assert!(system.nodal_fluxes(&u).unwrap().iter().all(|own| distance(own, &flux) < 1e-12));
        assert!(
            mesh.nodal_gradients(&u)
                .unwrap()
                .iter()
                .all(|own| distance(&own[..dimension], &slopes[..dimension]) < 1e-12)
        );
        assert!(
            distance(&mesh.gradient_at(&u, [0.3; 3]).unwrap()[..dimension], &slopes[..dimension]) < 1e-12
        );
    }
}

#[test]
fn an_insulated_facet_between_fixed_nodes_has_no_flux() {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [4, 1]).unwrap();
    let system = Equation::new(&mesh)
        .source(|_| 2.0)
        .dirichlet_field("bottom", 0.0)
        .dirichlet_field("top", 0.0)
        .assemble(Zero)
        .unwrap();
    let u = system.solve().unwrap().values;
    assert_eq!(system.flux("left", &u).unwrap(), 0.0);
    assert_relative_eq!(system.flux("top", &u).unwrap(), 1.0, max_relative = 1e-12);
}

#[test]
fn laws_on_the_boundary_give_their_fluxes_beside_a_term_in_the_volume() {
    // A load of 3 pushes down. Friction in the volume takes 1 and the floor the rest, or the top radiates it.
    let mesh = Mesh::unit_square(12).unwrap();
    let floor = mesh.term_on("bottom", Bounds::uniform(-1.0, f64::INFINITY)).unwrap();
    let resting = Equation::new(&mesh).source(|_| -3.0).assemble(Sum::new(L1::new(1.0), floor)).unwrap();
    let u = resting.solve().unwrap().values;
    assert_relative_eq!(resting.flux("bottom", &u).unwrap(), -2.0, max_relative = 1e-6);
    assert_eq!(resting.flux("left", &u).unwrap(), 0.0);

    let radiation = mesh.term_on("top", Monomial::new(1.0, 5.0)).unwrap();
    let glowing = Equation::new(&mesh).source(|_| 3.0).assemble(Sum::new(radiation, L1::new(1.0))).unwrap();
    assert_relative_eq!(
        glowing.flux("top", &glowing.solve().unwrap().values).unwrap(),
        2.0,
        max_relative = 1e-6
    );
}

#[test]
fn electrodes_inside_and_periodic_sides_have_fluxes() {
    let ring = Mesh::unit_square(16).unwrap().periodic("left", "right", |[x, y, z]| [x + 1.0, y, z]).unwrap();
    let plate: Vec<usize> = (0..16).flat_map(|y| [4 + 17 * y, 21 + 17 * y]).collect();
    let mesh = ring.with_boundary(9, "plate", &plate).unwrap();
    let system = Equation::new(&mesh).source(|_| 1.0).dirichlet_field("plate", 0.0).assemble(Zero).unwrap();
    let u = system.solve().unwrap().values;
    // All flows away from x = 3/4.
    for (part, flux) in [
        (Part::from("plate"), 1.0),
        (Part::nodes(&plate), 1.0),
        ("right".into(), 0.25),
        ("left".into(), -0.25),
        (Part::all(), 0.0),
    ] {
        assert_abs_diff_eq!(system.flux(part, &u).unwrap(), flux, epsilon = 1e-6);
    }
}

fn fluxes_balance<F: SmoothConvex<Scalar = f64>>(
    scene: Scene,
    mut random: Random,
    assemble: fn(&Scene) -> System<Term, f64, F>,
) {
    let (mesh, mut system, previous) = (&scene.mesh, assemble(&scene), scene.by_node(&mut random, -1.0, 1.0));
    system.set_previous(&previous).unwrap();
    let u = solution(&system);
    let assert_close = |a: f64, b: f64| assert!((a - b).abs() < 1e-8, "{a} {b}, {}", scene.description);
    let by_side: Vec<f64> =
        SIDES[..scene.conditions.len()].iter().map(|&side| system.flux(side, &u).unwrap()).collect();
    assert_close(by_side.iter().sum(), system.flux(Part::all(), &u).unwrap());

    let nodal = |value: &dyn Fn(usize) -> f64| (0..u.len()).map(value).collect::<Vec<f64>>();
    for (k, side) in scene.sides(&[Condition::Insulated, Condition::Robin, Condition::Radiation]) {
        let radiation = f64::from(scene.conditions[k] == Condition::Radiation) * 2.0;
        let law = nodal(&|i| {
            scene.transfers[k][i] * u[i] - scene.fluxes[k][i] + radiation * u[i] * u[i].abs().powi(3)
        });
        assert_close(by_side[k], mesh.integral(side, &law).unwrap());
    }
    let changes = nodal(&|i| u[i] - previous[i]);
    let in_cell = |cell: usize| {
        scene.mass[cell] * mesh.with_region(8, "cell", &[cell]).unwrap().integral("cell", &changes).unwrap()
    };
    let stored: f64 = (0..mesh.cell_count()).map(in_cell).sum();
    let is_smooth = matches!(scene.reaction, Reaction::Nothing | Reaction::Sinh);
    let term = scene.scaled_term();
    // A contact force is known from the residual alone, where `reactions` has the laws on the boundary too.
    let reactions = match (is_smooth, scene.sides(&[Condition::Radiation, Condition::Contact]).is_empty()) {
        (true, _) => nodal(&|i| scene.factors[i] * term.derivative(i, u[i])),
        (false, true) => system.reactions(&u).unwrap(),
        (false, false) => return,
    };
    let made = mesh.integral(Part::all(), &nodal(&|i| scene.source[i] - reactions[i])).unwrap();
    assert_close(by_side.iter().sum(), made - stored);
}

#[test]
fn fluxes_balance_on_random_scenes() {
    for_each_scene!(0..300_u64, fluxes_balance);
}

#[test]
fn energies_of_regions_are_those_of_layers_in_series() {
    let mesh = Mesh::unit_square(8).unwrap();
    let [left, right] =
        [true, false].map(|is_left| move || Part::matching(move |[x, ..]| (x < 0.5) == is_left));
    let equation = Equation::new(&mesh).diffusion(left(), 4.0).dirichlet_field("left", 0.0);
    let term = mesh.term_in(left(), L1::new(3.0)).unwrap();
    let system = equation.assemble_with_density(right(), PLaplace::new(3.0, 0.0), term).unwrap();
    let u = mesh.interpolate(|[x, ..]| x + (x - 0.5).max(0.0));
    assert_relative_eq!(system.energy_in(left(), &u).unwrap(), 1.0 + 3.0 / 8.0, max_relative = 1e-12);
    assert_relative_eq!(system.energy_in(right(), &u).unwrap(), 4.0 / 3.0, max_relative = 1e-12);
}

#[test]
fn fields_are_evaluated_at_many_points_and_carried_to_other_meshes() {
    let linear = |[x, y, z]: [f64; 3]| 1.0 + x - 2.0 * y + z;
    for mesh in [unstructured(2, 0), unstructured(3, 0)] {
        let (u, fine) = (mesh.interpolate(linear), mesh.refined().unwrap());
        assert!(distance(&mesh.transfer(&u, &fine).unwrap(), &fine.interpolate(linear)) < 1e-8);
        let points: Vec<_> = (0..fine.node_count()).map(|node| fine.point(node)).collect();
        assert!(distance(&mesh.evaluate_many(&u, &points).unwrap(), &fine.interpolate(linear)) < 1e-8);
        // A mesh of the same curved body sticks out a little.
        let swollen = fine.mapped(|at| at.map(|x| 0.5 + 1.002 * (x - 0.5))).unwrap();
        assert!(distance(&mesh.transfer(&u, &swollen).unwrap(), &swollen.interpolate(linear)) < 0.01);
        assert_fails!(
            mesh.transfer(&u, &fine.mapped(|at| at.map(|x| x + 5.0)).unwrap()),
            Error::Mesh(MeshError::PointOutside { .. })
        );
        assert_fails!(
            mesh.evaluate_many(&u, &[points[0], [9.0; 3], [f64::NAN; 3]]),
            Error::Mesh(MeshError::PointOutside { at: [9.0, ..], .. })
        );
    }
}

#[test]
fn arrays_give_back_the_mesh_its_groups_and_the_matrix() {
    let mesh = Mesh::cuboid([0.0; 3], [1.0, 2.0, 3.0], [2, 3, 4]).unwrap();
    let copy = Mesh::new(3, &mesh.coordinates(), &mesh.connectivity()).unwrap();
    let copy = copy.with_boundary(1, "wall", &mesh.facets_in("left").unwrap()).unwrap();
    let copy =
        copy.with_region(1, "lower", &mesh.cells_in(Part::matching(|[_, _, z]| z < 1.5)).unwrap()).unwrap();
    let measures = [copy.measure("wall"), copy.measure("lower"), copy.measure(Part::all().of_dimension(2))];
    assert!(distance(&measures.map(Result::unwrap), &[6.0, 3.0, 22.0]) < 1e-12);
    assert_eq!(copy.nodes_in("wall").unwrap(), (0..20).map(|k| 3 * k).collect::<Vec<_>>());
    assert_fails!(copy.measure(1), Error::Mesh(MeshError::AmbiguousPart { dimensions: [3, 2], .. }));
    assert_relative_eq!(copy.measure(Part::from(1).of_dimension(2)).unwrap(), 6.0, max_relative = 1e-12);

    let system = Equation::new(&mesh).dirichlet_field("left", 0.0).assemble(Zero).unwrap();
    let matrix = system.problem().smooth().matrix();
    let (offsets, columns, values) = matrix.csr();
    let columns: Vec<usize> = columns.iter().map(|&column| column as usize).collect();
    assert!(SparseMatrix::from_csr(matrix.ncols(), offsets, &columns, values).unwrap() == *matrix);
}

#[test]
fn faulty_requests_for_quantities_name_their_cause() {
    let mesh = Mesh::unit_square(2)
        .unwrap()
        .with_boundary(9, "inner", &[1, 4])
        .unwrap()
        .with_region(1, "all", &[0, 1])
        .unwrap();
    let (system, mut u) =
        (Equation::new(&mesh).dirichlet_field("top", 0.0).assemble(Zero).unwrap(), vec![0.0; 9]);
    assert_fails!(system.flux("lid", &u), Error::Mesh(MeshError::UnknownGroup { .. }));
    assert_fails!(system.flux("inner", &u), Error::Mesh(MeshError::InnerFacet { at: [0.5, 0.25, 0.0], .. }));
    assert_fails!(system.flux("all", &u), Error::Mesh(MeshError::EmptyPart { .. }));
    assert_fails!(system.flux("top", &u[1..]), Error::SizeMismatch { expected: 9, .. });
    assert_fails!(mesh.integral("top", &u[1..]), Error::SizeMismatch { expected: 9, .. });
    u[3] = f64::NAN;
    assert_fails!(system.energy_in("all", &u), Error::NonFinite { index: 3, .. });
    assert_fails!(Mesh::unit_cube(1).unwrap().axisymmetric(), Error::Unsupported { .. });
    let beyond = mesh.axisymmetric().unwrap().mapped(|[x, y, z]| [0.75 - x, y, z]);
    assert_fails!(beyond, Error::Mesh(MeshError::NegativeRadius { node: 2, .. }));
}
