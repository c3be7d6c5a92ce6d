//! Splitting, fusing, mapping, periodicity and refinement in any order, on lattices of any cell shape.

use std::fmt::Write;

use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::io::parse_gmsh;
use additive_schwarz::terms::Zero;
use additive_schwarz::*;
use approx::assert_relative_eq;
use glam::{DAffine3, DMat3, DMat4, DVec3};
use proptest::prelude::*;

use crate::differential::random::Random;
use crate::msh_text::*;
use crate::support::*;

/// The angle of one cell of a sector, and the sector's inner radius.
const CELL_ANGLE: f64 = 0.3;
const INNER_RADIUS: f64 = 2.0;
/// Kuhn's tetrahedra, on the corners of a hexahedron.
const KUHN: [[usize; 4]; 6] =
    [[0, 1, 2, 6], [0, 3, 2, 6], [0, 1, 5, 6], [0, 4, 5, 6], [0, 3, 7, 6], [0, 4, 7, 6]];

/// Unit cells, whose first layer in y is region 1 and the rest region 2. It is periodic in x, and perhaps in z.
#[derive(Clone, Copy, Debug)]
struct Lattice {
    kind: u8,
    /// There are none along z in 2D.
    cells: [usize; 3],
    /// How far nodes are moved, within the sides that they lie on.
    jitter: f64,
    /// Whether x is an angle about the z axis, and y a radius.
    is_sector: bool,
    /// Whether each region has nodes of its own.
    is_unfused: bool,
    is_periodic_in_z: bool,
    /// Otherwise the maps are given to the mesh.
    has_links_in_file: bool,
}

/// The boundary of a region at one end of an axis. Its entity has the same number.
fn side(axis: usize, end: usize, region: u32) -> u32 {
    100 * region + 10 * axis as u32 + end as u32
}

impl Lattice {
    fn random(random: &mut Random) -> Self {
        let kind = random.pick(&[TRIANGLE, QUADRANGLE, TETRAHEDRON, HEXAHEDRON, HEXAHEDRON, PRISM, PYRAMID]);
        let is_solid = kind >= TETRAHEDRON;
        Self {
            kind,
            cells: [0, 1, 2].map(|axis| if axis < 2 || is_solid { 1 + random.below(3) } else { 0 }),
            jitter: random.pick(&[0.0, 0.15]),
            is_sector: random.chance(0.5),
            is_unfused: random.chance(0.5),
            is_periodic_in_z: is_solid && random.chance(0.5),
            has_links_in_file: random.chance(0.5),
        }
    }

    fn dimension(&self) -> usize {
        if self.cells[2] == 0 { 2 } else { 3 }
    }

    fn regions(&self) -> impl Iterator<Item = u32> + use<> {
        1..=self.cells[1].min(2) as u32
    }

    fn place(&self, [x, y, z]: [f64; 3]) -> DVec3 {
        let (sin, cos) = (CELL_ANGLE * x).sin_cos();
        if self.is_sector {
            DVec3::new((INNER_RADIUS + y) * cos, (INNER_RADIUS + y) * sin, z)
        } else {
            DVec3::new(x, y, z)
        }
    }

    fn volume(&self) -> f64 {
        let [x, y, z] = self.cells.map(|count| count.max(1) as f64);
        x * y * z * if self.is_sector { CELL_ANGLE.sin() * (INNER_RADIUS + y / 2.0) } else { 1.0 }
    }

    /// Each periodic axis, with the map from its first side to its last.
    fn maps(&self) -> Vec<(usize, DAffine3)> {
        let [x, _, z] = self.cells.map(|count| count as f64);
        let along_x = if self.is_sector {
            DAffine3::from_rotation_z(CELL_ANGLE * x)
        } else {
            DAffine3::from_translation(x * DVec3::X)
        };
        let along_z = self.is_periodic_in_z.then(|| (2, DAffine3::from_translation(z * DVec3::Z)));
        [(0, along_x)].into_iter().chain(along_z).collect()
    }

    /// The nodes of one region after those of the other, each with all layers.
    fn points(&self, random: &mut Random) -> Vec<[f64; 3]> {
        let [nx, ny, nz] = self.cells;
        let noise = [(); 3].map(|()| random.tiles(1.0));
        let point = |at: [usize; 3]| {
            let periodic = [at[0] % nx, at[1], at[2] % nz.max(1)].map(|k| k as f64);
            let is_inner = |axis: usize| !at[axis].is_multiple_of(self.cells[axis].max(1));
            // The walls in y stay plane between their vertical lines.
            let is_free = [is_inner(0) && is_inner(1), is_inner(1), is_inner(2)];
            let shift =
                |axis: usize| f64::from(is_free[axis]) * self.jitter * (2.0 * noise[axis](periodic) - 1.0);
            self.place([0, 1, 2].map(|axis| at[axis] as f64 + shift(axis))).to_array()
        };
        indices([nx + 1, ny + 1, nz + 1]).map(point).collect::<Vec<_>>().repeat(2)
    }

    /// Format 2.2, with the nodes in any order. Its links have maps but no pairs, as Gmsh's of transfinite surfaces.
    fn file(&self, random: &mut Random) -> String {
        let ([nx, ny, nz], mut points, mut elements) = (self.cells, self.points(random), Vec::new());
        let copy_len = points.len() / 2;
        for at @ [x, y, z] in indices([nx, ny, nz.max(1)]) {
            let region = 1 + u32::from(y > 0);
            let first = if self.is_unfused && y > 0 { copy_len } else { 0 };
            let ring = |z: usize| {
                [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1]]
                    .map(|[x, y]| first + x + (nx + 1) * (y + (ny + 1) * z))
            };
            let cube = [ring(z), ring((z + 1).min(nz))].concat();
            elements.extend(
                self.cells_of(&cube, &mut points).into_iter().map(|nodes| (self.kind, region, nodes)),
            );
            for (axis, end) in (0..self.dimension()).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                if at[axis] == end * (self.cells[axis] - 1) {
                    let facets = self.facets_of(&cube, axis, end).into_iter();
                    elements
                        .extend(facets.map(|nodes| (nodes.len() as u8 - 1, side(axis, end, region), nodes)));
                }
            }
        }
        let elements: Vec<_> = elements.into_iter().map(|element| relisted(element, random)).collect();
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.sort_by_cached_key(|_| random.unit().to_bits());
        file(&points, &elements, &order) + &if self.has_links_in_file { self.links() } else { String::new() }
    }

    fn cells_of(&self, cube: &[usize], points: &mut Vec<[f64; 3]>) -> Vec<Vec<usize>> {
        let corners = |places: &[usize]| places.iter().map(|&k| cube[k]).collect::<Vec<_>>();
        match self.kind {
            TRIANGLE => vec![corners(&[0, 1, 2]), corners(&[0, 2, 3])],
            QUADRANGLE => vec![corners(&[0, 1, 2, 3])],
            TETRAHEDRON => KUHN.iter().map(|places| corners(places)).collect(),
            HEXAHEDRON => vec![cube.to_vec()],
            PRISM => vec![corners(&[0, 1, 2, 4, 5, 6]), corners(&[0, 2, 3, 4, 6, 7])],
            _ => {
                points.push(
                    (cube.iter().map(|&node| DVec3::from(points[node])).sum::<DVec3>() / 8.0).to_array(),
                );
                CUBE_FACES.iter().map(|face| [corners(face), vec![points.len() - 1]].concat()).collect()
            }
        }
    }

    fn facets_of(&self, cube: &[usize], axis: usize, end: usize) -> Vec<Vec<usize>> {
        // Each face starts at its corner that is nearest to the origin.
        let faces =
            [[[0, 3, 7, 4], [1, 2, 6, 5]], [[0, 1, 5, 4], [3, 2, 6, 7]], [[0, 1, 2, 3], [4, 5, 6, 7]]];
        let [a, b, c, d] = faces[axis][end].map(|k| cube[k]);
        match (self.kind, axis) {
            (TRIANGLE | QUADRANGLE, _) => vec![vec![a, b]],
            (TETRAHEDRON, _) | (PRISM, 2) => vec![vec![a, b, c], vec![a, c, d]],
            _ => vec![vec![a, b, c, d]],
        }
    }

    fn links(&self) -> String {
        let mut text = format!("$Periodic\n{}\n", self.maps().len() * self.regions().count());
        for ((axis, map), region) in
            self.maps().into_iter().flat_map(|map| self.regions().map(move |region| (map, region)))
        {
            let entries =
                DMat4::from(map).transpose().to_cols_array().map(|entry| entry.to_string()).join(" ");
            let [copy, original] = [1, 0].map(|end| side(axis, end, region));
            writeln!(text, "{} {copy} {original}\nAffine {entries}\n0", self.dimension() - 1).unwrap();
        }
        text + "$EndPeriodic\n"
    }

    /// Both regions' boundaries at one end of an axis have one name.
    fn names(&self) -> String {
        let sides: Vec<_> = indices([3, 2, 2]).collect();
        let line = |&[axis, end, region]: &[usize; 3]| {
            format!("{} {} \"{axis}{end}\"\n", self.dimension() - 1, side(axis, end, region as u32 + 1))
        };
        format!(
            "$PhysicalNames\n{}\n{}$EndPhysicalNames\n",
            sides.len(),
            sides.iter().map(line).collect::<String>()
        )
    }

    /// Quadrangles that are split before their map is known may get different diagonals. Unless they are
    /// parallelograms, refining them gives nodes that no map can pair afterwards.
    fn can_be_paired_after_refinement(&self) -> bool {
        self.has_links_in_file || !self.is_sector || self.jitter == 0.0 || self.kind <= TETRAHEDRON
    }
}

fn indices([nx, ny, nz]: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    (0..nx * ny * nz).map(move |k| [k % nx, k / nx % ny, k / nx / ny])
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Fuse,
    Map,
    Periodic,
    Refine,
}

/// `placement` is the map of [`Operation::Map`].
fn apply(operations: &[Operation], lattice: &Lattice, mut mesh: Mesh, placement: DAffine3) -> Result<Mesh> {
    let mut placed = DAffine3::IDENTITY;
    let function = |map: DAffine3| move |at: [f64; 3]| map.transform_point3(at.into()).to_array();
    for operation in operations {
        mesh = match operation {
            Operation::Fuse => mesh.fused()?,
            Operation::Refine => mesh.refined()?,
            Operation::Map => {
                placed = placement;
                mesh.mapped(function(placement))?
            }
            Operation::Periodic if lattice.has_links_in_file => mesh.periodic_as_meshed()?,
            Operation::Periodic => lattice.maps().into_iter().try_fold(mesh, |mesh, (axis, map)| {
                let [from, to] = [0, 1].map(|end| format!("{axis}{end}"));
                mesh.periodic(from.as_str(), to.as_str(), function(placed * map * placed.inverse()))
            })?,
        };
    }
    Ok(mesh)
}

/// A shear, a stretch and a turn at any scale, which keep a plane mesh in its plane.
fn random_placement(dimension: usize, random: &mut Random) -> DAffine3 {
    let mut matrix = DMat3::IDENTITY.to_cols_array_2d();
    let scale = random.decades(-3.0, 3.0);
    for [i, j, _] in indices([dimension, dimension, 1]) {
        matrix[i][j] = scale * (matrix[i][j] + random.between(-0.3, 0.3));
    }
    DAffine3::from_rotation_z(random.between(0.0, 7.0))
        * DAffine3::from_mat3(DMat3::from_cols_array_2d(&matrix))
}

fn assert_conforming_with_its_groups(
    mesh: &Mesh,
    first: &Mesh,
    lattice: &Lattice,
    placement: DAffine3,
    parts: usize,
) {
    let [nx, ny, nz] = lattice.cells.map(|count| count * parts);
    let facets = if nz == 0 { 2 * (nx + ny) } else { 4 * (nx * ny + ny * nz + nz * nx) };
    assert_eq!(mesh.boundary_facets().len(), facets);

    let growth = placement.matrix3.determinant().abs();
    assert_relative_eq!(volume(mesh, fem::Part::all()), growth * lattice.volume(), max_relative = 1e-11);
    for region in lattice.regions() {
        assert_relative_eq!(volume(mesh, region), growth * volume(first, region), max_relative = 1e-11);
    }
    let [_, height, depth] = lattice.cells.map(|count| count as f64);
    let [up, back] = [[0.0, height, 0.0], [0.0, 0.0, depth]]
        .map(|corner| placement.transform_vector3(lattice.place(corner) - lattice.place([0.0; 3])));
    let area = if nz == 0 { up.length() } else { up.cross(back).length() };
    let system = Equation::new(mesh).neumann("00", |_| 1.0).assemble(Zero).unwrap();
    assert_relative_eq!(system.problem().smooth().load().iter().sum::<f64>(), area, max_relative = 1e-11);
}

/// Each node of a first side has the value at its image, and no other nodes are tied.
fn assert_periodic(mesh: &Mesh, lattice: &Lattice, placement: DAffine3, parts: usize) {
    let [nx, ny, nz] = lattice.cells.map(|count| count * parts + 1);
    let images = ny * nz + if lattice.is_periodic_in_z { (nx - 1) * ny } else { 0 };
    let u = unknown_of_each_node(mesh);
    assert_eq!(largest(&u) as usize + 1, mesh.node_count() - images);
    for (axis, map) in lattice.maps() {
        let across = if axis == 0 && lattice.is_sector { 1 } else { axis };
        for (node, value) in u.iter().enumerate() {
            let at = placement.inverse().transform_point3(mesh.point(node).into());
            if at[across].abs() < 1e-9 {
                let image = (placement * map).transform_point3(at).to_array();
                assert!(
                    (mesh.evaluate(&u, image).unwrap() - value).abs() < 1e-6,
                    "node {node}, along axis {axis}"
                );
            }
        }
    }
}

/// On a sheared slab, the flux of a function that is linear in y passes through the periodic sides.
fn assert_flux_crosses_the_sides(mesh: &Mesh, lattice: &Lattice, placement: DAffine3) {
    let height = |at: [f64; 3]| placement.inverse().transform_point3(at.into()).y;
    let walls = if lattice.dimension() == 2 || lattice.is_periodic_in_z { 2 } else { 4 };
    let equation = ["10", "11", "20", "21"][..walls]
        .iter()
        .fold(Equation::new(mesh), |equation, &wall| equation.dirichlet(wall, height));
    let u = equation.assemble(Zero).unwrap().solve().unwrap().values;
    assert!(distance(&u, &mesh.interpolate(height)) < 1e-6);
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_order_of_operations_gives_a_sound_mesh(seed: u64) {
        use Operation::*;
        let mut random = Random(seed);
        let lattice = Lattice::random(&mut random);
        let first = parse_gmsh((lattice.file(&mut random) + &lattice.names()).as_bytes()).unwrap();
        let placement = random_placement(lattice.dimension(), &mut random);
        let refinements = random.below(if first.cell_count() < 60 { 3 } else { 2 });
        let mut others = [vec![Fuse, Map], vec![Refine; refinements]].concat();
        others.sort_by_cached_key(|_| random.unit().to_bits());

        let plain = apply(&others, &lattice, first.clone(), placement).unwrap();
        assert_reproduces_a_linear_function(&plain);
        let mut unknowns = Vec::new();
        for place in 0..=others.len() {
            let operations = [&others[..place], &[Periodic], &others[place..]].concat();
            let mesh = match apply(&operations, &lattice, first.clone(), placement) {
                Err(Error::Mesh(MeshError::UnpairedNode { .. }))
                    if others[..place].contains(&Refine) && !lattice.can_be_paired_after_refinement() => continue,
                outcome => outcome.unwrap_or_else(|error| panic!("{lattice:?}, {operations:?}: {error}")),
            };
            assert_conforming_with_its_groups(&mesh, &first, &lattice, placement, 1 << refinements);
            assert_periodic(&mesh, &lattice, placement, 1 << refinements);
            if place == 0 && !lattice.is_sector {
                assert_flux_crosses_the_sides(&mesh, &lattice, placement);
            }
            unknowns.push(first_of_each_class(&mesh));
        }
        prop_assert!(unknowns.iter().all(|classes| *classes == unknowns[0]), "{lattice:?}, {others:?}");
    }
}

/// For each node, the first that shares its unknown.
fn first_of_each_class(mesh: &Mesh) -> Vec<usize> {
    let mut firsts = std::collections::HashMap::new();
    let unknowns = unknown_of_each_node(mesh).into_iter().enumerate();
    unknowns.map(|(node, unknown)| *firsts.entry(unknown as usize).or_insert(node)).collect()
}
