//! Terms in a region, and on a part of the boundary.

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::{Bounds, L1, Monomial, Sum};
use additive_schwarz::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::support::*;

fn on_plane(x: f64) -> Part<'static> {
    Part::matching(move |at| (at[0] - x).abs() < 1e-9)
}

#[test]
fn radiation_beside_a_reaction_converges_at_second_order() {
    let exact = |[x, y, _]: [f64; 3]| 1.0 + x * x + 0.5 * (2.0 * y).cos();
    let error = |refinements: usize| {
        let mesh = unstructured(2, refinements);
        let term =
            Sum::new(Monomial::new(1.0, 4.0), mesh.term_on("outlet", Monomial::new(0.5, 5.0)).unwrap());
        let equation = Equation::new(&mesh)
            .source(|at| -2.0 + 2.0 * (2.0 * at[1]).cos() + exact(at).powi(3))
            .dirichlet(Part::matching(|[x, y, _]| x * y * (1.0 - y) < 1e-9), exact)
            .neumann("outlet", |at| 4.0 + 0.5 * exact(at).powi(4));
        let solution = equation.assemble(term).unwrap().solve().unwrap();
        assert!(solution.report.iterations <= 10, "{}", solution.report);
        mesh.l2_error(&solution.values, exact).unwrap()
    };
    assert_abs_diff_eq!(order(&[1, 2, 3].map(error)), 2.0, epsilon = 0.1);
}

#[test]
fn signorini_contact_has_its_singular_solution() {
    // Re z^(3/2) touches the floor for x < 0.
    let exact = |[x, y, _]: [f64; 3]| x.hypot(y).powf(1.5) * (1.5 * y.atan2(x)).cos();
    let error = |n: usize| {
        let mesh = Mesh::rectangle([-1.0, 0.0], [1.0, 1.0], [2 * n, n]).unwrap();
        let floor = mesh.term_on("bottom", Bounds::uniform(0.0, f64::INFINITY)).unwrap();
        let equation = ["left", "right", "top"]
            .into_iter()
            .fold(Equation::new(&mesh), |all, side| all.dirichlet(side, exact));
        let solution = equation.assemble(floor).unwrap().solve().unwrap();
        assert!(solution.report.iterations <= 12, "{}", solution.report);
        mesh.l2_error(&solution.values, exact).unwrap()
    };
    let errors = [16, 32, 64, 128].map(error);
    assert!(order(&errors) > 1.8 && errors[3] < 3e-5, "{errors:?}");
}

#[test]
fn tresca_friction_sticks_below_its_threshold_and_slips_above() {
    for mesh in [Mesh::unit_square(64).unwrap(), Mesh::unit_cube(12).unwrap()] {
        for (pull, slope) in [(1.5, -1.5), (5.0, -2.0), (-5.0, 2.0)] {
            let friction = mesh.term_on("right", L1::new(2.0)).unwrap();
            let system = Equation::new(&mesh).dirichlet("left", |_| pull).assemble(friction).unwrap();
            let solution = system.solve().unwrap();
            assert!(
                distance(&solution.values, &mesh.interpolate(|[x, ..]| pull + slope * x)) < 5.0 * PROMISE
            );
            assert_relative_eq!(
                solution.report.energy,
                0.5 * slope * slope + 2.0 * f64::abs(pull + slope),
                max_relative = 1e-9
            );
            assert!(solution.report.iterations <= 12, "{}", solution.report);
        }
    }
}

#[test]
fn regions_have_terms_of_their_own_in_any_precision() {
    // u″ = 4u on the left half, and a ceiling on the right that the solution meets at its end.
    let mesh = unstructured(2, 2);
    let reaction = mesh.term_in("soft half", Monomial::new(4.0, 2.0)).unwrap();
    let ceiling =
        mesh.term_in(Part::matching(|[x, ..]| x > 1.0), Bounds::uniform(f32::NEG_INFINITY, 0.0)).unwrap();
    let equation = Equation::new(&mesh).dirichlet(on_plane(0.0), |_| 1.0);
    let u = equation.assemble_as::<f32, _>(Sum::new(reaction, ceiling)).unwrap().solve().unwrap().values;
    let exact = |[x, ..]: [f64; 3]| (2.0 * (1.0 - x)).sinh().max(0.0) / 2_f64.sinh();
    assert!(mesh.l2_error(&u, exact).unwrap() < 1e-3);
    assert_fails!(
        mesh.term_on::<f64, _>("soft half", L1::new(1.0)),
        Error::Mesh(MeshError::UnknownGroup { .. })
    );
}
