//! The Moreau envelope of a term: what the augmented Lagrangian method minimises in its place.

use super::SeparableConvex;
use super::kernels::Kernels;
use crate::scalar::{Real, clamp, weighted};

/// ψᵢ(y) = min over z of (wᵢ/ρᵢ)·φᵢ(z) + ½(y + λᵢ/ρᵢ − z)², to be taken with the weights ρᵢ.
///
/// It has no kinks and no bounds, and 0 ≤ ψ″ ≤ 1 whatever φ is.
pub(crate) struct Envelope<'a, T: Real> {
    pub(crate) term: &'a dyn Kernels<T>,
    pub(crate) weights: &'a [T],
    /// ρ.
    pub(crate) penalties: &'a [T],
    /// λ.
    pub(crate) multipliers: &'a [T],
    /// Values near the minimisers z.
    pub(crate) guesses: &'a [T],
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
    fn proximal(&self, node: usize, y: T) -> Proximal<T> {
        let (point, step) =
            (y + self.multipliers[node] / self.penalties[node], self.weights[node] / self.penalties[node]);
        Proximal { point, step, nearest: self.term.prox_near(node, point, step, self.guesses[node]) }
    }

    /// The feasible value z that `y` stands for.
    pub(crate) fn nearest(&self, node: usize, y: T) -> T {
        self.proximal(node, y).nearest
    }

    /// The ends of the subdifferential of (w/ρ)·φ at z, bounds included.
    fn slopes(&self, node: usize, &Proximal { step, nearest, .. }: &Proximal<T>) -> (T, T) {
        let ((lower, upper), (left, right)) =
            (self.term.bounds(node), self.term.one_sided_derivatives(node, nearest));
        (
            if nearest <= lower { T::neg_infinity() } else { weighted(step, left) },
            if nearest >= upper { T::infinity() } else { weighted(step, right) },
        )
    }

    fn bend(&self, node: usize, proximal: &Proximal<T>) -> T {
        weighted(proximal.step, self.term.second_derivative(node, proximal.nearest))
    }
}

impl<T: Real> SeparableConvex<T> for Envelope<'_, T> {
    fn value(&self, node: usize, y: T) -> T {
        let Proximal { point, step, nearest } = self.proximal(node, y);
        weighted(step, self.term.value(node, nearest)) + T::of(0.5) * (point - nearest) * (point - nearest)
    }

    fn derivative(&self, node: usize, y: T) -> T {
        let proximal = self.proximal(node, y);
        let gap = proximal.point - proximal.nearest;
        if self.bend(node, &proximal) > T::one() {
            return gap;
        }
        // Where φ bends little, its own slope is the same number without the cancellation.
        let (left, right) = self.slopes(node, &proximal);
        clamp(gap, left, right)
    }

    fn prox(&self, node: usize, point: T, step: T) -> T {
        // The point moves a share of the way to the prox of φ for a longer step.
        let longer = T::one() + step;
        let shifted = point + self.multipliers[node] / self.penalties[node];
        let target = self.term.prox_near(
            node,
            shifted,
            longer * (self.weights[node] / self.penalties[node]),
            self.guesses[node],
        );
        point + step / longer * (target - shifted)
    }

    fn second_derivative(&self, node: usize, y: T) -> T {
        let proximal = self.proximal(node, y);
        let (left, right) = self.slopes(node, &proximal);
        if left < right { T::one() } else { (T::one() + self.bend(node, &proximal).recip()).recip() }
    }
}
