//! A grid is solved or refused, and never aborts for want of memory.

use super::{GLYCINE, run};

/// Starts itself again with little address space, and there solves the largest grid that is not refused.
#[test]
fn the_largest_grid_that_is_accepted_fits() {
    const FLAGS: &str = "CONFINED_MOLECULE_FLAGS";
    if let Ok(flags) = std::env::var(FLAGS) {
        let folder = tempfile::tempdir().unwrap();
        let is_solved = |points: &usize| {
            let outcome = run(folder.path(), &[GLYCINE], &format!("--points {points} {flags}")).1;
            outcome.inspect_err(|message| assert!(message.contains("fewer --points"), "{message}")).is_ok()
        };
        let points =
            std::iter::successors(Some(700), |points| Some(points * 93 / 100)).find(is_solved).unwrap();
        assert!(points > 45, "{points}");
        return;
    }
    for flags in ["", "--solvent-dielectric 1000"] {
        let output = std::process::Command::new("sh")
            .args(["-c", "ulimit -c 0; ulimit -v 200000; exec \"$0\" \"$@\""])
            .arg(std::env::current_exe().unwrap())
            .args(["--exact", std::thread::current().name().unwrap()])
            .envs([(FLAGS, flags), ("RAYON_NUM_THREADS", "1"), ("MALLOC_ARENA_MAX", "1")])
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{flags}: {output:?}");
    }
}
