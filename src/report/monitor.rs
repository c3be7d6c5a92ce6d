//! What every part of a running solve shares: the count of its work, its events and the caller's cancel flag.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::{Event, EventKind, Work};
use crate::linalg::comm::Comm;
use crate::linalg::tasks::lock;

/// Room for this many events spares the iterations an allocation.
const USUAL_EVENTS: usize = 8;

#[derive(Debug)]
pub(crate) struct Monitor<'a> {
    log: Mutex<Log>,
    pub(crate) cancel: Option<&'a AtomicBool>,
    pub(crate) began: Instant,
    /// The set-up time that no report has shown yet.
    pub(crate) setup_time: Duration,
}

#[derive(Debug, Default)]
struct Log {
    iteration: usize,
    work: Work,
    events: Vec<Event>,
    /// An event that lasts until the solve ends.
    last: Option<Mark>,
}

/// An event's place in the log, and the work and the time at which a use of it began.
#[derive(Clone, Copy, Debug)]
struct Mark {
    index: usize,
    work: Work,
    time: Instant,
}

impl Log {
    fn open(&mut self, kind: EventKind) -> Mark {
        let earlier = self.events.iter().position(|event| event.kind == kind && kind.is_lasting());
        let index = earlier.unwrap_or_else(|| {
            self.events.push(Event {
                kind,
                iteration: self.iteration,
                work: Work::default(),
                time: Duration::ZERO,
            });
            self.events.len() - 1
        });
        Mark { index, work: self.work, time: Instant::now() }
    }

    fn close(&mut self, mark: Mark) {
        let event = &mut self.events[mark.index];
        event.work = event.work.merged(self.work.since(mark.work));
        event.time += mark.time.elapsed();
    }
}

impl<'a> Monitor<'a> {
    /// Starts the clock of a solve. Either every rank has a `cancel` flag, or none.
    pub(crate) fn start(setup_time: Duration, cancel: Option<&'a AtomicBool>) -> Self {
        let log = Log { events: Vec::with_capacity(USUAL_EVENTS), ..Log::default() };
        Self { log: Mutex::new(log), cancel, began: Instant::now(), setup_time }
    }

    /// Whether the caller of any rank has asked to stop. A loop then ends early, on a point that is no worse.
    pub(crate) fn is_cancelled(&self, comm: &Comm) -> bool {
        self.cancel.is_some_and(|flag| comm.any(flag.load(Ordering::Relaxed)))
    }

    pub(crate) fn count(&self, work: Work) {
        let log = &mut *lock(&self.log);
        log.work = log.work.merged(work);
    }

    /// Gives later events this number.
    pub(crate) fn set_iteration(&self, iteration: usize) {
        lock(&self.log).iteration = iteration;
    }

    /// Records an event, which is charged with all work and time until the result is dropped.
    pub(crate) fn event(&self, kind: EventKind) -> OpenEvent<'_> {
        OpenEvent { log: &self.log, mark: lock(&self.log).open(kind) }
    }

    /// Records an event that is charged with the rest of the solve.
    pub(crate) fn event_to_end(&self, kind: EventKind) {
        let log = &mut *lock(&self.log);
        log.last = Some(log.open(kind));
    }

    /// The work and the events, when the solve is over.
    pub(crate) fn finish(&self) -> (Work, Vec<Event>) {
        let log = &mut *lock(&self.log);
        if let Some(mark) = log.last.take() {
            log.close(mark);
        }
        (log.work, std::mem::take(&mut log.events))
    }
}

#[must_use]
pub(crate) struct OpenEvent<'a> {
    log: &'a Mutex<Log>,
    mark: Mark,
}

impl Drop for OpenEvent<'_> {
    fn drop(&mut self) {
        lock(self.log).close(self.mark);
    }
}
