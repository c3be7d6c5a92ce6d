//! The P1 stiffness matrix of a box mesh, as a stencil on all of its nodes.
//!
//! All cubes are cut alike, so a line's couplings are fixed combinations of κ in the lines of cubes around it.

use super::cube_strips::{CubeStrips, RecentCubes, Writer};
use super::diffusion::Coefficient;
use crate::fem::element::vector::Vector;
use crate::fem::mesh::boxes::BoxMesh;
use crate::linalg::extent::{Extent, Offset};
use crate::linalg::stencil::{Stencil, Strips};
use crate::linalg::vector::update;

/// The entries of a symmetric tensor. A scalar stands for the first three.
pub(crate) const COMPONENTS: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]];

/// A node's weight, by whether it is the first, an inner or the last one along each axis.
#[derive(Debug)]
pub(crate) struct BoxWeights {
    nodes: Extent,
    by_place: [f64; 27],
}

impl BoxWeights {
    /// Each cube gives `share(corner)` to its corners, which are 0 or 1 along each axis.
    pub(super) fn new(shape: &BoxMesh, share: impl Fn([usize; 3]) -> f64) -> Self {
        let corners = Extent(std::array::from_fn(|axis| if axis < shape.dimension { 2 } else { 1 }));
        let by_place = std::array::from_fn(|place| {
            let place = Extent([3; 3]).position(place);
            let has_cube = |corner: &[usize; 3]| (0..3).all(|axis| place[axis] != 2 * (1 - corner[axis]));
            (0..corners.len()).map(|k| corners.position(k)).filter(has_cube).map(&share).sum()
        });
        Self { nodes: shape.nodes, by_place }
    }

    /// The lumped masses of P1 elements.
    pub(super) fn lumped(shape: &BoxMesh) -> Self {
        let share = shape.cell_measure() / (shape.dimension + 1) as f64;
        let simplices = |corner: [usize; 3]| {
            shape.orders().iter().filter(|order| walk(&order[..shape.dimension]).contains(&corner)).count()
        };
        Self::new(shape, |corner| share * simplices(corner) as f64)
    }

    pub(super) fn write(&self, nodes: &[u32], weights: &mut [f64]) {
        self.nodes.positions(nodes).zip(weights).for_each(|(position, weight)| *weight = self.at(position));
    }

    pub(crate) fn all(&self) -> Vec<f64> {
        (0..self.nodes.len()).map(|node| self.at(self.nodes.position(node))).collect()
    }

    #[inline(always)]
    fn at(&self, position: [usize; 3]) -> f64 {
        let place = |axis: usize| {
            usize::from(position[axis] > 0) * (1 + usize::from(position[axis] + 1 == self.nodes.0[axis]))
        };
        self.by_place[place(0) + 3 * place(1) + 9 * place(2)]
    }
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

/// Writes κ in one of the simplices of each cube in a line, as [`RecentCubes`] asks.
fn write_coefficient(
    shape: &BoxMesh,
    coefficient: &Coefficient<'_>,
    centroids: &mut Vec<Vector>,
    mut strips: CubeStrips<'_>,
) {
    let (first, count) = (strips.first_cell(), shape.orders().len());
    centroids.clear();
    centroids.extend(shape.centroids(strips.line, strips.simplex));
    if coefficient.is_scalar() {
        return coefficient.write_scalars(first, count, centroids, strips.component(0));
    }
    for (x, &at) in centroids.iter().enumerate() {
        let tensor = coefficient.tensor(first + x * count, || at);
        COMPONENTS.iter().enumerate().for_each(|(k, &[a, b])| strips.component(k)[x] = tensor[a][b]);
    }
}

/// The stencil of a coefficient, with these `row_sums` at some rising nodes and zero elsewhere.
pub(super) fn stencil(shape: &BoxMesh, coefficient: &Coefficient<'_>, row_sums: &[(u32, f64)]) -> Stencil {
    let variation = match (coefficient.is_constant(), coefficient.is_scalar()) {
        (true, _) => Variation::Constant,
        (_, true) => Variation::Scalar,
        _ => Variation::Tensor,
    };
    let writer = || {
        let mut centroids = Vec::new();
        Box::new(move |strips: CubeStrips<'_>| write_coefficient(shape, coefficient, &mut centroids, strips))
            as Writer<'_>
    };
    stencil_of_cells(shape, variation, &writer, row_sums)
}

/// What a coefficient is like. A tensor has the [`COMPONENTS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Variation {
    Constant,
    Scalar,
    Tensor,
}

/// [`stencil`], for the coefficient that each thread's `writer` gives.
pub(crate) fn stencil_of_cells<'a>(
    shape: &'a BoxMesh,
    variation: Variation,
    writer: &(dyn Fn() -> Writer<'a> + Sync),
    row_sums: &[(u32, f64)],
) -> Stencil {
    let (nodes, components) =
        (shape.nodes, if variation == Variation::Tensor { COMPONENTS.len() } else { 1 });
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
    let is_uniform = variation == Variation::Constant && row_sums.is_empty();
    let repeats = |line: usize| is_uniform && (2..nodes.0[1] - 1).contains(&nodes.line_position(line)[0]);
    Stencil::build(nodes, offsets.clone(), &repeats, scratch, write)
}
