//! A pool of threads for each call that is under way.
//!
//! In a shared pool, a solve that waits for its callback would hold up the solves that the callback starts.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process;

use additive_schwarz::Result;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::Spares;
use crate::error::{exception, from_panic};

static IDLE: Spares<Pool> = Spares::new();

pub(super) struct Pool {
    pub(super) threads: ThreadPool,
    process: u32,
}

impl Pool {
    pub(super) fn take() -> PyResult<Self> {
        while let Some(pool) = IDLE.take() {
            if !pool.is_inherited() {
                return Ok(pool);
            }
            // Dropping it would take locks that its threads may have held at the fork.
            std::mem::forget(pool);
        }
        let threads =
            ThreadPoolBuilder::new().thread_name(|k| format!("schwarz-{k}")).build().map_err(|cause| {
                PyRuntimeError::new_err(format!("cannot start the solver's threads: {cause}"))
            })?;
        Ok(Self { threads, process: process::id() })
    }

    pub(super) fn give_back(self) {
        IDLE.give_back(self);
    }

    /// Whether it comes from before a fork, so that its threads do not exist in this process.
    pub(super) fn is_inherited(&self) -> bool {
        self.process != process::id()
    }
}

/// Runs a short task without the GIL. It may borrow, since the caller waits for it even after Ctrl-C.
pub fn in_pool<R: Send>(py: Python<'_>, task: impl FnOnce() -> Result<R> + Send) -> PyResult<R> {
    let (mut task, mut outcome) = (Some(task), None);
    install(py, &mut || outcome = task.take().map(|task| task()))?;
    outcome.expect("the task has run").map_err(exception)
}

/// It is not generic, so that rayon's code is compiled once.
fn install(py: Python<'_>, task: &mut (dyn FnMut() + Send)) -> PyResult<()> {
    let pool = Pool::take()?;
    let ending = py.detach(|| catch_unwind(AssertUnwindSafe(|| pool.threads.install(task))));
    pool.give_back();
    ending.map_err(from_panic)
}
