//! The fluxes that Newton's last model has predicted, and the matrix of the next one.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::batch::{BATCH_LEN, Batch, Quantity};
use super::coarse_box::CoarseBox;
use super::material::Material;
use super::secant::Cell;
use super::{Densities, Domain};
use crate::descent::Options;
use crate::energy::SeparableConvex;
use crate::energy::primal_dual::PrimalDual;
use crate::error::Result;
use crate::fem::element::vector::{Tensor, Vector, dot, minus};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::tabulate;
use crate::linalg::vector::largest;
use crate::report::Solution;

/// A vector at each integration point. Threads write to points in any order, each to its own.
struct PointVectors {
    entries: Vec<AtomicU64>,
    dimension: usize,
}

impl PointVectors {
    fn new(points: usize, dimension: usize) -> Self {
        Self {
            entries: std::iter::repeat_with(AtomicU64::default).take(points * dimension).collect(),
            dimension,
        }
    }

    #[inline(always)]
    fn of(&self, point: usize) -> &[AtomicU64] {
        &self.entries[point * self.dimension..][..self.dimension]
    }

    #[inline(always)]
    fn get(&self, point: usize) -> Vector {
        let entries = self.of(point);
        std::array::from_fn(|axis| {
            entries.get(axis).map_or(0.0, |entry| f64::from_bits(entry.load(Ordering::Relaxed)))
        })
    }

    #[inline(always)]
    fn set(&self, point: usize, vector: Vector) {
        self.of(point)
            .iter()
            .zip(vector)
            .for_each(|(entry, value)| entry.store(value.to_bits(), Ordering::Relaxed));
    }
}

pub(super) struct PredictedFluxes<'a> {
    domain: &'a Domain,
    densities: &'a dyn Densities,
    /// Counted from the flux at ∇u = 0.
    fluxes: Option<PointVectors>,
    /// The memory of the prediction before.
    spare: Option<PointVectors>,
}

impl<'a> PredictedFluxes<'a> {
    pub(super) fn boxed(domain: &'a Domain, densities: &'a dyn Densities) -> Box<dyn PrimalDual<f64> + 'a> {
        Box::new(Self { domain, densities, fluxes: None, spare: None })
    }

    /// The slope that rounding the values of `u` can cause.
    fn least_slope(&self, u: &[f64]) -> f64 {
        f64::EPSILON * largest(u).0 / self.domain.sample.spacing()
    }

    /// Writes each cell's stiffness as its tangent, and hands it to `take` if the cell has a density.
    #[inline(always)]
    fn stiffen(
        &self,
        material: &Material<'_>,
        least_slope: f64,
        batch: &mut Batch,
        take: impl Fn(usize, &Cell<'_>, &Tensor),
    ) {
        let (mut at_rest, mut fluxes) = ([[0.0; 3]; BATCH_LEN], [[0.0; 3]; BATCH_LEN]);
        let gradients = std::mem::replace(&mut batch.gradients, [[0.0; BATCH_LEN]; 3]);
        material.evaluate(Quantity::Flux, batch);
        (0..batch.len).for_each(|k| at_rest[k] = batch.flux(k));
        batch.gradients = gradients;
        material.evaluate(Quantity::Flux, batch);
        (0..batch.len).for_each(|k| fluxes[k] = minus(batch.flux(k), at_rest[k]));
        write_tangents(material, least_slope, batch);

        for k in 0..batch.len {
            let (number, at) = (batch.point(k), batch.centroid(k));
            let Some(density) = material.density_in(batch.cells[k]) else { continue };
            let flux_at = &|gradient| minus(density.flux(at, gradient), at_rest[k]);
            let cell =
                Cell { gradient: batch.gradient(k), flux: fluxes[k], tangent: batch.tangent(k), flux_at };
            let stiffness = self
                .fluxes
                .as_ref()
                .map_or(cell.tangent, |fluxes| cell.stiffness_towards(fluxes.get(number)));
            batch.set_tangent(k, &stiffness);
            take(number, &cell, &stiffness);
        }
    }
}

/// A cell that is level but for rounding is at least as stiff as at the `least_slope`. So no row is empty where a
/// tangent vanishes at zero.
fn write_tangents(material: &Material<'_>, least_slope: f64, batch: &mut Batch) {
    material.evaluate(Quantity::Tangent, batch);
    for k in 0..batch.len {
        let gradient = batch.gradient(k);
        if dot(gradient, gradient) < least_slope * least_slope
            && let Some(density) = material.density_in(batch.cells[k])
        {
            let sloped = density.tangent(batch.centroid(k), [least_slope, 0.0, 0.0]);
            let least = (0..material.dimension).map(|axis| sloped[axis][axis]).fold(f64::INFINITY, f64::min);
            batch.results[..material.dimension]
                .iter_mut()
                .for_each(|diagonal| diagonal[k] = diagonal[k].max(least));
        }
    }
}

impl PrimalDual<f64> for PredictedFluxes<'_> {
    fn matrix(&self, u: &[f64]) -> Result<SparseMatrix> {
        let (material, least_slope) = (&self.domain.material(self.densities), self.least_slope(u));
        let write = |batch: &mut Batch| match self.fluxes {
            Some(_) => self.stiffen(material, least_slope, batch, |_, _, _| {}),
            None => write_tangents(material, least_slope, batch),
        };
        self.domain.matrix(material, &write, u)
    }

    fn predict(&mut self, u: &[f64], minimizer: &[f64]) {
        let (material, mesh) = (&self.domain.material(self.densities), &self.domain.numbering.mesh);
        let next = self.spare.take().unwrap_or_else(|| {
            PointVectors::new(mesh.cell_count() * mesh.basis().rule.len(), mesh.dimension())
        });
        // Each cell's new flux takes the place of its gradient at the minimiser.
        self.domain.visit(minimizer, &|batch| {
            (0..batch.len).for_each(|k| next.set(batch.point(k), batch.gradient(k)))
        });
        let least_slope = self.least_slope(u);
        self.domain.visit(u, &|batch| {
            self.stiffen(material, least_slope, batch, |number, cell, stiffness| {
                next.set(number, cell.predict(stiffness, next.get(number)));
            });
        });
        self.spare = self.fluxes.replace(next);
    }

    fn solve_coarser(
        &self,
        term: &dyn SeparableConvex,
        tolerance: f64,
        cancel: Option<&AtomicBool>,
    ) -> Option<Solution> {
        let options = cancel.into_iter().fold(Options::new().tolerance(tolerance), Options::cancel_flag);
        CoarseBox::below(self.domain)?.solve(self.densities, term, options).ok()
    }

    fn boundary_load(&self) -> Vec<f64> {
        let (whole, sources) = (self.domain.approximation.load(), &self.domain.load);
        tabulate(whole.len(), |i| whole[i] - sources[i])
    }

    /// The tangent over the chord: p − 1 for the p-Laplacian with δ = 0, and about one for a law that is linear at
    /// zero.
    fn understatement(&self, error: f64) -> f64 {
        let Domain { sample, layout, .. } = self.domain;
        let slope = error / sample.spacing();
        let ratio = |&(cell, at): &(usize, Vector)| {
            let density = self.densities.get(layout.density_in(cell)?);
            Some(sample.tangent(density, at, slope) / sample.secant(density, at, slope))
        };
        sample.cells.iter().filter_map(ratio).filter(|ratio| ratio.is_finite()).fold(1.0, f64::max)
    }
}
