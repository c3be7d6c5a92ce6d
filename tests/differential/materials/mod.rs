//! Random densities on meshes, beside plain Newton with a direct solver.

mod job;
pub mod laws;
pub mod newton;

use std::collections::BTreeSet;

use additive_schwarz::{AdditiveSchwarz, Error, EventKind, Options, Result, Solution, StepRule, StopReason};

use self::job::Job;
use self::newton::Newton;
use super::random::Random;
use super::reference::largest;
use super::trial::{DOUBLE_PROMISE, Fault, Outcome};

/// Values by mesh node. `None` stands for the multilevel solver.
fn solve(job: &Job, rule: Option<StepRule>) -> Result<Solution> {
    let system = job.assemble()?;
    let Some(rule) = rule else { return system.solve() };
    let mut solver = AdditiveSchwarz::new(system.problem(), &system.decomposition()?)?.with_step_rule(rule);
    let mut solution = match solver.solve_with(system.problem(), Options::new()) {
        Err(Error::NotConverged(best)) => *best,
        outcome => outcome?,
    };
    solution.values = system.to_nodes(&solution.values)?;
    Ok(solution)
}

pub fn run(seed: u64, max_nodes: f64) -> Outcome {
    let mut random = Random(Random(seed).unit().to_bits());
    let job = Job::draw(&mut random, max_nodes);
    let rules = [
        StepRule::Conjugate,
        StepRule::Conjugate,
        StepRule::Fixed,
        StepRule::Backtracking,
        StepRule::Momentum,
    ];
    let rule = random.chance(0.15).then(|| random.pick(&rules));
    let description = format!(
        "seed {seed}: {}; {}",
        job.description,
        rule.map_or("multilevel".into(), |rule| format!("{rule:?}"))
    );
    let mut outcome = Outcome { description, is_multilevel: rule.is_none(), ..Outcome::default() };

    let newton = Newton::new(&job.mesh, job.nodal_data(), |cell| job.law_in(cell));
    let reference = newton.minimize(newton.harmonic_start());
    let Solution { values, report, .. } = match solve(&job, rule) {
        Ok(solution) => solution,
        Err(Error::NotConverged(best)) => *best,
        Err(error) => {
            outcome.description += &format!("; {error}");
            return Outcome {
                fault: reference.as_ref().map(|_| Fault::Refused),
                is_unjudged: reference.is_none(),
                ..outcome
            };
        }
    };
    (outcome.iterations, outcome.cycles) = (report.iterations, report.work.cycles);
    outcome.events = report.events.iter().map(|event| event.kind).collect();
    let (steps, kinds) =
        (reference.as_ref().map(|found| found.1), outcome.events.iter().map(|kind| kind.name()));
    outcome.description += &format!(
        "; {:?} after {}, {} cycles, {:?}; Newton takes {steps:?}",
        report.reason,
        report.iterations,
        report.work.cycles,
        kinds.collect::<BTreeSet<_>>()
    );
    outcome.is_behind_newton = rule.is_none() && steps.is_some_and(|steps| report.iterations > 2 * steps + 5);
    if report.reason != StopReason::Converged {
        return Outcome {
            fault: steps.map(|_| Fault::NotConverged),
            is_unjudged: steps.is_none(),
            ..outcome
        };
    }

    // Where plain Newton does not get there by itself, it can still polish the result.
    let Some((truth, _)) = reference.or_else(|| newton.minimize(values.clone())) else {
        return Outcome { is_unjudged: true, ..outcome };
    };
    let errors: Vec<f64> = values.iter().zip(&truth).map(|(value, truth)| value - truth).collect();
    let (error, size) = (largest(&errors), largest(&truth));
    if error > DOUBLE_PROMISE * size {
        outcome.description +=
            &format!("; error {:.1e}, estimate {:.1e}", error / size, report.estimated_error / size);
        outcome.is_at_floor =
            outcome.events.contains(&EventKind::RoundingFloor) && error <= report.estimated_error;
        outcome.fault = (!outcome.is_at_floor).then_some(Fault::Inaccurate);
    }
    outcome
}
