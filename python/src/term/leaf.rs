//! A part of a composite term.

use additive_schwarz::terms::{Bounds, L1, Monomial};
use additive_schwarz::{Real, Result, SeparableConvex};

use super::{Erased, Term};

/// For these terms an indirect call at each node would cost more than they do, and a branch does not.
#[derive(Clone)]
pub enum Leaf<T: Real> {
    Bounds(Bounds<T>),
    L1(L1),
    Monomial(Monomial),
    Other(Erased<T>),
}

impl<T: Real> From<Term<T>> for Leaf<T> {
    fn from(term: Term<T>) -> Self {
        match term {
            Term::Bounds(bounds) => Self::Bounds(bounds),
            Term::L1(l1) => Self::L1(l1),
            Term::Monomial(monomial) => Self::Monomial(monomial),
            other => Self::Other(other.erased()),
        }
    }
}

macro_rules! forward {
    ($method:ident($($name:ident: $kind:ty),*) -> $output:ty) => {
        #[inline(always)]
        fn $method(&self, $($name: $kind),*) -> $output {
            match self {
                Self::Bounds(term) => term.$method($($name),*),
                Self::L1(term) => SeparableConvex::<T>::$method(term, $($name),*),
                Self::Monomial(term) => SeparableConvex::<T>::$method(term, $($name),*),
                Self::Other(term) => term.$method($($name),*),
            }
        }
    };
}

/// The methods left out are those that `Sum` and `Scaled` do not call.
impl<T: Real> SeparableConvex<T> for Leaf<T> {
    forward!(value(node: usize, y: T) -> T);
    forward!(derivative(node: usize, y: T) -> T);
    forward!(second_derivative(node: usize, y: T) -> T);
    forward!(bounds(node: usize) -> (T, T));
    forward!(one_sided_derivatives(node: usize, y: T) -> (T, T));
    forward!(kinks_around(node: usize, y: T) -> (T, T));
    forward!(prox(node: usize, point: T, step: T) -> T);
    forward!(write_values(nodes: &[u32], y: &[T], out: &mut [T]) -> ());
    forward!(derivatives(nodes: &[u32], y: &[T], out: &mut [T]) -> ());
    forward!(second_derivatives(nodes: &[u32], y: &[T], out: &mut [T]) -> ());
    forward!(write_bounds(nodes: &[u32], lower: &mut [T], upper: &mut [T]) -> ());
    forward!(write_one_sided_derivatives(nodes: &[u32], y: &[T], left: &mut [T], right: &mut [T]) -> ());
    forward!(write_kinks_around(nodes: &[u32], y: &[T], below: &mut [T], above: &mut [T]) -> ());
    forward!(apply_proxes(nodes: &[u32], steps: &[T], points: &mut [T]) -> ());
    forward!(varies_by_node() -> bool);
    forward!(validate(nodes: usize) -> Result<()>);
}
