//! A solve whose rows are not the caller's unknowns in their order.

use std::ops::ControlFlow;

use super::engine::Engine;
use super::isolated;
use crate::descent::Options;
use crate::descent::control::Driver;
use crate::energy::objective::NodalData;
use crate::error::{Error, Result};
use crate::report::{Iteration, Solution};
use crate::scalar::Real;
use crate::space::layout::Layout;
use crate::trace::span;

/// Solves with an engine that may have a layout of its own. All that goes in or out is by unknown.
pub(crate) fn solve<T: Real>(
    engine: &mut Engine<T>,
    data: NodalData<'_, T>,
    options: Options<'_, T>,
) -> Result<Solution<T>> {
    span!("solve");
    let comm = engine.matrix.comm.clone();
    let layout = engine.matrix.layout.clone();
    let mut run = |data: NodalData<'_, T>, options: Options<'_, T>| {
        let start = options.start;
        engine.solve(data, &mut Driver::new(options, data.monitor, &comm), start)
    };
    let Some(layout) = layout.as_deref() else { return run(data, options) };
    comm.agree(options.validate(layout.len()))?;
    let (apart, energy) = isolated::solve(&layout.isolated, data, options.start)?;
    let [load, weights] = [data.load, data.weights].map(|values| layout.gather(values));
    let start = options.start.map(|start| layout.gather(start));
    let mut options = options.with_start(start.as_deref());
    if let Some(mut observer) = options.observer.take() {
        let mut seen = layout.with_isolated(&apart);
        options = options.observer(move |iteration: &Iteration, values: &[T]| -> ControlFlow<()> {
            layout.scatter(values, &mut seen);
            observer(iteration, &seen)
        });
    }
    match run(NodalData { load: &load, weights: &weights, ..data }, options) {
        Ok(solution) => Ok(restored(layout, solution, (&apart, energy))),
        Err(Error::NotConverged(best)) => {
            let apart: Vec<f64> = apart.into_iter().map(T::widen).collect();
            Err(Error::NotConverged(Box::new(restored(layout, *best, (&apart, energy)))))
        }
        Err(error) => Err(error),
    }
}

/// The solution by unknown, with the values and the energy of the isolated ones.
fn restored<V: Real>(layout: &Layout, solution: Solution<V>, (apart, energy): (&[V], f64)) -> Solution<V> {
    let (mut values, mut report) = (layout.with_isolated(apart), solution.report);
    layout.scatter(&solution.values, &mut values);
    report.energy += energy;
    Solution { values, report }
}
