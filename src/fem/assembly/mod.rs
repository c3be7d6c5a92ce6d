//! From an [`Equation`] or a [`Grid`] to a matrix, weights and a load on all nodes.

pub(super) mod assemble;
pub(super) mod box_stiffness;
mod cell_stiffness;
pub(super) mod coefficient;
pub(super) mod cube_strips;
pub(super) mod diffusion;
mod edges;
mod equation;
pub(super) mod facet_values;
pub(super) mod field;
mod grid;
pub(super) mod masses;
mod patches;
pub(super) mod sparse_vector;
pub(super) mod stiffness;

pub use self::diffusion::Diffusion;
pub use self::equation::Equation;
pub use self::field::Field;
pub use self::grid::{Grid, Side};
