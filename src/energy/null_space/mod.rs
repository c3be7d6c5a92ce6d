//! Singular matrices.
//!
//! A diffusion operator is singular on its floating components, along one positive vector each. Those are found
//! beforehand, deflated from corrections, and slid along exactly. Any other matrix may have other null vectors.
//! Those are not sought: [`null_shift`] bounds their effect, and Newton's equation filters them out.

mod component;
pub(crate) mod deflation;
mod floating;
mod mending;
mod rays;
mod signs;
pub(crate) mod slide;

pub(crate) use component::Component;
pub(crate) use floating::{Floating, NONE};
pub(crate) use mending::mend_diagonal;
pub(crate) use rays::Ray;
pub(crate) use signs::{Couplings, OBTUSE, SYSTEM, Signs};

use crate::scalar::Real;

/// The share of its diagonal that makes a floating component definite. It outweighs the rounding of
/// Galerkin products in `f64`, and matters only to modes that rounding the data would spoil anyway.
pub(crate) fn definite_shift<T: Real>() -> f64 {
    T::epsilon().widen().max(16.0 * f64::EPSILON)
}

/// A vector x counts as null if xᵀAx is below this share of xᵀDx, for the ℓ¹ diagonal D.
pub(crate) fn null_shift<T: Real>() -> f64 {
    16.0 * definite_shift::<T>()
}
