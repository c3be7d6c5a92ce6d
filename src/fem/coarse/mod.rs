//! The coarse spaces and decompositions that a mesh offers.

mod cells;
pub(super) mod nested;
mod partitions;
mod spaces;
mod transfer;
