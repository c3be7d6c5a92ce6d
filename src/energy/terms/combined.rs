//! Terms made of other terms.

use std::ops::Range;
use std::sync::Arc;

use crate::energy::proxes::search_proxes;
use crate::energy::separable::{RUN, SeparableConvex};
use crate::energy::summands::{Structure, Support};
use crate::error::{Result, check_non_negative, check_size};
use crate::linalg::simd;
use crate::linalg::vector::{gather, update};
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

/// Narrows each run of some intervals to those that `write` gives for it.
fn intersect_runs<T: Real>([lower, upper]: [&mut [T]; 2], write: impl Fn(Range<usize>, &mut [T], &mut [T])) {
    merge_runs([lower, upper], write, |a, b| intersect((a, a), (b, b)).0, |a, b| intersect((a, a), (b, b)).1);
}

/// Merges each run of two lists with what `write` gives for it.
fn merge_runs<T: Real>(
    [firsts, seconds]: [&mut [T]; 2],
    write: impl Fn(Range<usize>, &mut [T], &mut [T]),
    merge_first: impl Fn(T, T) -> T,
    merge_second: impl Fn(T, T) -> T,
) {
    let mut buffers = [[T::zero(); RUN]; 2];
    for (k, (firsts, seconds)) in firsts.chunks_mut(RUN).zip(seconds.chunks_mut(RUN)).enumerate() {
        let [other_firsts, other_seconds] = buffers.each_mut().map(|buffer| &mut buffer[..firsts.len()]);
        write(k * RUN..k * RUN + firsts.len(), other_firsts, other_seconds);
        update(firsts, [other_firsts], |own, [other]| merge_first(own, other));
        update(seconds, [other_seconds], |own, [other]| merge_second(own, other));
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

    fn write_values(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.0.write_values(nodes, y, out);
        add_runs(out, |run, second| self.1.write_values(&nodes[run.clone()], &y[run], second));
    }

    fn write_one_sided_derivatives(&self, nodes: &[u32], y: &[T], left: &mut [T], right: &mut [T]) {
        self.0.write_one_sided_derivatives(nodes, y, left, right);
        let second = |run: Range<usize>, left: &mut [T], right: &mut [T]| {
            self.1.write_one_sided_derivatives(&nodes[run.clone()], &y[run], left, right);
        };
        merge_runs([left, right], second, T::add, T::add);
    }

    fn write_kinks_around(&self, nodes: &[u32], y: &[T], below: &mut [T], above: &mut [T]) {
        self.0.write_kinks_around(nodes, y, below, above);
        intersect_runs([below, above], |run, below, above| {
            self.1.write_kinks_around(&nodes[run.clone()], &y[run], below, above);
        });
    }

    fn write_bounds(&self, nodes: &[u32], lower: &mut [T], upper: &mut [T]) {
        self.0.write_bounds(nodes, lower, upper);
        intersect_runs([lower, upper], |run, lower, upper| self.1.write_bounds(&nodes[run], lower, upper));
    }

    fn apply_proxes(&self, nodes: &[u32], steps: &[T], points: &mut [T]) {
        search_proxes(self, nodes, steps, points);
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

    /// Calls `visit` on runs of places in `nodes`, with the factors there.
    #[inline(always)]
    fn with_factors(&self, nodes: &[u32], mut visit: impl FnMut(Range<usize>, &[T])) {
        let mut buffer = [T::zero(); RUN];
        for (k, nodes) in nodes.chunks(RUN).enumerate() {
            let factors = &mut buffer[..nodes.len()];
            simd(
                #[inline(always)]
                || gather(&self.factors, T::nan(), nodes, factors),
            );
            visit(k * RUN..k * RUN + nodes.len(), factors);
        }
    }

    fn scale<const N: usize>(&self, nodes: &[u32], mut outputs: [&mut [T]; N]) {
        self.with_factors(nodes, |run, factors| {
            for out in &mut outputs {
                update(&mut out[run.clone()], [factors], |out, [factor]| weighted(factor, out));
            }
        });
    }

    /// Widens intervals to the whole line where the factor is zero.
    fn release(&self, nodes: &[u32], lower: &mut [T], upper: &mut [T]) {
        self.with_factors(nodes, |run, factors| {
            for (ends, far) in [(&mut *lower, T::neg_infinity()), (&mut *upper, T::infinity())] {
                update(
                    &mut ends[run.clone()],
                    [factors],
                    |end, [factor]| if factor == T::zero() { far } else { end },
                );
            }
        });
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
        self.scale(nodes, [out]);
    }

    fn second_derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.term.second_derivatives(nodes, y, out);
        self.scale(nodes, [out]);
    }

    fn write_values(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.term.write_values(nodes, y, out);
        self.scale(nodes, [out]);
    }

    fn write_one_sided_derivatives(&self, nodes: &[u32], y: &[T], left: &mut [T], right: &mut [T]) {
        self.term.write_one_sided_derivatives(nodes, y, left, right);
        self.scale(nodes, [left, right]);
    }

    fn write_kinks_around(&self, nodes: &[u32], y: &[T], below: &mut [T], above: &mut [T]) {
        self.term.write_kinks_around(nodes, y, below, above);
        self.release(nodes, below, above);
    }

    fn write_bounds(&self, nodes: &[u32], lower: &mut [T], upper: &mut [T]) {
        self.term.write_bounds(nodes, lower, upper);
        self.release(nodes, lower, upper);
    }

    fn apply_proxes(&self, nodes: &[u32], steps: &[T], points: &mut [T]) {
        let mut buffers = [[T::zero(); RUN]; 2];
        self.with_factors(nodes, |run, factors| {
            let [scaled, proxes] = buffers.each_mut().map(|buffer| &mut buffer[..run.len()]);
            update(scaled, [&steps[run.clone()], factors], |_, [step, factor]| weighted(factor, step));
            proxes.copy_from_slice(&points[run.clone()]);
            self.term.apply_proxes(&nodes[run.clone()], scaled, proxes);
            update(
                &mut points[run],
                [proxes, factors],
                |point, [prox, factor]| if factor == T::zero() { point } else { prox },
            );
        });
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
