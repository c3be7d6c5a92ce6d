//! Molecules, trajectories and complexes in the layouts of the programs that write PQR files.

use glam::DVec3;

use super::{GLYCINE, ION, contents, read};
use crate::differential::random::Random;
use crate::molecule::atom::Atom;
use crate::molecule::frames::Guess;
use crate::solvation::cluster;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Writer {
    Pdb2pqr,
    /// With `--whitespace`.
    SpacedPdb2pqr,
    Vmd,
    OpenBabel,
    Biopython,
}

use Writer::*;

/// What the atoms of one file have besides their numbers.
struct Labels {
    record: &'static str,
    serial: fn(usize) -> String,
    residue: &'static str,
    tags: &'static str,
}

impl Labels {
    fn random(random: &mut Random, residue: &'static str) -> Self {
        let serials: [fn(usize) -> String; 4] = [
            |k| (k + 1).to_string(),
            |k| format!("{:x}", 0x9fffe + k),
            |k| format!("A{k:04}"),
            |_| "*****".into(),
        ];
        let tags = ["", "", " C", "      ??", " *", "      PROA", "  P1   Zn2+", " 1", "  1ABC O 1-"];
        Self {
            record: random.pick(&["ATOM", "HETATM"]),
            serial: random.pick(&serials),
            residue,
            tags: random.pick(&tags),
        }
    }
}

impl Writer {
    /// x, y, z, the charge and the radius, each with the blanks before it.
    fn numbers(self, &Atom { center, charge, radius, .. }: &Atom) -> Vec<String> {
        let coordinate = |x: f64| match self {
            Pdb2pqr => format!("{x:8.3}")[..8].to_owned(),
            SpacedPdb2pqr => format!(" {x:8.3}")[..9].to_owned(),
            Vmd => format!(" {x:8.3}"),
            OpenBabel | Biopython => format!("{x:8.3}"),
        };
        let rest = match self {
            Pdb2pqr | SpacedPdb2pqr => [format!("{charge:8.4}"), format!("{radius:7.4}")],
            Vmd => [format!(" {charge:.3}"), format!(" {radius:.3}")],
            OpenBabel => [format!(" {charge:11.8}"), format!("{radius:8.3}")],
            Biopython => [format!(" {charge:7.4}"), format!("  {radius:6.4}")],
        };
        center.to_array().map(coordinate).into_iter().chain(rest).collect()
    }

    /// A file, and the numbers as they were rounded for it.
    fn write(self, atoms: &[Atom], labels: &Labels) -> (String, Vec<[f64; 5]>) {
        let Labels { record, serial, residue, tags } = labels;
        let (head, foot) = match self {
            Pdb2pqr => ("", "TER\nEND"),
            SpacedPdb2pqr => ("", ""),
            Vmd => ("CRYST1    0.000    0.000    0.000  90.00  90.00  90.00 P 1           1\n", "END\n"),
            OpenBabel => ("COMPND    UNNAMED\n", "CONECT    1    2\nEND\n"),
            Biopython => ("", "TER      99      ALA A   9\nEND   \n"),
        };
        let (mut text, mut rounded) = (head.to_owned(), Vec::new());
        for (k, atom) in atoms.iter().enumerate() {
            let (serial, numbers) = (serial(k), self.numbers(atom));
            rounded.push(std::array::from_fn(|column| numbers[column].trim().parse().unwrap()));
            text +=
                &format!("{record:6}{serial:>5}  C{k:<2} {residue} A{k:4}    {}{tags}\n", numbers.concat());
        }
        (text + foot, rounded)
    }
}

const WRITERS: [Writer; 5] = [Pdb2pqr, SpacedPdb2pqr, Vmd, OpenBabel, Biopython];

fn moved(atoms: &[Atom], mut shift: impl FnMut() -> DVec3) -> Vec<Atom> {
    atoms.iter().map(|atom| Atom { center: atom.center + shift(), ..*atom }).collect()
}

/// Up to 40 atoms, perhaps astride a place where a coordinate fills or outgrows its column.
fn molecule(random: &mut Random) -> Vec<Atom> {
    let corners = [0.0, -104.0, 996.0, -1004.0, 9996.0, -10_004.0, 54_321.0];
    let corner = DVec3::from([(); 3].map(|()| random.pick(&corners)));
    let mut atoms = moved(&cluster(random.unit().to_bits(), 2 + random.below(39), 8.0), || corner);
    atoms[0].charge *= random.pick(&[1.0, 90.0]);
    atoms
}

#[test]
fn frames_are_read_apart_whoever_wrote_them() {
    for seed in 0..400 {
        let random = &mut Random(seed);
        let (writer, atoms) = (random.pick(&WRITERS), molecule(random));
        let mut labels = Labels::random(random, "ALA");
        if writer == SpacedPdb2pqr {
            // Nothing else marks where its files end.
            labels.serial = |k| (k + 1).to_string();
        }
        let (has_model, foot) = random.pick(&[(false, ""), (true, "\n"), (true, "\nENDMDL\n")]);
        let (mut text, mut frames) = (String::new(), Vec::new());
        for number in 1..2 + random.below(4) {
            let shaken = moved(&atoms, || DVec3::from([(); 3].map(|()| random.between(-0.2, 0.2))));
            let (file, numbers) = writer.write(&shaken, &labels);
            let head = if has_model { format!("MODEL {number:8}\n") } else { String::new() };
            text += &format!("{head}{file}{foot}");
            frames.push(numbers);
        }
        assert_eq!(read(&text), Ok(frames), "{text}");
        assert_eq!(contents(&text).unwrap().guess, None, "{text}");
    }
}

#[test]
fn joined_files_are_one_complex_whoever_wrote_them() {
    for seed in 0..400 {
        let random = &mut Random(seed);
        let (mut text, mut complex) = (String::new(), Vec::new());
        for residue in &["ALA", "LIG", "TP3"][..2 + random.below(2)] {
            let (file, numbers) =
                random.pick(&WRITERS).write(&molecule(random), &Labels::random(random, residue));
            text += random.pick(&["", "REMARK   1 with ATOM records\n", "MODEL        1\n"]);
            text += &file;
            complex.extend(numbers);
        }
        assert_eq!(read(&text), Ok(vec![complex]), "{text}");
    }
}

#[test]
fn a_file_without_its_last_line_feed_loses_no_atom_when_joined() {
    let twice = |line: &str| read(format!("{line}{}", line.replace("NA", "K"))).unwrap().concat().len();
    assert_eq!(
        [ION.trim_end(), "ATOM 1 NA NA 1 0 0 0 1 2", "HETATM 1 NA NA 1 0.0 0 0 1 2 Na"].map(twice),
        [2; 3]
    );
}

/// The atoms in each model, and what was guessed.
fn outline(text: &str) -> (Vec<usize>, Option<Guess>) {
    let contents = contents(text).unwrap();
    (contents.models.iter().map(Vec::len).collect(), contents.guess)
}

#[test]
fn copies_that_lie_apart_are_a_complex_unless_they_are_written_as_a_trajectory() {
    let labels = Labels { record: "ATOM", serial: |k| (k + 1).to_string(), residue: "ALA", tags: "" };
    let monomer = cluster(1, 30, 8.0);
    let copies = [monomer.clone(), moved(&monomer, || DVec3::new(9.0, 0.0, 0.0))];
    let text = |writer: Writer| copies.each_ref().map(|atoms| writer.write(atoms, &labels).0).concat();
    assert_eq!(outline(&text(Pdb2pqr)), (vec![60], Some(Guess::Complex { line: 32 })));
    assert_eq!(outline(&text(Vmd)), (vec![30, 30], Some(Guess::Frames { line: 34 })));
    // Each warning's remedy gives the other reading.
    assert_eq!(outline(&text(Pdb2pqr).replace("END", "ENDMDL")), (vec![30, 30], None));
    assert_eq!(outline(&text(Vmd).replace("CRYST1", "REMARK")).0, [60]);
}

#[test]
fn the_frames_of_a_complex_keep_their_parts_together() {
    let labels = |residue| Labels { record: "ATOM", serial: |k| (k + 1).to_string(), residue, tags: "" };
    let monomer = cluster(1, 30, 8.0);
    let partner = moved(&monomer, || DVec3::new(9.0, 0.0, 0.0));
    for writer in WRITERS {
        let frame = writer.write(&monomer, &labels("ALA")).0 + &writer.write(&partner, &labels("LIG")).0;
        assert_eq!(outline(&frame.repeat(3)), (vec![60; 3], None), "{writer:?}");
    }
    let dimer = [&monomer, &partner].map(|atoms| Pdb2pqr.write(atoms, &labels("ALA")).0).concat();
    assert_eq!(outline(&dimer.repeat(2)), (vec![60; 2], Some(Guess::Complex { line: 32 })));
}

#[test]
fn a_frame_may_lack_some_atoms() {
    let shorter = GLYCINE.replace("ATOM     10", "REMARK");
    assert_eq!(outline(&format!("{GLYCINE}{shorter}{GLYCINE}")), (vec![10, 9, 10], None));
}

#[test]
fn other_atoms_are_a_complex_with_a_warning_if_they_are_in_the_same_place() {
    assert_eq!(outline(&format!("{GLYCINE}{}", ION.replace("0.0", "4.0"))), (vec![11], None));
    let twin = GLYCINE.replace("GLY", "LIG");
    assert_eq!(outline(&format!("{GLYCINE}{twin}")), (vec![20], Some(Guess::Complex { line: 17 })));
}
