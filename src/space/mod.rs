//! Subspaces: overlapping subdomains, coarse spaces and hierarchies. They need a matrix, never a mesh.

mod coarsening;
mod cover;
mod decomposition;
pub(crate) mod hierarchy;
pub(crate) mod partition;
mod tai;
mod unity;

pub(crate) use cover::{Cover, max_step};
pub use decomposition::{Decomposition, SpaceDecomposition};
pub use hierarchy::Hierarchy;
pub use tai::TaiInterpolation;
