//! Terms and boundary conditions that hide an error from the residual, or stall a clipped step.

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::direct::*;
use crate::support::*;

/// Nodes in a row, joined by these springs, with `diagonal` added.
fn springs(
    stiffness: &[f64],
    diagonal: &[f64],
    load: &[f64],
    weight: f64,
    term: Term,
) -> Problem<Quadratic, Term> {
    let len = load.len();
    let entries = laplacian(stiffness.iter().enumerate().map(|(i, &k)| (i, i + 1, k)));
    let entries = entries.into_iter().chain(diagonal.iter().enumerate().map(|(i, &d)| (i, i, d)));
    let matrix = SparseMatrix::from_triplets(len, len, entries).unwrap();
    Problem::new(Quadratic::new(&matrix, load).unwrap(), &vec![weight; len], term).unwrap()
}

#[test]
fn a_barrier_that_makes_the_first_residual_huge() {
    let mesh = Mesh::unit_square(16).unwrap();
    for least in [1e-3, 1e-8, 1e-14] {
        let barrier = Closures::new(|_, y: f64| -y.ln(), |_, y| -1.0 / y, |_, y| 1.0 / (y * y));
        let term: Term = Box::new(Sum::new(barrier, Bounds::uniform(least, f64::INFINITY)));
        let equation = Equation::new(&mesh).source(|[x, ..]| x).robin(Part::all(), |_| 1.0, |_| 0.0);
        both_accurate(equation.assemble(term).unwrap().problem());
    }
}

#[test]
fn a_stiff_robin_condition() {
    for (cells, transfer) in [(9, 1e10), (40, 1e10), (40, 1e20)] {
        let mesh = Mesh::unit_square(cells).unwrap();
        let equation =
            Equation::new(&mesh).source(|[x, ..]| x).robin(Part::all(), |_| transfer, |_| transfer);
        let system = equation.assemble(Box::new(Sinh::new(1.0, 1.0)) as Term).unwrap();
        let [algebraic, _] = both_accurate(system.problem());
        let geometric = system.multilevel().unwrap().solve(system.problem()).unwrap();
        assert_accurate(&geometric, &certified(system.problem(), algebraic.values));
    }
}

#[test]
fn a_penalty_row_neither_ends_nor_stagnates_a_solve_early() {
    let (len, h) = (499, 1.0 / 500.0);
    let stiffness: Vec<f64> =
        (1..len).map(|i| 1e-3_f64.powf((100.0 * (i as f64 + 0.5) * h).sin().abs()) / h).collect();
    for penalty in [1e4, 1e15, 1e30] {
        let (mut diagonal, mut load) = (vec![0.0; len], vec![h; len]);
        (diagonal[len - 1], load[len - 1]) = (penalty, 1.1 * penalty);
        both_accurate(&springs(
            &stiffness,
            &diagonal,
            &load,
            h,
            Box::new(Bounds::uniform(0.0, f64::INFINITY)),
        ));
    }
}

#[test]
fn a_weak_term_holds_an_insulated_domain() {
    for cells in [8, 40] {
        let mesh = Mesh::unit_square(cells).unwrap();
        let equation = Equation::new(&mesh).source(|[x, ..]| 0.01 * (std::f64::consts::PI * x).cos() + 1e-10);
        both_accurate(equation.assemble(Box::new(Monomial::new(1.0, 4.0)) as Term).unwrap().problem());
    }
}

#[test]
fn two_stiffly_joined_nodes_settle_on_a_tilted_obstacle() {
    for k in [1e4, 1e6, 1e8] {
        let problem = springs(&[k], &[1.0; 2], &[-1.0; 2], 1.0, Box::new(Bounds::lower([-0.1, -0.11])));
        let whole = Decomposition::new(vec![vec![0, 1]]);
        let mut exact = AdditiveSchwarz::new(&problem, &whole).unwrap().with_local_solver(Newton::exact());
        for found in both(&problem).into_iter().chain([exact.solve(&problem)]).map(Result::unwrap) {
            assert_accurate(&found, &[-0.1, (-1.0 - 0.1 * k) / (k + 1.0)]);
            assert!(found.report.iterations <= 5, "{}", found.report);
        }
    }
}

#[test]
fn stiff_regions_settle_on_bounds_and_kinks() {
    for (cells, contrast) in [(16, 1e4), (48, 1e6)] {
        let mesh = Mesh::unit_square(cells).unwrap();
        let tilted = mesh.interpolate(|[x, ..]| -0.2 - 0.1 * x);
        let rough = mesh.interpolate(|[x, y, _]| -0.2 + 0.03 * (1e3 * x * x + 7e2 * y).sin());
        let terms: [Term; 3] =
            [Box::new(Bounds::lower(tilted)), Box::new(Bounds::lower(rough)), Box::new(L1::new(12.0))];
        for term in terms {
            let is_inside =
                |[x, y, _]: [f64; 3]| (4.0 * x + 0.3).fract() > 0.45 && (4.0 * y + 0.3).fract() > 0.45;
            let bodies = Diffusion::scalar(|at| if is_inside(at) { contrast } else { 1.0 });
            let equation = Equation::new(&mesh).diffusion(Part::all(), bodies).source(|[x, ..]| -25.0 * x);
            let system = equation.dirichlet("left", |_| 0.1).assemble(term).unwrap();
            let [multilevel, _] = both_accurate(system.problem());
            assert!(multilevel.report.iterations <= 20, "{}", multilevel.report);
        }
    }
}

#[test]
fn powers_between_one_and_two() {
    // −u″ + c·u^(m−1) = 0 has the solution max(x − ½, 0)^p, with p = 2/(2 − m) and c = p(p − 1).
    for degree in [1.1, 1.25, 1.5] {
        let power = 2.0 / (2.0 - degree);
        let exact = |[x, ..]: [f64; 3]| (x - 0.5).max(0.0).powf(power);
        let mesh = Mesh::rectangle([0.0; 2], [1.0, 0.02], [200, 4]).unwrap();
        let equation = Equation::new(&mesh).dirichlet("left", exact).dirichlet("right", exact);
        let system =
            equation.assemble(Box::new(Monomial::new(power * (power - 1.0), degree)) as Term).unwrap();
        let truth = system.to_unknowns(&mesh.interpolate(exact)).unwrap();
        let [multilevel, schwarz] = both(system.problem()).map(Result::unwrap);
        assert!(distance(&multilevel.values, &truth) < 1e-4 * largest(&truth), "m = {degree}");
        assert_accurate(&schwarz, &multilevel.values);
    }
}

#[test]
fn infinite_curvature_at_the_start_does_not_freeze_a_node() {
    for cells in [8, 32] {
        let root = Closures::new(
            |_, y: f64| y.abs().powf(1.5) / 1.5,
            |_, y| y.abs().sqrt().copysign(y),
            |_, y| 0.5 / y.abs().sqrt(),
        );
        let mesh = Mesh::unit_square(cells).unwrap();
        both_accurate(
            Equation::new(&mesh)
                .source(|_| 1.0)
                .zero_boundary()
                .assemble(Box::new(root) as Term)
                .unwrap()
                .problem(),
        );
    }
}

#[test]
fn the_estimate_admits_what_rounding_rules_out() {
    // A stiff half, held by soft springs. One unit of rounding in its diagonal moves it by far more than is promised.
    let stiffness: Vec<f64> = (0..99).map(|i| if i < 50 { 1.0 } else { 1e9 }).collect();
    let solve_with = |extra: f64| {
        let diagonal: Vec<f64> =
            (0..100).map(|i| if i == 0 { 1.0 } else { extra * f64::from(i > 50) }).collect();
        both(&springs(&stiffness, &diagonal, &[1.0; 100], 1.0, Box::new(Zero))).map(Result::unwrap)
    };
    for (found, nudged) in solve_with(0.0).into_iter().zip(solve_with(1e9 * f64::EPSILON)) {
        let moved = distance(&found.values, &nudged.values);
        assert!(moved > 100.0 * PROMISE * largest(&found.values));
        assert!(
            (moved..100.0 * moved).contains(&found.report.estimated_error),
            "{moved:e}: {}",
            found.report
        );
    }
}

#[test]
fn the_estimate_of_an_unfinished_solve_is_near_its_error() {
    let system = square(crate::models::Name::Sinh, 64);
    let (problem, briefly) = (system.problem(), |limit| Options::new().max_iterations(limit));
    let truth = certified(problem, solve(problem).unwrap().values);
    let multilevel = system.multilevel().unwrap().solve_with(problem, briefly(1));
    let schwarz = AdditiveSchwarz::new(problem, &system.decomposition().unwrap())
        .unwrap()
        .solve_with(problem, briefly(4));
    for found in [multilevel, schwarz].map(best) {
        let ratio = found.report.estimated_error / distance(&found.values, &truth);
        assert!(found.report.reason == StopReason::IterationLimit && (0.5..4.0).contains(&ratio), "{ratio}");
    }
}

/// The first Newton step lands where φ′ still fits `f32` and φ″ does not, for one of these loads.
#[test]
fn an_uncoupled_node_gets_past_an_overflow_of_the_curvature() {
    let loads: Vec<f32> = (0..60).map(|k| 80.0 + 0.25 * k as f32).collect();
    let matrix = SparseMatrix::<f32>::from_triplets(loads.len(), loads.len(), []).unwrap();
    let problem =
        Problem::new(Quadratic::new(&matrix, &loads).unwrap(), &[1.0; 60], Sinh::new(1.0, 11.0)).unwrap();
    for (u, load) in solve(&problem).unwrap().values.iter().zip(loads) {
        assert!((u - load.asinh() / 11.0).abs() < 1e-5, "{u} under {load}");
    }
}
