//! The P1 stiffness matrix of a box mesh, as a stencil on all of its nodes.
//!
//! All cubes are cut alike, so a line's couplings are fixed combinations of κ in the lines of cubes around it.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::coefficient::Coefficient;
use super::cube_strips::{CubeStrips, RecentCubes, Writer};
use crate::fem::Mesh;
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::mesh::part::Selection;
use crate::linalg::extent::{Extent, Offset};
use crate::linalg::stencil::{Stencil, Strips};
use crate::linalg::vector::update;

/// The entries of a symmetric tensor. A scalar stands for the first three.
pub(crate) const COMPONENTS: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]];

/// The nodes' weights.
#[derive(Debug)]
pub(crate) enum BoxWeights {
    /// By whether a node is the first, an inner or the last one along each axis.
    ByPlace {
        nodes: Extent,
        weights: Box<[f64; 27]>,
    },
    ByNode(Vec<f64>),
}

impl BoxWeights {
    pub(super) fn new(mesh: &Mesh, shape: &BoxMesh) -> Self {
        let Some(shares) = mesh.shares_in_every_cell() else {
            return Self::ByNode(mesh.lumped_masses(&Selection::All));
        };
        let walks = shape.orders().iter().map(|order| walk(&order[..shape.dimension]));
        let corners: Vec<([usize; 3], f64)> =
            walks.flat_map(|corners| corners.into_iter().zip(shares)).collect();
        let weights = Box::new(std::array::from_fn(|place| {
            let place = Extent::open([3; 3]).position(place);
            let has_cube = |corner: [usize; 3]| (0..3).all(|axis| place[axis] != 2 * (1 - corner[axis]));
            corners.iter().filter(|corner| has_cube(corner.0)).map(|corner| corner.1).sum()
        }));
        Self::ByPlace { nodes: shape.nodes, weights }
    }

    pub(super) fn write(&self, members: &[u32], out: &mut [f64]) {
        match self {
            Self::ByPlace { nodes, weights } => {
                nodes
                    .positions(members)
                    .zip(out)
                    .for_each(|(position, out)| *out = weights[place(*nodes, position)]);
            }
            Self::ByNode(weights) => {
                members.iter().zip(out).for_each(|(&node, out)| *out = weights[node as usize])
            }
        }
    }

    pub(crate) fn all(&self) -> Vec<f64> {
        match self {
            Self::ByPlace { nodes, weights } => {
                (0..nodes.len()).map(|node| weights[place(*nodes, nodes.position(node))]).collect()
            }
            Self::ByNode(weights) => weights.clone(),
        }
    }
}

#[inline(always)]
fn place(nodes: Extent, position: [usize; 3]) -> usize {
    let along = |axis: usize| {
        usize::from(position[axis] > 0) * (1 + usize::from(position[axis] + 1 == nodes.0[axis]))
    };
    along(0) + 3 * along(1) + 9 * along(2)
}

/// The corners of the simplex that walks along these axes.
pub(crate) fn walk(order: &[usize]) -> Vec<[usize; 3]> {
    let step = |corner: &mut [usize; 3], &axis: &usize| {
        corner[axis] = 1;
        Some(*corner)
    };
    [[0; 3]].into_iter().chain(order.iter().scan([0; 3], step)).collect()
}

/// What one component of κ in one simplex of a cube adds to the coupling along one of its edges.
#[derive(Debug)]
struct Contribution {
    /// The cube's corner at which the edge starts, and the way to its end.
    corner: [usize; 3],
    offset: Offset,
    simplex: usize,
    component: usize,
    factor: f64,
}

/// measure·∇λₚᵀκ∇λ_q for all corners p < q, where ∇λₚ = e/h of the axis that leads to p, less that of the next.
fn contributions(shape: &BoxMesh, components: usize) -> Vec<Contribution> {
    let mut all = Vec::new();
    for (simplex, order) in shape.orders().iter().map(|order| &order[..shape.dimension]).enumerate() {
        let corners = walk(order);
        let slope = |corner: usize, axis: usize| {
            f64::from(order.get(corner.wrapping_sub(1)) == Some(&axis))
                - f64::from(order.get(corner) == Some(&axis))
        };
        for (p, q) in (0..corners.len()).flat_map(|q| (0..q).map(move |p| (p, q))) {
            for (k, &[a, b]) in COMPONENTS[..components.max(3)].iter().enumerate() {
                let sign = slope(p, a) * slope(q, b) + if a == b { 0.0 } else { slope(p, b) * slope(q, a) };
                if sign != 0.0 {
                    all.push(Contribution {
                        corner: corners[p],
                        offset: std::array::from_fn(|axis| (corners[q][axis] - corners[p][axis]) as isize),
                        simplex,
                        component: k.min(components - 1),
                        factor: sign * shape.cell_measure() / (shape.spacing[a] * shape.spacing[b]),
                    });
                }
            }
        }
    }
    all
}

/// Writes κ in one of the simplices of each cube in a line, with the weights of the axes and of the radius.
fn write_coefficient(
    mesh: &Mesh,
    shape: &BoxMesh,
    coefficient: &Coefficient,
    components: usize,
    mut strips: CubeStrips<'_>,
) {
    let cells = (strips.first_cell()..).step_by(shape.orders().len());
    if components == 1 {
        strips.component(0).iter_mut().zip(cells).for_each(|(value, cell)| *value = coefficient.scalar(cell));
    } else {
        for (x, cell) in cells.take(shape.cubes.line_len()).enumerate() {
            let (tensor, weights) = (coefficient.tensor(cell, 0), coefficient.axis_weights(mesh, cell));
            (0..components)
                .zip(COMPONENTS)
                .for_each(|(k, [a, b])| strips.component(k)[x] = weights[a] * tensor[a][b]);
        }
    }
    for k in (0..components).filter(|_| mesh.is_axisymmetric()) {
        let centroids = shape.centroids(strips.line, strips.simplex);
        strips
            .component(k)
            .iter_mut()
            .zip(centroids)
            .for_each(|(value, [radius, ..])| *value *= TAU * radius);
    }
}

/// The stencil of a coefficient, with these `row_sums` at some rising nodes and zero elsewhere.
pub(super) fn stencil(
    mesh: &Mesh,
    shape: &BoxMesh,
    coefficient: &Coefficient,
    row_sums: &[(u32, f64)],
) -> Arc<Stencil> {
    if let Some(edges) = coefficient.as_edges().filter(|_| row_sums.is_empty()) {
        return Arc::clone(&edges.stencil);
    }
    let components = match (coefficient.is_scalar(), coefficient.is_on_grid()) {
        (true, _) => 1,
        (_, true) => 3,
        _ => COMPONENTS.len(),
    };
    let writer = || {
        Box::new(|strips: CubeStrips<'_>| write_coefficient(mesh, shape, coefficient, components, strips))
            as Writer<'_>
    };
    stencil_of_cells(
        shape,
        Variation { components, is_constant: coefficient.is_constant() },
        &writer,
        row_sums,
    )
    .into()
}

/// What a coefficient is like.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Variation {
    /// The first so many of the [`COMPONENTS`]: a scalar, a diagonal or a whole tensor.
    components: usize,
    /// Whether all lines of cubes have the same.
    is_constant: bool,
}

impl Variation {
    pub(crate) const TENSOR: Self = Self { components: COMPONENTS.len(), is_constant: false };
}

/// [`stencil`], for the coefficient that each thread's `writer` gives.
pub(crate) fn stencil_of_cells<'a>(
    shape: &'a BoxMesh,
    Variation { components, is_constant }: Variation,
    writer: &(dyn Fn() -> Writer<'a> + Sync),
    row_sums: &[(u32, f64)],
) -> Stencil {
    let nodes = shape.nodes;
    let contributions = contributions(shape, components);
    let is_used = |offset: &Offset| contributions.iter().any(|contribution| contribution.offset == *offset);
    let offsets: Vec<Offset> = nodes.forward_offsets().filter(is_used).collect();
    let scratch = || RecentCubes::new(shape, components, writer());
    let write = |line: usize, cubes: &mut RecentCubes<'_>, strips: &mut Strips<f64>| {
        for (k, offset) in offsets.iter().enumerate() {
            for own in contributions.iter().filter(|own| own.offset == *offset) {
                if let Some(values) = cubes.seen_from(line, own.corner, own.simplex, own.component) {
                    let factor = own.factor;
                    update(strips.forward(k), [values], |total, [value]| total + factor * value);
                }
            }
        }
        let first = line * nodes.line_len();
        let later = &row_sums[row_sums.partition_point(|sum| (sum.0 as usize) < first)..];
        for &(node, sum) in later.iter().take_while(|sum| (sum.0 as usize) < first + nodes.line_len()) {
            strips.sums()[node as usize - first] = sum;
        }
    };
    let is_uniform = is_constant && row_sums.is_empty();
    let repeats = |line: usize| is_uniform && (2..nodes.0[1] - 1).contains(&nodes.line_position(line)[0]);
    Stencil::build(nodes, offsets.clone(), &repeats, scratch, write)
}
