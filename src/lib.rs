//! Schwarz and multilevel solvers for convex semilinear elliptic problems.

mod error;
mod report;
mod scalar;

mod linalg;

mod energy;

mod space;

mod local;

mod solver;

pub mod theory;

pub mod fem;

pub mod io;

#[cfg(feature = "mpi")]
pub mod distributed;

#[cfg(feature = "proptest")]
pub mod strategies;

pub use faer;
#[cfg(feature = "mpi")]
pub use mpi;

pub use energy::{Problem, Quadratic, SeparableConvex, SmoothConvex, terms};
pub use error::{Error, FileError, MeshError, Place, Result};
pub use linalg::{MAX_UNKNOWNS, SparseMatrix};
pub use local::{Afgm, CoarseProblem, LocalProblem, LocalSolver, Newton};
pub use report::{Iteration, Report, Solution, StopReason, Work};
pub use scalar::Real;
pub use solver::{
    AdditiveSchwarz, ErrorBound, Multilevel, Options, Preconditioner, StepRule, error_bound, solve,
};
pub use space::{Decomposition, Hierarchy, SpaceDecomposition, TaiInterpolation};
