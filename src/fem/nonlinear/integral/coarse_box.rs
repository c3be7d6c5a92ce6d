//! The same integral on a box of half as many cells a side, whose minimiser is a start for the fine one.
//!
//! The boxes need not be nested: data are carried over by multilinear interpolation, or from the nearest node or cell.

use std::sync::Arc;

use super::{Densities, Domain, Layout, View};
use crate::descent::Options;
use crate::energy::{Problem, SeparableConvex};
use crate::error::{Error, Result};
use crate::fem::element::vector::Vector;
use crate::fem::mesh::boxes::BoxMesh;
use crate::fem::mesh::part::Selection;
use crate::fem::nonlinear::assemble::{Nonlinear, assemble_on_layout};
use crate::fem::system::numbering::Block;
use crate::fem::{Diffusion, Equation, Mesh, OnNodes, Part};
use crate::linalg::parallel::tabulate;
use crate::multilevel::Multilevel;
use crate::report::Solution;

/// A smaller problem is solved about as fast from its linear stand-in.
const LEAST_UNKNOWNS: usize = 10_000;
/// An axis of fewer cells is not halved.
const LEAST_CELLS: usize = 4;

pub(super) struct CoarseBox<'a> {
    domain: &'a Domain,
    fine: &'a BoxMesh,
    block: &'a Block,
    mesh: Mesh,
    /// For each axis and each fine node along it, the coarse node below it and the share of the one above.
    brackets: [Vec<(usize, f64)>; 3],
}

fn nearest_node(shape: &BoxMesh, at: Vector) -> usize {
    shape.nodes.node(shape.position_of(at, f64::round))
}

impl<'a> CoarseBox<'a> {
    /// `None` unless the unknowns are a large block of a box.
    pub(super) fn below(domain: &'a Domain) -> Option<Self> {
        let (fine, block) = domain.numbering.mesh.as_box().zip(domain.block.as_ref())?;
        if block.extent.len() < LEAST_UNKNOWNS {
            return None;
        }
        let (counts, axes) = (fine.cell_counts(), ..fine.dimension);
        let halved = counts.map(|count| if count < LEAST_CELLS { count } else { count.div_ceil(2) });
        let [lower, upper] = [[0; 3], counts].map(|corner| fine.point_at(corner));
        let mesh = BoxMesh::new(&lower[axes], &upper[axes], &halved[axes]).and_then(Mesh::of_box).ok()?;
        let brackets = std::array::from_fn(|axis| {
            let (count, coarse) = (counts[axis].max(1), halved[axis]);
            let bracket = |k: usize| (k * coarse / count, (k * coarse % count) as f64 / count as f64);
            (0..=counts[axis]).map(bracket).collect()
        });
        Some(Self { domain, fine, block, mesh, brackets })
    }

    fn shape(&self) -> &BoxMesh {
        self.mesh.as_box().expect("it has been made as a box")
    }

    /// Calls `visit` on the coarse nodes around a fine one, each with its weight.
    #[inline(always)]
    fn around(&self, node: usize, mut visit: impl FnMut(usize, f64)) {
        let (position, nodes) = (self.fine.nodes.position(node), self.shape().nodes);
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let (below, share) = self.brackets[axis][position[axis]];
            [(below, 1.0 - share), (below + 1, share)].into_iter().filter(|end| end.1 > 0.0)
        });
        for (z, depth) in zs {
            for (y, height) in ys.clone() {
                xs.clone().for_each(|(x, width)| visit(nodes.node([x, y, z]), width * height * depth));
            }
        }
    }

    /// Amounts at fine nodes, as a function for each volume on the coarse box.
    fn spread(&self, amounts: impl Iterator<Item = (u32, f64)>) -> impl Fn(Vector) -> f64 + Sync {
        let (mut densities, volumes) =
            (vec![0.0; self.mesh.node_count()], self.mesh.lumped_masses(&Selection::All));
        for (node, amount) in amounts.filter(|entry| entry.1 != 0.0) {
            self.around(node as usize, |coarse, weight| {
                densities[coarse] += weight * amount / volumes[coarse]
            });
        }
        move |at| densities[nearest_node(self.shape(), at)]
    }

    /// The layout of the fine cells at the coarse centroids, with the diffusion of those that are linear.
    fn layout(&self) -> (Layout, Diffusion<'static>) {
        let Domain { layout: Layout { numbers }, diffusion, .. } = self.domain;
        if numbers.is_empty() {
            return (Layout::default(), Diffusion::from(1.0));
        }
        let fine_cell = |cell: usize| {
            self.fine.cubes.node(self.fine.position_of(self.mesh.centroid(cell), f64::floor))
                * self.fine.orders().len()
        };
        let cells = tabulate(self.mesh.cell_count(), fine_cell);
        let mean = |&cell: &usize| (0..3).map(|axis| diffusion.tensor(cell, 0)[axis][axis] / 3.0).sum();
        (
            Layout { numbers: Arc::new(cells.iter().map(|&cell| numbers[cell]).collect()) },
            Diffusion::by_cell(cells.iter().map(mean).collect::<Vec<f64>>()),
        )
    }

    fn assemble(&self, densities: &dyn Densities) -> Result<Nonlinear> {
        let Domain { numbering, load, nodal_diagonal, .. } = self.domain;
        let fixed_value = |at: Vector| {
            let place =
                numbering.fixed.binary_search_by_key(&nearest_node(self.fine, at), |fixed| fixed.node);
            place.ok().map(|place| numbering.fixed[place].value)
        };
        let (layout, diffusion) = self.layout();
        let mut equation = Equation::new(&self.mesh)
            .diffusion(Part::all(), diffusion)
            .source(self.spread(numbering.nodes.iter().copied().zip(load.iter().copied())));
        if !nodal_diagonal.is_empty() {
            equation = equation.mass(Part::all(), self.spread(nodal_diagonal.iter().copied()));
        }
        if !numbering.fixed.is_empty() {
            equation = equation.dirichlet(Part::matching(|at| fixed_value(at).is_some()), |at| {
                fixed_value(at).unwrap_or(0.0)
            });
        }
        assemble_on_layout(&equation, layout, densities)
    }

    /// Solves with the fine unknowns' `term`, and gives the best iterate on those unknowns.
    pub(super) fn solve(
        &self,
        densities: &dyn Densities,
        term: &dyn SeparableConvex,
        options: Options<'_>,
    ) -> Result<Solution> {
        let Nonlinear { parts, weights, .. } = self.assemble(densities)?;
        let domain = Domain::new(parts);
        let fine_unknown = |&node: &u32| {
            self.block.unknown(nearest_node(self.fine, self.mesh.point(node as usize))).unwrap_or(0) as u32
        };
        let term =
            OnNodes { term, nodes: Arc::new(domain.numbering.nodes.iter().map(fine_unknown).collect()) };
        let problem = Problem::from_parts(View { domain: &domain, densities }, weights, term)?;
        let Solution { values, report } = match Multilevel::new(&problem)?.solve_with(&problem, options) {
            Err(Error::NotConverged(best)) => *best,
            outcome => outcome?,
        };

        let mut by_node = vec![0.0; self.mesh.node_count()];
        domain.numbering.scatter(&values, &mut by_node);
        let interpolated = |unknown: usize| {
            let mut value = 0.0;
            self.around(self.domain.numbering.nodes[unknown] as usize, |coarse, weight| {
                value += weight * by_node[coarse]
            });
            value
        };
        Ok(Solution { values: tabulate(self.block.extent.len(), interpolated), report })
    }
}
