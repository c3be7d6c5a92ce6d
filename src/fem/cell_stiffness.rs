//! The P1 stiffness matrix of any mesh, on all of its nodes.
//!
//! Each patch computes the geometry of its cells once, and then adds up its own rows. A coupling and its
//! mirror are sums of the same numbers in the same order, so the matrix is symmetric exactly.

use rayon::prelude::*;

use super::Mesh;
use super::diffusion::Coefficient;
use super::patches::{PATCH_LEN, Patches};
use super::simplex::{Element, combine, dot};
use crate::linalg::product::Accumulator;

/// The edges of a tetrahedron. The first three are those of a triangle.
const EDGES: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];
/// For each corner, its other corners and the edges to them.
const SPOKES: [[(usize, usize); 3]; 4] =
    [[(1, 0), (2, 1), (3, 3)], [(0, 0), (2, 2), (3, 4)], [(0, 1), (1, 2), (3, 5)], [(0, 3), (1, 4), (2, 5)]];

pub(super) struct CellStiffness {
    /// Each node's place among the rows of all patches.
    places: Vec<u32>,
    /// The nodes in the order of their rows.
    pub(super) order: Vec<u32>,
    patches: Vec<PatchRows>,
}

/// The couplings of a patch's nodes to the others, in no order.
#[derive(Clone, Default)]
struct PatchRows {
    offsets: Vec<u32>,
    nodes: Vec<u32>,
    couplings: Vec<f64>,
    weights: Vec<f64>,
}

impl CellStiffness {
    pub(super) fn new(mesh: &Mesh, coefficient: &Coefficient<'_>) -> Self {
        if mesh.node_count() == 0 {
            return Self { places: Vec::new(), order: Vec::new(), patches: Vec::new() };
        }
        let patches = Patches::new(mesh);
        let count = mesh.node_count().div_ceil(PATCH_LEN);
        let rows = (0..count)
            .into_par_iter()
            .with_min_len(count.div_ceil(4 * rayon::current_num_threads()))
            .map_init(
                || Assembler::new(mesh),
                |assembler, patch| assembler.rows(mesh, coefficient, &patches, patch),
            )
            .collect();
        Self { places: patches.places, order: patches.order, patches: rows }
    }

    /// The nodes that a node shares a cell with, and its couplings to them.
    #[inline]
    pub(super) fn row(&self, node: usize) -> (&[u32], &[f64]) {
        let place = self.places[node] as usize;
        let (rows, row) = (&self.patches[place / PATCH_LEN], place % PATCH_LEN);
        let span = rows.offsets[row] as usize..rows.offsets[row + 1] as usize;
        (&rows.nodes[span.clone()], &rows.couplings[span])
    }

    /// A node's lumped mass.
    #[inline]
    pub(super) fn weight(&self, node: usize) -> f64 {
        let place = self.places[node] as usize;
        self.patches[place / PATCH_LEN].weights[place % PATCH_LEN]
    }
}

#[derive(Clone, Copy)]
struct ElementMatrix {
    corners: [u32; 4],
    /// Along the [`EDGES`].
    couplings: [f64; 6],
}

/// One thread's memory.
struct Assembler {
    elements: Vec<ElementMatrix>,
    /// For each corner in the patch: its row, and four times its element plus its place in that.
    touches: Vec<(u32, u32)>,
    /// The same, sorted by row: without the rows, but with their ends.
    incidence: Vec<u32>,
    ends: Vec<u32>,
    sums: Accumulator,
    rows: PatchRows,
}

impl Assembler {
    fn new(mesh: &Mesh) -> Self {
        let (elements, touches, incidence, ends, rows) = Default::default();
        Self { elements, touches, incidence, ends, sums: Accumulator::new(mesh.node_count()), rows }
    }

    fn rows(
        &mut self,
        mesh: &Mesh,
        coefficient: &Coefficient<'_>,
        patches: &Patches,
        patch: usize,
    ) -> PatchRows {
        let len = PATCH_LEN.min(mesh.node_count() - patch * PATCH_LEN);
        self.fetch_corners(mesh, patches, patch);
        self.rows.weights.clear();
        self.rows.weights.resize(len, 0.0);
        self.touches.clear();
        for (k, &cell) in patches.cells(patch).flatten().enumerate() {
            let element = &mut self.elements[k];
            let corners = &element.corners[..=mesh.dimension()];
            let measure;
            (measure, element.couplings) = element_matrix(mesh, coefficient, cell as usize, corners);
            for (corner, &node) in corners.iter().enumerate() {
                let row = (patches.places[node as usize] as usize).wrapping_sub(patch * PATCH_LEN);
                if let Some(weight) = self.rows.weights.get_mut(row) {
                    *weight += measure;
                    self.touches.push((row as u32, (4 * k + corner) as u32));
                }
            }
        }
        self.rows.weights.iter_mut().for_each(|weight| *weight /= (mesh.dimension() + 1) as f64);
        self.sort_touches(len);
        self.add_up_rows(mesh.dimension());
        self.rows.clone()
    }

    /// A loop of its own, so that the reads from far apart overlap.
    fn fetch_corners(&mut self, mesh: &Mesh, patches: &Patches, patch: usize) {
        self.elements.clear();
        for cells in patches.cells(patch) {
            self.elements.extend(cells.iter().map(|&cell| ElementMatrix {
                corners: mesh.corners(cell as usize).padded(),
                couplings: [0.0; 6],
            }));
        }
    }

    fn sort_touches(&mut self, len: usize) {
        self.ends.clear();
        self.ends.resize(len, 0);
        self.touches.iter().for_each(|touch| self.ends[touch.0 as usize] += 1);
        // Each count becomes a cursor at its row's start, and ends up at the row's end.
        let mut total = 0;
        self.ends.iter_mut().for_each(|cursor| total += std::mem::replace(cursor, total));
        self.incidence.resize(self.touches.len(), 0);
        for &(row, corner) in &self.touches {
            let cursor = &mut self.ends[row as usize];
            self.incidence[*cursor as usize] = corner;
            *cursor += 1;
        }
    }

    fn add_up_rows(&mut self, dimension: usize) {
        let PatchRows { offsets, nodes, couplings, .. } = &mut self.rows;
        offsets.clear();
        nodes.clear();
        couplings.clear();
        offsets.push(0);
        let mut start = 0;
        for &end in &self.ends {
            for &corner in &self.incidence[start..end as usize] {
                let (element, spokes) = (&self.elements[corner as usize / 4], SPOKES[corner as usize % 4]);
                let others = spokes.map(|(other, _)| element.corners[other]);
                let values = spokes.map(|(_, edge)| element.couplings[edge]);
                self.sums.add(1.0, (&others[..dimension], &values));
            }
            self.sums.drain(|node, coupling| {
                nodes.push(node);
                couplings.push(coupling);
            });
            offsets.push(nodes.len() as u32);
            start = end as usize;
        }
    }
}

/// A cell's measure, and measure·∇λₚᵀκ∇λ_q along its edges.
#[inline(always)]
fn element_matrix(
    mesh: &Mesh,
    coefficient: &Coefficient<'_>,
    cell: usize,
    corners: &[u32],
) -> (f64, [f64; 6]) {
    let simplex = mesh.span(corners);
    let Element { measure, gradients } = simplex.element();
    let tensor = coefficient.tensor(cell, || simplex.centroid());
    let fluxes = [0, 1, 2].map(|corner| combine(gradients[corner].map(|slope| measure * slope), &tensor));
    (measure, EDGES.map(|[p, q]| dot(fluxes[p], gradients[q])))
}
