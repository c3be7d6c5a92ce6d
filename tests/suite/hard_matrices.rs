//! Matrices as users bring them: singular, rounded, scaled, or from poor meshes.

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::differential::random::Random;
use crate::direct::*;
use crate::own_solver::conjugate_gradients;
use crate::support::*;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The neighbouring pairs of a grid with `side` nodes a side.
fn edges(side: usize) -> impl Iterator<Item = (usize, usize)> {
    let across = (0..side * side).filter(move |i| i % side + 1 < side).map(|i| (i, i + 1));
    across.chain((side..side * side).map(move |i| (i - side, i)))
}

/// The insulated square on a graded mesh, with a load that sums to zero.
fn insulated(cells: usize) -> (Entries, Vec<f64>) {
    let mesh = Mesh::unit_square(cells).unwrap().mapped(|[x, y, z]| [x.powf(1.3), y, z]).unwrap();
    let system = Equation::new(&mesh).source(|[x, y, _]| (3.0 * x).cos() * (1.0 + y)).assemble(Zero).unwrap();
    let (smooth, weights) = (system.problem().smooth(), system.problem().weights());
    let mean = smooth.load().iter().sum::<f64>() / weights.iter().sum::<f64>();
    (entries(smooth.matrix()), smooth.load().iter().zip(weights).map(|(b, w)| b - mean * w).collect())
}

fn rounded(x: f64, digits: usize) -> f64 {
    format!("{x:.*e}", digits - 1).parse().unwrap()
}

/// Checks bᵀu, which no shift along the kernel changes, for both solvers, both preconditioners and the error bound.
fn assert_compliance(entries: &Entries, load: &[f64], truth: f64, most_iterations: usize) {
    let problem = problem(entries, load, Zero).unwrap();
    let [multilevel, schwarz] = both(&problem).map(Result::unwrap);
    assert!(multilevel.report.iterations <= most_iterations, "{}", multilevel.report);
    let matrix = problem.smooth().matrix();
    let preconditioners = [
        Preconditioner::multilevel(matrix, &Hierarchy::default()),
        Preconditioner::schwarz(matrix, &Decomposition::automatic(matrix).unwrap()),
    ];
    let by_faer = preconditioners
        .map(|preconditioner| conjugate_gradients(matrix, load, &preconditioner.unwrap(), 1e-8).0);
    for u in by_faer.iter().chain([&multilevel.values, &schwarz.values]) {
        approx::assert_relative_eq!(dot(load, u), truth, max_relative = 1e-7);
    }
    // At zero the gap is ½bᵀu.
    let gap = error_bound(&problem, &vec![0.0; load.len()]).unwrap().energy_gap;
    assert!((0.5 * truth..0.51 * truth).contains(&gap), "{gap} for {truth}");
}

#[test]
fn an_insulated_domain_with_rounded_entries() {
    let (matrix, load) = insulated(40);
    let truth = dot(&load, &direct(&matrix, &load, |i| i == 0));
    for digits in [17, 15, 14, 13, 12] {
        let matrix = matrix.iter().map(|&(i, j, a)| (i, j, rounded(a, digits))).collect();
        let load: Vec<f64> = load.iter().map(|&b| rounded(b, digits)).collect();
        assert_compliance(&matrix, &load, truth, 10);
    }
}

#[test]
fn a_matrix_is_judged_by_its_values_and_not_by_their_digits() {
    // A chain on one weak tie, under a unit load at each node. Scaling by a power of two is exact.
    let (len, tie) = (20, 2_f64.powi(-36));
    let exact: Vec<f64> = (0..len).map(|i| len as f64 / tie + (i * (2 * len - 1 - i)) as f64 / 2.0).collect();
    for scale in [0, -17, 17, -40, 300].map(|power| 2_f64.powi(power)) {
        let mut matrix = laplacian((1..len).map(|i| (i - 1, i, scale)));
        matrix.push((0, 0, scale * tie));
        let found = solve(&problem(&matrix, &vec![scale; len], Zero).unwrap()).unwrap();
        assert!(distance(&found.values, &exact) <= 1e-3 * exact[0], "at a scale of {scale:e}");
    }
}

#[test]
fn a_weak_robin_condition_is_not_taken_for_rounding() {
    let mesh = Mesh::unit_square(8).unwrap();
    let system =
        Equation::new(&mesh).source(|_| 4e-11).robin(Part::all(), |_| 1e-11, |_| 0.0).assemble(Zero).unwrap();
    // The boundary carries off the whole source, but its coefficient has few digits beside the diagonal.
    assert!(distance(&system.solve().unwrap().values, &[1.0; 81]) < 1e-3);
}

#[test]
fn noise_in_a_stiff_region_does_not_make_a_weakly_held_matrix_indefinite() {
    let mut matrix = laplacian((0..199).map(|i| (i, i + 1, if i == 0 { 1e-3 } else { 1e7 })));
    matrix.extend((2..200).map(|i| (i, i, -1e-5)).chain([(0, 0, 1e-3)]));
    let load: Vec<f64> = (0..200).map(|i| 1e-3 * f64::from(i == 199)).collect();
    for found in both(&problem(&matrix, &load, Zero).unwrap()) {
        approx::assert_relative_eq!(found.unwrap().values[199], 2.0, max_relative = 1e-3);
    }
}

/// The tie is 1e-11 of its row, and yet far above the noise of the others.
#[test]
fn a_weak_tie_on_a_stiff_row_is_not_taken_for_noise() {
    let (len, mut random) = (60, Random(5));
    let conductances: Vec<f64> =
        (1..len).map(|i| if i < 4 { 1e6 } else { random.between(1.0, 2.0) }).collect();
    let mut matrix = laplacian((1..len).map(|i| (i - 1, i, conductances[i - 1])));
    let noise = 2_f64.powi(-18);
    matrix.extend([(0, 0, 5.0 * noise), (2, 2, -noise / 1024.0), (len - 1, len - 1, 1e-8)]);
    let load: Vec<f64> = (0..len).map(|i| f64::from(i == len - 1)).collect();
    let truth = direct(&matrix, &load, |_| false);
    for found in both(&problem(&matrix, &load, Zero).unwrap()) {
        assert!(distance(&found.unwrap().values, &truth) < 1e-3 * largest(&truth));
    }
}

#[test]
fn a_masked_raster_with_a_current_across_its_largest_island() {
    for (side, seed) in [(32, 1), (48, 2), (64, 3)] {
        let (len, mut random) = (side * side, Random(seed));
        let is_kept: Vec<bool> = (0..len).map(|_| random.chance(0.65)).collect();
        let links: Vec<_> = edges(side).filter(|&(i, j)| is_kept[i] && is_kept[j]).collect();
        let mut roots: Vec<usize> = (0..len).collect();
        while let Some(&(i, j)) = links.iter().find(|&&(i, j)| roots[i] != roots[j]) {
            let (low, high) = (roots[i].min(roots[j]), roots[i].max(roots[j]));
            roots.iter_mut().filter(|root| **root == high).for_each(|root| *root = low);
        }
        let mut sizes = vec![0; len];
        roots.iter().for_each(|&root| sizes[root] += 1);
        let first = (0..len).max_by_key(|&root| sizes[root]).unwrap();
        let last = roots.iter().rposition(|&root| root == first).unwrap();
        let load: Vec<f64> = (0..len).map(|i| f64::from(i == first) - f64::from(i == last)).collect();
        let matrix = laplacian(links.iter().map(|&(i, j)| (i, j, random.between(0.5, 1.5))));
        assert_compliance(&matrix, &load, dot(&load, &direct(&matrix, &load, |i| roots[i] == i)), 15);
    }
}

#[test]
fn a_small_island_is_held_by_its_term() {
    for (left, right) in [(0.1, 0.2), (0.3, 0.4), (0.7, 0.6)] {
        let matrix = [chain(100, 2.0), laplacian([(100, 101, left), (101, 102, right)])].concat();
        let problem = problem(&matrix, &[1.0; 103], Sinh::new(1.0, 1.0)).unwrap();
        for found in both_accurate(&problem) {
            approx::assert_relative_eq!(found.values[101], 1_f64.asinh(), max_relative = 1e-7);
        }
    }
}

#[test]
fn an_unbalanced_load_is_named_with_its_imbalance_and_component() {
    let island = chain(50, 1.0).into_iter().map(|(i, j, a)| (100 + i, 100 + j, a));
    let matrix: Entries = chain(100, 2.0).into_iter().chain(island).collect();
    for net in [-0.25, 1e-6] {
        let mut load = vec![0.0; 150];
        (load[3], load[110], load[140]) = (7.0, 1.0 + net, -1.0);
        let problem = problem(&matrix, &load, Zero).unwrap();
        for outcome in both(&problem)
            .map(|outcome| outcome.map(drop))
            .into_iter()
            .chain([error_bound(&problem, &load).map(drop)])
        {
            assert!(outcome.as_ref().unwrap_err().to_string().contains("out of balance by"));
            assert_fails!(outcome, Error::Unbounded { index: 100, imbalance: Some(found), .. } if (found - net).abs() < 1e-12);
        }
    }
}

#[test]
fn the_error_bound_covers_a_shift_along_the_kernel() {
    // The solution is the constant asinh 1, and zero differs from it by a constant alone.
    let problem = problem(&chain(200, 1.0), &[1.0; 200], Sinh::new(1.0, 1.0)).unwrap();
    let gap = 200.0 * (1_f64.asinh() + 1.0 - 2_f64.sqrt());
    let bound = error_bound(&problem, &[0.0; 200]).unwrap();
    approx::assert_relative_eq!(bound.energy_gap, gap, max_relative = 1e-9);
    assert!(bound.energy_norm < 1e-9);
}

#[test]
fn scaling_rows_and_columns_at_most_doubles_the_iterations() {
    let side = 64;
    let conductance =
        |i: usize| if (i % side / 9 + i / side / 7).is_multiple_of(3) { 1e4 } else { 1.0 + (i % 5) as f64 };
    for is_held in [true, false] {
        let mut matrix = laplacian(edges(side).map(|(i, j)| (i, j, conductance(i))));
        matrix.extend((0..side).map(|i| (i, i, f64::from(is_held))));
        let matrix = SparseMatrix::from_triplets(side * side, side * side, matrix).unwrap();
        let load: Vec<f64> = (0..side * side).map(|i| (i / side) as f64 - 0.5 * (side - 1) as f64).collect();
        let truth = dot(&load, &direct(&entries(&matrix), &load, |i| !is_held && i == 0));
        let counts = |scaling: &dyn Fn(usize) -> f64| {
            let scaled: Entries =
                entries(&matrix).into_iter().map(|(i, j, a)| (i, j, scaling(i) * scaling(j) * a)).collect();
            let load: Vec<f64> = load.iter().enumerate().map(|(i, b)| scaling(i) * b).collect();
            let problem = problem(&scaled, &load, Zero).unwrap();
            let [multilevel, schwarz] = both(&problem).map(Result::unwrap);
            let cycle = Preconditioner::multilevel(problem.smooth().matrix(), &Hierarchy::default()).unwrap();
            let (by_faer, steps) = conjugate_gradients(problem.smooth().matrix(), &load, &cycle, 1e-7);
            for u in [&multilevel.values, &schwarz.values, &by_faer] {
                approx::assert_relative_eq!(dot(&load, u), truth, max_relative = 1e-6);
            }
            [multilevel.report.iterations, schwarz.report.iterations, steps]
        };
        let plain = counts(&|_| 1.0);
        let random = |decades: f64| move |i: usize| Random(i as u64).decades(-decades, decades);
        let unit_diagonal = |i: usize| matrix.row(i).find(|entry| entry.0 == i).unwrap().1.powf(-0.5);
        for scaled in [counts(&random(0.1)), counts(&random(4.0)), counts(&unit_diagonal)] {
            assert!(
                scaled.iter().zip(plain).all(|(&scaled, plain)| scaled <= 2 * plain),
                "{scaled:?} against {plain:?}"
            );
        }
    }
}

#[test]
fn iterations_do_not_grow_on_obtuse_cells_or_under_oblique_anisotropy() {
    let (sin, cos) = 30_f64.to_radians().sin_cos();
    let oblique = |ratio: f64| {
        let entry = move |a: f64, b: f64| (ratio - 1.0) * (a * b);
        Diffusion::tensor(move |_| {
            [
                [1.0 + entry(cos, cos), entry(cos, sin), 0.0],
                [entry(cos, sin), 1.0 + entry(sin, sin), 0.0],
                [0.0, 0.0, 1.0],
            ]
        })
    };
    for cells in [32, 128] {
        let square = Mesh::unit_square(cells).unwrap();
        let sheared = square.mapped(|[x, y, z]| [x + 3.0 * y, 0.1 * y, z]).unwrap();
        for (mesh, ratio) in [(&square, 1e3), (&square, 1e6), (&sheared, 1.0)] {
            let equation = Equation::new(mesh).diffusion(Part::all(), oblique(ratio)).source(|_| 1.0);
            let system = equation.dirichlet("left", |_| 0.0).assemble(Zero).unwrap();
            let found = system.multilevel().unwrap().solve(system.problem()).unwrap();
            assert_accurate(&found, &certified(system.problem(), found.values.clone()));
            assert!(found.report.iterations <= 12, "{ratio} on {cells}: {}", found.report);
        }
    }
}

#[test]
fn slivers_cost_few_cycles() {
    let onto_ball = |p: [f64; 3]| {
        let (cube, radius) = (p[0].abs().max(p[1].abs()).max(p[2].abs()), p[0].hypot(p[1]).hypot(p[2]));
        p.map(|x| if x == 0.0 { 0.0 } else { x * cube / radius })
    };
    let mesh = Mesh::cuboid([-1.0; 3], [1.0; 3], [32; 3]).unwrap().mapped(onto_ball).unwrap();
    let found = Equation::new(&mesh).source(|_| 6.0).zero_boundary().assemble(Zero).unwrap().solve().unwrap();
    assert!((mesh.evaluate(&found.values, [0.0; 3]).unwrap() - 1.0).abs() < 2e-3);
    // The cycle alone takes 58.
    assert!(found.report.iterations <= 12 && found.report.work.cycles <= 45, "{}", found.report);
    assert_eq!(kinds(&found.report), [EventKind::ConjugateGradients, EventKind::SliverSolve]);
}

#[test]
fn a_coarse_basis_of_any_signs_and_sizes_spans_the_same_space() {
    let mesh = Mesh::unit_square(64).unwrap();
    let system =
        Equation::new(&mesh).source(|[x, ..]| 1e7 * x).zero_boundary().assemble(Sinh::new(1e6, 1.0)).unwrap();
    let (problem, decomposition) = (system.problem(), system.decomposition().unwrap());
    let basis = decomposition.coarse_basis().unwrap();
    let solve_with = |factor: &dyn Fn(usize) -> f64| {
        let columns = entries(basis).into_iter().map(|(i, j, a)| (i, j, factor(j) * a));
        let basis = SparseMatrix::from_triplets(basis.nrows(), basis.ncols(), columns).unwrap();
        AdditiveSchwarz::new(problem, &decomposition.clone().with_coarse_basis(&basis))
            .unwrap()
            .solve(problem)
            .unwrap()
    };
    let plain = solve_with(&|_| 1.0);
    let truth = certified(problem, plain.values.clone());
    for found in [solve_with(&|_| -1.0), solve_with(&|j| [1.0, -1.0, 1e3, -1e-3][j % 4])] {
        assert_accurate(&found, &truth);
        assert!(found.report.iterations <= plain.report.iterations + 2, "{}", found.report);
    }
}

#[test]
fn asymmetry_at_the_level_of_rounding_is_averaged_away() {
    let (mut matrix, load) = insulated(40);
    matrix.extend((0..41).map(|i| (i, i, 1.0)));
    let mut random = Random(1);
    let skew = matrix.iter().map(|&(i, j, a)| (i, j, a * (1.0 + 1e-11 * random.unit()))).collect();
    assert_compliance(&skew, &load, dot(&load, &direct(&matrix, &load, |_| false)), 10);
}

#[test]
fn a_coarse_function_that_is_flat_on_a_stiff_region_is_not_taken_for_negative_curvature() {
    // Two functions that differ by rounding alone, on links whose own rounding dwarfs the functions' energy.
    for len in 20..60 {
        let stiff = (1..len).map(|i| (i - 1, i, 1e9 * (1.5 + (i as f64).sin())));
        let entries: Vec<_> = laplacian(stiff).into_iter().chain([(0, 0, 1.0)]).collect();
        let problem = problem(&entries, &vec![1.0; len], Zero).unwrap();
        let basis =
            SparseMatrix::from_triplets(len, 2, (0..len).flat_map(|i| [(i, 0, 0.3), (i, 1, 0.7)])).unwrap();
        let decomposition = Decomposition::new(vec![(0..len).collect()]).with_coarse_basis(&basis);
        let found = AdditiveSchwarz::new(&problem, &decomposition).unwrap().solve(&problem).unwrap();
        assert!(distance(&found.values, &vec![len as f64; len]) <= 1e-4 * len as f64);
    }
}

/// Obtuse cells at a Dirichlet boundary leave negative row sums, as a scaling does. A scaled matrix has no coarse
/// start.
#[test]
fn the_bare_matrix_of_rough_tetrahedra_is_not_taken_for_a_scaled_one() {
    let mesh = io::parse_gmsh(&data("ball_41_binary")).unwrap().refined().unwrap().refined().unwrap();
    let system = Equation::new(&mesh).source(|_| 1.0).zero_boundary().assemble(Zero).unwrap();
    let (smooth, weights) = (system.problem().smooth(), system.problem().weights());
    let row_sums = smooth.matrix().multiply(&vec![1.0; weights.len()]).unwrap();
    assert!(row_sums.iter().any(|&sum| sum < -1e-6));
    let bare = Problem::new(Quadratic::new(smooth.matrix(), smooth.load()).unwrap(), weights, Zero).unwrap();
    assert!(solve(&bare).unwrap().report.work.coarse_solves > 0);
}
