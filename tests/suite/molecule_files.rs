//! What the `molecule` example reads, writes and refuses.

#[cfg(target_os = "linux")]
mod memory;
mod writers;

use std::fs;
use std::path::Path;

use clap::Parser;
use glam::DVec3;
use serde_json::Value;

use crate::molecule::flags::Flags;
use crate::molecule::lattice::Lattice;
use crate::molecule::{job, opendx, pqr};
use crate::support::on_threads;

const GLYCINE: &str = include_str!("../../examples/molecule/glycine.pqr");
const ION: &str = "ATOM 1 NA NA 1 0.0 0.0 0.0 1.0 2.0\n";

fn contents(bytes: impl AsRef<[u8]>) -> Result<pqr::Contents, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    pqr::read(file.path()).map_err(|error| error.to_string())
}

/// Each model's atoms as x, y, z, charge and radius.
fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<Vec<[f64; 5]>>, String> {
    let models = contents(bytes)?.models;
    let numbers = |atom: &crate::molecule::atom::Atom| {
        [atom.center.x, atom.center.y, atom.center.z, atom.charge, atom.radius]
    };
    Ok(models.iter().map(|atoms| atoms.iter().map(numbers).collect()).collect())
}

/// Runs the example on these files, which it writes to `folder`. A map's name is taken in that folder.
fn run(folder: &Path, files: &[&str], flags: &str) -> (Vec<Value>, Result<(), String>) {
    let mut arguments = vec!["molecule".into(), "--json".into()];
    for (k, text) in files.iter().enumerate() {
        arguments.push(folder.join(format!("{k}.pqr")));
        fs::write(&arguments[k + 2], text).unwrap();
    }
    let is_file = |word: &str| word.ends_with(".dx") || word.ends_with(".pqr");
    arguments.extend(
        flags.split_whitespace().map(|word| if is_file(word) { folder.join(word) } else { word.into() }),
    );
    let mut out = Vec::new();
    let outcome = job::run(&Flags::parse_from(arguments), &mut out).map_err(|error| error.to_string());
    (String::from_utf8(out).unwrap().lines().map(|line| line.parse().unwrap()).collect(), outcome)
}

#[test]
fn an_atom_is_read_in_each_of_its_forms() {
    let usual = [1.5, -2.25, 3.0, -0.4, 1.7];
    let lines = [
        ("ATOM      1  CA  GLY     1       1.500  -2.250   3.000 -0.4000 1.7000", usual),
        ("ATOM      1  CA  GLY A   1       1.500  -2.250   3.000 -0.4000 1.7000", usual),
        ("ATOM      1  CA  GLY A1001       1.500  -2.250   3.000 -0.4000 1.7000", usual),
        ("ATOM      1  CA  GLY A  52B      1.500  -2.250   3.000 -0.4000 1.7000", usual),
        ("ATOM      1 HD21AASN A  -3       1.500  -2.250   3.000 -0.4000 1.7000", usual),
        ("HETATM10001  O5' HOH     1       1.500  -2.250   3.000 -0.4000 1.7000           O1-", usual),
        ("ATOM      1  CA  GLY     1       1.500  -2.250   3.000 -0.4000 1.7000 C", usual),
        ("HETATMA0001  CA  GLY  ****       1.500  -2.250   3.000 -0.4000 1.7000      ??", usual),
        ("ATOMA0001 CA GLY 1 1.5 -2.25 3 -0.4 1.7 *", usual),
        ("hetatm***** ATOM GLY 1 1.5 -2.25 3.0 -0.4 1.7 1E10 C 1+", usual),
        (
            "ATOM      1  CA  GLY     1    -1234.561234.56712345.67100.000010.0000",
            [-1234.56, 1234.567, 12345.67, 100.0, 10.0],
        ),
        ("ATOM 1 CA GLY 1 -1234.561234.567-1000.00 -0.4 1.7", [-1234.56, 1234.567, -1000.0, -0.4, 1.7]),
        ("ATOM\t1\tCA\tGLY\t1\t1.5\t-2.25\t3\t-4e-1\t+1.7\t", usual),
        (
            "ATOM      1  H   GLY     1       1.500  -2.250   3.000  0.4000 0.0000",
            [1.5, -2.25, 3.0, 0.4, 0.0],
        ),
        (
            "ATOM      1  CA  GLY     1    -101.500-102.250-103.000 -0.4000 1.7000",
            [-101.5, -102.25, -103.0, -0.4, 1.7],
        ),
        (
            "ATOM      1  CA  GLY     1    1001.5001002.250-103.000-0.4000 1.7000",
            [1001.5, 1002.25, -103.0, -0.4, 1.7],
        ),
    ];
    for (line, numbers) in lines {
        assert_eq!(read(line), Ok(vec![vec![numbers]]), "{line}");
    }
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    let expected = read(GLYCINE).unwrap();
    assert_eq!((expected[0].len(), expected[0][4]), (10, [1.48, 0.0, 0.0, 0.13, 1.9]));
    let from_first_atom = &GLYCINE[GLYCINE.find("ATOM").unwrap()..];
    let marked = format!("\u{feff}{from_first_atom}");
    let files = [
        GLYCINE.replace('\n', "\r\n").into_bytes(),
        GLYCINE.replace('\n', "\r").into_bytes(),
        GLYCINE.replace("ATOM      5", "TER\n\nREMARK ATOM 5\nATOM      5").into_bytes(),
        [b"REMARK radii in \xc5\n", GLYCINE.as_bytes()].concat(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into_bytes(),
    ];
    for (k, file) in files.iter().enumerate() {
        assert_eq!(read(file).as_ref(), Ok(&expected), "file {k}");
    }
}

#[test]
fn comments_and_the_other_records_of_a_pdb_file_are_skipped() {
    let lines = [
        "Atomic charges, version 1.2",
        "Models of glycine",
        "REMARK ATOM 1 N GLY 1 1.0 2.0 3.0 0.5 1.5",
        "#ATOM 1 N GLY 1 1.0 2.0 3.0 0.5 1.5",
        "ANISOU    1  N   GLY A   1     2406   1892   1614    198    519   -328       N",
        "SIGATM    1  N   GLY A   1       0.040   0.030   0.030  0.00  0.00           N",
        "MTRIX1   1 -1.000000  0.000000  0.000000        0.00001    1",
        "SSBOND   1 CYS A    6    CYS A  127                          1555   1555  2.03",
        "CONECT    5    1    6    7    8",
        "TER       5      GLY A   1",
    ];
    for line in lines {
        assert_eq!(
            read(GLYCINE.replace("ATOM      5", &format!("{line}\nATOM      5"))),
            read(GLYCINE),
            "{line}"
        );
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line_or_a_remedy() {
    let pdb = "HEADER\nATOM      1  N   GLY A   1      11.104   6.134  -6.504  1.00 20.00           N\n";
    let files = [
        (pdb, "line 2 has a PDB file's occupancy"),
        (&pdb[..61], "pdb2pqr"),
        ("ATOM 1 N GLY 1 1.0 2.0 3.0 0.5\n", "line 1 does not end in"),
        ("\nATOM 1 N GLY 1 1.0 2.O 3.0 0.5 1.5\n", "line 2: y is \"2.O\""),
        ("ATOM 1 N GLY 1 1.0 2.0 3.0 nan 1.5\n", "line 1: the charge is \"nan\""),
        ("ATOM 1 N GLY 1 1,0 2,0 3,0 0,5 1,5\n", "line 1: x is \"1,0\""),
        ("ATOM 1 N GLY 1 1.0 2.0 3.0 0.5 -1.5\n", "line 1: the radius is -1.5"),
        ("ATOM 1 N GLY A 1 1.0 2.0 3.0 0.5 PROA N\n", "line 1: the radius is \"PROA\""),
        ("ATOM 1 N GLY 1 1.0 2.0 3.0 1.0 0.5 1.5 N\n", "line 1 does not end in"),
        ("ATOM 1 N GLY 1 1.0 2.O 3.0 0.5 1.5 PROA\n", "line 1: y is \"2.O\""),
        ("ATOM 1 N GLY 1 1.0 2.0ATOM 1 N GLY 1 1.0 2.0 3.0 0.5 1.5\n", "line 1 does not end in"),
        ("HETATMA0001 MG MG 1 1.0 2.0\n", "line 1 does not end in"),
        ("\nHETAT 1 MG MG 1 1.0 2.0 3.0 2.0 1.2\n", "line 2 looks like an atom"),
        ("\u{1b}[31mATOM 1 N GLY 1 1.0 2.0 3.0 0.5 1.5\u{1b}[0m\n", "line 1 looks like an atom"),
        ("ATOM      1  N   GLY A   1      11.104   6.134  -6.504  1.00  0.00      PROA\n", "occupancy"),
        ("REMARK nothing\nEND\n", "no atoms"),
        ("", "no atoms"),
        ("\u{1f}\0\0", "not text"),
    ];
    for (text, expected) in files {
        let message = read(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_bad_job_is_refused_with_a_remedy() {
    let folder = tempfile::tempdir().unwrap();
    let jobs = [
        ("--length 3", "raise --length"),
        ("--ion=2,0.01 --ion=-1,0.01", "such as --ion=-1,0.01"),
        ("--points 1400", "give fewer --points"),
        ("--points 4000000000", "give fewer --points"),
        ("--length 1e6", "give fewer --points"),
        ("--points 17 --output 0.pqr", "choose another --output"),
        ("missing.pqr --points 17", "missing.pqr: cannot read"),
    ];
    for (flags, expected) in jobs {
        let message = run(folder.path(), &[GLYCINE], flags).1.unwrap_err();
        assert!(message.contains(expected), "{flags}: {message}");
    }
    assert_eq!(fs::read_to_string(folder.path().join("0.pqr")).unwrap(), GLYCINE);
}

#[test]
fn a_number_out_of_range_is_refused_with_the_range() {
    for flag in ["--temperature=1e300", "--probe=-1", "--salt=nan", "--solute-dielectric=0", "--ion=1e9,1"] {
        let message = Flags::try_parse_from(["molecule", "any.pqr", flag]).unwrap_err().to_string();
        assert!(message.contains("is not a number from"), "{message}");
    }
}

#[test]
fn the_length_that_an_error_asks_for_is_enough() {
    let folder = tempfile::tempdir().unwrap();
    for flags in ["--points 5", "--points 6", "--points 17", ""] {
        let message = run(folder.path(), &[GLYCINE], &format!("{flags} --length 1")).1.unwrap_err();
        let length = message.split("--length to ").nth(1).unwrap().split(',').next().unwrap();
        assert_eq!(
            run(folder.path(), &[GLYCINE], &format!("{flags} --length {length}")).1,
            Ok(()),
            "{message}"
        );
    }
}

#[test]
fn files_and_models_are_solved_in_turn_each_with_its_map() {
    let folder = tempfile::tempdir().unwrap();
    let models = format!("MODEL 1\n{ION}ENDMDL\nMODEL 2\n{GLYCINE}ENDMDL\n");
    let (lines, outcome) = run(folder.path(), &[GLYCINE, &models, "END"], "--points 21 --output u.dx");
    assert!(outcome.unwrap_err().contains("2.pqr"));
    let column = |key: &str| lines.iter().map(|line| line[key].clone()).collect::<Vec<_>>();
    assert_eq!(column("atoms"), [10, 1, 10]);
    assert_eq!(column("charge"), [0.0, 1.0, 0.0]);
    assert_eq!(column("converged"), [true; 3]);
    let maps = [1, 2, 3].map(|k| fs::read(folder.path().join(format!("u-000{k}.dx"))).unwrap());
    assert!(maps[0] == maps[2] && maps[0] != maps[1]);
}

#[test]
fn the_energy_has_the_same_bits_on_any_threads() {
    let folder = tempfile::tempdir().unwrap();
    let energy = || run(folder.path(), &[GLYCINE], "").0[0]["solvation_energy"].as_f64().unwrap();
    assert_eq!(on_threads(1, energy), on_threads(3, energy));
}

#[test]
fn a_molecule_without_charges_has_no_energy() {
    let folder = tempfile::tempdir().unwrap();
    let (lines, _) = run(folder.path(), &["ATOM 1 AR AR 1 0.0 0.0 0.0 0.0 1.9"], "--points 17");
    assert_eq!(lines[0]["solvation_energy"], 0.0);
}

#[test]
fn a_map_has_z_running_fastest_and_three_values_on_a_line() {
    let lattice = Lattice { counts: [14, 2, 4], spacing: 0.25, origin: DVec3::new(-1.0, 2.0, 3.5) };
    let value = |i: usize, j: usize, k: usize| (100 * i + 10 * j + k) as f32 / -7.0;
    let potential: Vec<f32> = (0..112).map(|n| value(n % 14, n / 14 % 2, n / 28)).collect();
    let mut bytes = Vec::new();
    opendx::write(&mut bytes, &lattice, &potential).unwrap();
    let text = String::from_utf8(bytes).unwrap();
    let (head, rest) = text.split_once("items 112 data follows\n").unwrap();
    assert!(head.contains("gridpositions counts 14 2 4\norigin -1 2 3.5\ndelta 0.25 0 0\ndelta 0 0.25 0\n"));

    let data = rest.split_once("attribute").unwrap().0;
    assert_eq!(data.lines().count(), 38);
    let found: Vec<f32> = data.split_whitespace().map(|word| word.parse().unwrap()).collect();
    assert_eq!(found, (0..112).map(|n| value(n / 8, n / 4 % 2, n % 4)).collect::<Vec<_>>());
}

#[test]
fn a_map_that_cannot_be_written_is_named_after_the_energy_is_out() {
    let folder = tempfile::tempdir().unwrap();
    let (lines, outcome) = run(folder.path(), &[ION], "--points 17 --output missing/u.dx");
    assert!(lines.len() == 1 && outcome.unwrap_err().contains("missing/u.dx"));
}
