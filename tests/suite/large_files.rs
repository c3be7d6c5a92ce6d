//! Gmsh files that are large enough to be read on several threads.

use std::fmt::Write;

use additive_schwarz::fem::Mesh;
use additive_schwarz::io::{parse_gmsh, read_gmsh};

use crate::support::*;

fn lists(mesh: &Mesh) -> (Vec<[f64; 3]>, Vec<usize>) {
    let points = (0..mesh.node_count()).map(|node| mesh.point(node)).collect();
    (points, (0..mesh.cell_count()).flat_map(|cell| mesh.cell(cell)).collect())
}

/// Format 2.2 as text, with every cell twice as Gmsh writes those of two groups.
fn text(mesh: &Mesh, line_end: &str) -> String {
    let mut file = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", mesh.node_count());
    for (node, [x, y, z]) in lists(mesh).0.into_iter().enumerate() {
        writeln!(file, "{} {x:e} {y} {z}", node + 1).unwrap();
    }
    writeln!(file, "$EndNodes\n$Elements\n{}", 2 * mesh.cell_count()).unwrap();
    for element in 0..2 * mesh.cell_count() {
        let corners: Vec<String> = mesh.cell(element / 2).map(|node| (node + 1).to_string()).collect();
        writeln!(file, "{} 2 2 {} 1 {}", element + 1, 1 + element % 2, corners.join(" ")).unwrap();
    }
    (file + "$EndElements\n").replace('\n', line_end)
}

/// Format 4.1 in binary, with the nodes' tags from `first_tag` on and the cells in two blocks.
fn binary(mesh: &Mesh, first_tag: u64) -> Vec<u8> {
    let (points, corners) = lists(mesh);
    let sizes = |numbers: &[u64]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>();
    let header = |kind: i32, count: usize| {
        [[2, 1, kind].map(i32::to_le_bytes).concat(), sizes(&[count as u64])].concat()
    };
    let mut file = b"$MeshFormat\n4.1 1 8\n\x01\0\0\0\n$EndMeshFormat\n$Nodes\n".to_vec();
    file.extend([sizes(&[1, points.len() as u64, 0, 0]), header(0, points.len())].concat());
    file.extend((first_tag..).take(points.len()).flat_map(u64::to_le_bytes));
    file.extend(points.iter().flatten().flat_map(|x| x.to_le_bytes()));
    file.extend(b"\n$EndNodes\n$Elements\n");
    file.extend(sizes(&[2, mesh.cell_count() as u64, 0, 0]));
    for block in <[_; 2]>::from(corners.split_at(3 * 1000)) {
        file.extend(header(2, block.len() / 3));
        for cell in block.chunks(3) {
            file.extend(
                [1].into_iter()
                    .chain(cell.iter().map(|&node| first_tag + node as u64))
                    .flat_map(u64::to_le_bytes),
            );
        }
    }
    file.extend(b"\n$EndElements\n");
    file
}

#[test]
fn large_text_is_read_exactly_and_its_faults_keep_their_line() {
    let mesh = unstructured(2, 4);
    for line_end in ["\n", "\r\n"] {
        let file = text(&mesh, line_end);
        let read = on_threads(3, || parse_gmsh(file.as_bytes()).unwrap());
        assert!(lists(&read) == lists(&mesh));
        assert_eq!(read.groups().len(), 2);
        for fault in ["5000x", "-5000", "5000.5"] {
            let broken = file.replacen(&format!("{line_end}5000 "), &format!("{line_end}{fault} "), 1);
            let message = parse_gmsh(broken.as_bytes()).unwrap_err().to_string();
            assert!(message.contains("line 5005") && message.contains(fault), "{message}");
        }
    }
}

#[test]
fn a_large_binary_file_is_read_exactly_with_any_tags() {
    let mesh = Mesh::unit_square(330).unwrap();
    let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
    // Small tags, tags that grow past 31 bits within the second block, and tags past 32 bits.
    for first_tag in [1, (1 << 31) - 50_000, 1 << 40] {
        std::fs::write(&path, binary(&mesh, first_tag)).unwrap();
        assert!(lists(&read_gmsh(&path).unwrap()) == lists(&mesh), "{first_tag}");
    }
    let file = binary(&mesh, 1);
    let message = parse_gmsh(&file[..file.len() - 1000]).unwrap_err().to_string();
    assert!(message.contains("ends"), "{message}");
}
