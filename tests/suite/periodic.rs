//! Periodic conditions, from a file and from a map.

use std::f64::consts::TAU;

use additive_schwarz::fem::densities::PLaplace;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::parse_gmsh;
use additive_schwarz::terms::{Bounds, Monomial, Zero};
use additive_schwarz::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};

use crate::msh_text::*;
use crate::support::*;

const SIDES: [[&str; 2]; 3] = [["left", "right"], ["bottom", "top"], ["back", "front"]];

fn periodic_along(mesh: Mesh, axis: usize, period: f64) -> Mesh {
    let shift = |mut at: [f64; 3]| {
        at[axis] += period;
        at
    };
    mesh.periodic(SIDES[axis][0], SIDES[axis][1], shift).unwrap()
}

fn torus(mesh: Result<Mesh>) -> Mesh {
    let mesh = mesh.unwrap();
    (0..mesh.dimension()).fold(mesh, |mesh, axis| periodic_along(mesh, axis, 1.0))
}

fn unknowns(mesh: &Mesh) -> usize {
    Equation::new(mesh).assemble(Zero).unwrap().problem().unknowns()
}

/// The L² error on −Δu + u³ = g, for a wave that has a slope on every side.
fn wave_error(mesh: &Mesh) -> f64 {
    let axes = mesh.dimension();
    let exact = |at: [f64; 3]| 1.0 + (TAU * at[..axes].iter().sum::<f64>() + 0.3).sin();
    let source = |at| axes as f64 * TAU * TAU * (exact(at) - 1.0) + exact(at).powi(3);
    let solution =
        Equation::new(mesh).source(source).assemble(Monomial::new(1.0, 4.0)).unwrap().solve().unwrap();
    assert!(solution.report.iterations <= 12, "{}", solution.report);
    mesh.l2_error(&solution.values, exact).unwrap()
}

fn refinements(mesh: Mesh) -> impl Iterator<Item = Mesh> {
    std::iter::successors(Some(mesh), |mesh| (mesh.cell_count() < 20_000).then(|| mesh.refined().unwrap()))
}

#[test]
fn a_map_between_sides_converges_at_second_order() {
    let squares = [16, 32, 64].map(|n| wave_error(&torus(Mesh::unit_square(n))));
    assert_abs_diff_eq!(order(&squares), 2.0, epsilon = 0.05);
    let cubes = [16, 32].map(|n| wave_error(&torus(Mesh::unit_cube(n))));
    assert_abs_diff_eq!(order(&cubes), 2.0, epsilon = 0.1);
}

#[test]
fn a_files_pairs_converge_at_second_order_and_only_on_request() {
    for name in ["torus_41", "torus_41_binary", "torus_40", "torus_22_binary"] {
        let mesh = parse_gmsh(&data(name)).unwrap();
        let meshes = refinements(mesh.periodic_as_meshed().unwrap()).skip(1).take(3);
        assert_abs_diff_eq!(
            order(&meshes.map(|mesh| wave_error(&mesh)).collect::<Vec<_>>()),
            2.0,
            epsilon = 0.1
        );

        let fine = mesh.refined().unwrap();
        assert_eq!(unknowns(&fine), fine.node_count());
        // Euler's formula on a torus.
        assert_eq!(2 * unknowns(&fine.periodic_as_meshed().unwrap()), fine.cell_count());
    }
}

#[test]
fn refinement_pairs_the_new_nodes_in_3d_and_about_an_axis() {
    assert_eq!(unknowns(&torus(Mesh::unit_cube(3)).refined().unwrap().refined().unwrap()), 12 * 12 * 12);
    let slab = periodic_along(Mesh::cuboid([0.0; 3], [1.0; 3], [3, 3, 1]).unwrap(), 2, 1.0);
    assert_eq!(unknowns(&slab.refined().unwrap()), 7 * 7 * 2);
    let quarter = Mesh::unit_cube(2).unwrap().periodic("bottom", "left", |[x, y, z]| [-y, x, z]).unwrap();
    assert_eq!(unknowns(&quarter.refined().unwrap().refined().unwrap()), (9 * 8 + 1) * 9);
}

#[test]
fn a_mesh_of_one_or_two_cells_a_side_stays_a_torus() {
    for n in [1, 2] {
        assert_eq!(unknowns(&refinements(torus(Mesh::unit_square(n))).nth(2).unwrap()), (4 * n).pow(2));
        assert_eq!(unknowns(&refinements(torus(Mesh::unit_cube(n))).nth(2).unwrap()), (4 * n).pow(3));
    }
}

#[test]
fn transfinite_surfaces_are_paired_by_their_maps() {
    for name in ["transfinite_41", "transfinite_41_partitioned"] {
        let mesh = parse_gmsh(&data(name)).unwrap().periodic_as_meshed().unwrap();
        assert_eq!((unknowns(&mesh), unknowns(&mesh.refined().unwrap())), (27, 216), "{name}");
        let errors: Vec<f64> = refinements(mesh).skip(2).take(2).map(|mesh| wave_error(&mesh)).collect();
        assert_abs_diff_eq!(order(&errors), 2.0, epsilon = 0.15);
    }
}

#[test]
fn the_summary_shows_which_links_format_2_has_left_out() {
    let links = |name: &str| {
        let summary = parse_gmsh(&data(name)).unwrap().summary().to_string();
        let lines = summary.lines().filter_map(|line| line.strip_prefix("periodic link")?.split(',').next());
        lines.map(|line| line.trim().to_owned()).collect::<Vec<_>>()
    };
    let all = [1, 3, 5].map(|tag| format!("surface {tag} to surface {}: 16 pairs", tag + 1));
    assert_eq!(links("transfinite_41"), all);
    assert_eq!(links("transfinite_22_one_link"), all[..1]);
    let message = parse_gmsh(&data("plate_22")).unwrap().periodic_as_meshed().unwrap_err().to_string();
    assert!(message.contains("format 4.1"), "{message}");
}

#[test]
fn a_link_whose_map_misses_the_other_side_is_refused_only_on_request() {
    let text = String::from_utf8(data("transfinite_22_one_link")).unwrap();
    let mesh =
        parse_gmsh(text.replace("Affine 1 0 0 1 0 1 0 0 ", "Affine 1 0 0 1 0 1 0 0.1 ").as_bytes()).unwrap();
    assert!(mesh.summary().to_string().contains("has no partner"));
    assert_fails!(
        mesh.refined().unwrap().periodic_as_meshed(),
        Error::Mesh(MeshError::UnpairedNode { at: [0.0, ..], .. })
    );
}

#[test]
fn a_sector_of_hexahedra_stays_periodic_however_its_sides_were_split() {
    let (sin, cos) = 50_f64.to_radians().sin_cos();
    let turn = |[x, y, z]: [f64; 3]| [cos * x + sin * z, y, cos * z - sin * x];
    // The greatest jump between the sides, at their nodes and at the centroids of their facets.
    let jumps = |mesh: &Mesh| {
        let u = unknown_of_each_node(mesh);
        let jump = |at| (mesh.evaluate(&u, at).unwrap() - mesh.evaluate(&u, turn(at)).unwrap()).abs();
        let facets = mesh.boundary_facets().map(|facet| [0, 1, 2].map(|k| mesh.point(facet[k])));
        facets.filter(|corners| corners.iter().all(|at| at[2] == 0.0)).fold(
            [0.0_f64; 2],
            |most, [a, b, c]| {
                let centroid = [0, 1, 2].map(|axis| (a[axis] + b[axis] + c[axis]) / 3.0);
                [most[0].max(jump(a)).max(jump(b)).max(jump(c)), most[1].max(jump(centroid))]
            },
        )
    };
    let text = String::from_utf8(data("sector")).unwrap();
    let linked = parse_gmsh(text.as_bytes()).unwrap().periodic_as_meshed().unwrap();
    let unlinked = parse_gmsh(text.split("$Periodic").next().unwrap().as_bytes()).unwrap();
    let crossed = unlinked.periodic("from", "to", turn).unwrap();
    for (linked, crossed) in refinements(linked).zip(refinements(crossed)).take(3) {
        let ([at_nodes, between], [crossed_at_nodes, crossed_between]) = (jumps(&linked), jumps(&crossed));
        assert!(at_nodes.max(between).max(crossed_at_nodes) < 1e-7 && crossed_between > 0.1);
        assert_eq!(unknowns(&linked), unknowns(&crossed));
    }
}

#[test]
fn a_wall_with_three_corners_on_a_curved_side_is_no_part_of_it() {
    let outline = [[0.0, 0.0], [-0.3, 0.5], [0.0, 1.0], [1.0, 0.0], [0.7, 0.5], [1.0, 1.0]];
    let points: Vec<_> = [0.0, 1.0].into_iter().flat_map(|z| outline.map(|[x, y]| [x, y, z])).collect();
    let prisms = [[0, 1, 2], [0, 4, 2], [0, 3, 4], [2, 4, 5]]
        .map(|[a, b, c]| (PRISM, 1, vec![a, b, c, a + 6, b + 6, c + 6]));
    let (left, right) = (Part::nodes(&[0, 1, 2, 6, 7, 8]), Part::nodes(&[3, 4, 5, 9, 10, 11]));
    let mesh = read(&points, &prisms).unwrap().periodic(left, right, |[x, y, z]| [x + 1.0, y, z]).unwrap();
    let fine = refinements(mesh).nth(2).unwrap();
    assert_eq!(fine.node_count() - unknowns(&fine), 9 * 5);
}

#[test]
fn a_curve_in_3d_and_a_bent_mesh_keep_their_pairs() {
    let (cube, across) = (Mesh::unit_cube(2).unwrap(), |[x, y, z]: [f64; 3]| [x + 1.0, y, z]);
    let wire = cube.periodic(Part::nodes(&[0, 3, 6]), Part::nodes(&[2, 5, 8]), across).unwrap();
    assert_eq!(unknowns(&refinements(wire).nth(2).unwrap()), 9 * 9 * 9 - 9);
    let bent = periodic_along(cube, 0, 1.0).mapped(|[x, y, z]| [x, y + 0.3 * x * y * y, z + x * y]).unwrap();
    assert_eq!(unknowns(&refinements(bent).nth(2).unwrap()), 8 * 9 * 9);
}

#[test]
fn sides_with_the_same_nodes_and_other_triangles_cannot_be_refined() {
    // A cone from the centre of a pentagonal prism, whose ends are fans from different corners.
    let corner = |k: usize| [(TAU * k as f64 / 5.0).cos(), (TAU * k as f64 / 5.0).sin(), (k / 5) as f64];
    let coordinates: Vec<f64> = (0..10).flat_map(corner).chain([0.0, 0.0, 0.5]).collect();
    let ends = [[0, 1, 2], [0, 2, 3], [0, 3, 4], [6, 7, 8], [6, 8, 9], [6, 9, 5]];
    let walls = (0..5).map(|k| (k, (k + 1) % 5)).flat_map(|(a, b)| [[a, b, b + 5], [a, b + 5, a + 5]]);
    let cells: Vec<usize> = walls.chain(ends).flat_map(|[a, b, c]| [a, b, c, 10]).collect();
    let [bottom, top] = [0.0, 1.0].map(|height| Part::matching(move |[.., z]| z == height));
    let mesh = Mesh::new(3, &coordinates, &cells)
        .unwrap()
        .periodic(bottom, top, |[x, y, z]| [x, y, z + 1.0])
        .unwrap();
    assert_fails!(mesh.refined(), Error::Mesh(MeshError::UnpairedNode { at: [.., 0.0], .. }));
}

#[test]
fn a_region_at_the_seam_acts_as_one_inside() {
    let (n, mesh) = (32, periodic_along(Mesh::unit_square(32).unwrap(), 0, 1.0));
    let solve_from = |start: f64| {
        let band = || Part::matching(move |[x, ..]| (start..start + 0.25).contains(&x));
        let term = terms::Sum::new(
            mesh.term_in(band(), Monomial::new(50.0, 4.0)).unwrap(),
            mesh.term_on("top", Monomial::new(3.0, 5.0)).unwrap(),
        );
        let equation = Equation::new(&mesh).diffusion(band(), 5.0).source_in(band(), |_| 100.0);
        let system = equation.dirichlet("bottom", |_| 1.0).assemble(term).unwrap();
        let decomposition = system.decomposition().unwrap();
        let by_schwarz =
            AdditiveSchwarz::new(system.problem(), &decomposition).unwrap().solve(system.problem());
        let solution = system.solve().unwrap();
        assert!(distance(&system.to_nodes(&by_schwarz.unwrap().values).unwrap(), &solution.values) < 1e-6);
        solution
    };
    let (inside, at_seam) = (solve_from(0.5), solve_from(0.0));
    let shifted: Vec<f64> =
        (0..mesh.node_count()).map(|i| inside.values[i - i % (n + 1) + (i % (n + 1) + n / 2) % n]).collect();
    assert!(distance(&at_seam.values, &shifted) < 1e-6);
    assert_relative_eq!(at_seam.report.energy, inside.report.energy, max_relative = 1e-10);
}

#[test]
fn a_density_is_periodic_too_even_across_one_cell() {
    // −(|u′|u′)′ = ±1 on the two halves of a ring.
    let exact = |[x, ..]: [f64; 3]| {
        (0.25 - (x % 0.5 - 0.25).abs() * (4.0 * (x % 0.5 - 0.25).abs()).sqrt()) / 3.0 * (0.5 - x).signum()
    };
    for rows in [1, 4] {
        let mesh = torus(Mesh::rectangle([0.0; 2], [1.0; 2], [128, rows]));
        let equation =
            Equation::new(&mesh).source(|_| -1.0).source_in(Part::matching(|[x, ..]| x < 0.5), |_| 2.0);
        let equation = equation.dirichlet(Part::nodes(&[128]), |_| 0.0);
        let system = equation.assemble_with_density(Part::all(), PLaplace::new(3.0, 0.0), Zero).unwrap();
        let solution = system.solve().unwrap();
        assert!(
            distance(&solution.values, &mesh.interpolate(exact)) < 1e-4 && solution.report.iterations < 25
        );
        let (smooth, u) = (system.problem().smooth(), system.to_unknowns(&solution.values).unwrap());
        assert!((0..u.len()).all(|i| smooth.partial_derivative(&u, i).abs() < 1e-7));
    }
}

#[test]
fn what_cannot_be_periodic_is_refused() {
    let mesh = Mesh::unit_square(4).unwrap();
    let across = |[x, y, z]: [f64; 3]| [x + 1.0, y, z];
    let sheared = mesh.mapped(|[x, y, z]| [x, y + 0.1 * x * y * (1.0 - y), z]).unwrap();
    assert_fails!(
        sheared.periodic("left", "right", across),
        Error::Mesh(MeshError::UnpairedNode { node: 5, .. })
    );
    assert_fails!(
        mesh.periodic(Part::nodes(&[0]), "right", across),
        Error::Mesh(MeshError::UnpairedNode { node: 9, .. })
    );
    assert_fails!(
        mesh.periodic("left", "right", |_| [f64::NAN; 3]),
        Error::Mesh(MeshError::UnpairedNode { .. })
    );
    assert_fails!(mesh.periodic_as_meshed(), Error::Mesh(MeshError::NoPeriodicPairs));

    let ring = mesh.periodic("left", "right", across).unwrap();
    let above =
        |floor: fn([f64; 3]) -> f64| Equation::new(&ring).assemble(Bounds::lower(ring.interpolate(floor)));
    assert_fails!(above(|[x, ..]| x), Error::Mesh(MeshError::BoundsNotPeriodic { nodes: [4, 0], .. }));
    assert_fails!(
        above(|[x, ..]| (TAU * x).sin()).unwrap().box_decomposition(2, 1),
        Error::Unsupported { .. }
    );

    let broken = String::from_utf8(data("torus_41")).unwrap().replace("$Periodic\n", "$Periodic\nmany ");
    assert_fails!(
        parse_gmsh(broken.as_bytes()).unwrap().periodic_as_meshed(),
        Error::Mesh(MeshError::NoPeriodicPairs)
    );
}
