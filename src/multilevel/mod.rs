//! The default solver: a multilevel subspace correction, in the manner of truncated nonsmooth Newton
//! multigrid (Gräser and Sander).

mod continuation;
mod cycle;
pub(crate) mod engine;
mod iteration;
mod krylov;
pub(crate) mod levels;
pub(crate) mod models;
mod pace;
mod reinforcement;
pub(crate) mod reordered;
mod slivers;
mod smoother;
mod solver;
mod start;
mod stepper;

pub use solver::{Multilevel, solve};
