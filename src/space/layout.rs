//! The rows of the multilevel solver, where they are not the caller's unknowns in their order.

use std::sync::Arc;

use super::hierarchy::COARSEST_LEN;
use crate::energy::Quadratic;
use crate::linalg::memory::resident_zeros;
use crate::linalg::ordering::better_order;
use crate::linalg::parallel::tabulate;
use crate::linalg::stencil::Mask;
use crate::scalar::Real;

#[derive(Debug)]
pub(crate) struct Layout {
    /// The unknown of each row. An idle row borrows that of another, for its φ.
    pub(crate) unknowns: Arc<Vec<u32>>,
    /// The rows that only fill up a grid. They have no load and no weight.
    idle: Option<Arc<Mask>>,
    /// The unknowns whose rows of the matrix are empty, and which are solved for apart.
    pub(crate) isolated: Vec<u32>,
}

impl Layout {
    /// A row for each of these.
    pub(crate) fn of_unknowns(unknowns: Vec<u32>) -> Self {
        Self { unknowns: unknowns.into(), idle: None, isolated: Vec::new() }
    }

    /// The best for a matrix, unless that is the caller's own.
    pub(crate) fn choose<T: Real>(quadratic: &Quadratic<T>) -> Option<Self> {
        let (matrix, isolated) = (quadratic.matrix(), quadratic.floating().isolated());
        if let Some(mask) = matrix.masked_stencil().and_then(|stencil| stencil.mask()) {
            return Some(Self { idle: Some(Arc::clone(mask)), ..Self::of_unknowns(mask.ranks()) });
        }
        let order = better_order(matrix);
        if isolated.is_empty() || matrix.nrows() <= isolated.len() + COARSEST_LEN {
            return order.map(Self::of_unknowns);
        }
        let mut is_kept = vec![true; matrix.nrows()];
        isolated.iter().for_each(|&unknown| is_kept[unknown as usize] = false);
        let mut order = order.unwrap_or_else(|| (0..matrix.nrows() as u32).collect());
        order.retain(|&unknown| is_kept[unknown as usize]);
        Some(Self { isolated: isolated.to_vec(), ..Self::of_unknowns(order) })
    }

    /// Whether it serves for another matrix too.
    pub(crate) fn fits<T: Real>(&self, quadratic: &Quadratic<T>) -> bool {
        self.idle.is_none() && (self.isolated.is_empty() || self.isolated == quadratic.floating().isolated())
    }

    pub(crate) fn is_grid(&self) -> bool {
        self.idle.is_some()
    }

    /// The number of the caller's unknowns.
    pub(crate) fn len(&self) -> usize {
        self.idle.as_ref().map_or(self.unknowns.len() + self.isolated.len(), |mask| mask.active_count())
    }

    /// Values by row, from values by unknown.
    pub(crate) fn gather<V: Real>(&self, values: &[V]) -> Vec<V> {
        let mut gathered = tabulate(self.unknowns.len(), |row| values[self.unknowns[row] as usize]);
        self.idle.iter().for_each(|mask| mask.clear(0, &mut gathered));
        gathered
    }

    /// Writes the values of the unknowns that have rows.
    pub(crate) fn scatter<V: Real>(&self, by_row: &[V], values: &mut [V]) {
        let Some(mask) = &self.idle else {
            return self
                .unknowns
                .iter()
                .zip(by_row)
                .for_each(|(&unknown, &value)| values[unknown as usize] = value);
        };
        for run in mask.active().filter(|run| !run.is_empty()) {
            values[self.unknowns[run.start] as usize..][..run.len()].copy_from_slice(&by_row[run]);
        }
    }

    /// A vector by unknown, with these values at the isolated ones.
    pub(crate) fn with_isolated<V: Real>(&self, isolated: &[V]) -> Vec<V> {
        let mut values = resident_zeros(self.len());
        self.isolated.iter().zip(isolated).for_each(|(&unknown, &value)| values[unknown as usize] = value);
        values
    }
}
