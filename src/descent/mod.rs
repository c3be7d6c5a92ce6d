//! What every method does on a whole problem: the point, the step, the outer loop and the stopping test.

mod components;
pub(crate) mod deflation;
pub(crate) mod driver;
mod line_search;
mod options;
mod point;
mod relax;
mod sensitivity;
mod slide;
mod step;
mod stopping;

pub use options::Options;
pub(crate) use point::{FROZEN_SHARE, Point, Stale};
pub(crate) use relax::{Nodes, SMALL_STEP, Sweeps};
pub(crate) use slide::{recenter, slide};
pub(crate) use step::{Descent, Step, energy_change};
pub(crate) use stopping::{WINDOW, remaining_changes};
