//! Interpolation from coarse meshes. A coarse node is an unknown if the fine node in its place is one.

use std::sync::Arc;

use super::nested::Ancestry;
use crate::fem::Mesh;
use crate::fem::mesh::corners::Corners;
use crate::fem::mesh::topology::sorted_corners;
use crate::fem::system::numbering::{FIXED, Numbering};
use crate::linalg::SparseMatrix;
use crate::linalg::extent::Extent;
use crate::linalg::ordering::places_among;
use crate::linalg::rows::build_rows;
use crate::linalg::stencil::Stencil;
use crate::space::grid::GridCoarsening;
use crate::space::hierarchy::COARSEST_LEN;

/// For each fine node along an axis: the coarse line at or before it, and the share of the way to the next.
fn brackets(lines: &[usize]) -> Vec<(usize, f64)> {
    let between = lines.windows(2).enumerate().flat_map(|(k, ends)| {
        let width = ends[1] - ends[0];
        (0..width).map(move |step| (k, step as f64 / width as f64))
    });
    between.chain([(lines.len() - 1, 0.0)]).collect()
}

/// A grid made of some of a finer grid's lines.
struct Subgrid {
    fine_counts: [usize; 3],
    counts: [usize; 3],
    brackets: [Vec<(usize, f64)>; 3],
    /// The unknown of each node, and the node of each unknown.
    unknowns: Vec<u32>,
    nodes: Vec<u32>,
}

impl Subgrid {
    fn new(lines: &[Vec<usize>; 3], fine_unknowns: &[u32]) -> Self {
        let (counts, fine_counts) =
            (lines.each_ref().map(Vec::len), lines.each_ref().map(|lines| lines[lines.len() - 1] + 1));
        let (mut unknowns, mut nodes) =
            (Vec::with_capacity(counts.iter().product()), Vec::with_capacity(counts.iter().product()));
        for row in lines[2]
            .iter()
            .flat_map(|z| lines[1].iter().map(move |y| (z * fine_counts[1] + y) * fine_counts[0]))
        {
            for x in &lines[0] {
                let is_free = fine_unknowns[row + x] != FIXED;
                unknowns.push(if is_free { nodes.len() as u32 } else { FIXED });
                nodes.extend(is_free.then_some(unknowns.len() as u32 - 1));
            }
        }
        Self { fine_counts, counts, brackets: lines.each_ref().map(|lines| brackets(lines)), unknowns, nodes }
    }

    /// The coarse node below a fine one, and for each axis the stride to the next and the share of the way.
    #[inline(always)]
    fn cell(&self, fine_node: u32) -> (usize, [(usize, f64); 3]) {
        let at = Extent::open(self.fine_counts).position(fine_node as usize);
        let [x, y, z] = [self.brackets[0][at[0]], self.brackets[1][at[1]], self.brackets[2][at[2]]];
        let (line, plane) = (self.counts[0], self.counts[0] * self.counts[1]);
        (x.0 + y.0 * line + z.0 * plane, [(1, x.1), (line, y.1), (plane, z.1)])
    }
}

/// The multilinear prolongations of a stencil, as far as they suit it, between those of its `nodes` that are unknowns.
pub(super) fn grid_levels(finest: &Arc<Stencil>, mut nodes: Vec<u32>) -> Vec<SparseMatrix> {
    let (mut coarsening, mut stencil) = (GridCoarsening::new(finest), Arc::clone(finest));
    let (mut prolongations, mut unknowns) = (Vec::new(), places_among(&nodes, stencil.extent().len()));
    while nodes.len() > COARSEST_LEN
        && let Some((transfer, coarse)) = coarsening.coarsen(&stencil)
    {
        let is_free = |(node, origin): (u32, u32)| (unknowns[origin as usize] != FIXED).then_some(node);
        let coarse_nodes: Vec<u32> = (0..).zip(transfer.origins()).filter_map(is_free).collect();
        unknowns = places_among(&coarse_nodes, coarse.extent().len());
        let column = |node: usize| Some(unknowns[node]).filter(|&unknown| unknown != FIXED);
        prolongations.push(transfer.rows(&nodes, coarse_nodes.len(), column));
        (stencil, nodes) = (Arc::new(coarse), coarse_nodes);
    }
    prolongations
}

/// The P1 functions on the Kuhn simplices between these grid lines, at the fine unknowns.
pub(super) fn kuhn_basis(lines: &[Vec<usize>; 3], numbering: &Numbering, unknowns: &[u32]) -> SparseMatrix {
    let coarse = Subgrid::new(lines, unknowns);
    build_rows(
        numbering.nodes.len(),
        coarse.nodes.len(),
        || (),
        |i, (), writer| {
            // The node's simplex walks along the axes in falling order of its shares.
            let (mut corner, mut axes) = coarse.cell(numbering.nodes[i]);
            axes.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
            let mut before = 1.0;
            for (stride, share) in axes.into_iter().chain([(0, 0.0)]) {
                if before > share && coarse.unknowns[corner] != FIXED {
                    writer.push(coarse.unknowns[corner], before - share);
                }
                (corner, before) = (corner + stride, share);
            }
        },
    )
}

/// The prolongation from order 1, if the mesh is of order 2, and then those of so many nested `levels`.
///
/// Coarse unknowns keep the fine ones' order.
pub(super) fn refined_levels(numbering: &Numbering, levels: usize) -> Vec<SparseMatrix> {
    let (mesh, mut prolongations, mut nodes) = (&numbering.mesh, Vec::new(), numbering.nodes.to_vec());
    if let Some(second_order) = mesh.second_order() {
        prolongations.push(coarsen(mesh, &mut nodes, |node| second_order.corners_around(mesh, node)));
    }
    let ancestry = (levels > 0).then(|| Ancestry::of(mesh));
    for (level, ancestry) in (0..levels).zip(ancestry.iter().cycle()) {
        prolongations.push(coarsen(mesh, &mut nodes, |vertex| {
            ancestry.dropped(vertex, level).map(|ends| Corners::of(&ends))
        }));
    }
    prolongations
}

/// Drops those of the unknowns' `nodes` that are the mean of some `parents`, and returns the prolongation.
fn coarsen(
    mesh: &Mesh,
    nodes: &mut Vec<u32>,
    parents: impl Fn(usize) -> Option<Corners> + Sync,
) -> SparseMatrix {
    let is_kept = |&node: &u32| (node as usize) < mesh.vertex_count() && parents(node as usize).is_none();
    let kept: Vec<u32> = nodes.iter().copied().filter(is_kept).collect();
    let mut unknowns = places_among(&kept, mesh.vertex_count());
    let images = mesh.periodicity.classes.images().filter(|[image, _]| *image < mesh.vertex_count());
    images.for_each(|[image, original]| unknowns[image] = unknowns[original]);
    let prolongation = build_rows(
        nodes.len(),
        kept.len(),
        || (),
        |i, (), writer| {
            let Some(parents) = parents(nodes[i] as usize) else {
                return writer.push(unknowns[nodes[i] as usize], 1.0);
            };
            let columns = sorted_corners(&std::array::from_fn::<_, 4, _>(|k| {
                parents.get(k).map_or(FIXED, |&parent| unknowns[parent as usize])
            }));
            // Periodic partners may be parents of one node.
            for same in columns.chunk_by(|a, b| a == b).filter(|same| same[0] != FIXED) {
                writer.push(same[0], same.len() as f64 / parents.len() as f64);
            }
        },
    );
    *nodes = kept;
    prolongation
}
