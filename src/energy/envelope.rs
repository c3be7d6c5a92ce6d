//! The Moreau envelope of a term: what the proximal method of multipliers minimises in its place.

use super::SeparableConvex;
use super::kernels::Kernels;
use crate::scalar::{Real, clamp, weighted};

/// ψᵢ(y) + ½θ(y − cᵢ)², to be taken with the weights ρᵢ, where ψᵢ(y) = min over z of (wᵢ/ρᵢ)·φᵢ(z) + ½(y + λᵢ/ρᵢ − z)².
///
/// It has no kinks and no bounds, and its second derivative lies between θ and θ + 1 whatever φ is.
pub(crate) struct Envelope<'a, T: Real> {
    pub(crate) term: &'a dyn Kernels<T>,
    /// Whose φ each row takes. The envelope itself is indexed by row.
    pub(crate) nodes: &'a [u32],
    pub(crate) weights: &'a [T],
    /// ρ.
    pub(crate) penalties: &'a [T],
    /// λ.
    pub(crate) multipliers: &'a [T],
    /// Values near the minimisers z.
    pub(crate) guesses: &'a [T],
    /// θ and c.
    pub(crate) proximity: T,
    pub(crate) centers: &'a [T],
}

/// The inner minimisation at one node.
struct Proximal<T> {
    /// y + λ/ρ.
    point: T,
    /// w/ρ.
    step: T,
    /// z.
    nearest: T,
}

impl<T: Real> Envelope<'_, T> {
    fn node(&self, row: usize) -> usize {
        self.nodes[row] as usize
    }

    fn proximal(&self, row: usize, y: T) -> Proximal<T> {
        let (point, step) =
            (y + self.multipliers[row] / self.penalties[row], self.weights[row] / self.penalties[row]);
        Proximal { point, step, nearest: self.term.prox_near(self.node(row), point, step, self.guesses[row]) }
    }

    /// The feasible value z that `y` stands for.
    pub(crate) fn nearest(&self, row: usize, y: T) -> T {
        self.proximal(row, y).nearest
    }

    /// The ends of the subdifferential of (w/ρ)·φ at z, bounds included.
    fn slopes(&self, row: usize, &Proximal { step, nearest, .. }: &Proximal<T>) -> (T, T) {
        let ((lower, upper), (left, right)) =
            (self.term.bounds(self.node(row)), self.term.one_sided_derivatives(self.node(row), nearest));
        (
            if nearest <= lower { T::neg_infinity() } else { weighted(step, left) },
            if nearest >= upper { T::infinity() } else { weighted(step, right) },
        )
    }

    fn curvature(&self, row: usize, proximal: &Proximal<T>) -> T {
        weighted(proximal.step, self.term.second_derivative(self.node(row), proximal.nearest))
    }
}

impl<T: Real> SeparableConvex<T> for Envelope<'_, T> {
    fn value(&self, row: usize, y: T) -> T {
        let Proximal { point, step, nearest } = self.proximal(row, y);
        weighted(step, self.term.value(self.node(row), nearest))
            + T::of(0.5) * ((point - nearest).powi(2) + self.proximity * (y - self.centers[row]).powi(2))
    }

    fn derivative(&self, row: usize, y: T) -> T {
        let proximal = self.proximal(row, y);
        let (gap, pull) = (proximal.point - proximal.nearest, self.proximity * (y - self.centers[row]));
        if self.curvature(row, &proximal) > T::one() {
            return gap + pull;
        }
        // Where φ is nearly linear, its own slope is the same number without the cancellation.
        let (left, right) = self.slopes(row, &proximal);
        clamp(gap, left, right) + pull
    }

    fn second_derivative(&self, row: usize, y: T) -> T {
        let proximal = self.proximal(row, y);
        let (left, right) = self.slopes(row, &proximal);
        let curvature = if left < right { T::infinity() } else { self.curvature(row, &proximal) };
        (T::one() + curvature.recip()).recip() + self.proximity
    }
}
