//! Terms with neither kinks nor bounds.

use std::fmt;

use crate::energy::separable::{SeparableConvex, each_node};
use crate::error::{Result, check_parameter};
use crate::linalg::elementary::{cosh, exp, exp_m1, sinh};
use crate::scalar::{Real, weighted};

/// φ = 0, for a linear problem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Zero;

impl<T: Real> SeparableConvex<T> for Zero {
    #[inline(always)]
    fn value(&self, _: usize, _: T) -> T {
        T::zero()
    }

    #[inline(always)]
    fn derivative(&self, _: usize, _: T) -> T {
        T::zero()
    }

    #[inline(always)]
    fn second_derivative(&self, _: usize, _: T) -> T {
        T::zero()
    }

    #[inline(always)]
    fn prox(&self, _: usize, point: T, _: T) -> T {
        point
    }

    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        false
    }
}

/// φ(y) = α|y|ᵐ/m, the power-law reaction α|u|ᵐ⁻²u.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Monomial {
    scale: f64,
    degree: f64,
}

impl Monomial {
    /// The term with α = `scale` ≥ 0 and m = `degree` > 1, which need not be whole.
    ///
    /// Below m = 2 the curvature is infinite at zero, and the solution may vanish on whole regions.
    /// For m = 1, take [`L1`](super::L1).
    pub fn new(scale: f64, degree: f64) -> Self {
        Self { scale, degree }
    }

    /// m − 2, if it is small and whole.
    #[inline(always)]
    fn whole_power(&self) -> Option<u32> {
        let power = (self.degree - 2.0) as u32;
        (f64::from(power) == self.degree - 2.0 && power < 16).then_some(power)
    }

    /// α|y|ᵐ⁻².
    #[inline(always)]
    fn ratio(&self, y: f64) -> f64 {
        let power = self
            .whole_power()
            .map_or_else(|| y.abs().powf(self.degree - 2.0), |power| small_power(y.abs(), power));
        weighted(self.scale, power)
    }

    /// α|y|ᵐ⁻¹ with the sign of y. It holds at zero too, where the ratio is infinite for m < 2.
    #[inline(always)]
    fn slope(&self, y: f64) -> f64 {
        if self.degree < 2.0 {
            weighted(self.scale, y.abs().powf(self.degree - 1.0)).copysign(y)
        } else {
            self.ratio(y) * y
        }
    }

    /// Writes `finish(α|y|ᵐ⁻², y)`, choosing the kind of power outside the loop so that it vectorises.
    #[inline(always)]
    fn each<T: Real>(&self, nodes: &[u32], y: &[T], out: &mut [T], finish: impl Fn(f64, f64) -> f64) {
        let scale = self.scale;
        match self.whole_power() {
            Some(power) => each_node(
                nodes,
                y,
                out,
                #[inline(always)]
                |_, y| T::of(finish(weighted(scale, small_power(y.widen().abs(), power)), y.widen())),
            ),
            None => each_node(nodes, y, out, |_, y| T::of(finish(self.ratio(y.widen()), y.widen()))),
        }
    }
}

/// `base` to a power below 16, without a branch.
#[inline(always)]
fn small_power(mut base: f64, power: u32) -> f64 {
    let mut product = 1.0;
    for bit in 0..4 {
        product *= if power >> bit & 1 == 1 { base } else { 1.0 };
        base *= base;
    }
    product
}

impl<T: Real> SeparableConvex<T> for Monomial {
    #[inline(always)]
    fn value(&self, _: usize, y: T) -> T {
        let y = y.widen();
        T::of(self.slope(y) * y / self.degree)
    }

    #[inline(always)]
    fn derivative(&self, _: usize, y: T) -> T {
        T::of(self.slope(y.widen()))
    }

    #[inline(always)]
    fn second_derivative(&self, _: usize, y: T) -> T {
        T::of(self.ratio(y.widen()) * (self.degree - 1.0))
    }

    fn derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        if self.degree < 2.0 {
            each_node(nodes, y, out, |node, y| self.derivative(node, y));
        } else {
            self.each(nodes, y, out, |ratio, y| ratio * y);
        }
    }

    fn second_derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        self.each(nodes, y, out, |ratio, _| ratio * (self.degree - 1.0));
    }

    fn write_one_sided_derivatives(&self, nodes: &[u32], y: &[T], left: &mut [T], right: &mut [T]) {
        self.derivatives(nodes, y, left);
        right.copy_from_slice(left);
    }

    fn validate(&self, _: usize) -> Result<()> {
        check_parameter(
            "the scale of the monomial",
            self.scale,
            self.scale >= 0.0,
            "finite and not negative",
        )?;
        check_parameter("the degree of the monomial", self.degree, self.degree > 1.0, "finite and above 1")
    }

    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        false
    }
}

/// φ(y) = c(cosh ay − 1)/a, the Poisson–Boltzmann reaction c sinh au.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sinh {
    scale: f64,
    rate: f64,
}

impl Sinh {
    /// The term with c = `scale` ≥ 0 and a = `rate` > 0.
    pub fn new(scale: f64, rate: f64) -> Self {
        Self { scale, rate }
    }
}

impl<T: Real> SeparableConvex<T> for Sinh {
    #[inline(always)]
    fn value(&self, _: usize, y: T) -> T {
        // cosh x − 1 = 2 sinh²(x/2), which does not cancel near zero.
        let half = sinh(0.5 * self.rate * y.widen());
        T::of(weighted(2.0 * self.scale / self.rate, half * half))
    }

    #[inline(always)]
    fn derivative(&self, _: usize, y: T) -> T {
        T::of(weighted(self.scale, sinh(self.rate * y.widen())))
    }

    #[inline(always)]
    fn second_derivative(&self, _: usize, y: T) -> T {
        T::of(weighted(self.scale * self.rate, cosh(self.rate * y.widen())))
    }

    fn validate(&self, _: usize) -> Result<()> {
        check_parameter("the scale of sinh", self.scale, self.scale >= 0.0, "finite and not negative")?;
        check_parameter("the rate of sinh", self.rate, self.rate > 0.0, "finite and positive")
    }

    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        false
    }
}

/// φ(y) = c(eᵃʸ − 1)/a, the Liouville reaction c eᵃᵘ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Exponential {
    scale: f64,
    rate: f64,
}

impl Exponential {
    /// The term with c = `scale` and a = `rate` ≠ 0, which must not have opposite signs.
    pub fn new(scale: f64, rate: f64) -> Self {
        Self { scale, rate }
    }
}

impl<T: Real> SeparableConvex<T> for Exponential {
    #[inline(always)]
    fn value(&self, _: usize, y: T) -> T {
        T::of(weighted(self.scale / self.rate, exp_m1(self.rate * y.widen())))
    }

    #[inline(always)]
    fn derivative(&self, _: usize, y: T) -> T {
        T::of(weighted(self.scale, exp(self.rate * y.widen())))
    }

    #[inline(always)]
    fn second_derivative(&self, _: usize, y: T) -> T {
        T::of(weighted(self.scale * self.rate, exp(self.rate * y.widen())))
    }

    fn validate(&self, _: usize) -> Result<()> {
        check_parameter("the rate of the exponential", self.rate, self.rate != 0.0, "finite and not zero")?;
        let convex = self.scale * self.rate >= 0.0;
        check_parameter("the scale of the exponential", self.scale, convex, "finite and of the rate's sign")
    }

    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        false
    }
}

/// A smooth term given by φ, φ′ and φ″ as functions of the node and the value.
///
/// ```
/// use additive_schwarz::{SeparableConvex, terms::Closures};
///
/// let stiffness = [1.0, 4.0];
/// let springs = Closures::new(
///     |i, y: f64| 0.5 * stiffness[i] * y * y,
///     |i, y| stiffness[i] * y,
///     |i, _| stiffness[i],
/// );
/// assert_eq!(springs.prox(1, 10.0, 1.0), 2.0);
/// ```
#[derive(Clone, Copy)]
pub struct Closures<V, D, S> {
    value: V,
    derivative: D,
    second_derivative: S,
}

impl<V, D, S> Closures<V, D, S> {
    /// The term with these three functions.
    pub fn new<T: Real>(value: V, derivative: D, second_derivative: S) -> Self
    where
        V: Fn(usize, T) -> T + Sync,
        D: Fn(usize, T) -> T + Sync,
        S: Fn(usize, T) -> T + Sync,
    {
        Self { value, derivative, second_derivative }
    }
}

impl<V, D, S> fmt::Debug for Closures<V, D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Closures").finish_non_exhaustive()
    }
}

impl<T: Real, V, D, S> SeparableConvex<T> for Closures<V, D, S>
where
    V: Fn(usize, T) -> T + Sync,
    D: Fn(usize, T) -> T + Sync,
    S: Fn(usize, T) -> T + Sync,
{
    #[inline(always)]
    fn value(&self, node: usize, y: T) -> T {
        (self.value)(node, y)
    }

    #[inline(always)]
    fn derivative(&self, node: usize, y: T) -> T {
        (self.derivative)(node, y)
    }

    #[inline(always)]
    fn second_derivative(&self, node: usize, y: T) -> T {
        (self.second_derivative)(node, y)
    }
}
