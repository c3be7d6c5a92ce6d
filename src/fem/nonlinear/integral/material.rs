//! The law of each cell: one of the densities, or a linear diffusion.

use std::sync::{Arc, Mutex};

use super::batch::{BATCH_LEN, Batch, Quantity};
use crate::error::{MeshError, Result};
use crate::fem::assembly::box_stiffness::COMPONENTS;
use crate::fem::assembly::coefficient::Coefficient;
use crate::fem::densities::Density;
use crate::fem::element::vector::{Tensor, apply, dot};
use crate::linalg::simd;
use crate::linalg::tasks::lock;

/// A minor of a tangent whose trace is one may be this far below zero by rounding.
const ROUNDING: f64 = 1e-12;

/// An equation's densities, without their type.
pub(in crate::fem::nonlinear) trait Densities: Sync {
    fn count(&self) -> usize;
    fn get(&self, number: usize) -> &dyn Density;
    fn evaluate(&self, number: usize, quantity: Quantity, batch: &mut Batch);
}

impl<W: Density> Densities for Vec<W> {
    fn count(&self) -> usize {
        self.len()
    }

    fn get(&self, number: usize) -> &dyn Density {
        &self[number]
    }

    fn evaluate(&self, number: usize, quantity: Quantity, batch: &mut Batch) {
        batch.evaluate(quantity, &self[number]);
    }
}

/// Which law holds where.
#[derive(Clone, Debug, Default)]
pub(in crate::fem::nonlinear) struct Layout {
    /// The number of each cell's density, or [`LINEAR`](Self::LINEAR). Empty if the first density holds everywhere.
    pub(in crate::fem::nonlinear) numbers: Arc<Vec<u32>>,
}

impl Layout {
    pub(in crate::fem::nonlinear) const LINEAR: u32 = u32::MAX;

    /// `None` in a linear cell.
    #[inline(always)]
    pub(in crate::fem::nonlinear) fn density_in(&self, cell: usize) -> Option<usize> {
        let number = self.numbers.get(cell).copied().unwrap_or(0);
        (number != Self::LINEAR).then_some(number as usize)
    }
}

/// The law of every cell, for one evaluation of the integral.
pub(super) struct Material<'a> {
    densities: &'a dyn Densities,
    layout: &'a Layout,
    /// That of the linear cells.
    diffusion: &'a Coefficient,
    pub(super) dimension: usize,
    /// The first cell so far whose tangent is not positive semidefinite.
    fault: Mutex<Option<(u32, MeshError)>>,
}

impl<'a> Material<'a> {
    pub(super) fn new(
        densities: &'a dyn Densities,
        layout: &'a Layout,
        diffusion: &'a Coefficient,
        dimension: usize,
    ) -> Self {
        Self { densities, layout, diffusion, dimension, fault: Mutex::default() }
    }

    /// `None` in a linear cell.
    pub(super) fn density_in(&self, cell: u32) -> Option<&'a dyn Density> {
        self.layout.density_in(cell as usize).map(|number| self.densities.get(number))
    }

    /// Writes a batch's results. A faulty tangent is kept for [`verdict`](Self::verdict).
    pub(super) fn evaluate(&self, quantity: Quantity, batch: &mut Batch) {
        if self.layout.numbers.is_empty() {
            self.densities.evaluate(0, quantity, batch);
        } else {
            self.evaluate_by_law(quantity, batch);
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

    /// Each density sees its own cells only.
    fn evaluate_by_law(&self, quantity: Quantity, batch: &mut Batch) {
        let (len, mut pending) = (batch.len, [None; BATCH_LEN]);
        for (k, pending) in pending[..len].iter_mut().enumerate() {
            *pending = self.layout.density_in(batch.cells[k] as usize);
            if pending.is_none() {
                self.evaluate_linear(quantity, batch, k);
            }
        }
        while let Some(&number) = pending.iter().flatten().next() {
            let own = (0..len).filter(|&k| pending[k] == Some(number));
            if own.clone().count() == len {
                return self.densities.evaluate(number, quantity, batch);
            }
            let mut part = Batch::default();
            own.clone().for_each(|k| part.push_from(batch, k));
            self.densities.evaluate(number, quantity, &mut part);
            for (place, k) in own.enumerate() {
                batch.results.iter_mut().zip(&part.results).for_each(|(all, own)| all[k] = own[place]);
            }
            pending.iter_mut().for_each(|pending| _ = pending.take_if(|other| *other == number));
        }
    }

    fn evaluate_linear(&self, quantity: Quantity, batch: &mut Batch, k: usize) {
        let (tensor, gradient) =
            (self.diffusion.tensor(batch.cells[k] as usize, batch.point_in_cell(k)), batch.gradient(k));
        let flux = apply(&tensor, gradient);
        match quantity {
            Quantity::Value => batch.results[0][k] = 0.5 * dot(flux, gradient),
            Quantity::Flux => (0..3).for_each(|axis| batch.results[axis][k] = flux[axis]),
            Quantity::Tangent => batch.set_tangent(k, &tensor),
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
                let (at, gradient, tangent) =
                    (batch.centroid(k), batch.gradient(k), Box::new(batch.tangent(k)));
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
