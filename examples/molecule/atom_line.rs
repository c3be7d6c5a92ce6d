//! Reads the fields of an atom's line in a PQR file.
//!
//! The format has no fixed columns, and the labels before the numbers vary. So the line is read from its end: perhaps
//! some tags, and before them x, y, z, the charge and the radius.

use glam::DVec3;

use super::atom::Atom;

/// One of the five numbers, with the width and the decimals that pdb2pqr gives it.
struct Column {
    name: &'static str,
    width: usize,
    decimals: usize,
}

const COLUMNS: [Column; 5] = [
    Column { name: "x", width: 8, decimals: 3 },
    Column { name: "y", width: 8, decimals: 3 },
    Column { name: "z", width: 8, decimals: 3 },
    Column { name: "the charge", width: 8, decimals: 4 },
    Column { name: "the radius", width: 7, decimals: 4 },
];
/// The serial number, the atom's name, the residue's name and the residue's number.
const LABELS: usize = 4;
/// A segment, an element and a formal charge may follow the radius.
const TAGS: usize = 3;

#[derive(Debug, thiserror::Error)]
pub enum LineError {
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

pub struct AtomLine<'a> {
    pub atom: Atom,
    pub serial: &'a str,
    /// The names of the atom, its residue and its chain, and the residue's number.
    pub names: Vec<&'a str>,
}

impl<'a> AtomLine<'a> {
    /// From the `fields` that follow the record's name. A tag may be any word without a decimal point, even a number,
    /// so the reading with the fewest tags holds.
    pub fn parse(line: usize, fields: &'a str) -> Result<Self, LineError> {
        let mut words: Vec<&str> = fields.split_whitespace().collect();
        let mut reading = Self::without_tags(line, words.clone());
        for _ in 0..TAGS {
            if reading.is_ok() || words.pop_if(|word| !word.contains('.')).is_none() {
                break;
            }
            let shorter = Self::without_tags(line, words.clone());
            // An error that names a number says more than one about the whole line.
            if shorter.is_ok() || matches!(reading, Err(LineError::Fields { .. })) {
                reading = shorter;
            }
        }
        reading
    }

    fn without_tags(line: usize, mut labels: Vec<&'a str>) -> Result<Self, LineError> {
        let mut texts = Vec::new();
        while texts.len() < COLUMNS.len() {
            let word = labels.pop().ok_or(LineError::Fields { line })?;
            for piece in split_at_signs(word).into_iter().rev() {
                let columns = &COLUMNS[..COLUMNS.len().saturating_sub(texts.len())];
                texts.splice(..0, split_by_width(piece, columns).unwrap_or_else(|| split_by_decimals(piece)));
            }
        }
        // If there is a number too many, x is left. If one is missing, the residue's number has been taken for x.
        let Some(residue) = labels.last().filter(|word| !word.contains('.')) else {
            return Err(LineError::Fields { line });
        };
        let has_all_labels = labels.len() >= LABELS && residue.contains(|c: char| c.is_ascii_digit());
        if texts.len() > COLUMNS.len() || !(texts[0].contains('.') || has_all_labels) {
            return Err(LineError::Fields { line });
        }

        let mut numbers = [0.0; COLUMNS.len()];
        for ((number, text), Column { name: field, .. }) in numbers.iter_mut().zip(texts).zip(COLUMNS) {
            let parsed = text.parse().ok().filter(|number: &f64| number.is_finite());
            *number = parsed.ok_or_else(|| LineError::Number { line, field, text: text.to_owned() })?;
        }
        let [x, y, z, charge, radius] = numbers;
        if radius < 0.0 {
            return Err(LineError::NegativeRadius { line, radius });
        }
        let atom = Atom { center: DVec3::new(x, y, z), charge, radius, line };
        Ok(Self { atom, serial: labels.remove(0), names: labels })
    }
}

/// Splits `-12.345-100.000`, but not `1.5e-3`.
fn split_at_signs(word: &str) -> Vec<&str> {
    let (mut pieces, mut start) = (Vec::new(), 0);
    for (sign, _) in word.match_indices('-') {
        if word[start..sign].trim_end_matches(|c: char| c.is_ascii_digit()).ends_with('.') {
            pieces.push(&word[start..sign]);
            start = sign;
        }
    }
    pieces.push(&word[start..]);
    pieces
}

/// Splits the last of the `columns` as pdb2pqr writes them. A number runs into the one before it only if it fills its
/// column, and it loses the decimals that do not fit: `-1234.561234.567` is −1234.56 and 1234.567.
fn split_by_width<'a>(mut piece: &'a str, columns: &[Column]) -> Option<Vec<&'a str>> {
    let mut numbers = Vec::new();
    for column in columns.iter().rev() {
        let (rest, number) = piece.split_at_checked(piece.len().saturating_sub(column.width))?;
        let decimals = number.split_once('.')?.1.len();
        let is_cut = decimals < column.decimals && number.len() == column.width;
        if decimals != column.decimals && !is_cut {
            return None;
        }
        numbers.insert(0, number);
        if rest.is_empty() {
            return Some(numbers);
        }
        piece = rest;
    }
    None
}

/// Splits numbers that have outgrown their columns, as in `-1234.5671234.567`. All have the decimals of the last.
fn split_by_decimals(mut piece: &str) -> Vec<&str> {
    let decimals = piece.bytes().rev().take_while(u8::is_ascii_digit).count();
    let mut numbers = Vec::new();
    while let Some(point) = piece.find('.').filter(|_| decimals > 1) {
        match piece.split_at_checked(point + 1 + decimals) {
            Some((first, rest)) if rest.find('.').is_some_and(|point| point > 0) => {
                numbers.push(first);
                piece = rest;
            }
            _ => break,
        }
    }
    numbers.push(piece);
    numbers
}
