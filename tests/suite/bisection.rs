//! Local refinement under random marks.

use std::collections::HashMap;

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Zero;
use additive_schwarz::{Error, MeshError, io};
use approx::assert_relative_eq;
use rayon::prelude::*;

use crate::differential::random::Random;
use crate::support::{assert_fails, data, distance, unstructured};

/// A mesh of the unit square or cube, and whether it is periodic in x.
fn draw_box(random: &mut Random) -> (Mesh, bool) {
    let cells = [(); 3].map(|()| 1 + random.below(3));
    let mesh = match random.chance(0.5) {
        true => Mesh::rectangle([0.0; 2], [1.0; 2], [cells[0], cells[1]]),
        false => Mesh::cuboid([0.0; 3], [1.0; 3], cells),
    };
    let (mut mesh, waves, periodic_axes) = (mesh.unwrap(), random.waves(5.0), random.below(3));
    for (axis, sides) in [["left", "right"], ["bottom", "top"]].into_iter().enumerate().take(periodic_axes) {
        mesh = mesh
            .periodic(sides[0], sides[1], |at| std::array::from_fn(|k| at[k] + f64::from(k == axis)))
            .unwrap();
    }
    let bent = |[x, y, z]: [f64; 3]| [x + 0.6 * x * (1.0 - x) * y * (1.0 - y) * waves([x, y, z]), y, z];
    (if random.chance(0.5) { mesh.mapped(bent).unwrap() } else { mesh }, periodic_axes > 0)
}

/// The facets that one cell alone has, counted without the library.
fn boundary(mesh: &Mesh) -> Vec<Vec<usize>> {
    let mut counts = HashMap::new();
    for cell in 0..mesh.cell_count() {
        for left_out in 0..=mesh.dimension() {
            let mut facet: Vec<usize> = mesh.cell(cell).collect();
            facet.remove(left_out);
            facet.sort_unstable();
            *counts.entry(facet).or_insert(0) += 1;
        }
    }
    assert!(counts.values().all(|&count| count <= 2));
    sorted(counts.into_iter().filter(|entry| entry.1 == 1).map(|entry| entry.0))
}

fn sorted(facets: impl Iterator<Item = Vec<usize>>) -> Vec<Vec<usize>> {
    let mut facets: Vec<_> = facets.collect();
    facets.iter_mut().for_each(|facet| facet.sort_unstable());
    facets.sort_unstable();
    facets
}

fn measures(mesh: &Mesh) -> Vec<f64> {
    let parts = mesh.groups().iter().map(|group| Part::from(group.number()).of_dimension(group.dimension()));
    let whole = [Part::all(), Part::all().of_dimension(mesh.dimension() - 1)];
    parts.chain(whole).map(|part| mesh.measure(part).unwrap()).collect()
}

#[test]
fn random_marks_leave_a_conforming_nested_mesh_of_bounded_shape() {
    (0..120_u64).into_par_iter().for_each(|seed| {
        let mut random = Random(seed);
        let (first, is_periodic) =
            if seed < 4 { (unstructured(2 + seed as usize % 2, 0), false) } else { draw_box(&mut random) };
        let first =
            first.with_region(99, "some", &(0..first.cell_count()).step_by(3).collect::<Vec<_>>()).unwrap();
        let mut mesh = first.clone();
        for _ in 0..if seed < 4 { 8 } else { 25 } {
            // The first cells lie around one place, so some marks go deep.
            let marks: Vec<usize> =
                (0..3).map(|k| random.below(mesh.cell_count().min(4 << (5 * k)))).collect();
            let (coarse, fine) = (mesh.clone(), mesh.refined_at(&marks).unwrap());
            let parents = fine.parents_in(&coarse).unwrap();
            assert!(marks.iter().all(|mark| parents.iter().filter(|parent| *parent == mark).count() >= 2));
            mesh =
                if random.chance(0.02) && fine.cell_count() < 300 { fine.refined().unwrap() } else { fine };
        }
        // A hanging node would open the mesh, and add to its boundary.
        assert_eq!(boundary(&mesh), sorted(mesh.boundary_facets()), "seed {seed}");
        assert!(distance(&measures(&mesh), &measures(&first)) < 1e-11, "seed {seed}");
        let aspect = |mesh: &Mesh| mesh.summary().worst_cell().unwrap().1;
        assert!(
            aspect(&mesh) <= if mesh.dimension() == 2 { 3.0 } else { 8.0 } * aspect(&first),
            "seed {seed}"
        );

        let values: Vec<f64> = (0..first.node_count()).map(|_| random.unit()).collect();
        let carried = first.transfer(&values, &mesh).unwrap();
        let centroid = |cell: usize| {
            std::array::from_fn(|k| {
                mesh.cell(cell).map(|node| mesh.point(node)[k]).sum::<f64>() / mesh.cell(cell).len() as f64
            })
        };
        let points: Vec<[f64; 3]> = (0..mesh.cell_count()).map(centroid).collect();
        assert!(
            distance(
                &mesh.evaluate_many(&carried, &points).unwrap(),
                &first.evaluate_many(&values, &points).unwrap()
            ) < 1e-7,
            "seed {seed}"
        );

        if is_periodic {
            let mesh = mesh.with_order(1 + seed as usize % 2).unwrap();
            let equation = Equation::new(&mesh).source(|[x, y, z]| x + y * z).mass_field(Part::all(), 1.0);
            let u = equation.assemble(Zero).unwrap().solve().unwrap().values;
            let side = |x: f64| {
                (0..50).map(|k| [x, f64::from(k) / 49.0, f64::from(k * 7 % 50) / 49.0]).collect::<Vec<_>>()
            };
            assert!(
                distance(
                    &mesh.evaluate_many(&u, &side(0.0)).unwrap(),
                    &mesh.evaluate_many(&u, &side(1.0)).unwrap()
                ) < 1e-9,
                "seed {seed}"
            );
        }
    });
}

#[test]
fn a_field_of_order_two_is_carried_through_cells_that_are_marked_but_not_cut() {
    let quadratic = |[x, y, z]: [f64; 3]| x * x - 3.0 * x * y + y * z + z;
    for mesh in [unstructured(2, 0), unstructured(3, 0)].map(|mesh| mesh.with_order(2).unwrap()) {
        let fine = mesh.refined_at(&[3]).unwrap();
        let carried = mesh.transfer(&mesh.interpolate(quadratic), &fine).unwrap();
        assert!(distance(&carried, &fine.interpolate(quadratic)) < 1e-12);
    }
}

#[test]
fn shapes_do_not_decay_over_many_generations() {
    for dimension in [2, 3] {
        let corners = [[0.0, 0.0, 0.0], [1.0, 0.1, 0.2], [0.3, 0.8, 0.1], [0.5, 0.3, 0.7]];
        let coordinates: Vec<f64> =
            corners[..=dimension].iter().flat_map(|corner| &corner[..dimension]).copied().collect();
        let mut mesh = Mesh::new(dimension, &coordinates, &[0, 1, 2, 3][..=dimension]).unwrap();
        let mut aspects = Vec::new();
        for _ in 0..14 {
            mesh = mesh.refined_at(&(0..mesh.cell_count()).collect::<Vec<_>>()).unwrap();
            aspects.push(mesh.summary().worst_cell().unwrap().1);
        }
        assert_relative_eq!(aspects[13], aspects[13 - dimension], max_relative = 1e-9);
    }
}

#[test]
fn the_links_of_a_file_last_through_refinement_before_or_after_they_are_imposed() {
    for name in ["sector", "torus_41", "transfinite_41"] {
        let first = io::parse_gmsh(&data(name)).unwrap();
        let refined = |mesh: Mesh| {
            (2..6).fold(mesh, |mesh, k| {
                mesh.refined_at(&(0..mesh.cell_count()).step_by(7 * k).collect::<Vec<_>>()).unwrap()
            })
        };
        let [before, after] =
            [refined(first.periodic_as_meshed().unwrap()), refined(first).periodic_as_meshed().unwrap()];
        let unknowns = |mesh: &Mesh| {
            Equation::new(&mesh.with_order(2).unwrap()).assemble(Zero).unwrap().problem().unknowns()
        };
        assert!(
            unknowns(&before) == unknowns(&after)
                && unknowns(&before) < before.with_order(2).unwrap().node_count(),
            "{name}"
        );
    }
}

#[test]
fn new_nodes_move_onto_a_curved_boundary_or_are_refused() {
    let onto_circle =
        |radius: f64| move |[x, y, z]: [f64; 3]| [radius * x / x.hypot(y), radius * y / x.hypot(y), z];
    let polar = Mesh::rectangle([1.0, 0.0], [2.0, 1.5], [2, 4]).unwrap();
    let mut ring = polar.mapped(|[r, angle, _]| [r * angle.cos(), r * angle.sin(), 0.0]).unwrap();
    assert_fails!(ring.snapped("left", onto_circle(1.0)), Error::Unsupported { .. });
    assert_fails!(
        ring.refined().unwrap().snapped("left", onto_circle(1.6)),
        Error::Mesh(MeshError::FoldedCell { .. })
    );
    for _ in 0..3 {
        ring = ring.refined_by(&vec![1.0; ring.cell_count()], 2.5).unwrap();
        ring = ring.snapped("left", onto_circle(1.0)).unwrap().snapped("right", onto_circle(2.0)).unwrap();
    }
    assert_relative_eq!(ring.measure(Part::all()).unwrap(), 2.25, max_relative = 1e-4);
    assert!(
        ring.nodes_in("left")
            .unwrap()
            .iter()
            .all(|&node| (ring.point(node)[0].hypot(ring.point(node)[1]) - 1.0).abs() < 1e-15)
    );
}

#[test]
fn faulty_marks_are_refused() {
    let mesh = Mesh::unit_square(2).unwrap();
    assert_fails!(mesh.refined_at(&[1, 8]), Error::IndexOutOfRange { position: 1, index: 8, .. });
    assert_fails!(mesh.refined_by(&[1.0; 7], 2.0), Error::SizeMismatch { .. });
    assert_fails!(mesh.refined_by(&[f64::NAN; 8], 2.0), Error::NonFinite { .. });
    assert_fails!(mesh.refined_by(&[1.0; 8], 1.0), Error::InvalidParameter { .. });
    assert_eq!(mesh.refined_by(&[0.0; 8], 2.0).unwrap().cell_count(), 8);
    assert_fails!(mesh.parents_in(&Mesh::unit_square(1).unwrap()), Error::Unsupported { .. });
    // The middle node is no zero, so rounding ends the refinement around it.
    let at_middle = |mesh: Mesh, _| {
        mesh.refined_at(
            &(0..mesh.cell_count()).filter(|&cell| mesh.cell(cell).any(|node| node == 4)).collect::<Vec<_>>(),
        )
    };
    assert_fails!((0..200).try_fold(mesh.clone(), at_middle), Error::Mesh(MeshError::DegenerateCell { .. }));
    // A mirror pairs the nodes of two sides, but not their diagonals.
    let mirrored =
        Mesh::unit_cube(2).unwrap().periodic("left", "right", |[x, y, z]| [x + 1.0, 1.0 - y, z]).unwrap();
    assert_fails!(mirrored.refined_by(&[1.0; 48], 2.0), Error::Mesh(MeshError::UnpairedNode { .. }));
    assert_fails!(mirrored.with_order(2), Error::Mesh(MeshError::UnpairedNode { .. }));
}
