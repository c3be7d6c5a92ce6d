//! One data array of a VTK file, and its encodings.

use std::io::{self, Write};
use std::ops::Range;

use super::xml::Escaped;
use crate::linalg::tasks::map_tasks;
use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use miniz_oxide::deflate::compress_to_vec_zlib;

/// The bytes that are made, and compressed, at a time. Every type's size divides it.
const BLOCK_BYTES: usize = 1 << 16;
/// zlib's default. Higher levels take several times as long for a few bytes in a thousand.
const LEVEL: u8 = 6;

/// Appends the bytes of some entries.
type Entries<'a> = dyn Fn(Range<usize>, &mut Vec<u8>) + Sync + 'a;

pub(super) struct Array<'a> {
    pub(super) name: &'a str,
    kind: &'static str,
    components: usize,
    /// The number of entries, and the bytes of one.
    len: usize,
    width: usize,
    entries: Box<Entries<'a>>,
}

impl<'a> Array<'a> {
    /// `len` entries of VTK's type `kind`, whose bytes `entry` gives in little-endian order.
    pub(super) fn new<const N: usize>(
        kind: &'static str,
        name: &'a str,
        len: usize,
        entry: impl Fn(usize) -> [u8; N] + Sync + 'a,
    ) -> Self {
        let entries = Box::new(move |range: Range<usize>, bytes: &mut Vec<u8>| {
            range.for_each(|k| bytes.extend_from_slice(&entry(k)))
        });
        Self { name, kind, components: 1, len, width: N, entries }
    }

    /// The same entries, three to a node or cell.
    pub(super) fn of_vectors(self) -> Self {
        Self { components: 3, ..self }
    }

    /// The number of nodes or cells.
    pub(super) fn tuple_count(&self) -> usize {
        self.len / self.components
    }

    pub(super) fn attributes(&self) -> String {
        let shape = if self.components > 1 {
            format!(" NumberOfComponents=\"{}\"", self.components)
        } else {
            String::new()
        };
        format!("type=\"{}\" Name=\"{}\"{shape}", self.kind, Escaped(self.name))
    }

    fn byte_count(&self) -> u64 {
        self.len as u64 * self.width as u64
    }

    /// The bytes of an array that is not compressed, with its header.
    pub(super) fn plain_len(&self) -> u64 {
        size_of::<u64>() as u64 + self.byte_count()
    }

    fn block_count(&self) -> usize {
        self.len.div_ceil(BLOCK_BYTES / self.width)
    }

    fn block(&self, block: usize) -> Vec<u8> {
        let (block_len, mut bytes) = (BLOCK_BYTES / self.width, Vec::with_capacity(BLOCK_BYTES));
        (self.entries)(block * block_len..self.len.min((block + 1) * block_len), &mut bytes);
        bytes
    }

    /// Writes the byte count and the entries.
    pub(super) fn write_plain(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.byte_count().to_le_bytes())?;
        (0..self.block_count()).try_for_each(|block| out.write_all(&self.block(block)))
    }

    /// The same in base 64.
    pub(super) fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut encoder = EncoderWriter::new(out, &STANDARD);
        self.write_plain(&mut encoder)?;
        encoder.finish().map(drop)
    }

    /// The header, then the blocks. The header has their number, their size before compression, that of the last if it
    /// is shorter and else zero, and the size of each after compression.
    pub(super) fn compressed(&self) -> Vec<u8> {
        let compress = |block: usize| compress_to_vec_zlib(&self.block(block), LEVEL).into_boxed_slice();
        let blocks: Vec<Box<[u8]>> = map_tasks(self.block_count(), compress);
        let layout = [blocks.len() as u64, BLOCK_BYTES as u64, self.byte_count() % BLOCK_BYTES as u64];
        let header = layout.into_iter().chain(blocks.iter().map(|block| block.len() as u64));
        let mut bytes: Vec<u8> = header.flat_map(u64::to_le_bytes).collect();
        bytes.reserve_exact(blocks.iter().map(|block| block.len()).sum());
        blocks.into_iter().for_each(|block| bytes.extend_from_slice(&block));
        bytes
    }
}
