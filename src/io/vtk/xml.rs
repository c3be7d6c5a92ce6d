//! The frame of a VTK file, and names as XML text.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::path::Path;

use crate::error::{FileError, Result};

/// Opens the root element and the one of the file's `kind`. `attributes` go into the root.
///
/// Byte counts in 64 bits, which an array past 4 GiB needs, exist from version 1.0 on.
pub(super) fn open_file(out: &mut dyn Write, kind: &str, attributes: &str) -> io::Result<()> {
    writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>")?;
    writeln!(
        out,
        "<VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"LittleEndian\" header_type=\"UInt64\"{attributes}>"
    )?;
    writeln!(out, "<{kind}>")
}

pub(super) fn close_file(out: &mut dyn Write, kind: &str) -> io::Result<()> {
    writeln!(out, "</{kind}>\n</VTKFile>")
}

/// The name of an index file without its extension. The files that it lists are named after it.
pub(super) fn stem_of(path: &Path) -> Result<&str> {
    let unnamed =
        || FileError::BadName { name: path.display().to_string(), fault: "it is no Unicode file name" };
    let stem = path.file_stem().and_then(|stem| stem.to_str()).ok_or_else(unnamed)?;
    check_name(stem).map(|()| stem)
}

pub(super) fn check_name(name: &str) -> Result<()> {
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
pub(super) struct Escaped<'a>(pub(super) &'a str);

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
