//! The error of the discretisation, and refinement until it is small enough.

mod carry;
mod estimate;
mod marking;
mod solve;

pub use self::estimate::ErrorEstimate;
pub use self::solve::{Adapted, Adaptivity, Stage};
