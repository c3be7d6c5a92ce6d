//! A grid is solved or refused, and never aborts for want of memory.

use std::fs;

use super::{GLYCINE, run};
use crate::molecule::memory::available;

/// Starts itself again with little address space, and there solves the largest grid that is not refused.
#[cfg(target_os = "linux")]
#[test]
fn the_largest_grid_that_is_accepted_fits() {
    const FLAGS: &str = "CONFINED_MOLECULE_FLAGS";
    if let Ok(flags) = std::env::var(FLAGS) {
        let folder = tempfile::tempdir().unwrap();
        let is_solved = |points: &usize| {
            let outcome = run(folder.path(), &[GLYCINE], &format!("--points {points} {flags}")).1;
            outcome.inspect_err(|message| assert!(message.contains("GB of"), "{message}")).is_ok()
        };
        let points = (5..700).rev().find(is_solved).unwrap();
        assert!(points > 70, "{points}");
        return;
    }
    for flags in ["", "--solvent-dielectric 1000"] {
        let output = std::process::Command::new("sh")
            .args(["-c", "ulimit -c 0; ulimit -v 700000; exec \"$0\" \"$@\""])
            .arg(std::env::current_exe().unwrap())
            .args(["--exact", std::thread::current().name().unwrap()])
            .envs([(FLAGS, flags), ("RAYON_NUM_THREADS", "1")])
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{flags}: {output:?}");
    }
}

#[test]
fn the_memory_available_is_the_least_that_the_machine_and_the_control_groups_leave() {
    let root = tempfile::tempdir().unwrap();
    let after_writing = |path: &str, text: &str| {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
        available(root.path())
    };
    assert_eq!(after_writing("proc/self/cgroup", "5:cpu:/\n4:memory:/batch\n0::/jobs/7\n"), None);
    let meminfo = "MemTotal:   900 kB\nMemAvailable:   100 kB\nSwapFree:   1 kB\n";
    assert_eq!(after_writing("proc/meminfo", meminfo), Some(101 * 1024));
    assert_eq!(after_writing("sys/fs/cgroup/jobs/7/memory.max", "max\n"), Some(101 * 1024));
    assert_eq!(after_writing("sys/fs/cgroup/jobs/memory.max", "50000\n"), Some(51_024));
    assert_eq!(after_writing("sys/fs/cgroup/memory/batch/memory.limit_in_bytes", "20000\n"), Some(21_024));
}
