//! The differential test: seeded random problems, solved by the library and judged from outside.
//!
//! A seed fixes an [`operator`], a [`term`], a load and the way of solving. The truth is a manufactured
//! solution, or that of the [`reference`] solver, which shares no code with the library's solvers.

mod case;
mod coefficient;
pub mod materials;
mod operator;
pub mod plan;
mod pseudo_inverse;
pub mod random;
mod reference;
pub mod semidefinite;
pub mod springs;
pub mod stored;
mod subspaces;
mod term;
pub mod trial;
