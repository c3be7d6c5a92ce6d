//! A box in blocks, one for each rank. A rank builds nothing of the other blocks.

use std::ops::Range;

use additive_schwarz::Result;

use crate::models::Model;
use crate::piece::{Piece, share};

/// How many blocks lie along each axis, so that they are as near to cubes as `size` allows.
fn block_counts(mut size: usize, dimension: usize) -> Vec<usize> {
    let mut primes = Vec::new();
    while let Some(prime) = (2..=size).find(|&factor| size.is_multiple_of(factor)) {
        primes.push(prime);
        size /= prime;
    }
    let mut counts = vec![1; dimension];
    for prime in primes.into_iter().rev() {
        if let Some(fewest) = counts.iter_mut().rev().min() {
            *fewest *= prime;
        }
    }
    counts
}

/// A rank's block along one axis. Inner node k of the whole axis follows its cell k.
struct Axis {
    /// The inner nodes of the whole axis, and of this block.
    inner: usize,
    own: Range<usize>,
    /// For each node of the piece, those of the block that it lies in; `None` on the boundary.
    blocks: Vec<Option<Range<usize>>>,
    /// The piece's cells that this rank writes.
    written: usize,
}

impl Axis {
    fn new(cells: usize, place: usize, count: usize) -> Self {
        let inner = cells.saturating_sub(1);
        let (all, own): (Vec<_>, _) =
            ((0..count).map(|k| share(inner, k, count)).collect(), share(inner, place, count));
        let block = |k: usize| all.get(all.partition_point(|block| block.end <= k)).cloned();
        let blocks = (own.start..own.end + 2).map(|node| node.checked_sub(1).and_then(block)).collect();
        Self { inner, written: own.len() + usize::from(place + 1 == count), own, blocks }
    }
}

/// The first row of the block with these inner nodes along each axis. Blocks are numbered along the first axis first.
fn first_row<'a>(ranges: impl Iterator<Item = &'a Range<usize>>, inner: usize) -> usize {
    let (mut first, mut slice) = (0, 1);
    for range in ranges {
        first = range.start * slice + range.len() * first;
        slice *= inner;
    }
    first
}

/// The place along each axis of a node of the piece.
fn places(axes: &[Axis], mut node: usize) -> [usize; 3] {
    let mut places = [0; 3];
    for (place, axis) in places.iter_mut().zip(axes) {
        (*place, node) = (node % axis.blocks.len(), node / axis.blocks.len());
    }
    places
}

fn row(axes: &[Axis], node: usize) -> Option<usize> {
    let (places, mut within, mut stride) = (places(axes, node), 0, 1);
    for (axis, place) in axes.iter().zip(places) {
        let block = axis.blocks[place].as_ref()?;
        within += (axis.own.start + place - 1 - block.start) * stride;
        stride *= block.len();
    }
    let blocks = axes.iter().zip(places).filter_map(|(axis, place)| axis.blocks[place].as_ref());
    Some(first_row(blocks, axes[0].inner) + within)
}

/// A rank's piece of the model's box with `cells` a side.
pub fn piece(model: &Model, cells: usize, mut rank: usize, size: usize) -> Result<Piece> {
    let mut axes = Vec::new();
    for count in block_counts(size, model.dimension) {
        axes.push(Axis::new(cells, rank % count, count));
        rank /= count;
    }
    let ([origin, end], [mut lower, mut upper], mut counts) = (model.domain(), model.domain(), [cells; 3]);
    for (k, Axis { own, .. }) in axes.iter().enumerate() {
        let position = |node: usize| origin[k] + (end[k] - origin[k]) * node as f64 / cells.max(1) as f64;
        (lower[k], upper[k]) = (position(own.start), position(own.end + 1));
        counts[k] = cells.min(own.len() + 1);
    }
    let mesh = model.box_mesh([lower, upper], counts)?;

    let is_written = |&cell: &usize| {
        let corner = mesh
            .cell(cell)
            .map(|node| places(&axes, node))
            .reduce(|a, b| std::array::from_fn(|k| a[k].min(b[k])));
        corner.is_some_and(|corner| axes.iter().zip(corner).all(|(axis, place)| place < axis.written))
    };
    let first = first_row(axes.iter().map(|axis| &axis.own), axes[0].inner);
    Ok(Piece {
        rows: (0..mesh.node_count()).map(|node| row(&axes, node)).collect(),
        bounds: mesh.interpolate(|x| model.bound(x, |x| model.distance(x))),
        own_rows: first..first + axes.iter().map(|axis| axis.own.len()).product::<usize>(),
        own_cells: (0..mesh.cell_count()).filter(is_written).collect(),
        mesh,
    })
}
