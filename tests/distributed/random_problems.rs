//! The differential test across ranks. `TRIALS="FIRST_SEED SEEDS MAX_UNKNOWNS RANKS"` chooses another slice of it.

use additive_schwarz::distributed::{DistributedMultilevel, DistributedSchwarz};
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::*;

use crate::differential::plan::Found;
use crate::differential::random::Random;
use crate::differential::trial::{self, Family, Outcome, SLOW, Trial};
use crate::launch::{on_ranks, place};
use crate::support::{gathered, share_of};

/// Solves with the rows cut at random places, which may leave a rank without any.
fn solve_in_shares<T: Real>(world: &SimpleCommunicator, trial: &Trial, mut random: Random) -> Result<Found> {
    let (Trial { case, plan, .. }, (rank, size)) = (trial, place(world));
    let len = case.load.len();
    let mut cuts: Vec<usize> = (1..size).map(|_| (random.between(-0.1, 1.1) * len as f64) as usize).collect();
    cuts.extend([0, usize::MAX]);
    cuts.sort_unstable();
    let rows = cuts[rank].min(len)..cuts[rank + 1].min(len);

    let share =
        |factor: f64| share_of(world, &plan.arrays::<T>(case, factor)?, case.recipe.build(), rows.clone());
    let (problem, start) = (share(1.0)?, plan.start::<T>());
    let options = plan.options(start.as_ref().map(|start| &start[rows.clone()]));
    let outcome = match plan.schwarz {
        Some(schwarz) => DistributedSchwarz::new(&problem)?
            .with_step_rule(schwarz.rule())
            .with_safeguard(schwarz.safeguard())
            .solve_with(&problem, options),
        None if plan.is_reused => {
            let earlier = share(3.0)?;
            let mut solver = DistributedMultilevel::new(&earlier)?;
            drop(solver.solve_with(&earlier, Options::new().max_iterations(3)));
            solver.solve_with(&problem, options)
        }
        None => DistributedMultilevel::new(&problem)?.solve_with(&problem, options),
    };
    match outcome {
        Ok(solution) => Ok((gathered(world, &solution.values, rows.start, len), solution.report)),
        Err(Error::NotConverged(mut best)) => {
            best.values = gathered(world, &best.values, rows.start, len);
            Err(Error::NotConverged(best))
        }
        Err(error) => Err(error),
    }
}

#[test]
fn random_problems_are_solved_accurately() {
    let slice = std::env::var("TRIALS").unwrap_or("0 300 1000 3".into());
    let numbers: Vec<u64> = slice.split_whitespace().map(|word| word.parse().unwrap()).collect();
    let [first, count, max_unknowns, ranks] = numbers[..] else { panic!("TRIALS takes four numbers") };
    on_ranks(ranks as usize, |world| {
        let run = |seed: u64| {
            let trial = trial::draw(Family::All, seed, max_unknowns as f64);
            let solve = if trial.plan.is_narrow { solve_in_shares::<f32> } else { solve_in_shares::<f64> };
            let solved = solve(world, &trial, Random(seed));
            (place(world).0 == 0).then(|| trial::judge(&trial, solved))
        };
        let outcomes: Vec<Outcome> = (first..first + count).filter_map(run).collect();
        let listed = |label: &str, test: &dyn Fn(&Outcome) -> bool| {
            let found = outcomes.iter().filter(|outcome| test(outcome));
            found
                .inspect(|outcome| eprintln!("| {label} | {:?} | {} |", outcome.fault, outcome.description))
                .count() as u64
        };
        let faults = listed("fault", &|outcome| outcome.fault.is_some());
        let slow = listed("slow", &|outcome| outcome.is_multilevel && outcome.iterations > SLOW);
        let excused = listed("excused", &|outcome| outcome.is_at_floor || outcome.is_unjudged);
        assert!(faults == 0 && slow <= count.div_ceil(400) && excused <= count.div_ceil(50));
    });
}
