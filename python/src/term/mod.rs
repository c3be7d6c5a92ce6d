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
    ScaledL1(Scaled<L1, T>),
    ScaledSinh(Scaled<Sinh, T>),
    ScaledExponential(Scaled<Exponential, T>),
    BoundedL1(Sum<L1, Bounds<T>>),
    BoundedMonomial(Sum<Monomial, Bounds<T>>),
    BoundedExponential(Sum<Exponential, Bounds<T>>),
    BoundedSinh(Sum<Sinh, Bounds<T>>),
    KinkedMonomial(Sum<Monomial, L1>),
    KinkedExponential(Sum<Exponential, L1>),
    KinkedSinh(Sum<Sinh, L1>),
    Scaled(Scaled<Leaf<T>, T>),
    Sum(Sum<Leaf<T>, Leaf<T>>),
    Other(Erased<T>),
}

/// Evaluates an expression that is generic over the term.
macro_rules! with_term {
    ($term:expr, |$name:ident| $body:expr) => {
        with_term!(
            $term, $name, $body;
            Zero Bounds L1 Monomial Exponential Sinh ScaledL1 ScaledSinh ScaledExponential BoundedL1
            BoundedMonomial BoundedExponential BoundedSinh KinkedMonomial KinkedExponential KinkedSinh
            Scaled Sum Other
        )
    };
    ($term:expr, $name:ident, $body:expr; $($variant:ident)*) => {
        match $term {
            $($crate::term::Term::$variant($name) => $body,)*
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
            (Self::L1(term), Self::Bounds(bounds)) => Self::BoundedL1(Sum::new(term, bounds)),
            (Self::Monomial(term), Self::Bounds(bounds)) => Self::BoundedMonomial(Sum::new(term, bounds)),
            (Self::Exponential(term), Self::Bounds(bounds)) => {
                Self::BoundedExponential(Sum::new(term, bounds))
            }
            (Self::Sinh(term), Self::Bounds(bounds)) => Self::BoundedSinh(Sum::new(term, bounds)),
            (Self::Monomial(term), Self::L1(l1)) => Self::KinkedMonomial(Sum::new(term, l1)),
            (Self::Exponential(term), Self::L1(l1)) => Self::KinkedExponential(Sum::new(term, l1)),
            (Self::Sinh(term), Self::L1(l1)) => Self::KinkedSinh(Sum::new(term, l1)),
            (first, second) if first.place_in_sum() > second.place_in_sum() => second.plus(first),
            (first, second) => Self::Sum(Sum::new(first.into(), second.into())),
        }
    }

    fn place_in_sum(&self) -> u8 {
        match self {
            Self::Bounds(_) => 2,
            Self::L1(_) => 1,
            _ => 0,
        }
    }

    fn scaled(self, factors: Vec<T>) -> Self {
        match self {
            Self::L1(l1) => Self::ScaledL1(Scaled::new(l1, factors)),
            Self::Sinh(sinh) => Self::ScaledSinh(Scaled::new(sinh, factors)),
            Self::Exponential(exponential) => Self::ScaledExponential(Scaled::new(exponential, factors)),
            term => Self::Scaled(Scaled::new(term.into(), factors)),
        }
    }
}
