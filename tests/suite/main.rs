//! The integration tests, in one binary so that the generic solvers are compiled once.

#[path = "../../examples/support/models.rs"]
mod models;
mod support;

mod accuracy;
mod allocation;
mod bad_input;
mod fem;
mod gallery;
mod gmsh;
mod multilevel;
mod own_solver;
mod paper;
#[cfg(feature = "proptest")]
mod properties;
mod published;
mod schwarz;
mod terms;
mod theory;
mod vtu;
