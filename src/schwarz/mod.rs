//! The paper's method: additive Schwarz, with its subdomain and coarse problems and their solvers.

pub(crate) mod coarse;
mod composition;
pub(crate) mod engine;
mod inverse;
mod iteration;
pub(crate) mod linear;
pub(crate) mod local;
mod matrix_traits;
mod models;
mod momentum;
mod rule;
pub(crate) mod safeguard;
pub(crate) mod solver;
mod subspace;
mod sweep;

pub use coarse::CoarseProblem;
pub use composition::Composition;
pub use local::{Afgm, LocalProblem, LocalSolver, Newton};
pub use rule::StepRule;
pub use safeguard::Safeguard;
pub use solver::AdditiveSchwarz;
