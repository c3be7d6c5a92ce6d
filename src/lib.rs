//! Schwarz and multilevel solvers for convex semilinear elliptic problems.
//!
//! The crate minimises E(u) = F(u) + Σᵢ wᵢ φᵢ(uᵢ), where F is smooth and convex, usually ½uᵀAu − bᵀu, and
//! each φᵢ is a convex function of one unknown, which may have kinks and bounds. That covers the
//! Poisson–Boltzmann equation, power-law reactions, L¹ penalties and obstacles.
//!
//! ```
//! use additive_schwarz::fem::{Equation, Mesh};
//! use additive_schwarz::terms::Sinh;
//!
//! // −Δu + sinh u = 100, with u = 0 on the boundary.
//! let mesh = Mesh::unit_square(64)?;
//! let system = Equation::new(&mesh).source(|_| 100.0).zero_boundary().assemble(Sinh::new(1.0, 1.0))?;
//! println!("{}", system.solve()?.report);
//! # Ok::<(), additive_schwarz::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | Solve on a mesh | [`fem`], [`io`], [`terms`] |
//! | Take time steps, or sweep a parameter | [`fem::System`], [`io::Pvd`] |
//! | Get a flux, or a derivative | [`fem::System::flux`], [`fem::Sensitivity`] |
//! | Refine until an accuracy is reached | [`fem::Equation::solve_adaptively`] |
//! | Solve with a nonlinear diffusion | [`fem::densities`] |
//! | Solve on your own Cartesian grid | [`fem::Grid`] |
//! | Solve with your own matrix | [`SparseMatrix`], [`Problem`], [`solve`] |
//! | Solve many times, or with options | [`Multilevel`], [`Options`] |
//! | Run the method of Jongho Park's paper | [`AdditiveSchwarz`], [`StepRule`], [`Decomposition`] |
//! | Replace a part | [`SeparableConvex`], [`SmoothConvex`], [`SpaceDecomposition`], [`LocalSolver`] |
//! | Check the paper's inequalities | [`theory`] |
//! | Precondition faer's solvers, or bound an error | [`Preconditioner`], [`error_bound`] |
//!
//! The paper is "Additive Schwarz methods for semilinear elliptic problems with convex energy
//! functionals" ([arXiv:2308.09997](https://arxiv.org/abs/2308.09997)). [`Multilevel`], the default solver, goes beyond
//! it.
//!
//! The feature `mpi` adds the module `distributed`, and `proptest` adds `strategies`. With `tracing`, set-up and solve
//! open named spans.

mod compiled;
mod error;
mod scalar;
mod trace;

// Each module uses only those before it.
mod linalg;

mod report;

mod energy;

mod space;

mod descent;

mod multilevel;

mod schwarz;

mod bound;
mod preconditioner;

pub mod theory;

pub mod fem;

pub mod io;

#[cfg(feature = "mpi")]
pub mod distributed;

#[cfg(feature = "proptest")]
pub mod strategies;

/// The version of faer that this crate's interface uses.
pub use faer;
/// The version of the MPI bindings that this crate's interface uses.
#[cfg(feature = "mpi")]
pub use mpi;

pub use bound::{ErrorBound, error_bound};
pub use descent::Options;
pub use energy::{Problem, Quadratic, SeparableConvex, SmoothConvex, terms};
pub use error::{Error, FileError, MAX_UNKNOWNS, MeshError, Place, Result};
pub use linalg::SparseMatrix;
pub use linalg::capacity::check_memory;
pub use multilevel::{Multilevel, solve};
pub use preconditioner::Preconditioner;
pub use report::{Event, EventKind, Iteration, Report, Solution, StopReason, Work};
pub use scalar::Real;
pub use schwarz::{
    AdditiveSchwarz, Afgm, CoarseProblem, Composition, LocalProblem, LocalSolver, Newton, Safeguard, StepRule,
};
pub use space::{Decomposition, Hierarchy, SpaceDecomposition, Spectrum, TaiInterpolation};

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/tutorial.md")]
    struct Tutorial;
    #[doc = include_str!("../docs/meshes.md")]
    struct Meshes;
    #[doc = include_str!("../docs/quantities.md")]
    struct Quantities;
    #[doc = include_str!("../docs/accuracy.md")]
    struct Accuracy;
    #[doc = include_str!("../docs/coarse-spaces.md")]
    struct CoarseSpaces;
    #[doc = include_str!("../docs/time-steps.md")]
    struct TimeSteps;
    #[doc = include_str!("../docs/own-solver.md")]
    struct OwnSolver;
    #[doc = include_str!("../docs/extending.md")]
    struct Extending;
}
