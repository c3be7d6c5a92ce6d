//! Meshes, boundary conditions, coefficients and fields, against exact solutions.

use std::f64::consts::PI;

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::*;
use additive_schwarz::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::support::*;

fn boxes() -> [Mesh; 2] {
    [
        Mesh::rectangle([0.0; 2], [1.0; 2], [8, 5]).unwrap(),
        Mesh::cuboid([0.0; 3], [1.0; 3], [4, 3, 5]).unwrap(),
    ]
}

fn assert_solves(mesh: &Mesh, equation: Equation<'_>, exact: impl Fn([f64; 3]) -> f64 + Sync) -> f64 {
    let solution = equation.assemble(Zero).unwrap().solve().unwrap();
    assert!(distance(&solution.values, &mesh.interpolate(exact)) < 1e-6, "{mesh:?}");
    solution.report.energy
}

#[test]
fn linear_solutions_are_exact_under_every_kind_of_condition() {
    for mesh in boxes().into_iter().flat_map(|mesh| [mesh.refined().unwrap(), mesh]) {
        let exact = |[x, ..]: [f64; 3]| 1.0 + 2.0 * x;
        let base = || Equation::new(&mesh).diffusion(Part::all(), 3.0);
        // ½·3·2², less the flux 6 times u = 3.
        assert_relative_eq!(
            assert_solves(&mesh, base().dirichlet("left", exact).neumann(2, |_| 6.0), exact),
            6.0 - 18.0,
            max_relative = 1e-10
        );
        assert_solves(
            &mesh,
            base().robin("left", |_| 5.0, |_| -1.0).neumann(Part::matching(|[x, ..]| x == 1.0), |_| 6.0),
            exact,
        );
        assert_solves(
            &mesh,
            base().dirichlet(Part::all(), |_| 9.0).dirichlet(Part::matching(|_| true), exact),
            exact,
        );
    }
}

#[test]
fn a_tensor_turns_the_flux() {
    for mesh in boxes() {
        let exact = |[x, y, _]: [f64; 3]| x + 2.0 * y;
        let tensor = Diffusion::tensor(|_| [[3.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0, 0.0, 7.0]]);
        let equation = Equation::new(&mesh).diffusion(Part::all(), tensor).dirichlet("left", exact);
        assert_solves(
            &mesh,
            equation.neumann("right", |_| 5.0).neumann("top", |_| 5.0).neumann("bottom", |_| -5.0),
            exact,
        );
    }
}

#[test]
fn regions_and_boundaries_survive_refinement() {
    let mesh = io::parse_gmsh(&data("plate_22")).unwrap().refined().unwrap().refined().unwrap();
    let equation = || Equation::new(&mesh).dirichlet("côté gauche", |_| 0.0).dirichlet(8, |_| 5.0);
    assert_solves(
        &mesh,
        equation().diffusion("soft half", 0.25),
        |[x, ..]| if x < 1.0 { 4.0 * x } else { 3.0 + x },
    );

    // With the source and the term in the left half only, u = 2 there balances both.
    let term = Scaled::new(Monomial::new(1.0, 4.0), mesh.region_shares(1).unwrap());
    let u =
        Equation::new(&mesh).source_in("soft half", |_| 8.0).assemble(term).unwrap().solve().unwrap().values;
    assert!(distance(&u, &vec![2.0; u.len()]) < 1e-6);
}

#[test]
fn refinement_keeps_the_volume_the_old_nodes_and_a_conforming_boundary() {
    for coarse in [unstructured(2, 0), unstructured(3, 0)] {
        let fine = coarse.refined().unwrap();
        let volume = |mesh: &Mesh| mesh.l2_error(&vec![1.0; mesh.node_count()], |_| 0.0).unwrap();
        assert_relative_eq!(volume(&fine), volume(&coarse), max_relative = 1e-13);
        assert_eq!(fine.cell_count(), coarse.cell_count() << coarse.dimension());
        assert_eq!(fine.boundary_facets().len(), coarse.boundary_facets().len() << (coarse.dimension() - 1));
        assert!((0..coarse.node_count()).all(|node| fine.point(node) == coarse.point(node)));
    }
}

#[test]
fn a_pure_neumann_problem_converges_at_second_order() {
    let exact = |[x, y, _]: [f64; 3]| (PI * x).cos() * (PI * y).cos() + 0.5;
    let errors = [16, 32, 64].map(|n| {
        let mesh = Mesh::unit_square(n).unwrap();
        let equation = Equation::new(&mesh).source(|x| 2.0 * PI * PI * (exact(x) - 0.5) + exact(x).powi(3));
        mesh.l2_error(&equation.assemble(Monomial::new(1.0, 4.0)).unwrap().solve().unwrap().values, exact)
            .unwrap()
    });
    assert_abs_diff_eq!(order(&errors), 2.0, epsilon = 0.05);
}

#[test]
fn a_point_source_gives_the_fundamental_solution() {
    let mesh = Mesh::unit_square(128).unwrap();
    let exact = |[x, y, _]: [f64; 3]| -3.0 * (x - 0.401).hypot(y - 0.553).ln() / (2.0 * PI);
    let u = Equation::new(&mesh)
        .point_source([0.401, 0.553, 0.0], 3.0)
        .dirichlet(Part::all(), exact)
        .assemble(Zero)
        .unwrap()
        .solve()
        .unwrap()
        .values;
    for at in [[0.7, 0.31, 0.0], [0.2, 0.6, 0.0]] {
        assert_abs_diff_eq!(mesh.evaluate(&u, at).unwrap(), exact(at), epsilon = 2e-4);
    }
}

#[test]
fn fields_are_evaluated_differentiated_and_integrated_exactly() {
    for mesh in boxes().into_iter().chain([unstructured(2, 1), unstructured(3, 1)]) {
        let slope = [2.0, -3.0, if mesh.dimension() == 3 { 5.0 } else { 0.0 }];
        let linear = |x: [f64; 3]| 1.0 + (0..3).map(|k| slope[k] * x[k]).sum::<f64>();
        let u = mesh.interpolate(linear);
        for at in (0..mesh.node_count()).map(|node| mesh.point(node)).chain([[0.41, 0.52, 0.63]]) {
            assert_abs_diff_eq!(mesh.evaluate(&u, at).unwrap(), linear(at), epsilon = 1e-12);
        }
        assert!(mesh.gradients(&u).unwrap().iter().all(|gradient| distance(gradient, &slope) < 1e-11));
        assert_fails!(mesh.evaluate(&u, [-0.01, 0.5, 0.5]), Error::Mesh(MeshError::PointOutside { .. }));
        assert_fails!(mesh.evaluate(&u, [f64::NAN; 3]), Error::Mesh(MeshError::PointOutside { .. }));
        assert_fails!(mesh.gradients(&u[1..]), Error::SizeMismatch { .. });
    }
    for mesh in boxes() {
        let zero = vec![0.0; mesh.node_count()];
        assert_relative_eq!(
            mesh.l2_error(&zero, |[x, y, _]| x * y).unwrap(),
            1.0 / 3.0,
            max_relative = 1e-13
        );
        assert_relative_eq!(
            mesh.h1_error(&zero, |[x, y, _]| [y, x, 0.0]).unwrap(),
            (2.0_f64 / 3.0).sqrt(),
            max_relative = 1e-13
        );
    }
}

#[test]
fn faulty_meshes() {
    let corners = [0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.3, 0.7];
    assert_fails!(
        Mesh::new(2, &corners, &[0, 1, 2, 1, 3, 2]),
        Error::Mesh(MeshError::DegenerateCell { cell: 1, .. })
    );
    assert_fails!(Mesh::new(2, &corners, &[0, 1, 1]), Error::Mesh(MeshError::DegenerateCell { cell: 0, .. }));
    assert_fails!(Mesh::new(2, &corners, &[0, 1, 4]), Error::IndexOutOfRange { index: 4, .. });
    assert_fails!(Mesh::new(2, &corners, &[0, 1]), Error::SizeMismatch { .. });
    assert_fails!(Mesh::new(1, &corners, &[0, 1]), Error::InvalidParameter { .. });
    assert_fails!(Mesh::new(2, &[0.0, f64::NAN], &[]), Error::NonFinite { .. });
    assert_fails!(Mesh::unit_square(0), Error::InvalidParameter { .. });
    assert_fails!(Mesh::rectangle([0.0; 2], [1.0, f64::NAN], [1; 2]), Error::InvalidParameter { .. });
    for n in [32_768, 1_000_000, usize::MAX] {
        assert_fails!(Mesh::unit_square(n), Error::TooLarge { .. });
        assert_fails!(Mesh::unit_cube(n), Error::TooLarge { .. });
    }
}

#[test]
fn faulty_equations() {
    let mesh = Mesh::unit_square(4).unwrap().with_region(9, "corner", &[0, 1]).unwrap();
    let new = || Equation::new(&mesh);
    let message = new().dirichlet("inlet", |_| 0.0).assemble(Zero).unwrap_err().to_string();
    assert_eq!(
        message,
        r#"the mesh has no group "inlet"; it has "left" (1), "right" (2), "bottom" (3), "top" (4), "corner" (9)"#
    );
    assert_fails!(
        new().diffusion("left", 1.0).assemble(Zero),
        Error::Mesh(MeshError::UnknownGroup { kind: "region", .. })
    );
    assert_fails!(
        new().neumann(Part::matching(|[x, ..]| x > 2.0), |_| 1.0).assemble(Zero),
        Error::Mesh(MeshError::EmptyPart { .. })
    );
    let indefinite = Diffusion::tensor(|_| [[1.0, 2.0, 0.0], [2.0, 1.0, 0.0], [0.0; 3]]);
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY].map(Diffusion::from).into_iter().chain([indefinite]) {
        assert_fails!(
            new().diffusion(9, bad).assemble(Zero),
            Error::Mesh(MeshError::BadDiffusion { cell: 0, .. })
        );
    }
    assert_fails!(new().diffusion(9, Diffusion::by_cell([1.0])).assemble(Zero), Error::SizeMismatch { .. });
    assert_fails!(new().robin("top", |_| -1.0, |_| 0.0).assemble(Zero), Error::Negative { index: 20, .. });
    assert_fails!(
        new().source(|[x, y, _]| 1.0 / (x - 0.5).hypot(y - 0.5)).assemble(Zero),
        Error::NonFinite { index: 12, .. }
    );
    assert_fails!(new().dirichlet("top", |_| f64::NAN).assemble(Zero), Error::NonFinite { index: 20, .. });
    assert_fails!(
        new().zero_boundary().assemble(Bounds::between(mesh.interpolate(|[_, y, _]| y), [0.6; 25])),
        Error::CrossedBounds { index: 16, .. }
    );
    assert_fails!(new().source(|_| 1.0).assemble(Zero).unwrap().solve(), Error::Unbounded { .. });
    let system = new().zero_boundary().assemble(Zero).unwrap();
    assert_fails!(system.box_decomposition(5, 1), Error::InvalidParameter { .. });
    assert_fails!(system.box_decomposition(2, 0), Error::InvalidParameter { .. });
    assert_fails!(system.nested_decomposition(1, 1), Error::InvalidParameter { .. });
}
