//! The multilevel solver as a safeguard around additive Schwarz: it checks a result, and finishes a solve that would
//! not end.
//!
//! Subspaces that do not fit the coefficients leave modes that hardly converge. Such a mode changes so
//! little in an iteration that the changes show nothing of it, and its residual may hide under that of
//! stiff rows. A solver that is robust to the coefficients sees it at little cost.

mod backup;
mod watched;

use self::backup::Backup;
use self::watched::Watched;
use super::engine::{Engine, Task};
use crate::descent::Options;
use crate::descent::control::{Driver, Ending};
use crate::error::Result;
use crate::report::{EventKind, Solution};
use crate::scalar::Real;
use crate::trace::span;

/// What the multilevel solver may do for additive Schwarz. [`Report::events`](crate::Report::events) tells what it did.
///
/// Under each choice, a solve that returns `Ok` has the promised accuracy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Safeguard {
    /// Nothing. Where the changes do not tell the error, it is computed with the subspaces, at the cost of about
    /// two solves by [`StepRule::Conjugate`](crate::StepRule::Conjugate), or half of one if the term is smooth and the
    /// coarse space is [adapted to](crate::SpaceDecomposition::adapted_to) the matrix.
    Off,
    /// It computes that error, much faster. All iterates are still those of additive Schwarz.
    Check,
    /// It also takes over a solve that has stopped making progress, or is heading for too many iterations.
    Finish,
}

/// Additive Schwarz with its safeguard.
pub(crate) struct Safeguarded<T: Real> {
    pub(crate) engine: Engine<T>,
    /// The caller's choice.
    pub(crate) safeguard: Option<Safeguard>,
    backup: Backup<T>,
}

impl<T: Real> Safeguarded<T> {
    pub(crate) fn new(engine: Engine<T>) -> Self {
        Self { engine, safeguard: None, backup: Backup::default() }
    }

    /// A caller who has chosen a local solver wants its iterates, whatever comes of them.
    pub(crate) fn safeguard(&self) -> Safeguard {
        self.safeguard.unwrap_or(if self.engine.solver.is_some() {
            Safeguard::Check
        } else {
            Safeguard::Finish
        })
    }

    pub(crate) fn solve(&mut self, task: Task<'_, T>, options: Options<'_, T>) -> Result<Solution<T>> {
        span!("solve");
        let (safeguard, Self { engine, backup, .. }) = (self.safeguard(), self);
        let (matrix, start) = (engine.matrix.clone(), options.start);
        let monitor = &options.monitor(&mut engine.unreported, &matrix.comm);
        let mut driver = Driver::new(options, monitor, &matrix.comm);
        let mut backup = backup.for_task(task, &matrix, monitor);

        let mut reached = Vec::new();
        let ending = engine.with_method(task, monitor, driver.tolerance(), |method| {
            let ending = driver.run(&mut Watched { method, safeguard, backup: &mut backup }, start)?;
            if matches!(ending, Ending::HandOver) {
                reached = method.take_values();
            }
            Ok(ending)
        })?;
        match ending {
            Ending::Converged(solution) => Ok(solution),
            Ending::HandOver => {
                span!("takeover");
                monitor.event_to_end(EventKind::Takeover);
                backup.finish(&mut driver, &reached)
            }
        }
    }
}
