//! Reads numbers from a text or binary MSH file alike.

use std::str::FromStr;

use super::ahead::{Number, ReadAhead};
use crate::error::{FileError, Place};

pub(super) type Parsed<T> = Result<T, FileError>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Binary {
    pub(super) is_big_endian: bool,
    /// The bytes in a `size_t`.
    pub(super) size_width: usize,
}

impl Binary {
    /// A number of four or eight bytes.
    #[inline(always)]
    pub(super) fn unsigned(self, bytes: &[u8]) -> u64 {
        match (bytes.first_chunk::<8>(), bytes.first_chunk::<4>()) {
            (Some(&long), _) if self.is_big_endian => u64::from_be_bytes(long),
            (Some(&long), _) => u64::from_le_bytes(long),
            (_, Some(&short)) if self.is_big_endian => u32::from_be_bytes(short).into(),
            (_, short) => short.map_or(0, |&short| u32::from_le_bytes(short).into()),
        }
    }
}

pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    offset: usize,
    ahead: ReadAhead,
    pub(super) binary: Option<Binary>,
}

/// Names are UTF-8 if they can be, and Latin-1 otherwise.
pub(super) fn decode(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned)
}

impl<'a> Cursor<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0, ahead: ReadAhead::default(), binary: None }
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        &self.bytes[self.offset..]
    }

    fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let len = rest.iter().position(|&byte| !keep(byte)).unwrap_or(rest.len());
        self.offset += len;
        &rest[..len]
    }

    pub(super) fn place(&self) -> Place {
        let count = |end: u8| self.bytes[..self.offset].iter().filter(|&&byte| byte == end).count();
        if self.binary.is_some() {
            Place::Byte(self.offset)
        } else {
            Place::Line(1 + count(b'\n').max(count(b'\r')))
        }
    }

    pub(super) fn truncated(&self, expected: &'static str) -> FileError {
        FileError::Truncated { place: self.place(), expected }
    }

    /// The error for what has just been read. At the very end of the file, it may have been cut short.
    pub(super) fn malformed(&self, expected: &'static str, found: &[u8]) -> FileError {
        if self.rest().is_empty() && self.offset > found.len() || found.is_empty() {
            return self.truncated(expected);
        }
        FileError::Malformed { place: self.place(), expected, found: decode(&found[..found.len().min(40)]) }
    }

    /// The next run of characters without white space; empty at the end of the file.
    pub(super) fn word(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte.is_ascii_whitespace());
        self.take_while(|byte| !byte.is_ascii_whitespace())
    }

    /// The rest of the line, whose end is passed too: binary data start right after it.
    pub(super) fn line(&mut self) -> &'a [u8] {
        let line = self.take_while(|byte| !matches!(byte, b'\n' | b'\r'));
        self.offset += if self.rest().starts_with(b"\r\n") { 2 } else { self.rest().len().min(1) };
        line
    }

    pub(super) fn expect(&mut self, marker: &'static str) -> Parsed<()> {
        let word = self.word();
        if word == marker.as_bytes() { Ok(()) } else { Err(self.malformed(marker, word)) }
    }

    /// Moves past the end marker of the section `name`.
    pub(super) fn skip_section(&mut self, name: &[u8]) -> Parsed<()> {
        loop {
            self.take_while(|byte| byte != b'$');
            if self.rest().is_empty() {
                return Err(self.truncated("the end of a section"));
            }
            self.offset += 1;
            if self.take_while(|byte| byte != b'$' && !byte.is_ascii_whitespace()).strip_prefix(b"End")
                == Some(name)
            {
                return Ok(());
            }
        }
    }

    /// A number that is text even in a binary file.
    pub(super) fn text<N: FromStr>(&mut self, what: &'static str) -> Parsed<N> {
        let word = self.word();
        std::str::from_utf8(word)
            .ok()
            .and_then(|word| word.parse().ok())
            .ok_or_else(|| self.malformed(what, word))
    }

    /// The next word, if it has been parsed ahead to a number that `convert` takes, or else as [`text`](Self::text).
    #[inline(always)]
    fn number<N: FromStr>(&mut self, what: &'static str, convert: impl Fn(Number) -> Option<N>) -> Parsed<N> {
        let parsed = self.ahead.number(self.bytes, self.offset);
        let Some((number, end)) = parsed.and_then(|(number, end)| Some((convert(number)?, end))) else {
            return self.text(what);
        };
        self.offset = end;
        Ok(number)
    }

    /// Moves past some of the [`rest`](Self::rest).
    pub(super) fn skip(&mut self, len: usize) {
        self.offset += len;
    }

    #[inline(always)]
    fn unsigned(&mut self, width: usize, binary: Binary, what: &'static str) -> Parsed<u64> {
        let bytes = self.rest().get(..width).ok_or_else(|| self.truncated(what))?;
        self.offset += width;
        Ok(binary.unsigned(bytes))
    }

    /// C's `int`. In text it may be larger.
    pub(super) fn int(&mut self, what: &'static str) -> Parsed<i64> {
        match self.binary {
            Some(binary) => Ok(i64::from(self.unsigned(4, binary, what)? as i32)),
            None => self.number(what, |number| number.natural().map(|natural| natural as i64)),
        }
    }

    /// An `int` from 0 to 3.
    pub(super) fn dimension(&mut self) -> Parsed<usize> {
        self.int("a dimension").and_then(|number| self.as_dimension(number))
    }

    pub(super) fn as_dimension(&self, number: i64) -> Parsed<usize> {
        if (0..4).contains(&number) {
            Ok(number as usize)
        } else {
            Err(self.malformed("a dimension from 0 to 3", number.to_string().as_bytes()))
        }
    }

    /// C's `size_t`.
    #[inline]
    pub(super) fn size(&mut self, what: &'static str) -> Parsed<u64> {
        match self.binary {
            Some(binary) => self.unsigned(binary.size_width, binary, what),
            None => self.number(what, Number::natural),
        }
    }

    #[inline]
    pub(super) fn float(&mut self, what: &'static str) -> Parsed<f64> {
        match self.binary {
            Some(binary) => self.unsigned(8, binary, what).map(f64::from_bits),
            None => self.number(what, |number| Some(number.float())),
        }
    }

    pub(super) fn skip_floats(&mut self, count: usize, what: &'static str) -> Parsed<()> {
        (0..count).try_for_each(|_| self.float(what).map(drop))
    }

    /// Accepts a count only if the rest of the file has a byte for each item. Nothing is allocated by count.
    pub(super) fn possible(&self, claimed: u64, what: &'static str) -> Parsed<usize> {
        let remaining = self.rest().len();
        if claimed <= remaining as u64 {
            Ok(claimed as usize)
        } else {
            Err(FileError::ImpossibleCount { place: self.place(), what, claimed, remaining })
        }
    }

    /// A `size_t` that counts what follows.
    pub(super) fn count(&mut self, what: &'static str) -> Parsed<usize> {
        let claimed = self.size("a count")?;
        self.possible(claimed, what)
    }

    /// A count on a line of its own, which is text even in a binary file.
    pub(super) fn text_count(&mut self, what: &'static str) -> Parsed<usize> {
        let claimed = self.text("a count")?;
        self.line();
        self.possible(claimed, what)
    }

    /// A count, and that many `int`s.
    pub(super) fn ints(&mut self, what: &'static str) -> Parsed<Vec<i64>> {
        (0..self.count(what)?).map(|_| self.int(what)).collect()
    }
}
