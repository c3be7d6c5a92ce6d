//! From the matrix on all nodes to that on the unknowns.

use std::ops::Range;
use std::sync::Arc;

use super::numbering::{Block, FIXED, FixedNode, Nesting};
use crate::error::Result;
use crate::fem::Mesh;
use crate::fem::assembly::stiffness::Stiffness;
use crate::fem::footprint::ROWS_OF_STENCIL;
use crate::fem::mesh::periodic::classes::Classes;
use crate::linalg::SparseMatrix;
use crate::linalg::capacity::check_estimate;
use crate::linalg::memory::{ROWS_AHEAD, prefetch_ends};
use crate::linalg::ordering::{breadth_first_order, places_among};
use crate::linalg::rows::build_rows;
use crate::linalg::stencil::Mask;
use crate::space::grid::GridCoarsening;

/// With a larger share of fixed nodes, stored rows for the others cost less than a stencil for all.
const MOST_IDLE: f64 = 0.7;

/// A coupling below this share of both diagonal entries is what rounding has left of one that cancels.
const NEGLIGIBLE: f64 = 1e-15;

/// The unknown of a node, unless that is fixed.
pub(super) type UnknownOf<'a> = dyn Fn(usize) -> Option<usize> + Sync + 'a;

/// The matrix on the unknowns.
pub(super) struct Reduced {
    pub(super) matrix: SparseMatrix,
    /// The node of each unknown.
    pub(super) nodes: Vec<u32>,
    pub(super) unknown_of: Box<UnknownOf<'static>>,
    pub(super) nesting: Nesting,
}

impl Reduced {
    /// The unknowns are the nodes that are neither `fixed` nor the periodic image of another.
    pub(super) fn new(mesh: &Mesh, stiffness: &Stiffness, fixed: &[FixedNode]) -> Result<Self> {
        if let Some((matrix, block)) = as_stencil(mesh, stiffness, fixed) {
            return Ok(Self::of_stencil(matrix, block, mesh, stiffness));
        }
        if let Stiffness::Box { .. } = stiffness {
            check_estimate("the matrix of this mesh", ROWS_OF_STENCIL.times(mesh.node_count(), mesh))?;
        }
        let (classes, mut is_unknown) = (&mesh.periodicity.classes, vec![true; mesh.node_count()]);
        fixed.iter().for_each(|fixed| is_unknown[fixed.node] = false);
        classes.images().for_each(|[image, _]| is_unknown[image] = false);
        let nodes: Vec<u32> = match stiffness {
            Stiffness::Box { .. } => {
                (0..).zip(is_unknown).filter_map(|(node, is_unknown)| is_unknown.then_some(node)).collect()
            }
            Stiffness::Cells { rows, .. } => {
                breadth_first_order(rows.order.iter().copied(), is_unknown, |node| rows.row(node).0)
            }
        };

        let mut unknowns = places_among(&nodes, mesh.node_count());
        classes.copy_to_images(&mut unknowns);
        let (matrix, nesting) = matrix_on(mesh, stiffness, fixed, &nodes, &unknowns);
        let unknown_of =
            Box::new(move |node: usize| (unknowns[node] != FIXED).then(|| unknowns[node] as usize));
        Ok(Self { matrix, nodes, unknown_of, nesting })
    }

    fn of_stencil(matrix: SparseMatrix, block: Block, mesh: &Mesh, stiffness: &Stiffness) -> Self {
        let (mut nodes, nesting) = (block.nodes(), nesting_of(&matrix, mesh, stiffness));
        let Some(mask) = matrix.masked_stencil().and_then(|stencil| stencil.mask()).cloned() else {
            return Self { matrix, nodes, unknown_of: Box::new(move |node| block.unknown(node)), nesting };
        };
        let mut len = 0;
        for run in mask.active() {
            nodes.copy_within(run.clone(), len);
            len += run.len();
        }
        nodes.truncate(len);
        let unknown_of = Box::new(move |node| mask.rank(block.unknown(node)?));
        Self { matrix, nodes, unknown_of, nesting }
    }
}

/// The matrix on the unknowns at these `nodes`, where `unknowns` has that of each node of the mesh.
pub(super) fn matrix_on(
    mesh: &Mesh,
    stiffness: &Stiffness,
    fixed: &[FixedNode],
    nodes: &[u32],
    unknowns: &[u32],
) -> (SparseMatrix, Nesting) {
    let classes = &mesh.periodicity.classes;
    let matrix = match as_stencil(mesh, stiffness, fixed) {
        Some((matrix, _)) => matrix,
        None if classes.is_empty() => selected_rows(stiffness, nodes, unknowns),
        None => merged_rows(stiffness, nodes, unknowns, classes),
    };
    let nesting = nesting_of(&matrix, mesh, stiffness);
    (matrix, nesting)
}

fn nesting_of(matrix: &SparseMatrix, mesh: &Mesh, stiffness: &Stiffness) -> Nesting {
    match stiffness {
        // A mesh's own coarse spaces know nothing of its pairs.
        _ if !mesh.periodicity.classes.is_empty() => Nesting::Refinements(0),
        _ if matrix.stencil().is_some() => Nesting::Block,
        Stiffness::Box { stencil, .. } => Nesting::InBox(Arc::clone(stencil)),
        Stiffness::Cells { nested_levels, .. } => Nesting::Refinements(*nested_levels),
    }
}

/// The matrix as a stencil on a block of a box. Fixed nodes within the block are masked, where that pays.
fn as_stencil(mesh: &Mesh, stiffness: &Stiffness, fixed: &[FixedNode]) -> Option<(SparseMatrix, Block)> {
    let Stiffness::Box { stencil, .. } = stiffness else { return None };
    let block = Block::between_fixed_sides(stencil.extent(), fixed)?.wrapped(&mesh.periodicity.classes)?;
    let mut stencil = Arc::clone(stencil);
    if block.ranges.each_ref().map(Range::len) != stencil.extent().0 {
        stencil = stencil.block(&block.ranges).into();
    }
    if block.extent != stencil.extent() {
        stencil = stencil.wrapped(block.extent.1).into();
    }
    let mut idle: Vec<usize> = fixed.iter().filter_map(|fixed| block.unknown(fixed.node)).collect();
    if idle.is_empty() {
        return Some((SparseMatrix::from_stencil(stencil), block));
    }
    idle.sort_unstable();
    idle.dedup();
    // In a connected grid, the fixed nodes hold all others.
    let pays = idle.len() as f64 <= MOST_IDLE * block.extent.len() as f64
        && stencil.is_connected()
        && GridCoarsening::suits(&stencil);
    pays.then(|| {
        let mask = Mask::new(idle.into_iter(), block.extent.len());
        (SparseMatrix::from_masked_stencil(stencil.masked(mask.into(), Arc::clone(&stencil)).into()), block)
    })
}

/// Whether the `coupling` to `other`, in a row with this `diagonal`, is too small to store.
#[inline]
fn is_negligible(stiffness: &Stiffness, diagonal: f64, other: usize, coupling: f64) -> bool {
    coupling == 0.0
        || coupling.abs() <= NEGLIGIBLE * diagonal && coupling.abs() <= NEGLIGIBLE * stiffness.diagonal(other)
}

/// The rows and columns of the `nodes`, where each of all nodes has one of the `unknowns` to itself or is fixed.
fn selected_rows(stiffness: &Stiffness, nodes: &[u32], unknowns: &[u32]) -> SparseMatrix {
    let scratch = || (Vec::new(), Vec::new());
    build_rows(nodes.len(), nodes.len(), scratch, |i, (columns, values), writer| {
        if let (Stiffness::Cells { rows, .. }, Some(&later)) = (stiffness, nodes.get(i + ROWS_AHEAD)) {
            let (others, couplings) = rows.row(later as usize);
            prefetch_ends(others);
            prefetch_ends(couplings);
        }
        let node = nodes[i] as usize;
        let diagonal = stiffness.diagonal(node);
        columns.clear();
        values.clear();
        stiffness.for_each_coupling(node, |other, coupling| {
            if unknowns[other] != FIXED && !is_negligible(stiffness, diagonal, other, coupling) {
                columns.push(unknowns[other]);
                values.push(coupling);
            }
        });
        columns.push(i as u32);
        values.push(diagonal);
        writer.push_distinct(columns, values);
    })
}

/// The same, where the rows and the columns of periodic partners add up.
fn merged_rows(stiffness: &Stiffness, nodes: &[u32], unknowns: &[u32], classes: &Classes) -> SparseMatrix {
    build_rows(nodes.len(), nodes.len(), Vec::new, |i, entries, writer| {
        entries.clear();
        let mut merged_diagonal = 0.0;
        for node in classes.members(nodes[i]).map(|node| node as usize) {
            let diagonal = stiffness.diagonal(node);
            merged_diagonal += stiffness.row_sum(node);
            stiffness.for_each_coupling(node, |other, coupling| {
                // In a mesh that is one cell thick, partners are neighbours. No flux passes between them.
                if unknowns[other] as usize == i {
                    return;
                }
                merged_diagonal -= coupling;
                if unknowns[other] != FIXED && !is_negligible(stiffness, diagonal, other, coupling) {
                    entries.push((unknowns[other], coupling));
                }
            });
        }
        entries.push((i as u32, merged_diagonal));
        writer.push_unsorted(entries);
    })
}
