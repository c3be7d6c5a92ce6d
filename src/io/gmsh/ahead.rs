//! Parses the numbers of a text file ahead of the cursor, on all threads.

use crate::linalg::tasks::for_each_task;

/// The bytes that one task parses, and the tasks for each thread in a batch.
const PIECE_LEN: usize = 1 << 16;
const PIECES_PER_THREAD: usize = 4;
/// Any number of this many digits fits in an `i64`.
const MAX_DIGITS: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Natural(u64),
    Float(f64),
}

impl Number {
    pub(super) fn natural(self) -> Option<u64> {
        if let Self::Natural(natural) = self { Some(natural) } else { None }
    }

    pub(super) fn float(self) -> f64 {
        match self {
            Self::Natural(natural) => natural as f64,
            Self::Float(float) => float,
        }
    }
}

/// A word, by its end in the file.
#[derive(Clone, Copy, Debug)]
struct Word {
    end: usize,
    number: Option<Number>,
}

/// The words of one stretch of the file.
#[derive(Debug, Default)]
pub(super) struct ReadAhead {
    pieces: Vec<Vec<Word>>,
    /// The piece and the place in it of the first word that may not have been read.
    piece: usize,
    next: usize,
}

impl ReadAhead {
    /// The next word from `offset` on as a number, and its end. `None` leaves the word to the caller.
    #[inline(always)]
    pub(super) fn number(&mut self, bytes: &[u8], offset: usize) -> Option<(Number, usize)> {
        // From within a word, only its tail would be the next one.
        let is_at_gap = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_whitespace);
        if !(is_at_gap(offset) || is_at_gap(offset.wrapping_sub(1))) {
            return None;
        }
        loop {
            match self.pieces.get(self.piece).map(|words| words.get(self.next).copied()) {
                Some(Some(word)) if word.end > offset => return word.number.map(|number| (number, word.end)),
                Some(Some(_)) => self.next += 1,
                Some(None) => (self.piece, self.next) = (self.piece + 1, 0),
                None if self.refill(bytes, offset) => {}
                None => return None,
            }
        }
    }

    /// Parses the stretch from `offset` on, unless the rest is too short to share. Says whether it found a word.
    #[cold]
    fn refill(&mut self, bytes: &[u8], offset: usize) -> bool {
        if bytes.len() - offset < PIECE_LEN {
            return false;
        }
        let count = PIECES_PER_THREAD * rayon::current_num_threads();
        let mut cuts = vec![offset];
        for k in 0..count {
            let least = bytes.len().min(cuts[k] + PIECE_LEN);
            cuts.push(least + bytes[least..].iter().take_while(|byte| !byte.is_ascii_whitespace()).count());
        }
        self.pieces.resize_with(count, Vec::new);
        for_each_task(self.pieces.iter_mut().zip(cuts.windows(2)), |(words, cuts)| {
            words.clear();
            let mut start = cuts[0];
            for word in bytes[cuts[0]..cuts[1]].split(u8::is_ascii_whitespace) {
                if !word.is_empty() {
                    words.push(Word { end: start + word.len(), number: parse(word) });
                }
                start += word.len() + 1;
            }
        });
        (self.piece, self.next) = (0, 0);
        self.pieces.iter().any(|words| !words.is_empty())
    }
}

fn parse(word: &[u8]) -> Option<Number> {
    if word.len() <= MAX_DIGITS && word.iter().all(u8::is_ascii_digit) {
        return Some(Number::Natural(
            word.iter().fold(0, |number, digit| 10 * number + u64::from(digit - b'0')),
        ));
    }
    std::str::from_utf8(word).ok()?.parse().ok().map(Number::Float)
}
