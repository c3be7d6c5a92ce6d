//! Reads a large file on all threads.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::linalg::tasks::for_each_task;

/// The bytes that one task reads. Most of the time goes into mapping the pages that they are copied to.
const PIECE_LEN: usize = 1 << 23;

/// The same as [`fs::read`], which also takes pipes and files that change meanwhile.
pub(super) fn whole_file(path: &Path) -> io::Result<Vec<u8>> {
    in_pieces(path).map_or_else(|| fs::read(path), Ok)
}

fn in_pieces(path: &Path) -> Option<Vec<u8>> {
    let file_len = || fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|metadata| metadata.len());
    let len = usize::try_from(file_len()?).ok().filter(|&len| len > PIECE_LEN)?;
    // Zeroed memory cannot be asked for without the risk of an abort.
    Vec::<u8>::new().try_reserve_exact(len).ok()?;
    let mut bytes = vec![0; len];
    let read_piece = |(k, piece): (usize, &mut [u8])| {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start((k * PIECE_LEN) as u64))?;
        file.read_exact(piece)
    };
    let is_whole = AtomicBool::new(true);
    for_each_task(bytes.chunks_mut(PIECE_LEN).enumerate(), |piece| {
        is_whole.fetch_and(read_piece(piece).is_ok(), Ordering::Relaxed);
    });
    (is_whole.into_inner() && file_len()? == len as u64).then_some(bytes)
}
