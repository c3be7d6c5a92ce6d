//! The integration tests, in one binary so that the code they share is compiled and linked once.

#[path = "../common/boxed.rs"]
mod boxed;
#[path = "../common/contrast.rs"]
mod contrast;
mod dense_schwarz;
#[path = "../differential/mod.rs"]
mod differential;
mod direct;
#[path = "../common/kellogg.rs"]
mod kellogg;
#[path = "../../examples/support/models.rs"]
mod models;
#[path = "../../examples/molecule/main.rs"]
#[allow(dead_code, reason = "the example has a `main`")]
mod molecule;
mod msh_text;
mod scenes;
mod support;

mod accuracy;
mod adaptivity;
mod allocation;
mod auto_traits;
mod bad_input;
mod bisection;
mod cancellation;
mod cell_shapes;
mod coarse_spaces;
mod compositions;
mod constraints;
#[cfg(feature = "proptest")]
mod contrast_properties;
mod densities;
mod derivatives;
mod events;
mod fem;
mod fields;
mod gallery;
mod general_f;
mod gmsh;
mod grid_variations;
mod grids;
mod hard_densities;
mod hard_matrices;
mod hard_terms;
mod large_files;
mod local_terms;
mod materials;
#[cfg(target_os = "linux")]
mod memory;
mod mesh_checks;
mod mesh_operations;
mod molecular_surface;
mod molecule_files;
mod multilevel;
mod numbering;
mod own_solver;
mod paper;
mod partitions;
mod periodic;
#[cfg(feature = "proptest")]
mod properties;
mod published;
mod quantities;
mod random_problems;
mod safeguard;
mod schwarz;
mod second_order;
mod semidefinite;
mod setters;
mod shifty_index;
mod solvation;
#[cfg(feature = "tracing")]
mod spans;
mod terms;
mod theory;
mod time_steps;
mod vtu;

// `contrast` finds these here, as it does in its benchmark.
use differential::random;
use models::channels;
