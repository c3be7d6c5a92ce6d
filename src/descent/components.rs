//! A step length for each floating component.
//!
//! The components are separate problems. With one line search for all, any of them can cut every step short.

use super::Descent;
use super::line_search::{Line, Outcome, search};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::blocks;
use crate::scalar::{Real, weighted};

impl<T: Real> Descent<T> {
    /// Shortens `correction` on each floating component to its least energy, for a quadratic F and a smooth term.
    pub(crate) fn shorten_by_component(&mut self, objective: &Objective<'_, T>) -> Result<()> {
        let Self { point, correction, image, .. } = self;
        objective.team.share(correction);
        blocks(objective.len, [image], |rows, [image]| {
            objective.smooth.hessian_product(&point.values, correction, rows, image);
        });
        for component in objective.floating.components() {
            let (members, crew) = (component.unknowns(), component.crew);
            let bend = crew.sum(members.clone().map(|i| correction[i].widen() * image[i].widen()).sum());
            let slope_at = |t: f64| {
                let share = |i: usize| {
                    let moved = point.values[i] + T::of(t) * correction[i];
                    let force =
                        weighted(objective.weights[i], objective.term.derivative(objective.node(i), moved));
                    correction[i].widen() * (point.gradient[i] + force).widen()
                };
                crew.sum(members.clone().map(share).sum()) + t * bend
            };
            let line = Line {
                slope: slope_at(0.0),
                least_curvature: bend.max(0.0),
                guess: 1.0,
                limit: 1.0,
                horizon: 1.0,
            };
            if line.slope < 0.0
                && let Outcome::Step(t) = search(line, |t| Ok(slope_at(t)))?
            {
                members.for_each(|i| correction[i] *= T::of(t));
            }
        }
        Ok(())
    }
}
