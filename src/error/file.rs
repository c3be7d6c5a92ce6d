//! What can go wrong in reading or writing a file.

use std::fmt;
use std::path::PathBuf;

/// A place in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of a text file, counted from one.
    Line(usize),
    /// An offset in a binary file.
    Byte(usize),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Byte(offset) => write!(f, "byte {offset}"),
        }
    }
}

/// A file that cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", .path.display())]
    #[non_exhaustive]
    Io {
        /// "read" or "write".
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// The reason given.
        cause: std::io::Error,
    },
    /// The file ends too early.
    #[error("the Gmsh file is truncated: it ends at {place}, where {expected} should follow")]
    #[non_exhaustive]
    Truncated {
        /// Where it ends.
        place: Place,
        /// What is missing.
        expected: &'static str,
    },
    /// Something else stands where the format requires one thing.
    #[error("{place} of the Gmsh file: expected {expected}, found {found:?}")]
    #[non_exhaustive]
    Malformed {
        /// Where.
        place: Place,
        /// What the format requires.
        expected: &'static str,
        /// What stands there.
        found: String,
    },
    /// A header announces more items than the rest of the file can hold.
    #[error(
        "{place} of the Gmsh file claims {claimed} {what}, but only {remaining} bytes follow: the file is truncated or corrupt"
    )]
    #[non_exhaustive]
    ImpossibleCount {
        /// Where.
        place: Place,
        /// What is counted.
        what: &'static str,
        /// The count in the header.
        claimed: u64,
        /// The bytes after it.
        remaining: usize,
    },
    /// The format's version is not 2.x, 4.0 or 4.1.
    #[error("Gmsh format {version} is not supported: export as version 4.1 or 2.2 (gmsh -format msh41)")]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The version in the header.
        version: String,
    },
    /// The file is a mesh for ANSYS Fluent, whose files end in `.msh` too.
    #[error(
        "the file is an ANSYS (Fluent) mesh, not a Gmsh one, though both end in .msh. meshio writes that format by default: give it file_format=\"gmsh22\", or --output-format gmsh22"
    )]
    AnsysMesh,
    /// An element has none of the usual shapes.
    #[error(
        "{place} of the Gmsh file has {shape} (element type {number}), but only points, lines, triangles, quadrangles, tetrahedra, pyramids, prisms and hexahedra are supported"
    )]
    #[non_exhaustive]
    UnsupportedElement {
        /// Where.
        place: Place,
        /// The shape, in words.
        shape: &'static str,
        /// Gmsh's number for the element type.
        number: i64,
    },
    /// The file holds no cells, only their boundary.
    #[error(
        "the Gmsh file has no {missing}, only boundary elements or none. Once any physical group exists, Gmsh saves nothing outside one: add a Physical Surface (2D) or Physical Volume (3D) for the domain, mesh it with gmsh -2 or -3, and export again"
    )]
    #[non_exhaustive]
    NoCells {
        /// The cells that were expected.
        missing: &'static str,
    },
    /// The surface elements do not lie in a plane z = constant.
    #[error(
        "the Gmsh file's cells are a surface in space, with z from {least} to {greatest}. For a 2D problem, move them into a plane z = constant; for a 3D one, add a Physical Volume, mesh it with gmsh -3, and export again"
    )]
    #[non_exhaustive]
    SurfaceInSpace {
        /// The least z.
        least: f64,
        /// The greatest z.
        greatest: f64,
    },
    /// A node tag is defined twice in different places, or used but never defined.
    #[error("node {tag} of the Gmsh file is {fault}")]
    #[non_exhaustive]
    BadNodeTag {
        /// The tag.
        tag: u64,
        /// What is wrong with it.
        fault: &'static str,
    },
    /// A name cannot stand in a VTU file.
    #[error("the name {name:?} cannot be written: {fault}")]
    #[non_exhaustive]
    BadName {
        /// The name of the field or file.
        name: String,
        /// What is wrong with it.
        fault: &'static str,
    },
}
