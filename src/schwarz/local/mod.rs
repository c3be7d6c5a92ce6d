//! The subdomain problems, and the solvers for them.

mod afgm;
mod embedded;
mod hessian;
mod newton;
mod problem;
mod shape;
mod solver;
mod subdomains;
mod workspace;

pub use afgm::Afgm;
pub(super) use newton::LOOSE;
pub use newton::Newton;
pub use problem::LocalProblem;
pub use solver::LocalSolver;
pub(crate) use subdomains::Subdomains;
