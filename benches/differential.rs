//! The differential test at full size. It prints every fault, and then the counts.
//!
//! `cargo bench --bench differential -- [FIRST_SEED] [SEEDS] [MAX_UNKNOWNS] [FAMILY] [store]`
//!
//! The family is one of `diffusion`, `semidefinite`, `grids`, `nonlinear` and `materials`. With `store`, each problem
//! but those of the last is also
//! written to the current folder, to be kept among the regressions in `tests/data/problems`.

#[path = "../tests/differential/mod.rs"]
#[allow(dead_code, reason = "the tests use more of it")]
mod differential;

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering};

use differential::trial::{Family, Fault, Outcome, SLOW, draw, run};
use differential::{materials, stored};

fn main() -> ExitCode {
    let numbers: Vec<f64> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let [first, count, max_unknowns] =
        [(0, 1e6), (1, 1e4), (2, 1e5)].map(|(k, default)| numbers.get(k).copied().unwrap_or(default));
    let is_given = |word: &str| std::env::args().any(|argument| argument == word);
    let families = [
        ("diffusion", Family::Diffusion),
        ("semidefinite", Family::Semidefinite),
        ("grids", Family::Grids),
        ("nonlinear", Family::Nonlinear),
    ];
    let family =
        families.into_iter().find(|family| is_given(family.0)).map_or(Family::All, |family| family.1);
    let (next, end) = (AtomicU64::new(first as u64), (first + count) as u64);
    let try_seed = |seed: u64| {
        if is_given("materials") {
            return materials::run(seed, max_unknowns);
        }
        let trial = draw(family, seed, max_unknowns);
        if is_given("store") {
            std::fs::write(format!("{seed}.cbor.z"), stored::to_bytes(&trial)).expect("a writable folder");
        }
        run(&trial)
    };
    // Most cases are too small to share, so each core takes seeds into a pool of its own.
    let work = || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread");
        let seeds =
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&seed| seed < end);
        pool.install(|| seeds.map(try_seed).inspect(announce).collect::<Vec<_>>())
    };
    let outcomes: Vec<Outcome> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..rayon::current_num_threads()).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().expect("no case panics")).collect()
    });
    let (multilevel, schwarz): (Vec<_>, Vec<_>) = outcomes.iter().partition(|outcome| outcome.is_multilevel);
    summarize("multilevel", &multilevel);
    summarize("Schwarz", &schwarz);
    ExitCode::from(u8::from(outcomes.iter().any(|outcome| outcome.fault.is_some())))
}

fn announce(outcome: &Outcome) {
    match outcome.fault {
        Some(fault) => println!("{fault:?}, {}", outcome.description),
        None if outcome.is_behind_newton => println!("Behind Newton, {}", outcome.description),
        None if outcome.is_multilevel && outcome.iterations > SLOW => {
            println!("Slow, {}", outcome.description)
        }
        None if outcome.is_unjudged => println!("No reference, {}", outcome.description),
        None => {}
    }
}

fn summarize(solver: &str, outcomes: &[&Outcome]) {
    let count = |test: &dyn Fn(&Outcome) -> bool| outcomes.iter().filter(|outcome| test(outcome)).count();
    let spread =
        |counter: fn(&Outcome) -> usize| quantiles(outcomes.iter().map(|outcome| counter(outcome)).collect());
    println!("{solver}: {} solves", outcomes.len());
    for fault in
        [Fault::Inaccurate, Fault::EstimateTooLow, Fault::NotConverged, Fault::Refused, Fault::BoundTooLow]
    {
        println!("  {fault:?}: {}", count(&|outcome| outcome.fault == Some(fault)));
    }
    println!("  as stencils: {}", count(&|outcome| outcome.storage.is_stencil));
    println!("  coarsened along their grid: {}", count(&|outcome| outcome.storage.is_geometric));
    println!("  explained by rounding: {}", count(&|outcome| outcome.is_at_floor));
    println!("  without a reference: {}", count(&|outcome| outcome.is_unjudged));
    println!("  unfinished, with the safeguard off or checking: {}", count(&|outcome| outcome.is_unfinished));
    println!("  above {SLOW} iterations: {}", count(&|outcome| outcome.iterations > SLOW));
    println!(
        "  above twice the steps of plain Newton plus five: {}",
        count(&|outcome| outcome.is_behind_newton)
    );
    println!("  iterations: {}", spread(|outcome| outcome.iterations));
    println!("  V-cycles: {}", spread(|outcome| outcome.cycles));
    let mut events = BTreeMap::<_, usize>::new();
    outcomes
        .iter()
        .flat_map(|outcome| &outcome.events)
        .for_each(|kind| *events.entry(kind.name()).or_default() += 1);
    println!("  events: {events:?}");
}

fn quantiles(mut counts: Vec<usize>) -> String {
    counts.sort_unstable();
    let total: usize = counts.iter().sum();
    let at = |share: f64| counts.get((share * counts.len().saturating_sub(1) as f64) as usize).unwrap_or(&0);
    format!("median {}, 90% {}, 99% {}, most {}, in all {total}", at(0.5), at(0.9), at(0.99), at(1.0))
}
