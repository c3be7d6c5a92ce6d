//! A coarse step that moves a free boundary any distance.
//!
//! With φ at the fine nodes, every node at a kink or a bound holds back the coarse functions over it, so a free
//! boundary moves about one subdomain an iteration. Here φ is taken at the coarse nodes instead, with the weights
//! Pᵀw. That problem is separable, and the multilevel solver takes it whole.

use super::CoarseSpace;
use crate::descent::Point;
use crate::descent::control::Means;
use crate::descent::newton::Goal;
use crate::energy::Quadratic;
use crate::energy::null_space::{Couplings, Signs};
use crate::energy::objective::{NodalData, Objective};
use crate::error::Result;
use crate::linalg::parallel::tabulate;
use crate::linalg::vector::{peak, update_all};
use crate::multilevel::engine::{Engine, Fit};
use crate::scalar::Real;
use crate::space::layout::Layout;
use crate::space::{AnalyzedMatrix, Hierarchy};

/// A coarse function stands for the node where it peaks if it is about one there, and nowhere negative.
const NODAL: std::ops::RangeInclusive<f64> = 0.9..=1.1;

impl<T: Real> CoarseSpace<T> {
    /// The node of each coarse function, if all have one.
    pub(crate) fn nodes(&self) -> Option<Vec<u32>> {
        let node = |k: usize| {
            let (nodes, values) = self.transposed.row_slices(k);
            let is_nodal =
                NODAL.contains(values.get(peak(values))?) && values.iter().all(|&value| value >= 0.0);
            is_nodal.then(|| nodes[peak(values)])
        };
        (0..self.transposed.nrows()).map(node).collect()
    }

    /// Writes u + P(v − u at the coarse nodes) for the minimiser v, which need not be feasible or better than u.
    ///
    /// It takes those nodes, and the couplings of the fine matrix.
    pub(crate) fn collocate(
        &self,
        objective: &Objective<'_, T>,
        (nodes, couplings): (Vec<u32>, Couplings),
        point: &Point<T>,
        values: &mut [T],
    ) -> Result<()> {
        let start = tabulate(nodes.len(), |k| point.values[nodes[k] as usize]);
        let quadratic =
            Quadratic::unloaded(self.matrix.cast::<T>(), Some(Signs { couplings, is_unscaled: true }));
        let layout = Some(Layout::of_unknowns(nodes).into());
        let matrix = AnalyzedMatrix { layout, ..AnalyzedMatrix::new(&quadratic) };
        let mut engine = Engine::new(matrix, Hierarchy::default(), Fit::Known)?;

        let [mut load, mut gradient, mut weights, mut coarse] = [(); 4].map(|()| start.clone());
        engine.operator().0.apply(&start, &mut load);
        self.restriction.apply(&point.gradient, &mut gradient);
        update_all(&mut load, [&gradient], |product, [gradient]| product - gradient);
        self.restriction.apply(objective.weights, &mut weights);
        engine.improve(
            NodalData { weights: &weights, ..objective.with_nodal_load(&load) },
            &mut coarse,
            Goal::Start,
            Means::Plain,
        )?;

        update_all(&mut coarse, [&start], |new, [old]| new - old);
        self.prolongation.apply(&coarse, values);
        update_all(values, [&point.values], |change, [old]| old + change);
        Ok(())
    }
}
