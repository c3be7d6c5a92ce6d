//! Makes one solve of several, for the observer, the limit on the iterations and the report.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::descent::Options;
use crate::report::{Event, Iteration, Report, StopReason, Work};
use crate::scalar::Real;

pub(super) struct Journal<'o, T> {
    pub(super) options: Options<'o, T>,
    /// The sum so far, with the energy, the residual and the error of the last solve.
    report: Report,
    /// The iterations before the solve that runs.
    earlier: usize,
    is_stopped: bool,
    began: Instant,
}

impl<'o, T: Real> Journal<'o, T> {
    pub(super) fn new(options: Options<'o, T>) -> Self {
        let report = Report {
            reason: StopReason::Converged,
            iterations: 0,
            energy: f64::NAN,
            relative_residual: f64::INFINITY,
            estimated_error: f64::INFINITY,
            history: Vec::new(),
            work: Work::default(),
            events: Vec::new(),
            setup_time: Duration::ZERO,
            solve_time: Duration::ZERO,
        };
        Self { options, report, earlier: 0, is_stopped: false, began: Instant::now() }
    }

    /// Numbers an iteration and shows it to the observer. Only the first solve's start is an entry of the history.
    pub(super) fn record(&mut self, iteration: &Iteration, values: &[T]) -> ControlFlow<()> {
        let history = &mut self.report.history;
        if iteration.number > 0 || history.is_empty() {
            let iteration = Iteration { number: history.len(), ..*iteration };
            history.push(iteration);
            self.report.iterations = iteration.number;
            self.is_stopped |= self
                .options
                .observer
                .as_mut()
                .is_some_and(|observer| observer(&iteration, values).is_break());
        }
        let is_at_limit = self.options.max_iterations.is_some_and(|limit| self.report.iterations >= limit);
        if self.is_stopped || is_at_limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Those of a solve from this `start`.
    pub(super) fn next_options<'s>(&'s mut self, start: &'s [T]) -> Options<'s, T> {
        let Options { tolerance, max_iterations, cancel, .. } = self.options;
        self.earlier = self.report.iterations;
        let max_iterations = max_iterations.map(|limit| limit.saturating_sub(self.earlier));
        Options { tolerance, max_iterations, cancel, ..Options::new() }
            .start(start)
            .observer(|iteration, values| self.record(iteration, values))
    }

    pub(super) fn add_solve(&mut self, mut solve: Report) -> StopReason {
        solve.events.iter_mut().for_each(|event| event.iteration += self.earlier);
        self.report.events.append(&mut solve.events);
        let total = &mut self.report;
        (total.energy, total.relative_residual, total.estimated_error) =
            (solve.energy, solve.relative_residual, solve.estimated_error);
        (total.work, total.setup_time) = (total.work.merged(solve.work), total.setup_time + solve.setup_time);
        solve.reason
    }

    /// For what has run between two iterations.
    pub(super) fn add_work(&mut self, work: Work, events: Vec<Event>) {
        let iteration = self.report.iterations;
        self.report.work = self.report.work.merged(work);
        self.report.events.extend(events.into_iter().map(|event| Event { iteration, ..event }));
    }

    pub(super) fn error(&self) -> f64 {
        self.report.estimated_error
    }

    pub(super) fn add_error(&mut self, error: f64) {
        self.report.estimated_error += error;
    }

    pub(super) fn into_report(self, reason: StopReason) -> Report {
        // The error of a solve that has been cut short says nothing of the multiplier's.
        let estimated_error = if reason == StopReason::Converged { self.error() } else { f64::INFINITY };
        Report { reason, estimated_error, solve_time: self.began.elapsed(), ..self.report }
    }
}
