//! The coarse spaces and decompositions that a mesh offers.

pub(super) mod nested;
mod spaces;
mod transfer;
