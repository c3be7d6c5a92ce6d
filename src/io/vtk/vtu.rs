//! Unstructured grids: `.vtu` files, and `.pvtu` for their pieces.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use super::array::Array;
use super::xml::{Escaped, check_name, close_file, open_file, stem_of};
use crate::error::{FileError, Result, check_parameter, check_size};
use crate::fem::Mesh;
use crate::io::replace::replace_file;
use crate::linalg::capacity::check_estimate;
use crate::scalar::Real;

const GRID: &str = "UnstructuredGrid";
/// VTK's numbers for the triangle and the tetrahedron, and for its biquadratic triangle and Lagrange tetrahedron.
const CELL_TYPES: [[u8; 2]; 2] = [[5, 10], [34, 71]];
/// Arrays of more bytes than this in all go behind the XML, since XML parsers count their places in 32 bits.
const MOST_INLINE_BYTES: u64 = 1 << 30;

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
    node_fields: Vec<Array<'a>>,
    cell_fields: Vec<Array<'a>>,
    is_compressed: bool,
}

/// An element of a piece, with its arrays.
type Section<'s, 'a> = (&'static str, &'s [Array<'a>]);

/// The compressed arrays of the mesh that was written last, which the steps of a series share.
#[derive(Debug, Default)]
pub(super) struct MeshCache(Option<(Mesh, Vec<Vec<u8>>)>);

impl MeshCache {
    fn compressed(&mut self, mesh: &Mesh, arrays: &[Array<'_>]) -> &[Vec<u8>] {
        self.0.take_if(|(last, _)| !last.shares_cells_with(mesh));
        &self.0.get_or_insert_with(|| (mesh.clone(), arrays.iter().map(Array::compressed).collect())).1
    }
}

impl<'a> Vtu<'a> {
    /// The mesh alone.
    pub fn new(mesh: &'a Mesh) -> Self {
        Self { mesh, node_fields: Vec::new(), cell_fields: Vec::new(), is_compressed: false }
    }

    /// Adds a field with one value per node.
    #[must_use]
    pub fn node_scalars<T: Real>(mut self, name: &'a str, values: &'a [T]) -> Self {
        self.node_fields.push(floats(name, values));
        self
    }

    /// Adds a field with one vector per node.
    #[must_use]
    pub fn node_vectors(mut self, name: &'a str, values: &'a [[f64; 3]]) -> Self {
        self.node_fields.push(floats(name, values.as_flattened()).of_vectors());
        self
    }

    /// Adds a field with one value per cell.
    #[must_use]
    pub fn cell_scalars<T: Real>(mut self, name: &'a str, values: &'a [T]) -> Self {
        self.cell_fields.push(floats(name, values));
        self
    }

    /// Adds a field with one vector per cell.
    #[must_use]
    pub fn cell_vectors(mut self, name: &'a str, values: &'a [[f64; 3]]) -> Self {
        self.cell_fields.push(floats(name, values.as_flattened()).of_vectors());
        self
    }

    /// Adds a field with the number of each cell's region: of the smallest if it lies in several, and 0 if in none.
    #[must_use]
    pub fn region_numbers(mut self, name: &'a str) -> Self {
        let (number, len) = (self.mesh.region_numbers(), self.mesh.cell_count());
        self.cell_fields.push(Array::new("UInt32", name, len, move |cell| number(cell).to_le_bytes()));
        self
    }

    /// Compresses the file with zlib, without loss.
    #[must_use]
    pub fn compressed(self) -> Self {
        Self { is_compressed: true, ..self }
    }

    /// Writes the file. If that fails, a file that was already there stays whole.
    ///
    /// # Errors
    /// A field of the wrong length; a name that is empty, used twice or holds a control character
    /// that XML forbids; too little memory to compress it; or an error of the file system.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.write_with(path.as_ref(), &mut MeshCache::default())
    }

    /// Writes piece `piece` of `pieces` beside the `.pvtu` file `path`, as `<stem>_<piece>.vtu`.
    /// Piece 0 also writes that file, which lists them all. Every piece must have the same fields.
    ///
    /// # Errors
    /// As [`write`](Self::write), a piece that is out of range, or a file name that is not Unicode.
    pub fn write_piece(&self, path: impl AsRef<Path>, piece: usize, pieces: usize) -> Result<()> {
        let path = path.as_ref();
        check_parameter("the piece", piece as f64, piece < pieces, "below the number of pieces")?;
        let stem = stem_of(path)?;
        self.write(path.with_file_name(format!("{stem}_{piece}.vtu")))?;
        if piece > 0 { Ok(()) } else { replace_file(path, |out| self.write_index(out, stem, pieces)) }
    }

    pub(super) fn write_with(&self, path: &Path, cache: &mut MeshCache) -> Result<()> {
        check_fields(&self.node_fields, self.mesh.node_count())?;
        check_fields(&self.cell_fields, self.mesh.cell_count())?;
        let of_mesh = mesh_arrays(self.mesh);
        let sections = self.sections(&of_mesh);
        let arrays: Vec<_> = sections.iter().flat_map(|section| section.1).collect();
        let plain_lens: Vec<u64> = arrays.iter().map(|array| array.plain_len()).collect();
        if self.is_compressed {
            // The arrays are held until their offsets are known.
            check_estimate("a compressed file", plain_lens.iter().sum())?;
        }
        replace_file(path, |out| {
            if self.is_compressed {
                let of_fields: Vec<_> =
                    self.node_fields.iter().chain(&self.cell_fields).map(Array::compressed).collect();
                let blobs: Vec<_> = of_fields.iter().chain(cache.compressed(self.mesh, &of_mesh)).collect();
                let lens: Vec<u64> = blobs.iter().map(|blob| blob.len() as u64).collect();
                self.write_appended(out, &sections, &lens, &|out, k| out.write_all(blobs[k]))
            } else if plain_lens.iter().sum::<u64>() > MOST_INLINE_BYTES {
                self.write_appended(out, &sections, &plain_lens, &|out, k| arrays[k].write_plain(out))
            } else {
                self.write_inline(out, &sections)
            }
        })
    }

    fn sections<'s>(&'s self, of_mesh: &'s [Array<'a>]) -> [Section<'s, 'a>; 4] {
        let (points, cells) = of_mesh.split_at(1);
        [
            ("PointData", &self.node_fields),
            ("CellData", &self.cell_fields),
            ("Points", points),
            ("Cells", cells),
        ]
    }

    /// Writes the piece's elements, and leaves each array's place and content to `finish_array`.
    fn write_sections(
        &self,
        out: &mut dyn Write,
        sections: &[Section<'_, '_>],
        mut finish_array: impl FnMut(&mut dyn Write, &Array<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let (nodes, cells) = (self.mesh.node_count(), self.mesh.cell_count());
        open_file(out, GRID, if self.is_compressed { " compressor=\"vtkZLibDataCompressor\"" } else { "" })?;
        writeln!(out, "<Piece NumberOfPoints=\"{nodes}\" NumberOfCells=\"{cells}\">")?;
        for (element, arrays) in sections {
            writeln!(out, "<{element}>")?;
            for array in *arrays {
                write!(out, "<DataArray {} ", array.attributes())?;
                finish_array(out, array)?;
            }
            writeln!(out, "</{element}>")?;
        }
        writeln!(out, "</Piece>")
    }

    fn write_inline(&self, out: &mut dyn Write, sections: &[Section<'_, '_>]) -> io::Result<()> {
        self.write_sections(out, sections, |out, array| {
            write!(out, "format=\"binary\">")?;
            array.write_text(out)?;
            writeln!(out, "</DataArray>")
        })?;
        close_file(out, GRID)
    }

    /// Puts the arrays, which have these `lens` in bytes, behind the XML, the last first.
    ///
    /// meshio goes through the arrays, finds the first tag with each one's offset, and overwrites that offset. In this
    /// order, the tags that it has changed come after the one that it looks for, so it cannot take one for the other.
    fn write_appended(
        &self,
        out: &mut dyn Write,
        sections: &[Section<'_, '_>],
        lens: &[u64],
        write_array: &dyn Fn(&mut dyn Write, usize) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut offset, mut lens_left) = (lens.iter().sum::<u64>(), lens.iter());
        self.write_sections(out, sections, |out, _| {
            offset -= lens_left.next().unwrap_or(&0);
            writeln!(out, "format=\"appended\" offset=\"{offset}\"/>")
        })?;
        write!(out, "</{GRID}>\n<AppendedData encoding=\"raw\">\n_")?;
        (0..lens.len()).rev().try_for_each(|k| write_array(out, k))?;
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    }

    fn write_index(&self, out: &mut dyn Write, stem: &str, pieces: usize) -> io::Result<()> {
        let (kind, of_mesh) = (format!("P{GRID}"), mesh_arrays(self.mesh));
        open_file(out, &kind, "")?;
        let [of_nodes, of_cells, points, _] = self.sections(&of_mesh);
        for (element, arrays) in [of_nodes, of_cells, points] {
            writeln!(out, "<P{element}>")?;
            arrays.iter().try_for_each(|array| writeln!(out, "<PDataArray {}/>", array.attributes()))?;
            writeln!(out, "</P{element}>")?;
        }
        (0..pieces)
            .try_for_each(|piece| writeln!(out, "<Piece Source=\"{}_{piece}.vtu\"/>", Escaped(stem)))?;
        close_file(out, &kind)
    }
}

impl fmt::Debug for Vtu<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> =
            self.node_fields.iter().chain(&self.cell_fields).map(|field| field.name).collect();
        f.debug_struct("Vtu").field("mesh", self.mesh).field("fields", &names).finish()
    }
}

fn floats<'a, T: Real>(name: &'a str, values: &'a [T]) -> Array<'a> {
    Array::new("Float64", name, values.len(), |k| values[k].widen().to_le_bytes())
}

/// The points, then the three arrays of the cells. Node numbers fit into 31 bits, but offsets may not.
fn mesh_arrays(mesh: &Mesh) -> [Array<'_>; 4] {
    let (nodes, cells) = (mesh.basis().len(), mesh.cell_count());
    let cell_type = CELL_TYPES[mesh.order() - 1][mesh.dimension() - 2];
    [
        Array::new("Float64", "Points", 3 * mesh.node_count(), |k| mesh.point(k / 3)[k % 3].to_le_bytes())
            .of_vectors(),
        Array::new("Int32", "connectivity", nodes * cells, move |k| {
            mesh.oriented_node(k / nodes, k % nodes).to_le_bytes()
        }),
        Array::new("Int64", "offsets", cells, move |cell| ((cell as u64 + 1) * nodes as u64).to_le_bytes()),
        Array::new("UInt8", "types", cells, move |_| [cell_type]),
    ]
}

fn check_fields(fields: &[Array<'_>], len: usize) -> Result<()> {
    for (k, field) in fields.iter().enumerate() {
        check_size("length of a field", len, field.tuple_count())?;
        check_name(field.name)?;
        if fields[..k].iter().any(|earlier| earlier.name == field.name) {
            return Err(
                FileError::BadName { name: field.name.to_owned(), fault: "two fields have it" }.into()
            );
        }
    }
    Ok(())
}
