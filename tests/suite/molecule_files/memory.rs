//! A grid is solved or refused, and never aborts for want of memory.

use super::{GLYCINE, run};
use crate::memory::rerun_confined;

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
        rerun_confined(200_000, (FLAGS, flags));
    }
}
