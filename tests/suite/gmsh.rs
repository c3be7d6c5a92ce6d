//! The Gmsh reader, on files from Gmsh itself (tests/data/generate.py) and on their variants.

use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::io::{parse_gmsh, read_gmsh};
use additive_schwarz::terms::Zero;
use additive_schwarz::*;
use approx::assert_relative_eq;
use proptest::prelude::*;

use crate::models::{Model, Name};
use crate::support::*;

const PLATES: [&str; 11] = [
    "plate_22",
    "plate_22_binary",
    "plate_22_parametric",
    "plate_22_partitioned",
    "plate_40",
    "plate_41",
    "plate_41_binary",
    "plate_41_cubic",
    "plate_41_parametric",
    "plate_41_partitioned",
    "plate_41_partitioned_binary",
];

/// Nodes, cells, unknowns and the energy of `cubic`, as Gmsh and scikit-fem find them.
fn assert_like(mesh: &Mesh, counts: [usize; 3], energy: f64) {
    let system = on_mesh(Model::new(Name::Cubic, mesh.dimension()), mesh);
    assert_eq!([mesh.node_count(), mesh.cell_count(), system.problem().unknowns()], counts);
    assert_relative_eq!(system.solve().unwrap().report.energy, energy, max_relative = 1e-11);
}

fn assert_is_plate(bytes: &[u8]) {
    let mesh = parse_gmsh(bytes).unwrap();
    assert_like(&mesh, [82, 132, 52], -3.264621061219e+02);
    let groups: Vec<_> = mesh
        .groups()
        .iter()
        .map(|group| (group.dimension(), group.number(), group.name().unwrap()))
        .collect();
    assert_eq!(groups, [(1, 7, "côté gauche"), (1, 8, "outlet"), (2, 1, "soft half"), (2, 7, "plate")]);
    // A flux of one through the plate, whose halves conduct differently.
    let equation = Equation::new(&mesh)
        .diffusion(7, 2.0)
        .diffusion("soft half", 0.5)
        .dirichlet(7, |_| 0.0)
        .neumann("outlet", |_| 1.0);
    let u = equation.assemble(Zero).unwrap().solve().unwrap().values;
    assert!(
        distance(&u, &mesh.interpolate(|[x, _, z]| z / 3.0 * if x < 1.0 { 2.0 * x } else { 1.5 + 0.5 * x }))
            < 1e-6
    );
}

fn text(name: &str) -> String {
    String::from_utf8(data(name)).unwrap()
}

#[test]
fn every_format_gives_the_same_mesh() {
    for name in PLATES {
        println!("{name}");
        assert_is_plate(&data(name));
    }
    assert_like(&parse_gmsh(&data("ball_41_binary")).unwrap(), [205, 679, 43], -5.718814766379e+02);
}

#[test]
fn files_as_editors_save_them() {
    for text in ["plate_22", "plate_41"].map(text) {
        assert_is_plate(text.replace('\n', "\r\n").as_bytes());
        assert_is_plate(text.replace('\n', "\r").as_bytes());
        assert_is_plate(format!("\u{feff}{}", text.replace('\n', " \t\n\n").trim_end()).as_bytes());
        assert_is_plate(&text.chars().map(|c| c as u8).collect::<Vec<_>>());
        assert_is_plate(
            &format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        );
        let comment = "$Comments\n$Nodes cost $5\n$EndComments\n";
        assert_is_plate(
            format!(
                "{comment}{}$NodeData\n1\n\"u\"\n$EndNodeData",
                text.replace("$Nodes", &format!("{comment}$Nodes"))
            )
            .as_bytes(),
        );
    }
}

const SQUARE: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n9000000000000 0 0 0\n7 9 9 9\n3 1 0 0\n50 1 1 0\n0 0 1 0\n$EndNodes\n\
    $Elements\n4\n1 2 1 4 9000000000000 3 50\n2 2 1 4 9000000000000 0 50\n3 2 1 -5 50 0 9000000000000\n4 15 1 6 7\n$EndElements\n";

#[test]
fn huge_tags_unused_nodes_repeated_cells_and_both_orientations() {
    let mesh = parse_gmsh(SQUARE.as_bytes()).unwrap();
    assert_eq!((mesh.node_count(), mesh.cell_count()), (4, 2));
    assert_relative_eq!(mesh.l2_error(&[1.0; 4], |_| 0.0).unwrap(), 1.0, max_relative = 1e-14);
    assert_eq!(mesh.region_shares(5).unwrap(), [0.5, 0.0, 0.5, 1.0]);
}

/// One triangle in a binary form that today's Gmsh does not write here.
fn binary_triangle(version: &str, size_width: usize, is_big_endian: bool) -> Vec<u8> {
    let number = |bits: u64, width: usize| {
        if is_big_endian {
            bits.to_be_bytes()[8 - width..].to_vec()
        } else {
            bits.to_le_bytes()[..width].to_vec()
        }
    };
    let list = |values: &[u64], width: usize| {
        values.iter().flat_map(|&value| number(value, width)).collect::<Vec<_>>()
    };
    let (ints, sizes) = (|values: &[u64]| list(values, 4), |values: &[u64]| list(values, size_width));
    let [a, b, c] =
        [[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [0.0, 3.0, 0.0]].map(|point| list(&point.map(f64::to_bits), 8));
    let (nodes, elements) = if version == "4.1" {
        (
            [sizes(&[1, 3, 1, 3]), ints(&[2, 1, 0]), sizes(&[3, 1, 2, 3]), a, b, c].concat(),
            [sizes(&[1, 1, 1, 1]), ints(&[2, 1, 2]), sizes(&[1, 1, 1, 2, 3])].concat(),
        )
    } else {
        let nodes =
            [sizes(&[1, 3]), ints(&[1, 2, 0]), sizes(&[3]), ints(&[1]), a, ints(&[2]), b, ints(&[3]), c];
        (nodes.concat(), [sizes(&[1, 1]), ints(&[1, 2, 2]), sizes(&[1]), ints(&[1, 1, 2, 3])].concat())
    };
    let header = format!("$MeshFormat\n{version} 1 {size_width}\n");
    [
        header.as_bytes(),
        &ints(&[1]),
        b"\n$EndMeshFormat\n$Nodes\n",
        &nodes,
        b"\n$EndNodes\n$Elements\n",
        &elements,
        b"\n$EndElements\n",
    ]
    .concat()
}

#[test]
fn binary_files_from_other_machines_and_versions() {
    for (version, size_width, is_big_endian) in
        [("4.1", 4, false), ("4.1", 8, true), ("4", 8, false), ("4", 4, true)]
    {
        let mesh = parse_gmsh(&binary_triangle(version, size_width, is_big_endian)).unwrap();
        assert_eq!(
            mesh.cell(0).map(|node| mesh.point(node)).collect::<Vec<_>>(),
            [[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [0.0, 3.0, 0.0]]
        );
    }
}

#[test]
fn wrong_exports_are_told_how_to_fix_them() {
    for (name, advice) in
        [("boundary_only", "add a Physical Surface"), ("surface_only", "add a Physical Volume")]
    {
        let message = parse_gmsh(&data(name)).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
    for ansys in ["(1 \"meshio 5.3.5\")\n(2 3)\n", "\n(0 \"Created by Fluent\")"] {
        assert_fails!(parse_gmsh(ansys.as_bytes()), Error::File(FileError::AnsysMesh));
    }
}

#[test]
fn an_appended_view_has_a_format_of_its_own() {
    let both = data("appended_view");
    let second = both.windows(12).rposition(|window| window == b"$MeshFormat\n").unwrap();
    let (text, binary) = both.split_at(second);
    assert!(binary.starts_with(b"$MeshFormat\n4.1 1 8"));
    let alone = parse_gmsh(text).unwrap();
    for bytes in [[text, binary].concat(), [binary, text].concat()] {
        let mesh = parse_gmsh(&bytes).unwrap();
        assert_eq!((mesh.node_count(), mesh.cell_count()), (alone.node_count(), alone.cell_count()));
        assert_eq!(mesh.groups(), alone.groups());
    }
    assert_is_plate(&[data("plate_41_binary"), data("plate_41")].concat());
}

#[test]
fn faults_are_named_with_their_place() {
    let with = |old: &str, new: &str| parse_gmsh(SQUARE.replacen(old, new, 1).as_bytes());
    assert_fails!(with("3 1 0 0", "3 1,5 0 0"), Error::File(FileError::Malformed { place: Place::Line(8), found, .. }) if found == "1,5");
    assert_fails!(
        with("3 1 0 0", "3 nan 0 0"),
        Error::File(FileError::Malformed { place: Place::Line(8), .. })
    );
    assert_fails!(
        with("\n5\n", "\n1000000000000\n"),
        Error::File(FileError::ImpossibleCount { claimed: 1_000_000_000_000, .. })
    );
    assert_fails!(with("\n5\n", "\n4\n"), Error::File(FileError::Malformed { expected: "$EndNodes", .. }));
    assert_fails!(with("2.2", "3"), Error::File(FileError::UnsupportedVersion { .. }));
    assert_fails!(with("7 9 9 9", "3 9 9 9"), Error::File(FileError::BadNodeTag { tag: 3, .. }));
    assert_fails!(with(" 3 50", " 4 50"), Error::File(FileError::BadNodeTag { tag: 4, .. }));
    assert_fails!(with("50 1 1 0", "50 2 0 0"), Error::Mesh(MeshError::DegenerateCell { cell: 0, .. }));
    assert_fails!(
        parse_gmsh(b"Point(1) = {0, 0, 0};\n"),
        Error::File(FileError::Malformed { place: Place::Line(1), .. })
    );
    assert!(read_gmsh("no such file.msh").unwrap_err().to_string().contains("no such file.msh"));
}

#[test]
fn a_file_cut_anywhere_is_called_truncated() {
    for bytes in ["plate_22", "plate_22_binary", "plate_41", "plate_41_binary"].map(data) {
        for len in (12..bytes.len() - 1).step_by(13) {
            let message = parse_gmsh(&bytes[..len]).unwrap_err().to_string();
            assert!(message.contains("truncated"), "{len}: {message}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn mutated_files_give_a_usable_mesh_or_an_error(
        name in prop::sample::select([&PLATES[..], &["quadrangles", "torus_41", "torus_22_binary", "ghosts_41", "sector", "transfinite_22_one_link"]].concat()),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4_u8, any::<u8>()), 1..4),
    ) {
        let mut bytes = data(name);
        for (place, kind, byte) in edits {
            let at = place.index(bytes.len());
            match kind {
                0 => bytes[at] = byte,
                1 => bytes[at] = b"0123456789 -\n.e$"[usize::from(byte % 16)],
                2 => drop(bytes.splice(at..at, *b"99999999999")),
                _ => drop(bytes.drain(at..bytes.len().min(at + usize::from(byte)))),
            }
        }
        if let Ok(mesh) = parse_gmsh(&bytes) {
            prop_assert!((0..mesh.cell_count()).flat_map(|cell| mesh.cell(cell)).all(|node| node < mesh.node_count()));
            let equation = mesh.groups().iter().fold(Equation::new(&mesh), |equation, group| equation.dirichlet(group.number(), |_| 1.0));
            // With no source, the constant that every group is fixed at leaves no residual.
            match equation.assemble(Zero) {
                Ok(system) => {
                    let (smooth, ones) = (system.problem().smooth(), vec![1.0; system.problem().unknowns()]);
                    // A coordinate that has become huge makes slivers, whose rounding reaches their neighbours.
                    let size = (0..ones.len()).flat_map(|i| smooth.matrix().row(i)).fold(0.0, |size, entry| entry.1.max(size));
                    for i in 0..ones.len() {
                        prop_assert!(smooth.partial_derivative(&ones, i).abs() <= 1e-12 * size, "row {i}");
                    }
                    prop_assert!(system.problem().weights().iter().all(|&weight| weight > 0.0));
                }
                // A group may have lost its members, and a coordinate may overflow the matrix.
                Err(error) => prop_assert!(matches!(error, Error::Mesh(_) | Error::NonFinite { .. }), "{error}"),
            }
        }
    }
}
