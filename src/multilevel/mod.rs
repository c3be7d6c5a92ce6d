//! The default solver: a multilevel subspace correction, in the manner of truncated nonsmooth Newton
//! multigrid (Gräser and Sander).

mod collocation;
mod constraint;
mod continuation;
mod drift;
pub(crate) mod engine;
mod isolated;
mod iteration;
pub(crate) mod levels;
mod linearized;
pub(crate) mod models;
mod preconditioner;
pub(crate) mod reordered;
mod solver;
mod stepper;

pub use solver::{Multilevel, solve};
