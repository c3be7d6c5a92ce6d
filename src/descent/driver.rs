//! The outer loop that every method runs in.

use std::time::{Duration, Instant};

use super::stopping::StoppingTest;
use super::{Descent, Options, Point, Stale, Step};
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::parallel::{in_pool, tabulate};
use crate::report::{Iteration, Report, Solution, StopReason, Work};
use crate::scalar::Real;

/// An iteration, in two halves so that a start can be judged by its correction alone.
pub(crate) trait Method<T: Real>: Send {
    const MAX_ITERATIONS: usize;

    /// The point from which corrections are computed.
    fn descent(&mut self) -> &mut Descent<T>;

    /// Prepares for the first iteration, perhaps by moving to a better start. The point is evaluated;
    /// `warmth` is its relative residual if the caller chose it.
    fn begin(&mut self, warmth: Option<f64>) -> Result<()>;

    /// Writes the correction at the evaluated point.
    fn correct(&mut self) -> Result<()>;

    /// Steps along the correction, and evaluates.
    fn advance(&mut self) -> Result<Step>;

    /// The iterate u⁽ⁿ⁾, and the evaluated point that would be returned for it.
    fn current(&self) -> (&[T], &Point<T>);

    /// Whether the energy can rise, so that the last iterate may not be the best.
    fn can_rise(&self) -> bool {
        false
    }

    fn work(&self) -> Work;
}

/// When a solve began, and how long its set-up took.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    began: Instant,
    setup_time: Duration,
}

impl Clock {
    pub(crate) fn start(setup_time: &mut Duration) -> Self {
        Self { began: Instant::now(), setup_time: std::mem::take(setup_time) }
    }
}

/// Runs passes from inside the thread pool, unless they talk to other processes: MPI wants its own thread.
fn pooled<T: Real, R: Send>(objective: &Objective<'_, T>, passes: impl FnOnce() -> R + Send) -> R {
    if objective.team.is_alone() { in_pool(objective.len, passes) } else { passes() }
}

pub(crate) fn run<T: Real, M: Method<T>>(
    objective: &Objective<'_, T>,
    method: &mut M,
    mut options: Options<'_, T>,
    clock: Clock,
) -> Result<Solution<T>> {
    let (len, team, start) = (objective.len, objective.team, options.start);
    team.agree(options.validate(len))?;
    let mut test =
        StoppingTest::new::<T>(options.tolerance, options.max_iterations.unwrap_or(M::MAX_ITERATIONS));
    let (reference, is_solved) = pooled(objective, || begin(objective, method, start, &test))?;
    let relative = |residual: f64| if residual == 0.0 { 0.0 } else { residual / reference };

    let (mut history, mut step) = (Vec::with_capacity(64), Step::default());
    let mut best: Option<(f64, Vec<T>)> = None;
    let reason = loop {
        let (iterate, point) = method.current();
        let iteration = Iteration {
            number: history.len(),
            relative_residual: relative(point.residual),
            change: step.change,
            step: step.factor,
        };
        history.push(iteration);
        let stops = options
            .observer
            .as_mut()
            .is_some_and(|observer| observer(&iteration, &iterate[..len]).is_break());
        let stops = team.maxima([f64::from(stops)]) == [1.0];
        let verdict = if is_solved {
            Some(StopReason::Converged)
        } else {
            test.verdict(&history, point.size, || relative(point.rounding_floor(objective)))
        };
        if iteration.number % 16 == 15 && iteration.relative_residual > 1e-4 {
            point.check_runaway(objective)?;
        }
        if let Some(reason) = verdict.or(stops.then_some(StopReason::Observer)) {
            break reason;
        }
        if method.can_rise() && best.as_ref().is_none_or(|best| point.residual < best.0) {
            let best = best.get_or_insert_default();
            best.0 = point.residual;
            best.1.clone_from(&point.values);
        }
        step = pooled(objective, || method.correct().and_then(|()| method.advance()))?;
    };

    let mut point = method.current().1;
    if let Some((_, values)) = best.filter(|best| reason != StopReason::Converged && best.0 < point.residual)
    {
        let earlier = &mut method.descent().point;
        earlier.place(objective, Some(&values));
        earlier.evaluate(objective, Stale::ALL)?;
        point = earlier;
    }
    let (energy, relative_residual) = (point.energy(objective)?, relative(point.residual));
    let values = tabulate(len, |i| point.values[i]);
    let (iterations, work) = (history.len() - 1, method.work());
    let (setup_time, solve_time) = (clock.setup_time, clock.began.elapsed());
    let report =
        Report { reason, iterations, energy, relative_residual, history, work, setup_time, solve_time };
    if reason == StopReason::Converged {
        return Ok(Solution { values, report });
    }
    Err(Error::NotConverged(Box::new(Solution {
        values: values.into_iter().map(T::widen).collect(),
        report,
    })))
}

/// Puts the method at its start. Returns the residual at the feasible point nearest zero, and whether
/// the start is the solution.
fn begin<T: Real>(
    objective: &Objective<'_, T>,
    method: &mut impl Method<T>,
    start: Option<&[T]>,
    test: &StoppingTest,
) -> Result<(f64, bool)> {
    let descent = method.descent();
    descent.restart();
    let point = &mut descent.point;
    let mut visit = |start: Option<&[T]>| {
        point.place(objective, start);
        point.evaluate(objective, Stale::ALL).map(|()| point.residual)
    };
    let reference = visit(None)?;
    let mut warmth = None;
    if objective.team.maxima([f64::from(start.is_some())]) == [1.0] && reference > 0.0 {
        match visit(start) {
            Ok(residual) if residual * T::epsilon().widen() < reference => {
                warmth = Some(residual / reference)
            }
            Err(error) if objective.team.maxima([f64::from(is_fatal(&error))]) == [1.0] => return Err(error),
            _ => drop(visit(None)?),
        }
    }

    let mut is_solved = reference == 0.0;
    let size = point.size;
    if warmth.is_some_and(|residual| {
        test.accepts_residual(residual, || point.rounding_floor(objective) / reference)
    }) {
        method.correct()?;
        is_solved = test.accepts_correction(method.descent().correction_size(objective), size);
    }
    if !is_solved {
        method.begin(warmth)?;
    }
    Ok((reference, is_solved))
}

/// Whether a start has failed here for another reason than overflow.
fn is_fatal(error: &Error) -> bool {
    match error {
        Error::TermNotFinite { value, .. } | Error::NonFinite { value, .. } => value.is_nan(),
        _ => !matches!(error, Error::OtherRank { .. }),
    }
}
