//! The VTK XML format for unstructured grids, which ParaView and meshio read.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::path::Path;

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;

use super::replace::replace_file;
use crate::error::{FileError, Result, check_parameter, check_size};
use crate::fem::Mesh;
use crate::scalar::Real;

/// A mesh with fields, to be written as a `.vtu` file. Values are stored as binary `f64`, without loss.
///
/// ```
/// use additive_schwarz::{fem::Mesh, io::Vtu};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("u.vtu");
/// let mesh = Mesh::unit_square(4)?;
/// let u = mesh.interpolate(|[x, y, _]| x * y);
/// Vtu::new(&mesh).node_scalars("u", &u).cell_vectors("grad u", &mesh.gradients(&u)?).write(path)?;
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
pub struct Vtu<'a> {
    mesh: &'a Mesh,
    /// The fields on nodes, then those on cells.
    fields: [Vec<Field<'a>>; 2],
}

const SECTIONS: [&str; 2] = ["PointData", "CellData"];

struct Field<'a> {
    name: &'a str,
    components: usize,
    len: usize,
    entry: Box<dyn Fn(usize) -> f64 + 'a>,
}

impl<'a> Vtu<'a> {
    /// The mesh alone.
    pub fn new(mesh: &'a Mesh) -> Self {
        Self { mesh, fields: [Vec::new(), Vec::new()] }
    }

    /// Adds a field with one value per node.
    #[must_use]
    pub fn node_scalars<T: Real>(self, name: &'a str, values: &'a [T]) -> Self {
        self.with(0, name, 1, values)
    }

    /// Adds a field with one value per cell.
    #[must_use]
    pub fn cell_scalars<T: Real>(self, name: &'a str, values: &'a [T]) -> Self {
        self.with(1, name, 1, values)
    }

    /// Adds a field with one vector per cell.
    #[must_use]
    pub fn cell_vectors(self, name: &'a str, values: &'a [[f64; 3]]) -> Self {
        self.with(1, name, 3, values.as_flattened())
    }

    fn with<T: Real>(mut self, section: usize, name: &'a str, components: usize, values: &'a [T]) -> Self {
        self.fields[section].push(Field {
            name,
            components,
            len: values.len() / components,
            entry: Box::new(|k| values[k].widen()),
        });
        self
    }

    /// Writes the file. If that fails, a file that was already there stays whole.
    ///
    /// # Errors
    /// A field of the wrong length; a name that is empty, used twice or holds a control character
    /// that XML forbids; or an error of the file system.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.check()?;
        replace_file(path, |out| self.write_grid(out))
    }

    /// Writes piece `piece` of `pieces` beside the `.pvtu` file `path`, as `<stem>_<piece>.vtu`.
    /// Piece 0 also writes that file, which lists them all. Every piece must have the same fields.
    ///
    /// # Errors
    /// As [`write`](Self::write), a piece that is out of range, or a file name that is not Unicode.
    pub fn write_piece(&self, path: impl AsRef<Path>, piece: usize, pieces: usize) -> Result<()> {
        let path = path.as_ref();
        check_parameter("the piece", piece as f64, piece < pieces, "below the number of pieces")?;
        let unnamed =
            || FileError::BadName { name: path.display().to_string(), fault: "it is no Unicode file name" };
        let stem = path.file_stem().and_then(|stem| stem.to_str()).ok_or_else(unnamed)?;
        check_name(stem)?;
        self.write(path.with_file_name(format!("{stem}_{piece}.vtu")))?;
        if piece > 0 {
            return Ok(());
        }
        replace_file(path, |out| {
            in_file(out, "PUnstructuredGrid", |out| {
                for (section, fields) in SECTIONS.iter().zip(&self.fields) {
                    writeln!(out, "<P{section}>")?;
                    fields.iter().try_for_each(|field| {
                        writeln!(out, "<PDataArray {}/>", attributes("Float64", field.name, field.components))
                    })?;
                    writeln!(out, "</P{section}>")?;
                }
                writeln!(out, "<PPoints><PDataArray {}/></PPoints>", attributes("Float64", "Points", 3))?;
                (0..pieces)
                    .try_for_each(|piece| writeln!(out, "<Piece Source=\"{}_{piece}.vtu\"/>", Escaped(stem)))
            })
        })
    }

    fn check(&self) -> Result<()> {
        for (fields, len) in self.fields.iter().zip([self.mesh.node_count(), self.mesh.cell_count()]) {
            for (k, field) in fields.iter().enumerate() {
                check_size("length of a field", len, field.len)?;
                check_name(field.name)?;
                if fields[..k].iter().any(|earlier| earlier.name == field.name) {
                    return Err(FileError::BadName {
                        name: field.name.to_owned(),
                        fault: "two fields have it",
                    }
                    .into());
                }
            }
        }
        Ok(())
    }

    fn write_grid(&self, out: &mut dyn Write) -> io::Result<()> {
        let (mesh, nodes, cells) = (self.mesh, self.mesh.node_count(), self.mesh.cell_count());
        let (corners, cell_type) = if mesh.dimension() == 2 { (3, 5) } else { (4, 10) };
        in_file(out, "UnstructuredGrid", |out| {
            writeln!(out, "<Piece NumberOfPoints=\"{nodes}\" NumberOfCells=\"{cells}\">")?;
            for (section, fields) in SECTIONS.iter().zip(&self.fields) {
                writeln!(out, "<{section}>")?;
                for Field { name, components, len, entry } in fields {
                    array(out, &attributes("Float64", name, *components), len * components, |k| {
                        entry(k).to_le_bytes()
                    })?;
                }
                writeln!(out, "</{section}>")?;
            }
            writeln!(out, "<Points>")?;
            array(out, &attributes("Float64", "Points", 3), 3 * nodes, |k| {
                mesh.point(k / 3)[k % 3].to_le_bytes()
            })?;
            writeln!(out, "</Points>\n<Cells>")?;
            array(out, &attributes("Int32", "connectivity", 1), corners * cells, |k| {
                mesh.oriented_corner(k / corners, k % corners).to_le_bytes()
            })?;
            array(out, &attributes("Int64", "offsets", 1), cells, |k| {
                (((k + 1) * corners) as u64).to_le_bytes()
            })?;
            array(out, &attributes("UInt8", "types", 1), cells, |_| [cell_type])?;
            writeln!(out, "</Cells>\n</Piece>")
        })
    }
}

impl fmt::Debug for Vtu<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.fields.iter().flatten().map(|field| field.name).collect();
        f.debug_struct("Vtu").field("mesh", self.mesh).field("fields", &names).finish()
    }
}

fn in_file(
    out: &mut dyn Write,
    kind: &str,
    body: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>")?;
    writeln!(
        out,
        "<VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"LittleEndian\" header_type=\"UInt64\">\n<{kind}>"
    )?;
    body(out)?;
    writeln!(out, "</{kind}>\n</VTKFile>")
}

fn attributes(kind: &str, name: &str, components: usize) -> String {
    let shape = if components > 1 { format!(" NumberOfComponents=\"{components}\"") } else { String::new() };
    format!("type=\"{kind}\" Name=\"{}\"{shape}", Escaped(name))
}

/// Writes the byte count and the entries, in base 64.
fn array<const N: usize>(
    out: &mut dyn Write,
    attributes: &str,
    len: usize,
    entry: impl Fn(usize) -> [u8; N],
) -> io::Result<()> {
    write!(out, "<DataArray {attributes} format=\"binary\">")?;
    let mut encoder = io::BufWriter::new(EncoderWriter::new(out, &STANDARD));
    encoder.write_all(&((len * N) as u64).to_le_bytes())?;
    (0..len).try_for_each(|k| encoder.write_all(&entry(k)))?;
    writeln!(encoder.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?, "</DataArray>")
}

fn check_name(name: &str) -> Result<()> {
    let is_forbidden =
        |c: char| c < ' ' && !matches!(c, '\t' | '\n' | '\r') || matches!(c, '\u{fffe}' | '\u{ffff}');
    let fault = if name.is_empty() {
        Some("it is empty")
    } else {
        name.contains(is_forbidden).then_some("XML forbids one of its characters")
    };
    fault.map_or(Ok(()), |fault| Err(FileError::BadName { name: name.to_owned(), fault }.into()))
}

/// Text inside an XML attribute.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '&' => f.write_str("&amp;"),
            '"' => f.write_str("&quot;"),
            '\'' | '\t' | '\n' | '\r' => write!(f, "&#{};", u32::from(c)),
            _ => f.write_char(c),
        })
    }
}
