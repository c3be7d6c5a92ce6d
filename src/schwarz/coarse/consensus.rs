//! Keeps the ranks in step through a caller's coarse solver.
//!
//! The built-in coarse solves are collective, but a [`LocalSolver`](crate::LocalSolver) may begin a different one on
//! each rank, or none. So each announces what it is about to do, and a rank that has finished keeps answering.

use crate::error::{Error, Result};
use crate::linalg::comm::Comm;

/// What a rank is about to do.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Call {
    FastNewton,
    ExactNewton,
    Dual,
    Finish,
}

pub(super) struct Consensus<'a> {
    comm: &'a Comm,
    /// Whether this rank has been refused a solve, and whether any has.
    was_refused: bool,
    is_out_of_step: bool,
}

const OUT_OF_STEP: Error =
    Error::Unsupported { method: "a distributed solve", needs: "the same local solver on every rank" };

impl<'a> Consensus<'a> {
    pub(super) fn new(comm: &'a Comm) -> Self {
        Self { comm, was_refused: false, is_out_of_step: false }
    }

    fn is_unanimous(&mut self, call: Call) -> bool {
        let is_unanimous = self.comm.are_equal(&[f64::from(call as u8)]);
        self.is_out_of_step |= !is_unanimous;
        is_unanimous
    }

    pub(super) fn answer(&mut self, call: Call) -> Result<()> {
        let is_unanimous = self.is_unanimous(call);
        self.was_refused |= !is_unanimous;
        if is_unanimous { Ok(()) } else { Err(OUT_OF_STEP) }
    }

    /// Waits for the others to finish, and fails on all if any has failed or they have been out of step.
    pub(super) fn close(mut self, outcome: Result<()>) -> Result<()> {
        while !self.is_unanimous(Call::Finish) {}
        // A solver's own error is the cause, if there is one.
        self.comm.agree(if self.was_refused { Ok(()) } else { outcome })?;
        if self.is_out_of_step { Err(OUT_OF_STEP) } else { Ok(()) }
    }
}
