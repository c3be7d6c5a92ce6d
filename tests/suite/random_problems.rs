//! A quick slice of the differential test. `cargo bench --bench differential` runs it at full size.

use additive_schwarz::EventKind;
use rayon::prelude::*;

use crate::differential::trial::{Family, Outcome, SLOW, draw, run};
use crate::differential::{materials, stored};

#[test]
fn random_problems_are_solved_accurately() {
    let outcomes: Vec<Outcome> =
        (0..600).into_par_iter().map(|seed| run(&draw(Family::All, seed, 1000.0))).collect();
    let listed = |test: &dyn Fn(&Outcome) -> bool| {
        outcomes
            .iter()
            .filter(|outcome| test(outcome))
            .map(|outcome| (outcome.fault, &outcome.description))
            .collect::<Vec<_>>()
    };
    assert_eq!(listed(&|outcome| outcome.fault.is_some()), []);
    let slow = listed(&|outcome| outcome.is_multilevel && outcome.iterations > SLOW);
    assert!(slow.len() <= 3, "{slow:#?}");
    // The excuses must stay rare, or the test would prove little.
    let excused = listed(&|outcome| outcome.is_at_floor || outcome.is_unjudged);
    assert!(excused.len() <= 12, "{excused:#?}");
    use EventKind::*;
    for kind in
        [Check, Takeover, CoarseRevisit, ConjugateGradients, WholeFactorization, NullSpace, Continuation]
    {
        assert!(outcomes.iter().any(|outcome| outcome.events.contains(&kind)), "no case has a {kind}");
    }
}

#[test]
fn random_problems_on_grids_are_solved_accurately() {
    let outcomes: Vec<Outcome> =
        (0..200).into_par_iter().map(|seed| run(&draw(Family::Grids, seed, 2e4))).collect();
    let faults: Vec<_> = outcomes.iter().filter(|outcome| outcome.fault.is_some()).collect();
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(outcomes.iter().filter(|outcome| outcome.storage.is_stencil).count() >= 20);
    assert!(outcomes.iter().filter(|outcome| outcome.storage.is_geometric).count() >= 3);
}

#[test]
fn random_problems_with_a_general_f_are_solved_accurately() {
    let outcomes: Vec<Outcome> =
        (0..200).into_par_iter().map(|seed| run(&draw(Family::Nonlinear, seed, 300.0))).collect();
    let faults: Vec<_> = outcomes.iter().filter(|outcome| outcome.fault.is_some()).collect();
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(outcomes.iter().filter(|outcome| outcome.is_at_floor || outcome.is_unjudged).count() <= 6);
}

#[test]
fn random_materials_are_solved_accurately_and_no_slower_than_by_plain_newton() {
    let outcomes: Vec<Outcome> = (0..150).into_par_iter().map(|seed| materials::run(seed, 200.0)).collect();
    let faults: Vec<_> = outcomes.iter().filter(|outcome| outcome.fault.is_some()).collect();
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(outcomes.iter().filter(|outcome| outcome.is_behind_newton).count() <= 1);
    assert!(outcomes.iter().filter(|outcome| outcome.is_at_floor || outcome.is_unjudged).count() <= 15);
}

/// Rare cases that the generator has found.
#[test]
fn stored_problems_are_solved_accurately() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/problems")).unwrap();
    let paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    paths.par_iter().for_each(|path| {
        let outcome = run(&stored::from_bytes(&std::fs::read(path).unwrap()));
        assert_eq!(
            (outcome.fault, outcome.is_unjudged || outcome.is_unfinished),
            (None, false),
            "{path:?}: {}",
            outcome.description
        );
    });
}
