//! The stiffness matrix of any mesh, on all of its nodes.
//!
//! Each patch computes the geometry of its cells once, and then adds up its own rows. A coupling and its
//! mirror are sums of the same numbers in the same order, so the matrix is symmetric exactly.

use super::coefficient::Coefficient;
use super::patches::{PATCH_LEN, Patches};
use crate::fem::Mesh;
use crate::fem::element::cell::FiniteElement;
use crate::fem::mesh::unstructured::Unstructured;
use crate::linalg::accumulator::Accumulator;
use crate::linalg::memory::prefetch;
use crate::linalg::parallel::Pool;
use crate::linalg::tasks::map_tasks;

pub(crate) struct CellStiffness {
    /// Each node's place among the rows of all patches.
    places: Vec<u32>,
    /// The nodes in the order of their rows.
    pub(crate) order: Vec<u32>,
    patches: Vec<PatchRows>,
}

/// The couplings of a patch's nodes to the others, in no order.
#[derive(Clone, Default)]
struct PatchRows {
    offsets: Vec<u32>,
    nodes: Vec<u32>,
    couplings: Vec<f64>,
    weights: Vec<f64>,
    /// The sum of each row's couplings.
    totals: Vec<f64>,
}

impl CellStiffness {
    pub(super) fn new(mesh: &Mesh, coefficient: &Coefficient) -> Self {
        match (mesh.dimension(), mesh.order()) {
            _ if mesh.node_count() == 0 => {
                Self { places: Vec::new(), order: Vec::new(), patches: Vec::new() }
            }
            (2, 1) => Self::with_cells::<3, 3, 2>(mesh, coefficient),
            (_, 1) => Self::with_cells::<4, 4, 3>(mesh, coefficient),
            (2, _) => Self::with_cells::<3, 7, 6>(mesh, coefficient),
            _ => Self::with_cells::<4, 15, 14>(mesh, coefficient),
        }
    }

    /// For cells of `C` corners and `N` nodes, each of which has `M` others.
    fn with_cells<const C: usize, const N: usize, const M: usize>(
        mesh: &Mesh,
        coefficient: &Coefficient,
    ) -> Self {
        let (lists, nodes) = (&*mesh.unstructured(), mesh.node_lists());
        let cells = Cells { mesh, lists, nodes: nodes.as_chunks().0, coefficient };
        let patches = Patches::new(lists, cells.nodes);
        let count = patches.order.len().div_ceil(PATCH_LEN);
        let assemblers = Pool::<Assembler<C, N, M>>::default();
        let assemble = |patch: usize| assemblers.with(|assembler| assembler.rows(&cells, &patches, patch));
        let rows = map_tasks(count, assemble);
        Self { places: patches.places, order: patches.order, patches: rows }
    }

    /// The nodes that a node shares a cell with, and its couplings to them.
    #[inline]
    pub(crate) fn row(&self, node: usize) -> (&[u32], &[f64]) {
        let place = self.places[node] as usize;
        let (rows, row) = (&self.patches[place / PATCH_LEN], place % PATCH_LEN);
        let span = rows.offsets[row] as usize..rows.offsets[row + 1] as usize;
        (&rows.nodes[span.clone()], &rows.couplings[span])
    }

    /// The sum of a node's couplings.
    #[inline]
    pub(super) fn total(&self, node: usize) -> f64 {
        let place = self.places[node] as usize;
        self.patches[place / PATCH_LEN].totals[place % PATCH_LEN]
    }

    /// A node's lumped mass.
    #[inline]
    pub(super) fn weight(&self, node: usize) -> f64 {
        let place = self.places[node] as usize;
        self.patches[place / PATCH_LEN].weights[place % PATCH_LEN]
    }
}

struct Cells<'a, const N: usize> {
    mesh: &'a Mesh,
    lists: &'a Unstructured,
    nodes: &'a [[u32; N]],
    coefficient: &'a Coefficient,
}

/// What one cell adds to the row of one of its nodes.
#[derive(Clone, Copy)]
struct Spokes<const M: usize> {
    others: [u32; M],
    couplings: [f64; M],
}

/// One thread's memory.
#[derive(Default)]
struct Assembler<const C: usize, const N: usize, const M: usize> {
    /// The patch's cells: their nodes, and the rows of those. A node outside the patch has the row after the last.
    cells: Vec<([u32; N], [u16; N])>,
    /// Sorted by row, and where the next of each row goes.
    spokes: Vec<Spokes<M>>,
    cursors: Vec<u32>,
    sums: Option<Accumulator>,
    rows: PatchRows,
}

impl<const C: usize, const N: usize, const M: usize> Assembler<C, N, M> {
    fn rows(&mut self, all: &Cells<'_, N>, patches: &Patches, patch: usize) -> PatchRows {
        let len = PATCH_LEN.min(patches.order.len() - patch * PATCH_LEN);
        let (basis, is_axisymmetric) = (all.mesh.basis(), all.mesh.is_axisymmetric());
        self.fetch_cells(all, patches, patch, len);
        self.make_room(len);
        self.rows.weights.clear();
        self.rows.weights.resize(len + 1, 0.0);
        for (&cell, (nodes, rows)) in patches.cells(patch).flatten().zip(&self.cells) {
            let simplex = all.lists.simplex::<C>(&std::array::from_fn(|k| nodes[k]));
            let element = FiniteElement { basis, simplex, geometry: simplex.element(), is_axisymmetric };
            let matrix = element.stiffness::<C, N>(all.coefficient.varies_in_cells(), |q| {
                all.coefficient.tensor(cell as usize, q)
            });
            for (p, &row) in rows.iter().enumerate() {
                let cursor = &mut self.cursors[usize::from(row)];
                let spokes = &mut self.spokes[*cursor as usize];
                for k in 0..M {
                    let q = k + usize::from(k >= p);
                    (spokes.others[k], spokes.couplings[k]) = (nodes[q], matrix[p][q]);
                }
                // All nodes outside the patch write to one spare place.
                *cursor += u32::from(usize::from(row) < len);
                self.rows.weights[usize::from(row)] += element.share(p);
            }
        }
        self.add_up_rows(patches.order.len(), len);
        self.rows.clone()
    }

    /// A loop of its own, so that the reads from far apart overlap.
    fn fetch_cells(&mut self, all: &Cells<'_, N>, patches: &Patches, patch: usize, len: usize) {
        let row = |node: u32| {
            (patches.places[node as usize] as usize).wrapping_sub(patch * PATCH_LEN).min(len) as u16
        };
        self.cells.clear();
        for cells in patches.cells(patch) {
            self.cells.extend(cells.iter().map(|&cell| (all.nodes[cell as usize], [0; N])));
        }
        for (nodes, rows) in &mut self.cells {
            rows.iter_mut().zip(&*nodes).for_each(|(own, &node)| *own = row(node));
            nodes[..C]
                .iter()
                .for_each(|&node| prefetch::<f64, 1>(&all.lists.coordinates, node as usize * (C - 1) + 1));
        }
    }

    /// Puts each cursor at the start of its row's spokes.
    fn make_room(&mut self, len: usize) {
        self.cursors.clear();
        self.cursors.resize(len + 1, 0);
        self.cells.iter().flat_map(|cell| cell.1).for_each(|row| self.cursors[usize::from(row)] += 1);
        let mut total = 0;
        self.cursors.iter_mut().for_each(|cursor| total += std::mem::replace(cursor, total));
        self.spokes.resize(self.cursors[len] as usize + 1, Spokes { others: [0; M], couplings: [0.0; M] });
    }

    /// The cursors are now at the ends of their rows.
    fn add_up_rows(&mut self, node_count: usize, len: usize) {
        let sums = self.sums.get_or_insert_with(|| Accumulator::new(node_count));
        let PatchRows { offsets, nodes, couplings, totals, .. } = &mut self.rows;
        totals.clear();
        offsets.clear();
        nodes.clear();
        couplings.clear();
        offsets.push(0);
        let mut start = 0;
        for &end in &self.cursors[..len] {
            for spokes in &self.spokes[start..end as usize] {
                sums.add(1.0, (&spokes.others, &spokes.couplings));
            }
            let first = couplings.len();
            sums.drain_into(nodes, couplings);
            totals.push(couplings[first..].iter().fold(0.0, |total, coupling| total + coupling));
            offsets.push(nodes.len() as u32);
            start = end as usize;
        }
    }
}
