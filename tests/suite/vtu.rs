//! VTU files, read back with an XML parser.

use additive_schwarz::fem::Mesh;
use additive_schwarz::io::Vtu;
use additive_schwarz::*;
use base64::Engine;

use crate::support::*;

/// The entries of the array with this name, each of `N` bytes.
fn array<const N: usize>(xml: &str, name: &str) -> Vec<[u8; N]> {
    let document = roxmltree::Document::parse(xml).unwrap();
    let node = document.descendants().find(|node| node.attribute("Name") == Some(name)).unwrap();
    let bytes = base64::engine::general_purpose::STANDARD.decode(node.text().unwrap()).unwrap();
    assert_eq!(bytes[..8], (bytes.len() as u64 - 8).to_le_bytes());
    bytes[8..].as_chunks().0.to_vec()
}

#[test]
fn values_and_hostile_names_come_back_unchanged() {
    let (folder, mesh) =
        (tempfile::tempdir().unwrap(), Mesh::new(2, &[0.0, 0.0, 0.0, 1.0, 2.0, 0.0], &[0, 1, 2]).unwrap());
    let (path, name, u) = (folder.path().join("u.vtu"), "u<\"&amp;'/>\n\tφ]]>", [0.1, -1e300, 5e-324]);
    Vtu::new(&mesh)
        .node_scalars(name, &u)
        .cell_scalars("k", &[0.5_f32])
        .cell_vectors("g", &[[1.0, 2.0, 3.0]])
        .write(&path)
        .unwrap();
    let xml = std::fs::read_to_string(path).unwrap();
    let floats = |name: &str| array(&xml, name).into_iter().map(f64::from_le_bytes).collect::<Vec<_>>();
    assert_eq!((floats(name), floats("k"), floats("g")), (u.to_vec(), vec![0.5], vec![1.0, 2.0, 3.0]));
    assert_eq!(floats("Points"), [0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 2.0, 0.0, 0.0]);
    // The clockwise triangle is turned, as VTK expects.
    assert_eq!(array(&xml, "connectivity"), [1, 0, 2].map(i32::to_le_bytes));
    assert_eq!((array(&xml, "offsets"), array(&xml, "types")), (vec![3_u64.to_le_bytes()], vec![[5]]));
}

#[test]
fn a_refused_write_leaves_the_old_file_whole() {
    let (folder, mesh) = (tempfile::tempdir().unwrap(), Mesh::unit_square(1).unwrap());
    let path = folder.path().join("u.vtu");
    std::fs::write(&path, "old").unwrap();
    assert_fails!(Vtu::new(&mesh).node_scalars("u", &[0.0; 3]).write(&path), Error::SizeMismatch { .. });
    assert_fails!(
        Vtu::new(&mesh).node_scalars("u\0", &[0.0; 4]).write(&path),
        Error::File(FileError::BadName { .. })
    );
    assert_fails!(
        Vtu::new(&mesh).node_scalars("u", &[0.0; 4]).node_scalars("u", &[1.0; 4]).write(&path),
        Error::File(FileError::BadName { .. })
    );
    assert_fails!(Vtu::new(&mesh).write(path.join("inside a file.vtu")), Error::File(FileError::Io { .. }));
    assert_eq!(std::fs::read_to_string(path).unwrap(), "old");
}

#[test]
fn pieces_are_listed_in_their_index() {
    let (folder, mesh) = (tempfile::tempdir().unwrap(), Mesh::unit_cube(1).unwrap());
    let path = folder.path().join("a&b.pvtu");
    (0..2)
        .for_each(|piece| Vtu::new(&mesh).node_scalars("u", &[0.0; 8]).write_piece(&path, piece, 2).unwrap());
    let xml = std::fs::read_to_string(path).unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let sources: Vec<_> = document.descendants().filter_map(|node| node.attribute("Source")).collect();
    assert_eq!(sources, ["a&b_0.vtu", "a&b_1.vtu"]);
    assert!(sources.iter().all(|source| folder.path().join(source).is_file()));
}
