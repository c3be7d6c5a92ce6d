//! Minimisation over the nodal spaces, all at once: the nonlinear smoother.
//!
//! F is bounded above by a separable quadratic, so the nodes decouple into scalar proxes and the
//! energy cannot rise. Unlike Gauss–Seidel this needs no colours and runs in vector lanes.
//!
//! With a share D of the ℓ¹ diagonal, uᵢ ← the prox of (wᵢ/Dᵢ)φ at uᵢ − F′(u)ᵢ/Dᵢ: a proximal gradient step.

use super::{Descent, Step};
use crate::descent::Stale;
use crate::descent::point::{STIFF, has_stiff_node};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, update};
use crate::scalar::Real;

/// Any share of the ℓ¹ diagonal above one half lowers a quadratic F; this one smooths best.
const DAMPING: f64 = 0.6;

/// The most that the damping for a non-quadratic F grows from one attempt to the next.
const MAX_DAMPING_GROWTH: f64 = 100.0;
/// A sweep that moves by no more than this many units of rounding needs no check.
const NOISE: f64 = 64.0;

/// The sweeps that settle the nodes of a nonsmooth term on their kinks and bounds.
pub(crate) const SWEEPS: usize = 2;

/// A node is near a kink or a bound within this many nodal steps.
const NEAR: f64 = 2.0;

/// A step below this share of the values leaves a smooth term's curvature as good as it was.
pub(crate) const SMALL_STEP: f64 = 1e-3;
/// A step that leaves this share of the residual shows that the curvature was not good enough after all.
const STALE_RATE: f64 = 0.7;

/// The nodes that a pass visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Nodes {
    All,
    /// Those at which the term's curvature is comparable to the diagonal.
    Stiff,
    /// Those that are about to meet a kink or a bound.
    NearStops,
}

/// The nodal sweeps after a step. A nonsmooth term gets the given number, which settle nodes on kinks
/// and release others. A smooth term gets at most one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sweeps {
    None,
    /// For a smooth term, only after a step that its quadratic model did not foresee.
    AsNeeded(usize),
    Always(usize),
    /// One that leaves alone all nodes but those near a kink or a bound, and so keeps directions conjugate.
    NearStops,
}

impl<T: Real> Descent<T> {
    /// One sweep; returns the largest change. The derivatives are stale afterwards.
    ///
    /// With a smooth term it visits the stiff nodes only if told so: at the others, a Newton
    /// step does as well.
    pub(crate) fn relax(&mut self, objective: &Objective<'_, T>, visited: Nodes) -> f64 {
        self.relax_with(objective, DAMPING, visited)
    }

    /// A sweep with this share of the ℓ¹ diagonal. It leaves the old values in `correction`.
    pub(crate) fn relax_with(
        &mut self,
        objective: &Objective<'_, T>,
        mut damping: f64,
        visited: Nodes,
    ) -> f64 {
        objective.comm.share(&mut self.point.values);
        for _ in 0..64 {
            let change = self.propose(objective, damping, visited);
            let is_safe =
                objective.smooth.is_quadratic() || change <= NOISE * T::epsilon().widen() * self.point.size;
            let needed = if is_safe { 0.0 } else { self.secant_share(objective) };
            if needed <= damping {
                std::mem::swap(&mut self.point.values, &mut self.correction);
                return objective.comm.maxima([change])[0];
            }
            // After an overshoot the secant may be far steeper than any shorter one.
            damping = (2.0 * needed).min(MAX_DAMPING_GROWTH * damping);
        }
        0.0
    }

    /// Writes the nodal minimisers to `correction`.
    fn propose(&mut self, objective: &Objective<'_, T>, damping: f64, visited: Nodes) -> f64 {
        let (point, damping) = (&self.point, T::of(damping));
        let Max(change) = blocks(objective.len, [&mut self.correction], |rows, [new]| {
            let nodes = &objective.nodes[rows.clone()];
            let [y, d, bounds, weights] =
                [&point.values[..], &point.curvature, objective.l1_diagonal, objective.weights]
                    .map(|v| &v[rows.clone()]);
            let is_stiff = |i: usize| visited == Nodes::All || d[i] > T::of(STIFF) * bounds[i];
            if objective.is_smooth && visited == Nodes::Stiff && !has_stiff_node(d, bounds) {
                new.copy_from_slice(y);
                return Max(0.0);
            }
            let steps = &mut [T::zero(); BLOCK][..rows.len()];
            objective.smooth.gradient(&point.values, rows, new);
            update(steps, [bounds], |_, [bound]| (damping * bound).recip());
            update(new, [y, steps], |gradient, [y, step]| y - step * gradient);
            update(steps, [weights], |step, [weight]| step * weight);
            if objective.is_smooth {
                for (i, new) in new.iter_mut().enumerate() {
                    *new = if is_stiff(i) {
                        objective.term.prox_near(nodes[i] as usize, *new, steps[i], y[i])
                    } else {
                        y[i]
                    };
                }
            } else {
                objective.term.apply_proxes(nodes, steps, new);
            }
            // A node whose prox is undefined stays; evaluating or searching from it reports why.
            update(new, [y], |new, [y]| if new.is_finite() { new } else { y });
            if visited == Nodes::NearStops {
                update(steps, [new, y], |_, [new, y]| new - y);
                objective.term.clip(nodes, y, T::of(NEAR), true, steps);
                update(
                    new,
                    [y, steps],
                    |new, [y, clipped]| if clipped == T::of(NEAR) * (new - y) { y } else { new },
                );
            }
            vector::max([new, y], |[new, y]| (new - y).abs())
        });
        change
    }

    /// The share of the ℓ¹ diagonal that a non-quadratic F has as its mean curvature on the way to `correction`. With
    /// that much damping, the energy falls.
    fn secant_share(&self, objective: &Objective<'_, T>) -> f64 {
        let (old, new) = (&self.point.values, &self.correction);
        let [secant, bound] = reduce(objective.len, |rows| {
            let [mut before, mut after] = [[T::zero(); BLOCK]; 2];
            let (before, after) = (&mut before[..rows.len()], &mut after[..rows.len()]);
            objective.smooth.gradient(old, rows.clone(), before);
            objective.smooth.gradient(new, rows.clone(), after);
            let (old, new) = (&old[rows.clone()], &new[rows.clone()]);
            [
                vector::sum([before, after, old, new], |[before, after, old, new]| {
                    (new - old) * (after - before)
                }),
                vector::sum([old, new, &objective.l1_diagonal[rows]], |[old, new, bound]| {
                    bound * (new - old).powi(2)
                }),
            ]
        });
        secant / bound
    }

    /// Finishes `step`: relaxes the nodes where the term calls for it, and evaluates the new point.
    pub(crate) fn settle(
        &mut self,
        objective: &Objective<'_, T>,
        step: &mut Step,
        sweeps: Sweeps,
    ) -> Result<()> {
        // A step of zero may mean that infinite curvature has stopped it.
        let is_large = step.change > SMALL_STEP * self.point.size || step.change == 0.0;
        let mut stale = Stale { force: false, curvature: is_large };
        let is_cut_short = step.factor < 0.5 && step.trials > 1;
        match sweeps {
            Sweeps::None => {}
            Sweeps::NearStops if objective.is_smooth => {}
            Sweeps::NearStops => step.change += self.relax(objective, Nodes::NearStops),
            Sweeps::AsNeeded(count) | Sweeps::Always(count) if !objective.is_smooth => {
                step.change += (0..count).map(|_| self.relax(objective, Nodes::All)).sum::<f64>();
            }
            Sweeps::AsNeeded(_) if !(is_cut_short || is_large && self.point.has_stiff_nodes) => {}
            Sweeps::AsNeeded(_) | Sweeps::Always(_) => {
                let is_thorough = is_cut_short || matches!(sweeps, Sweeps::Always(_));
                step.change += self.relax(objective, if is_thorough { Nodes::All } else { Nodes::Stiff });
                stale = Stale::ALL;
            }
        }
        let before = self.point.residual;
        self.point.prepare_for_newton(objective, stale)?;
        if objective.is_smooth && !stale.curvature && self.point.residual > STALE_RATE * before {
            // The term's curvature varies on a scale much smaller than the values.
            self.point.evaluate(objective, Stale { force: false, curvature: true })?;
        }
        Ok(())
    }
}
