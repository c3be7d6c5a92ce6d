//! Quadrangles, hexahedra, prisms and pyramids, split into simplices.

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::parse_gmsh;
use additive_schwarz::terms::Zero;
use additive_schwarz::*;
use approx::assert_relative_eq;
use proptest::prelude::*;

use crate::differential::random::Random;
use crate::msh_text::*;
use crate::support::*;

/// The cells along each axis of a box, which are unit squares or cubes before their nodes are moved.
const SIDE: usize = 4;

/// How the inner nodes of a box are moved.
#[derive(Clone, Copy, Debug)]
enum Distortion {
    /// Each by up to this much along every axis, which warps the faces.
    Jitter(f64),
    /// Every other column by up to 0.9 in x and y, which makes many cells reflex.
    Darts,
}

/// A box of one kind of cell. Its first layer in x is region 1, the rest region 2, and its far side in x boundary 3.
fn box_of(kind: u8, distortion: Distortion, random: &mut Random) -> (Vec<[f64; 3]>, Vec<Element>) {
    let layers = if kind == QUADRANGLE { 0 } else { SIDE };
    let node = |[x, y, z]: [usize; 3]| x + (SIDE + 1) * (y + (SIDE + 1) * z);
    let shifts: Vec<[f64; 2]> =
        (0..=node([SIDE, SIDE, 0])).map(|_| [(); 2].map(|()| random.between(-0.9, 0.9))).collect();
    let mut points = Vec::new();
    for at in (0..=layers).flat_map(|z| (0..=SIDE).flat_map(move |y| (0..=SIDE).map(move |x| [x, y, z]))) {
        points.push(std::array::from_fn(|axis| {
            at[axis] as f64
                + match distortion {
                    Distortion::Jitter(reach) if at[axis] % SIDE > 0 => random.between(-reach, reach),
                    Distortion::Darts if axis < 2 && at[0] % 2 == 1 && at[1] % 2 == 1 => {
                        shifts[node([at[0], at[1], 0])][axis]
                    }
                    _ => 0.0,
                }
        }));
    }
    let mut elements = Vec::new();
    for [x, y, z] in (0..layers.max(1)).flat_map(|z| (0..SIDE * SIDE).map(move |k| [k % SIDE, k / SIDE, z])) {
        let ring = |z: usize| [[x, y, z], [x + 1, y, z], [x + 1, y + 1, z], [x, y + 1, z]].map(node);
        let (cube, region) = ([ring(z), ring(z + 1)].concat(), 1 + u32::from(x > 0));
        let corners = |places: &[usize]| places.iter().map(|&k| cube[k]).collect::<Vec<_>>();
        match kind {
            QUADRANGLE => elements.push((kind, region, ring(0).to_vec())),
            HEXAHEDRON => elements.push((kind, region, cube.clone())),
            PRISM => {
                // The diagonal goes through the column that may have moved.
                let halves = if (x + y) % 2 == 0 {
                    [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
                } else {
                    [[1, 2, 3, 5, 6, 7], [1, 3, 0, 5, 7, 4]]
                };
                elements.extend(halves.map(|half| (kind, region, corners(&half))));
            }
            _ => {
                points.push(std::array::from_fn(|axis| {
                    cube.iter().map(|&node| points[node][axis]).sum::<f64>() / 8.0
                }));
                elements.extend(
                    CUBE_FACES.map(|face| (kind, region, [corners(&face), vec![points.len() - 1]].concat())),
                );
            }
        }
        if x + 1 == SIDE && kind != QUADRANGLE {
            elements.push((QUADRANGLE, 3, corners(&CUBE_FACES[3])));
        }
    }
    (points, elements.into_iter().map(|element| relisted(element, random)).collect())
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn each_shape_reproduces_a_linear_function_under_any_numbering(
        (kind, distortion) in prop::sample::select(&[
            (QUADRANGLE, Distortion::Jitter(0.0)),
            (QUADRANGLE, Distortion::Jitter(0.4)),
            (QUADRANGLE, Distortion::Darts),
            (HEXAHEDRON, Distortion::Jitter(0.0)),
            (HEXAHEDRON, Distortion::Jitter(0.4)),
            (HEXAHEDRON, Distortion::Darts),
            (PRISM, Distortion::Jitter(0.24)),
            (PRISM, Distortion::Darts),
            (PYRAMID, Distortion::Jitter(0.24)),
        ]),
        seed: u64,
    ) {
        let mut random = Random(seed);
        let (mut points, elements) = box_of(kind, distortion, &mut random);
        let (sin, cos) = random.between(0.0, 7.0).sin_cos();
        points.iter_mut().for_each(|[x, y, _]| (*x, *y) = (cos * *x - sin * *y, sin * *x + cos * *y));
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.sort_by_cached_key(|_| random.unit().to_bits());
        let mesh = parse_gmsh(file(&points, &elements, &order).as_bytes()).unwrap();

        prop_assert_eq!(mesh.node_count(), points.len());
        // A face that its two cells cut differently would count as boundary, and a folded cell would add volume.
        let (facets, size) = if kind == QUADRANGLE { (4 * SIDE, SIDE.pow(2)) } else { (12 * SIDE * SIDE, SIDE.pow(3)) };
        prop_assert_eq!(mesh.boundary_facets().len(), facets);
        assert_relative_eq!(volume(&mesh, 1) + volume(&mesh, 2), size as f64, max_relative = 1e-12);
        assert_reproduces_a_linear_function(&mesh);
        if kind != QUADRANGLE {
            // The flux is exact only if the group's quadrangles are cut as the cells' faces are.
            let along = move |[x, y, _]: [f64; 3]| cos * x + sin * y;
            let equation = Equation::new(&mesh).dirichlet(Part::matching(|at| along(at) < 1e-9), |_| 0.0);
            let u = equation.neumann(3, |_| 1.0).assemble(Zero).unwrap().solve().unwrap().values;
            prop_assert!(distance(&u, &mesh.interpolate(along)) < 1e-6);
        }
    }
}

/// Vertical columns of thin layers under rough ground, turned any way. Each face is warped by more than a layer is
/// thick, so a whole column needs the same diagonal.
fn terrain(random: &mut Random) -> (Vec<[f64; 3]>, Vec<Element>) {
    let (mut points, elements) = box_of(HEXAHEDRON, Distortion::Jitter(0.0), random);
    let [ground, thickness] = [(); 2].map(|()| random.tiles(1.0));
    let turn = glam::DQuat::from_rotation_x(random.between(0.0, 7.0))
        * glam::DQuat::from_rotation_z(random.between(0.0, 7.0));
    for at in &mut points {
        let [x, y, z] = *at;
        let height = 2.0 * ground([x, y, 0.0]) + 0.1 * (z + 0.8 * thickness([x, y, z]));
        *at = (turn * glam::DVec3::new(x, y, height)).to_array();
    }
    (points, elements)
}

#[test]
fn thin_layers_under_rough_ground_are_split() {
    for seed in 0..60 {
        let (points, elements) = terrain(&mut Random(seed));
        let mesh = read(&points, &elements).unwrap();
        assert_eq!(mesh.boundary_facets().len(), 12 * SIDE * SIDE);
        assert_reproduces_a_linear_function(&mesh);
    }
}

#[test]
fn a_regular_grid_becomes_kuhns_mesh() {
    let (points, elements) = box_of(HEXAHEDRON, Distortion::Jitter(0.0), &mut Random(1));
    let cells = |mesh: &Mesh| {
        let mut cells: Vec<Vec<usize>> =
            (0..mesh.cell_count()).map(|cell| mesh.cell(cell).collect()).collect();
        cells.iter_mut().for_each(|corners| corners.sort_unstable());
        cells.sort();
        cells
    };
    let mesh = read(&points, &elements).unwrap();
    assert_eq!(cells(&mesh), cells(&Mesh::unit_cube(SIDE).unwrap()));
    assert_relative_eq!(volume(&mesh, 1), (SIDE * SIDE) as f64, max_relative = 1e-12);
}

#[test]
fn gmshs_own_meshes_of_all_shapes_keep_their_groups() {
    for (name, region, size) in [
        ("quadrangles", "soft half", 1.0),
        ("hybrid_41", "layers", 1.0),
        ("hybrid_22_binary", "box", 2.0),
        ("hybrid_41_quadratic", "layers", 1.0),
    ] {
        let mesh = parse_gmsh(&data(name)).unwrap();
        assert_relative_eq!(volume(&mesh, region), size, max_relative = 1e-12);
        assert_reproduces_a_linear_function(&mesh);
        let is_inner = |&node: &usize| {
            let [x, y, z] = mesh.point(node);
            [x / 2.0, y, if mesh.dimension() == 3 { z } else { 0.5 }]
                .iter()
                .all(|x| (1e-9..1.0 - 1e-9).contains(x))
        };
        assert!(!mesh.boundary_facets().flatten().any(|node| is_inner(&node)), "{name}");
        if mesh.dimension() == 3 {
            assert_eq!(mesh.node_count(), 543);
            let equation = Equation::new(&mesh).dirichlet("left", |_| 0.0).neumann("right", |_| 1.0);
            let u = equation.assemble(Zero).unwrap().solve().unwrap().values;
            assert!(distance(&u, &mesh.interpolate(|[x, ..]| x)) < 1e-6, "{name}");
        }
    }
}

#[test]
fn collapsed_cells_are_taken_and_tangled_ones_named() {
    let points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];
    let one = |kind: u8, nodes: &[usize]| {
        read(&points.map(|point| point.map(f64::from)), &[(kind, 1, nodes.to_vec())])
    };
    for (kind, nodes, size) in [
        (QUADRANGLE, &[0, 1, 2, 2][..], 0.5),
        (HEXAHEDRON, &[0, 1, 2, 2, 4, 5, 6, 6], 0.5),
        (HEXAHEDRON, &[0, 1, 2, 3, 6, 6, 6, 6], 1.0 / 3.0),
    ] {
        assert_relative_eq!(volume(&one(kind, nodes).unwrap(), 1), size, max_relative = 1e-12);
    }
    assert_fails!(
        one(QUADRANGLE, &[0, 1, 3, 2]),
        Error::Mesh(MeshError::TangledCell { at: [0.5, 0.5, 0.0], .. })
    );
    assert_fails!(one(HEXAHEDRON, &[0, 1, 2, 3, 0, 1, 2, 3]), Error::Mesh(MeshError::TangledCell { .. }));
    assert_fails!(one(140, &[0, 1, 2, 3]), Error::File(FileError::UnsupportedElement { number: 140, .. }));
}
