//! Tells the kinds of record in a PQR file apart.

#[derive(Clone, Copy, Debug)]
pub enum Record<'a> {
    /// ATOM or HETATM, with what follows that name.
    Atom(&'a str),
    /// MODEL, with its number.
    Model(&'a str),
    EndModel,
    End,
    /// CRYST1.
    UnitCell,
    /// What is skipped even if it has an atom's fields.
    Comment,
    Other,
}

/// SIGATM has the standard deviations of an atom's numbers.
const COMMENTS: [&str; 8] = ["REMARK", "SIGATM", "#", "!", ";", "%", "*", "//"];
/// The records that a file may end with, and those that matter at the start of the next.
const LAST: [&str; 3] = ["ENDMDL", "END", "TER"];
const FIRST: [&str; 5] = ["ATOM", "HETATM", "MODEL", "CRYST1", "REMARK"];

impl<'a> Record<'a> {
    pub fn of(text: &'a str) -> Self {
        let text = text.trim();
        let starts_with = |name: &str| after(name, text).is_some();
        // A long serial number runs into the name, and may begin with a letter. "ATOMS" and "Models" are prose.
        let fields_after = |name| after(name, text).filter(|fields| !continues_a_word(fields));
        if let Some(fields) = after("HETATM", text).or_else(|| fields_after("ATOM")) {
            Self::Atom(fields)
        } else if let Some(number) = fields_after("MODEL") {
            Self::Model(number.trim_start())
        } else if starts_with("ENDMDL") {
            Self::EndModel
        } else if starts_with("END") {
            Self::End
        } else if starts_with("CRYST1") {
            Self::UnitCell
        } else if COMMENTS.into_iter().any(starts_with) {
            Self::Comment
        } else {
            Self::Other
        }
    }
}

/// The records of a line. Where a file that lacks its last line feed, as pdb2pqr's do, is joined to the next, a line
/// has two: `ENDATOM      1`.
pub fn split(mut line: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let (first, rest) = line.split_at(end_of_first(line).unwrap_or(line.len()));
        line = rest;
        (!first.is_empty()).then_some(first)
    })
}

fn end_of_first(line: &str) -> Option<usize> {
    if let Some(rest) = LAST.iter().find_map(|name| after(name, line.trim_start())) {
        return Some(line.len() - rest.len());
    }
    let Record::Atom(_) = Record::of(line) else { return None };
    // Before the numbers, a word of its own is a label.
    let numbers = line.find('.').unwrap_or(line.len());
    let may_begin = |&at: &usize| at > numbers || line[..at].ends_with(|c: char| c.is_ascii_digit());
    let letters = line.match_indices(|c: char| c.is_ascii_alphabetic()).map(|(at, _)| at);
    letters.filter(may_begin).find(|&at| FIRST.iter().any(|name| after(name, &line[at..]).is_some()))
}

/// What follows `name`, if the text begins with it in either case.
fn after<'a>(name: &str, text: &'a str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(name.len())?;
    start.eq_ignore_ascii_case(name).then_some(rest)
}

/// Whether the text begins with a word that has no digit.
fn continues_a_word(text: &str) -> bool {
    let mut word = text.chars().take_while(|c| !c.is_whitespace());
    text.starts_with(char::is_alphabetic) && !word.any(|c| c.is_ascii_digit())
}
