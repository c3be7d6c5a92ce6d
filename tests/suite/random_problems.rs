//! A quick slice of the differential test. `cargo bench --bench differential` runs it at full size.

use rayon::prelude::*;

use crate::differential::trial::{Family, Outcome, SLOW, run};

#[test]
fn random_problems_are_solved_accurately() {
    let outcomes: Vec<Outcome> =
        (0..600).into_par_iter().map(|seed| run(Family::All, seed, 1000.0)).collect();
    let listed = |test: &dyn Fn(&Outcome) -> bool| {
        outcomes
            .iter()
            .filter(|outcome| test(outcome))
            .map(|outcome| (outcome.fault, &outcome.description))
            .collect::<Vec<_>>()
    };
    assert_eq!(listed(&|outcome| outcome.fault.is_some()), []);
    let slow = listed(&|outcome| outcome.is_multilevel && outcome.iterations > SLOW);
    assert!(slow.len() <= 1, "{slow:#?}");
    // The excuses must stay rare, or the test would prove little.
    let excused = listed(&|outcome| outcome.is_at_floor || outcome.is_unjudged);
    assert!(excused.len() <= 12, "{excused:#?}");
    assert!(
        outcomes.iter().any(|outcome| outcome.is_multilevel && outcome.inner > 30 && outcome.cycles > 0),
        "no case needs continuation"
    );
}

#[test]
fn random_problems_on_grids_are_solved_accurately() {
    let outcomes: Vec<Outcome> = (0..200).into_par_iter().map(|seed| run(Family::Grids, seed, 2e4)).collect();
    let faults: Vec<_> = outcomes.iter().filter(|outcome| outcome.fault.is_some()).collect();
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(outcomes.iter().filter(|outcome| outcome.is_stencil).count() >= 20);
    assert!(outcomes.iter().filter(|outcome| outcome.is_geometric).count() >= 3);
}

#[test]
fn random_problems_with_a_general_f_are_solved_accurately() {
    let outcomes: Vec<Outcome> =
        (0..200).into_par_iter().map(|seed| run(Family::Nonlinear, seed, 300.0)).collect();
    let faults: Vec<_> = outcomes.iter().filter(|outcome| outcome.fault.is_some()).collect();
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(outcomes.iter().filter(|outcome| outcome.is_at_floor || outcome.is_unjudged).count() <= 6);
}

/// Floating components that rest on a kink or a bound or slide to a flat stretch, a step in `f32` whose scale overflows,
/// a weak Robin condition on a stiff row, momentum at a turning point, a slow rule near the rounding floor,
/// and with a general F a balanced load, a steep power and momentum into overflow.
#[test]
fn rare_cases_are_solved_accurately() {
    let cases = [
        (Family::All, 98_377, 1500.0),
        (Family::All, 114_030, 1500.0),
        (Family::All, 2_004_767, 1e5),
        (Family::All, 1_004_733, 1e5),
        (Family::All, 4_000_755, 1e5),
        (Family::All, 5_001_906, 1e5),
        (Family::All, 5_007_429, 1e5),
        (Family::All, 6_004_618, 1e5),
        (Family::All, 10_000_737, 1e5),
        (Family::All, 10_003_187, 1e5),
        (Family::Grids, 1578, 3e4),
        (Family::Nonlinear, 7_000_499, 1500.0),
        (Family::Nonlinear, 7_000_600, 1500.0),
        (Family::Nonlinear, 7_000_646, 1500.0),
        (Family::Nonlinear, 7_001_819, 1500.0),
    ];
    for (family, seed, max_unknowns) in cases {
        let outcome = run(family, seed, max_unknowns);
        assert_eq!((outcome.fault, outcome.is_unjudged), (None, false), "{}", outcome.description);
    }
}
