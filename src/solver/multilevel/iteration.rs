//! The multilevel iteration, and its start from the coarse levels.

use super::cycle::Cycle;
use super::levels::Level;
use crate::energy::objective::{Objective, Smooth};
use crate::error::Result;
use crate::linalg::parallel::blocks;
use crate::linalg::vector::update;
use crate::local::descent::{Descent, Step};
use crate::local::{Point, Stale};
use crate::report::Work;
use crate::scalar::Real;
use crate::solver::driver::Method;

/// A caller's start with a relative residual below this is taken without computing a rival.
const WARM: f64 = 1e-3;

/// Nodal sweeps after each step, for a nonsmooth term.
const SWEEPS: usize = 2;

/// The share of one fine iteration's work that each coarse level may spend on the start.
const AFFORDABLE: f64 = 0.2;

/// The iteration on any level.
pub(super) struct Stepper<'a, T: Real> {
    pub(super) cycle: &'a mut dyn Cycle<T>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) work: Work,
}

impl<T: Real> Stepper<'_, T> {
    fn correct(&mut self, depth: usize) -> Result<()> {
        let Descent { point, correction, .. } = self.descent;
        if std::mem::take(&mut point.has_new_curvature) {
            self.cycle.set_curvature(depth, &point.curvature)?;
            self.work.factorizations += 1;
        }
        self.cycle.correct(depth, point, correction);
        self.work.cycles += 1;
        Ok(())
    }

    fn advance(&mut self, objective: &Objective<'_, T>) -> Result<Step> {
        let mut step = self.descent.advance(objective)?;
        self.descent.settle(objective, &mut step, SWEEPS)?;
        Ok(step)
    }

    /// Interpolates the values of the level below, and relaxes them where the term calls for it.
    fn ascend(&mut self, depth: usize, level: &Level<T>, objective: &Objective<'_, T>) -> Result<()> {
        let descent = &mut *self.descent;
        self.cycle.prolong(depth, &descent.point.values, &mut descent.correction);
        level.rim.iter().for_each(|node| descent.correction[node.index] += T::of(node.offset));
        descent.point.place(objective, Some(&descent.correction));
        descent.restart();
        if objective.is_smooth {
            descent.point.evaluate(objective, Stale::ALL)?;
            if !descent.has_stiff_nodes(objective) {
                return Ok(());
            }
        }
        for _ in 0..if objective.is_smooth { 1 } else { SWEEPS } {
            descent.relax(objective, false);
        }
        descent.point.evaluate(objective, Stale::ALL)
    }

    /// Solves a coarse level well enough to start the next; the smaller it is, the more it can afford.
    fn improve(&mut self, depth: usize, objective: &Objective<'_, T>, fine_len: usize) -> Result<()> {
        let affordable = (AFFORDABLE * fine_len as f64 / objective.len.max(1) as f64).ceil().min(10.0);
        let most = if objective.len < 2000 { 30 } else { affordable as usize };
        let first = self.descent.point.residual;
        for _ in 0..most {
            self.correct(depth)?;
            let step = self.advance(objective)?;
            self.work.inner_iterations += 1;
            if self.descent.point.residual <= 1e-2 * first && step.change <= 1e-2 * self.descent.point.size {
                break;
            }
        }
        self.work.coarse_solves += 1;
        Ok(())
    }
}

pub(super) struct MultilevelMethod<'a, T: Real> {
    pub(super) stepper: Stepper<'a, T>,
    pub(super) objective: Objective<'a, T>,
    pub(super) finest: &'a Level<T>,
    pub(super) coarser: &'a mut [Level<T>],
}

impl<T: Real> Level<T> {
    fn objective<'a>(&'a self, fine: &Objective<'a, T>) -> Objective<'a, T> {
        let smooth = Smooth::Quadratic { matrix: &self.matrix, load: &self.load };
        Objective {
            smooth,
            nodes: &self.nodes,
            weights: &self.weights,
            majorant: &self.majorant,
            len: self.nodes.len(),
            ..*fine
        }
    }

    /// Estimates the Dirichlet values behind the rim, as those at which each node would be at rest
    /// among equal neighbours. Without them, interpolation would drop to zero at the boundary.
    pub(super) fn set_offsets(
        &mut self,
        fine: Option<(&[T], &[T])>,
        term: &dyn crate::energy::SeparableConvex<T>,
    ) {
        let (load, weights) = fine.unwrap_or((&self.load, &self.weights));
        for node in &mut self.rim {
            let [point, step] = [load, weights].map(|data| T::of(data[node.index].widen() / node.coupling));
            let value = term.prox(self.nodes[node.index] as usize, point, step).widen();
            node.offset = if value.is_finite() { node.share * value } else { 0.0 };
        }
    }
}

impl<T: Real> MultilevelMethod<'_, T> {
    /// Gives each coarse level the load and the weights of the energy at `offset + P·values`.
    fn restrict_problem(&mut self) {
        let Stepper { cycle, descent, .. } = &mut self.stepper;
        for depth in 0..self.coarser.len() {
            let (upper, lower) = self.coarser.split_at_mut(depth);
            let (level, objective) = upper
                .last()
                .map_or((self.finest, self.objective), |level| (level, level.objective(&self.objective)));
            let Descent { point, correction: offsets, .. } = descent;
            blocks(objective.len, [offsets], |_, [offsets]| offsets.fill(T::zero()));
            level.rim.iter().for_each(|node| offsets[node.index] = T::of(node.offset));
            blocks(objective.len, [&mut point.gradient], |rows, [load]| {
                objective.smooth.gradient(offsets, rows, load);
                update::<T, T, 0>(load, [], |gradient, []| -gradient);
            });
            cycle.restrict(depth, &point.gradient, &mut lower[0].load);
            cycle.restrict(depth, objective.weights, &mut lower[0].weights);
            lower[0].set_offsets(None, objective.term);
        }
    }

    /// Solves the levels from the coarsest up, and ends evaluated on the finest.
    fn start_from_coarse_levels(&mut self) -> Result<()> {
        self.restrict_problem();
        for (k, level) in self.coarser.iter().enumerate().rev() {
            let objective = level.objective(&self.objective);
            if k + 1 == self.coarser.len() {
                let descent = &mut *self.stepper.descent;
                descent.point.place(&objective, None);
                descent.point.evaluate(&objective, Stale::ALL)?;
            } else {
                self.stepper.ascend(k + 1, level, &objective)?;
            }
            self.stepper.improve(k + 1, &objective, self.objective.len)?;
        }
        self.stepper.ascend(0, self.finest, &self.objective)
    }
}

impl<T: Real> Method<T> for MultilevelMethod<'_, T> {
    const MAX_ITERATIONS: usize = 500;

    fn descent(&mut self) -> &mut Descent<T> {
        self.stepper.descent
    }

    fn begin(&mut self, warmth: Option<f64>) -> Result<()> {
        if self.coarser.is_empty() || warmth.is_some_and(|residual| residual < WARM) {
            return Ok(());
        }
        let objective = self.objective;
        let point = &self.stepper.descent.point;
        let rival = warmth
            .map(|_| Ok::<_, crate::Error>((point.energy(&objective)?, point.values.clone())))
            .transpose()?;
        // A coarse problem can fail where the fine one does not. Any true fault shows again there.
        let outcome = self.start_from_coarse_levels();
        let descent = &mut *self.stepper.descent;
        let is_better = match &rival {
            Some((energy, _)) => outcome.is_ok() && descent.point.energy(&objective)? < *energy,
            None => outcome.is_ok(),
        };
        if !is_better {
            descent.restart();
            descent.point.place(&objective, rival.as_ref().map(|rival| &rival.1[..]));
            descent.point.evaluate(&objective, Stale::ALL)?;
        }
        Ok(())
    }

    fn correct(&mut self) -> Result<()> {
        self.stepper.correct(0)
    }

    fn advance(&mut self) -> Result<Step> {
        let step = self.stepper.advance(&self.objective)?;
        self.stepper.work.line_search_trials += step.trials;
        Ok(step)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        (&self.stepper.descent.point.values, &self.stepper.descent.point)
    }

    fn work(&self) -> Work {
        self.stepper.work
    }
}
