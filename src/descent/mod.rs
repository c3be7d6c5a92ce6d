//! What every method does on a whole problem: the point, the step, the outer loop and the stopping test.

mod components;
mod damping;
pub(crate) mod deflation;
pub(crate) mod driver;
mod energy_change;
mod line_search;
pub(crate) mod model;
pub(crate) mod newton;
mod options;
mod point;
mod relax;
mod sensitivity;
mod slide;
mod step;
mod stopping;

pub(crate) use energy_change::energy_change;
pub use options::Options;
pub(crate) use point::{FROZEN_SHARE, Point, Stale};
pub(crate) use relax::{Nodes, SMALL_STEP, Sweeps};
pub(crate) use sensitivity::kernel_response;
pub(crate) use slide::{recenter, slide};
pub(crate) use step::{Descent, Step};
pub(crate) use stopping::{WINDOW, remaining_changes};
