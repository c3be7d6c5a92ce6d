//! A grid's finite volumes: κ on each edge, with the face between the boxes of its ends.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{MeshError, Result};
use crate::fem::Mesh;
use crate::fem::element::vector::{Tensor, Vector};
use crate::fem::mesh::boxes::BoxMesh;
use crate::linalg::extent::Offset;
use crate::linalg::stencil::{Stencil, Strips};

/// κ on the edge from a node along an axis, as `coefficient(axis, node)`.
pub(super) type AtEdges<'a> = dyn Fn(usize, [usize; 3]) -> f64 + Sync + 'a;

/// κ on each edge, as the stencil of the couplings −κS/h. Clones share their storage.
#[derive(Clone, Debug)]
pub(crate) struct EdgeCoefficient {
    mesh: Mesh,
    pub(super) stencil: Arc<Stencil>,
}

fn step(axis: usize) -> Offset {
    std::array::from_fn(|k| isize::from(k == axis))
}

fn shape_of(mesh: &Mesh) -> &BoxMesh {
    mesh.as_box().expect("a grid's mesh is a box")
}

impl EdgeCoefficient {
    /// Without a `coefficient`, κ is one.
    pub(super) fn new(mesh: &Mesh, coefficient: Option<&AtEdges<'_>>) -> Result<Self> {
        let BoxMesh { nodes, dimension, .. } = *shape_of(mesh);
        let (faces, first_faulty) = (Faces::new(mesh), AtomicUsize::new(usize::MAX));
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            for axis in 0..dimension {
                if let Err(x) = faces.write_couplings(coefficient, axis, line, strips.forward(axis)) {
                    first_faulty.fetch_min(3 * (line * nodes.line_len() + x) + axis, Ordering::Relaxed);
                }
            }
        };
        let repeats = |line: usize| {
            coefficient.is_none() && (2..nodes.0[1] - 1).contains(&nodes.line_position(line)[0])
        };
        let stencil = Stencil::build(nodes, (0..dimension).map(step).collect(), &repeats, || (), write);
        match (first_faulty.into_inner(), coefficient) {
            (edge @ ..usize::MAX, Some(coefficient)) => {
                let (axis, node) = (edge % 3, nodes.position(edge / 3));
                Err(MeshError::BadEdgeCoefficient { axis, node, value: coefficient(axis, node) }.into())
            }
            _ => Ok(Self { mesh: mesh.clone(), stencil: stencil.into() }),
        }
    }

    /// The diagonal tensor of the edges that a cell walks along.
    pub(super) fn tensor(&self, cell: usize) -> Tensor {
        let (shape, faces, mut tensor) = (shape_of(&self.mesh), Faces::new(&self.mesh), [[0.0; 3]; 3]);
        let order = &shape.orders()[shape.cube_and_simplex(cell).1][..shape.dimension];
        for (&axis, node) in order.iter().zip(self.mesh.corners(cell)) {
            let [x, y, z] = shape.nodes.position(node as usize);
            let coupling = self.stencil.coupling(node as usize, step(axis));
            tensor[axis][axis] = -coupling / (faces.across_line(axis, [y, z]) * faces.along_line(axis, x));
        }
        tensor
    }
}

/// S/h for each edge, as the product of a factor for its line and one for its x.
struct Faces<'a> {
    shape: &'a BoxMesh,
    is_axisymmetric: bool,
}

impl<'a> Faces<'a> {
    fn new(mesh: &'a Mesh) -> Self {
        Self { shape: shape_of(mesh), is_axisymmetric: mesh.is_axisymmetric() }
    }

    /// Whether the sides of the grid cut off the lower and the upper half of a face, `across` its edge's `axis`.
    #[inline(always)]
    fn cuts(&self, axis: usize, across: usize, at: usize) -> [f64; 2] {
        let applies = across != axis && across < self.shape.dimension;
        [at == 0, at + 1 == self.shape.nodes.0[across]].map(|is_at_side| f64::from(applies && is_at_side))
    }

    fn across_line(&self, axis: usize, [y, z]: [usize; 2]) -> f64 {
        let share = |across: usize, at: usize| 1.0 - 0.5 * self.cuts(axis, across, at).iter().sum::<f64>();
        share(1, y) * share(2, z) * self.shape.spacing.iter().product::<f64>()
            / self.shape.spacing[axis].powi(2)
    }

    #[inline(always)]
    fn along_line(&self, axis: usize, x: usize) -> f64 {
        let [lower, upper] = self.cuts(axis, 0, x);
        let share = 1.0 - 0.5 * (lower + upper);
        if !self.is_axisymmetric {
            return share;
        }
        let to_centre = if axis == 0 { 0.5 } else { 0.25 * (lower - upper) };
        share * TAU * (self.shape.point_at([x, 0, 0])[0] + to_centre * self.shape.spacing[0])
    }

    /// Writes −κS/h for the edges along `axis` from the nodes of a line. It fails with the x of a faulty κ.
    fn write_couplings(
        &self,
        coefficient: Option<&AtEdges<'_>>,
        axis: usize,
        line: usize,
        strip: &mut [f64],
    ) -> Result<(), usize> {
        let [y, z] = self.shape.nodes.line_position(line);
        let edges = match axis {
            0 => strip.len() - 1,
            _ if [y, z][axis - 1] + 1 < self.shape.nodes.0[axis] => strip.len(),
            _ => return Ok(()),
        };
        let factor = -self.across_line(axis, [y, z]);
        for (x, coupling) in strip[..edges].iter_mut().enumerate() {
            let value = coefficient.map_or(1.0, |coefficient| coefficient(axis, [x, y, z]));
            if !(0.0..f64::INFINITY).contains(&value) {
                return Err(x);
            }
            *coupling = factor * self.along_line(axis, x) * value;
        }
        Ok(())
    }
}

/// The factors on the edges of a cell's walk by which each edge of a cube gets an equal part of its cross-section.
#[inline]
pub(super) fn axis_weights(mesh: &Mesh, cell: usize) -> Vector {
    let shape = shape_of(mesh);
    let (order, mut weights) = (shape.orders()[shape.cube_and_simplex(cell).1], [1.0; 3]);
    if shape.dimension == 3 {
        // The first and the last step of a walk lie in two of the cube's simplices, and the second in one.
        order.into_iter().zip([0.75, 1.5, 0.75]).for_each(|(axis, weight)| weights[axis] = weight);
    } else if mesh.is_axisymmetric() {
        let simplex = mesh.simplex(cell);
        let radius = |k: usize| simplex.corners()[k][0];
        for (k, &axis) in order[..2].iter().enumerate() {
            weights[axis] =
                0.25 * (radius(k) + radius(k + 1) + radius(0) + radius(2)) / simplex.centroid()[0];
        }
    }
    weights
}
