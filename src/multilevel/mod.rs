//! The default solver: a multilevel subspace correction, in the manner of truncated nonsmooth Newton
//! multigrid (Gräser and Sander).

mod cycle;
mod iteration;
pub(crate) mod levels;
mod solver;
mod start;
mod stepper;

pub use solver::{Multilevel, solve};
