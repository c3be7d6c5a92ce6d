//! A term taken apart into the summands that it was built from.
//!
//! The solvers see one φ at each node. A flux must know which part of that acts on a boundary.

use super::SeparableConvex;
use super::subgradients::{Subgradients, is_held};
use crate::scalar::{Real, weighted};

/// How a term is made of others.
#[allow(unnameable_types, missing_debug_implementations, reason = "only the crate's own terms have one")]
pub enum Structure<'a, T> {
    Whole,
    Sum([&'a dyn SeparableConvex<T>; 2]),
    Scaled { term: &'a dyn SeparableConvex<T>, factors: &'a [T], support: Option<&'a Support> },
}

/// The part of a mesh that a term's factors confine it to.
#[allow(unnameable_types, reason = "only the crate's own terms have one")]
#[derive(Clone, Debug, PartialEq)]
pub enum Support {
    /// A mark for each cell.
    Cells(Vec<bool>),
    /// The corners of each facet.
    Facets(Vec<u32>),
}

#[derive(Clone)]
pub(crate) struct Summand<'a, T> {
    pub(crate) term: &'a dyn SeparableConvex<T>,
    factors: Vec<&'a [T]>,
    /// `None` for the whole domain.
    pub(crate) support: Option<&'a Support>,
}

impl<'a, T: Real> Summand<'a, T> {
    /// Those on facets come first.
    pub(crate) fn all_of(term: &'a dyn SeparableConvex<T>) -> Vec<Self> {
        let (mut waiting, mut all) = (vec![Self { term, factors: Vec::new(), support: None }], Vec::new());
        while let Some(mut summand) = waiting.pop() {
            match summand.term.structure() {
                Structure::Whole => all.push(summand),
                Structure::Sum(terms) => waiting.extend(terms.map(|term| Self { term, ..summand.clone() })),
                Structure::Scaled { term, factors, support } => {
                    summand.factors.push(factors);
                    waiting.push(Self { term, support: support.or(summand.support), ..summand });
                }
            }
        }
        all.sort_by_key(|summand| summand.facets().is_none());
        all
    }

    pub(crate) fn factor(&self, node: usize) -> f64 {
        self.factors.iter().map(|factors| factors[node].widen()).product()
    }

    pub(crate) fn facets(&self) -> Option<&'a [u32]> {
        if let Some(Support::Facets(corners)) = self.support { Some(corners) } else { None }
    }

    pub(crate) fn acts_in(&self, cell: usize) -> bool {
        match self.support {
            None => true,
            Some(Support::Cells(marks)) => marks.get(cell) == Some(&true),
            Some(Support::Facets(_)) => false,
        }
    }

    pub(crate) fn is_smooth_at(&self, node: usize, y: T) -> bool {
        !is_held(self.term, node, T::one(), y)
    }

    /// Its second derivative in the volume, which is infinite at a node that it holds.
    pub(crate) fn volume_curvature(&self, node: usize, y: T) -> f64 {
        let factor = if self.facets().is_some() { 0.0 } else { self.factor(node) };
        weighted(
            factor,
            if self.is_smooth_at(node, y) {
                self.term.second_derivative(node, y).widen()
            } else {
                f64::INFINITY
            },
        )
    }

    /// The least force that it can exert on a node of this `weight` without a contact, and all that it can with one.
    pub(crate) fn forces(&self, node: usize, weight: f64, y: T) -> (f64, Subgradients<f64>) {
        let factor = self.factor(node);
        if factor == 0.0 {
            return (0.0, Subgradients { least: 0.0, most: 0.0 });
        }
        let slopes = Subgradients::of_term(self.term, node, T::of(weight * factor), y);
        let Subgradients { least, most } = slopes.with_bounds(y, self.term.bounds(node));
        (slopes.nearest(T::zero()).widen(), Subgradients { least: least.widen(), most: most.widen() })
    }
}
