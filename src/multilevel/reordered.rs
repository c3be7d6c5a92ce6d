//! A solve whose unknowns are in another order than the caller's.

use std::ops::ControlFlow;

use super::engine::Engine;
use crate::descent::Options;
use crate::descent::driver::Clock;
use crate::energy::objective::Data;
use crate::error::{Error, Result};
use crate::linalg::parallel::tabulate;
use crate::report::{Iteration, Solution};
use crate::scalar::Real;

/// Solves with an engine that may have an order of its own. All that goes in or out is in the caller's order.
pub(crate) fn solve<T: Real>(
    engine: &mut Engine<T>,
    data: Data<'_, T>,
    options: Options<'_, T>,
    clock: Clock,
) -> Result<Solution<T>> {
    let Some(order) = engine.matrix.order.clone() else { return engine.solve(data, options, clock) };
    let order = &order[..];
    engine.matrix.team.agree(options.validate(order.len()))?;
    let Options { tolerance, max_iterations, start, observer } = options;
    let gather = |values: &[T]| tabulate(order.len(), |k| values[order[k] as usize]);
    let (load, weights, start) = (gather(data.load), gather(data.weights), start.map(gather));
    let mut options = Options { tolerance, max_iterations, start: start.as_deref(), observer: None };
    if let Some(mut observer) = observer {
        let mut seen = vec![T::zero(); order.len()];
        options = options.observer(move |iteration: &Iteration, values: &[T]| -> ControlFlow<()> {
            scatter(order, values, &mut seen);
            observer(iteration, &seen)
        });
    }
    match engine.solve(Data { load: &load, weights: &weights, ..data }, options, clock) {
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
