//! ∫∇u·∇v in each cell, which is the derivative of the stiffness matrix by that cell's κ.

use std::ops::Range;

use crate::fem::Mesh;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::element::simplex::Element;
use crate::fem::element::vector::{Vector, combine, dot, weighted_by};
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::mesh::unstructured::Unstructured;
use crate::scalar::Real;

/// Writes the integrals of two `functions` over some `cells`, as the `diffusion` weighs the axes there.
pub(super) fn write_gradient_products<T: Real>(
    (mesh, diffusion): (&Mesh, &Coefficient),
    functions: [&[T]; 2],
    cells: Range<usize>,
    products: &mut [f64],
) {
    let is_plain = mesh.order() == 1 && !mesh.is_axisymmetric();
    match (mesh.as_box(), mesh.dimension()) {
        (Some(shape), _) if is_plain => on_box((mesh, diffusion), shape, functions, cells, products),
        (None, 2) if is_plain => on_simplices::<T, 3>(&mesh.unstructured(), functions, cells, products),
        (None, _) if is_plain => on_simplices::<T, 4>(&mesh.unstructured(), functions, cells, products),
        _ => cells
            .zip(products)
            .for_each(|(cell, own)| *own = by_quadrature((mesh, diffusion), functions, cell)),
    }
}

fn by_quadrature<T: Real>(
    (mesh, diffusion): (&Mesh, &Coefficient),
    functions: [&[T]; 2],
    cell: usize,
) -> f64 {
    let (element, axes) = (mesh.element(cell), diffusion.axis_weights(mesh, cell));
    let [u, v] = functions.map(|all| mesh.values_in(all, cell));
    let at_point = |(q, _, measure): (usize, Vector, f64)| {
        measure * dot(weighted_by(axes, element.gradient(q, &u)), element.gradient(q, &v))
    };
    element.points().map(at_point).sum()
}

/// A Kuhn simplex takes one step along each axis, so its gradients are differences.
fn on_box<T: Real>(
    (mesh, diffusion): (&Mesh, &Coefficient),
    shape: &BoxMesh,
    [u, v]: [&[T]; 2],
    cells: Range<usize>,
    products: &mut [f64],
) {
    let (count, strides) =
        (shape.orders().len(), [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map(|step| shape.nodes.node(step)));
    let factors: [Vector; 6] = std::array::from_fn(|simplex| {
        let weights = diffusion.axis_weights(mesh, simplex % count);
        std::array::from_fn(|axis| shape.cell_measure() * weights[axis] / shape.spacing[axis].powi(2))
    });
    let (mut cube, mut simplex) = shape.cube_and_simplex(cells.start);
    let mut corner = shape.nodes.node(shape.cubes.position(cube));
    for product in products {
        let (mut node, mut sum) = (corner, 0.0);
        for &axis in &shape.orders()[simplex][..shape.dimension] {
            let next = node + strides[axis];
            sum += factors[simplex][axis]
                * (u[next].widen() - u[node].widen())
                * (v[next].widen() - v[node].widen());
            node = next;
        }
        (*product, simplex) = (sum, simplex + 1);
        if simplex == count {
            (cube, simplex) = (cube + 1, 0);
            corner = shape.nodes.node(shape.cubes.position(cube));
        }
    }
}

/// For cells of `N` corners. The data are fetched in a loop of their own, so that the reads from far apart overlap.
fn on_simplices<T: Real, const N: usize>(
    lists: &Unstructured,
    functions: [&[T]; 2],
    cells: Range<usize>,
    products: &mut [f64],
) {
    const RUN: usize = 64;
    let mut fetched = [([[0.0; 3]; N], [[0.0; N]; 2]); RUN];
    for (cells, products) in lists.cells_of::<N>()[cells].chunks(RUN).zip(products.chunks_mut(RUN)) {
        for (corners, (points, values)) in cells.iter().zip(&mut fetched) {
            for (k, node) in corners.iter().map(|&node| node as usize).enumerate() {
                points[k][..N - 1].copy_from_slice(&lists.coordinates[node * (N - 1)..][..N - 1]);
                [values[0][k], values[1][k]] = [functions[0][node].widen(), functions[1][node].widen()];
            }
        }
        for (product, (points, values)) in products.iter_mut().zip(&fetched) {
            let Element { measure, gradients } = Element::of(points);
            let gradient =
                |values: &[f64; N]| combine((1..N).map(|k| values[k] - values[0]), &gradients[1..N]);
            *product = measure * dot(gradient(&values[0]), gradient(&values[1]));
        }
    }
}
