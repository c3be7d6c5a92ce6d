//! The outer loop that every method runs in.

use std::time::{Duration, Instant};

use super::stopping::StoppingTest;
use super::{Descent, Options, Point, Stale, Step};
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::parallel::tabulate;
use crate::linalg::vector::distance;
use crate::report::{Iteration, Report, Solution, StopReason, Work};
use crate::scalar::Real;

/// A start is returned as it is if its error is within this multiple of the allowed one, so that the
/// result of one solver passes with the other.
const START_ALLOWANCE: f64 = 3.0;
/// The estimate of rounding is for the worst case, so the noise of the iterates is within this share of it.
const NOISE_SHARE: f64 = 0.25;
/// Both estimates are rough, so an error that has long stopped falling may be this many times the rounding.
const STAGNANT_SLACK: f64 = 4.0;
/// Every so many iterations with a relative residual above [`RUNAWAY_RESIDUAL`], look for an unbounded energy.
const RUNAWAY_PERIOD: usize = 8;
const RUNAWAY_RESIDUAL: f64 = 1e-4;

/// What a method's estimate of its error is wanted for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inquiry<'a> {
    pub(crate) history: &'a [Iteration],
    /// The error that the solve may end with.
    pub(crate) allowed: f64,
    /// An estimate up to this may end the solve, and must be reliable. A larger one may be rough.
    pub(crate) decisive: f64,
}

/// How far rounding the data can move the solution.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rounding {
    /// In the directions that corrections take.
    pub(crate) shape: f64,
    /// Along the kernel of A, where little else holds a floating component.
    pub(crate) offset: f64,
}

impl Rounding {
    fn total(self) -> f64 {
        self.shape + self.offset
    }
}

/// The estimated error of a vector, and what rounding the data can add to it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assessment {
    pub(crate) error: f64,
    pub(crate) rounding: Rounding,
    pub(crate) work: Work,
}

/// A caller's start with a relative residual below this is taken without computing another.
pub(crate) const WARM: f64 = 1e-3;

/// An iteration, as the outer loop sees it.
pub(crate) trait Method<T: Real>: Send {
    const MAX_ITERATIONS: usize;

    /// The point from which corrections are computed.
    fn descent(&mut self) -> &mut Descent<T>;

    /// Prepares for the first iteration, perhaps by moving to a better start. The point is evaluated;
    /// `warmth` is its relative residual if the caller chose it.
    fn begin(&mut self, warmth: Option<f64>) -> Result<()>;

    /// Takes one step towards an error of at most `allowed`, and evaluates.
    fn iterate(&mut self, history: &[Iteration], allowed: f64) -> Result<Step>;

    /// Estimates max|u − u*| at the point that would be returned.
    fn estimate_error(&mut self, inquiry: Inquiry<'_>) -> Result<f64>;

    /// Estimates how far rounding the data can move the solution.
    fn rounding_error(&mut self) -> Result<Rounding>;

    /// Says whether it has a remedy left for a stagnation, and readies that for the next iteration.
    fn recover(&mut self) -> bool {
        false
    }

    /// The iterate u⁽ⁿ⁾, and the evaluated point that would be returned for it.
    fn current(&self) -> (&[T], &Point<T>);

    /// The ℓ¹ diagonal of the present Hessian, if F is not quadratic.
    fn l1_diagonal(&self) -> Option<&[T]> {
        None
    }

    /// The values of the point that is returned, when the solve is over.
    fn take_values(&mut self, len: usize) -> Vec<T> {
        let values = &self.current().1.values;
        tabulate(len, |i| values[i])
    }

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

pub(crate) fn run<T: Real, M: Method<T>>(
    objective: &Objective<'_, T>,
    method: &mut M,
    mut options: Options<'_, T>,
    clock: Clock,
) -> Result<Solution<T>> {
    let (len, team, start) = (objective.len, objective.team, options.start);
    team.agree(options.validate(len))?;
    let test = StoppingTest::new::<T>(options.tolerance);
    let mut run =
        Run { objective, method, test, history: Vec::with_capacity(64), reference: 0.0, best: None };
    let mut verdict = team.in_pool(len, || run.begin(start))?.map_or(Verdict::Open, Verdict::Converged);
    let max_iterations = options.max_iterations.unwrap_or(M::MAX_ITERATIONS);

    let mut step = Step::default();
    let reason = loop {
        let iteration = run.record(step);
        let iterate = &run.method.current().0[..len];
        let stops =
            options.observer.as_mut().is_some_and(|observer| observer(&iteration, iterate).is_break());
        let stops = team.any(stops);
        if verdict == Verdict::Open {
            verdict = team.in_pool(len, || run.verdict(&iteration))?;
        }
        match verdict {
            Verdict::Converged(_) => break StopReason::Converged,
            Verdict::Stagnated => break StopReason::Stagnated,
            Verdict::Open if iteration.number >= max_iterations => break StopReason::IterationLimit,
            Verdict::Open if stops => break StopReason::Observer,
            Verdict::Open => {}
        }
        step = team.in_pool(len, || run.iterate(&iteration))?;
    };

    let solution = team.in_pool(len, || run.conclude(reason, verdict, clock))?;
    if reason == StopReason::Converged {
        return Ok(solution);
    }
    let values = solution.values.into_iter().map(T::widen).collect();
    Err(Error::NotConverged(Box::new(Solution { values, report: solution.report })))
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Open,
    /// With the estimated error.
    Converged(f64),
    Stagnated,
}

/// One solve under way.
struct Run<'a, T: Real, M> {
    objective: &'a Objective<'a, T>,
    method: &'a mut M,
    test: StoppingTest,
    history: Vec<Iteration>,
    /// The residual at the feasible point nearest zero.
    reference: f64,
    /// The least residual so far and its values, if the energy can rise.
    best: Option<(f64, Vec<T>)>,
}

impl<T: Real, M: Method<T>> Run<'_, T, M> {
    fn point(&self) -> &Point<T> {
        self.method.current().1
    }

    fn relative(&self, residual: f64) -> f64 {
        if residual == 0.0 { 0.0 } else { residual / self.reference }
    }

    fn allowed_error(&self) -> f64 {
        self.test.allowed_error(self.point().size)
    }

    fn accepts_residual(&mut self) -> bool {
        let (point, residual) = (self.method.current().1, self.relative(self.point().residual));
        let objective = &linearized(self.objective, self.method);
        self.test.accepts_residual(residual, || point.rounding_floor(objective) / self.reference)
            || self.test.accepts_rows(&self.history, || point.is_near_floor(objective))
    }

    fn estimate_error(&mut self, decisive: f64) -> Result<f64> {
        self.method.estimate_error(Inquiry {
            history: &self.history,
            allowed: self.allowed_error(),
            decisive,
        })
    }

    /// Moves to the feasible point nearest to `start`, or to zero, and returns its residual.
    fn visit(&mut self, start: Option<&[T]>) -> Result<f64> {
        let point = &mut self.method.descent().point;
        point.place(self.objective, start);
        point.evaluate(self.objective, Stale::ALL).map(|()| point.residual)
    }

    /// Puts the method at its start. If that is the solution, returns its estimated error.
    fn begin(&mut self, start: Option<&[T]>) -> Result<Option<f64>> {
        let team = self.objective.team;
        self.method.descent().restart();
        self.reference = self.visit(None)?;
        if self.reference == 0.0 {
            return Ok(Some(0.0));
        }
        let mut warmth = None;
        if team.any(start.is_some()) {
            match self.visit(start) {
                Ok(residual) if residual * T::epsilon().widen() < self.reference => {
                    warmth = Some(self.relative(residual))
                }
                Err(error) if team.any(is_fatal(&error)) => return Err(error),
                _ => drop(self.visit(None)?),
            }
        }
        if !self.objective.floating.is_empty() {
            self.method.descent().point.slide_and_evaluate(self.objective, Stale::ALL)?;
        }
        if warmth.is_some() && self.accepts_residual() {
            let decisive = START_ALLOWANCE * self.allowed_error();
            let error = self.estimate_error(decisive)?;
            if error <= decisive {
                return Ok(Some(error.max(self.method.rounding_error()?.total())));
            }
        }
        self.method.begin(warmth).map(|()| None)
    }

    fn record(&mut self, step: Step) -> Iteration {
        let relative_residual = self.relative(self.point().residual);
        let iteration = Iteration {
            number: self.history.len(),
            relative_residual,
            change: step.change,
            step: step.factor,
        };
        self.history.push(iteration);
        iteration
    }

    /// The estimated error, rounding included, if the solve has converged.
    fn converged_accuracy(&mut self, last: &Iteration) -> Result<Option<f64>> {
        if !self.accepts_residual() {
            return Ok(None);
        }
        if last.relative_residual > RUNAWAY_RESIDUAL {
            // Values that run off raise the rounding floor with them.
            self.point().check_runaway(self.objective)?;
        }
        let allowed = self.allowed_error();
        let error = self.estimate_error(allowed)?;
        if error <= allowed {
            return Ok(Some(error.max(self.method.rounding_error()?.total())));
        }
        let point = self.method.current().1;
        if self
            .test
            .suspects_rounding(error, || point.is_near_floor(&linearized(self.objective, self.method)))
        {
            let accuracy = self.accuracy_at_floor(|rounding| NOISE_SHARE * rounding.shape)?;
            // The error of a slow method hardly shrinks either, so a faster one gets its turn first.
            return Ok(accuracy.filter(|_| !self.method.recover()));
        }
        Ok(None)
    }

    /// The estimated error, rounding included, if it is within the `noise` that rounding causes.
    fn accuracy_at_floor(&mut self, noise: fn(Rounding) -> f64) -> Result<Option<f64>> {
        let error = self.estimate_error(f64::INFINITY)?;
        let rounding = self.method.rounding_error()?;
        Ok(self
            .test
            .accepts_rounded(error, noise(rounding), self.point().size)
            .then(|| error.max(rounding.total())))
    }

    /// Whether the iterates have long been moving within rounding, and the method has no remedy left.
    fn has_stagnated(&mut self, last: &Iteration) -> Result<bool> {
        if !self.test.is_idle(last) {
            return Ok(false);
        }
        let is_noise = self.point().is_near_floor(&linearized(self.objective, self.method))
            || last.change <= self.method.rounding_error()?.total();
        Ok(is_noise && !self.method.recover())
    }

    /// Whether the solve has ended by itself, and with what estimated error if it has converged.
    fn verdict(&mut self, last: &Iteration) -> Result<Verdict> {
        if last.number == 0 {
            return Ok(Verdict::Open);
        }
        if let Some(error) = self.converged_accuracy(last)? {
            return Ok(Verdict::Converged(error));
        }
        if !self.has_stagnated(last)? {
            return Ok(Verdict::Open);
        }
        self.point().check_runaway(self.objective)?;
        let accuracy = self.accuracy_at_floor(|rounding| STAGNANT_SLACK * rounding.total())?;
        Ok(accuracy.map_or(Verdict::Stagnated, Verdict::Converged))
    }

    fn iterate(&mut self, last: &Iteration) -> Result<Step> {
        let point = self.method.current().1;
        if (last.number + 1).is_multiple_of(RUNAWAY_PERIOD) && last.relative_residual > RUNAWAY_RESIDUAL {
            point.check_runaway(self.objective)?;
        }
        if self.method.can_rise() && self.best.as_ref().is_none_or(|best| point.residual < best.0) {
            let best = self.best.get_or_insert_default();
            best.0 = point.residual;
            best.1.clone_from(&point.values);
        }
        self.method.iterate(&self.history, self.allowed_error())
    }

    /// The best point with its report.
    fn conclude(mut self, reason: StopReason, verdict: Verdict, clock: Clock) -> Result<Solution<T>> {
        let (objective, len) = (self.objective, self.objective.len);
        let mut estimated_error = match verdict {
            Verdict::Converged(error) => error,
            _ if reason == StopReason::Observer => self.estimate_error(0.0)?,
            _ => self.estimate_error(f64::INFINITY)?.max(self.method.rounding_error()?.total()),
        };
        let mut point = self.method.current().1;
        let best = self.best.take().filter(|best| reason != StopReason::Converged && best.0 < point.residual);
        if let Some((_, values)) = &best {
            estimated_error += objective.team.largest(distance(&values[..len], &point.values));
            self.visit(Some(values))?;
            point = &self.method.descent().point;
        }
        let (energy, residual) = (point.energy(objective)?, point.residual);
        let values = if best.is_some() { point.values[..len].to_vec() } else { self.method.take_values(len) };
        let report = Report {
            reason,
            iterations: self.history.len() - 1,
            energy,
            relative_residual: self.relative(residual),
            estimated_error,
            history: self.history,
            work: self.method.work(),
            setup_time: clock.setup_time,
            solve_time: clock.began.elapsed(),
        };
        Ok(Solution { values, report })
    }
}

/// The objective with the method's present ℓ¹ diagonal, by which rounding is judged.
fn linearized<'a, T: Real>(objective: &Objective<'a, T>, method: &'a impl Method<T>) -> Objective<'a, T> {
    Objective { l1_diagonal: method.l1_diagonal().unwrap_or(objective.l1_diagonal), ..*objective }
}

/// Whether a start has failed here for another reason than overflow.
fn is_fatal(error: &Error) -> bool {
    match error {
        Error::TermNotFinite { value, .. } | Error::NonFinite { value, .. } => value.is_nan(),
        _ => !matches!(error, Error::OtherRank { .. }),
    }
}
