//! The two solvers, and the options, stopping test and error bound that they share.

mod bound;
mod driver;
pub(crate) mod multilevel;
mod options;
mod preconditioner;
pub(crate) mod schwarz;
mod stopping;

pub use bound::{ErrorBound, error_bound};
pub use multilevel::{Multilevel, solve};
pub use options::Options;
pub use preconditioner::Preconditioner;
pub use schwarz::{AdditiveSchwarz, StepRule};
