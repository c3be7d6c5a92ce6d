//! The unknowns whose rows of the matrix are empty. Each minimises wφ(u) − bu by itself.

use std::sync::Arc;

use crate::descent::{Point, Stale};
use crate::energy::null_space::Floating;
use crate::energy::null_space::slide::slide;
use crate::energy::objective::{NodalData, Objective, Smooth};
use crate::error::Result;
use crate::linalg::comm::ALONE;
use crate::linalg::extent::Extent;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::BLOCK;
use crate::linalg::stencil::Stencil;
use crate::linalg::tasks::map_runs;
use crate::scalar::Real;

/// Their values and their energy. The `data` and the `start` are by unknown.
pub(super) fn solve<T: Real>(
    isolated: &[u32],
    data: NodalData<'_, T>,
    start: Option<&[T]>,
) -> Result<(Vec<T>, f64)> {
    let zero = Stencil::build(Extent::open([BLOCK, 1, 1]), Vec::new(), &|_| false, || (), |_, (), _| {});
    let (matrix, l1_diagonal) = (&Operator::Stencil(Arc::new(zero)), &[T::one(); BLOCK]);
    let solve_block = |nodes: &[u32]| -> Result<(Vec<T>, f64)> {
        let gather = |values: &[T]| nodes.iter().map(|&node| values[node as usize]).collect::<Vec<_>>();
        let (load, weights, len) = (&gather(data.load), &gather(data.weights), nodes.len());
        let objective = Objective {
            smooth: Smooth::Quadratic { matrix, load },
            term: data.term,
            is_smooth: false,
            nodes,
            weights,
            l1_diagonal,
            floating: &Floating::default(),
            null_shift: 0.0,
            len,
            comm: &ALONE,
            monitor: data.monitor,
        };
        let mut point = Point::new(len);
        point.place(&objective, start.map(gather).as_deref());
        // A start may be so far off that the term overflows.
        let is_evaluated = point.evaluate(&objective, Stale::ALL).is_ok();
        let is_restless =
            |&i: &u32| !is_evaluated || point.gradient[i as usize] + point.force[i as usize] != T::zero();
        let floating = &Floating::of_empty_rows((0..len as u32).filter(is_restless).collect());
        if !floating.is_empty() {
            let objective = Objective { floating, ..objective };
            slide(&objective.with_load(&objective.balanced_load()?), &mut point.values);
            point.evaluate(&objective, Stale::ALL)?;
        }
        point.energy(&objective).map(|energy| (point.values, energy))
    };
    let (mut values, mut energy) = (Vec::with_capacity(isolated.len()), 0.0);
    for block in map_runs(isolated.len(), BLOCK, |run| solve_block(&isolated[run])) {
        let (own_values, own_energy) = block?;
        values.extend(own_values);
        energy += own_energy;
    }
    Ok((values, energy))
}
