//! Gmsh meshes in, VTU files and time series out.

mod gmsh;
mod read;
mod replace;
mod vtk;

pub use gmsh::{parse_gmsh, read_gmsh, read_partitioned_gmsh};
pub use replace::replace_file;
pub use vtk::{Pvd, Vtu};
