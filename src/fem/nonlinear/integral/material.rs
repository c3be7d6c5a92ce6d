//! The density in a batch of cells: the only loops that are compiled anew for each density.

use std::sync::Mutex;

use crate::error::{MeshError, Result};
use crate::fem::assembly::box_stiffness::COMPONENTS;
use crate::fem::assembly::diffusion::Tensor;
use crate::fem::densities::Density;
use crate::fem::element::vector::{Vector, dot};
use crate::linalg::simd;
use crate::linalg::tasks::lock;

/// Cells in a batch: few enough that it stays in the first-level cache.
pub(super) const BATCH_LEN: usize = 128;
/// A minor of a tangent whose trace is one may be this far below zero by rounding.
const ROUNDING: f64 = 1e-12;

type Column = [f64; BATCH_LEN];

/// Some cells, with each quantity in a column of its own.
pub(super) struct Batch {
    pub(super) len: usize,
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

    /// Writes the `N` results of `function(centroid, gradient)` in each cell.
    #[inline(always)]
    fn map<const N: usize>(&mut self, function: impl Fn(Vector, Vector) -> [f64; N]) {
        simd(
            #[inline(always)]
            || {
                for k in 0..self.len.min(BATCH_LEN) {
                    let results = function(
                        vector_at(self.centroids.each_ref(), k),
                        vector_at(self.gradients.each_ref(), k),
                    );
                    (0..N).for_each(|column| self.results[column][k] = results[column]);
                }
            },
        );
    }
}

/// Which derivative of the density is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantity {
    Value,
    Flux,
    Tangent,
}

pub(super) trait Kernel: Sync {
    fn evaluate(&self, quantity: Quantity, batch: &mut Batch);
}

impl<W: Density> Kernel for W {
    fn evaluate(&self, quantity: Quantity, batch: &mut Batch) {
        match quantity {
            Quantity::Value => batch.map(
                #[inline(always)]
                |at, gradient| [self.value(at, gradient)],
            ),
            Quantity::Flux => batch.map(
                #[inline(always)]
                |at, gradient| self.flux(at, gradient),
            ),
            Quantity::Tangent => batch.map(
                #[inline(always)]
                |at, gradient| {
                    let [[xx, xy, xz], [_, yy, yz], [_, _, zz]] = self.tangent(at, gradient);
                    [xx, yy, zz, xy, xz, yz]
                },
            ),
        }
    }
}

/// The law of every cell, for one evaluation of the integral.
pub(super) struct Material<'a> {
    density: &'a dyn Kernel,
    /// κ in the cells that are linear, and zero in those of the density. Empty if none is linear.
    diffusions: &'a [f64],
    dimension: usize,
    /// The first cell so far whose tangent is not positive semidefinite.
    fault: Mutex<Option<(u32, MeshError)>>,
}

impl<'a> Material<'a> {
    pub(super) fn new(density: &'a dyn Kernel, diffusions: &'a [f64], dimension: usize) -> Self {
        Self { density, diffusions, dimension, fault: Mutex::default() }
    }

    /// Writes a batch's results. A faulty tangent is kept for [`verdict`](Self::verdict).
    pub(super) fn evaluate(&self, quantity: Quantity, batch: &mut Batch) {
        self.density.evaluate(quantity, batch);
        if !self.diffusions.is_empty() {
            self.overwrite_linear_cells(quantity, batch);
        }
        if self.dimension == 2 && quantity != Quantity::Value {
            let is_unused = |column: &usize| {
                if quantity == Quantity::Flux { *column == 2 } else { COMPONENTS[*column][1] == 2 }
            };
            (0..COMPONENTS.len()).filter(is_unused).for_each(|column| batch.results[column].fill(0.0));
        }
        if quantity == Quantity::Tangent {
            self.check_tangents(batch);
        }
    }

    fn overwrite_linear_cells(&self, quantity: Quantity, batch: &mut Batch) {
        for k in 0..batch.len {
            let (kappa, gradient) =
                (self.diffusions[batch.cells[k] as usize], vector_at(batch.gradients.each_ref(), k));
            if kappa > 0.0 {
                let results = match quantity {
                    Quantity::Value => [0.5 * dot(gradient, gradient), 0.0, 0.0],
                    Quantity::Flux => gradient,
                    Quantity::Tangent => [1.0; 3],
                };
                for (column, result) in batch.results.iter_mut().zip(results.into_iter().chain([0.0; 3])) {
                    column[k] = kappa * result;
                }
            }
        }
    }

    fn check_tangents(&self, batch: &Batch) {
        let len = batch.len.min(BATCH_LEN);
        // A count without an early exit vectorises.
        let sound = simd(
            #[inline(always)]
            || (0..len).map(|k| usize::from(is_semidefinite(batch.tangent(k)))).sum::<usize>(),
        );
        if sound == len {
            return;
        }
        let mut fault = lock(&self.fault);
        for k in (0..len).filter(|&k| !is_semidefinite(batch.tangent(k))) {
            let cell = batch.cells[k];
            if fault.as_ref().is_none_or(|first| cell < first.0) {
                let [at, gradient] =
                    [&batch.centroids, &batch.gradients].map(|columns| vector_at(columns.each_ref(), k));
                let tangent = Box::new(batch.tangent(k));
                *fault = Some((cell, MeshError::BadDensity { cell: cell as usize, at, gradient, tangent }));
            }
        }
    }

    /// Fails if a tangent that has been evaluated was not positive semidefinite.
    pub(super) fn verdict(&self) -> Result<()> {
        lock(&self.fault).take().map_or(Ok(()), |fault| Err(fault.1.into()))
    }
}

/// Whether the coefficients of the characteristic polynomial have the signs of one without negative roots.
#[inline(always)]
fn is_semidefinite([[xx, xy, xz], [_, yy, yz], [_, _, zz]]: Tensor) -> bool {
    let trace = xx + yy + zz;
    let scale = (trace + f64::MIN_POSITIVE).recip();
    let [xx, yy, zz, xy, xz, yz] = [xx * scale, yy * scale, zz * scale, xy * scale, xz * scale, yz * scale];
    let minors = (xx * yy - xy * xy) + (xx * zz - xz * xz) + (yy * zz - yz * yz);
    let determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz);
    (trace >= 0.0) & (minors >= -ROUNDING) & (determinant >= -ROUNDING)
}
