//! A mesh that rank 0 holds, cut by coordinate bisection. Each other rank gets its piece and sees no more.

use additive_schwarz::Result;
use additive_schwarz::fem::Mesh;
use additive_schwarz::mpi::topology::SimpleCommunicator;
use additive_schwarz::mpi::traits::{Communicator, Destination, Source};

use crate::piece::{Piece, coordinates, renumber, share};

/// Stands for the row of a node on the boundary.
const FIXED: usize = usize::MAX;
/// Bisection goes on within a rank down to this many nodes, so that neighbours get nearby rows.
const LEAF: usize = 16;

/// A [`Piece`] in plain arrays.
struct Message {
    coordinates: Vec<f64>,
    bounds: Vec<f64>,
    corners: Vec<usize>,
    rows: Vec<usize>,
    own_cells: Vec<usize>,
    /// The dimension, and where the own rows start and end.
    header: Vec<usize>,
}

impl Message {
    fn send(&self, to: &impl Destination) {
        [&self.coordinates, &self.bounds].into_iter().for_each(|list| to.send(&list[..]));
        [&self.corners, &self.rows, &self.own_cells, &self.header]
            .into_iter()
            .for_each(|list| to.send(&list[..]));
    }

    fn receive(from: &impl Source) -> Self {
        let [coordinates, bounds] = [(); 2].map(|()| from.receive_vec().0);
        let [corners, rows, own_cells, header] = [(); 4].map(|()| from.receive_vec().0);
        Self { coordinates, bounds, corners, rows, own_cells, header }
    }

    fn into_piece(self) -> Result<Piece> {
        Ok(Piece {
            mesh: Mesh::new(self.header[0], &self.coordinates, &self.corners)?,
            rows: self.rows.into_iter().map(|row| (row != FIXED).then_some(row)).collect(),
            bounds: self.bounds,
            own_rows: self.header[1]..self.header[2],
            own_cells: self.own_cells,
        })
    }
}

/// Rank 0's part: cuts the mesh, whose nodes have these `bounds`, sends the other pieces and returns its own.
pub fn send(world: &SimpleCommunicator, whole: &Mesh, bounds: &[f64]) -> Result<Piece> {
    let size = world.size() as usize;
    let (rows, starts) = number_rows(whole, size);
    let owners = |cell: usize| {
        let own = whole.cell(cell).map(|node| rows[node]).filter(|&row| row != FIXED);
        own.map(|row| starts.partition_point(|&start| start <= row) - 1)
    };
    let writer = |cell: usize| owners(cell).min().unwrap_or(0);
    let mut cells = vec![Vec::new(); size];
    for cell in 0..whole.cell_count() {
        for rank in owners(cell).chain([writer(cell)]) {
            if cells[rank].last() != Some(&cell) {
                cells[rank].push(cell);
            }
        }
    }
    let message = |rank: usize| {
        let (nodes, corners) = renumber(whole, &cells[rank]);
        Message {
            coordinates: coordinates(whole, &nodes),
            bounds: nodes.iter().map(|&node| bounds[node]).collect(),
            corners,
            rows: nodes.iter().map(|&node| rows[node]).collect(),
            own_cells: (0..cells[rank].len()).filter(|&k| writer(cells[rank][k]) == rank).collect(),
            header: vec![whole.dimension(), starts[rank], starts[rank + 1]],
        }
    };
    (1..size).for_each(|rank| message(rank).send(&world.process_at_rank(rank as i32)));
    message(0).into_piece()
}

/// The other ranks' part.
pub fn receive(world: &SimpleCommunicator) -> Result<Piece> {
    Message::receive(&world.process_at_rank(0)).into_piece()
}

/// The row of each node; and each rank's first row, followed by the number of rows.
fn number_rows(mesh: &Mesh, size: usize) -> (Vec<usize>, Vec<usize>) {
    let mut rows = vec![0; mesh.node_count()];
    mesh.boundary_facets().flatten().for_each(|node| rows[node] = FIXED);
    let mut order: Vec<usize> = (0..rows.len()).filter(|&node| rows[node] != FIXED).collect();
    let starts: Vec<usize> = (0..=size).map(|rank| share(order.len(), rank, size).start).collect();
    bisect(mesh, &mut order, 0, &starts[1..size]);
    order.iter().enumerate().for_each(|(row, &node)| rows[node] = row);
    (rows, starts)
}

/// Orders `nodes`, the first of which gets the row `first`, so that the rows between `cuts` are compact.
fn bisect(mesh: &Mesh, nodes: &mut [usize], first: usize, cuts: &[usize]) {
    if nodes.len() <= LEAF {
        return;
    }
    let coordinate = |node: &usize, axis: usize| mesh.point(*node)[axis];
    let extent = |axis: usize| {
        let values = nodes.iter().map(|node| coordinate(node, axis));
        values.clone().fold(f64::NEG_INFINITY, f64::max) - values.fold(f64::INFINITY, f64::min)
    };
    let axis = (0..mesh.dimension()).max_by(|&a, &b| extent(a).total_cmp(&extent(b))).unwrap_or(0);
    let (earlier, later) = cuts.split_at(cuts.len() / 2);
    let middle = later.first().map_or(nodes.len() / 2, |cut| cut - first);
    if middle < nodes.len() {
        nodes.select_nth_unstable_by(middle, |a, b| {
            coordinate(a, axis).total_cmp(&coordinate(b, axis)).then(a.cmp(b))
        });
    }
    let (front, back) = nodes.split_at_mut(middle);
    bisect(mesh, front, first, earlier);
    bisect(mesh, back, first + middle, later.get(1..).unwrap_or_default());
}
