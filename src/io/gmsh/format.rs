//! The section `$MeshFormat`: the version, and whether the file is binary.

use super::cursor::{Binary, Cursor, Parsed};
use crate::error::FileError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Two,
    FourZero,
    FourOne,
}

impl Version {
    /// A number that is a `size_t` from version 4.1 on, and an `int` before.
    #[inline]
    pub(super) fn tag(self, cursor: &mut Cursor<'_>, what: &'static str) -> Parsed<u64> {
        if self == Self::FourOne || cursor.binary.is_none() {
            cursor.size(what)
        } else {
            Ok(u64::from(cursor.int(what)? as u32))
        }
    }
}

/// Moves past the marker of the first `$MeshFormat`.
pub(super) fn find_format(cursor: &mut Cursor<'_>) -> Parsed<()> {
    loop {
        match cursor.word() {
            b"$MeshFormat" => return Ok(()),
            b"$NOD" => return Err(FileError::UnsupportedVersion { version: "1".to_owned() }),
            word @ (b"$Nodes" | b"$Elements") => return Err(cursor.malformed("$MeshFormat", word)),
            [b'$', name @ ..] => cursor.skip_section(name)?,
            // Each section of an ANSYS file is a list that starts with its number.
            [b'(', b'0'..=b'9', ..] => return Err(FileError::AnsysMesh),
            word => return Err(cursor.malformed("the $MeshFormat that starts a .msh file", word)),
        }
    }
}

/// Reads the section behind its marker, and sets the cursor to text or binary.
pub(super) fn read_format(cursor: &mut Cursor<'_>) -> Parsed<Version> {
    cursor.binary = None;
    let number: f64 = cursor.text("the format's version")?;
    let version = match number {
        2.0..3.0 => Version::Two,
        4.0 => Version::FourZero,
        4.1 => Version::FourOne,
        _ => return Err(FileError::UnsupportedVersion { version: number.to_string() }),
    };
    let is_binary = cursor.text::<u8>("0 for text or 1 for binary")? != 0;
    let size_width: usize = cursor.text("the data size")?;
    cursor.line();
    if is_binary {
        if size_width != 8 && (size_width != 4 || version == Version::Two) {
            return Err(cursor.malformed("a data size of 8", size_width.to_string().as_bytes()));
        }
        cursor.binary = Some(Binary { is_big_endian: false, size_width });
        match cursor.int("the binary number 1")? {
            1 => {}
            0x0100_0000 => cursor.binary = Some(Binary { is_big_endian: true, size_width }),
            other => return Err(cursor.malformed("the binary number 1", other.to_string().as_bytes())),
        }
    }
    cursor.expect("$EndMeshFormat").map(|()| version)
}
