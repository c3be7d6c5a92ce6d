//! Gmsh meshes in, VTU files out.

mod gmsh;
mod read;
mod replace;
mod vtu;

pub use gmsh::{parse_gmsh, read_gmsh};
pub use replace::replace_file;
pub use vtu::Vtu;
