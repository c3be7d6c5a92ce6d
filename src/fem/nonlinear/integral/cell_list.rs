//! A mesh's cells in the order of the unknowns.

use std::sync::OnceLock;

use crate::fem::element::basis::Basis;
use crate::fem::element::vector::Vector;
use crate::fem::system::numbering::Numbering;
use crate::linalg::SparseMatrix;
use crate::linalg::rows::build_rows;

/// The fixed nodes are numbered after the unknowns.
pub(super) struct CellList {
    pub(super) basis: &'static Basis,
    pub(super) is_axisymmetric: bool,
    pub(super) points: Vec<Vector>,
    /// The nodes of each cell, by rising least node, and its number in the mesh.
    cells: Vec<u32>,
    pub(super) numbers: Vec<u32>,
    /// On a periodic mesh, the nodes as places in `points`, where the images come last. Otherwise empty.
    periodic_cells: Vec<u32>,
    /// For each unknown, a run of its cells, each with the node that the unknown is.
    offsets: Vec<usize>,
    incidence: Vec<(u32, u8)>,
    /// That of the Hessian, once it has been assembled.
    pattern: OnceLock<SparseMatrix>,
}

/// Sorts `items` by their keys, which lie below `len`, and gives the start of each key's run.
fn counting_sort<V: Copy + Default>(
    len: usize,
    items: impl Iterator<Item = (usize, V)> + Clone,
) -> (Vec<usize>, Vec<V>) {
    // Shifted by one place, so that each cursor ends up as the start of the next run.
    let mut offsets = vec![0; len + 2];
    items.clone().for_each(|(key, _)| offsets[key + 2] += 1);
    (2..len + 2).for_each(|key| offsets[key] += offsets[key - 1]);
    let mut sorted = vec![V::default(); offsets[len + 1]];
    items.for_each(|(key, value)| {
        sorted[offsets[key + 1]] = value;
        offsets[key + 1] += 1;
    });
    offsets.pop();
    (offsets, sorted)
}

impl CellList {
    /// It starts no parallel work, so that threads can wait for it.
    pub(super) fn new(Numbering { mesh, nodes, fixed, .. }: &Numbering) -> Self {
        let classes = &mesh.periodicity.classes;
        let order = nodes.iter().map(|&node| node as usize).chain(fixed.iter().map(|fixed| fixed.node));
        let order = order.chain(classes.images().map(|[image, _]| image));
        let mut point_places = vec![0; mesh.node_count()];
        order.clone().zip(0..).for_each(|(node, place)| point_places[node] = place);
        let mut places = point_places.clone();
        classes.copy_to_images(&mut places);
        let least =
            |cell: usize| mesh.cell(cell).fold(u32::MAX, |least, node| least.min(places[node])) as usize;
        let keys: Vec<usize> = (0..mesh.cell_count()).map(least).collect();
        let (_, numbers) = counting_sort(places.len(), keys.iter().copied().zip(0_u32..));
        let renumbered = |places: &[u32]| {
            let mut nodes = Vec::with_capacity(numbers.len() * mesh.basis().len());
            numbers.iter().for_each(|&cell| nodes.extend(mesh.cell(cell as usize).map(|node| places[node])));
            nodes
        };
        let (cells, periodic_cells) =
            (renumbered(&places), if classes.is_empty() { Vec::new() } else { renumbered(&point_places) });

        let by_cell = cells.chunks(mesh.basis().len()).zip(0..);
        let members = by_cell
            .flat_map(|(nodes, cell)| nodes.iter().zip(0..).map(move |(&i, p)| (i as usize, (cell, p))));
        let (offsets, incidence) =
            counting_sort(nodes.len(), members.filter(|member| member.0 < nodes.len()));
        Self {
            basis: mesh.basis(),
            is_axisymmetric: mesh.is_axisymmetric(),
            points: order.map(|node| mesh.point(node)).collect(),
            cells,
            periodic_cells,
            numbers,
            offsets,
            incidence,
            pattern: OnceLock::new(),
        }
    }

    pub(super) fn unknowns(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub(super) fn around(&self, i: usize) -> impl Iterator<Item = (usize, usize)> {
        self.incidence[self.offsets[i]..self.offsets[i + 1]]
            .iter()
            .map(|&(cell, p)| (cell as usize, usize::from(p)))
    }

    #[inline(always)]
    pub(super) fn nodes(&self, cell: usize) -> &[u32] {
        &self.cells[cell * self.basis.len()..][..self.basis.len()]
    }

    /// The positions of a cell's `C` corners.
    #[inline(always)]
    pub(super) fn corners<const C: usize>(&self, cell: usize) -> [Vector; C] {
        let places = if self.periodic_cells.is_empty() { &self.cells } else { &self.periodic_cells };
        let places = &places[cell * self.basis.len()..][..C];
        std::array::from_fn(|p| self.points[places[p] as usize])
    }

    pub(super) fn pattern(&self) -> &SparseMatrix {
        if let Some(pattern) = self.pattern.get() {
            return pattern;
        }
        // Outside the lock: a thread that waits for parallel work may take up a task that asks again.
        let len = self.unknowns();
        let pattern = build_rows(len, len, Vec::new, |i, columns: &mut Vec<u32>, writer| {
            columns.clear();
            columns.extend(
                self.around(i).flat_map(|(cell, _)| self.nodes(cell)).filter(|&&j| (j as usize) < len),
            );
            columns.sort_unstable();
            columns.dedup();
            columns.iter().for_each(|&j| writer.push(j, 0.0));
        });
        self.pattern.get_or_init(|| pattern)
    }
}
