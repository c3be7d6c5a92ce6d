//! One cell at a time: its geometry, its basis functions and its quadrature.

pub(super) mod quadrature;
pub(super) mod simplex;
pub(crate) mod vector;
