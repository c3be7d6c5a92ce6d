//! What every method does on a whole problem: the point, the step, Newton's equation, the error and the control.

pub(crate) mod control;
pub(crate) mod newton;
mod options;
mod point;
mod step;
pub(crate) mod stopping;

pub use options::Options;
pub(crate) use point::{FROZEN_SHARE, Point, Stale};
pub(crate) use step::{
    Descent, Nodes, SMALL_STEP, SWEEPS, Step, Sweeps, energy_change, try_candidate, try_start,
};
