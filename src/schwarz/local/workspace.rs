//! Poses and solves one subdomain's problem, in one thread's work space.

use std::sync::Mutex;

use super::LocalProblem;
use super::embedded::Embedded;
use super::hessian::{LocalHessian, NewtonScratch, OwnFactor};
use super::shape::Shape;
use crate::descent::{Descent, Point, SMALL_STEP, energy_change};
use crate::energy::null_space;
use crate::energy::objective::{Objective, Smooth};
use crate::error::{Error, Result};
use crate::linalg::comm::ALONE;
use crate::linalg::parallel::blocks;
use crate::linalg::vector::{self, max_abs, update};
use crate::report::Work;
use crate::scalar::{Real, weighted};
use crate::schwarz::sweep::{Gain, Sweep};

#[derive(Debug, Default)]
pub(super) struct Workspace<T> {
    descent: Descent<T>,
    start: Point<T>,
    weights: Vec<T>,
    load: Vec<T>,
    pub(super) newton: NewtonScratch,
    /// For a non-quadratic F: a copy of the iterate, and the number of the sweep that it is of.
    whole: Vec<T>,
    whole_sweep: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Subdomain<'a, T> {
    pub(super) number: usize,
    pub(super) nodes: &'a [u32],
    pub(super) shape: &'a Shape<T>,
}

/// What a subdomain keeps from one iteration to the next.
#[derive(Debug, Default)]
pub(super) struct Kept {
    factor: OwnFactor,
    /// See [`Embedded::hessian`].
    hessian: Vec<f64>,
}

impl<'a, T: Real> Subdomain<'a, T> {
    fn hessian(self, own: &'a mut OwnFactor, scratch: &'a mut NewtonScratch) -> LocalHessian<'a, T> {
        let Self { shape, nodes, .. } = self;
        LocalHessian { shape, nodes, own, scratch, general: None, factorizations: 0 }
    }
}

fn gather<T: Copy>(local: &mut Vec<T>, whole: &[T], nodes: &[u32]) {
    local.clear();
    local.extend(nodes.iter().map(|&node| whole[node as usize]));
}

impl<T: Real> Workspace<T> {
    /// Writes a subdomain's correction. Each sweep has a number of its own.
    pub(super) fn solve(
        &mut self,
        sweep: Sweep<'_, T>,
        sweep_number: usize,
        subdomain: Subdomain<'_, T>,
        kept: &mut Kept,
        correction: &mut [T],
    ) -> Result<Gain> {
        let Point { gradient, force, .. } = sweep.point;
        let residual = &mut self.newton.rhs;
        residual.clear();
        residual.extend(subdomain.nodes.iter().map(|&i| -(gradient[i as usize] + force[i as usize]).widen()));
        // So it is within a contact region.
        let is_at_minimum = !sweep.objective.is_smooth && residual.iter().all(|&entry| entry == 0.0);
        if is_at_minimum || sweep.objective.monitor.is_cancelled(&ALONE) {
            correction.fill(T::zero());
            return Ok(Gain::default());
        }
        let mut work = Work::default();
        if sweep.is_nearly_linear && self.try_linear(sweep, subdomain, kept, correction, &mut work)? {
            return Ok(Gain { energy_change: 0.0, work: work.merged(Work::local_solve(1, 0)) });
        }
        if sweep.general.is_some() && std::mem::replace(&mut self.whole_sweep, sweep_number) != sweep_number {
            self.whole.clone_from(&sweep.point.values);
        }
        let gain = self.minimize(sweep, subdomain, kept, correction)?;
        Ok(Gain { work: gain.work.merged(work), ..gain })
    }

    /// Writes the solution of a subdomain's Newton equation, for a `curvature` and a `rhs` on all nodes.
    pub(super) fn precondition(
        &mut self,
        [curvature, rhs]: [&[T]; 2],
        subdomain: Subdomain<'_, T>,
        kept: &mut Kept,
        correction: &mut [T],
    ) -> Result<Gain> {
        self.newton.rhs.clear();
        self.newton.rhs.extend(subdomain.nodes.iter().map(|&node| rhs[node as usize].widen()));
        gather(&mut self.start.curvature, curvature, subdomain.nodes);
        let mut hessian = subdomain.hessian(&mut kept.factor, &mut self.newton);
        hessian.solve(&kept.hessian, &self.start.curvature, false, correction)?;
        Ok(Gain { energy_change: 0.0, work: Work::local_solve(0, hessian.factorizations) })
    }

    /// Writes Newton's correction for the residual in the scratch space, and says whether that solves the problem:
    /// it is short, and meets no kink or bound. The caller's line search guards it.
    fn try_linear(
        &mut self,
        sweep: Sweep<'_, T>,
        subdomain: Subdomain<'_, T>,
        kept: &mut Kept,
        correction: &mut [T],
        work: &mut Work,
    ) -> Result<bool> {
        let Point { values, curvature, force: clipped, .. } = &mut self.start;
        gather(curvature, &sweep.point.curvature, subdomain.nodes);
        let mut hessian = subdomain.hessian(&mut kept.factor, &mut self.newton);
        hessian.solve(&[], curvature, false, correction)?;
        work.factorizations += hessian.factorizations;
        let is_short = max_abs(correction).0 <= SMALL_STEP * sweep.point.size;
        if !is_short || sweep.objective.is_smooth {
            return Ok(is_short);
        }
        gather(values, &sweep.point.values, subdomain.nodes);
        clipped.clear();
        clipped.extend_from_slice(correction);
        sweep.objective.term.clip(subdomain.nodes, values, T::one(), true, clipped);
        if clipped != correction {
            return Ok(false);
        }
        // A free node on a kink has the force of one side. If it leaves to the other, the energy may even rise.
        let (slopes, Point { gradient, force, .. }) = (clipped, sweep.point);
        sweep.objective.term.side_derivatives(subdomain.nodes, values, correction, T::one(), slopes);
        let (mut expected, mut actual) = (T::zero(), T::zero());
        for ((&node, &step), &slope) in subdomain.nodes.iter().zip(&*correction).zip(&*slopes) {
            let i = node as usize;
            expected += step * (gradient[i] + force[i]);
            actual += step * (gradient[i] + weighted(sweep.objective.weights[i], slope));
        }
        Ok(actual + actual <= expected)
    }

    /// Copies the subdomain's share of the iterate and of the weights.
    fn gather_start(&mut self, sweep: Sweep<'_, T>, Subdomain { nodes, shape, .. }: Subdomain<'_, T>) {
        for (local, whole) in self.start.vectors_mut().into_iter().zip(sweep.point.vectors()) {
            gather(local, whole, nodes);
        }
        self.start.take_stock(&shape.l1_diagonal);
        gather(&mut self.weights, sweep.objective.weights, nodes);
        self.descent.resize(nodes.len());
        self.descent.point.copy_from(&self.start);
    }

    /// Has the local solver minimise.
    fn minimize(
        &mut self,
        sweep: Sweep<'_, T>,
        subdomain: Subdomain<'_, T>,
        kept: &mut Kept,
        values: &mut [T],
    ) -> Result<Gain> {
        self.gather_start(sweep, subdomain);
        let Self { descent, start, weights, load, newton, whole, .. } = self;
        let (Subdomain { nodes, shape, .. }, len) = (subdomain, subdomain.nodes.len());
        values.copy_from_slice(&start.values);

        let (whole, hessian) = (Mutex::new(&mut whole[..]), Mutex::new(&mut kept.hessian));
        let embedded =
            sweep.general.map(|smooth| Embedded { smooth, nodes, whole, pattern: &shape.matrix, hessian });
        let smooth = match &embedded {
            Some(embedded) => Smooth::General(embedded),
            None => local_quadratic(shape, start, load),
        };
        let objective = Objective {
            smooth,
            nodes,
            weights,
            l1_diagonal: &shape.l1_diagonal,
            len,
            floating: &null_space::NONE,
            // A singular subdomain's problem has the proximal term that its factor has.
            null_shift: if embedded.is_some() {
                sweep.objective.null_shift
            } else {
                shape.regularization.least.max(sweep.objective.null_shift)
            },
            comm: &ALONE,
            ..*sweep.objective
        };
        let hessian =
            LocalHessian { general: embedded.as_ref(), ..subdomain.hessian(&mut kept.factor, newton) };
        let mut problem = LocalProblem {
            subdomain: subdomain.number,
            objective,
            descent,
            hessian,
            tolerance: sweep.tolerance,
        };
        let steps = sweep.solver.solve(&mut problem, values)?;
        let factorizations = problem.hessian.factorizations;

        check_result(values, nodes)?;
        objective.term.project(nodes, values);
        let energy_change = if sweep.measures_energy {
            energy_change(&objective, start, values, &mut problem.descent.correction)
        } else {
            0.0
        };
        if let Some(embedded) = &embedded {
            embedded.at(&start.values, |_| ());
        }
        update(values, [&start.values], |new, [old]| new - old);
        let work = Work::local_solve(steps, factorizations);
        Ok(Gain { energy_change, work })
    }
}

/// The subdomain's matrix, with the `load` that gives it the gradient of the whole problem at `start`.
fn local_quadratic<'a, T: Real>(
    shape: &'a Shape<T>,
    start: &Point<T>,
    load: &'a mut Vec<T>,
) -> Smooth<'a, T> {
    load.resize(start.values.len(), T::zero());
    blocks(load.len(), [load], |rows, [load]| {
        shape.packed.apply_block(&start.values, rows.clone(), load);
        update(load, [&start.gradient[rows]], |product, [gradient]| product - gradient);
    });
    Smooth::Quadratic { matrix: &shape.packed, load }
}

fn check_result<T: Real>(values: &[T], nodes: &[u32]) -> Result<()> {
    if vector::sum([values], |[value]| value).is_finite() {
        return Ok(());
    }
    let i = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
    Err(Error::NonFinite {
        what: "the local solver's result",
        index: nodes[i] as usize,
        value: values[i].widen(),
    })
}
