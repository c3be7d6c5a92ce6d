//! Stencils: boxes, the users' own grids, and bare matrices that lie on one.

use additive_schwarz::fem::{Diffusion, Equation, Grid, Mesh, Part, Side, System};
use additive_schwarz::terms::{Bounds, L1, Sinh, Zero};
use additive_schwarz::*;
use approx::assert_relative_eq;
use proptest::prelude::*;

use crate::support::*;

type Point = [f64; 3];

fn cuboid(cells: &[usize]) -> Mesh {
    match *cells {
        [x, y] => Mesh::rectangle([-0.2, 0.1], [1.0, 0.9], [x, y]),
        _ => Mesh::cuboid([-0.2, 0.1, 0.0], [1.0, 0.9, 1.1], [cells[0], cells[1], cells[2]]),
    }
    .unwrap()
}

/// One of several equations that between them use every kind of coefficient and boundary condition.
fn equation(mesh: &Mesh, coefficient: usize, boundary: usize) -> Equation<'_> {
    let equation =
        Equation::new(mesh).source(|[x, y, z]| 9.0 * (x - y + z)).point_source([0.31, 0.47, 0.0], 0.3);
    let equation = match coefficient {
        0 => equation,
        1 => equation.diffusion(Part::all(), Diffusion::scalar(|[x, y, z]| 2.0 + (5.0 * x * y + z).sin())),
        2 => equation.diffusion(
            Part::all(),
            Diffusion::tensor(|[x, y, _]| [[2.0 + x, 0.4, -0.2], [0.4, 1.0 + y, 0.3], [-0.2, 0.3, 1.5]]),
        ),
        _ => equation
            .diffusion(
                Part::all(),
                Diffusion::by_cell((0..mesh.cell_count()).map(|k| 1.0 + (k % 5) as f64).collect::<Vec<_>>()),
            )
            .diffusion(Part::matching(|[x, y, _]| x + 0.37 * y < 0.8137), 7.0)
            .source_in(Part::matching(|[x, ..]| x > 0.0137), |_| 2.0),
    };
    match boundary {
        0 => equation,
        1 => equation.dirichlet(Part::all(), |[x, y, z]| x * y - z),
        2 => equation
            .dirichlet("left", |[_, y, _]| y)
            .robin("top", |[x, ..]| 1.0 + x, |_| 2.0)
            .neumann("right", |_| -1.0),
        _ => equation.dirichlet(Part::matching(|[x, ..]| x < 0.4137), |[x, ..]| 1.0 + x),
    }
}

fn cell_counts() -> impl Strategy<Value = Vec<usize>> {
    prop_oneof![
        prop::collection::vec(1..70_usize, 2),
        (1..30_usize, 1..12_usize, 1..12_usize).prop_map(|(x, y, z)| vec![x, y, z])
    ]
}

/// A·v + b − w, by mesh node, for a v that is smooth nowhere.
fn fingerprint<G: SeparableConvex>(system: &System<G>) -> Vec<f64> {
    let rough: Vec<f64> = system.nodes().map(|node| (node * node % 23) as f64).collect();
    let (smooth, weights) = (system.problem().smooth(), system.problem().weights());
    let product = smooth.matrix().multiply(&rough).unwrap();
    system
        .to_nodes(&(0..rough.len()).map(|i| product[i] + smooth.load()[i] - weights[i]).collect::<Vec<_>>())
        .unwrap()
}

proptest! {
    #![proptest_config(seeded(96))]

    // The same cells in a list are assembled one by one, and coarsened algebraically.
    #[test]
    fn a_box_is_assembled_and_solved_like_its_list_of_cells(cells in cell_counts(), coefficient in 0..4_usize, boundary in 0..4_usize) {
        let stencil = cuboid(&cells);
        let listed = stencil.mapped(|p| p).unwrap();
        let [ours, theirs] = [&stencil, &listed].map(|mesh| equation(mesh, coefficient, boundary).assemble(Sinh::new(3.0, 1.0)).unwrap());
        let expected = fingerprint(&theirs);
        prop_assert!(distance(&fingerprint(&ours), &expected) <= 1e-11 * largest(&expected));
        let [found, expected] = [&ours, &theirs].map(|system| system.solve().unwrap());
        prop_assert!(distance(&found.values, &expected.values) <= 2.0 * PROMISE * largest(&expected.values));
        assert_relative_eq!(found.report.energy, expected.report.energy, max_relative = 1e-9, epsilon = 1e-12);
    }

    #[test]
    fn a_box_locates_points_like_a_search_tree(cells in cell_counts(), shares in prop::array::uniform3(-0.05..1.05_f64)) {
        let stencil = cuboid(&cells);
        let (listed, values) = (stencil.mapped(|p| p).unwrap(), stencil.interpolate(|[x, y, z]| (40.0 * x * y + 17.0 * z).sin()));
        let at = [-0.2 + 1.2 * shares[0], 0.1 + 0.8 * shares[1], 1.1 * shares[2]];
        match (stencil.evaluate(&values, at), listed.evaluate(&values, at)) {
            (Ok(found), Ok(expected)) => prop_assert!((found - expected).abs() < 1e-12),
            (found, expected) => prop_assert!(found.is_err() && expected.is_err()),
        }
        let last = stencil.node_count() - 1;
        assert_relative_eq!(stencil.evaluate(&values, stencil.point(last)).unwrap(), values[last], epsilon = 1e-12);
    }

    #[test]
    fn a_grid_solves_its_finite_volume_equations(cells in cell_counts(), sides in 0..64_usize) {
        let (nodes, spacing): (Vec<usize>, _) = (cells.iter().map(|count| count + 1).collect(), [0.1, 0.13, 0.08]);
        let kappa = |axis: usize, [i, j, k]: [usize; 3]| 1.0 + ((axis + i + 2 * j + 3 * k) % 4) as f64;
        let (source, value) = (|[i, j, k]: [usize; 3]| (i + j) as f64 - 3.0 * k as f64, |[i, j, k]: [usize; 3]| 0.1 * ((i + j + k) % 3) as f64);
        let all = [Side::Left, Side::Right, Side::Bottom, Side::Top, Side::Back, Side::Front];
        let fixed: Vec<usize> = (0..2 * nodes.len()).filter(|side| sides >> side & 1 == 1).collect();
        let grid = Grid::new(&nodes, &spacing[..nodes.len()]).unwrap().coefficient(kappa).source(source);
        let grid = fixed.iter().fold(grid, |grid, &side| grid.dirichlet(all[side], value));
        let u = grid.assemble(Sinh::new(5.0, 1.0)).unwrap().solve().unwrap().values;

        let strides = [1, nodes[0], nodes[0] * nodes[1]];
        for node in 0..u.len() {
            let at = [node % nodes[0], node / nodes[0] % nodes[1], node / strides[2]];
            if fixed.iter().any(|side| at[side / 2] == side % 2 * cells[side / 2]) {
                prop_assert_eq!(u[node], value(at));
                continue;
            }
            let mut divergence = 0.0;
            for axis in 0..nodes.len() {
                let mut before = at;
                before[axis] = at[axis].wrapping_sub(1);
                let inflow = (at[axis] > 0).then(|| kappa(axis, before) * (u[node - strides[axis]] - u[node]));
                let outflow = (at[axis] < cells[axis]).then(|| kappa(axis, at) * (u[node + strides[axis]] - u[node]));
                let width = 0.5 * spacing[axis] * (f64::from(inflow.is_some()) + f64::from(outflow.is_some()));
                divergence += (inflow.unwrap_or(0.0) + outflow.unwrap_or(0.0)) / spacing[axis] / width;
            }
            prop_assert!((5.0 * u[node].sinh() - divergence - source(at)).abs() < 1e-3, "at {:?}", at);
        }
    }
}

#[test]
fn a_grid_with_insulating_sides_converges_at_second_order() {
    use std::f64::consts::PI;
    // −((1 + x)u′)′ in x and the Laplacian in y, with u = cos πx cos πy.
    let exact = |[x, y, _]: Point| (PI * x).cos() * (PI * y).cos();
    let error = |n: usize| {
        let h = 1.0 / n as f64;
        let source = |[i, j, _]: [usize; 3]| {
            let (x, y) = (i as f64 * h, j as f64 * h);
            let u = exact([x, y, 0.0]);
            PI * (PI * x).sin() * (PI * y).cos() + (2.0 + x) * PI * PI * u + u.sinh()
        };
        let kappa =
            |axis: usize, [i, ..]: [usize; 3]| if axis == 0 { 1.0 + (i as f64 + 0.5) * h } else { 1.0 };
        let grid = Grid::new(&[n + 1; 2], &[h; 2]).unwrap().coefficient(kappa).source(source);
        let system = grid.assemble(Sinh::new(1.0, 1.0)).unwrap();
        distance(&system.solve().unwrap().values, &system.mesh().interpolate(exact))
    };
    assert_relative_eq!(order(&[20, 40, 80].map(error)), 2.0, epsilon = 0.05);
}

#[test]
fn a_grid_takes_bounds_an_origin_single_precision_and_edges_that_do_not_conduct() {
    // A wall between the columns 9 and 10 leaves each half to its own electrode.
    let grid = Grid::new(&[30, 20], &[0.5, 1.0])
        .unwrap()
        .origin([-3.0, 2.0, 0.0])
        .coefficient(|axis, [i, ..]| f64::from(axis != 0 || i != 9))
        .dirichlet(Side::Left, |_| 1.0)
        .dirichlet(Side::Right, |_| 2.0);
    let system = grid.assemble_as::<f32, _>(Bounds::uniform(0.0, 2.0)).unwrap();
    let u = system.solve().unwrap().values;
    let at = |x: f64| system.mesh().evaluate(&u, [x, 9.0, 0.0]).unwrap();
    assert!((at(1.5) - 1.0).abs() < 1e-3 && (at(2.0) - 2.0).abs() < 1e-3);
}

#[test]
fn a_faulty_grid_is_refused_with_the_place() {
    let message = |grid: Result<Grid<'_>>| grid.and_then(|grid| grid.assemble(Zero)).unwrap_err().to_string();
    let grid = || Grid::new(&[5, 4], &[1.0; 2]);
    let at =
        |fault: f64| move |node: [usize; 3]| if node == [2, 0, 0] || node == [3, 1, 0] { fault } else { 1.0 };
    let cases = [
        (Grid::new(&[5], &[1.0]), "number of axes"),
        (Grid::new(&[5, 4], &[1.0]), "number of spacings"),
        (Grid::new(&[5, 1], &[1.0; 2]), "at least 2"),
        (Grid::new(&[5, 4], &[1.0, f64::NAN]), "the spacing"),
        (Grid::new(&[usize::MAX; 3], &[1.0; 3]), "nodes"),
        (grid().map(|grid| grid.origin([f64::INFINITY; 3])), "width of the box"),
        (
            grid().map(|grid| grid.coefficient(move |_, node| at(-1.0)(node))),
            "from node [2, 0, 0] along axis 0 is -1",
        ),
        (grid().map(|grid| grid.coefficient(move |_, node| at(f64::NAN)(node))), "is NaN"),
        (grid().map(|grid| grid.source(at(f64::NAN)).dirichlet(Side::Bottom, |_| 0.0)), "index 8"),
        (grid().map(|grid| grid.dirichlet(Side::All, at(f64::INFINITY))), "index 2"),
        (grid().map(|grid| grid.dirichlet(Side::Back, |_| 0.0)), "side in z"),
    ];
    for (grid, expected) in cases {
        let message = message(grid);
        assert!(message.contains(expected), "{message}");
    }
}

/// How many levels, from the finest on, are stencils.
fn stencil_levels(solver: &Multilevel) -> usize {
    solver.to_string().lines().skip(1).take_while(|line| line.ends_with("stencil")).count()
}

/// The entries of a 5-point or 7-point matrix with a varying coefficient, on all nodes of a grid.
fn finite_differences(counts: [usize; 3]) -> Vec<(usize, usize, f64)> {
    let strides = [1, counts[0], counts[0] * counts[1]];
    let edges = (0..counts.iter().product()).flat_map(|i| (0..3).map(move |axis| (i, axis)));
    let inner = edges.filter(|&(i, axis)| i / strides[axis] % counts[axis] + 1 < counts[axis]);
    laplacian(inner.map(|(i, axis)| (i, i + strides[axis], 2.0 + (i as f64 / 300.0).sin())))
}

#[test]
fn a_bare_matrix_on_a_grid_is_coarsened_along_it_under_every_boundary_condition() {
    for counts in [[61, 50, 1], [30, 17, 20]] {
        let len: usize = counts.iter().product();
        let is_on_side = |i: usize| i.is_multiple_of(counts[0]) || i / counts[0] % counts[1] + 1 == counts[1];
        let tied = |diagonal: f64| (0..len).filter(|&i| is_on_side(i)).map(move |i| (i, i, diagonal));
        let insulated = finite_differences(counts);
        let with = |diagonal: f64| insulated.iter().copied().chain(tied(diagonal)).collect::<Vec<_>>();
        let identity_rows =
            insulated.iter().copied().filter(|entry| !is_on_side(entry.0)).chain(tied(1.0)).collect();
        for entries in [insulated.clone(), with(2.0), with(1e-3), with(1e25), identity_rows] {
            let exact: Vec<f64> =
                (0..len).map(|i| if is_on_side(i) { 0.0 } else { (i as f64 / 77.0).cos() }).collect();
            let mut load: Vec<f64> = exact.iter().map(|u| 0.01 * u.sinh()).collect();
            entries.iter().for_each(|&(i, j, a)| load[i] += a * exact[j]);
            let problem = problem(&entries, &load, Sinh::new(0.01, 1.0)).unwrap();
            let mut solver = Multilevel::new(&problem).unwrap();
            let found = solver.solve(&problem).unwrap();
            assert!(
                stencil_levels(&solver) >= 2 && found.report.iterations <= 9,
                "{solver}\n{}",
                found.report
            );
            assert!(distance(&found.values, &exact) <= PROMISE);
        }
    }
}

/// A few coarse nodes of such a medium have couplings that no conductance tensor would give.
#[test]
fn a_porous_dielectric_is_coarsened_along_its_grid_on_every_level() {
    let is_pore = |axis: usize, [i, j, k]: [usize; 3]| {
        let cell = [i, j, k, axis].into_iter().fold(0, |cell, index| 64 * cell + index as u64);
        crate::differential::random::Random(cell).chance(0.3)
    };
    let is_in_body = |node: [usize; 3]| node.iter().all(|k| (20..40).contains(k));
    let system = Grid::new(&[61; 3], &[1.0; 3])
        .unwrap()
        .coefficient(|axis, node| if is_in_body(node) && !is_pore(axis, node) { 1.0 } else { 78.0 })
        .source(|_| 1.0)
        .dirichlet(Side::All, |_| 0.0)
        .assemble(Zero)
        .unwrap();
    let mut solver = system.multilevel().unwrap();
    let iterations = solver.solve(system.problem()).unwrap().report.iterations;
    assert!(stencil_levels(&solver) >= 3 && iterations <= 20, "{solver}\n{iterations}");
}

#[test]
fn a_coupling_that_wraps_around_is_not_taken_for_a_stencil() {
    let (counts, len) = ([40, 30, 1], 1200);
    let periodic: Vec<_> = (0..30).map(|y| (40 * y, 40 * y + 39, 1.0)).collect();
    for links in [periodic, vec![(439, 440, 5.0)]] {
        let entries: Vec<_> = finite_differences(counts).into_iter().chain(laplacian(links)).collect();
        let exact: Vec<f64> = (0..len).map(|i| (i as f64 / 7.0).cos()).collect();
        let mut load: Vec<f64> = exact.iter().map(|u| u.sinh()).collect();
        entries.iter().for_each(|&(i, j, a)| load[i] += a * exact[j]);
        let problem = problem(&entries, &load, Sinh::new(1.0, 1.0)).unwrap();
        assert_eq!(stencil_levels(&Multilevel::new(&problem).unwrap()), 0);
        assert!(distance(&solve(&problem).unwrap().values, &exact) <= PROMISE);
    }
}

#[test]
fn coarsening_is_geometric_for_as_long_as_the_coefficient_allows() {
    let square = Mesh::unit_square(128).unwrap();
    let refined = (0..4).fold(Mesh::unit_square(8).unwrap(), |mesh, _| mesh.refined().unwrap());
    let disc =
        |inside: f64| move |[x, y, _]: Point| if (x - 0.5).hypot(y - 0.5) < 0.3 { inside } else { 1.0 };
    for mesh in [&square, &refined] {
        let levels = |kappa: &(dyn Fn(Point) -> f64 + Sync)| {
            let equation = Equation::new(mesh).diffusion(Part::all(), Diffusion::scalar(kappa));
            let system = equation.source(|_| 1.0).zero_boundary().assemble(Zero).unwrap();
            assert!(system.solve().unwrap().report.iterations <= 16);
            system.hierarchy().prolongations().len()
        };
        assert_eq!(levels(&|_| 3.0), 4);
        assert!(levels(&disc(40.0)) >= 3);
        assert!(levels(&|[x, ..]| 1e6_f64.powf(x)) >= 2);
        assert_eq!([levels(&disc(1e6)), levels(&disc(1e-6))], [0, 0]);
    }
}

#[test]
fn a_constant_coefficient_takes_no_memory_for_its_matrices() {
    let system = Equation::new(&Mesh::unit_cube(64).unwrap()).zero_boundary().assemble(Zero).unwrap();
    let summary = on_threads(1, || system.multilevel().unwrap().to_string());
    let megabytes: f64 = summary.lines().last().unwrap().split(' ').next().unwrap().parse().unwrap();
    // The vectors alone are 98 bytes an unknown, and three couplings in both precisions would add 36.
    assert!(megabytes * 1e6 < 115.0 * system.problem().unknowns() as f64, "{summary}");
}

#[test]
fn stencils_give_the_same_bits_on_any_number_of_threads() {
    for (cells, coefficient, boundary) in
        [(&[300, 251][..], 0, 1), (&[300, 251], 2, 2), (&[47, 40, 44], 1, 1), (&[47, 40, 44], 3, 3)]
    {
        let mesh = cuboid(cells);
        let values =
            || equation(&mesh, coefficient, boundary).assemble(L1::new(1.0)).unwrap().solve().unwrap().values;
        assert!(on_threads(1, values) == on_threads(3, values), "{cells:?}, {coefficient}, {boundary}");
    }
}

#[test]
fn a_stencil_hands_out_its_rows_to_many_threads_at_once() {
    use rayon::prelude::*;
    let system = Equation::new(&Mesh::unit_square(256).unwrap()).zero_boundary().assemble(Zero).unwrap();
    let matrix = system.problem().smooth().matrix();
    let count = matrix.entry_count();
    assert_eq!((0..matrix.nrows()).into_par_iter().map(|i| matrix.row(i).len()).sum::<usize>(), count);
    assert_eq!(
        matrix.row(300).collect::<Vec<_>>(),
        [(45, -1.0), (299, -1.0), (300, 4.0), (301, -1.0), (555, -1.0)]
    );
}

#[test]
fn a_point_source_on_a_grid_has_its_whole_strength() {
    // Half of each source flows to either end, through a cross-section of 0.5.
    let grid = Grid::new(&[21, 2], &[0.1, 0.5])
        .unwrap()
        .dirichlet(Side::Left, |_| 0.0)
        .dirichlet(Side::Right, |_| 0.0);
    let grid =
        [[10, 0, 0], [10, 1, 0]].repeat(2).into_iter().fold(grid, |grid, node| grid.point_source(node, 0.75));
    assert_relative_eq!(grid.assemble(Zero).unwrap().solve().unwrap().values[10], 3.0, max_relative = 1e-7);
    assert_fails!(
        grid.point_source([3, 2, 0], 1.0).assemble(Zero),
        Error::Mesh(MeshError::NodeOutside { node: [3, 2, 0], .. })
    );
}

#[test]
fn a_factor_on_a_grid_scales_the_term() {
    let factor = |[i, j, _]: [usize; 3]| ((i / 5 + j / 3) % 3) as f64;
    let grid = || Grid::new(&[40, 30], &[0.1, 0.2]).unwrap().source(|_| 5.0).dirichlet(Side::Left, |_| 1.0);
    let factors: Vec<f64> = (0..1200).map(|node| factor([node % 40, node / 40, 0])).collect();
    let scaled = grid().assemble(terms::Scaled::new(Sinh::new(1.0, 1.0), factors)).unwrap().solve().unwrap();
    let found = grid().term_factor(factor).assemble(Sinh::new(1.0, 1.0)).unwrap().solve().unwrap();
    assert!(distance(&found.values, &scaled.values) <= 2.0 * PROMISE * largest(&scaled.values));
    assert_relative_eq!(found.report.energy, scaled.report.energy, max_relative = 1e-12);
    for (node, bad) in [(40, -1.0), (45, -1.0), (45, f64::NAN)] {
        let faulty = grid().term_factor(|[i, j, _]| if i + 40 * j == node { bad } else { 1.0 });
        let message = faulty.assemble(Zero).unwrap_err().to_string();
        assert!(message.contains(&node.to_string()), "{message}");
    }
}

#[test]
fn a_system_starts_from_values_by_mesh_node() {
    let grid = Grid::new(&[40, 30], &[0.1, 0.2]).unwrap().source(|_| 5.0).dirichlet(Side::All, |_| 1.0);
    let system = grid.assemble(Sinh::new(1.0, 1.0)).unwrap();
    let cold = system.solve().unwrap();
    let warm = system.solve_with(Options::new().start(&cold.values)).unwrap();
    assert_eq!((warm.report.iterations, &warm.values), (0, &cold.values));
    assert_fails!(system.solve_with(Options::new().start(&cold.values[1..])), Error::SizeMismatch { .. });
}
