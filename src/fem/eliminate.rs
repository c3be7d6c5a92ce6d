//! From an equation at every node to one on the unknowns, with the Dirichlet values moved into the load.

use std::sync::Arc;

use super::Mesh;
use super::box_stiffness::BoxWeights;
use super::cell_stiffness::CellStiffness;
use super::numbering::{Block, FIXED, FixedNode, Nesting, Numbering, unknowns_of};
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::ordering::breadth_first_order;
use crate::linalg::parallel::{reduce, tabulate};
use crate::linalg::rows::build_rows;
use crate::linalg::stencil::Stencil;

/// A coupling below this share of both diagonal entries is what rounding has left of one that cancels.
const NEGLIGIBLE: f64 = 1e-15;

/// Values at a few nodes, which rise.
pub(super) type Scattered = Vec<(u32, f64)>;

/// The entry of a node, or zero.
fn value_at(scattered: &Scattered, node: usize) -> f64 {
    scattered.binary_search_by_key(&(node as u32), |entry| entry.0).map_or(0.0, |k| scattered[k].1)
}

/// Sorts entries by node. Those of one node are combined in their order.
pub(super) fn gathered(mut entries: Vec<(u32, f64)>, combine: fn(f64, f64) -> f64) -> Scattered {
    entries.sort_by_key(|entry| entry.0);
    let combined =
        |run: &[(u32, f64)]| (run[0].0, run[1..].iter().fold(run[0].1, |all, next| combine(all, next.1)));
    entries.chunk_by(|a, b| a.0 == b.0).map(combined).collect()
}

/// The matrix and the weights on all nodes.
pub(super) enum Stiffness {
    Box { stencil: Arc<Stencil>, weights: Box<BoxWeights> },
    Cells { rows: CellStiffness, row_sums: Scattered, nested_levels: usize },
}

impl Stiffness {
    #[inline]
    fn for_each_coupling(&self, node: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Box { stencil, .. } => stencil.for_each_coupling(node, visit),
            Self::Cells { rows, .. } => {
                let (others, couplings) = rows.row(node);
                others.iter().zip(couplings).for_each(|(&other, &coupling)| visit(other as usize, coupling));
            }
        }
    }

    fn row_sum(&self, node: usize) -> f64 {
        match self {
            Self::Box { stencil, .. } => stencil.row_sum(node),
            Self::Cells { row_sums, .. } => value_at(row_sums, node),
        }
    }

    fn diagonal(&self, node: usize) -> f64 {
        let mut couplings = 0.0;
        self.for_each_coupling(node, |_, coupling| couplings += coupling);
        self.row_sum(node) - couplings
    }

    #[inline]
    fn weight(&self, node: usize) -> f64 {
        match self {
            Self::Box { weights, .. } => weights.at(node),
            Self::Cells { rows, .. } => rows.weight(node),
        }
    }
}

/// An equation at every node of a mesh.
pub(super) struct NodalEquation<'a> {
    pub(super) mesh: &'a Mesh,
    pub(super) stiffness: Stiffness,
    /// The load at a node of this weight, and what a few nodes have on top of that.
    pub(super) load: &'a (dyn Fn(usize, f64) -> f64 + Sync),
    pub(super) extra_load: Scattered,
    /// The values of the nodes that are no unknowns.
    pub(super) fixed: Scattered,
}

pub(super) struct Assembled {
    pub(super) numbering: Numbering,
    pub(super) matrix: SparseMatrix,
    pub(super) load: Vec<f64>,
    pub(super) weights: Vec<f64>,
    /// F at the Dirichlet values, with zero at the unknowns.
    pub(super) fixed_energy: f64,
}

/// The matrix on the unknowns.
struct Reduced {
    matrix: SparseMatrix,
    nodes: Vec<u32>,
    unknown_of: Box<dyn Fn(usize) -> Option<usize>>,
    nesting: Nesting,
}

impl NodalEquation<'_> {
    pub(super) fn eliminate(self) -> Result<Assembled> {
        if let Some(&(node, value)) = self.fixed.iter().find(|fixed| !fixed.1.is_finite()) {
            return Err(Error::NonFinite { what: "the Dirichlet value", index: node as usize, value });
        }
        let fixed_node = |&(node, value): &(u32, f64)| FixedNode {
            node: node as usize,
            value,
            weight: self.stiffness.weight(node as usize),
        };
        let fixed: Vec<FixedNode> = self.fixed.iter().map(fixed_node).collect();
        let Reduced { matrix, nodes, unknown_of, nesting } = self.reduce(&fixed);

        let weights = tabulate(nodes.len(), |i| self.stiffness.weight(nodes[i] as usize));
        let mut load = tabulate(nodes.len(), |i| (self.load)(nodes[i] as usize, weights[i]));
        for &(node, extra) in &self.extra_load {
            unknown_of(node as usize).into_iter().for_each(|i| load[i] += extra);
        }
        reduce(load.len(), |mut unknowns| match unknowns.find(|&i| !load[i].is_finite()) {
            Some(i) => {
                Err(Error::NonFinite { what: "the source or flux", index: nodes[i] as usize, value: load[i] })
            }
            None => Ok(()),
        })?;
        let fixed_energy = self.lift(&fixed, &unknown_of, &mut load);
        let numbering = Numbering { mesh: self.mesh.clone(), nodes: Arc::new(nodes), fixed, nesting };
        Ok(Assembled { numbering, matrix, load, weights, fixed_energy })
    }

    fn reduce(&self, fixed: &[FixedNode]) -> Reduced {
        let is_free = || {
            let mut is_free = vec![true; self.mesh.node_count()];
            fixed.iter().for_each(|fixed| is_free[fixed.node] = false);
            is_free
        };
        match &self.stiffness {
            Stiffness::Box { stencil, .. } => match Block::of_free_nodes(stencil.extent(), fixed) {
                Some(block) => Reduced {
                    matrix: SparseMatrix::from_stencil(if fixed.is_empty() {
                        Arc::clone(stencil)
                    } else {
                        Arc::new(stencil.block(&block.ranges))
                    }),
                    nodes: tabulate(block.extent.len(), |i| block.node(i) as u32),
                    unknown_of: Box::new(move |node| block.unknown(node)),
                    nesting: Nesting::Block,
                },
                None => {
                    let nodes = (0..).zip(is_free()).filter_map(|(node, is_free)| is_free.then_some(node));
                    self.select_rows(nodes.collect(), Nesting::InBox(Arc::clone(stencil)))
                }
            },
            Stiffness::Cells { rows, nested_levels, .. } => {
                let nodes = if std::env::var_os("MORTON").is_some() {
                    let f = is_free();
                    rows.order.iter().copied().filter(|&n| f[n as usize]).collect()
                } else {
                    breadth_first_order(rows.order.iter().copied(), is_free(), |node| rows.row(node).0)
                };
                self.select_rows(nodes, Nesting::Refinements(*nested_levels))
            }
        }
    }

    fn select_rows(&self, nodes: Vec<u32>, nesting: Nesting) -> Reduced {
        let (unknowns, stiffness) = (unknowns_of(&nodes, self.mesh.node_count()), &self.stiffness);
        let matrix = build_rows(nodes.len(), nodes.len(), Vec::new, |i, entries, writer| {
            let node = nodes[i] as usize;
            let diagonal = stiffness.diagonal(node);
            let is_negligible = |other: usize, size: f64| {
                size <= NEGLIGIBLE * diagonal && size <= NEGLIGIBLE * stiffness.diagonal(other)
            };
            entries.clear();
            entries.push((i as u32, diagonal));
            stiffness.for_each_coupling(node, |other, coupling| {
                if unknowns[other] != FIXED && !is_negligible(other, coupling.abs()) {
                    entries.push((unknowns[other], coupling));
                }
            });
            writer.push_distinct(entries);
        });
        let unknown_of =
            Box::new(move |node: usize| (unknowns[node] != FIXED).then(|| unknowns[node] as usize));
        Reduced { matrix, nodes, unknown_of, nesting }
    }

    /// Moves the Dirichlet values into the load of their neighbours, and returns F at those values alone.
    fn lift(
        &self,
        fixed: &[FixedNode],
        unknown_of: &dyn Fn(usize) -> Option<usize>,
        load: &mut [f64],
    ) -> f64 {
        let mut energy = 0.0;
        for &FixedNode { node, value, weight } in fixed.iter().filter(|fixed| fixed.value != 0.0) {
            let mut product = self.stiffness.row_sum(node) * value;
            self.stiffness.for_each_coupling(node, |other, coupling| match unknown_of(other) {
                Some(i) => {
                    load[i] -= coupling * value;
                    product -= coupling * value;
                }
                None => product += coupling * (value_at(&self.fixed, other) - value),
            });
            // A source may be singular where the value is fixed.
            let own_load = (self.load)(node, weight) + value_at(&self.extra_load, node);
            energy += value * (0.5 * product - if own_load.is_finite() { own_load } else { 0.0 });
        }
        energy
    }
}
