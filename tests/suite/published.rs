//! Published results, values from independent solvers, and closed forms.

use std::f64::consts::PI;

use additive_schwarz::AdditiveSchwarz;
use additive_schwarz::fem::{Equation, Mesh, Part, System};
use additive_schwarz::terms::{Exponential, L1, Sinh};
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::models::{Model, Name, obstacle_solution};
use crate::support::*;

/// The nodal values and the energy, from the multilevel solver and from the two-level one.
fn solutions(system: &System<Term>) -> [(Vec<f64>, f64); 2] {
    let multilevel = system.solve().unwrap();
    let schwarz = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap())
        .unwrap()
        .solve(system.problem())
        .unwrap();
    [
        (multilevel.values, multilevel.report.energy),
        (system.to_nodes(&schwarz.values).unwrap(), schwarz.report.energy + system.fixed_energy()),
    ]
}

fn max(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max)
}

#[test]
fn reference_values_in_2d() {
    let references = [
        (Name::Sinh, -3.4371859100e-01, 2.5000194394e-01),
        (Name::Charges, -7.8809504205e+04, 9.8923135050),
        (Name::L1, -1.6327997204, 5.5836185744e-01),
    ];
    for (name, expected_energy, expected_max) in references {
        for (u, energy) in solutions(&square(name, 128)) {
            assert_relative_eq!(energy, expected_energy, max_relative = 1e-10);
            assert_relative_eq!(max(&u), expected_max, max_relative = 1e-8);
        }
    }
}

#[test]
fn reference_values_in_3d() {
    for (name, expected) in [(Name::Sinh, 2.5005774137e-01), (Name::Charges, 9.7480909952)] {
        for (u, _) in solutions(&on_box(Model::new(name, 3), [32; 3])) {
            assert_relative_eq!(max(&u), expected, max_relative = 1e-8);
        }
    }
}

#[test]
fn orders_are_one_in_h1_and_two_in_l2() {
    for (dimension, name) in [(2, Name::Sinh), (2, Name::Monomial), (3, Name::Sinh), (3, Name::Monomial)] {
        let model = Model::new(name, dimension);
        let gradient = |[x, y, z]: [f64; 3]| {
            let (wave, slope) =
                if dimension == 3 { ((PI * z).sin(), PI * (PI * z).cos()) } else { (1.0, 0.0) };
            [
                (1.0 - 2.0 * x) * (PI * y).sin() * wave,
                x * (1.0 - x) * PI * (PI * y).cos() * wave,
                x * (1.0 - x) * (PI * y).sin() * slope,
            ]
        };
        let errors = [6, 12, 24].map(|n| {
            let system = on_box(model, [n; 3]);
            let (mesh, u) = (system.mesh(), system.solve().unwrap().values);
            [mesh.h1_error(&u, gradient).unwrap(), mesh.l2_error(&u, |x| model.manufactured(x)).unwrap()]
        });
        assert_abs_diff_eq!(order(&errors.map(|error| error[0])), 1.0, epsilon = 0.05);
        assert_abs_diff_eq!(order(&errors.map(|error| error[1])), 2.0, epsilon = 0.05);
    }
}

#[test]
fn ball_obstacle_of_petsc_ex9() {
    for (n, mean, worst) in
        [(4, 4.531e-2, 1.635e-1), (8, 3.076e-3, 1.334e-2), (16, 2.707e-3, 1.428e-2), (32, 8.182e-4, 5.747e-3)]
    {
        let system = square(Name::Obstacle, n);
        for (u, _) in solutions(&system) {
            let errors: Vec<f64> = u
                .iter()
                .zip(system.mesh().interpolate(obstacle_solution))
                .map(|(u, exact)| (u - exact).abs())
                .collect();
            assert_relative_eq!(errors.iter().sum::<f64>() / errors.len() as f64, mean, max_relative = 4e-4);
            assert_relative_eq!(max(&errors), worst, max_relative = 4e-4);
        }
    }
}

#[test]
fn torsion_and_journal_bearing_of_minpack() {
    let cases = [
        (Name::Torsion, 5.0, [31, 31], -0.41740, -0.41739673),
        (Name::Torsion, 5.0, [51, 51], -0.418087, -0.41808763),
        (Name::Torsion, 10.0, [73, 73], -1.2042, -1.20420894),
        (Name::Bearing, 0.1, [9, 13], -0.183437, -0.18343722),
        (Name::Bearing, 0.9, [11, 17], -15.607, -15.60699595),
        (Name::Bearing, 0.1, [99, 99], -0.18057, -0.18057327),
    ];
    for (name, alpha, [x, y], published, recomputed) in cases {
        for (_, energy) in solutions(&on_box(with_alpha(name, alpha), [x, y, 1])) {
            assert_relative_eq!(energy, published, max_relative = 2e-5);
            assert_abs_diff_eq!(energy, recomputed, epsilon = 1e-8);
        }
    }
}

/// The fitted L² order of a solution whose exact values are fixed on `fixed`, and the finest energy.
fn approach(
    mesh: impl Fn(usize) -> Mesh,
    fixed: impl Fn([f64; 3]) -> bool,
    exact: impl Fn([f64; 3]) -> f64 + Sync,
    term: impl Fn() -> Term,
) -> (f64, f64) {
    let results = [16, 32, 64, 128].map(|n| {
        let mesh = mesh(n);
        let solution = Equation::new(&mesh)
            .dirichlet(Part::matching(&fixed), &exact)
            .assemble(term())
            .unwrap()
            .solve()
            .unwrap();
        (mesh.l2_error(&solution.values, &exact).unwrap(), solution.report.energy)
    });
    (order(&results.map(|result| result.0)), results[3].1)
}

#[test]
fn two_phase_membrane() {
    let mesh = |n| Mesh::rectangle([-1.0, 0.0], [1.0, 1.0], [n, n / 2]).unwrap();
    let exact = |[x, ..]: [f64; 3]| 4.0 * x.signum() * (x.abs() - 0.5).max(0.0).powi(2);
    let (order, energy) = approach(mesh, |[x, ..]| x.abs() == 1.0, exact, || Box::new(L1::new(8.0)));
    assert_abs_diff_eq!(order, 2.0, epsilon = 0.05);
    assert_abs_diff_eq!(energy, 16.0 / 3.0, epsilon = 1e-3);
}

#[test]
fn gouy_chapman_layer() {
    let mesh = |n| Mesh::rectangle([0.0; 2], [1.0, 0.25], [2 * n, n / 4]).unwrap();
    let exact = |[x, ..]: [f64; 3]| 4.0 * (0.75_f64.tanh() * (-4.0 * x).exp()).atanh();
    assert_abs_diff_eq!(
        approach(mesh, |[x, ..]| x == 0.0 || x == 1.0, exact, || Box::new(Sinh::new(16.0, 1.0))).0,
        2.0,
        epsilon = 0.05
    );
}

#[test]
fn liouville_equation() {
    let mesh = |n| Mesh::rectangle([-0.5; 2], [0.5; 2], [n; 2]).unwrap();
    let exact = |[x, y, _]: [f64; 3]| (8.0 / (1.0 - x * x - y * y).powi(2)).ln();
    assert_abs_diff_eq!(
        approach(mesh, |_| true, exact, || Box::new(Exponential::new(1.0, 1.0))).0,
        2.0,
        epsilon = 0.05
    );
}
