//! Terms with a kink or with bounds.

use crate::energy::SeparableConvex;
use crate::energy::kernels::Kernels;
use crate::error::{Result, check_parameter, check_size};
use crate::linalg::simd;
use crate::linalg::vector::gather;
use crate::scalar::{Real, clamp};

/// φ(y) = α|y|, which makes the solution exactly zero where the load is weak.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct L1 {
    scale: f64,
}

impl L1 {
    /// The term with α = `scale` ≥ 0.
    pub fn new(scale: f64) -> Self {
        Self { scale }
    }
}

impl<T: Real> SeparableConvex<T> for L1 {
    #[inline(always)]
    fn value(&self, _: usize, y: T) -> T {
        T::of(self.scale) * y.abs()
    }

    #[inline(always)]
    fn derivative(&self, node: usize, y: T) -> T {
        let (left, right) = self.one_sided_derivatives(node, y);
        (left + right) * T::of(0.5)
    }

    #[inline(always)]
    fn second_derivative(&self, _: usize, _: T) -> T {
        T::zero()
    }

    #[inline(always)]
    fn one_sided_derivatives(&self, _: usize, y: T) -> (T, T) {
        let scale = T::of(self.scale);
        (if y > T::zero() { scale } else { -scale }, if y < T::zero() { -scale } else { scale })
    }

    #[inline(always)]
    fn kinks_around(&self, _: usize, y: T) -> (T, T) {
        let (zero, none) = (T::zero(), T::infinity());
        (if y > zero { zero } else { -none }, if y < zero { zero } else { none })
    }

    #[inline(always)]
    fn prox(&self, _: usize, point: T, step: T) -> T {
        let reach = step * T::of(self.scale);
        point - clamp(point, -reach, reach)
    }

    fn validate(&self, _: usize) -> Result<()> {
        check_parameter("the scale of the L1 term", self.scale, self.scale >= 0.0, "finite and not negative")
    }

    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        false
    }
}

/// The constraint lowerᵢ ≤ uᵢ ≤ upperᵢ: obstacles. An infinite bound is no bound.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds<T = f64> {
    lower: Side<T>,
    upper: Side<T>,
}

#[derive(Clone, Debug, PartialEq)]
struct Side<T> {
    by_node: Option<Vec<T>>,
    elsewhere: T,
}

impl<T: Real> Side<T> {
    #[inline(always)]
    fn at(&self, node: usize) -> T {
        *self.by_node.as_deref().unwrap_or_default().get(node).unwrap_or(&self.elsewhere)
    }

    #[inline(always)]
    fn write(&self, nodes: &[u32], out: &mut [T]) {
        gather(self.by_node.as_deref().unwrap_or_default(), self.elsewhere, nodes, out);
    }
}

impl<T: Real> Bounds<T> {
    /// The same bounds at every node.
    pub fn uniform(lower: T, upper: T) -> Self {
        Self {
            lower: Side { by_node: None, elsewhere: lower },
            upper: Side { by_node: None, elsewhere: upper },
        }
    }

    /// A lower bound for each node.
    pub fn lower(lower: impl Into<Vec<T>>) -> Self {
        let mut bounds = Self::uniform(T::neg_infinity(), T::infinity());
        bounds.lower.by_node = Some(lower.into());
        bounds
    }

    /// An upper bound for each node.
    pub fn upper(upper: impl Into<Vec<T>>) -> Self {
        let mut bounds = Self::uniform(T::neg_infinity(), T::infinity());
        bounds.upper.by_node = Some(upper.into());
        bounds
    }

    /// Both bounds for each node.
    pub fn between(lower: impl Into<Vec<T>>, upper: impl Into<Vec<T>>) -> Self {
        Self { lower: Self::lower(lower).lower, upper: Self::upper(upper).upper }
    }
}

impl<T: Real> SeparableConvex<T> for Bounds<T> {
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
    fn bounds(&self, node: usize) -> (T, T) {
        (self.lower.at(node), self.upper.at(node))
    }

    #[inline(always)]
    fn prox(&self, node: usize, point: T, _: T) -> T {
        clamp(point, self.lower.at(node), self.upper.at(node))
    }

    fn write_bounds(&self, nodes: &[u32], lower: &mut [T], upper: &mut [T]) {
        simd(
            #[inline(always)]
            || {
                self.lower.write(nodes, lower);
                self.upper.write(nodes, upper);
            },
        );
    }

    fn apply_proxes(&self, nodes: &[u32], _: &[T], points: &mut [T]) {
        (self as &dyn Kernels<T>).project(nodes, points);
    }

    fn varies_by_node(&self) -> bool {
        self.lower.by_node.is_some() || self.upper.by_node.is_some()
    }

    fn validate(&self, nodes: usize) -> Result<()> {
        let mut sides = [&self.lower, &self.upper].into_iter().filter_map(|side| side.by_node.as_ref());
        sides.try_for_each(|side| check_size("number of bounds", nodes, side.len()))
    }
}
