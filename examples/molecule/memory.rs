//! Refuses a grid that cannot fit in memory, before anything is computed.
//!
//! A failed allocation aborts the process, and Linux kills one that touches more pages than it may have. So both the
//! address space and the resident memory are checked.

use std::fs;
use std::hint::black_box;
use std::path::Path;

use super::lattice::Lattice;
use super::physics::Physics;

/// In bytes. Some of the solver's vectors are never written, so they take only address space.
#[derive(Clone, Copy, Debug)]
struct Footprint {
    resident: u64,
    addressed: u64,
}

// Measured at the peak of whole runs.
const PER_NODE: Footprint = Footprint { resident: 100, addressed: 170 };
const PER_NODE_AT_HIGH_CONTRAST: Footprint = Footprint { resident: 480, addressed: 570 };
const PER_ATOM: u64 = 4000;
/// Beyond this ratio of the permittivities, the solver gives up its stencils for algebraic levels.
const HIGH_CONTRAST: f64 = 100.0;
/// What glibc sets aside for the heap of the thread that draws the progress.
const THREAD_HEAP: u64 = 64 << 20;

#[derive(Debug, thiserror::Error)]
#[error(
    "a grid of {} × {} × {} points needs about {:.1} GB of {resource}, which is more than this process can have; \
     give fewer --points", counts[0], counts[1], counts[2], *bytes as f64 / 1e9
)]
pub struct OutOfMemory {
    counts: [usize; 3],
    bytes: u64,
    resource: &'static str,
}

pub fn check_room(lattice: &Lattice, atoms: usize, physics: &Physics) -> Result<(), OutOfMemory> {
    let ratio = physics.solvent_dielectric / physics.solute_dielectric;
    let per_node =
        if ratio.max(ratio.recip()) > HIGH_CONTRAST { PER_NODE_AT_HIGH_CONTRAST } else { PER_NODE };
    let total = |per_node: u64| per_node * lattice.node_count() as u64 + PER_ATOM * atoms as u64;
    let (resident, addressed) = (total(per_node.resident), total(per_node.addressed) + THREAD_HEAP);

    let counts = lattice.counts;
    if available(Path::new("/")).is_some_and(|available| resident > available) {
        Err(OutOfMemory { counts, bytes: resident, resource: "memory" })
    } else if !can_reserve(addressed) {
        Err(OutOfMemory { counts, bytes: addressed, resource: "virtual memory" })
    } else {
        Ok(())
    }
}

/// In pieces, as the solver asks: Linux refuses one block beyond its memory even if little of it will be touched.
fn can_reserve(bytes: u64) -> bool {
    const PIECES: usize = 2;
    let Ok(len) = usize::try_from(bytes / PIECES as u64) else { return false };
    let mut pieces = [const { Vec::<u8>::new() }; PIECES];
    // The compiler may remove an allocation that nothing uses.
    black_box(&mut pieces).iter_mut().all(|piece| piece.try_reserve_exact(len).is_ok())
}

/// The bytes that Linux would let this process touch, from the files under `root`. Other systems give `None`.
pub fn available(root: &Path) -> Option<u64> {
    let meminfo = fs::read_to_string(root.join("proc/meminfo")).ok()?;
    let bytes = |key: &str| {
        let kilobytes = meminfo.lines().find_map(|line| line.strip_prefix(key)?.strip_suffix("kB"))?;
        Some(1024 * kilobytes.trim().parse::<u64>().ok()?)
    };
    Some(bytes("MemAvailable:")?.min(cgroup_limit(root).unwrap_or(u64::MAX)) + bytes("SwapFree:")?)
}

/// The least limit on this process's control groups and those above them, as containers and batch systems set.
fn cgroup_limit(root: &Path) -> Option<u64> {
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
