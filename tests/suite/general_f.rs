//! Both solvers and the paper's checks on an F that is not quadratic.

use additive_schwarz::fem::Mesh;
use additive_schwarz::terms::Bounds;
use additive_schwarz::theory::{Analysis, check_smooth};
use additive_schwarz::*;

use crate::densities::{film, plaplace};
use crate::gallery::own_smooth_part::Length;
use crate::support::*;

/// F(u) = Σ `well`·uᵢ⁴/4 + Σ (uᵢ − uᵢ₋₁)⁴/4 − bᵀu, whose Hessian vanishes at zero.
struct Quartic {
    well: f64,
    load: Vec<f64>,
}

impl Quartic {
    fn neighbours(&self, i: usize) -> impl Iterator<Item = usize> {
        [i.wrapping_sub(1), i + 1].into_iter().filter(|&j| j < self.load.len())
    }

    fn with_solution(well: f64, solution: &[f64]) -> Self {
        let unloaded = Self { well, load: vec![0.0; solution.len()] };
        Self { well, load: (0..solution.len()).map(|i| unloaded.partial_derivative(solution, i)).collect() }
    }
}

impl SmoothConvex for Quartic {
    type Scalar = f64;

    fn unknowns(&self) -> usize {
        self.load.len()
    }

    fn value(&self, u: &[f64]) -> f64 {
        let nodal: f64 = u.iter().zip(&self.load).map(|(u, b)| self.well * u.powi(4) / 4.0 - b * u).sum();
        nodal + u.windows(2).map(|pair| (pair[1] - pair[0]).powi(4) / 4.0).sum::<f64>()
    }

    fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
        self.well * u[i].powi(3) - self.load[i]
            + self.neighbours(i).map(|j| (u[i] - u[j]).powi(3)).sum::<f64>()
    }

    fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
        entry(i, 3.0 * self.well * u[i] * u[i]);
        for j in self.neighbours(i) {
            entry(i, 3.0 * (u[i] - u[j]).powi(2));
            entry(j, -3.0 * (u[i] - u[j]).powi(2));
        }
    }
}

fn by_both<F: SmoothConvex<Scalar = f64>, G: SeparableConvex>(
    problem: &Problem<F, G>,
) -> [Result<Solution>; 2] {
    let len = problem.unknowns();
    let decomposition = Decomposition::new(
        (0..len).step_by(20).map(|first| (first..len.min(first + 25)).collect()).collect(),
    );
    [
        solve(problem),
        AdditiveSchwarz::new(problem, &decomposition).and_then(|mut solver| solver.solve(problem)),
    ]
}

#[test]
fn a_hessian_that_vanishes_at_the_start_is_no_obstacle() {
    for scale in [1e-6, 1.0, 1e6] {
        let exact: Vec<f64> = (0..150).map(|i| scale * (2.0 + (f64::from(i) / 9.0).sin())).collect();
        for lower in [f64::NEG_INFINITY, 0.0] {
            let problem = Problem::new(
                Quartic::with_solution(1e-3, &exact),
                &[1.0; 150],
                Bounds::uniform(lower, f64::INFINITY),
            );
            for solution in by_both(&problem.unwrap()).map(Result::unwrap) {
                assert!(distance(&solution.values, &exact) <= PROMISE * largest(&exact));
                assert!(kinds(&solution.report).contains(&EventKind::Damping), "{}", solution.report);
            }
        }
    }
}

#[test]
fn an_unbounded_energy_is_reported() {
    for lower in [f64::NEG_INFINITY, 0.0] {
        let smooth = Quartic { well: 0.0, load: (0..60).map(|i| f64::from(i % 3)).collect() };
        for outcome in
            by_both(&Problem::new(smooth, &[1.0; 60], Bounds::uniform(lower, f64::INFINITY)).unwrap())
        {
            assert!(matches!(outcome, Err(Error::Unbounded { .. })), "{outcome:?}");
        }
    }
}

#[test]
fn a_concave_f_is_refused() {
    let problem =
        Problem::new(Quartic { well: -1.0, load: vec![1.0; 30] }, &[1.0; 30], Bounds::uniform(1.0, 3.0))
            .unwrap();
    for outcome in by_both(&problem) {
        assert!(matches!(outcome, Err(Error::NotPositiveSemidefinite { .. })), "{outcome:?}");
    }
}

#[test]
fn every_rule_and_local_solver_finds_the_same_film() {
    let system = film(&Mesh::unit_square(16).unwrap());
    let (problem, decomposition) = (system.problem(), system.box_decomposition(4, 2).unwrap());
    let expected = solve(problem).unwrap().values;
    let mut solver = AdditiveSchwarz::new(problem, &decomposition).unwrap();
    // One solver goes from linearised subspaces to the paper's, and back.
    for rule in RULES.into_iter().rev().chain([StepRule::Conjugate]) {
        solver = solver.with_step_rule(rule);
        assert!(
            distance(&solver.solve(problem).unwrap().values, &expected) <= 2.0 * PROMISE * 0.25,
            "{rule:?}"
        );
        assert_eq!(solver.max_step(), 0.2);
    }
    let chosen = solver.with_local_solver(Newton::new()).solve(problem).unwrap();
    assert!(distance(&chosen.values, &expected) <= 2.0 * PROMISE * 0.25);
}

#[test]
fn kept_factors_give_the_iterates_of_the_exact_local_solver() {
    let system = plaplace(3.0, &Mesh::unit_square(16).unwrap());
    let (problem, decomposition) = (system.problem(), system.box_decomposition(4, 2).unwrap());
    let [kept, exact] = [Newton::new(), Newton::exact()].map(|local| {
        let solver = AdditiveSchwarz::new(problem, &decomposition).unwrap().with_step_rule(StepRule::Fixed);
        best(solver.with_local_solver(local).solve_with(problem, Options::new().max_iterations(40)))
    });
    assert!(distance(&kept.values, &exact.values) < 1e-6 * largest(&exact.values));
    assert!(kept.report.work.factorizations < exact.report.work.factorizations);
}

#[test]
fn the_accelerated_method_keeps_most_factors() {
    let system = film(&Mesh::unit_square(96).unwrap());
    let mut solver = AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap()).unwrap();
    let Report { iterations, work, .. } = solver.solve(system.problem()).unwrap().report;
    assert!(iterations <= 32 && 5 * work.factorizations < work.local_solves, "{iterations} {work:?}");
}

#[test]
fn a_solver_serves_again_and_a_solution_is_returned_as_it_is() {
    let system = plaplace(4.0, &Mesh::unit_square(40).unwrap());
    let mut solver = system.multilevel().unwrap();
    let [first, second] = [(); 2].map(|()| solver.solve(system.problem()).unwrap().values);
    assert!(distance(&first, &second) <= 2.0 * PROMISE * largest(&first));
    let warm = solver.solve_with(system.problem(), Options::new().start(&first)).unwrap();
    assert_eq!((warm.report.iterations, warm.values), (0, first));
}

#[test]
fn the_papers_assumptions_hold() {
    let mesh = Mesh::unit_square(12).unwrap();
    let system = plaplace(3.0, &mesh);
    let decomposition = system.box_decomposition(3, 1).unwrap();
    let analysis = Analysis::new(system.problem(), &decomposition).unwrap();
    let [u, v] =
        [3.0, 11.0].map(|k| system.to_unknowns(&mesh.interpolate(|[x, y, _]| (k * x * y).sin())).unwrap());
    let sides = analysis.stable_decomposition(&u, &v).unwrap();
    assert!(sides.sum.holds() && sides.smooth.left > 0.0);

    let parts = analysis.split(&u).unwrap();
    assert!(analysis.strengthened_convexity(&v, &parts, analysis.max_step()).unwrap().holds());
    assert!(!analysis.strengthened_convexity(&v, &parts, 3.0).unwrap().holds());
    assert!(matches!(analysis.predicted_rate(), Err(Error::Unsupported { .. })));
}

#[test]
fn the_check_finds_each_kind_of_fault() {
    struct Faulty(Length, usize);
    impl SmoothConvex for Faulty {
        type Scalar = f64;
        fn unknowns(&self) -> usize {
            self.0.unknowns()
        }
        fn value(&self, u: &[f64]) -> f64 {
            self.0.value(u) * if self.1 == 0 { -1.0 } else { 1.0 }
        }
        fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
            self.0.partial_derivative(u, i) * if self.1 == 1 { 1.05 } else { 1.0 }
        }
        fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
            self.0.hessian_row(u, i, &mut |j, a| {
                entry(j, a * if self.1 == 2 || self.1 == 3 && j > i { 1.05 } else { 1.0 })
            });
        }
        fn write_gradient(&self, u: &[f64], gradient: &mut [f64]) {
            let rows = gradient.iter_mut().enumerate().skip(usize::from(self.1 == 4));
            rows.for_each(|(i, entry)| *entry = self.partial_derivative(u, i));
        }
    }
    let samples = [[0.1, 0.5, 0.2, -0.3], [0.4, 0.0, 0.3, 0.1]];
    let check = |fault| check_smooth(&Faulty(Length { segments: 5 }, fault), &samples).unwrap();
    assert!(check(5).holds());
    let parts = [check(0).convexity, check(1).gradient, check(2).hessian, check(3).symmetry, check(4).blocks];
    assert_eq!(parts.map(|part| part.holds()), [false; 5]);
}
