//! The integration tests, in one binary so that the generic solvers are compiled once.

#[path = "../differential/mod.rs"]
mod differential;
mod direct;
#[path = "../../examples/support/models.rs"]
mod models;
mod support;

mod accuracy;
mod allocation;
mod bad_input;
mod fem;
mod gallery;
mod gmsh;
mod grids;
mod hard_matrices;
mod hard_terms;
mod large_files;
mod multilevel;
mod numbering;
mod own_solver;
mod paper;
#[cfg(feature = "proptest")]
mod properties;
mod published;
mod random_problems;
mod schwarz;
mod shifty_index;
mod terms;
mod theory;
mod vtu;
