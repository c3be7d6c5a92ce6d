//! Property-tests the paper's assumptions on a decomposition of one's own. Needs `--features proptest`.

use additive_schwarz::theory::Analysis;
use additive_schwarz::{SpaceDecomposition, strategies};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Runs of 30 consecutive unknowns, of which each shares 10 with the next.
struct Strips(Vec<Vec<usize>>);

impl SpaceDecomposition for Strips {
    fn subdomain_count(&self) -> usize {
        self.0.len()
    }

    fn subdomain(&self, k: usize) -> &[usize] {
        &self.0[k]
    }
}

/// Panics, with a small failing case, if an assumption does not hold.
pub fn run() {
    let config = Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    proptest!(config, |(case in strategies::cases())| {
        let len = case.problem().unknowns();
        let strips = Strips((0..len).step_by(20).map(|first| (first..len.min(first + 30)).collect()).collect());
        let analysis = Analysis::new(case.problem(), &strips)?;

        let stable = analysis.stable_decomposition(&case.u, &case.v)?;
        prop_assert!(stable.sum.holds() && stable.nonlinear.holds(), "{stable:?}");
        let convex = analysis.strengthened_convexity(&case.v, &analysis.split(&case.u)?, analysis.max_step())?;
        prop_assert!(convex.holds(), "{convex}");
    });
}

fn main() {
    run();
    println!("the strips satisfy both assumptions in every case");
}
