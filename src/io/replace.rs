//! Writes a file whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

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
    static SERIAL: AtomicUsize = AtomicUsize::new(0);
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
    let draft = path.with_file_name(format!(
        ".{}-{}.part",
        std::process::id(),
        SERIAL.fetch_add(1, Ordering::Relaxed)
    ));
    let file = File::create_new(&draft)?;
    let outcome = old.map_or(Ok(()), |old| file.set_permissions(old.permissions()));
    let outcome = outcome.and_then(|()| fill(file)?.sync_all()).and_then(|()| fs::rename(&draft, &path));
    if outcome.is_err() {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
    }
    outcome
}

#[cfg(test)]
mod tests {
    use super::*;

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
