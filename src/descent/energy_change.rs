//! The change of energy between two points.

use super::Point;
use crate::energy::difference::{self, simpson};
use crate::energy::objective::{Objective, Smooth};
use crate::linalg::parallel::{BLOCK, reduce};
use crate::linalg::vector::{self, update_all};
use crate::scalar::Real;

/// E(`to`) − E(`from`) without cancellation, given F′ at `from`. Both carry their ghosts.
pub(crate) fn energy_change<T: Real>(
    objective: &Objective<'_, T>,
    from: &Point<T>,
    to: &[T],
    spare: &mut [T],
) -> f64 {
    let len = objective.len;
    let slope = |at: &[T]| {
        reduce(len, |rows| {
            let gradient = &mut [T::zero(); BLOCK][..rows.len()];
            objective.smooth.gradient(at, rows.clone(), gradient);
            vector::sum([gradient, &to[rows.clone()], &from.values[rows]], |[g, to, from]| g * (to - from))
        })
    };
    let first = vector::sum([&from.gradient[..len], &to[..len], &from.values[..len]], |[g, to, from]| {
        g * (to - from)
    });
    let smooth = match objective.smooth {
        Smooth::Quadratic { .. } => 0.5 * (first + slope(to)),
        Smooth::General(_) => {
            update_all(spare, [&from.values, to], |_, [from, to]| from + (to - from) * T::of(0.5));
            simpson([first, slope(spare), slope(to)])
        }
    };
    let nodal = |i: usize| {
        difference::nodal(
            objective.term,
            objective.nodes[i] as usize,
            objective.weights[i],
            from.values[i],
            to[i],
        )
    };
    objective.team.sums([smooth + reduce(len, |rows| rows.map(nodal).sum::<f64>())])[0]
}
