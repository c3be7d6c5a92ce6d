//! Whether a job fits in memory, asked before it starts.
//!
//! A failed allocation aborts the process, and Linux kills one that touches more pages than it may have. So both the
//! address space and the free memory are checked.

use std::fs;
use std::hint::black_box;
use std::path::Path;

use crate::error::{Error, Result};

/// Smaller requests are not put to the allocator, and not held against the free memory, which takes longer to find.
const LEAST_ALLOCATED: u64 = 4 << 20;
const LEAST_RESIDENT: u64 = 32 << 20;
/// The share of an estimate that must be free memory. Some vectors are never written, and few jobs reach the margin.
const RESIDENT_PERCENT: u64 = 40;
/// Address space is tried in pieces, since Linux refuses one block beyond its memory even if little of it is touched.
const PIECE_BYTES: u64 = 1 << 30;

/// Checks that this process can have so many more `bytes`, for `what` they are needed.
///
/// The functions that make much more than they are given call it themselves if they return a `Result`. Call it before
/// those that do not, such as [`Mesh::interpolate`](crate::fem::Mesh::interpolate), or before allocating your own data.
///
/// # Errors
/// [`Error::OutOfMemory`], if the allocator refuses or, on Linux, they exceed the free memory and swap of the machine
/// or the limit of the process's control group.
pub fn check_memory(what: &'static str, bytes: u64) -> Result<()> {
    check_footprint(what, bytes, bytes)
}

/// [`check_memory`], for an upper estimate of what is allocated.
pub(crate) fn check_estimate(what: &'static str, bytes: u64) -> Result<()> {
    check_footprint(what, bytes, bytes / 100 * RESIDENT_PERCENT)
}

/// [`check_memory`], where only the `resident` bytes among the `allocated` ones are sure to be touched.
pub(crate) fn check_footprint(what: &'static str, allocated: u64, resident: u64) -> Result<()> {
    let is_free =
        resident <= LEAST_RESIDENT || free_memory(Path::new("/")).is_none_or(|free| resident <= free);
    let fits = is_free && (allocated <= LEAST_ALLOCATED || can_allocate(allocated));
    if fits { Ok(()) } else { Err(Error::OutOfMemory { what }) }
}

fn can_allocate(bytes: u64) -> bool {
    let piece = |_| {
        let mut piece = Vec::<u8>::new();
        piece.try_reserve_exact(bytes.div_ceil(bytes.div_ceil(PIECE_BYTES)) as usize).ok()?;
        // The compiler may remove an allocation that nothing uses.
        Some(black_box(piece))
    };
    (0..bytes.div_ceil(PIECE_BYTES)).map(piece).collect::<Option<Vec<_>>>().is_some()
}

/// The bytes that Linux would still let this process touch, by the files under `root`.
fn free_memory(root: &Path) -> Option<u64> {
    let bytes = |file: &str, key: &str| {
        let text = fs::read_to_string(root.join(file)).ok()?;
        let kilobytes = text.lines().find_map(|line| line.strip_prefix(key)?.strip_suffix("kB"))?;
        Some(1024 * kilobytes.trim().parse::<u64>().ok()?)
    };
    let used = || bytes("proc/self/status", "RssAnon:").unwrap_or(0);
    let of_group = control_group_limit(root).map_or(u64::MAX, |limit| limit.saturating_sub(used()));
    Some(bytes("proc/meminfo", "MemAvailable:")?.min(of_group) + bytes("proc/meminfo", "SwapFree:")?)
}

/// The least limit on this process's control group and those above it, as containers and batch systems set.
fn control_group_limit(root: &Path) -> Option<u64> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (folder, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            "memory" => ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit =
            |group| fs::read_to_string(root.join(folder).join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group).ancestors().filter_map(limit).min()
    };
    fs::read_to_string(root.join("proc/self/cgroup")).ok()?.lines().filter_map(limit_of).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn free_memory_is_that_of_the_machine_or_of_the_tightest_control_group() {
        let root = tempfile::tempdir().unwrap();
        let free_with = |file: &str, text: &str| {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
            free_memory(root.path())
        };
        assert_eq!(free_with("proc/self/status", "RssAnon:\t     100 kB\n"), None);
        assert_eq!(free_with("proc/meminfo", "MemAvailable:  9000 kB\nSwapFree:  7 kB\n"), Some(9007 << 10));
        assert_eq!(free_with("proc/self/cgroup", "4:memory:/old\n0::/job/step\n"), Some(9007 << 10));
        assert_eq!(free_with("sys/fs/cgroup/job/step/memory.max", "max\n"), Some(9007 << 10));
        assert_eq!(free_with("sys/fs/cgroup/job/memory.max", "2048000\n"), Some(1907 << 10));
        assert_eq!(free_with("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "1024000\n"), Some(907 << 10));
    }
}
