//! AFGM on the dual of the coarse problem.
//!
//! The term acts on u + Pc, so it has no prox in c. With a multiplier λ for y = u + Pc, the primal
//! minimiser is c(λ) = −(PᵀAP)⁻¹Pᵀ(F′(u) + λ), and the dual's nonsmooth part G*(λ) is separable.
//! Its prox follows from that of G by Moreau's identity.
//!
//! Source: section 5.3 of Park's paper, arXiv:2308.09997.

use super::{Call, CoarseProblem};
use crate::descent::energy_change;
use crate::error::Result;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, dot, max_abs, update, update_all};
use crate::scalar::Real;
use crate::schwarz::momentum::{MAX_STEPS, Momentum, NOISE};

const POWER_STEPS: usize = 8;
/// Power steps approach the Lipschitz constant from below, so it is raised by this factor.
const SAFETY: f64 = 1.2;
/// The dual converges slowly at the end, and the clipped line search mends what is left beyond this accuracy.
const FINEST_TOLERANCE: f64 = 1e-5;

pub(crate) fn solve<T: Real>(problem: &mut CoarseProblem<'_, T>, values: &mut [T]) -> Result<usize> {
    problem.begin(Call::Dual, values)?;
    problem.objective.comm.agree(problem.space.space.drop_curvature())?;
    let Some(lipschitz) = lipschitz_constant(problem) else { return Ok(0) };
    let steps = ascend(problem, lipschitz, values);
    ensure_descent(problem, values).map(|()| steps)
}

/// That of the dual's gradient: the top eigenvalue of P(PᵀAP)⁻¹Pᵀ, whose vector is smooth. `None` if it is zero.
fn lipschitz_constant<T: Real>(problem: &mut CoarseProblem<'_, T>) -> Option<T> {
    let CoarseProblem { objective, descent, space, .. } = problem;
    let (vector, image) =
        (&mut descent.point.gradient[..objective.len], &mut descent.correction[..objective.len]);
    let mut eigenvalue = 0.0;
    vector.fill(T::one());
    for _ in 0..POWER_STEPS {
        space.space.solve_linear(vector, image, space.vectors);
        let [before, after] = objective.comm.sums([dot(vector, vector), dot(image, image)]);
        eigenvalue = (after / before).sqrt();
        if eigenvalue == 0.0 || eigenvalue.is_nan() {
            return None;
        }
        update_all(vector, [image], move |_, [x]| x * T::of(eigenvalue.recip()));
    }
    Some(T::of(SAFETY * eigenvalue))
}

/// Takes fast gradient steps on λ, and leaves the last y in `values`. Returns their number.
fn ascend<T: Real>(problem: &mut CoarseProblem<'_, T>, lipschitz: T, values: &mut [T]) -> usize {
    let CoarseProblem { objective, start, descent, space, tolerance, .. } = problem;
    let (vectors, space) = (&mut *space.vectors, &mut *space.space);
    let (len, comm) = (objective.len, objective.comm);
    let (point, correction) = (&mut descent.point, &mut descent.correction[..len]);
    let [multiplier, ahead, rhs] =
        [&mut point.force, &mut point.values, &mut point.gradient].map(|vector| &mut vector[..len]);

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
        let [mismatch, size] = comm.maxima([mismatch, size]);
        let enough = tolerance.max(FINEST_TOLERANCE) * size.max(*first.get_or_insert(size));
        if mismatch <= enough.max(NOISE * T::epsilon().widen() * start.size) || objective.is_cancelled() {
            break;
        }
        let factor = T::of(momentum.next(comm.sums([turned])[0] > 0.0));
        update_all(ahead, [rhs, multiplier], move |_, [new, old]| new + factor * (new - old));
        vector::copy(multiplier, rhs);
    }
    steps
}

/// y is feasible and equals u + Pc in the limit. Short of the limit it may raise the energy, and is then cut back.
fn ensure_descent<T: Real>(problem: &mut CoarseProblem<'_, T>, values: &mut [T]) -> Result<()> {
    let CoarseProblem { objective, start, descent, .. } = problem;
    objective.comm.share(values);
    if energy_change(objective, start, values, &mut descent.image) > 0.0 {
        update_all(&mut descent.correction[..objective.len], [values, &start.values], |_, [y, u]| y - u);
        descent.point.copy_from(start);
        descent.restart();
        descent.advance(objective)?;
        vector::copy(values, &descent.point.values);
    }
    Ok(())
}
