//! The coarse problem of a nonsmooth term where the coefficient jumps.
//!
//! One truncated Newton step takes the held nodes as given. A stiff island then cannot leave a kink before its last
//! node is free, and a free one is carried through its bounds and torn by the clipping.
//!
//! Here each node may depart from v = u + Pc to a value y, at the cost F′(u)(y − v) + ½ρ(y − v)² with its own
//! stiffness ρ. That makes the term a Moreau envelope, and Newton's method finds the held nodes. Soft nodes give way,
//! while an island meets kinks and bounds as one body. The cost is exact to first order, so the result is a direction of
//! descent.

use super::CoarseNewton;
use crate::descent::{Descent, FROZEN_SHARE, Point, Stale, energy_change};
use crate::energy::envelope::Envelope;
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::parallel::{blocks, reduce};
use crate::linalg::vector::{copy, update, update_all};
use crate::report::Work;
use crate::scalar::Real;
use crate::schwarz::local::LOOSE;
use crate::schwarz::subspace::Subspace;
use crate::schwarz::sweep::{Gain, Sweep};

const MAX_STEPS: usize = 30;

/// The data of the envelope, which are allocated when they are first needed.
#[derive(Debug, Default)]
pub(super) struct Smoothed<T> {
    penalties: Vec<T>,
    multipliers: Vec<T>,
}

impl<T: Real> Smoothed<T> {
    /// Writes the coarse `correction`. Unless a line search follows, it takes one itself, so that the energy falls.
    pub(super) fn solve(
        &mut self,
        Sweep { objective: original, point: start, is_searched, measures_energy, .. }: Sweep<'_, T>,
        space: &mut CoarseNewton<'_, T>,
        descent: &mut Descent<T>,
        correction: &mut [T],
    ) -> Result<Gain> {
        let (Self { penalties, multipliers }, Objective { term, nodes, weights, len, .. }) =
            (self, *original);
        penalties.resize(len, T::zero());
        multipliers.resize(len, T::zero());
        update_all(penalties, [original.l1_diagonal], |_, [bound]| T::of(FROZEN_SHARE) * bound);
        update_all(multipliers, [&start.gradient], |_, [gradient]| -gradient);
        let (guesses, proximity) = (&start.values[..], T::zero());
        let envelope =
            Envelope { term, nodes, weights, penalties, multipliers, guesses, proximity, centers: guesses };
        let objective = &Objective { term: &envelope, weights: penalties, is_smooth: true, ..*original };

        descent.point.copy_from(start);
        descent.point.evaluate(objective, Stale::ALL)?;
        let (mut steps, mut travelled, mut held) = (0, 0.0, fingerprint_of_held(objective, &descent.point));
        while steps < MAX_STEPS && !objective.is_cancelled() {
            space.residual(objective, &descent.point);
            space.correct(objective, descent, false)?;
            if descent.correction_size(objective) <= (LOOSE * travelled).max(descent.point.resolution()) {
                break;
            }
            descent.restart();
            let step = descent.advance(objective)?;
            descent.point.evaluate(objective, Stale::ALL)?;
            (steps, travelled) = (steps + 1, travelled + step.change);
            let held_before = std::mem::replace(&mut held, fingerprint_of_held(objective, &descent.point));
            if step.change == 0.0 || step.trials <= 1 && held == held_before {
                break;
            }
        }
        write_correction(&envelope, start, descent, &mut correction[..len]);
        let mut gain = Gain { energy_change: 0.0, work: Work::coarse_solve(steps, space.factorizations) };
        if !is_searched {
            descent.point.copy_from(start);
            copy(&mut descent.correction[..len], correction);
            descent.restart();
            descent.advance(original)?;
            update_all(&mut correction[..len], [&descent.point.values, &start.values], |_, [new, old]| {
                new - old
            });
        }
        if measures_energy {
            original.comm.share(&mut descent.point.values);
            gain.energy_change =
                energy_change(original, start, &descent.point.values, &mut descent.correction);
        }
        Ok(gain)
    }
}

/// The number of nodes at which the envelope has its full curvature ρ, and the sum of their indices.
fn fingerprint_of_held<T: Real>(objective: &Objective<'_, T>, point: &Point<T>) -> [f64; 2] {
    objective.comm.sums(reduce(objective.len, |rows| {
        let held = rows.filter(|&i| point.curvature[i] >= objective.weights[i]);
        held.fold([0.0; 2], |[count, sum], i| [count + 1.0, sum + i as f64])
    }))
}

/// Writes y − u at the held nodes. The others go back towards v as far as kinks and bounds allow, since their y has
/// a Jacobi step in it, which the subdomains take already.
fn write_correction<T: Real>(
    envelope: &Envelope<'_, T>,
    start: &Point<T>,
    Descent { point, correction: spare, .. }: &mut Descent<T>,
    correction: &mut [T],
) {
    blocks(correction.len(), [correction, spare], |rows, [y, back]| {
        y.iter_mut().zip(rows.clone()).for_each(|(y, i)| *y = envelope.nearest(i, point.values[i]));
        let [u, v, curvature, penalties] =
            [&start.values[..], &point.values, &point.curvature, envelope.penalties]
                .map(|own| &own[rows.clone()]);
        update(
            back,
            [y, v, curvature, penalties],
            |_, [y, v, d, rho]| if d < rho { v - y } else { T::zero() },
        );
        envelope.term.clip(&envelope.nodes[rows], y, T::one(), true, back);
        update(y, [u, back], |y, [u, back]| (y - u) + back);
    });
}
