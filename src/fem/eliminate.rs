//! From an equation at every node to one on the unknowns, with the Dirichlet values moved into the load.

use std::sync::Arc;

use super::Mesh;
use super::box_stiffness::BoxWeights;
use super::cell_stiffness::CellStiffness;
use super::numbering::{Block, FIXED, FixedNode, Nesting, Numbering, unknowns_of};
use crate::error::{Error, Result, check_finite, check_non_negative};
use crate::linalg::SparseMatrix;
use crate::linalg::memory::{ROWS_AHEAD, prefetch_ends, zeros};
use crate::linalg::ordering::breadth_first_order;
use crate::linalg::parallel::blocks;
use crate::linalg::rows::build_rows;
use crate::linalg::stencil::Stencil;

/// A coupling below this share of both diagonal entries is what rounding has left of one that cancels.
const NEGLIGIBLE: f64 = 1e-15;

/// Values at a few nodes, which rise.
pub(super) type Scattered = Vec<(u32, f64)>;

/// The entry of a node, or zero.
pub(super) fn value_at(scattered: &Scattered, node: usize) -> f64 {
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

    fn write_weights(&self, nodes: &[u32], out: &mut [f64]) {
        match self {
            Self::Box { weights, .. } => weights.write(nodes, out),
            Self::Cells { rows, .. } => {
                nodes.iter().zip(out).for_each(|(&node, out)| *out = rows.weight(node as usize))
            }
        }
    }
}

/// `sources(nodes, weights, load)` adds the load at these nodes, which have these weights.
pub(super) type Sources<'a> = dyn Fn(&[u32], &[f64], &mut [f64]) + Sync + 'a;

/// `factors(nodes, weights)` multiplies the weights of these nodes by the factors on their φ.
pub(super) type TermFactors<'a> = dyn Fn(&[u32], &mut [f64]) + Sync + 'a;

/// An equation at every node of a mesh.
pub(super) struct NodalEquation<'a> {
    pub(super) mesh: &'a Mesh,
    pub(super) stiffness: Stiffness,
    pub(super) sources: &'a Sources<'a>,
    /// What a few nodes have on top of that.
    pub(super) extra_load: Scattered,
    pub(super) term_factors: &'a TermFactors<'a>,
    /// The values of the nodes that are no unknowns.
    pub(super) fixed: Scattered,
}

pub(super) struct Assembled {
    pub(super) numbering: Numbering,
    pub(super) matrix: SparseMatrix,
    pub(super) load: Vec<f64>,
    pub(super) weights: Vec<f64>,
    pub(super) lift: Lift,
}

/// What moving the Dirichlet values into the load has done.
#[derive(Debug, Default)]
pub(super) struct Lift {
    /// F at the Dirichlet values with zero at the unknowns: the share of the diffusion, and that of loads and
    /// Robin conditions.
    pub(super) stiffness_energy: f64,
    pub(super) nodal_energy: f64,
    /// Each unknown whose load was changed, with the load before, in the order of the changes.
    changes: Vec<(usize, f64)>,
}

impl Lift {
    /// The load without the Dirichlet values' share.
    pub(super) fn undone(&self, mut load: Vec<f64>) -> Vec<f64> {
        self.changes.iter().rev().for_each(|&(i, before)| load[i] = before);
        load
    }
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
        let (fixed_nodes, values): (Vec<u32>, Vec<f64>) = self.fixed.iter().copied().unzip();
        let mut fixed_weights = zeros(values.len());
        self.stiffness.write_weights(&fixed_nodes, &mut fixed_weights);
        (self.term_factors)(&fixed_nodes, &mut fixed_weights);
        check_non_negative("the weight", &fixed_weights)
            .map_err(|error| error.renumbered(|k| fixed_nodes[k] as usize))?;
        let fixed_node = |k: usize| FixedNode {
            node: fixed_nodes[k] as usize,
            value: values[k],
            weight: fixed_weights[k],
        };
        let fixed: Vec<FixedNode> = (0..values.len()).map(fixed_node).collect();
        let Reduced { matrix, nodes, unknown_of, nesting } = self.reduce(&fixed);

        let [mut weights, mut load] = [nodes.len(); 2].map(zeros);
        blocks(nodes.len(), [&mut weights, &mut load], |unknowns, [weights, load]| {
            self.stiffness.write_weights(&nodes[unknowns.clone()], weights);
            // Reading a fresh page before writing it would fault it in twice.
            load.fill(0.0);
            (self.sources)(&nodes[unknowns.clone()], weights, load);
            (self.term_factors)(&nodes[unknowns], weights);
        });
        for &(node, extra) in &self.extra_load {
            unknown_of(node as usize).into_iter().for_each(|i| load[i] += extra);
        }
        check_finite("the source or flux", &load).map_err(|error| error.renumbered(|i| nodes[i] as usize))?;
        let lift = self.lift(&fixed, &unknown_of, &mut load);
        let numbering = Numbering { mesh: self.mesh.clone(), nodes: Arc::new(nodes), fixed, nesting };
        Ok(Assembled { numbering, matrix, load, weights, lift })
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
                    nodes: block.nodes(),
                    unknown_of: Box::new(move |node| block.unknown(node)),
                    nesting: Nesting::Block,
                },
                None => {
                    let nodes = (0..).zip(is_free()).filter_map(|(node, is_free)| is_free.then_some(node));
                    self.select_rows(nodes.collect(), Nesting::InBox(Arc::clone(stencil)))
                }
            },
            Stiffness::Cells { rows, nested_levels, .. } => {
                let nodes =
                    breadth_first_order(rows.order.iter().copied(), is_free(), |node| rows.row(node).0);
                self.select_rows(nodes, Nesting::Refinements(*nested_levels))
            }
        }
    }

    fn select_rows(&self, nodes: Vec<u32>, nesting: Nesting) -> Reduced {
        let (unknowns, stiffness) = (unknowns_of(&nodes, self.mesh.node_count()), &self.stiffness);
        let scratch = || (Vec::new(), Vec::new());
        let matrix = build_rows(nodes.len(), nodes.len(), scratch, |i, (columns, values), writer| {
            if let (Stiffness::Cells { rows, .. }, Some(&later)) = (stiffness, nodes.get(i + ROWS_AHEAD)) {
                let (others, couplings) = rows.row(later as usize);
                prefetch_ends(others);
                prefetch_ends(couplings);
            }
            let node = nodes[i] as usize;
            let diagonal = stiffness.diagonal(node);
            let is_negligible = |other: usize, size: f64| {
                size <= NEGLIGIBLE * diagonal && size <= NEGLIGIBLE * stiffness.diagonal(other)
            };
            columns.clear();
            values.clear();
            stiffness.for_each_coupling(node, |other, coupling| {
                if unknowns[other] != FIXED && !is_negligible(other, coupling.abs()) {
                    columns.push(unknowns[other]);
                    values.push(coupling);
                }
            });
            columns.push(i as u32);
            values.push(diagonal);
            writer.push_distinct(columns, values);
        });
        let unknown_of =
            Box::new(move |node: usize| (unknowns[node] != FIXED).then(|| unknowns[node] as usize));
        Reduced { matrix, nodes, unknown_of, nesting }
    }

    /// Moves the Dirichlet values into the load of their neighbours.
    fn lift(
        &self,
        fixed: &[FixedNode],
        unknown_of: &dyn Fn(usize) -> Option<usize>,
        load: &mut [f64],
    ) -> Lift {
        let mut lift = Lift::default();
        for &FixedNode { node, value, .. } in fixed.iter().filter(|fixed| fixed.value != 0.0) {
            let mut product = 0.0;
            self.stiffness.for_each_coupling(node, |other, coupling| match unknown_of(other) {
                Some(i) => {
                    lift.changes.push((i, load[i]));
                    load[i] -= coupling * value;
                    product -= coupling * value;
                }
                None => product += coupling * (value_at(&self.fixed, other) - value),
            });
            // A source may be singular where the value is fixed.
            let (mut volume, mut own_load) = ([0.0], [value_at(&self.extra_load, node)]);
            self.stiffness.write_weights(&[node as u32], &mut volume);
            (self.sources)(&[node as u32], &volume, &mut own_load);
            let [own_load] = own_load;
            let own_load = if own_load.is_finite() { own_load } else { 0.0 };
            lift.stiffness_energy += 0.5 * value * product;
            lift.nodal_energy += value * (0.5 * self.stiffness.row_sum(node) * value - own_load);
        }
        lift
    }
}
