//! One rank's part of a mesh, and its rows of a model problem.

use std::ops::Range;

use additive_schwarz::Result;
use additive_schwarz::distributed::DistributedMatrix;
use additive_schwarz::fem::{Mesh, Part};
use additive_schwarz::terms::Zero;

use crate::models::{Model, Point};

/// The cells around a rank's unknowns.
pub struct Piece {
    pub mesh: Mesh,
    /// The global row of each node, or `None` on the boundary of the whole domain.
    pub rows: Vec<Option<usize>>,
    pub own_rows: Range<usize>,
    /// The cells that this rank writes out, so that each is written once.
    pub own_cells: Vec<usize>,
}

/// The `rank`th of `size` nearly equal parts of `0..len`.
fn share(len: usize, rank: usize, size: usize) -> Range<usize> {
    let cut = |rank: usize| (len as u128 * rank as u128 / size as u128) as usize;
    cut(rank)..cut(rank + 1)
}

impl Piece {
    /// A slab of the model's box with `n` cells a side. Nothing of the other slabs is ever built.
    pub fn of_box(model: &Model, n: usize, rank: usize, size: usize) -> Result<Self> {
        let (axis, [mut lower, mut upper]) = (model.dimension - 1, model.domain());
        // The rank owns the planes of nodes after these layers of cells, and needs the layer beyond too.
        let planes = share(n.saturating_sub(1), rank, size);
        let height = |plane: usize| {
            model.domain()[0][axis] + (upper[axis] - lower[axis]) * plane as f64 / n.max(1) as f64
        };
        (lower[axis], upper[axis]) = (height(planes.start), height(planes.end + 1));
        let mut cells = [n; 3];
        cells[axis] = planes.len() + 1;
        let mesh = model.box_mesh([lower, upper], cells)?;

        let row = |node: usize| {
            (0..model.dimension).rev().try_fold(0, |row, k| {
                let at = node / (n + 1).pow(k as u32);
                let at = if k == axis { planes.start + at } else { at % (n + 1) };
                (1..n).contains(&at).then(|| row * (n - 1) + at - 1)
            })
        };
        let (plane_rows, layer_cells) = ((n - 1).pow(axis as u32), mesh.cell_count() / cells[axis]);
        let own_cells = (0..layer_cells * (planes.len() + usize::from(rank + 1 == size))).collect();
        Ok(Self {
            rows: (0..mesh.node_count()).map(row).collect(),
            own_rows: planes.start * plane_rows..planes.end * plane_rows,
            own_cells,
            mesh,
        })
    }

    /// A part of any mesh, by recursive coordinate bisection of its inner nodes.
    pub fn of_mesh(whole: &Mesh, rank: usize, size: usize) -> Result<Self> {
        let mut is_inner = vec![true; whole.node_count()];
        whole.boundary_facets().flatten().for_each(|node| is_inner[node] = false);
        let mut order: Vec<usize> = (0..whole.node_count()).filter(|&node| is_inner[node]).collect();
        let cuts: Vec<usize> = (1..size).map(|rank| share(order.len(), rank, size).start).collect();
        bisect(whole, &mut order, 0, &cuts);
        let mut rows = vec![None; whole.node_count()];
        order.iter().enumerate().for_each(|(row, &node)| rows[node] = Some(row));

        let own_rows = share(order.len(), rank, size);
        let rows_of = |cell: usize| whole.cell(cell).filter_map(|node| rows[node]);
        let is_written = |cell: usize| rows_of(cell).min().map_or(rank == 0, |row| own_rows.contains(&row));
        let cells: Vec<usize> = (0..whole.cell_count())
            .filter(|&cell| is_written(cell) || rows_of(cell).any(|row| own_rows.contains(&row)))
            .collect();
        let (mesh, nodes) = submesh(whole, &cells)?;
        let own_cells = (0..cells.len()).filter(|&cell| is_written(cells[cell])).collect();
        Ok(Self { mesh, rows: nodes.into_iter().map(|node| rows[node]).collect(), own_rows, own_cells })
    }

    /// Assembles the model on this piece, and keeps the rank's own rows.
    pub fn assemble(&self, model: Model, distance: impl Fn(Point) -> f64) -> Result<Rows> {
        let fixed: Vec<usize> = (0..self.rows.len()).filter(|&node| self.rows[node].is_none()).collect();
        let system = model.equation(&self.mesh, Part::nodes(&fixed)).assemble(Zero)?;
        let (problem, nodes) = (system.problem(), system.nodes().collect::<Vec<_>>());
        let global = |unknown: usize| self.rows[nodes[unknown]].unwrap_or(usize::MAX);
        let mut own: Vec<usize> =
            (0..nodes.len()).filter(|&unknown| self.own_rows.contains(&global(unknown))).collect();
        own.sort_by_key(|&unknown| global(unknown));

        let matrix = problem.smooth().matrix();
        let mut rows = Rows { offsets: vec![0], ..Rows::default() };
        for &unknown in &own {
            rows.columns.extend(matrix.row(unknown).map(|(column, _)| global(column)));
            rows.values.extend(matrix.row(unknown).map(|(_, value)| value));
            rows.offsets.push(rows.columns.len());
            rows.load.push(problem.smooth().load()[unknown]);
            rows.weights.push(problem.weights()[unknown]);
            rows.bounds.push(model.bound(self.mesh.point(nodes[unknown]), &distance));
        }
        Ok(rows)
    }

    /// The cells that this rank writes, with the solution at their nodes and the share of the energy
    /// that the Dirichlet values have in them. `values` are by local node.
    pub fn result(
        &self,
        model: Model,
        matrix: &DistributedMatrix,
        values: &[f64],
    ) -> Result<(Mesh, Vec<f64>, f64)> {
        let (mesh, nodes) = submesh(&self.mesh, &self.own_cells)?;
        let ghosts: Vec<usize> = matrix.local_nodes().skip(self.own_rows.len()).collect();
        let value = |row: usize| match ghosts.binary_search(&row) {
            Ok(ghost) => values[self.own_rows.len() + ghost],
            Err(_) if self.own_rows.contains(&row) => values[row - self.own_rows.start],
            Err(_) => f64::NAN,
        };
        let u: Vec<f64> = nodes
            .iter()
            .map(|&node| self.rows[node].map_or_else(|| model.boundary_value(self.mesh.point(node)), value))
            .collect();

        // Only cells with a Dirichlet value other than zero have such a share.
        let is_lifted =
            |node: usize| self.rows[node].is_none() && model.boundary_value(self.mesh.point(node)) != 0.0;
        let rim: Vec<usize> =
            self.own_cells.iter().copied().filter(|&cell| self.mesh.cell(cell).any(is_lifted)).collect();
        let (rim, rim_nodes) = submesh(&self.mesh, &rim)?;
        let fixed: Vec<usize> =
            (0..rim_nodes.len()).filter(|&node| self.rows[rim_nodes[node]].is_none()).collect();
        let fixed_energy = model.equation(&rim, Part::nodes(&fixed)).assemble(Zero)?.fixed_energy();
        Ok((mesh, u, fixed_energy))
    }
}

/// A rank's rows in CSR form with global columns, and their nodal data.
#[derive(Default)]
pub struct Rows {
    pub offsets: Vec<usize>,
    pub columns: Vec<usize>,
    pub values: Vec<f64>,
    pub load: Vec<f64>,
    pub weights: Vec<f64>,
    pub bounds: Vec<f64>,
}

/// The mesh of some cells, and the node of `whole` that each of its nodes is.
fn submesh(whole: &Mesh, cells: &[usize]) -> Result<(Mesh, Vec<usize>)> {
    let (mut numbers, mut nodes) = (vec![usize::MAX; whole.node_count()], Vec::new());
    let mut number = |node: usize| {
        if numbers[node] == usize::MAX {
            numbers[node] = nodes.len();
            nodes.push(node);
        }
        numbers[node]
    };
    let corners: Vec<usize> = cells.iter().flat_map(|&cell| whole.cell(cell)).map(&mut number).collect();
    let coordinates: Vec<f64> =
        nodes.iter().flat_map(|&node| whole.point(node).into_iter().take(whole.dimension())).collect();
    Ok((Mesh::new(whole.dimension(), &coordinates, &corners)?, nodes))
}

/// Orders `nodes`, the first of which gets the row `first`, so that the rows between `cuts` are compact.
fn bisect(mesh: &Mesh, nodes: &mut [usize], first: usize, cuts: &[usize]) {
    let coordinate = |node: &usize, axis: usize| mesh.point(*node)[axis];
    let extent = |axis: usize| {
        let values = nodes.iter().map(|node| coordinate(node, axis));
        values.clone().fold(f64::NEG_INFINITY, f64::max) - values.fold(f64::INFINITY, f64::min)
    };
    let axis = (0..mesh.dimension()).max_by(|&a, &b| extent(a).total_cmp(&extent(b))).unwrap_or(0);
    nodes.sort_unstable_by(|a, b| coordinate(a, axis).total_cmp(&coordinate(b, axis)).then(a.cmp(b)));
    if let Some(&cut) = cuts.get(cuts.len() / 2) {
        let (front, back) = nodes.split_at_mut(cut - first);
        bisect(mesh, front, first, &cuts[..cuts.len() / 2]);
        bisect(mesh, back, cut, &cuts[cuts.len() / 2 + 1..]);
    }
}
