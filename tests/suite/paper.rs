//! The paper's tables, through the code of the `paper` example.

#[path = "../../examples/paper/experiment.rs"]
mod experiment;
#[allow(dead_code)]
#[path = "../../examples/paper/stability.rs"]
mod stability;

use additive_schwarz::{Afgm, Newton};
use experiment::{Experiment, Family, published, published_steps};

fn check(family: Family, rows: usize, tolerance: f64, rate: impl Fn(&Experiment) -> f64) {
    let table: Vec<_> = published().into_iter().filter(|row| row.experiment.family == family).collect();
    assert_eq!(table.len(), rows);
    for row in table {
        let ours = rate(&row.experiment);
        assert!(
            (ours - row.recomputed).abs() <= tolerance,
            "{:?}: {ours} against {}",
            row.experiment,
            row.recomputed
        );
        assert!(
            row.published.is_none_or(|published| (ours - published).abs() <= 3e-4),
            "{:?}: {ours}",
            row.experiment
        );
    }
}

#[test]
fn monomial_rates() {
    check(Family::Monomial, 64, 2e-5, |experiment| experiment.run(Newton::new()).unwrap().rate());
}

#[test]
fn poisson_boltzmann_rates() {
    check(Family::Sinh, 32, 2e-5, |experiment| experiment.run(Newton::new()).unwrap().rate());
}

#[test]
fn l1_rates() {
    check(Family::L1, 16, 1e-4, |experiment| experiment.run(Afgm::new()).unwrap().rate());
}

#[test]
fn newton_counts_are_pinned_and_near_those_of_table_3() {
    // Levels, 1/h and δ/h, as docs/paper.md lists them.
    let ours = [
        (1, 32, 4, [2, 2, 3, 4]),
        (2, 32, 4, [2, 2, 3, 4]),
        (1, 64, 4, [2, 2, 2, 3]),
        (2, 64, 4, [2, 2, 3, 4]),
        (1, 32, 2, [2, 2, 3, 3]),
        (2, 32, 2, [2, 2, 3, 4]),
        (1, 64, 2, [2, 2, 2, 3]),
        (2, 64, 2, [2, 2, 3, 4]),
    ];
    for (levels, n, overlap, counts) in ours {
        for (column, alpha) in [0.01, 0.1, 1.0, 10.0].into_iter().enumerate() {
            let experiment =
                Experiment { family: Family::Sinh, alpha, m: 0.0, n, coarse: n / 8, overlap, levels };
            let steps = experiment.run(Newton::exact()).unwrap().inner_steps;
            assert_eq!(steps, counts[column], "{experiment:?}");
            // The line search saves up to two steps on the coarse problem at α = 10, and a borderline count moves by one.
            let distance = if levels == 2 && alpha == 10.0 { 2 } else { usize::from(n == 32) };
            assert!(steps.abs_diff(published_steps(&experiment)[column]) <= distance, "{experiment:?}");
        }
    }
}

#[test]
fn c0_squared_grows_no_faster_than_the_theorems_allow() {
    let plane =
        [(16, 4, 1), (32, 8, 1), (64, 16, 1), (64, 8, 1), (64, 4, 1), (64, 4, 2), (64, 4, 4), (64, 4, 8)];
    let space = [(8, 4, 1), (16, 8, 1), (16, 4, 1), (16, 4, 2)];
    for (dimension, (n, coarse, overlap)) in
        plane.map(|case| (2, case)).into_iter().chain(space.map(|case| (3, case)))
    {
        let [one, two] = stability::measure(dimension, n, coarse, overlap)
            .unwrap()
            .map(|(measured, allowed)| measured / allowed);
        // The bound for one level is sharp; that for two has room to spare.
        assert!(
            (0.05..0.13).contains(&one) && (0.05..1.0).contains(&two),
            "{dimension}D, {n}, {coarse}, {overlap}: {one}, {two}"
        );
    }
}
