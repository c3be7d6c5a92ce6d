//! The paper's method: additive Schwarz, with its subdomain and coarse problems and their solvers.

mod afgm;
pub(crate) mod coarse;
pub(crate) mod coarse_factor;
mod collocation;
mod dual;
mod embedded;
pub(crate) mod engine;
mod iteration;
mod local;
mod local_hessian;
mod local_solver;
mod models;
mod momentum;
mod newton;
mod roll_call;
mod rule;
pub(crate) mod safeguard;
mod shape;
pub(crate) mod solver;
pub(crate) mod subdomains;
mod subspace;
mod sweep;
mod workspace;

pub use afgm::Afgm;
pub use coarse::CoarseProblem;
pub use local::LocalProblem;
pub use local_solver::LocalSolver;
pub use newton::Newton;
pub use rule::StepRule;
pub use solver::AdditiveSchwarz;
