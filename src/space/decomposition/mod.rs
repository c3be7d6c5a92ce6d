//! Overlapping subdomains with a coarse space: how they are described, checked and built.

pub(crate) mod adapted;
mod bisection;
mod build;
pub(crate) mod clusters;
mod cover;
mod region;
pub(crate) mod spectral;
mod spectrum;
mod subspaces;
mod tai;
mod unity;

pub(crate) use build::{Unscaled, by_label};
pub(crate) use cover::{Colouring, Cover, max_step};
pub use spectrum::Spectrum;
pub use subspaces::{Decomposition, SpaceDecomposition};
pub use tai::TaiInterpolation;
