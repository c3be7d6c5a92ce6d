//! Writes a file whole or not at all.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{FileError, Result};

/// Writes a file of any format whole or not at all: a failure leaves an existing file as it was.
///
/// `write` fills a draft beside `path`, which then takes its place and its permissions. A link is followed, and a
/// pipe or a device is written to directly.
///
/// # Errors
/// Whatever `write` or the file system reports, with the path.
pub fn replace_file(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    attempt(path, write)
        .map_err(|cause| FileError::Io { action: "write", path: path.to_owned(), cause }.into())
}

fn attempt(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let fill = |file: File| {
        let mut writer = BufWriter::new(file);
        write(&mut writer)?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)
    };
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A pipe or a device must not be renamed over.
        return fill(File::create(path)?).map(drop);
    }
    if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    // Through a link, it is the target that is replaced.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let (draft, file) = create_draft(&path, std::iter::repeat_with(random_number))?;
    let outcome = old.map_or(Ok(()), |old| file.set_permissions(old.permissions()));
    let outcome = outcome.and_then(|()| fill(file)?.sync_all()).and_then(|()| fs::rename(&draft, &path));
    if outcome.is_err() {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
    }
    outcome
}

/// A process id would not do: it comes again, and machines that share a folder have the same ones.
fn random_number() -> u64 {
    // The standard library seeds this from the operating system. A forked process inherits the seed.
    RandomState::new().hash_one(std::process::id())
}

/// A new file beside `path`, named by the first of the `numbers` that is not taken.
fn create_draft(path: &Path, numbers: impl Iterator<Item = u64>) -> io::Result<(PathBuf, File)> {
    const ATTEMPTS: usize = 16;
    for number in numbers.take(ATTEMPTS) {
        let draft = path.with_file_name(format!(".{number:016x}.part"));
        match File::create_new(&draft) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            outcome => return outcome.map(|file| (draft, file)),
        }
    }
    Err(io::ErrorKind::AlreadyExists.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_draft_is_neither_in_the_way_nor_touched() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("u.vtu");
        let (stale, _) = create_draft(&path, [7].into_iter()).unwrap();
        fs::write(&stale, "another writer's").unwrap();
        let (draft, _) = create_draft(&path, [7, 8].into_iter()).unwrap();
        assert_ne!(draft, stale);
        assert_eq!(fs::read_to_string(&stale).unwrap(), "another writer's");
        assert_ne!(random_number(), random_number());
    }

    #[test]
    fn a_write_that_fails_halfway_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("u.vtu");
        fs::write(&path, "old").unwrap();
        let outcome = replace_file(&path, |out| {
            out.write_all(&[b'x'; 100_000]).and(Err(io::ErrorKind::StorageFull.into()))
        });
        assert!(outcome.unwrap_err().to_string().contains("u.vtu"));
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
