//! Periodic conditions, from a file and from a map.

use std::f64::consts::TAU;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::parse_gmsh;
use additive_schwarz::terms::{Bounds, Monomial, Zero};
use additive_schwarz::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::support::*;

const SIDES: [[&str; 2]; 3] = [["left", "right"], ["bottom", "top"], ["back", "front"]];

fn periodic_along(mesh: Mesh, axis: usize, period: f64) -> Mesh {
    let shift = |mut at: [f64; 3]| {
        at[axis] += period;
        at
    };
    mesh.periodic(SIDES[axis][0], SIDES[axis][1], shift).unwrap()
}

fn torus(mesh: Result<Mesh>) -> Mesh {
    let mesh = mesh.unwrap();
    (0..mesh.dimension()).fold(mesh, |mesh, axis| periodic_along(mesh, axis, 1.0))
}

/// The L² error on −Δu + u³ = g, for a wave that has a slope on every side.
fn wave_error(mesh: &Mesh) -> f64 {
    let axes = mesh.dimension();
    let exact = |at: [f64; 3]| 1.0 + (TAU * at[..axes].iter().sum::<f64>() + 0.3).sin();
    let source = |at| axes as f64 * TAU * TAU * (exact(at) - 1.0) + exact(at).powi(3);
    let solution =
        Equation::new(mesh).source(source).assemble(Monomial::new(1.0, 4.0)).unwrap().solve().unwrap();
    assert!(solution.report.iterations <= 12, "{}", solution.report);
    mesh.l2_error(&solution.values, exact).unwrap()
}

fn refinements(mesh: Mesh) -> impl Iterator<Item = Mesh> {
    std::iter::successors(Some(mesh), |mesh| (mesh.cell_count() < 20_000).then(|| mesh.refined().unwrap()))
}

#[test]
fn a_map_between_sides_converges_at_second_order() {
    let squares = [16, 32, 64].map(|n| wave_error(&torus(Mesh::unit_square(n))));
    assert_abs_diff_eq!(order(&squares), 2.0, epsilon = 0.05);
    let cubes = [16, 32].map(|n| wave_error(&torus(Mesh::unit_cube(n))));
    assert_abs_diff_eq!(order(&cubes), 2.0, epsilon = 0.1);
}

#[test]
fn a_files_pairs_converge_at_second_order_and_only_on_request() {
    for name in ["torus_41", "torus_41_binary", "torus_40", "torus_22_binary"] {
        let mesh = parse_gmsh(&data(name)).unwrap();
        let meshes = refinements(mesh.periodic_as_meshed().unwrap()).skip(1).take(3);
        assert_abs_diff_eq!(
            order(&meshes.map(|mesh| wave_error(&mesh)).collect::<Vec<_>>()),
            2.0,
            epsilon = 0.1
        );

        let unknowns = |mesh: &Mesh| Equation::new(mesh).assemble(Zero).unwrap().problem().unknowns();
        let fine = mesh.refined().unwrap();
        assert_eq!(unknowns(&fine), fine.node_count());
        // Euler's formula on a torus.
        assert_eq!(2 * unknowns(&fine.periodic_as_meshed().unwrap()), fine.cell_count());
    }
}

#[test]
fn refinement_pairs_the_new_nodes_in_3d_and_about_an_axis() {
    let unknowns = |mesh: &Mesh| Equation::new(mesh).assemble(Zero).unwrap().problem().unknowns();
    assert_eq!(unknowns(&torus(Mesh::unit_cube(3)).refined().unwrap().refined().unwrap()), 12 * 12 * 12);
    let slab = periodic_along(Mesh::cuboid([0.0; 3], [1.0; 3], [3, 3, 1]).unwrap(), 2, 1.0);
    assert_eq!(unknowns(&slab.refined().unwrap()), 7 * 7 * 2);
    let quarter = Mesh::unit_cube(2).unwrap().periodic("bottom", "left", |[x, y, z]| [-y, x, z]).unwrap();
    assert_eq!(unknowns(&quarter.refined().unwrap().refined().unwrap()), (9 * 8 + 1) * 9);
}

#[test]
fn a_region_at_the_seam_acts_as_one_inside() {
    let (n, mesh) = (32, periodic_along(Mesh::unit_square(32).unwrap(), 0, 1.0));
    let solve_from = |start: f64| {
        let band = || Part::matching(move |[x, ..]| (start..start + 0.25).contains(&x));
        let term = terms::Sum::new(
            mesh.term_in(band(), Monomial::new(50.0, 4.0)).unwrap(),
            mesh.term_on("top", Monomial::new(3.0, 5.0)).unwrap(),
        );
        let equation = Equation::new(&mesh).diffusion(band(), 5.0).source_in(band(), |_| 100.0);
        let system = equation.dirichlet("bottom", |_| 1.0).assemble(term).unwrap();
        let decomposition = system.decomposition().unwrap();
        let by_schwarz =
            AdditiveSchwarz::new(system.problem(), &decomposition).unwrap().solve(system.problem());
        let solution = system.solve().unwrap();
        assert!(distance(&system.to_nodes(&by_schwarz.unwrap().values).unwrap(), &solution.values) < 1e-6);
        solution
    };
    let (inside, at_seam) = (solve_from(0.5), solve_from(0.0));
    let shifted: Vec<f64> =
        (0..mesh.node_count()).map(|i| inside.values[i - i % (n + 1) + (i % (n + 1) + n / 2) % n]).collect();
    assert!(distance(&at_seam.values, &shifted) < 1e-6);
    assert_relative_eq!(at_seam.report.energy, inside.report.energy, max_relative = 1e-10);
}

#[test]
fn a_density_is_periodic_too_even_across_one_cell() {
    // −(|u′|u′)′ = ±1 on the two halves of a ring.
    let exact = |[x, ..]: [f64; 3]| {
        (0.25 - (x % 0.5 - 0.25).abs() * (4.0 * (x % 0.5 - 0.25).abs()).sqrt()) / 3.0 * (0.5 - x).signum()
    };
    for rows in [1, 4] {
        let mesh = torus(Mesh::rectangle([0.0; 2], [1.0; 2], [128, rows]));
        let equation =
            Equation::new(&mesh).source(|_| -1.0).source_in(Part::matching(|[x, ..]| x < 0.5), |_| 2.0);
        let equation = equation.dirichlet(Part::nodes(&[128]), |_| 0.0);
        let system = equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Zero).unwrap();
        let solution = system.solve().unwrap();
        assert!(
            distance(&solution.values, &mesh.interpolate(exact)) < 1e-4 && solution.report.iterations < 25
        );
        let (smooth, u) = (system.problem().smooth(), system.to_unknowns(&solution.values).unwrap());
        assert!((0..u.len()).all(|i| smooth.partial_derivative(&u, i).abs() < 1e-7));
    }
}

#[test]
fn what_cannot_be_periodic_is_refused() {
    let mesh = Mesh::unit_square(4).unwrap();
    let across = |[x, y, z]: [f64; 3]| [x + 1.0, y, z];
    let sheared = mesh.mapped(|[x, y, z]| [x, y + 0.1 * x * y * (1.0 - y), z]).unwrap();
    assert_fails!(
        sheared.periodic("left", "right", across),
        Error::Mesh(MeshError::UnpairedNode { node: 5, .. })
    );
    assert_fails!(
        mesh.periodic(Part::nodes(&[0]), "right", across),
        Error::Mesh(MeshError::UnpairedNode { node: 9, .. })
    );
    assert_fails!(
        mesh.periodic("left", "right", |_| [f64::NAN; 3]),
        Error::Mesh(MeshError::UnpairedNode { .. })
    );
    assert_fails!(mesh.periodic_as_meshed(), Error::Mesh(MeshError::NoPeriodicPairs));

    let ring = mesh.periodic("left", "right", across).unwrap();
    let above =
        |floor: fn([f64; 3]) -> f64| Equation::new(&ring).assemble(Bounds::lower(ring.interpolate(floor)));
    assert_fails!(above(|[x, ..]| x), Error::Mesh(MeshError::BoundsNotPeriodic { nodes: [4, 0], .. }));
    assert_fails!(
        above(|[x, ..]| (TAU * x).sin()).unwrap().box_decomposition(2, 1),
        Error::Unsupported { .. }
    );

    let broken = String::from_utf8(data("torus_41")).unwrap().replace("$Periodic\n", "$Periodic\nmany ");
    assert_fails!(
        parse_gmsh(broken.as_bytes()).unwrap().periodic_as_meshed(),
        Error::Mesh(MeshError::NoPeriodicPairs)
    );
}
