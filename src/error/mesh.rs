//! What can be wrong with a mesh or with the equation posed on it.

/// A fault in a mesh, or in the equation posed on it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MeshError {}
