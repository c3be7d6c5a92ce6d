//! VTU files, read back with an XML parser.

use additive_schwarz::fem::Mesh;
use additive_schwarz::io::{Pvd, Vtu};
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

/// The places are the parametric coordinates that VTK 9.7 gives for these cells, in twelfths.
#[test]
fn nodes_of_order_two_stand_where_vtk_expects_them() {
    let triangle = [[0, 0, 0], [12, 0, 0], [0, 12, 0], [6, 0, 0], [6, 6, 0], [0, 6, 0], [4, 4, 0]];
    let corners = [[0, 0, 0], [12, 0, 0], [0, 12, 0], [0, 0, 12]];
    let edges = [[6, 0, 0], [6, 6, 0], [0, 6, 0], [0, 0, 6], [6, 0, 6], [0, 6, 6]];
    let faces = [[4, 4, 0], [4, 0, 4], [4, 4, 4], [0, 4, 4]];
    let tetrahedron = [&corners[..], &edges, &faces, &[[3, 3, 3]]].concat();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("u.vtu");
    for (dimension, cell_type, places) in [(2, 34, &triangle[..]), (3, 71, &tetrahedron)] {
        let points: Vec<f64> = corners[..=dimension]
            .iter()
            .flat_map(|corner| &corner[..dimension])
            .map(|&x| f64::from(x))
            .collect();
        for cell in [[0, 1, 2, 3], [1, 0, 2, 3]] {
            let mesh = Mesh::new(dimension, &points, &cell[..=dimension]).unwrap().with_order(2).unwrap();
            Vtu::new(&mesh).write(&path).unwrap();
            let xml = std::fs::read_to_string(&path).unwrap();
            let nodes = array(&xml, "connectivity").into_iter().map(i32::from_le_bytes);
            let written: Vec<_> =
                nodes.map(|node| mesh.point(node as usize).map(|x| x.round() as i32)).collect();
            assert_eq!(written, places);
            assert_eq!(array(&xml, "types"), [[cell_type]]);
        }
    }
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

/// The bytes of the array with this name in a compressed file.
fn inflated(file: &[u8], name: &str) -> Vec<u8> {
    const MARK: &[u8] = b"<AppendedData encoding=\"raw\">\n_";
    let end = file.windows(MARK.len()).position(|window| window == MARK).unwrap();
    let xml = format!("{}</VTKFile>", str::from_utf8(&file[..end]).unwrap());
    let document = roxmltree::Document::parse(&xml).unwrap();
    assert_eq!(document.root_element().attribute("compressor"), Some("vtkZLibDataCompressor"));
    // In any other order, meshio can take one array for another.
    let offsets = document.descendants().filter_map(|node| node.attribute("offset")?.parse::<usize>().ok());
    assert!(offsets.is_sorted_by(|a, b| a > b));
    let node = document.descendants().find(|node| node.attribute("Name") == Some(name)).unwrap();
    let data = &file[end + MARK.len() + node.attribute("offset").unwrap().parse::<usize>().unwrap()..];
    let header = |k: usize| u64::from_le_bytes(data.as_chunks().0[k]) as usize;
    let (mut rest, mut bytes) = (&data[8 * (3 + header(0))..], Vec::new());
    for block in 0..header(0) {
        let plain =
            miniz_oxide::inflate::decompress_to_vec_zlib(rest.split_off(..header(3 + block)).unwrap())
                .unwrap();
        assert_eq!(plain.len(), if block + 1 == header(0) && header(2) > 0 { header(2) } else { header(1) });
        bytes.extend(plain);
    }
    bytes
}

#[test]
fn a_compressed_series_has_the_plain_files_values_in_a_quarter_of_the_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let mut series = Pvd::new(folder.path().join("a&b.pvd"));
    // The second mesh's field fills its blocks exactly.
    let meshes = [128, 127].map(|n| Mesh::unit_square(n).unwrap());
    for (step, (time, mesh)) in
        [(0.0, &meshes[0]), (1e-7, &meshes[0]), (2.5, &meshes[1])].into_iter().enumerate()
    {
        let u = mesh.interpolate(|[x, y, _]| (x * y + time).sin());
        let file = || Vtu::new(mesh).node_scalars("u", &u);
        series.write_step(time, &file().compressed()).unwrap();
        file().write(folder.path().join("plain.vtu")).unwrap();
        let plain = std::fs::read_to_string(folder.path().join("plain.vtu")).unwrap();
        let compressed = std::fs::read(folder.path().join(format!("a&b_000{step}.vtu"))).unwrap();
        for name in ["u", "Points", "connectivity", "offsets", "types"] {
            assert!(inflated(&compressed, name) == array::<1>(&plain, name).into_flattened(), "{name}");
        }
        assert!(4 * compressed.len() < plain.len());
    }
    for time in [2.5, f64::NAN] {
        assert_fails!(series.write_step(time, &Vtu::new(&meshes[0])), Error::InvalidParameter { .. });
    }
    assert_fails!(
        series.write_step(3.0, &Vtu::new(&meshes[0]).node_scalars("u", &[0.0])),
        Error::SizeMismatch { .. }
    );

    let xml = std::fs::read_to_string(folder.path().join("a&b.pvd")).unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let steps =
        document.descendants().filter_map(|node| node.attribute("timestep").zip(node.attribute("file")));
    let steps: Vec<(f64, &str)> = steps.map(|(time, file)| (time.parse().unwrap(), file)).collect();
    assert_eq!(steps, [(0.0, "a&b_0000.vtu"), (1e-7, "a&b_0001.vtu"), (2.5, "a&b_0002.vtu")]);
}

#[test]
fn a_cell_has_the_number_of_its_smallest_region() {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [2, 1]).unwrap();
    let mesh = mesh.with_region(9, "core", &[1]).unwrap().with_region(4, "body", &[0, 1, 2]).unwrap();
    let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
    Vtu::new(&mesh).region_numbers("region").write(&path).unwrap();
    assert_eq!(array(&std::fs::read_to_string(path).unwrap(), "region"), [4, 9, 4, 0].map(u32::to_le_bytes));
}
