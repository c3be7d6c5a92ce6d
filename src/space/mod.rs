//! Subspaces: overlapping subdomains, coarse spaces and hierarchies. They need a matrix, never a mesh.

mod analysis;
pub(crate) mod coarsener;
mod coarsening;
mod cover;
mod decomposition;
pub(crate) mod footprint;
pub(crate) mod grid;
pub(crate) mod hierarchy;
pub(crate) mod partition;
pub(crate) mod projection;
mod scaling;
mod tai;
pub(crate) mod transfer;
mod unity;

pub(crate) use analysis::{AnalyzedMatrix, MILD_CONTRAST};
pub(crate) use coarsening::Spacing;
pub(crate) use cover::{Cover, max_step};
pub use decomposition::{Decomposition, SpaceDecomposition};
pub use hierarchy::Hierarchy;
pub use tai::TaiInterpolation;
