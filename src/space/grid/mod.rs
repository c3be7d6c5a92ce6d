//! Geometric coarsening of a stencil: every other plane, with multilinear interpolation.
//!
//! Nothing is stored for each node but the coarse stencil. [`quality`] says for how many levels that beats
//! algebraic coarsening.

mod axis;
mod galerkin;
mod quality;
mod transfer;

use axis::{End, Planes};
use quality::Loss;

use crate::linalg::stencil::Stencil;

pub(crate) use quality::interpolation_wins;
pub(crate) use transfer::GridTransfer;

/// The way down from one stencil.
#[derive(Debug)]
pub(crate) struct GridCoarsening {
    planes: [Planes; 3],
    /// That of the levels so far, once the finest has been measured.
    loss: Option<Loss>,
}

impl GridCoarsening {
    pub(crate) fn new(finest: &Stencil) -> Self {
        let planes =
            std::array::from_fn(|axis| Planes::new(finest.extent().0[axis], End::of_sides(finest, axis)));
        Self { planes, loss: None }
    }

    /// The next level below `stencil`, or `None` if algebraic coarsening would do better from here on.
    pub(crate) fn coarsen(&mut self, stencil: &Stencil) -> Option<(GridTransfer, Stencil)> {
        let (loss, halved) = quality::judge(stencil, &self.planes, self.loss)?;
        self.loss = Some(loss);
        let axes =
            std::array::from_fn(|k| if halved[k] { self.planes[k].halve() } else { self.planes[k].keep() });
        let transfer = GridTransfer::new(axes);
        let coarse = galerkin::coarse_stencil(stencil, &transfer);
        Some((transfer, coarse))
    }
}
