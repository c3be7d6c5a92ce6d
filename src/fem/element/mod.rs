//! One cell at a time: its geometry, its basis functions and its quadrature.

pub(crate) mod basis;
pub(super) mod cell;
pub(super) mod quadrature;
pub(super) mod simplex;
pub(crate) mod vector;
