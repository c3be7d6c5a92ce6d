//! Equations whose flux is the derivative of an energy density.

mod assemble;
pub mod densities;
mod integral;
mod stand_in;

pub use self::integral::Integral;
