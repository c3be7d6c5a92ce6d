//! VTK's XML formats, which ParaView and meshio read: <https://docs.vtk.org/en/latest/vtk_file_formats/>.

mod array;
mod pvd;
mod vtu;
mod xml;

pub use pvd::Pvd;
pub use vtu::Vtu;
