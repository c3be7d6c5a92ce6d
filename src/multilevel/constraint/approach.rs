//! The multilevel iteration with a new multiplier before each step, for as long as that converges fast.
//!
//! For the V-cycle M and the residual r, the correction is −Mr. With z = Ma, the multiplier changes by
//! (c − aᵀu + zᵀr)/aᵀz, so that the correction meets the constraint. That projects M onto it, which keeps its rate.

use std::ops::ControlFlow;
use std::time::Duration;

use super::Search;
use super::equality::Equality;
use crate::descent::stopping::{Tolerance, reference_residual};
use crate::descent::{Descent, Stale};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::linalg::comm::ALONE;
use crate::linalg::parallel::reduce;
use crate::linalg::vector::{self, copy, update_all};
use crate::multilevel::stepper::Stepper;
use crate::report::{Iteration, Work};
use crate::scalar::Real;
use crate::space::Hierarchy;

/// From the third on, an iteration must leave at most this share of the residual of the one before the last.
const LEAST_GAIN: f64 = 0.25;

impl<T: Real> Search<'_, '_, T> {
    /// Moves the values and the multiplier near the solution, if F is quadratic and its matrix definite.
    pub(super) fn approach(&mut self) -> Result<()> {
        let Self { solver, problem, equality, values, multiplier, response, journal } = self;
        let Some(quadratic) = problem.smooth.as_quadratic() else { return Ok(()) };
        solver.follow(quadratic, &Hierarchy::default)?;
        let matrix = &solver.engine.matrix;
        if !matrix.is_plain() || matrix.layout.is_some() || matrix.null_shift::<T>() > 0.0 {
            return Ok(());
        }
        let (monitor, tolerance) = (
            journal.options.monitor(&mut Duration::default(), &ALONE),
            Tolerance::new::<T>(journal.options.tolerance),
        );
        let mut approach = Approach {
            equality: *equality,
            multiplier: 0.0,
            load: quadratic.load().to_vec(),
            response: vec![T::zero(); values.len()],
        };
        let outcome = solver.engine.with_method(problem.nodal_data(quadratic, &monitor), |method| {
            let mut record = |iteration: &Iteration, values: &[T]| journal.record(iteration, values);
            approach.run(&method.objective, &mut method.stepper, values, tolerance.residual, &mut record)
        });
        // It may fail where the solver itself would step back. Any true fault shows again there.
        if outcome.is_ok() {
            equality.restore(values, &approach.response);
            (*multiplier, *response) = (approach.multiplier, approach.response);
        }
        let (work, events) = monitor.finish();
        journal.add_work(work, events);
        Ok(())
    }
}

struct Approach<'a, T: Real> {
    equality: Equality<'a, T>,
    multiplier: f64,
    /// b + μa.
    load: Vec<T>,
    /// z.
    response: Vec<T>,
}

impl<T: Real> Approach<'_, T> {
    fn run(
        &mut self,
        original: &Objective<'_, T>,
        stepper: &mut Stepper<'_, T>,
        values: &mut [T],
        tolerance: f64,
        record: &mut dyn FnMut(&Iteration, &[T]) -> ControlFlow<()>,
    ) -> Result<()> {
        let enter = |objective: &Objective<'_, T>, descent: &mut Descent<T>| {
            descent.restart();
            descent.point.place(objective, Some(values));
            descent.point.evaluate(objective, Stale::ALL)
        };
        enter(original, stepper.descent)?;
        self.change_multiplier(original, stepper)?;
        let reference = reference_residual(&original.with_load(&self.load), stepper.descent)?;
        enter(&original.with_load(&self.load), stepper.descent)?;

        let mut iteration = Iteration {
            number: 0,
            relative_residual: stepper.descent.point.residual / reference,
            change: 0.0,
            step: 0.0,
        };
        let mut earlier = [f64::INFINITY; 2];
        while reference > 0.0
            && record(&iteration, &stepper.descent.point.values[..original.len]).is_continue()
            && (tolerance..LEAST_GAIN * earlier[0]).contains(&iteration.relative_residual)
            && !original.is_cancelled()
        {
            if iteration.number > 0 {
                earlier = [earlier[1], iteration.relative_residual];
                self.change_multiplier(original, stepper)?;
                stepper
                    .descent
                    .point
                    .evaluate(&original.with_load(&self.load), Stale { force: false, curvature: false })?;
            }
            let step = stepper.step_by_cycles(&original.with_load(&self.load), 0, 1)?;
            let relative_residual = stepper.descent.point.residual / reference;
            iteration = Iteration {
                number: iteration.number + 1,
                relative_residual,
                change: step.change,
                step: step.factor,
            };
        }
        copy(values, &stepper.descent.point.values[..original.len]);
        Ok(())
    }

    /// For the evaluated point. Nothing changes if all nodes of the constraint are held.
    fn change_multiplier(&mut self, original: &Objective<'_, T>, stepper: &mut Stepper<'_, T>) -> Result<()> {
        let (point, coefficients) = (&mut stepper.descent.point, self.equality.coefficients);
        stepper.preconditioner.follow(original, 0, point)?;
        stepper.preconditioner.cycle.precondition(0, 1, coefficients, &mut self.response);
        original.monitor.count(Work::cycles(1));
        let overlap = reduce(original.len, |rows| {
            vector::sum(
                [&self.response, &point.gradient, &point.force].map(|all| &all[rows.clone()]),
                |[z, g, f]| z * (g + f),
            )
        });
        let change = (self.equality.gap(&point.values) + overlap) / self.equality.sum(&self.response);
        if change.is_finite() {
            self.multiplier += change;
            let multiplier = T::of(self.multiplier);
            update_all(&mut self.load, [original.load(), coefficients], move |_, [load, a]| {
                load + multiplier * a
            });
        }
        Ok(())
    }
}
