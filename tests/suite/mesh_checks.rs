//! Meshes that would mislead: ghost cells, parts that were never fused, cells that overlap, and names that stand for
//! two groups.

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::parse_gmsh;
use additive_schwarz::terms::Zero;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::msh_text::{self, Element, TETRAHEDRON};
use crate::support::*;

fn read(name: &str) -> Mesh {
    parse_gmsh(&data(name)).unwrap()
}

fn between_electrodes(mesh: &Mesh) -> Vec<f64> {
    let equation = Equation::new(mesh).dirichlet("left", |_| 0.0).dirichlet("right", |_| 1.0);
    equation.assemble(Zero).unwrap().solve().unwrap().values
}

/// Both meshes as one, each with its own nodes.
fn side_by_side(meshes: [Mesh; 2]) -> Mesh {
    let (dimension, mut coordinates, mut cells) = (meshes[0].dimension(), Vec::new(), Vec::new());
    for mesh in meshes {
        let first = coordinates.len() / dimension;
        coordinates.extend((0..mesh.node_count()).flat_map(|node| mesh.point(node)[..dimension].to_vec()));
        cells.extend((0..mesh.cell_count()).flat_map(|cell| mesh.cell(cell)).map(|node| first + node));
    }
    Mesh::new(dimension, &coordinates, &cells).unwrap()
}

#[test]
fn ghost_cells_of_a_partition_are_not_its_own() {
    for name in ["ghosts_41", "ghosts_41_binary", "ghosts_22"] {
        let mesh = read(name);
        assert_eq!(mesh.cell_count(), 37, "{name}");
        assert!(mesh.region_shares("plate").unwrap().iter().all(|&share| share == 1.0), "{name}");
    }
}

#[test]
fn unfused_parts_are_reported_and_fused() {
    let mesh = read("unfused");
    let summary = mesh.summary();
    assert_eq!((summary.pieces, summary.coincident_nodes, summary.hanging_nodes), (2, 6, 0));
    let text = summary.to_string();
    assert!(text.contains("pieces             2") && text.contains("\"right\" (2): 5 elements"), "{text}");

    let fused = mesh.fused().unwrap();
    let summary = fused.summary();
    assert_eq!((summary.pieces, summary.coincident_nodes, fused.node_count()), (1, 0, mesh.node_count() - 6));
    assert!(distance(&between_electrodes(&fused), &fused.interpolate(|[x, ..]| x / 2.0)) < PROMISE);
}

#[test]
fn fusing_allows_for_rounding_at_any_scale_but_keeps_a_gap() {
    for scale in [1e-9, 1.0, 1e9] {
        let with_gap = |gap: f64| {
            let cube = |x: f64| Mesh::cuboid([x, 0.0, 0.0], [x + 1.0, 1.0, 1.0], [3; 3]).unwrap();
            side_by_side([cube(0.0), cube(1.0 + gap)]).mapped(|at| at.map(|x| scale * x)).unwrap()
        };
        assert_eq!(with_gap(1e-7).summary().coincident_nodes, 16);
        assert_eq!(with_gap(1e-7).fused().unwrap().boundary_facets().len(), 10 * 18);
        assert_eq!(with_gap(1e-2).fused().unwrap().summary().pieces, 2);
    }
    let foil = Mesh::cuboid([0.0; 3], [1.0, 1.0, 1e-7], [3, 3, 1]).unwrap().summary();
    assert_eq!((foil.pieces, foil.coincident_nodes, foil.hanging_nodes), (1, 0, 0));
}

#[test]
fn parts_whose_nodes_do_not_match_are_not_half_fused() {
    let cubes =
        [(0.0, 2), (1.0, 3)].map(|(x, n)| Mesh::cuboid([x, 0.0, 0.0], [x + 1.0, 1.0, 1.0], [n; 3]).unwrap());
    for (mesh, hanging) in [(read("unfused_unmatched"), 2 + 4), (side_by_side(cubes), 9 + 16 - 2 * 4)] {
        assert_eq!(mesh.summary().hanging_nodes, hanging);
        assert_fails!(mesh.fused(), Error::Mesh(MeshError::HangingNode { at: [1.0, ..], .. }));
    }
}

/// Kuhn's mesh of three cubes a side, in each of these groups, with a further tetrahedron in the inner cube for each of
/// the `extra` lists of corners.
fn cube_with(groups: &[u32], extra: &[[usize; 4]]) -> Result<Mesh> {
    let cube = Mesh::unit_cube(3).unwrap();
    let points: Vec<_> = (0..cube.node_count()).map(|node| cube.point(node)).collect();
    let cells =
        (0..cube.cell_count()).map(|cell| cube.cell(cell).collect()).chain(extra.iter().map(Vec::from));
    let in_groups = |nodes: Vec<usize>| groups.iter().map(move |&group| (TETRAHEDRON, group, nodes.clone()));
    msh_text::read(&points, &cells.flat_map(in_groups).collect::<Vec<Element>>())
}

/// It has two faces of the mesh, which meet at the edge from 21 to 42. The edge from 22 to 25 is its own.
const FOLD: [usize; 4] = [21, 42, 22, 25];

#[test]
fn a_tetrahedron_folded_onto_itself_is_dropped_but_a_repeated_one_stays() {
    for groups in [&[1][..], &[1, 2]] {
        for extra in [[FOLD, FOLD], [FOLD, [25, 42, 21, 22]], [[21, 22, 26, 42]; 2]] {
            let mesh = cube_with(groups, &extra).unwrap();
            assert_eq!((mesh.cell_count(), mesh.boundary_facets().len()), (6 * 27, 12 * 9));
            assert_relative_eq!(msh_text::volume(&mesh, 1), 1.0, max_relative = 1e-12);
        }
    }
}

#[test]
fn other_overlaps_are_refused() {
    assert_fails!(cube_with(&[1], &[FOLD]), Error::Mesh(MeshError::OverlappingCells { cells: 3, .. }));
    // With every cell twice, nothing tells the folded one from its neighbours.
    assert_fails!(cube_with(&[1, 1], &[FOLD]), Error::Mesh(MeshError::OverlappingCells { .. }));
    let twice = side_by_side([(); 2].map(|()| Mesh::unit_square(1).unwrap()));
    assert_fails!(
        twice.fused(),
        Error::Mesh(MeshError::OverlappingCells { at: [0.5, 0.5, 0.0], cells: 4, .. })
    );
}

#[test]
fn a_slit_is_one_piece_with_coincident_nodes() {
    // Four triangles around the origin, cut along the positive x axis. The last is the most slender.
    let coordinates = [0.0, 0.0, 1.0, 0.0, 0.0, 1.0, -1.0, 0.0, -0.5, -3.0, 1.0, 0.0, 7.0, 7.0];
    let summary = Mesh::new(2, &coordinates, &[0, 1, 2, 0, 2, 3, 0, 3, 4, 0, 4, 5]).unwrap().summary();
    let (worst_cell, aspect) = summary.worst_cell().unwrap();
    assert_eq!((summary.pieces, summary.coincident_nodes, worst_cell), (1, 1, 3));
    assert_relative_eq!(aspect, (1.5 * 1.5 + 9.0) / 3.0, max_relative = 1e-12);
    assert_eq!(Mesh::new(2, &[], &[]).unwrap().summary().worst_cell(), None);
}

#[test]
fn a_boundary_condition_takes_the_boundary_of_a_shared_name() {
    let mesh = read("unfused");
    let fixed = |part: Part<'_>| {
        let system = Equation::new(&mesh).dirichlet(part, |_| 0.0).assemble(Zero)?;
        Ok::<_, Error>(mesh.node_count() - system.problem().unknowns())
    };
    assert_eq!(fixed("left".into()).unwrap(), 6);
    assert_eq!(fixed(Part::from("left").of_dimension(1)).unwrap(), 6);
    for region in [Part::from("left"), Part::from(1), Part::all()] {
        assert_eq!(fixed(region.of_dimension(2)).unwrap(), mesh.node_count());
    }
    assert_fails!(fixed(Part::from("right").of_dimension(2)), Error::Mesh(MeshError::UnknownGroup { .. }));
    assert_fails!(
        fixed(Part::all().of_dimension(0)),
        Error::Mesh(MeshError::WrongDimension { dimension: 0, .. })
    );
    assert_fails!(
        Equation::new(&mesh).diffusion(Part::from("left").of_dimension(1), 2.0).assemble(Zero),
        Error::Mesh(MeshError::WrongDimension { dimension: 1, .. })
    );
}
