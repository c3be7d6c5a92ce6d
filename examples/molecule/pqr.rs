//! Reads PQR files.

use std::path::Path;

use super::atom::Atom;
use super::atom_line::{AtomLine, LineError};
use super::frames::{self, Guess, Part};
use super::record::{self, Record};

#[derive(Debug, thiserror::Error)]
pub enum PqrError {
    #[error("cannot read it: {0}")]
    Io(#[from] std::io::Error),
    #[error("it is not text; if it is compressed, unpack it first")]
    NotText,
    #[error("it has no atoms: no line starts with ATOM or HETATM")]
    NoAtoms,
    #[error(
        "line {line} has a PDB file's occupancy and B-factor, not a charge and a radius; assign those with \
         pdb2pqr, or write them with three or more decimals if they are meant"
    )]
    Pdb { line: usize },
    #[error(
        "line {line} looks like an atom, but does not start with ATOM or HETATM; mend it, or put REMARK before it"
    )]
    StrayAtom { line: usize },
    #[error(transparent)]
    Line(#[from] LineError),
}

pub struct Contents {
    /// The atoms of each model or frame.
    pub models: Vec<Vec<Atom>>,
    /// The first place where frames could not be told from a complex with certainty.
    pub guess: Option<Guess>,
}

pub fn read(path: &Path) -> Result<Contents, PqrError> {
    let text = decode(&std::fs::read(path)?)?;
    let lines = (1..).zip(text.lines());
    let records: Vec<(usize, &str)> =
        lines.flat_map(|(line, text)| record::split(text).map(move |record| (line, record))).collect();
    let is_named_pdb = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("pdb") || end == "ent");
    check_not_pdb(&records, is_named_pdb)?;

    let mut contents = Contents { models: Vec::new(), guess: None };
    for model in split_models(&records) {
        let (molecules, guess) = frames::molecules(&parse_parts(model)?);
        contents.models.extend(molecules);
        contents.guess = contents.guess.or(guess);
    }
    if contents.models.is_empty() { Err(PqrError::NoAtoms) } else { Ok(contents) }
}

/// Splits at ENDMDL, and at each MODEL after the first. A number that comes again is that of another file, which has
/// been joined to this one.
fn split_models<'a>(records: &'a [(usize, &'a str)]) -> impl Iterator<Item = &'a [(usize, &'a str)]> {
    let mut last_number = None;
    records.split(move |(_, text)| match Record::of(text) {
        Record::EndModel => true,
        Record::Model(number) => {
            last_number.replace(number).is_some_and(|last| last != number || number.is_empty())
        }
        _ => false,
    })
}

fn parse_parts<'a>(records: &[(usize, &'a str)]) -> Result<Vec<Part<'a>>, PqrError> {
    let (mut parts, mut part) = (Vec::new(), Part::default());
    for &(line, text) in records {
        match Record::of(text) {
            Record::Atom(fields) => {
                let next = AtomLine::parse(line, fields)?;
                if part.restarts_at(&next) {
                    parts.push(std::mem::take(&mut part));
                }
                part.lines.push(next);
            }
            record @ (Record::End | Record::Model(_) | Record::UnitCell) => {
                if !part.lines.is_empty() {
                    parts.push(std::mem::take(&mut part));
                }
                part.has_unit_cell |= matches!(record, Record::UnitCell);
            }
            Record::Other if looks_like_an_atom(text) => return Err(PqrError::StrayAtom { line }),
            Record::Other | Record::Comment | Record::EndModel => {}
        }
    }
    parts.extend((!part.lines.is_empty()).then_some(part));
    Ok(parts)
}

/// Whether a line has an atom's fields, or an atom's record name and coordinates amid other text.
fn looks_like_an_atom(text: &str) -> bool {
    let is_decimal = |bytes: &&[u8]| matches!(bytes, [b'0'..=b'9', b'.', b'0'..=b'9']);
    let decimals = text.as_bytes().windows(3).filter(is_decimal).count();
    // Other records of a PDB file end in five numbers too, but those are whole or have no names before them.
    let has_fields = decimals >= 2 && AtomLine::parse(0, text).is_ok_and(|line| line.names.len() >= 2);
    has_fields || decimals >= 3 && (text.contains("ATOM ") || text.contains("HETATM"))
}

/// Text with line feeds, from UTF-16 or from any encoding that extends ASCII.
fn decode(bytes: &[u8]) -> Result<String, PqrError> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    if text.contains('\0') {
        return Err(PqrError::NotText);
    }
    // Files that have been joined have a byte-order mark in the middle.
    Ok(text.replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n"))
}

/// A PDB file has five numbers too. It shows by its columns, and by "charges" that all lie between 0 and 1.
fn check_not_pdb(records: &[(usize, &str)], is_named_pdb: bool) -> Result<(), PqrError> {
    /// Fewer cations than this may have been typed in a PDB file's columns.
    const MOLECULE_LEN: usize = 3;
    const SEGMENT_COLUMN: usize = 72;
    let has_occupancy = |record: &str| {
        let has_points = [57, 63].iter().all(|&column| record.as_bytes().get(column) == Some(&b'.'));
        let has_two_decimals = !record.as_bytes().get(66).is_some_and(u8::is_ascii_digit);
        let occupancy = record.get(54..60).and_then(|text| text.trim().parse::<f64>().ok());
        has_points && has_two_decimals && occupancy.is_some_and(|occupancy| (0.0..=1.0).contains(&occupancy))
    };
    let atoms: Vec<_> =
        records.iter().filter(|(_, record)| matches!(Record::of(record), Record::Atom(_))).collect();
    let Some(&&(line, first)) = atoms.first() else { return Ok(()) };
    let is_suspect = is_named_pdb || atoms.len() >= MOLECULE_LEN || first.trim_end().len() > SEGMENT_COLUMN;
    if is_suspect && atoms.iter().all(|(_, record)| has_occupancy(record)) {
        return Err(PqrError::Pdb { line });
    }
    Ok(())
}
