//! Long work that Ctrl-C can end at any time.
//!
//! The work runs on a pool, and owns its data. The calling thread waits, handles signals and runs all Python code.
//! So after an exception it can return at once, even while the crate is in a stage that reads no flag.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use additive_schwarz::Result;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::pool::Pool;
use crate::error::{exception, from_panic};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// How long a cancelled job is waited for. One that ends in time has given its solver back for the next call.
const GRACE: Duration = Duration::from_millis(250);

type Request = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>;

/// A job's line to the Python thread that waits for it.
pub struct Caller {
    requests: Sender<Request>,
    cancel: Arc<AtomicBool>,
}

impl Caller {
    /// Has that thread run some Python code. `None` means that the caller has an exception, and wants no result.
    pub fn ask<R: Send + 'static>(
        &self,
        code: impl FnOnce(Python<'_>) -> PyResult<R> + Send + 'static,
    ) -> Option<R> {
        let (reply, answer) = channel();
        self.requests.send(Box::new(move |py| code(py).map(|value| drop(reply.send(value))))).ok()?;
        answer.recv().ok()
    }

    pub fn cancel_flag(&self) -> &AtomicBool {
        &self.cancel
    }

    pub fn has_left(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }
}

pub fn interruptible<R: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce(&Caller) -> Result<R> + Send + 'static,
) -> PyResult<R> {
    let (reply, outcome) = channel();
    run(py, Box::new(move |caller| drop(reply.send(job(caller)))))?;
    outcome.try_recv().expect("the job has ended").map_err(exception)
}

fn run(py: Python<'_>, job: Box<dyn FnOnce(&Caller) + Send>) -> PyResult<()> {
    let (pool, cancel) = (Pool::take()?, Arc::new(AtomicBool::new(false)));
    let ((requests, inbox), (report, mut ending)) = (channel(), channel());
    let caller = Caller { requests, cancel: Arc::clone(&cancel) };
    pool.threads.spawn(move || drop(report.send(catch_unwind(AssertUnwindSafe(|| job(&caller))))));

    let served = serve(py, &pool, inbox);
    cancel.store(true, Ordering::Relaxed);
    let ending = receive(py, &mut ending, GRACE);
    // A pool that is dropped instead ends with its job.
    if ending.is_ok() || pool.is_inherited() {
        pool.give_back();
    }
    served.and(ending.map_or(Ok(()), |ending| ending.map_err(from_panic)))
}

/// Runs signal handlers and requests, until one of them raises or the job has ended.
fn serve(py: Python<'_>, pool: &Pool, mut inbox: Receiver<Request>) -> PyResult<()> {
    loop {
        match receive(py, &mut inbox, SIGNAL_INTERVAL) {
            Ok(request) => request(py)?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
        py.check_signals()?;
        if pool.is_inherited() {
            return Err(PyRuntimeError::new_err(
                "the call was under way at a fork, and goes on in the parent alone",
            ));
        }
    }
}

fn receive<T: Send>(
    py: Python<'_>,
    inbox: &mut Receiver<T>,
    patience: Duration,
) -> Result<T, RecvTimeoutError> {
    py.detach(move || inbox.recv_timeout(patience))
}
