//! Whether a system's solver fits in memory.

use super::System;
use super::numbering::Nesting;
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::Result;
use crate::fem::footprint::{
    ALGEBRAIC_LEVELS, DENSITY_ON_CELLS, DENSITY_ON_STENCIL, STENCIL_LEVEL, STORED_LEVEL, check_estimate,
};
use crate::scalar::Real;

impl<T: Real, F: SmoothConvex<Scalar = T>, G: SeparableConvex<T>> System<G, T, F> {
    pub(super) fn check_room_for_multilevel(&self) -> Result<()> {
        let level = if self.is_stencil() { STENCIL_LEVEL } else { STORED_LEVEL };
        let check = |geometric_len: usize, algebraic_len: usize| {
            let geometric = level.in_type::<T>().times(geometric_len, self.mesh());
            self.check_room_to_solve(
                geometric + ALGEBRAIC_LEVELS.in_type::<T>().times(algebraic_len, self.mesh()),
            )
        };
        // Algebraic levels take the most. Finding where they begin takes time, so that is done only if it matters.
        let len = self.problem.unknowns();
        check(0, len).or_else(|_| {
            check(len, 0)?;
            let hierarchy = self.hierarchy();
            let levels = hierarchy.prolongations();
            let lens = (
                levels.iter().map(|level| level.nrows()).sum(),
                levels.last().map_or(len, |last| last.ncols()),
            );
            drop(hierarchy);
            check(lens.0, lens.1)
        })
    }

    /// For a solver that takes these `bytes` if F is quadratic.
    pub(crate) fn check_room_to_solve(&self, bytes: u64) -> Result<()> {
        let density = if self.is_stencil() { DENSITY_ON_STENCIL } else { DENSITY_ON_CELLS };
        let len = if self.problem.smooth().as_quadratic().is_some() { 0 } else { self.problem.unknowns() };
        check_estimate("the solver of this system", bytes.saturating_add(density.times(len, self.mesh())))
    }

    pub(super) fn is_stencil(&self) -> bool {
        matches!(self.numbering.nesting, Nesting::Block)
    }
}
