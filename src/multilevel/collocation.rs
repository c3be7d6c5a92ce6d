//! Solving the nonlinear problem on the coarse levels: for the start, and to move a free boundary far.
//!
//! A coarse level minimises the energy at `offset + P·values`, with φ taken at its own nodes. For the
//! start, the offset holds the Dirichlet values' share. Around an iterate u, it is u − P·(u at the
//! coarse nodes), so that the coarse level's error is a share of the correction and not of u.

use super::levels::Level;
use super::preconditioner::Preconditioner;
use super::stepper::Stepper;
use crate::descent::{Descent, Nodes, SWEEPS, Stale};
use crate::energy::null_space::slide::recenter;
use crate::energy::objective::{Objective, Smooth};
use crate::energy::{SeparableConvex, null_space};
use crate::error::Result;
use crate::linalg::parallel::{blocks, fill};
use crate::linalg::vector::{update, update_all};
use crate::report::Work;
use crate::scalar::Real;

/// The share of one fine iteration's work that each coarse level may spend.
const AFFORDABLE: f64 = 0.2;

/// No level takes more steps than this. The coarsest may always take them, and so may one of fewer entries than `TINY`.
const MOST_STEPS: usize = 30;
const TINY: usize = 20_000;
/// A level is solved to this share of its residual and of its values. Interpolation loses more than that.
const LEVEL_TOLERANCE: f64 = 1e-2;

impl<T: Real> Level<T> {
    fn objective<'a>(&'a self, fine: &Objective<'a, T>) -> Objective<'a, T> {
        let smooth = Smooth::Quadratic { matrix: &self.matrix, load: &self.load };
        Objective {
            smooth,
            nodes: &self.nodes,
            weights: &self.weights,
            l1_diagonal: &self.l1_diagonal,
            floating: &null_space::NONE,
            len: self.nodes.len(),
            comm: &self.comm,
            ..*fine
        }
    }

    /// Estimates the Dirichlet values behind the boundary layer, as those at which each node would be at rest
    /// among equal neighbours. Without them, interpolation would drop to zero at the boundary.
    pub(super) fn set_offsets(&mut self, fine: Option<(&[T], &[T])>, term: &dyn SeparableConvex<T>) {
        let (load, weights) = fine.unwrap_or((&self.load, &self.weights));
        for node in &mut self.boundary_layer {
            let [point, step] = [load, weights].map(|data| T::of(data[node.index].widen() / node.coupling));
            let value = term.prox(self.nodes[node.index] as usize, point, step).widen();
            node.offset = if value.is_finite() { node.share * value } else { 0.0 };
        }
    }

    /// Writes the point on this level at which the coarser one's values are zero, or are those of `around`.
    fn write_base(&self, around: Option<&[T]>, base: &mut [T]) {
        let own = &mut base[..self.nodes.len()];
        match around {
            Some(fine) => fill(own, |i| fine[self.origins[i] as usize]),
            None => {
                fill(own, |_| T::zero());
                self.boundary_layer.iter().for_each(|node| own[node.index] = T::of(node.offset));
            }
        }
    }
}

/// One pass down and up the levels.
pub(super) struct CoarsePass<'a, 'b, T: Real> {
    pub(super) stepper: &'a mut Stepper<'b, T>,
    pub(super) objective: &'a Objective<'a, T>,
    pub(super) finest: &'a Level<T>,
    /// The fine iterate to improve on, if there is one.
    pub(super) around: Option<&'a [T]>,
}

impl<T: Real> CoarsePass<'_, '_, T> {
    /// Solves the levels from the coarsest up, and ends evaluated on the finest.
    pub(super) fn run(mut self, coarser: &mut [Level<T>]) -> Result<()> {
        self.restrict_problem(coarser);
        for (k, level) in coarser.iter().enumerate().rev() {
            let objective = level.objective(self.objective);
            if let Some(below) = coarser.get(k + 1) {
                self.ascend(k + 1, [level, below], &objective)?;
            } else {
                level.write_base(self.around, &mut self.stepper.descent.correction);
                self.enter(&objective)?;
            }
            let steps = if k + 1 == coarser.len() { MOST_STEPS } else { self.affordable_steps(level) };
            self.improve(k + 1, steps, &objective)?;
        }
        self.ascend(0, [self.finest, &coarser[0]], self.objective)
    }

    /// Gives each coarse level its load and its weights.
    fn restrict_problem(&mut self, coarser: &mut [Level<T>]) {
        let Stepper {
            preconditioner: Preconditioner { cycle, .. },
            descent: Descent { point, correction: base, .. },
            ..
        } = self.stepper;
        for depth in 0..coarser.len() {
            let (upper, lower) = coarser.split_at_mut(depth);
            let (level, objective) = upper
                .last()
                .map_or((self.finest, *self.objective), |level| (level, level.objective(self.objective)));
            let coarse = &mut lower[0];
            level.write_base(self.around, base);
            level.comm.share(base);
            blocks(objective.len, [&mut point.gradient], |rows, [load]| {
                objective.smooth.gradient(base, rows, load);
                update::<T, T, 0>(load, [], |gradient, []| -gradient);
            });
            cycle.restrict(depth, &point.gradient, &mut coarse.load);
            cycle.restrict(depth, objective.weights, &mut coarse.weights);
            if self.around.is_some() {
                coarse.write_base(self.around, base);
                coarse.comm.share(base);
                coarse.matrix.apply(base, &mut point.gradient);
                update_all(&mut coarse.load[..coarse.nodes.len()], [&point.gradient], |load, [product]| {
                    load + product
                });
            } else {
                coarse.set_offsets(None, objective.term);
            }
        }
    }

    /// Interpolates from the level `below`.
    fn ascend(
        &mut self,
        depth: usize,
        [level, below]: [&Level<T>; 2],
        objective: &Objective<'_, T>,
    ) -> Result<()> {
        let Stepper {
            preconditioner: Preconditioner { cycle, .. },
            descent: Descent { point, correction, .. },
            ..
        } = self.stepper;
        if self.around.is_some() {
            below.write_base(self.around, correction);
            update_all(&mut point.values[..below.nodes.len()], [correction], |new, [old]| new - old);
        }
        cycle.prolong(depth, &mut point.values, correction);
        if self.around.is_some() {
            level.write_base(self.around, &mut point.values);
            update_all(&mut correction[..objective.len], [&point.values], |change, [old]| old + change);
        } else {
            level.boundary_layer.iter().for_each(|node| correction[node.index] += T::of(node.offset));
        }
        self.enter(objective)
    }

    /// Starts a level from the values in `correction`, relaxed where the term calls for it.
    fn enter(&mut self, objective: &Objective<'_, T>) -> Result<()> {
        let descent = &mut *self.stepper.descent;
        descent.point.place(objective, Some(&descent.correction));
        if self.around.is_none() {
            recenter(objective, &mut descent.point.values);
        }
        descent.restart();
        if objective.is_smooth {
            descent.point.prepare_for_newton(objective, Stale::ALL)?;
            if !descent.point.has_stiff_nodes {
                return Ok(());
            }
        }
        for _ in 0..if objective.is_smooth { 1 } else { SWEEPS } {
            descent.relax(objective, Nodes::Stiff);
        }
        descent.point.slide_and_evaluate(objective, Stale::ALL)
    }

    /// The smaller a level is, the more it can afford.
    fn affordable_steps(&self, level: &Level<T>) -> usize {
        let entries = level.size.entries;
        let affordable = (AFFORDABLE * self.finest.size.entries as f64 / entries.max(1) as f64).ceil();
        if entries < TINY { MOST_STEPS } else { MOST_STEPS.min(affordable as usize) }
    }

    /// Solves a coarse level well enough to start the next.
    fn improve(&mut self, depth: usize, max_steps: usize, objective: &Objective<'_, T>) -> Result<()> {
        let (stepper, mut steps) = (&mut *self.stepper, 0);
        let first = stepper.descent.point.residual;
        while steps < max_steps && !objective.is_cancelled() {
            steps += 1;
            let (step, point) = (stepper.step_by_cycles(objective, depth, 1)?, &stepper.descent.point);
            if point.residual <= LEVEL_TOLERANCE * first && step.change <= LEVEL_TOLERANCE * point.size {
                break;
            }
        }
        objective.monitor.count(Work::coarse_solve(steps, 0));
        Ok(())
    }
}
