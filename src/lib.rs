//! Schwarz and multilevel solvers for convex semilinear elliptic problems.

mod error;
mod report;
mod scalar;

mod linalg;

mod energy;

pub use faer;

pub use energy::{Problem, Quadratic, SeparableConvex, SmoothConvex, terms};
pub use error::{Error, FileError, MeshError, Result};
pub use linalg::{MAX_UNKNOWNS, SparseMatrix};
pub use report::{Iteration, Report, Solution, StopReason, Work};
pub use scalar::Real;
