//! Gmsh files of any cells, written by the tests themselves, and what every mesh must satisfy.

use std::fmt::Write;

use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::io::parse_gmsh;
use additive_schwarz::terms::Zero;
use additive_schwarz::*;

use crate::differential::random::Random;
use crate::support::*;

pub const TRIANGLE: u8 = 2;
pub const QUADRANGLE: u8 = 3;
pub const TETRAHEDRON: u8 = 4;
pub const HEXAHEDRON: u8 = 5;
pub const PRISM: u8 = 6;
pub const PYRAMID: u8 = 7;
pub const CUBE_FACES: [[usize; 4]; 6] =
    [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]];

/// Gmsh's type, the number of its physical group and of its entity, and the nodes.
pub type Element = (u8, u32, Vec<usize>);

/// Format 2.2, with the nodes in this `order` and under tags that follow it.
pub fn file(points: &[[f64; 3]], elements: &[Element], order: &[usize]) -> String {
    let mut tags = vec![0; points.len()];
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", points.len());
    for (place, &node) in order.iter().enumerate() {
        let [x, y, z] = points[node];
        tags[node] = place + 1;
        writeln!(text, "{} {x} {y} {z}", place + 1).unwrap();
    }
    writeln!(text, "$EndNodes\n$Elements\n{}", elements.len()).unwrap();
    for (k, (kind, group, nodes)) in elements.iter().enumerate() {
        let nodes: Vec<_> = nodes.iter().map(|&node| tags[node].to_string()).collect();
        writeln!(text, "{} {kind} 2 {group} {group} {}", k + 1, nodes.join(" ")).unwrap();
    }
    text + "$EndElements\n"
}

pub fn read(points: &[[f64; 3]], elements: &[Element]) -> Result<Mesh> {
    parse_gmsh(file(points, elements, &(0..points.len()).collect::<Vec<_>>()).as_bytes())
}

/// The same element, listed from another corner and perhaps mirrored.
pub fn relisted((kind, group, mut nodes): Element, random: &mut Random) -> Element {
    if kind == HEXAHEDRON {
        let turns = [[0, 1, 2, 3, 4, 5, 6, 7], [0, 4, 5, 1, 3, 7, 6, 2], [0, 3, 7, 4, 1, 2, 6, 5]];
        nodes = random.pick(&turns).map(|k| nodes[k]).to_vec();
    }
    let ring = if kind == PRISM { 3 } else { nodes.len().min(4) };
    let (shift, is_mirrored) = (random.below(ring), random.chance(0.5));
    for ring in nodes.chunks_exact_mut(ring) {
        ring.rotate_left(shift);
        if is_mirrored {
            ring.reverse();
        }
    }
    (kind, group, nodes)
}

pub fn volume<'a>(mesh: &'a Mesh, region: impl Into<Part<'a>>) -> f64 {
    let system = Equation::new(mesh).source_in(region, |_| 1.0).assemble(Zero).unwrap();
    system.problem().smooth().load().iter().sum()
}

fn linear([x, y, z]: [f64; 3]) -> f64 {
    1.0 + 2.0 * x - 3.0 * y + 0.5 * z
}

pub fn assert_reproduces_a_linear_function(mesh: &Mesh) {
    let system = Equation::new(mesh).dirichlet(Part::all(), linear).assemble(Zero).unwrap();
    let u = system.solve_with(Options::new().tolerance(1e-12)).unwrap().values;
    assert!(distance(&u, &mesh.interpolate(linear)) < 1e-10 * largest(&u));
}

/// For each node, the number of its unknown in an insulated equation.
pub fn unknown_of_each_node(mesh: &Mesh) -> Vec<f64> {
    let system = Equation::new(mesh).assemble(Zero).unwrap();
    system.to_nodes(&(0..system.problem().unknowns()).map(|i| i as f64).collect::<Vec<_>>()).unwrap()
}
