//! Subspaces: overlapping subdomains, coarse spaces and hierarchies. They need a matrix, never a mesh.

mod analysis;
pub(crate) mod coarsener;
mod coarsening;
pub(crate) mod decomposition;
pub(crate) mod footprint;
pub(crate) mod grid;
pub(crate) mod hierarchy;
pub(crate) mod layout;
pub(crate) mod projection;
mod scaling;
pub(crate) mod transfer;

pub(crate) use analysis::{AnalyzedMatrix, MILD_CONTRAST};
pub(crate) use coarsening::Spacing;
pub(crate) use decomposition::{Colouring, Cover, max_step};
pub use decomposition::{Decomposition, SpaceDecomposition, Spectrum, TaiInterpolation};
pub use hierarchy::Hierarchy;
