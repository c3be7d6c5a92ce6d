//! Cells in the form in which a density is evaluated in vector lanes.

use crate::fem::assembly::box_stiffness::COMPONENTS;
use crate::fem::densities::Density;
use crate::fem::element::vector::{Tensor, Vector};
use crate::linalg::simd;

/// Cells in a batch: few enough that it stays in the first-level cache.
pub(super) const BATCH_LEN: usize = 128;

type Column = [f64; BATCH_LEN];

/// The integration points of some whole cells, with each quantity in a column of its own.
pub(in crate::fem::nonlinear) struct Batch {
    pub(super) len: usize,
    pub(super) points_per_cell: usize,
    pub(super) cells: [u32; BATCH_LEN],
    pub(super) centroids: [Column; 3],
    pub(super) gradients: [Column; 3],
    /// The value, the three entries of the flux, or the [`COMPONENTS`] of the tangent.
    pub(super) results: [Column; 6],
}

impl Default for Batch {
    fn default() -> Self {
        let zeros = [0.0; BATCH_LEN];
        Self {
            len: 0,
            points_per_cell: 1,
            cells: [0; BATCH_LEN],
            centroids: [zeros; 3],
            gradients: [zeros; 3],
            results: [zeros; 6],
        }
    }
}

#[inline(always)]
fn vector_at([x, y, z]: [&Column; 3], k: usize) -> Vector {
    [x[k], y[k], z[k]]
}

impl Batch {
    /// The number of point `k` within its cell.
    #[inline(always)]
    pub(super) fn point_in_cell(&self, k: usize) -> usize {
        if self.points_per_cell == 1 { 0 } else { k % self.points_per_cell }
    }

    /// Its number among the points of all cells.
    #[inline(always)]
    pub(super) fn point(&self, k: usize) -> usize {
        self.cells[k] as usize * self.points_per_cell + self.point_in_cell(k)
    }

    #[inline(always)]
    pub(super) fn centroid(&self, k: usize) -> Vector {
        vector_at(self.centroids.each_ref(), k)
    }

    #[inline(always)]
    pub(super) fn gradient(&self, k: usize) -> Vector {
        vector_at(self.gradients.each_ref(), k)
    }

    #[inline(always)]
    pub(super) fn flux(&self, k: usize) -> Vector {
        let [x, y, z, ..] = &self.results;
        vector_at([x, y, z], k)
    }

    #[inline(always)]
    pub(super) fn tangent(&self, k: usize) -> Tensor {
        let [xx, yy, zz, xy, xz, yz] = &self.results;
        [vector_at([xx, xy, xz], k), vector_at([xy, yy, yz], k), vector_at([xz, yz, zz], k)]
    }

    #[inline(always)]
    pub(super) fn set_tangent(&mut self, k: usize, tangent: &Tensor) {
        self.results.iter_mut().zip(COMPONENTS).for_each(|(column, [i, j])| column[k] = tangent[i][j]);
    }

    /// Appends cell `k` of another batch, without its results.
    pub(super) fn push_from(&mut self, other: &Self, k: usize) {
        self.cells[self.len] = other.cells[k];
        for axis in 0..3 {
            self.centroids[axis][self.len] = other.centroids[axis][k];
            self.gradients[axis][self.len] = other.gradients[axis][k];
        }
        self.len += 1;
    }

    /// Writes a `density`'s results. These are the only loops that are compiled anew for each density.
    pub(super) fn evaluate(&mut self, quantity: Quantity, density: &impl Density) {
        match quantity {
            Quantity::Value => self.map(
                #[inline(always)]
                |at, gradient| [density.value(at, gradient)],
            ),
            Quantity::Flux => self.map(
                #[inline(always)]
                |at, gradient| density.flux(at, gradient),
            ),
            Quantity::Tangent => self.map(
                #[inline(always)]
                |at, gradient| {
                    let [[xx, xy, xz], [_, yy, yz], [_, _, zz]] = density.tangent(at, gradient);
                    [xx, yy, zz, xy, xz, yz]
                },
            ),
        }
    }

    /// Writes the `N` results of `function(centroid, gradient)` in each cell.
    #[inline(always)]
    fn map<const N: usize>(&mut self, function: impl Fn(Vector, Vector) -> [f64; N]) {
        simd(
            #[inline(always)]
            || {
                for k in 0..self.len.min(BATCH_LEN) {
                    let results = function(self.centroid(k), self.gradient(k));
                    (0..N).for_each(|column| self.results[column][k] = results[column]);
                }
            },
        );
    }
}

/// Which derivative of the density is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::fem::nonlinear) enum Quantity {
    Value,
    Flux,
    Tangent,
}

/// Writes a batch's results. It is called from several threads at once.
pub(super) type Law<'a> = dyn Fn(Quantity, &mut Batch) + Sync + 'a;
