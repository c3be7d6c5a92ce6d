//! What a system keeps beside its problem: to take new data, and to give quantities.

use std::sync::Arc;

use super::dirichlet_rows::DirichletRows;
use super::loads::{AssemblyRecord, Loads, RightHandSide};
use super::numbering::Nesting;
use crate::error::Result;
use crate::fem::assembly::assemble::Coefficients;
use crate::fem::densities::Density;
use crate::linalg::SparseMatrix;

/// What the matrix on the unknowns leaves out of that on all nodes. Clones share their storage.
#[derive(Clone, Debug)]
pub(crate) struct NodalRows {
    pub(crate) coefficients: Coefficients,
    pub(super) dirichlet: Arc<DirichletRows>,
}

/// New data for a system's F.
pub(crate) struct Update<'a> {
    pub(crate) right_hand_side: RightHandSide<'a>,
    pub(crate) operator: Option<NewOperator<'a>>,
}

/// The matrix on the unknowns, with what it has been made from.
pub(crate) struct NewOperator<'a> {
    pub(crate) matrix: SparseMatrix,
    pub(crate) coefficients: &'a Coefficients,
    pub(crate) nesting: &'a Nesting,
}

/// What a system's methods need of its F, whose type they do not know.
pub(crate) struct Form<F> {
    /// Returns the energy that F leaves out. A failure changes nothing.
    pub(crate) update: fn(&mut F, Update<'_>) -> Result<f64>,
    /// `None` in a cell with a linear diffusion.
    pub(crate) density_in: fn(&F, usize) -> Option<&dyn Density>,
}

impl<F> Clone for Form<F> {
    fn clone(&self) -> Self {
        Self { update: self.update, density_in: self.density_in }
    }
}

#[derive(Clone)]
pub(crate) struct State<F> {
    pub(crate) record: Arc<AssemblyRecord>,
    pub(crate) rows: NodalRows,
    /// Made at the first change.
    pub(super) loads: Option<Loads>,
    pub(super) has_changed: bool,
    pub(super) form: Form<F>,
    /// What the Dirichlet nodes add to F.
    pub(super) fixed_energy: f64,
}

impl<F> State<F> {
    pub(crate) fn new(record: AssemblyRecord, rows: NodalRows, fixed_energy: f64, form: Form<F>) -> Self {
        Self { record: Arc::new(record), rows, loads: None, has_changed: false, form, fixed_energy }
    }
}
