//! The outer loop: it carries out the controller's actions, serves the observer and writes the report.

use super::controller::{Action, Controller, Observation, State};
use super::{Method, NEAR_START, Strategy, Subspaces};
use crate::descent::stopping::{Estimate, Request, Tolerance, reference_residual};
use crate::descent::{Options, Stale, Step};
use crate::energy::objective::Objective;
use crate::error::{Error, Result};
use crate::linalg::comm::Comm;
use crate::linalg::vector::distance;
use crate::report::{EventKind, Iteration, Monitor, Report, Solution, StopReason};
use crate::scalar::Real;
use crate::trace::span;

/// The default limits on the iterations.
const MAX_MULTILEVEL_ITERATIONS: usize = 500;
const MAX_SCHWARZ_ITERATIONS: usize = 20_000;
/// Room for this many spares the iterations an allocation.
const USUAL_ITERATIONS: usize = 64;
/// Every so many iterations with a relative residual above [`RUNAWAY_RESIDUAL`], look for an unbounded energy.
const RUNAWAY_PERIOD: usize = 8;
const RUNAWAY_RESIDUAL: f64 = 1e-4;

/// One solve, by one method or by several in turn. They share its history, its limit and its observer.
pub(crate) struct Driver<'a, 'o, T> {
    options: Options<'o, T>,
    monitor: &'a Monitor<'a>,
    comm: Comm,
    history: Vec<Iteration>,
    is_stopped_by_observer: bool,
}

/// How a method's turn has ended.
pub(crate) enum Ending<T> {
    Converged(Solution<T>),
    /// It is not going to converge, and its strategy allows it to hand over.
    HandOver,
}

impl<'a, 'o, T: Real> Driver<'a, 'o, T> {
    pub(crate) fn new(options: Options<'o, T>, monitor: &'a Monitor<'a>, comm: &Comm) -> Self {
        let history = Vec::with_capacity(USUAL_ITERATIONS);
        Self { options, monitor, comm: comm.clone(), history, is_stopped_by_observer: false }
    }

    pub(crate) fn monitor(&self) -> &'a Monitor<'a> {
        self.monitor
    }

    pub(crate) fn tolerance(&self) -> Tolerance {
        Tolerance::new::<T>(self.options.tolerance)
    }

    /// [`run`](Self::run), for a method that does not hand over.
    pub(crate) fn finish(&mut self, method: &mut dyn Method<T>, start: Option<&[T]>) -> Result<Solution<T>> {
        match self.run(method, start)? {
            Ending::Converged(solution) => Ok(solution),
            Ending::HandOver => unreachable!("only the safeguard lets a method hand over"),
        }
    }

    /// Iterates from `start`, or from the feasible point nearest zero.
    pub(crate) fn run(&mut self, method: &mut dyn Method<T>, start: Option<&[T]>) -> Result<Ending<T>> {
        let (comm, len, strategy) = (self.comm.clone(), method.objective().len, method.strategy());
        comm.agree(self.options.validate(len))?;
        let is_schwarz = matches!(strategy, Strategy::Schwarz(_));
        let default_limit = if is_schwarz { MAX_SCHWARZ_ITERATIONS } else { MAX_MULTILEVEL_ITERATIONS };
        let limit = self.options.max_iterations.unwrap_or(self.iterations() + default_limit);
        let mut controller = Controller::new(self.tolerance(), strategy, USUAL_ITERATIONS);
        let mut turn = Turn { method, reference: 0.0, best: None };

        let is_given = comm.in_pool(len, || turn.move_to_start(start))?;
        let is_near = is_given && turn.state().residual < NEAR_START;
        let mut action = match (turn.reference, is_given) {
            (0.0, _) => turn
                .method
                .objective()
                .check_convex_at(turn.method.current().0)
                .map(|()| Action::Accept { error: 0.0, is_at_floor: false })?,
            (_, true) => controller.next(Observation::Given(turn.state())),
            (_, false) => Action::Begin,
        };
        let (reason, error) = loop {
            let observation = match action {
                Action::Begin => {
                    span!("start");
                    comm.in_pool(len, || turn.method.begin(is_near, turn.reference))?;
                    if turn.check_overflow()? {
                        self.record_start(&turn);
                        return Ok(Ending::HandOver);
                    }
                    self.record_start(&turn);
                    Observation::Begun(turn.state())
                }
                Action::Iterate(_) | Action::HandOver if self.is_interrupted(limit) => {
                    break self.interruption(&mut turn, &controller, limit)?;
                }
                Action::Iterate(means) => {
                    let (number, history) = (self.history.len(), &self.history);
                    span!("iteration", number = number);
                    self.monitor.set_iteration(number);
                    let step = comm.in_pool(len, || {
                        turn.before_step(number).and_then(|()| turn.method.iterate(means, history))
                    })?;
                    self.record(&turn, step);
                    Observation::Iterated(turn.state(), step)
                }
                Action::MeasureFloor { by_rows } => Observation::Floor(turn.is_at_floor(by_rows)),
                Action::Check(request) => Observation::Checked(turn.check(request)?),
                Action::HandOver => return Ok(Ending::HandOver),
                Action::Accept { error, is_at_floor } => {
                    if is_at_floor {
                        drop(self.monitor.event(EventKind::RoundingFloor));
                    }
                    break (StopReason::Converged, error);
                }
                Action::GiveUp { error, reason } => break (reason, error),
            };
            action = controller.next(observation);
        };
        self.record_start(&turn);
        self.conclude(turn, reason, error).map(Ending::Converged)
    }

    fn iterations(&self) -> usize {
        self.history.len().saturating_sub(1)
    }

    /// Only the first method's start is an entry of the history.
    fn record_start(&mut self, turn: &Turn<'_, T>) {
        if self.history.is_empty() {
            self.record(turn, Step::default());
        }
    }

    fn record(&mut self, turn: &Turn<'_, T>, step: Step) {
        let (number, relative_residual) = (self.history.len(), turn.state().residual);
        let iteration = Iteration { number, relative_residual, change: step.change, step: step.factor };
        self.history.push(iteration);
        let iterate = &turn.method.current().0[..turn.method.objective().len];
        let stops =
            self.options.observer.as_mut().is_some_and(|observer| observer(&iteration, iterate).is_break());
        self.is_stopped_by_observer = self.comm.any(stops);
    }

    fn is_interrupted(&self, limit: usize) -> bool {
        self.iterations() >= limit || self.is_stopped_by_observer || self.monitor.is_cancelled(&self.comm)
    }

    /// Why the solve may not go on, and the error that it ends with.
    fn interruption(
        &self,
        turn: &mut Turn<'_, T>,
        controller: &Controller,
        limit: usize,
    ) -> Result<(StopReason, f64)> {
        let reason = match (self.iterations() >= limit, self.is_stopped_by_observer) {
            (true, _) => StopReason::IterationLimit,
            (false, true) => StopReason::Observer,
            (false, false) => return Ok((StopReason::Cancelled, f64::INFINITY)),
        };
        if let Some(error) = controller.expected_error().filter(|_| reason == StopReason::Observer) {
            return Ok((reason, error));
        }
        let Estimate { error, rounding } = turn.check(controller.request())?;
        Ok((reason, error.max(rounding.total())))
    }

    /// The best point with its report.
    fn conclude(&mut self, mut turn: Turn<'_, T>, reason: StopReason, mut error: f64) -> Result<Solution<T>> {
        let (len, last) = (turn.method.objective().len, turn.method.current().1.residual);
        let (energy, residual, values) = self.comm.in_pool(len, || {
            let Some((_, best)) =
                turn.best.take().filter(|best| reason != StopReason::Converged && best.0 < last)
            else {
                let energy = turn.method.current().1.energy(&turn.method.objective())?;
                return Ok((energy, last, turn.method.take_values()));
            };
            error +=
                turn.method.objective().comm.largest(distance(&best[..len], &turn.method.current().1.values));
            let residual = turn.visit(Some(&best))?;
            let (objective, descent) = turn.method.descent();
            descent.point.energy(&objective).map(|energy| (energy, residual, best[..len].to_vec()))
        })?;
        let (work, events) = self.monitor.finish();
        let report = Report {
            reason,
            iterations: self.iterations(),
            energy,
            relative_residual: turn.relative(residual),
            estimated_error: error,
            history: std::mem::take(&mut self.history),
            work,
            events,
            setup_time: self.monitor.setup_time,
            solve_time: self.monitor.began.elapsed(),
        };
        if reason == StopReason::Converged {
            return Ok(Solution { values, report });
        }
        Err(Error::NotConverged(Box::new(Solution {
            values: values.into_iter().map(T::widen).collect(),
            report,
        })))
    }
}

/// One method's part of a solve.
struct Turn<'a, T: Real> {
    method: &'a mut dyn Method<T>,
    /// See [`reference_residual`].
    reference: f64,
    /// The least residual so far and its values, if the energy can rise.
    best: Option<(f64, Vec<T>)>,
}

impl<T: Real> Turn<'_, T> {
    fn relative(&self, residual: f64) -> f64 {
        if residual == 0.0 { 0.0 } else { residual / self.reference }
    }

    fn state(&self) -> State {
        let point = self.method.current().1;
        State { residual: self.relative(point.residual), size: point.size }
    }

    /// Moves to the feasible point nearest to `values`, or to zero, and returns its residual.
    fn visit(&mut self, values: Option<&[T]>) -> Result<f64> {
        let (objective, descent) = self.method.descent();
        descent.restart();
        descent.point.place(&objective, values);
        descent.point.evaluate(&objective, Stale::ALL).map(|()| descent.point.residual)
    }

    /// Finds the reference residual, and moves to `start` unless that all but overflows. Says whether it has.
    fn move_to_start(&mut self, start: Option<&[T]>) -> Result<bool> {
        let (objective, descent) = self.method.descent();
        self.reference = reference_residual(&objective, descent)?;
        if self.reference == 0.0 {
            return Ok(false);
        }
        let (comm, mut is_given) = (self.method.objective().comm.clone(), false);
        if comm.any(start.is_some()) {
            match self.visit(start) {
                Ok(residual) if residual * T::epsilon().widen() < self.reference => is_given = true,
                Err(error) if comm.any(is_fatal(&error)) => return Err(error),
                _ => {
                    let (objective, descent) = self.method.descent();
                    reference_residual(&objective, descent)?;
                }
            }
        }
        let (objective, descent) = self.method.descent();
        if !objective.floating.is_empty() {
            descent.point.prepare_for_newton(&objective, Stale::ALL)?;
        }
        Ok(is_given)
    }

    /// Says whether the method has found no start at which F is anywhere near finite, and may hand over. If it may not,
    /// an infinite residual is an error.
    fn check_overflow(&mut self) -> Result<bool> {
        let residual = self.state().residual;
        if matches!(self.method.strategy(), Strategy::Schwarz(Subspaces { may_hand_over: true, .. })) {
            return Ok(residual * T::epsilon().widen() > 1.0);
        }
        if residual.is_finite() { Ok(false) } else { self.visit(None).map(|_| false) }
    }

    fn before_step(&mut self, number: usize) -> Result<()> {
        let point = self.method.current().1;
        let can_rise = matches!(self.method.strategy(), Strategy::Schwarz(Subspaces { can_rise: true, .. }));
        if can_rise && self.best.as_ref().is_none_or(|best| point.residual < best.0) {
            let best = self.best.get_or_insert_default();
            best.0 = point.residual;
            best.1.clone_from(&point.values);
        }
        if number.is_multiple_of(RUNAWAY_PERIOD) { self.check_runaway() } else { Ok(()) }
    }

    fn check_runaway(&self) -> Result<()> {
        let is_suspect = self.state().residual > RUNAWAY_RESIDUAL;
        if is_suspect { self.method.current().1.check_runaway(&self.method.objective()) } else { Ok(()) }
    }

    fn is_at_floor(&self, by_rows: bool) -> bool {
        let (point, objective) = (self.method.current().1, &self.method.objective());
        objective.comm.in_pool(objective.len, || {
            point.residual <= point.rounding_floor(objective) || by_rows && point.is_near_floor(objective)
        })
    }

    fn check(&mut self, request: Request) -> Result<Estimate> {
        span!("estimate_error");
        if self.method.objective().is_cancelled() {
            return Ok(Estimate::UNKNOWN);
        }
        let Objective { comm, len, .. } = self.method.objective();
        comm.clone().in_pool(len, || {
            // Values that run off raise the rounding floor with them.
            self.check_runaway()?;
            let estimate = self.method.estimate(request)?;
            Ok(if self.method.objective().is_cancelled() { Estimate::UNKNOWN } else { estimate })
        })
    }
}

/// Whether a start has failed here for another reason than overflow.
fn is_fatal(error: &Error) -> bool {
    match error {
        Error::TermNotFinite { value, .. } => value.is_nan(),
        // Fluxes that have overflowed add up to NaN.
        _ => !matches!(error, Error::NonFinite { .. } | Error::OtherRank { .. }),
    }
}
