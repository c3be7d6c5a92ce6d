//! Derivatives of solutions, against finite differences.

use additive_schwarz::fem::{Equation, Mesh, Part, System};
use additive_schwarz::terms::{Bounds, Sinh, Zero};
use additive_schwarz::{Error, Options, SmoothConvex};

use crate::differential::random::Random;
use crate::scenes::{Condition, Scene, for_each_scene, solution};
use crate::support::{Term, assert_fails, distance, largest};

const STEP: f64 = 2e-5;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Which nodes lie on the scenes' kinks and bounds.
fn held(u: &[f64]) -> Vec<bool> {
    u.iter().map(|u| [0.0, -0.1, -0.15, 1.1].contains(u)).collect()
}

fn derivatives_match<F: SmoothConvex<Scalar = f64>>(
    scene: Scene,
    mut random: Random,
    assemble: fn(&Scene) -> System<Term, f64, F>,
) {
    let (system, weights) = (assemble(&scene), scene.mesh.weights(Part::all()).unwrap());
    let functional = |u: &[f64]| weights.iter().zip(u).map(|(weight, u)| weight * u.exp()).sum::<f64>();
    let u = solution(&system);
    let derivative: Vec<f64> = weights.iter().zip(&u).map(|(weight, u)| weight * u.exp()).collect();
    let sensitivity = system.sensitivity(&u, &derivative, Options::new()).unwrap();

    type Data = fn(&mut Scene) -> &mut Vec<f64>;
    let mut kinds: Vec<(Data, Vec<f64>)> = vec![
        (|scene| &mut scene.source, sensitivity.source()),
        (|scene| &mut scene.values, sensitivity.dirichlet()),
        (|scene| &mut scene.factors, sensitivity.term_factors(&scene.scaled_term()).unwrap()),
        (|scene| &mut scene.diffusion, sensitivity.diffusion()),
    ];
    if scene.conditions[1] == Condition::Robin {
        kinds.push((|scene| &mut scene.fluxes[1], sensitivity.flux("right").unwrap()));
    }
    for (kind, (data, gradient)) in kinds.into_iter().enumerate() {
        let direction = if kind == 3 {
            scene.by_cell(&mut random, 0.0, 1.0)
        } else {
            scene.by_node(&mut random, 0.0, 1.0)
        };
        let [ahead, behind] = [STEP, -STEP].map(|step| {
            let mut moved = scene.clone();
            data(&mut moved).iter_mut().zip(&direction).for_each(|(value, change)| *value += step * change);
            solution(&assemble(&moved))
        });
        // A difference across a change of the active set is no derivative.
        if held(&ahead) == held(&behind) {
            let difference = (functional(&ahead) - functional(&behind)) / (2.0 * STEP);
            let size = dot(&gradient.iter().map(|entry| entry.abs()).collect::<Vec<_>>(), &direction);
            let mismatch = (dot(&gradient, &direction) - difference).abs();
            assert!(
                mismatch <= 1e-6 * size + 1e-9 * functional(&u),
                "kind {kind}: {mismatch} of {size}, {}",
                scene.description
            );
        }
    }
}

#[test]
fn gradients_agree_with_finite_differences_on_random_scenes() {
    for_each_scene!(2000..2150_u64, derivatives_match);
}

#[test]
fn a_linearised_solve_on_many_levels_holds_the_contact_and_needs_no_set_up() {
    let mesh = Mesh::unit_square(96).unwrap().mapped(|[x, y, z]| [x + 0.1 * x * y, y, z]).unwrap();
    let term = additive_schwarz::terms::Sum::new(Sinh::new(5.0, 2.0), Bounds::uniform(-1.0, 0.5));
    let mut system = Equation::new(&mesh).zero_boundary().assemble(term).unwrap();
    let mut solve = |source: f64| {
        system.set_source_field(source).unwrap();
        system.solve_with(Options::new().tolerance(1e-11)).unwrap().values
    };
    let (ahead, u) = (solve(20.0 + 1e-5), solve(20.0));
    let change = system.solve_linearized(&u, &mesh.weights(Part::all()).unwrap(), Options::new()).unwrap();
    let difference: Vec<f64> = ahead.iter().zip(&u).map(|(ahead, u)| (ahead - u) / 1e-5).collect();
    assert!(u.contains(&0.5) && distance(&change.values, &difference) < 1e-4 * largest(&difference));
    assert!(change.report.setup_time.is_zero() && change.report.iterations <= 12, "{}", change.report);
}

#[test]
fn a_derivative_that_does_not_exist_is_refused() {
    let (mesh, ones) = (Mesh::unit_square(4).unwrap(), vec![1.0; 25]);
    let insulated = Equation::new(&mesh).assemble(Zero).unwrap();
    assert_fails!(insulated.sensitivity(&ones, &ones, Options::new()), Error::Unbounded { .. });
    assert_fails!(insulated.sensitivity(&ones, &ones[1..], Options::new()), Error::SizeMismatch { .. });
    let bounded = Equation::new(&mesh).zero_boundary().assemble(Bounds::uniform(0.0, 0.5)).unwrap();
    assert_fails!(bounded.solve_linearized(&ones, &ones, Options::new()), Error::Infeasible { index: 6, .. });
}
