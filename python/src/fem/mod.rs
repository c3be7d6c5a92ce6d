//! Equations on meshes and grids.

mod adapt;
mod data;
mod equation;
mod mesh;
mod part;
mod sampled;
mod system;

pub use adapt::solve_adaptively;
pub use mesh::Mesh;
pub use system::System;
