//! The energy E = F + G: its two traits, the built-in terms and the problem that joins them.

pub(crate) mod difference;
pub(crate) mod envelope;
pub(crate) mod inspect;
pub(crate) mod kernels;
pub(crate) mod lifting;
pub(crate) mod null_space;
pub(crate) mod objective;
pub(crate) mod operator;
pub(crate) mod primal_dual;
pub(crate) mod problem;
pub(crate) mod prox;
mod proxes;
mod quadratic;
pub(crate) mod separable;
pub(crate) mod smooth;
pub(crate) mod subgradients;
pub(crate) mod summands;
pub mod terms;

pub use problem::Problem;
pub use quadratic::Quadratic;
pub use separable::SeparableConvex;
pub use smooth::SmoothConvex;
