//! The crate's terms, from Python's description of them.

mod by_node;
mod leaf;
mod piecewise;
mod summand;

use std::sync::Arc;

use additive_schwarz::terms::{Bounds, Exponential, L1, Monomial, Scaled, Sinh, Sum, Zero};
use additive_schwarz::{Real, Result, SeparableConvex};
use leaf::Leaf;
pub use summand::Summand;

pub type Erased<T> = Arc<dyn SeparableConvex<T> + Send>;

/// The solvers ask a term about one node at a time, in loops that vectorise only if they know its type. So the common
/// terms keep theirs.
pub enum Term<T: Real> {
    Zero(Zero),
    Bounds(Bounds<T>),
    L1(L1),
    Monomial(Monomial),
    Exponential(Exponential),
    Sinh(Sinh),
    ScaledSinh(Scaled<Sinh, T>),
    BoundedSinh(Sum<Sinh, Bounds<T>>),
    Scaled(Scaled<Leaf<T>, T>),
    Sum(Sum<Leaf<T>, Leaf<T>>),
    Other(Erased<T>),
}

/// Evaluates an expression that is generic over the term.
macro_rules! with_term {
    ($term:expr, |$name:ident| $body:expr) => {
        match $term {
            $crate::term::Term::Zero($name) => $body,
            $crate::term::Term::Bounds($name) => $body,
            $crate::term::Term::L1($name) => $body,
            $crate::term::Term::Monomial($name) => $body,
            $crate::term::Term::Exponential($name) => $body,
            $crate::term::Term::Sinh($name) => $body,
            $crate::term::Term::ScaledSinh($name) => $body,
            $crate::term::Term::BoundedSinh($name) => $body,
            $crate::term::Term::Scaled($name) => $body,
            $crate::term::Term::Sum($name) => $body,
            $crate::term::Term::Other($name) => $body,
        }
    };
}
pub(crate) use with_term;

impl<T: Real> Term<T> {
    pub fn sum(terms: impl IntoIterator<Item = Result<Self>>) -> Result<Self> {
        terms.into_iter().try_fold(Self::Zero(Zero), |sum, term| Ok(sum.plus(term?)))
    }

    pub fn other(term: impl SeparableConvex<T> + Send + 'static) -> Self {
        Self::Other(Arc::new(term))
    }

    pub fn erased(self) -> Erased<T> {
        match self {
            Self::Other(term) => term,
            known => with_term!(known, |term| Arc::new(term)),
        }
    }

    fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Zero(_), term) => term,
            (Self::Sinh(sinh), Self::Bounds(bounds)) | (Self::Bounds(bounds), Self::Sinh(sinh)) => {
                Self::BoundedSinh(Sum::new(sinh, bounds))
            }
            (first, second) => Self::Sum(Sum::new(first.into(), second.into())),
        }
    }

    fn scaled(self, factors: Vec<T>) -> Self {
        match self {
            Self::Sinh(sinh) => Self::ScaledSinh(Scaled::new(sinh, factors)),
            term => Self::Scaled(Scaled::new(term.into(), factors)),
        }
    }
}
