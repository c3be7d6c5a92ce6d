//! Interpolation from coarse meshes. A coarse node is an unknown if the fine node in its place is one.

use super::assemble::{FIXED, Numbering};
use super::grid::position;
use super::mesh::Origin;
use crate::linalg::SparseMatrix;
use crate::linalg::rows::build_rows;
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
        let at = position(fine_node as usize, self.fine_counts);
        let [x, y, z] = [self.brackets[0][at[0]], self.brackets[1][at[1]], self.brackets[2][at[2]]];
        let (line, plane) = (self.counts[0], self.counts[0] * self.counts[1]);
        (x.0 + y.0 * line + z.0 * plane, [(1, x.1), (line, y.1), (plane, z.1)])
    }

    /// Multilinear interpolation, which converges faster in a V-cycle than the simplices' own.
    fn multilinear(&self, fine_nodes: &[u32]) -> SparseMatrix {
        build_rows(
            fine_nodes.len(),
            self.nodes.len(),
            || (),
            |i, (), writer| {
                let (base, [x, y, z]) = self.cell(fine_nodes[i]);
                let ends = |(stride, share): (usize, f64)| {
                    [(0, 1.0 - share), (stride, share)].into_iter().take(1 + usize::from(share > 0.0))
                };
                for z in ends(z) {
                    for y in ends(y) {
                        for x in ends(x) {
                            let unknown = self.unknowns[base + x.0 + y.0 + z.0];
                            if unknown != FIXED {
                                writer.push(unknown, x.1 * y.1 * z.1);
                            }
                        }
                    }
                }
            },
        )
    }
}

/// The prolongations of a box mesh. Only the axes with the finest spacing are halved, so that
/// stretched cells become square.
pub(super) fn grid_levels(
    mut cells: [usize; 3],
    mut spacing: [f64; 3],
    numbering: &Numbering,
) -> Vec<SparseMatrix> {
    let (mut prolongations, mut unknowns, mut nodes) = (Vec::new(), numbering.unknowns(), None::<Vec<u32>>);
    // Node positions in fine cells, since an odd count leaves one cell of another width.
    let mut places = cells.map(|count| (0..=count).collect::<Vec<_>>());
    loop {
        let fine_nodes = nodes.as_deref().unwrap_or(&numbering.nodes);
        let finest =
            (0..3).filter(|&axis| cells[axis] > 1).map(|axis| spacing[axis]).fold(f64::INFINITY, f64::min);
        if fine_nodes.len() <= COARSEST_LEN || finest.is_infinite() {
            return prolongations;
        }
        let lines: [Vec<usize>; 3] = std::array::from_fn(|axis| {
            if cells[axis] > 1 && spacing[axis] < 1.5 * finest {
                halved(&places[axis])
            } else {
                (0..=cells[axis]).collect()
            }
        });
        let mut coarse = Subgrid::new(&lines, &unknowns);
        for axis in 0..3 {
            let fine = std::mem::take(&mut places[axis]);
            places[axis] = lines[axis].iter().map(|&line| fine[line]).collect();
            for (&place, (k, share)) in
                fine.iter().zip(&mut coarse.brackets[axis]).filter(|(_, bracket)| bracket.1 > 0.0)
            {
                *share = (place - places[axis][*k]) as f64 / (places[axis][*k + 1] - places[axis][*k]) as f64;
            }
            spacing[axis] *= cells[axis].max(1) as f64 / (lines[axis].len() - 1).max(1) as f64;
            cells[axis] = lines[axis].len() - 1;
        }
        prolongations.push(coarse.multilinear(fine_nodes));
        (unknowns, nodes) = (coarse.unknowns, Some(coarse.nodes));
    }
}

/// Every other line. Of an odd number of cells the widest that can stays single, so widths stay alike.
fn halved(places: &[usize]) -> Vec<usize> {
    let cells = places.len() - 1;
    let widest =
        (0..cells).step_by(2).max_by_key(|&cell| (places[cell + 1] - places[cell], cell.min(cells - cell)));
    let single = widest.filter(|_| cells % 2 == 1).unwrap_or(cells);
    (0..=single).step_by(2).chain((single + 1..=cells).step_by(2)).collect()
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

/// The prolongations of at most `levels` refinements. Coarse unknowns keep the fine ones' order.
pub(super) fn refined_levels(numbering: &Numbering, levels: usize) -> Vec<SparseMatrix> {
    let (mut prolongations, mut mesh, mut nodes) = (Vec::new(), &numbering.mesh, numbering.nodes.to_vec());
    while let (Origin::Refined { coarse, edges }, true) = (&mesh.shape.origin, prolongations.len() < levels) {
        let old = coarse.node_count();
        let coarse_nodes: Vec<u32> = nodes.iter().copied().filter(|&node| (node as usize) < old).collect();
        let mut unknowns = vec![FIXED; old];
        coarse_nodes.iter().zip(0..).for_each(|(&node, unknown)| unknowns[node as usize] = unknown);
        prolongations.push(build_rows(
            nodes.len(),
            coarse_nodes.len(),
            || (),
            |i, (), writer| {
                let Some(edge) = (nodes[i] as usize).checked_sub(old) else {
                    return writer.push(unknowns[nodes[i] as usize], 1.0);
                };
                let [a, b] = edges[edge].map(|end| unknowns[end as usize]);
                [a.min(b), a.max(b)]
                    .into_iter()
                    .filter(|&end| end != FIXED)
                    .for_each(|end| writer.push(end, 0.5));
            },
        ));
        (mesh, nodes) = (coarse, coarse_nodes);
    }
    prolongations
}
