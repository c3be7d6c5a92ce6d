//! Cuts the graph of a matrix into parts of equal size, by recursive bisection.
//!
//! Differences of the distances from far-apart nodes serve as coordinates. One side is flooded in the order of the
//! coordinate that cuts the fewest edges, so it is connected. The other is the largest piece that the flood leaves.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::linalg::SparseMatrix;
use crate::linalg::parallel::join;
use crate::linalg::sets::DisjointSets;

/// To keep both sides connected, a cut may miss its size by this share.
const SLACK: f64 = 0.03;
/// Jacobi sweeps on a coordinate. They straighten a cut, and break the ties between whole distances.
const SMOOTHING_SWEEPS: usize = 3;

const UNREACHED: u32 = u32::MAX;

/// `count` rising lists that hold each unknown once. None is empty, for `count` is at most the number of unknowns.
pub(super) fn parts(matrix: &SparseMatrix, count: usize) -> Vec<Vec<usize>> {
    let coupled = |i: usize| {
        let is_edge = move |&(j, a): &(usize, f64)| j != i && a != 0.0 && matrix.entry(j, i) != 0.0;
        (i, matrix.row(i).filter(is_edge).map(|(j, _)| j as u32))
    };
    Graph::new((0..matrix.nrows()).map(coupled)).into_parts(count)
}

/// Some of the unknowns, numbered from zero, with the edges among them.
struct Graph {
    unknowns: Vec<usize>,
    offsets: Vec<usize>,
    neighbours: Vec<u32>,
}

/// The size that the first side of a cut should have, and by how much it may miss that.
#[derive(Clone, Copy)]
struct Target {
    size: usize,
    slack: usize,
}

impl Target {
    fn admits(self, size: usize) -> bool {
        size.abs_diff(self.size) <= self.slack
    }
}

impl Graph {
    /// From each node's unknown and neighbours.
    fn new(nodes: impl Iterator<Item = (usize, impl Iterator<Item = u32>)>) -> Self {
        let mut graph = Self { unknowns: Vec::new(), offsets: vec![0], neighbours: Vec::new() };
        for (unknown, neighbours) in nodes {
            graph.unknowns.push(unknown);
            graph.neighbours.extend(neighbours);
            graph.offsets.push(graph.neighbours.len());
        }
        graph
    }

    fn len(&self) -> usize {
        self.unknowns.len()
    }

    fn around(&self, node: usize) -> impl ExactSizeIterator<Item = usize> {
        self.neighbours[self.offsets[node]..self.offsets[node + 1]].iter().map(|&other| other as usize)
    }

    fn subgraph(&self, is_kept: impl Fn(usize) -> bool) -> Self {
        let kept: Vec<usize> = (0..self.len()).filter(|&node| is_kept(node)).collect();
        let mut places = vec![UNREACHED; self.len()];
        kept.iter().zip(0..).for_each(|(&node, place)| places[node] = place);
        let neighbours =
            |node: usize| self.around(node).map(|other| places[other]).filter(|&place| place != UNREACHED);
        Self::new(kept.iter().map(|&node| (self.unknowns[node], neighbours(node))))
    }

    fn into_parts(self, count: usize) -> Vec<Vec<usize>> {
        if count == 1 {
            return vec![self.unknowns];
        }
        let (len, counts) = (self.len(), [count / 2, count - count / 2]);
        let size = (len as u64 * counts[0] as u64 / count as u64) as usize;
        // Each side keeps a node for each of its parts.
        let slack = ((SLACK * size as f64).ceil() as usize).min(size - counts[0]).min(len - size - counts[1]);
        let is_first = self.cut(Target { size, slack });
        let [first, second] = [true, false].map(|side| self.subgraph(|node| is_first[node] == side));
        drop(self);
        let (mut parts, later) = join(len, || first.into_parts(counts[0]), || second.into_parts(counts[1]));
        parts.extend(later);
        parts
    }

    /// Marks the first side. It takes whole components as far as they fit, so at most one of them is cut.
    fn cut(&self, target: Target) -> Vec<bool> {
        let mut distances = vec![UNREACHED; self.len()];
        let (mut is_first, mut taken) = (vec![false; self.len()], 0);
        for seed in 0..self.len() {
            if distances[seed] != UNREACHED || taken >= target.size {
                continue;
            }
            let mut component = self.search(seed, &mut distances);
            if component.len() == self.len() {
                return self.cut_connected(component[component.len() - 1], target);
            }
            if taken + component.len() > target.size && target.admits(taken) {
                break;
            }
            if taken + component.len() > target.size + target.slack {
                component.sort_unstable();
                let piece = self.subgraph(|node| component.binary_search(&node).is_ok());
                let sides = piece.cut(Target { size: target.size - taken, ..target });
                component.iter().zip(sides).for_each(|(&node, side)| is_first[node] = side);
                break;
            }
            component.iter().for_each(|&node| is_first[node] = true);
            taken += component.len();
        }
        is_first
    }

    /// Writes the distances from `seed` in its component, and returns those nodes from near to far.
    fn search(&self, seed: usize, distances: &mut [u32]) -> Vec<usize> {
        let (mut queue, mut next) = (vec![seed], 0);
        distances[seed] = 0;
        while let Some(&node) = queue.get(next) {
            for other in self.around(node) {
                if distances[other] == UNREACHED {
                    distances[other] = distances[node] + 1;
                    queue.push(other);
                }
            }
            next += 1;
        }
        queue
    }

    /// The distances from `end` and from the node that is furthest from it, in a connected graph.
    fn axis(&self, end: usize) -> [Vec<u32>; 2] {
        let [mut near, mut far] = [(); 2].map(|()| vec![UNREACHED; self.len()]);
        let opposite = self.search(end, &mut near)[self.len() - 1];
        self.search(opposite, &mut far);
        [near, far]
    }

    /// `end` is a node on the rim. Where no connected sides have the right size, as in a star, the size wins.
    fn cut_connected(&self, end: usize, target: Target) -> Vec<bool> {
        let along = self.axis(end);
        let aside = |&node: &usize| (along[0][node].min(along[1][node]), Reverse(self.around(node).len()));
        let across = self.axis((0..self.len()).max_by_key(aside).unwrap_or(end));
        let [first, second] = [along, across].map(|axis| self.coordinate(axis));
        // On a grid the two run along the diagonals, and their sum and difference along the lines.
        let mut coordinates = [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]]
            .map(|[a, b]| first.iter().zip(&second).map(|(x, y)| a * x + b * y).collect::<Vec<f32>>());
        coordinates.sort_by_cached_key(|coordinate| self.edges_cut(coordinate, target.size));

        let connected = |coordinate: &Vec<f32>| {
            let is_first = self.with_stranded_pieces(&self.flood(coordinate, target.size));
            target.admits(is_first.iter().filter(|&&side| side).count()).then_some(is_first)
        };
        coordinates
            .iter()
            .find_map(connected)
            .unwrap_or_else(|| self.marks(&self.flood(&coordinates[0], target.size)))
    }

    fn coordinate(&self, [near, far]: [Vec<u32>; 2]) -> Vec<f32> {
        let differences = near.iter().zip(far).map(|(&near, far)| near as f32 - far as f32).collect();
        (0..SMOOTHING_SWEEPS).fold(differences, |old: Vec<f32>, _| {
            let mean = |node: usize| {
                let around = self.around(node);
                let count = around.len() + 1;
                around.fold(old[node], |sum, other| sum + old[other]) / count as f32
            };
            (0..self.len()).map(mean).collect()
        })
    }

    /// The edges that leave the `size` nodes of least `coordinate`.
    fn edges_cut(&self, coordinate: &[f32], size: usize) -> usize {
        let mut nodes: Vec<usize> = (0..self.len()).collect();
        nodes.select_nth_unstable_by(size, |&a, &b| coordinate[a].total_cmp(&coordinate[b]).then(a.cmp(&b)));
        let is_first = self.marks(&nodes[..size]);
        nodes[..size].iter().map(|&node| self.around(node).filter(|&other| !is_first[other]).count()).sum()
    }

    fn marks(&self, nodes: &[usize]) -> Vec<bool> {
        let mut marks = vec![false; self.len()];
        nodes.iter().for_each(|&node| marks[node] = true);
        marks
    }

    /// `size` nodes, each being the lowest that touches those before it.
    fn flood(&self, coordinate: &[f32], size: usize) -> Vec<usize> {
        let lowest = coordinate.iter().copied().fold(f32::INFINITY, f32::min);
        // Floats that are not negative are ordered as their bits are.
        let entry = |node: usize| Reverse(((coordinate[node] - lowest).to_bits(), node));
        let mut shore: BinaryHeap<_> = (0..self.len()).map(entry).max().into_iter().collect();
        let (mut is_met, mut flooded) = (vec![false; self.len()], Vec::with_capacity(size));
        while flooded.len() < size
            && let Some(Reverse((_, node))) = shore.pop()
        {
            is_met[node] = true;
            flooded.push(node);
            shore.extend(
                self.around(node).filter(|&other| !std::mem::replace(&mut is_met[other], true)).map(entry),
            );
        }
        flooded
    }

    /// Marks all but the largest dry piece, after the flood has receded until those are about as many as it was.
    fn with_stranded_pieces(&self, flooded: &[usize]) -> Vec<bool> {
        let wanted = self.len() - flooded.len();
        let (mut land, kept) = self.receded(flooded, wanted);
        if land.largest.0 - wanted > wanted - land.largest_before {
            land = self.receded(&flooded[..=kept], 0).0;
        }
        let largest = land.pieces.least(land.largest.1);
        (0..self.len() as u32).map(|node| land.pieces.least(node) != largest).collect()
    }

    /// The dry land once it has a piece of `wanted` nodes, and how many are then still `flooded`.
    fn receded(&self, flooded: &[usize], wanted: usize) -> (Land, usize) {
        let (mut land, is_flooded, mut kept) = (Land::new(self.len()), self.marks(flooded), flooded.len());
        (0..self.len()).filter(|&node| !is_flooded[node]).for_each(|node| land.add(node, self.around(node)));
        land.largest_before = 0;
        while land.largest.0 < wanted {
            kept -= 1;
            land.add(flooded[kept], self.around(flooded[kept]));
        }
        (land, kept)
    }
}

/// The connected pieces of a growing set of nodes.
struct Land {
    pieces: DisjointSets,
    /// That of each piece, at its least node. It is zero outside the set.
    sizes: Vec<usize>,
    /// The size of the largest piece, and one of its nodes.
    largest: (usize, u32),
    /// That size before the last node was added.
    largest_before: usize,
}

impl Land {
    fn new(len: usize) -> Self {
        Self { pieces: DisjointSets::new(len), sizes: vec![0; len], largest: (0, 0), largest_before: 0 }
    }

    fn add(&mut self, node: usize, neighbours: impl Iterator<Item = usize>) {
        (self.sizes[node], self.largest_before) = (1, self.largest.0);
        let mut own = node as u32;
        for other in neighbours {
            let other = self.pieces.least(other as u32);
            if other != own && self.sizes[other as usize] > 0 {
                let size = self.sizes[own as usize] + self.sizes[other as usize];
                self.pieces.join(own, other);
                own = own.min(other);
                self.sizes[own as usize] = size;
            }
        }
        self.largest = self.largest.max((self.sizes[own as usize], own));
    }
}
