//! The section `$Periodic`: the nodes that Gmsh has meshed as copies of others.

use super::cursor::{Cursor, Parsed};
use super::format::Version;

/// The entries of an affine map, which the pairs make needless.
const AFFINE_LEN: usize = 16;

/// The tags of each copy and its original, from the text between the section's markers.
pub(super) fn read_pairs(mut cursor: Cursor<'_>, version: Version) -> Parsed<Vec<[u64; 2]>> {
    if version == Version::Two {
        // The section is text even in a binary file.
        cursor.binary = None;
    }
    let mut pairs = Vec::new();
    for _ in 0..version.tag(&mut cursor, "the number of periodic links")? {
        (0..3).try_for_each(|_| cursor.int("a periodic link's entities").map(drop))?;
        for _ in 0..pair_count(&mut cursor, version)? {
            let copy = version.tag(&mut cursor, "a periodic node")?;
            pairs.push([copy, version.tag(&mut cursor, "a periodic node's original")?]);
        }
    }
    Ok(pairs)
}

/// Moves past a link's affine map, if it has one, and reads the count behind it.
fn pair_count(cursor: &mut Cursor<'_>, version: Version) -> Parsed<usize> {
    let entries = match (version, cursor.binary) {
        (Version::FourOne, _) => cursor.count("entries of an affine map")?,
        (_, None) if cursor.rest().trim_ascii_start().starts_with(b"Affine") => {
            cursor.word();
            AFFINE_LEN
        }
        // A count of −1 announces the map.
        (_, Some(binary)) if cursor.rest().starts_with(&[0xff; 8][..binary.size_width]) => {
            cursor.skip(binary.size_width);
            AFFINE_LEN
        }
        _ => 0,
    };
    cursor.skip_floats(entries, "an entry of an affine map")?;
    cursor.count("periodic nodes")
}
