//! The stiffness matrix and the weights on all nodes, before any is fixed.

use std::sync::Arc;

use super::assemble::Coefficients;
use super::box_stiffness::{self, BoxWeights};
use super::cell_stiffness::CellStiffness;
use super::sparse_vector::{SparseVector, value_at};
use crate::error::Result;
use crate::fem::Mesh;
use crate::fem::coarse::nested;
use crate::linalg::stencil::Stencil;

pub(crate) enum Stiffness {
    Box { stencil: Arc<Stencil>, weights: Arc<BoxWeights> },
    Cells { rows: CellStiffness, row_sums: Arc<SparseVector>, nested_levels: usize },
}

impl Stiffness {
    pub(crate) fn new(mesh: &Mesh, coefficients: &Coefficients) -> Result<Self> {
        let (diffusion, row_sums) = (&coefficients.diffusion, coefficients.row_sums()?);
        Ok(match mesh.as_box() {
            Some(shape) => Self::Box {
                stencil: box_stiffness::stencil(mesh, shape, diffusion, &row_sums),
                weights: BoxWeights::new(mesh, shape).into(),
            },
            None => Self::Cells {
                rows: CellStiffness::new(mesh, diffusion),
                row_sums,
                nested_levels: nested::usable_levels(mesh, diffusion),
            },
        })
    }

    #[inline]
    pub(crate) fn for_each_coupling(&self, node: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Box { stencil, .. } => stencil.for_each_coupling(node, visit),
            Self::Cells { rows, .. } => {
                let (others, couplings) = rows.row(node);
                others.iter().zip(couplings).for_each(|(&other, &coupling)| visit(other as usize, coupling));
            }
        }
    }

    pub(crate) fn row_sum(&self, node: usize) -> f64 {
        match self {
            Self::Box { stencil, .. } => stencil.row_sum(node),
            Self::Cells { row_sums, .. } => value_at(row_sums, node),
        }
    }

    #[inline]
    pub(crate) fn diagonal(&self, node: usize) -> f64 {
        let mut couplings = 0.0;
        match self {
            Self::Box { stencil, .. } => stencil.for_each_coupling(node, |_, coupling| couplings += coupling),
            Self::Cells { rows, .. } => couplings = rows.total(node),
        }
        self.row_sum(node) - couplings
    }

    pub(crate) fn write_weights(&self, nodes: &[u32], out: &mut [f64]) {
        match self {
            Self::Box { weights, .. } => weights.write(nodes, out),
            Self::Cells { rows, .. } => {
                nodes.iter().zip(out).for_each(|(&node, out)| *out = rows.weight(node as usize))
            }
        }
    }
}
