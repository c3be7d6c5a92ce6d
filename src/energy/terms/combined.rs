//! Terms made of other terms.

use std::ops::Range;
use std::sync::Arc;

use crate::energy::separable::{RUN, SeparableConvex};
use crate::energy::summands::{Structure, Support};
use crate::error::{Result, check_non_negative, check_size};
use crate::linalg::simd;
use crate::linalg::vector::update;
use crate::scalar::{Real, weighted};

/// The sum of two terms, within the bounds of both. Its prox is exact to rounding.
///
/// ```
/// use additive_schwarz::SeparableConvex;
/// use additive_schwarz::terms::{Bounds, Sinh, Sum};
///
/// let capped = Sum::new(Sinh::new(1.0, 1.0), Bounds::uniform(-1.0, 1.0));
/// assert_eq!(capped.prox(0, 50.0, 1.0), 1.0);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sum<A, B>(A, B);

impl<A, B> Sum<A, B> {
    /// `first + second`. Nest sums for more terms.
    pub fn new(first: A, second: B) -> Self {
        Self(first, second)
    }
}

/// The common part of two intervals. A NaN end survives, to be reported.
#[inline(always)]
fn intersect<T: Real>(a: (T, T), b: (T, T)) -> (T, T) {
    (if a.0 > b.0 || a.0.is_nan() { a.0 } else { b.0 }, if a.1 < b.1 || a.1.is_nan() { a.1 } else { b.1 })
}

/// Adds to each run of `sums` what `write` gives for it.
fn add_runs<T: Real>(sums: &mut [T], write: impl Fn(Range<usize>, &mut [T])) {
    let mut buffer = [T::zero(); RUN];
    for (k, sums) in sums.chunks_mut(RUN).enumerate() {
        let summands = &mut buffer[..sums.len()];
        write(k * RUN..k * RUN + sums.len(), summands);
        update(sums, [summands], |sum, [summand]| sum + summand);
    }
}

impl<T: Real, A: SeparableConvex<T>, B: SeparableConvex<T>> SeparableConvex<T> for Sum<A, B> {
    #[inline(always)]
    fn value(&self, node: usize, y: T) -> T {
        self.0.value(node, y) + self.1.value(node, y)
    }

    #[inline(always)]
    fn derivative(&self, node: usize, y: T) -> T {
        self.0.derivative(node, y) + self.1.derivative(node, y)
    }

    #[inline(always)]
    fn second_derivative(&self, node: usize, y: T) -> T {
        self.0.second_derivative(node, y) + self.1.second_derivative(node, y)
    }

    #[inline(always)]
    fn bounds(&self, node: usize) -> (T, T) {
        intersect(self.0.bounds(node), self.1.bounds(node))
    }

    #[inline(always)]
    fn one_sided_derivatives(&self, node: usize, y: T) -> (T, T) {
        let (a, b) = (self.0.one_sided_derivatives(node, y), self.1.one_sided_derivatives(node, y));
        (a.0 + b.0, a.1 + b.1)
    }

    #[inline(always)]
    fn kinks_around(&self, node: usize, y: T) -> (T, T) {
        intersect(self.0.kinks_around(node, y), self.1.kinks_around(node, y))
    }

    fn derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.0.derivatives(nodes, y, out);
        add_runs(out, |run, second| self.1.derivatives(&nodes[run.clone()], &y[run], second));
    }

    fn second_derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.0.second_derivatives(nodes, y, out);
        add_runs(out, |run, second| self.1.second_derivatives(&nodes[run.clone()], &y[run], second));
    }

    fn varies_by_node(&self) -> bool {
        self.0.varies_by_node() || self.1.varies_by_node()
    }

    fn validate(&self, nodes: usize) -> Result<()> {
        self.0.validate(nodes)?;
        self.1.validate(nodes)
    }

    fn structure(&self) -> Structure<'_, T> {
        Structure::Sum([&self.0, &self.1])
    }
}

/// A term times a factor cᵢ ≥ 0 for each node. Where the factor is zero, its bounds do not hold either.
#[derive(Clone, Debug)]
pub struct Scaled<G, T = f64> {
    term: G,
    factors: Vec<T>,
    support: Option<Arc<Support>>,
}

impl<G: PartialEq, T: PartialEq> PartialEq for Scaled<G, T> {
    fn eq(&self, other: &Self) -> bool {
        self.term == other.term && self.factors == other.factors
    }
}

impl<G, T: Real> Scaled<G, T> {
    /// cᵢ φᵢ, with one factor for each node.
    pub fn new(term: G, factors: impl Into<Vec<T>>) -> Self {
        Self { term, factors: factors.into(), support: None }
    }

    pub(crate) fn with_support(self, support: Option<Support>) -> Self {
        Self { support: support.map(Arc::new), ..self }
    }

    #[inline(always)]
    fn factor(&self, node: usize) -> T {
        self.factors.get(node).copied().unwrap_or_else(T::nan)
    }

    fn scale(&self, nodes: &[u32], out: &mut [T]) {
        simd(
            #[inline(always)]
            || {
                nodes
                    .iter()
                    .zip(out)
                    .for_each(|(&node, out)| *out = weighted(self.factor(node as usize), *out))
            },
        );
    }

    #[inline(always)]
    fn where_active(&self, node: usize, interval: (T, T)) -> (T, T) {
        if self.factor(node) == T::zero() { (T::neg_infinity(), T::infinity()) } else { interval }
    }
}

impl<T: Real, G: SeparableConvex<T>> SeparableConvex<T> for Scaled<G, T> {
    #[inline(always)]
    fn value(&self, node: usize, y: T) -> T {
        weighted(self.factor(node), self.term.value(node, y))
    }

    #[inline(always)]
    fn derivative(&self, node: usize, y: T) -> T {
        weighted(self.factor(node), self.term.derivative(node, y))
    }

    #[inline(always)]
    fn second_derivative(&self, node: usize, y: T) -> T {
        weighted(self.factor(node), self.term.second_derivative(node, y))
    }

    #[inline(always)]
    fn bounds(&self, node: usize) -> (T, T) {
        self.where_active(node, self.term.bounds(node))
    }

    #[inline(always)]
    fn one_sided_derivatives(&self, node: usize, y: T) -> (T, T) {
        let (left, right) = self.term.one_sided_derivatives(node, y);
        (weighted(self.factor(node), left), weighted(self.factor(node), right))
    }

    #[inline(always)]
    fn kinks_around(&self, node: usize, y: T) -> (T, T) {
        self.where_active(node, self.term.kinks_around(node, y))
    }

    #[inline(always)]
    fn prox(&self, node: usize, point: T, step: T) -> T {
        let factor = self.factor(node);
        if factor == T::zero() { point } else { self.term.prox(node, point, step * factor) }
    }

    fn derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.term.derivatives(nodes, y, out);
        self.scale(nodes, out);
    }

    fn second_derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.term.second_derivatives(nodes, y, out);
        self.scale(nodes, out);
    }

    fn validate(&self, nodes: usize) -> Result<()> {
        check_size("number of factors", nodes, self.factors.len())?;
        check_non_negative("the factor", &self.factors)?;
        self.term.validate(nodes)
    }

    fn structure(&self) -> Structure<'_, T> {
        Structure::Scaled { term: &self.term, factors: &self.factors, support: self.support.as_deref() }
    }
}
