//! The subdifferential of a convex function of one variable.

use super::SeparableConvex;
use crate::scalar::{Real, clamp, weighted};

/// An interval, which is a single point where the function is smooth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subgradients<T> {
    pub(crate) least: T,
    pub(crate) most: T,
}

impl<T: Real> Subgradients<T> {
    /// Those of `weight`·φ at `y`, leaving the bounds aside.
    #[inline(always)]
    pub(crate) fn of_term<G: SeparableConvex<T> + ?Sized>(term: &G, node: usize, weight: T, y: T) -> Self {
        Self::weighted(weight, term.one_sided_derivatives(node, y))
    }

    /// The same, from φ's one-sided derivatives.
    #[inline(always)]
    pub(crate) fn weighted(weight: T, (left, right): (T, T)) -> Self {
        Self { least: weighted(weight, left), most: weighted(weight, right) }
    }

    /// With the contact force of a bound that `y` lies on, which can be of any size.
    #[inline(always)]
    pub(crate) fn with_bounds(self, y: T, (lower, upper): (T, T)) -> Self {
        Self {
            least: if y <= lower { T::neg_infinity() } else { self.least },
            most: if y >= upper { T::infinity() } else { self.most },
        }
    }

    #[inline(always)]
    pub(crate) fn nearest(self, target: T) -> T {
        clamp(target, self.least, self.most)
    }
}

/// Whether `y` lies on a bound of φ, or on a kink of `weight`·φ.
#[inline(always)]
pub(crate) fn is_held<T: Real, G: SeparableConvex<T> + ?Sized>(
    term: &G,
    node: usize,
    weight: T,
    y: T,
) -> bool {
    let forces = Subgradients::of_term(term, node, weight, y).with_bounds(y, term.bounds(node));
    forces.least < forces.most
}
