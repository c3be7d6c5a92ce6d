//! The checks of `theory` can fail, J_H is the paper's, and observed rates respect the bound.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Equation, Mesh, System};
use additive_schwarz::terms::*;
use additive_schwarz::theory::*;
use additive_schwarz::*;

use crate::models::Name;
use crate::support::*;

#[test]
fn a_term_check_catches_each_kind_of_fault() {
    let samples = [-2.0, -0.3, 0.4, 1.7];
    let double_well = Closures::new(
        |_, y: f64| (y * y - 1.0).powi(2),
        |_, y| 4.0 * y * (y * y - 1.0),
        |_, y| 12.0 * y * y - 4.0,
    );
    assert!(!check_term(&double_well, 0, &samples).unwrap().convexity.holds());
    let slightly_steep = Closures::new(|_, y: f64| y.cosh(), |_, y| 1.01 * y.sinh(), |_, y| 1.01 * y.cosh());
    assert!(!check_term(&slightly_steep, 0, &samples).unwrap().derivative.holds());
    let hidden_kink = Closures::new(|_, y: f64| y.abs(), |_, y| y.signum(), |_, _| 0.0);
    assert!(!check_term(&hidden_kink, 0, &samples).unwrap().holds());

    struct Careless;
    impl SeparableConvex for Careless {
        fn value(&self, _: usize, y: f64) -> f64 {
            0.5 * y * y
        }
        fn derivative(&self, _: usize, y: f64) -> f64 {
            y
        }
        fn second_derivative(&self, _: usize, _: f64) -> f64 {
            1.0
        }
        fn prox(&self, _: usize, point: f64, step: f64) -> f64 {
            point * (1.0 - step)
        }
        fn derivatives(&self, _: &[u32], _: &[f64], out: &mut [f64]) {
            out.fill(0.0);
        }
    }
    let check = check_term(&Careless, 0, &samples).unwrap();
    assert!(
        check.convexity.holds()
            && check.derivative.holds()
            && check.second_derivative.holds()
            && !check.prox.holds()
            && !check.slices.holds()
    );
}

/// A decomposition with one of the proof's tools spoilt.
struct Spoilt<'a> {
    sound: &'a Decomposition,
    weight: f64,
    is_nodal: bool,
}

impl SpaceDecomposition for Spoilt<'_> {
    fn subdomain_count(&self) -> usize {
        self.sound.subdomain_count()
    }

    fn subdomain(&self, k: usize) -> &[usize] {
        self.sound.subdomain(k)
    }

    fn coarse_basis(&self) -> Option<&SparseMatrix> {
        self.sound.coarse_basis()
    }

    fn partition_of_unity(&self, matrix: &SparseMatrix) -> Result<Vec<Vec<f64>>> {
        Ok(self
            .sound
            .partition_of_unity(matrix)?
            .iter()
            .map(|own| own.iter().map(|theta| self.weight * theta).collect())
            .collect())
    }

    fn coarse_interpolation(&self, w: &[f64]) -> Result<Vec<f64>> {
        let basis = self.coarse_basis().unwrap();
        let at_coarse_nodes =
            (0..w.len()).filter(|&i| basis.row(i).any(|(_, value)| value == 1.0)).map(|i| w[i]);
        if self.is_nodal { Ok(at_coarse_nodes.collect()) } else { self.sound.coarse_interpolation(w) }
    }
}

fn sample() -> (System<Term>, Decomposition, Vec<f64>, Vec<f64>) {
    let system = square(Name::Sinh, 16);
    let decomposition = system.box_decomposition(4, 2).unwrap();
    let spikes = system
        .to_unknowns(
            &system.mesh().interpolate(|[x, y, _]| f64::from((4.0 * x).fract() + (4.0 * y).fract() == 0.0)),
        )
        .unwrap();
    (system, decomposition, spikes, vec![0.0; 225])
}

#[test]
fn weights_that_do_not_sum_to_one_are_caught() {
    let (system, sound, u, v) = sample();
    for (weight, is_sound) in [(1.0, true), (0.999, false), (-1.0, false)] {
        let spoilt = Spoilt { sound: &sound, weight, is_nodal: false };
        let analysis = Analysis::new(system.problem(), &spoilt).unwrap();
        assert_eq!(analysis.partition_of_unity(2).sums_to_one.holds(), is_sound);
        assert_eq!(analysis.partition_of_unity(2).non_negative.holds(), weight > 0.0);
        assert_eq!(analysis.stable_decomposition(&u, &v).unwrap().sum.holds(), is_sound);
    }
}

#[test]
fn nodal_interpolation_breaks_the_inequality_for_g() {
    let (system, sound, u, v) = sample();
    for is_nodal in [false, true] {
        let decomposition = Spoilt { sound: &sound, weight: 1.0, is_nodal };
        let analysis = Analysis::new(system.problem(), &decomposition).unwrap();
        let sides = analysis.stable_decomposition(&u, &v).unwrap();
        assert!(sides.sum.holds());
        assert_eq!(
            [sides.nonlinear.holds(), analysis.coarse_interpolation(&u).unwrap().positivity.holds()],
            [!is_nodal; 2]
        );
    }
}

#[test]
fn a_step_that_is_too_large_breaks_strengthened_convexity() {
    let (system, decomposition, _, v) = sample();
    let analysis = Analysis::new(system.problem(), &decomposition).unwrap();
    // Four subdomains and a coarse function all hold the centre of the square.
    let at_centre = |k: usize| decomposition.subdomain(k).iter().map(|&i| f64::from(i == 112)).collect();
    let parts = Splitting::new(vec![0.0; 9], (0..16).map(at_centre).collect());
    assert_eq!(
        [0.2, 0.25, 0.26, 1.0].map(|tau| analysis.strengthened_convexity(&v, &parts, tau).unwrap().holds()),
        [true, true, false, false]
    );
}

#[test]
fn sharpness_and_contraction_fail_for_a_wrong_solution_and_a_lazy_step() {
    let (system, decomposition, spikes, zero) = sample();
    let solution = solve(system.problem()).unwrap().values;
    assert!(!sharpness(system.problem(), &solution, &spikes).unwrap().holds());
    assert!(
        !Analysis::new(system.problem(), &decomposition)
            .unwrap()
            .contraction(&zero, &zero, &solution, 0.2)
            .unwrap()
            .holds()
    );
}

#[test]
fn j_h_takes_its_minimum_over_the_closed_patch() {
    for dimension in [2, 3] {
        let mesh = if dimension == 2 { Mesh::unit_square(16) } else { Mesh::unit_cube(16) }.unwrap();
        let system = Equation::new(&mesh).zero_boundary().assemble(Zero).unwrap();
        let decomposition = system.box_decomposition(4, 1).unwrap();
        let w = system.to_unknowns(&mesh.interpolate(|[x, y, z]| -(1.0 + x + 2.0 * y + 4.0 * z))).unwrap();
        // Only the central patch keeps clear of the boundary, and |w| is least at its corner ¼.
        let mut expected = vec![0.0; 3_usize.pow(dimension)];
        expected[3_usize.pow(dimension) / 2] = if dimension == 2 { -1.75 } else { -2.75 };
        assert_eq!(decomposition.tai_interpolation().unwrap().unwrap().coefficients(&w).unwrap(), expected);
    }
    let basis = |entries: [(usize, usize, f64); 2]| {
        TaiInterpolation::new(&SparseMatrix::from_triplets(1, 2, entries).unwrap())
    };
    assert_fails!(basis([(0, 0, 0.5), (0, 1, -0.1)]), Error::Negative { index: 0, .. });
    assert_fails!(basis([(0, 0, 0.5), (0, 1, 0.6)]), Error::InvalidParameter { .. });
}

#[test]
fn observed_rates_respect_the_bound_for_any_strength_of_the_term() {
    let mesh = Mesh::unit_square(16).unwrap();
    for (alpha, kind, levels) in [1e-2, 1.0, 1e2, 1e4, 1e6]
        .into_iter()
        .flat_map(|alpha| (0..6).map(move |k| (alpha, k / 2, 1 + k % 2)))
    {
        let term: Term = match kind {
            0 => Box::new(Monomial::new(alpha, 4.0)),
            1 => Box::new(Sinh::new(alpha, 1.0)),
            _ => Box::new(L1::new(alpha)),
        };
        let source = |[x, y, _]: [f64; 3]| (100.0 + 2.0 * alpha) * x * (3.0 * y).sin();
        let system = Equation::new(&mesh).source(source).zero_boundary().assemble(term).unwrap();
        let (problem, decomposition) = (system.problem(), system.box_decomposition(4, 1).unwrap());
        let decomposition = if levels == 1 { decomposition.without_coarse_space() } else { decomposition };
        let analysis = Analysis::new(problem, &decomposition).unwrap();
        let (predicted, solution) =
            (analysis.predicted_rate().unwrap(), coordinate_descent(problem, solve(problem).unwrap().values));

        let mut iterates: Vec<Vec<f64>> = Vec::new();
        let options = Options::new().max_iterations(15).observer(|_, u| {
            iterates.push(u.to_vec());
            ControlFlow::Continue(())
        });
        let solver = AdditiveSchwarz::new(problem, &decomposition).unwrap().with_step_rule(StepRule::Fixed);
        best(solver.with_local_solver(Newton::exact()).solve_with(problem, options));
        assert!(iterates.len() == 16 && predicted < 0.995);
        for pair in iterates.windows(2) {
            let gaps = [0, 1].map(|k| problem.energy_difference(&solution, &pair[k]).unwrap());
            assert!(
                gaps[1] <= predicted * gaps[0],
                "α = {alpha}, {kind}, {levels}: {} against {predicted}",
                gaps[1] / gaps[0]
            );
            assert!(
                analysis.contraction(&pair[0], &pair[1], &solution, analysis.max_step()).unwrap().holds()
            );
        }
    }
}
