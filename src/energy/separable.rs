//! The trait for the nodal functions φᵢ.

use std::sync::Arc;

use super::prox::Function;
use super::summands::Structure;
use crate::error::Result;
use crate::linalg::simd;
use crate::scalar::Real;

/// The nodes that a term is asked about at once, where the answers are kept on the stack.
pub(crate) const RUN: usize = 256;

/// One convex function φᵢ of a single variable for each node i, making up G(u) = Σᵢ wᵢ φᵢ(uᵢ).
///
/// # Contract
/// - φᵢ is convex and finite on the closed interval [`bounds`](Self::bounds), and +∞ outside it.
///   The solvers evaluate it only inside, and its derivative must be finite there but for overflow.
/// - φᵢ is twice differentiable except at finitely many kinks. A term with kinks overrides both
///   [`one_sided_derivatives`](Self::one_sided_derivatives) and [`kinks_around`](Self::kinks_around).
/// - φᵢ″ may be +∞ at single points, as that of |y|^1.5 is at zero.
/// - Overflow gives an infinity of the right sign, from which the solvers step back. NaN is an error.
///
/// A smooth term needs the first three methods only. Mark them `#[inline]` and keep them free of
/// branches, and the loops over them are vectorised.
///
/// ```
/// use additive_schwarz::SeparableConvex;
///
/// /// φ(y) = y⁴/4, the energy of the reaction u³.
/// struct Quartic;
///
/// impl SeparableConvex for Quartic {
///     fn value(&self, _node: usize, y: f64) -> f64 { y.powi(4) / 4.0 }
///     fn derivative(&self, _node: usize, y: f64) -> f64 { y.powi(3) }
///     fn second_derivative(&self, _node: usize, y: f64) -> f64 { 3.0 * y * y }
/// }
///
/// // y + y³ = 10 at y = 2.
/// assert!((Quartic.prox(0, 10.0, 1.0) - 2.0).abs() < 1e-14);
/// ```
pub trait SeparableConvex<T: Real = f64>: Sync {
    /// φᵢ(y).
    fn value(&self, node: usize, y: T) -> T;

    /// φᵢ′(y); at a kink, any subgradient.
    fn derivative(&self, node: usize, y: T) -> T;

    /// φᵢ″(y); at a kink, that of either side.
    fn second_derivative(&self, node: usize, y: T) -> T;

    /// The least and the greatest value that the node may take; either may be infinite.
    ///
    /// Bounds hold at nodes of weight zero too.
    #[inline(always)]
    fn bounds(&self, _node: usize) -> (T, T) {
        (T::neg_infinity(), T::infinity())
    }

    /// The derivatives from the left and from the right, which differ at a kink only.
    ///
    /// They are the ends of the subdifferential, leaving the bounds aside.
    #[inline(always)]
    fn one_sided_derivatives(&self, node: usize, y: T) -> (T, T) {
        let derivative = self.derivative(node, y);
        (derivative, derivative)
    }

    /// The nearest kinks strictly below and strictly above `y`; an infinity where there is none.
    #[inline(always)]
    fn kinks_around(&self, _node: usize, _y: T) -> (T, T) {
        (T::neg_infinity(), T::infinity())
    }

    /// The y within the bounds that minimises ½(y − `point`)² + `step`·φᵢ(y), for `step` ≥ 0.
    ///
    /// The provided method is accurate to rounding and lands on kinks and bounds exactly.
    /// Override it where a closed form is faster.
    fn prox(&self, node: usize, point: T, step: T) -> T {
        search_prox(self, node, point, step, point)
    }

    /// Writes φ at each of `nodes` and `y` to `out`; the three have one length.
    fn write_values(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        each_node(
            nodes,
            y,
            out,
            #[inline(always)]
            |node, y| self.value(node, y),
        );
    }

    /// Writes φ′ at each of `nodes` and `y` to `out`; the three have one length.
    fn derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        each_node(
            nodes,
            y,
            out,
            #[inline(always)]
            |node, y| self.derivative(node, y),
        );
    }

    /// Writes φ″ at each of `nodes` and `y` to `out`; the three have one length.
    fn second_derivatives(&self, nodes: &[u32], y: &[T], out: &mut [T]) {
        each_node(
            nodes,
            y,
            out,
            #[inline(always)]
            |node, y| self.second_derivative(node, y),
        );
    }

    /// Writes the [`one_sided_derivatives`](Self::one_sided_derivatives) at each of `nodes` and `y` to `left` and
    /// `right`; the four have one length.
    fn write_one_sided_derivatives(&self, nodes: &[u32], y: &[T], left: &mut [T], right: &mut [T]) {
        simd(
            #[inline(always)]
            move || {
                for (((left, right), &node), &y) in left.iter_mut().zip(right).zip(nodes).zip(y) {
                    (*left, *right) = self.one_sided_derivatives(node as usize, y);
                }
            },
        );
    }

    /// Writes the [`kinks_around`](Self::kinks_around) each of `nodes` and `y` to `below` and `above`; the four have
    /// one length.
    fn write_kinks_around(&self, nodes: &[u32], y: &[T], below: &mut [T], above: &mut [T]) {
        simd(
            #[inline(always)]
            move || {
                for (((below, above), &node), &y) in below.iter_mut().zip(above).zip(nodes).zip(y) {
                    (*below, *above) = self.kinks_around(node as usize, y);
                }
            },
        );
    }

    /// Writes the [`bounds`](Self::bounds) at each of `nodes` to `lower` and `upper`; the three have one length.
    fn write_bounds(&self, nodes: &[u32], lower: &mut [T], upper: &mut [T]) {
        simd(
            #[inline(always)]
            move || {
                for ((lower, upper), &node) in lower.iter_mut().zip(upper).zip(nodes) {
                    (*lower, *upper) = self.bounds(node as usize);
                }
            },
        );
    }

    /// Replaces each of `points` by its [`prox`](Self::prox) at that node and step; the three have one length.
    fn apply_proxes(&self, nodes: &[u32], steps: &[T], points: &mut [T]) {
        simd(
            #[inline(always)]
            move || {
                for ((point, &node), &step) in points.iter_mut().zip(nodes).zip(steps) {
                    *point = self.prox(node as usize, *point, step);
                }
            },
        );
    }

    /// Whether φᵢ depends on i. A term that says no saves its callers from looking up node numbers.
    #[inline(always)]
    fn varies_by_node(&self) -> bool {
        true
    }

    /// Checks the term's parameters, and that its nodal data fit a problem of `nodes` nodes.
    ///
    /// # Errors
    /// Whatever is wrong with them, as [`Error::Custom`](crate::Error::Custom) in a term of your own.
    /// [`Problem::new`](crate::Problem::new) passes it on.
    fn validate(&self, _nodes: usize) -> Result<()> {
        Ok(())
    }

    #[doc(hidden)]
    fn structure(&self) -> Structure<'_, T> {
        Structure::Whole
    }
}

/// The prox of any term, found from a `guess`.
pub(crate) fn search_prox<T: Real, G: SeparableConvex<T> + ?Sized>(
    term: &G,
    node: usize,
    point: T,
    step: T,
    guess: T,
) -> T {
    let function = Function {
        bounds: term.bounds(node),
        one_sided_derivatives: |y| term.one_sided_derivatives(node, y),
        kinks_around: |y| term.kinks_around(node, y),
        second_derivative: |y| term.second_derivative(node, y),
    };
    function.prox(point, step, guess)
}

#[inline(always)]
pub(crate) fn each_node<T: Real>(nodes: &[u32], y: &[T], out: &mut [T], function: impl Fn(usize, T) -> T) {
    simd(
        #[inline(always)]
        move || {
            for ((out, &node), &y) in out.iter_mut().zip(nodes).zip(y) {
                *out = function(node as usize, y);
            }
        },
    );
}

macro_rules! forward {
    ($pointer:ty $(, $bound:path)?) => {
        impl<T: Real, G: SeparableConvex<T> + ?Sized $(+ $bound)?> SeparableConvex<T> for $pointer {
            forward_method!(value(node: usize, y: T) -> T);
            forward_method!(derivative(node: usize, y: T) -> T);
            forward_method!(second_derivative(node: usize, y: T) -> T);
            forward_method!(bounds(node: usize) -> (T, T));
            forward_method!(one_sided_derivatives(node: usize, y: T) -> (T, T));
            forward_method!(kinks_around(node: usize, y: T) -> (T, T));
            forward_method!(prox(node: usize, point: T, step: T) -> T);
            forward_method!(write_values(nodes: &[u32], y: &[T], out: &mut [T]) -> ());
            forward_method!(derivatives(nodes: &[u32], y: &[T], out: &mut [T]) -> ());
            forward_method!(second_derivatives(nodes: &[u32], y: &[T], out: &mut [T]) -> ());
            forward_method!(write_one_sided_derivatives(nodes: &[u32], y: &[T], left: &mut [T], right: &mut [T]) -> ());
            forward_method!(write_kinks_around(nodes: &[u32], y: &[T], below: &mut [T], above: &mut [T]) -> ());
            forward_method!(write_bounds(nodes: &[u32], lower: &mut [T], upper: &mut [T]) -> ());
            forward_method!(apply_proxes(nodes: &[u32], steps: &[T], points: &mut [T]) -> ());
            forward_method!(varies_by_node() -> bool);
            forward_method!(validate(nodes: usize) -> Result<()>);
            forward_method!(structure() -> Structure<'_, T>);
        }
    };
}

macro_rules! forward_method {
    ($method:ident($($name:ident: $kind:ty),*) -> $output:ty) => {
        #[inline(always)]
        fn $method(&self, $($name: $kind),*) -> $output {
            (**self).$method($($name),*)
        }
    };
}

forward!(&G);
forward!(Box<G>);
forward!(Arc<G>, Send);
