//! The default solver: iteration counts, monotonicity and determinism.

#[path = "../../benches/support/hard.rs"]
mod hard;

use std::ops::ControlFlow;

use additive_schwarz::fem::{Equation, Mesh, System};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::direct::entries;
use crate::models::{Model, Name};
use crate::support::*;

/// The iterations on the system's own levels and on algebraic ones, whose solutions must agree.
fn iterations(system: &System<Term>) -> usize {
    let own = system.multilevel().unwrap().solve(system.problem()).unwrap();
    let algebraic = solve_without_grid(system.problem());
    assert!(distance(&own.values, &algebraic.values) <= 1e-6 * largest(&own.values));
    own.report.iterations.max(algebraic.report.iterations)
}

/// Solves from the matrix alone, after a negligible coupling has hidden any grid.
fn solve_without_grid<G: SeparableConvex>(problem: &Problem<Quadratic, G>) -> Solution {
    let (smooth, len) = (problem.smooth(), problem.unknowns());
    let couplings = entries(smooth.matrix()).into_iter().chain([(0, len - 1, -1e-30), (len - 1, 0, -1e-30)]);
    let matrix = SparseMatrix::from_triplets(len, len, couplings).unwrap();
    let hidden =
        Problem::new(Quadratic::new(&matrix, smooth.load()).unwrap(), problem.weights(), problem.term())
            .unwrap();
    let mut solver = Multilevel::new(&hidden).unwrap();
    assert!(!solver.to_string().contains("stencil"));
    solver.solve(&hidden).unwrap()
}

#[test]
fn smooth_grid_problems_take_at_most_8_iterations() {
    let boxes =
        [(2, [64; 3]), (2, [256; 3]), (2, [97, 97, 1]), (2, [129, 131, 1]), (3, [24; 3]), (3, [23, 29, 19])];
    for (name, (dimension, cells)) in
        [Name::Sinh, Name::Charges, Name::Cubic].into_iter().flat_map(|name| boxes.map(|shape| (name, shape)))
    {
        let count = iterations(&on_box(Model::new(name, dimension), cells));
        assert!(count <= 8, "{name:?} on {cells:?}: {count}");
    }
    for alpha in [1.0, 1e3, 1e6, 1e9, 1e12] {
        for n in [64, 128] {
            let count = iterations(&on_box(with_alpha(Name::Charges, alpha), [n; 3]));
            assert!(count <= 8, "α = {alpha}, n = {n}: {count}");
        }
    }
}

#[test]
fn nonsmooth_and_unstructured_problems_take_at_most_15() {
    let grids = [Name::L1, Name::Obstacle, Name::Torsion, Name::Bearing]
        .into_iter()
        .flat_map(|name| [64, 101, 256].map(|n| square(name, n)));
    let nested = (0..4).fold(io::parse_gmsh(&data("plate_41")).unwrap(), |mesh, _| mesh.refined().unwrap());
    let meshes = [nested, unstructured(2, 4), unstructured(3, 2)];
    let others = meshes.iter().flat_map(|mesh| {
        [Name::Charges, Name::L1].map(|name| on_mesh(Model::new(name, mesh.dimension()), mesh))
    });
    for system in grids.chain(others) {
        let count = iterations(&system);
        assert!(count <= 15, "{system:?}: {count}");
    }
}

#[test]
fn jumps_anisotropy_and_grading_take_at_most_25() {
    for case in hard::cases(128).unwrap() {
        let report = case.system.solve().unwrap().report;
        assert!(report.iterations <= 25, "{}: {report}", case.name);
    }
}

#[test]
fn a_free_boundary_far_from_its_place_is_moved_by_the_coarse_levels() {
    // Algebraic levels start the free boundary many cells off. By sweeps alone, the count doubles with n.
    let report = solve_without_grid(square(Name::Bearing, 384).problem()).report;
    assert!(report.iterations <= 15 && kinds(&report).contains(&EventKind::CoarseRevisit), "{report}");
}

#[test]
fn stretched_boxes_are_coarsened_along_their_fine_axis() {
    let mesh = Mesh::rectangle([0.0; 2], [1.0, 0.01], [64, 64]).unwrap();
    let system = Equation::new(&mesh).source(|_| 1.0).dirichlet("left", |_| 0.0).assemble(Zero).unwrap();
    assert_eq!(system.multilevel().unwrap().level_sizes()[..3], [64 * 65, 64 * 33, 64 * 17]);
    assert!(system.solve().unwrap().report.iterations <= 8);
}

#[test]
fn the_energy_never_rises_even_from_a_poor_start() {
    let mesh = Mesh::unit_square(40).unwrap();
    let terms: [Term; 4] = [
        Box::new(Sinh::new(1.0, 10.0)),
        Box::new(Sum::new(Exponential::new(1.0, 5.0), Bounds::uniform(-0.5, 0.7))),
        Box::new(Sum::new(Monomial::new(100.0, 6.0), L1::new(200.0))),
        Box::new(mesh.term(
            |_, y: f64| 50.0 * y.hypot(0.01),
            |_, y| 50.0 * y / y.hypot(0.01),
            |_, y| 5e-3 / y.hypot(0.01).powi(3),
        )),
    ];
    for term in terms {
        let system = Equation::new(&mesh)
            .source(|[x, y, _]| 1e3 * (9.0 * x * y).cos())
            .zero_boundary()
            .assemble(term)
            .unwrap();
        let problem = system.problem();
        let mut iterates: Vec<Vec<f64>> = Vec::new();
        let options = Options::new().observer(|_, u| {
            iterates.push(u.to_vec());
            ControlFlow::Continue(())
        });
        // A coarse space of one function leaves the start far from the solution.
        let poor =
            Hierarchy::new(&[SparseMatrix::from_triplets(39 * 39, 1, [(0, 0, 1.0)]).unwrap()]).unwrap();
        let found = Multilevel::with_hierarchy(problem, &poor).unwrap().solve_with(problem, options).unwrap();
        assert!(
            iterates.len() > 5
                && iterates
                    .windows(2)
                    .all(|pair| problem.energy_difference(&pair[0], &pair[1]).unwrap() <= 1e-20)
        );
        assert!(
            distance(
                &found.values,
                &coordinate_descent(problem, system.multilevel().unwrap().solve(problem).unwrap().values)
            ) < 1e-6
        );
    }
}

#[test]
fn a_warm_start_is_used_only_when_it_is_better() {
    let system = square(Name::L1, 64);
    let (problem, mut solver) = (system.problem(), system.multilevel().unwrap());
    let cold = solver.solve(problem).unwrap();
    let mut from = |scale: f64| {
        let start: Vec<f64> = cold.values.iter().map(|u| scale * u).collect();
        solver.solve_with(problem, Options::new().start(&start)).unwrap().report
    };
    assert_eq!(from(-3.0).history, cold.report.history);
    assert!(from(1.005).history[0].relative_residual < 0.1 * cold.report.history[0].relative_residual);
    assert!(from(1.000_001).iterations < cold.report.iterations);
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    let systems: [fn() -> System<Term>; 3] = [
        || square(Name::Charges, 200),
        || square(Name::L1, 171),
        || on_mesh(Model::new(Name::Charges, 2), &unstructured(2, 5)),
    ];
    for system in systems {
        let [one, two, seven] = [1, 2, 7].map(|threads| {
            on_threads(threads, || {
                system().solve().map(|found| (found.values, found.report.history)).unwrap()
            })
        });
        assert!(one == two && one == seven);
    }
}

#[test]
fn the_summary_lists_levels_memory_and_time() {
    let solver = square(Name::Sinh, 64).multilevel().unwrap();
    assert_eq!(solver.level_sizes(), [63 * 63, 31 * 31, 15 * 15, 7 * 7]);
    let summary = solver.to_string();
    assert!(
        summary.contains("    1         961        8281") && summary.contains("MB, set up in"),
        "{summary}"
    );
}
