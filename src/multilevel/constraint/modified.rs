//! The problem with a multiplier's load, and with a proximal term.

use crate::energy::objective::Erased;
use crate::energy::primal_dual::PrimalDual;
use crate::energy::{Quadratic, SeparableConvex, SmoothConvex};
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{reduce, tabulate};
use crate::linalg::vector::{dot, update_all};
use crate::scalar::{Real, weighted};

/// F(u) − μ·aᵀu.
pub(super) struct Tilted<'a, T> {
    smooth: &'a dyn SmoothConvex<Scalar = T>,
    /// μa.
    load: Vec<T>,
    /// F or its approximation, with that load too.
    quadratic: Option<Quadratic<T>>,
}

impl<'a, T: Real> Tilted<'a, T> {
    pub(super) fn new(smooth: &'a dyn SmoothConvex<Scalar = T>, coefficients: &[T], multiplier: f64) -> Self {
        let load = tabulate(coefficients.len(), |i| T::of(multiplier * coefficients[i].widen()));
        let quadratic =
            smooth.as_quadratic().or(smooth.approximation()).filter(|own| own.load().len() == load.len());
        let quadratic =
            quadratic.map(|own| own.with_load(&tabulate(load.len(), |i| own.load()[i] + load[i])));
        Self { smooth, load, quadratic }
    }

    pub(super) fn as_smooth(&self) -> &dyn SmoothConvex<Scalar = T> {
        match &self.quadratic {
            Some(quadratic) if self.smooth.as_quadratic().is_some() => quadratic,
            _ => self,
        }
    }
}

impl<T: Real> SmoothConvex for Tilted<'_, T> {
    type Scalar = T;

    fn unknowns(&self) -> usize {
        self.load.len()
    }

    fn value(&self, u: &[T]) -> T {
        self.smooth.value(u) - T::of(reduce(u.len(), |rows| dot(&self.load[rows.clone()], &u[rows])))
    }

    fn partial_derivative(&self, u: &[T], i: usize) -> T {
        self.smooth.partial_derivative(u, i) - self.load[i]
    }

    fn hessian_row(&self, u: &[T], i: usize, entry: &mut dyn FnMut(usize, T)) {
        self.smooth.hessian_row(u, i, entry);
    }

    fn write_gradient(&self, u: &[T], gradient: &mut [T]) {
        self.smooth.write_gradient(u, gradient);
        update_all(gradient, [&self.load], |force, [load]| force - load);
    }

    fn hessian_matrix(&self, u: &[T]) -> Result<SparseMatrix<T>> {
        self.smooth.hessian_matrix(u)
    }

    fn approximation(&self) -> Option<&Quadratic<T>> {
        self.quadratic.as_ref()
    }

    fn primal_dual(&self) -> Option<Box<dyn PrimalDual<T> + '_>> {
        self.smooth.primal_dual()
    }
}

/// The term wφ(y) + ½σ(y − centre)², over weights that are all positive.
pub(super) struct Proximal<'a, T: Real> {
    original: Erased<'a, T>,
    weights: Vec<T>,
    /// σ.
    stiffness: T,
    pub(super) centres: Vec<T>,
}

impl<'a, T: Real> Proximal<'a, T> {
    /// σ is √ε times the least entry of the matrix's `diagonal`: far above rounding, and far below the softest mode.
    pub(super) fn new(original: Erased<'a, T>, diagonal: &[T], centres: Vec<T>) -> Self {
        let stiffness = T::epsilon().sqrt() * diagonal.iter().copied().fold(T::max_value(), T::min);
        let weights = original
            .weights
            .iter()
            .map(|&weight| if weight > T::zero() { weight } else { T::one() })
            .collect();
        Self { original, weights, stiffness, centres }
    }

    pub(super) fn problem(&self) -> Erased<'_, T> {
        Erased { smooth: self.original.smooth, weights: &self.weights, term: self }
    }

    /// A value or a derivative of the `original` φ, with the `proximal` term's for σ = 1.
    fn sum(&self, node: usize, original: T, proximal: T) -> T {
        weighted(self.original.weights[node] / self.weights[node], original)
            + self.stiffness / self.weights[node] * proximal
    }
}

impl<T: Real> SeparableConvex<T> for Proximal<'_, T> {
    fn value(&self, node: usize, y: T) -> T {
        self.sum(node, self.original.term.value(node, y), T::of(0.5) * (y - self.centres[node]).powi(2))
    }

    fn derivative(&self, node: usize, y: T) -> T {
        self.sum(node, self.original.term.derivative(node, y), y - self.centres[node])
    }

    fn second_derivative(&self, node: usize, y: T) -> T {
        self.sum(node, self.original.term.second_derivative(node, y), T::one())
    }

    fn bounds(&self, node: usize) -> (T, T) {
        self.original.term.bounds(node)
    }

    fn one_sided_derivatives(&self, node: usize, y: T) -> (T, T) {
        let slopes = <[T; 2]>::from(self.original.term.one_sided_derivatives(node, y));
        slopes.map(|slope| self.sum(node, slope, y - self.centres[node])).into()
    }

    fn kinks_around(&self, node: usize, y: T) -> (T, T) {
        self.original.term.kinks_around(node, y)
    }
}
