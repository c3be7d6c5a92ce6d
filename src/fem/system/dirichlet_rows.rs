//! The rows of the fixed nodes, through which Dirichlet values act.

use std::ops::Range;

use super::numbering::FixedNode;
use super::reduce::UnknownOf;
use crate::fem::assembly::stiffness::Stiffness;
use crate::linalg::tasks::{map_runs, map_tasks};

/// The rows that one task reads.
const TASK_LEN: usize = 4096;

/// An entry in the row of a fixed node, which is given by its place among those.
#[derive(Clone, Copy, Debug)]
struct Coupling {
    fixed: u32,
    other: u32,
    value: f64,
}

#[derive(Debug, Default)]
struct Couplings {
    /// The other end is an unknown.
    to_unknowns: Vec<Coupling>,
    /// The other end is a fixed node of a higher number.
    to_later_nodes: Vec<Coupling>,
}

#[derive(Debug)]
pub(crate) struct DirichletRows {
    /// One part for each task that read them.
    parts: Vec<Couplings>,
    row_sums: Vec<f64>,
}

impl DirichletRows {
    pub(super) fn new(stiffness: &Stiffness, fixed: &[FixedNode], unknown_of: &UnknownOf<'_>) -> Self {
        let read = |places: Range<usize>| {
            let mut part = Couplings::default();
            for (&FixedNode { node, .. }, fixed) in fixed[places.clone()].iter().zip(places.start as u32..) {
                stiffness.for_each_coupling(node, |other, value| match unknown_of(other) {
                    Some(i) => part.to_unknowns.push(Coupling { fixed, other: i as u32, value }),
                    None if other > node => {
                        part.to_later_nodes.push(Coupling { fixed, other: other as u32, value })
                    }
                    None => {}
                });
            }
            part.to_unknowns.shrink_to_fit();
            part.to_later_nodes.shrink_to_fit();
            part
        };
        let parts = map_runs(fixed.len(), TASK_LEN, read);
        Self { parts, row_sums: fixed.iter().map(|fixed| stiffness.row_sum(fixed.node)).collect() }
    }

    /// What the Dirichlet values add to the load, by unknown and with repeats.
    pub(super) fn loads(&self, fixed: &[FixedNode]) -> impl Iterator<Item = (usize, f64)> {
        let couplings = self.parts.iter().flat_map(|part| &part.to_unknowns);
        let loads =
            couplings.map(|entry| (entry.other as usize, -entry.value * fixed[entry.fixed as usize].value));
        loads.filter(|load| load.1 != 0.0)
    }

    /// ½∫κ|∇u|² for the Dirichlet values, with zero at the unknowns.
    pub(super) fn diffusion_energy(&self, fixed: &[FixedNode]) -> f64 {
        if fixed.iter().all(|fixed| fixed.value == 0.0) {
            return 0.0;
        }
        let value_at = |node: u32| fixed[fixed.partition_point(|fixed| fixed.node < node as usize)].value;
        let across =
            |edge: &Coupling, far: f64| -0.5 * edge.value * (fixed[edge.fixed as usize].value - far).powi(2);
        let of_part = |part: &Couplings| {
            part.to_unknowns.iter().map(|edge| across(edge, 0.0)).sum::<f64>()
                + part.to_later_nodes.iter().map(|edge| across(edge, value_at(edge.other))).sum::<f64>()
        };
        map_tasks(self.parts.len(), |k| of_part(&self.parts[k])).into_iter().sum()
    }

    /// The rest of F there: Robin and mass terms, less the work of the `load` on each fixed node by its place.
    pub(super) fn nodal_energy(&self, fixed: &[FixedNode], load: impl Fn(usize) -> f64) -> f64 {
        let rows = fixed.iter().zip(&self.row_sums).enumerate().filter(|(_, (fixed, _))| fixed.value != 0.0);
        rows.map(|(k, (fixed, row_sum))| fixed.value * (0.5 * row_sum * fixed.value - load(k))).sum()
    }
}
