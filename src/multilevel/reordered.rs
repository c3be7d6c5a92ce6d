//! A solve whose unknowns are in another order than the caller's.

use std::ops::ControlFlow;

use super::engine::Engine;
use crate::descent::Options;
use crate::descent::control::Driver;
use crate::energy::objective::NodalData;
use crate::error::{Error, Result};
use crate::linalg::parallel::tabulate;
use crate::report::{Iteration, Solution};
use crate::scalar::Real;
use crate::trace::span;

/// Solves with an engine that may have an order of its own. All that goes in or out is in the caller's order.
pub(crate) fn solve<T: Real>(
    engine: &mut Engine<T>,
    data: NodalData<'_, T>,
    options: Options<'_, T>,
) -> Result<Solution<T>> {
    span!("solve");
    let comm = engine.matrix.comm.clone();
    let order = engine.matrix.order.clone();
    let mut run = |data: NodalData<'_, T>, options: Options<'_, T>| {
        let start = options.start;
        engine.solve(data, &mut Driver::new(options, data.monitor, &comm), start)
    };
    let Some(order) = order.as_deref() else { return run(data, options) };
    comm.agree(options.validate(order.len()))?;
    let gather = |values: &[T]| tabulate(order.len(), |k| values[order[k] as usize]);
    let (load, weights, start) = (gather(data.load), gather(data.weights), options.start.map(gather));
    let mut options = options.with_start(start.as_deref());
    if let Some(mut observer) = options.observer.take() {
        let mut seen = vec![T::zero(); order.len()];
        options = options.observer(move |iteration: &Iteration, values: &[T]| -> ControlFlow<()> {
            scatter(order, values, &mut seen);
            observer(iteration, &seen)
        });
    }
    match run(NodalData { load: &load, weights: &weights, ..data }, options) {
        Ok(solution) => Ok(restored(order, solution)),
        Err(Error::NotConverged(best)) => Err(Error::NotConverged(Box::new(restored(order, *best)))),
        Err(error) => Err(error),
    }
}

fn scatter<V: Copy>(order: &[u32], values: &[V], scattered: &mut [V]) {
    order.iter().zip(values).for_each(|(&unknown, &value)| scattered[unknown as usize] = value);
}

fn restored<V: Real>(order: &[u32], Solution { values, report }: Solution<V>) -> Solution<V> {
    let mut restored = vec![V::zero(); order.len()];
    scatter(order, &values, &mut restored);
    Solution { values: restored, report }
}
