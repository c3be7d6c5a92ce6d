//! Newton's equation, and Newton's method on an F that is not quadratic.

mod damping;
mod equation;
mod krylov;
mod model;
pub(crate) mod proximal;

pub(crate) use equation::NewtonEquation;
pub(crate) use krylov::{Accuracy, ApproximateInverse, Hessian, Quality};
pub(crate) use model::{Goal, ModelSolver};
