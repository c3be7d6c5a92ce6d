//! AFGM on the dual of the coarse problem.
//!
//! The term acts on u + Pc, so it has no prox in c. With a multiplier λ for y = u + Pc, the primal
//! minimiser is c(λ) = −(PᵀAP)⁻¹Pᵀ(F′(u) + λ), and the dual's nonsmooth part G*(λ) is separable.
//! Its prox follows from that of G by Moreau's identity.

use super::CoarseProblem;
use super::momentum::{MAX_STEPS, Momentum};
use super::roll_call::Call;
use crate::error::{Error, Result};
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, dot, max_abs, update, update_all};
use crate::scalar::Real;

const POWER_STEPS: usize = 8;

pub(super) fn solve<T: Real>(problem: &mut CoarseProblem<'_, T>, values: &mut [T]) -> Result<usize> {
    problem.begin(Call::Dual, values)?;
    let CoarseProblem { objective, start, descent, space, tolerance, .. } = problem;
    if !objective.smooth.is_quadratic() {
        return Err(Error::Unsupported {
            method: "the dual coarse solver",
            needs: "a quadratic F; use Newton::new()",
        });
    }
    let (vectors, space) = (&mut *space.vectors, &mut *space.space);
    let (len, team) = (objective.len, objective.team);
    team.agree(space.drop_curvature())?;
    let (point, correction) = (&mut descent.point, &mut descent.correction[..len]);
    let [multiplier, ahead, rhs] =
        [&mut point.force, &mut point.values, &mut point.gradient].map(|vector| &mut vector[..len]);

    // The dual gradient's Lipschitz constant is the top eigenvalue of P(PᵀAP)⁻¹Pᵀ, whose vector is smooth.
    let mut lipschitz = 0.0;
    rhs.fill(T::one());
    for _ in 0..POWER_STEPS {
        space.solve_linear(rhs, correction, vectors);
        let [before, after] = team.sums([dot(rhs, rhs), dot(correction, correction)]);
        lipschitz = (after / before).sqrt();
        if lipschitz == 0.0 || lipschitz.is_nan() {
            return Ok(0);
        }
        update_all(rhs, [correction], move |_, [x]| x * T::of(lipschitz.recip()));
    }
    let lipschitz = T::of(1.2 * lipschitz);

    // At the solution of the whole problem, this first multiplier is already the right one.
    multiplier.copy_from_slice(&start.force[..len]);
    ahead.copy_from_slice(multiplier);
    let mut momentum = Momentum::REST;
    let (mut steps, mut first) = (0, None);
    while steps < MAX_STEPS {
        steps += 1;
        update_all(rhs, [&start.gradient, ahead], |_, [g, lambda]| -(g + lambda));
        space.solve_linear(rhs, correction, vectors);
        let (turned, Max(mismatch)) = blocks(len, [rhs, &mut *values], |rows, [new, y]| {
            let [u, w, ahead, old] =
                [&start.values[..], correction, ahead, multiplier].map(|vector| &vector[rows.clone()]);
            let steps = &mut [T::zero(); BLOCK][..rows.len()];
            update(steps, [&objective.weights[rows.clone()]], |_, [weight]| weight * lipschitz);
            update(y, [u, w, ahead], |_, [u, w, lambda]| u + w + lipschitz * lambda);
            objective.term.apply_proxes(&objective.nodes[rows], steps, y);
            update(new, [u, w, ahead, y], |_, [u, w, lambda, y]| lambda + (u + w - y) / lipschitz);
            let turned = vector::sum([ahead, new, old], |[ahead, new, old]| (ahead - new) * (new - old));
            (turned, vector::max([u, w, y], |[u, w, y]| (u + w - y).abs()))
        });
        let Max(size) = reduce(len, |rows| max_abs(&correction[rows]));
        let [mismatch, size] = team.maxima([mismatch, size]);
        // The dual converges slowly at the end, and the clipped line search below mends what is left.
        let enough = tolerance.max(1e-5) * size.max(*first.get_or_insert(size));
        if mismatch <= enough.max(4.0 * T::epsilon().widen() * start.size) {
            break;
        }
        let factor = T::of(momentum.next(team.sums([turned])[0] > 0.0));
        update_all(ahead, [rhs, multiplier], move |_, [new, old]| new + factor * (new - old));
        vector::copy(multiplier, rhs);
    }

    // y is feasible and equals u + Pc in the limit. Short of the limit, it must not raise the energy.
    team.share(values);
    if crate::descent::energy_change(objective, start, values, &mut descent.image) > 0.0 {
        update_all(correction, [values, &start.values], |_, [y, u]| y - u);
        descent.point.copy_from(start);
        descent.restart();
        descent.advance(objective)?;
        vector::copy(values, &descent.point.values);
    }
    Ok(steps)
}
