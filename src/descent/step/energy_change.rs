//! The change of energy between two points, both of which carry their ghosts.

use crate::descent::Point;
use crate::energy::difference::{self, simpson};
use crate::energy::objective::{Objective, Smooth};
use crate::linalg::parallel::{BLOCK, reduce};
use crate::linalg::vector::{self, update_all};
use crate::scalar::Real;

/// E(`to`) − E(`from`) without cancellation, given F′ at `from`.
pub(crate) fn energy_change<T: Real>(
    objective: &Objective<'_, T>,
    from: &Point<T>,
    to: &[T],
    spare: &mut [T],
) -> f64 {
    objective.comm.sums([smooth_change(objective, from, to, spare) + term_change(objective, from, to)])[0]
}

/// Whether that change is not negative, for an evaluated `from`.
pub(super) fn is_no_lower<T: Real>(
    objective: &Objective<'_, T>,
    from: &Point<T>,
    to: &[T],
    spare: &mut [T],
) -> bool {
    let smooth = smooth_change(objective, from, to, spare);
    let suffices = |term: f64| objective.comm.sums([smooth + term])[0] >= 0.0;
    // The term lies above its tangent, which is often enough and spares its evaluation.
    suffices(slope(objective, &from.force, from, to)) || suffices(term_change(objective, from, to))
}

/// Whether the term's tangent shows that E is no higher at an evaluated `point` than at zero, for a quadratic F.
pub(super) fn is_below_zero<T: Real>(objective: &Objective<'_, T>, point: &Point<T>) -> bool {
    let excess = reduce(objective.len, |rows| {
        let vectors = [&point.values[..], &point.gradient, objective.load(), &point.force]
            .map(|vector| &vector[rows.clone()]);
        vector::sum(vectors, |[u, gradient, load, force]| u * (0.5 * (gradient - load) + force))
    });
    objective.comm.sums([excess])[0] <= 0.0
}

/// `gradient`ᵀ(`to` − `from`), on this rank.
fn slope<T: Real>(objective: &Objective<'_, T>, gradient: &[T], from: &Point<T>, to: &[T]) -> f64 {
    reduce(objective.len, |rows| {
        vector::sum([gradient, to, &from.values].map(|vector| &vector[rows.clone()]), |[g, to, from]| {
            g * (to - from)
        })
    })
}

fn smooth_change<T: Real>(objective: &Objective<'_, T>, from: &Point<T>, to: &[T], spare: &mut [T]) -> f64 {
    // F′ at `at` and at `from`, along the step.
    let slopes = |at: &[T]| {
        reduce(objective.len, |rows| {
            let gradient = &mut [T::zero(); BLOCK][..rows.len()];
            objective.smooth.gradient(at, rows.clone(), gradient);
            let [first, to, from] = [&from.gradient, to, &from.values].map(|vector| &vector[rows.clone()]);
            let products = |[g, first, to, from]: [f64; 4]| [g * (to - from), first * (to - from)];
            vector::fold([gradient, first, to, from], products, |a, b| [a[0] + b[0], a[1] + b[1]])
        })
    };
    let Smooth::General(smooth) = objective.smooth else { return 0.5 * slopes(to).iter().sum::<f64>() };
    let mut integral = || {
        update_all(spare, [&from.values, to], |_, [from, to]| from + (to - from) * T::of(0.5));
        let ([middle, first], [last, _]) = (slopes(spare), slopes(to));
        simpson([first, middle, last])
    };
    match smooth.value(&from.values).zip(smooth.value(to)) {
        Some(values) => difference::of_values::<T>(values.into(), objective.len, integral),
        None => integral(),
    }
}

fn term_change<T: Real>(objective: &Objective<'_, T>, from: &Point<T>, to: &[T]) -> f64 {
    let nodal = |i: usize| {
        difference::nodal(objective.term, objective.node(i), objective.weights[i], from.values[i], to[i])
    };
    reduce(objective.len, |rows| rows.map(nodal).sum::<f64>())
}
