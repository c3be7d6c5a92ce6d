//! The energy of the charges in the solute's dielectric alone, which the solvation energy is measured from.
//!
//! With one ε everywhere, products of sines are the eigenvectors of the equations, so nothing needs solving:
//! ½ Σ q u = ½ Σ q̂ (Z q̂/(εh) + b̂)/λ, over all modes. Here b holds each boundary value at the node next to it, and
//! λ is the eigenvalue of the 7-point Laplacian with unit spacing.

use std::f64::consts::PI;

use additive_schwarz::faer::Mat;
use rayon::prelude::*;

use super::boundary::{Boundary, Bulk, axes_along};
use super::charges::Scattered;
use super::lattice::Lattice;

/// In kT.
pub fn energy(charges: &Scattered, boundary: &Boundary, bulk: Bulk, lattice: &Lattice) -> f64 {
    let (modes, lifted) = (lattice.counts.map(Modes::new), lifted(boundary, lattice));
    let self_coupling = bulk.coupling / (bulk.dielectric * lattice.spacing);
    let [x, y, z] = &modes;
    let of_plane = |kz: usize| {
        let [charge, lifted] = [charges, &lifted].map(|values| transform(values, &modes, kz));
        let mut sum = 0.0;
        for (ky, y_eigenvalue) in y.eigenvalues.iter().enumerate() {
            let column = charge.col_as_slice(ky).iter().zip(lifted.col_as_slice(ky));
            for ((charge, lifted), x_eigenvalue) in column.zip(&x.eigenvalues) {
                sum += charge * (self_coupling * charge + lifted)
                    / (x_eigenvalue + y_eigenvalue + z.eigenvalues[kz]);
            }
        }
        sum
    };
    // Summed in order, so that the result does not depend on the threads.
    let planes: Vec<f64> = (0..z.eigenvalues.len()).into_par_iter().map(of_plane).collect();
    0.5 * planes.iter().sum::<f64>()
}

/// The orthonormal eigenvectors of second differences along one axis.
struct Modes {
    /// By node and mode. They vanish at the first node and the last.
    vectors: Mat<f64>,
    eigenvalues: Vec<f64>,
}

impl Modes {
    fn new(nodes: usize) -> Self {
        let cells = (nodes - 1) as f64;
        let frequency = |mode: usize| PI * (mode + 1) as f64 / cells;
        Self {
            vectors: Mat::from_fn(nodes, nodes - 2, |i, mode| {
                (2.0 / cells).sqrt() * (frequency(mode) * i as f64).sin()
            }),
            eigenvalues: (0..nodes - 2).map(|mode| 4.0 * (0.5 * frequency(mode)).sin().powi(2)).collect(),
        }
    }
}

/// The coefficients of the modes that have the `kz`th along z.
fn transform(values: &Scattered, [x, y, z]: &[Modes; 3], kz: usize) -> Mat<f64> {
    if values.is_empty() {
        return Mat::zeros(x.eigenvalues.len(), y.eigenvalues.len());
    }
    let (mut plane, along_z) =
        (Mat::<f64>::zeros(x.vectors.nrows(), y.vectors.nrows()), z.vectors.col_as_slice(kz));
    for &([i, j, k], value) in values {
        plane[(i, j)] += along_z[k] * value;
    }
    x.vectors.transpose() * plane * &y.vectors
}

/// Each boundary value that is not zero, at the inner node next to it.
fn lifted(boundary: &Boundary, lattice: &Lattice) -> Scattered {
    let mut values = Vec::new();
    for across in 0..3 {
        let ([x, y], last) = (axes_along(across), lattice.counts[across] - 1);
        for (side, inner) in [(0, 1), (last, last - 1)] {
            let mut node = [0; 3];
            for j in 1..lattice.counts[y] - 1 {
                for i in 1..lattice.counts[x] - 1 {
                    (node[x], node[y], node[across]) = (i, j, side);
                    let value = boundary.at(node);
                    node[across] = inner;
                    values.extend((value != 0.0).then_some((node, value)));
                }
            }
        }
    }
    values
}
