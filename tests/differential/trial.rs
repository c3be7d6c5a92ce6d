//! Draws a case with a way to solve it, and judges the result.

use std::collections::BTreeSet;

use additive_schwarz::{Error, EventKind, Result, StopReason, error_bound};
use serde::{Deserialize, Serialize};

pub use super::case::Case;
pub use super::operator::Family;
use super::operator::entries_of;
use super::plan::{Found, Plan, Storage};
use super::random::Random;
use super::reference::{DENSE_LEN, Reference, largest};
use super::springs::Springs;

/// A multilevel solve of more iterations than this counts as slow.
pub const SLOW: usize = 30;

/// The errors that the manual promises, as shares of the largest value.
pub(super) const DOUBLE_PROMISE: f64 = 1e-7;
const SINGLE_PROMISE: f64 = 1e-4;

/// Rounding explains a failure if it can move the solution by this share of its size.
const HOPELESS_FLOOR: f64 = 1e-2;

/// A solution of data that differ by this many units of rounding is as good as any.
const BACKWARD_STABLE: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// Ok, with an error above both the promised one and the rounding floor.
    Inaccurate,
    /// Rounding has spoiled the result, and the estimate does not say so.
    EstimateTooLow,
    NotConverged,
    Refused,
    BoundTooLow,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub description: String,
    pub fault: Option<Fault>,
    pub is_multilevel: bool,
    pub storage: Storage,
    pub iterations: usize,
    pub cycles: usize,
    pub events: Vec<EventKind>,
    /// Whether subspaces that nothing took over from have run out of iterations or of progress, and said so.
    pub is_unfinished: bool,
    /// Whether the result is inaccurate or missing, and rounding explains it.
    pub is_at_floor: bool,
    /// Whether the reference solver found no solution to compare with.
    pub is_unjudged: bool,
    /// Whether the multilevel solver took over twice the steps of plain Newton plus five, on a density.
    pub is_behind_newton: bool,
}

/// A case, with the way to solve it.
#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub case: Case,
    pub plan: Plan,
    pub description: String,
}

/// Solves a trial in this process.
pub fn run(trial: &Trial) -> Outcome {
    let (Trial { case, plan, .. }, mut storage) = (trial, Storage::default());
    let solved = if plan.is_narrow {
        plan.solve::<f32>(case, &mut storage)
    } else {
        plan.solve::<f64>(case, &mut storage)
    };
    Outcome { storage, ..judge(trial, solved) }
}

/// One case in ten has over 3% of `max_unknowns`.
pub fn draw(family: Family, seed: u64, max_unknowns: f64) -> Trial {
    let mut random = Random(Random(seed).unit().to_bits());
    let (most, usual) = (max_unknowns.log10(), (0.03 * max_unknowns).max(300.0).log10());
    let size = if random.chance(0.1) { random.decades(usual, most) } else { random.decades(0.3, usual) };
    let mut plan = Plan::draw(&mut random, size);
    let mut case = Case::draw(&mut random, family, size, plan.is_narrow);
    while family == Family::Nonlinear && plan.springs.is_none() {
        match &case.manufactured {
            Some(solution) => plan = plan.with_springs(Springs::draw(&mut random, &case, solution)),
            None => case = Case::draw(&mut random, family, size, plan.is_narrow),
        }
    }
    plan.draw_start(&case, &mut random);
    let description = format!("seed {seed}: {}; {plan}", case.description);
    Trial { case, plan, description }
}

pub fn judge(Trial { case, plan, description }: &Trial, solved: Result<Found>) -> Outcome {
    let mut outcome = Outcome {
        description: description.clone(),
        is_multilevel: plan.schwarz.is_none(),
        ..Outcome::default()
    };
    let (values, report, failure) = match solved {
        Ok((values, report)) => (values, Some(report), None),
        Err(Error::NotConverged(best)) => (best.values, Some(best.report), Some(Fault::NotConverged)),
        Err(error) => {
            outcome.description += &format!("; {error}");
            (vec![0.0; case.load.len()], None, Some(Fault::Refused))
        }
    };
    if let Some(report) = &report {
        (outcome.iterations, outcome.cycles) = (report.iterations, report.work.cycles);
        outcome.events = report.events.iter().map(|event| event.kind).collect();
        let kinds: BTreeSet<_> = outcome.events.iter().map(|kind| kind.name()).collect();
        outcome.description += &format!(
            "; {:?} after {}, {} cycles, {kinds:?}",
            report.reason, report.iterations, report.work.cycles
        );
        // That is what was asked for. To blame rounding instead would be a fault.
        if plan.is_unaided() && matches!(report.reason, StopReason::IterationLimit | StopReason::Stalled) {
            return Outcome { is_unfinished: true, ..outcome };
        }
    }

    let reference = Reference::new(case);
    let Some(truth) = find_truth(case, &reference, &values) else {
        // The condition leaves out the modes that are null to working precision, along which a solution may run off.
        let is_hopeless =
            case.has_general_null_space || reference.condition() * plan.epsilon() >= HOPELESS_FLOOR;
        (outcome.fault, outcome.is_unjudged) = (failure.filter(|_| !is_hopeless), true);
        return outcome;
    };
    // Where the solution is not unique, the promise is relative to the one that was found.
    let is_unique = case.floating.is_empty() && !case.has_general_null_space || failure.is_some();
    let size = largest(&truth).max(if is_unique { 0.0 } else { largest(&values) });
    let allowed = size * if plan.is_narrow { SINGLE_PROMISE } else { DOUBLE_PROMISE };
    let is_near = values.iter().zip(&truth).all(|(value, truth)| (value - truth).abs() <= allowed);
    let (error, floor) = if is_near && failure.is_none() {
        (0.0, 0.0)
    } else {
        reference.error_and_floor(&values, &truth, plan.epsilon())
    };
    if failure.is_none() && error <= allowed {
        let mut random = Random(size.to_bits());
        if !plan.is_narrow
            && plan.digits.is_none()
            && plan.springs.is_none()
            && random.chance(0.2)
            && let Err(finding) = check_bound(plan, case, &truth, &mut random)
        {
            outcome.description += &finding;
            outcome.fault = Some(Fault::BoundTooLow);
        }
        return outcome;
    }
    let estimate = report.map_or(f64::INFINITY, |report| report.estimated_error);
    let backward_error = reference.backward_error(&values, plan.epsilon());
    outcome.description += &format!(
        "; error {:.1e}, floor {:.1e}, estimate {:.1e}, backward error {backward_error:.1}",
        error / size,
        floor / size,
        estimate / size
    );
    outcome.fault = match failure {
        // The powers of such a solution are near the end of the range of `f32`.
        Some(_) if plan.is_narrow && size < 1e-20 * case.unit => None,
        Some(Fault::Refused) if plan.is_narrow && overflows_f32(case) => None,
        // Rounding then leaves the matrix indefinite, or its kernel undetermined.
        Some(Fault::Refused) if reference.condition() * plan.epsilon() >= HOPELESS_FLOOR => None,
        Some(fault) => (floor < HOPELESS_FLOOR * size).then_some(fault),
        // The worst signs of the noise have only been searched for, so that floor is too low.
        None if case.has_general_null_space
            && (error <= 2.0 * floor || backward_error <= BACKWARD_STABLE) =>
        {
            None
        }
        None if error > floor && floor < HOPELESS_FLOOR * size => Some(Fault::Inaccurate),
        // A matrix that is singular to working precision is solved up to its kernel.
        None if floor >= size => None,
        None => (plan.digits.is_none() && estimate < 0.1 * allowed).then_some(Fault::EstimateTooLow),
    };
    outcome.is_at_floor = outcome.fault.is_none();
    outcome
}

/// Whether the matrix or the load has left the range of `f32`, so that refusing is right.
fn overflows_f32(case: &Case) -> bool {
    let entries = entries_of(&case.matrix).into_iter().map(|entry| entry.2);
    entries.chain(case.load.iter().copied()).any(|value| value.abs() > f32::MAX.into())
}

/// The manufactured solution, or the reference solver's: from zero if it is dense, and else from `found`.
fn find_truth(case: &Case, reference: &Reference<'_>, found: &[f64]) -> Option<Vec<f64>> {
    let from_zero =
        || (found.len() <= DENSE_LEN).then(|| reference.minimize(&vec![0.0; found.len()], 1e-10))?;
    case.manufactured.clone().or_else(from_zero).or_else(|| reference.minimize(found, 1e-8))
}

/// Checks that `error_bound` covers the energy gap of a point near the solution.
fn check_bound(plan: &Plan, case: &Case, truth: &[f64], random: &mut Random) -> Result<(), String> {
    let problem = plan.problem::<f64>(case, 1.0).unwrap();
    let (reach, noise) = (largest(truth) * random.decades(-3.0, -1.0), random.unit());
    let near = |(i, y): (usize, &f64)| {
        let (lower, upper) = problem.term().bounds(i);
        (y + reach * case.kernel[i] * ((i as f64 / truth.len() as f64) + noise * random.unit()))
            .clamp(lower, upper)
    };
    let point: Vec<f64> = truth.iter().enumerate().map(near).collect();
    let gap = problem.energy_difference(truth, &point).unwrap();
    let size =
        |i: usize| case.matrix.row(i).map(|(j, a)| (a * point[j]).abs()).sum::<f64>() + case.load[i].abs();
    let rounding: f64 = (0..truth.len()).map(|i| 1e-14 * size(i) * (point[i] - truth[i]).abs()).sum();
    match error_bound(&problem, &point) {
        Ok(bound) if bound.energy_gap >= gap - rounding => Ok(()),
        Err(Error::TermNotFinite { value, .. }) if value.is_infinite() => Ok(()),
        Err(Error::Unsupported { .. }) if largest(&case.load) == 0.0 => Ok(()),
        outcome => Err(format!("; gap {gap:e} ± {rounding:.0e}, bound {outcome:?}")),
    }
}
