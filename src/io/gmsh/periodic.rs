//! The section `$Periodic`: the entities that Gmsh has meshed as copies of others.

use super::cursor::{Cursor, Parsed};
use super::format::Version;
use super::tags::TagCodes;
use crate::fem::mesh::periodic::link::{LinkedEntities, Pair};

/// A 4 × 4 matrix by rows, which acts on (x, y, z, 1).
pub(super) type AffineMap = [f64; 16];

/// A link as the file has it.
#[derive(Debug)]
pub(super) struct ListedLink {
    /// From the original to the copy.
    pub(super) map: Option<AffineMap>,
    /// They may be few or none: Gmsh lists no pairs for a transfinite surface.
    pub(super) pairs: Vec<Pair>,
}

/// Reads the text between the section's markers. Nodes stand as the `codes` of their tags.
pub(super) fn read_links(
    mut cursor: Cursor<'_>,
    version: Version,
    codes: &mut TagCodes,
) -> Parsed<Vec<(LinkedEntities, ListedLink)>> {
    if version == Version::Two {
        // The section is text even in a binary file.
        cursor.binary = None;
    }
    let mut links = Vec::new();
    for _ in 0..version.tag(&mut cursor, "the number of periodic links")? {
        let dimension = cursor.dimension()?;
        let (copy, original) = (cursor.int("a periodic entity")?, cursor.int("its original")?);
        let (map, mut pairs) = (read_map(&mut cursor, version)?, Vec::new());
        for _ in 0..cursor.count("periodic nodes")? {
            let copy = codes.code(version.tag(&mut cursor, "a periodic node")?);
            let original = codes.code(version.tag(&mut cursor, "its original")?);
            pairs.extend(original.zip(copy).map(Pair::from));
        }
        links.push((LinkedEntities { dimension, tags: [original, copy] }, ListedLink { map, pairs }));
    }
    Ok(links)
}

fn read_map(cursor: &mut Cursor<'_>, version: Version) -> Parsed<Option<AffineMap>> {
    const AFFINE_LEN: usize = 16;
    let len = match (version, cursor.binary) {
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
    let entries = (0..len).map(|_| cursor.float("an entry of an affine map")).collect::<Parsed<Vec<_>>>()?;
    Ok(entries.try_into().ok())
}
