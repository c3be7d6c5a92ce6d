//! Pairs the nodes of two sides by position.

use super::link::Pair;
use crate::fem::element::vector::{Vector, length, minus};
use crate::fem::mesh::box_tree::BoxTree;

/// A node of the first side, with where the map takes it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Image {
    pub(crate) node: u32,
    pub(crate) at: Vector,
    /// How near its partner must be.
    pub(crate) tolerance: f64,
}

/// Gives each of the `images` one of the `targets`, or fails with a node of either side that is left over.
///
/// Of several targets at one point, as on both banks of a slit, it takes the one of the least `misfit`.
pub(crate) fn pair_by_position(
    images: &[Image],
    targets: &[(u32, Vector)],
    misfit: &dyn Fn(Pair) -> f64,
) -> Result<Vec<Pair>, u32> {
    let tree = BoxTree::new(targets.len(), |k| targets[k].1, |k| [targets[k].1; 2]);
    let (mut pairs, mut is_taken, mut matches) = (Vec::new(), vec![false; targets.len()], Vec::new());
    for &Image { node, at, tolerance } in images {
        tree.for_each_near(at, tolerance, |k| {
            matches.extend((!is_taken[k] && length(minus(targets[k].1, at)) <= tolerance).then_some(k));
        });
        let pair = |k: usize| [node, targets[k].0];
        let best =
            matches.drain(..).min_by(|&k, &l| misfit(pair(k)).total_cmp(&misfit(pair(l)))).ok_or(node)?;
        is_taken[best] = true;
        pairs.push(pair(best));
    }
    is_taken.iter().position(|&is_taken| !is_taken).map_or(Ok(pairs), |k| Err(targets[k].0))
}
