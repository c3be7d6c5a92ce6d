//! Reads PQR files.
//!
//! The format has no fixed columns, and the fields before the numbers vary. So an atom's line is read
//! from its end: perhaps an element symbol, and before that x, y, z, the charge and the radius.

use std::path::Path;

use glam::DVec3;

use super::atom::Atom;

const NUMBERS: [&str; 5] = ["x", "y", "z", "the charge", "the radius"];
/// The serial number, the atom's name, the residue's name and the residue's number.
const LABELS: usize = 4;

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
        "line {line} does not end in a residue number, x, y, z, a charge and a radius; pdb2pqr assigns \
         charges and radii to a PDB file"
    )]
    Fields { line: usize },
    #[error("line {line}: {field} is {text:?}, which is not a finite number")]
    Number { line: usize, field: &'static str, text: String },
    #[error("line {line}: the radius is {radius}, but must not be negative")]
    NegativeRadius { line: usize, radius: f64 },
}

/// The atoms of each of the file's models. A file without MODEL lines has one.
pub fn read(path: &Path) -> Result<Vec<Vec<Atom>>, PqrError> {
    let text = decode(&std::fs::read(path)?)?;
    let records: Vec<(usize, &str)> = (1..).zip(text.lines()).collect();
    let is_named_pdb = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("pdb") || end == "ent");
    check_not_pdb(&records, is_named_pdb)?;

    let mut models = Vec::new();
    for model in records.split(|(_, record)| record.trim_start().starts_with("ENDMDL")) {
        let atoms = model.iter().filter_map(|&(line, record)| Some(parse_atom(line, atom_fields(record)?)));
        models.push(atoms.collect::<Result<Vec<_>, _>>()?);
    }
    models.retain(|atoms| !atoms.is_empty());
    if models.is_empty() { Err(PqrError::NoAtoms) } else { Ok(models) }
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

/// What follows the name of an ATOM or HETATM record. A long serial number runs into that name.
fn atom_fields(record: &str) -> Option<&str> {
    let record = record.trim_start();
    let (name, fields) = record.split_at(record.find(|c: char| !c.is_alphabetic()).unwrap_or(record.len()));
    (name.eq_ignore_ascii_case("ATOM") || name.eq_ignore_ascii_case("HETATM")).then_some(fields)
}

/// A PDB file has five numbers too. It shows by its columns, and by "charges" that all lie between 0 and 1.
fn check_not_pdb(records: &[(usize, &str)], is_named_pdb: bool) -> Result<(), PqrError> {
    /// Fewer cations than this may have been typed in a PDB file's columns.
    const MOLECULE_LEN: usize = 3;
    const ELEMENT_COLUMN: usize = 76;
    let has_occupancy = |record: &str| {
        let has_points = [57, 63].iter().all(|&column| record.as_bytes().get(column) == Some(&b'.'));
        let has_two_decimals = !record.as_bytes().get(66).is_some_and(u8::is_ascii_digit);
        let occupancy = record.get(54..60).and_then(|text| text.trim().parse::<f64>().ok());
        has_points && has_two_decimals && occupancy.is_some_and(|occupancy| (0.0..=1.0).contains(&occupancy))
    };
    let atoms: Vec<_> = records.iter().filter(|(_, record)| atom_fields(record).is_some()).collect();
    let Some(&&(line, first)) = atoms.first() else { return Ok(()) };
    let is_suspect = is_named_pdb || atoms.len() >= MOLECULE_LEN || first.trim_end().len() > ELEMENT_COLUMN;
    if is_suspect && atoms.iter().all(|(_, record)| has_occupancy(record)) {
        return Err(PqrError::Pdb { line });
    }
    Ok(())
}

fn parse_atom(line: usize, fields: &str) -> Result<Atom, PqrError> {
    let mut words: Vec<&str> = fields.split_whitespace().collect();
    words.pop_if(|word| is_element(word));
    let mut texts = Vec::new();
    while texts.len() < NUMBERS.len() {
        let word = words.pop().ok_or(PqrError::Fields { line })?;
        texts.splice(..0, split_numbers(word));
    }
    // If a number is missing, the residue's number has been taken for x. If there is one too many, x is left.
    let is_residue = |word: &&str| word.contains(|c: char| c.is_ascii_digit()) && !word.contains('.');
    let has_labels = words.len() >= LABELS || texts[0].contains('.');
    if texts.len() > NUMBERS.len() || !words.last().is_some_and(is_residue) || !has_labels {
        return Err(PqrError::Fields { line });
    }

    let mut numbers = [0.0; NUMBERS.len()];
    for ((number, text), field) in numbers.iter_mut().zip(texts).zip(NUMBERS) {
        let parsed = text.parse().ok().filter(|number: &f64| number.is_finite());
        *number = parsed.ok_or_else(|| PqrError::Number { line, field, text: text.to_owned() })?;
    }
    let [x, y, z, charge, radius] = numbers;
    if radius < 0.0 {
        return Err(PqrError::NegativeRadius { line, radius });
    }
    Ok(Atom { center: DVec3::new(x, y, z), charge, radius, line })
}

/// Whether a word is such as `C`, `Zn` or `O1-`.
fn is_element(word: &str) -> bool {
    let symbol = word.strip_suffix(['+', '-']).map_or(word, |ion| ion.trim_end_matches(char::is_numeric));
    matches!(symbol.len(), 1 | 2) && symbol.chars().all(|c| c.is_ascii_alphabetic())
}

/// Splits columns that run together, as `-12.345-100.000` and `99.5001000.250` do.
fn split_numbers(word: &str) -> Vec<&str> {
    let (mut numbers, mut rest) = (Vec::new(), word);
    while let Some(end) = end_of_first(rest) {
        numbers.push(&rest[..end]);
        rest = &rest[end..];
    }
    numbers.push(rest);
    numbers
}

/// Where the first of several decimal numbers ends: at a minus sign, or after as many decimals as the last has.
fn end_of_first(word: &str) -> Option<usize> {
    let digits_after = |point: usize| word[point + 1..].bytes().take_while(u8::is_ascii_digit).count();
    let point = word.find('.')?;
    let digits_end = point + 1 + digits_after(point);
    match word.as_bytes().get(digits_end)? {
        b'-' => Some(digits_end),
        b'.' => {
            let unsigned_end = word[point..].find('-').map_or(word.len(), |sign| point + sign);
            let decimals = digits_after(word[..unsigned_end].rfind('.')?);
            Some(point + 1 + decimals).filter(|&end| decimals > 1 && end < digits_end)
        }
        _ => None,
    }
}
