//! Halving every edge of a mesh: the numbers of the new nodes, and the children of a simplex.

use rayon::prelude::*;

use super::unstructured::Unstructured;
use crate::fem::element::vector::{Vector, length, minus};

/// The new nodes follow the old ones, in the order of their edges.
pub(crate) struct Midpoints {
    first: usize,
    /// The ends of each edge rise, and so do the edges.
    pub(super) edges: Vec<[u32; 2]>,
}

impl Midpoints {
    pub(super) fn new(mesh: &Unstructured) -> Self {
        let mut keys: Vec<u64> = Vec::with_capacity(mesh.cells.len() * mesh.dimension / 2);
        for corners in mesh.cells.chunks(mesh.dimension + 1) {
            keys.extend(corners.iter().flat_map(|&a| {
                corners.iter().filter(move |&&b| a < b).map(move |&b| u64::from(a) << 32 | u64::from(b))
            }));
        }
        keys.par_sort_unstable();
        keys.dedup();
        let edges = keys.iter().map(|&key| [(key >> 32) as u32, key as u32]).collect();
        Self { first: mesh.node_count(), edges }
    }

    /// The new node between two old ones, if they share an edge.
    pub(super) fn of(&self, [a, b]: [u32; 2]) -> Option<u32> {
        let edge = self.edges.binary_search(&[a.min(b), a.max(b)]).ok()?;
        Some((self.first + edge) as u32)
    }

    /// A node's neighbours of a higher number, each with the new node between the two.
    pub(super) fn to_later_nodes(&self, node: u32) -> impl Iterator<Item = (u32, u32)> {
        let start = self.edges.partition_point(|edge| edge[0] < node);
        let edges = self.edges[start..].iter().take_while(move |edge| edge[0] == node);
        edges.map(|edge| edge[1]).zip((self.first + start) as u32..)
    }
}

/// Appends the children of a simplex. It stays whole if one of its edges has no `midpoint`.
pub(super) fn subdivide(
    corners: &[u32],
    midpoint: impl Fn([u32; 2]) -> Option<u32>,
    point: impl Fn(u32) -> Vector,
    children: &mut Vec<u32>,
) {
    let mut middle = [[0; 4]; 4];
    for (i, &a) in corners.iter().enumerate() {
        middle[i][i] = a;
        for (j, &b) in corners[..i].iter().enumerate() {
            let Some(midpoint) = midpoint([a, b]) else {
                return children.extend(corners);
            };
            middle[i][j] = midpoint;
            middle[j][i] = midpoint;
        }
    }
    middle[..corners.len()].iter().for_each(|at_corner| children.extend(&at_corner[..corners.len()]));
    match corners.len() {
        3 => children.extend([middle[0][1], middle[1][2], middle[0][2]]),
        4 => {
            // Cutting the inner octahedron along its shortest diagonal keeps the shapes from decaying.
            let diagonal = |order: &[usize; 4]| {
                let [a, b, c, d] = order.map(|k| point(corners[k]));
                length(minus(minus(a, c), minus(d, b)))
            };
            let orders = [[0, 2, 1, 3], [0, 3, 1, 2], [0, 1, 2, 3]];
            let [a, b, c, d] =
                orders.into_iter().min_by(|p, q| diagonal(p).total_cmp(&diagonal(q))).unwrap_or(orders[0]);
            let ring = [middle[a][c], middle[a][d], middle[b][d], middle[b][c]];
            (0..4).for_each(|k| children.extend([middle[a][b], middle[c][d], ring[k], ring[(k + 1) % 4]]));
        }
        _ => {}
    }
}
