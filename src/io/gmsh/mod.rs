//! The reader for Gmsh's MSH format.

mod ahead;
mod build;
mod contents;
mod cursor;
mod elements;
mod format;
mod links;
mod periodic;
mod repeats;
mod sections;
mod tags;

use std::borrow::Cow;
use std::path::Path;

use crate::error::{Error, FileError, Result};
use crate::fem::Mesh;
use crate::linalg::capacity::check_footprint;

/// Reads a Gmsh mesh: format 2.2, 4.0 or 4.1, text or binary, whole or partitioned.
///
/// The cells are the volume elements or, if there are none, the surface elements; higher-order ones are taken by
/// their corners. Quadrangles, pyramids, prisms and hexahedra are split into simplices without new nodes, and those
/// come after the file's own. Physical groups keep their names and numbers. Nodes keep the file's order, but those
/// that no cell uses are dropped, as are repeated cells and the ghost cells of a partition. Periodic links
/// take effect only through [`Mesh::periodic_as_meshed`].
///
/// # Errors
/// A file that cannot be read, is truncated or malformed, has tangled or overlapping cells, or holds anything but a
/// mesh that fills a plane z = constant or a volume; or too little memory. The message gives the place, or how to fix
/// the export.
pub fn read_gmsh(path: impl AsRef<Path>) -> Result<Mesh> {
    parse_gmsh(&whole_file(path.as_ref())?)
}

/// [`read_gmsh`], with the number of each cell's partition, for
/// [`System::labelled_decomposition`](crate::fem::System::labelled_decomposition).
///
/// # Errors
/// As [`read_gmsh`], or a cell that is in no partition.
pub fn read_partitioned_gmsh(path: impl AsRef<Path>) -> Result<(Mesh, Vec<usize>)> {
    let (mesh, partitions) = parse(&whole_file(path.as_ref())?, true)?;
    let needs = "a file in which every cell has a partition, as `gmsh -part N` writes it";
    Ok((mesh, partitions.ok_or(Error::Unsupported { method: "reading partitions", needs })?))
}

fn whole_file(path: &Path) -> Result<Vec<u8>> {
    let failure = |cause| FileError::Io { action: "read", path: path.to_owned(), cause }.into();
    super::read::whole_file(path).map_err(failure)
}

/// [`read_gmsh`], for a file that is already in memory.
///
/// ```
/// let file = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n\
///     $Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n\
///     $Elements\n1\n1 2 0 1 2 3\n$EndElements\n";
/// assert_eq!(additive_schwarz::io::parse_gmsh(file.as_bytes())?.cell_count(), 1);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
///
/// # Errors
/// As [`read_gmsh`].
pub fn parse_gmsh(bytes: &[u8]) -> Result<Mesh> {
    Ok(parse(bytes, false)?.0)
}

fn parse(bytes: &[u8], wants_partitions: bool) -> Result<(Mesh, build::Partitions)> {
    // The lists take no more than the file, but for the slack of growing vectors. A file of views needs far less.
    check_footprint("the lists of this file", 2 * bytes.len() as u64, 0)?;
    build::mesh(sections::read(&without_byte_order_mark(bytes))?, wants_partitions)
}

/// Strips the mark that Windows editors add, and turns UTF-16 into UTF-8.
fn without_byte_order_mark(bytes: &[u8]) -> Cow<'_, [u8]> {
    let (unit, text): (fn([u8; 2]) -> u16, _) = match bytes {
        [0xef, 0xbb, 0xbf, text @ ..] => return text.into(),
        [0xff, 0xfe, text @ ..] => (u16::from_le_bytes, text),
        [0xfe, 0xff, text @ ..] => (u16::from_be_bytes, text),
        [b'$', 0, ..] => (u16::from_le_bytes, bytes),
        [0, b'$', ..] => (u16::from_be_bytes, bytes),
        _ => return bytes.into(),
    };
    String::from_utf16_lossy(&text.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
        .into_bytes()
        .into()
}
