//! One rank's part of a mesh, and its rows of a model problem.

use std::ops::Range;

use additive_schwarz::Result;
use additive_schwarz::distributed::DistributedMatrix;
use additive_schwarz::fem::{Mesh, Part};
use additive_schwarz::terms::Zero;

use crate::models::Model;

/// The cells around a rank's unknowns.
pub struct Piece {
    pub mesh: Mesh,
    /// The global row of each node, or `None` on the boundary of the whole domain.
    pub rows: Vec<Option<usize>>,
    /// [`Model::bound`] at each node.
    pub bounds: Vec<f64>,
    pub own_rows: Range<usize>,
    /// The cells that this rank writes out, so that each is written once.
    pub own_cells: Vec<usize>,
}

/// The `rank`th of `size` nearly equal parts of `0..len`.
pub fn share(len: usize, rank: usize, size: usize) -> Range<usize> {
    let cut = |rank: usize| (len as u128 * rank as u128 / size as u128) as usize;
    cut(rank)..cut(rank + 1)
}

impl Piece {
    /// Assembles the model on this piece, and keeps the rank's own rows.
    pub fn assemble(&self, model: Model) -> Result<Rows> {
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
            rows.bounds.push(self.bounds[nodes[unknown]]);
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

/// The nodes of some cells, and those cells' corners as places in that list.
pub fn renumber(whole: &Mesh, cells: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let (mut numbers, mut nodes) = (vec![0; whole.node_count()], Vec::new());
    let mut number = |node: usize| {
        // Counted from one, so that memory is touched only for the nodes that are met.
        if numbers[node] == 0 {
            nodes.push(node);
            numbers[node] = nodes.len();
        }
        numbers[node] - 1
    };
    let corners = cells.iter().flat_map(|&cell| whole.cell(cell)).map(&mut number).collect();
    (nodes, corners)
}

pub fn coordinates(mesh: &Mesh, nodes: &[usize]) -> Vec<f64> {
    nodes.iter().flat_map(|&node| mesh.point(node).into_iter().take(mesh.dimension())).collect()
}

/// The mesh of some cells, and the node of `whole` that each of its nodes is.
fn submesh(whole: &Mesh, cells: &[usize]) -> Result<(Mesh, Vec<usize>)> {
    let (nodes, corners) = renumber(whole, cells);
    Ok((Mesh::new(whole.dimension(), &coordinates(whole, &nodes), &corners)?, nodes))
}
