//! The nodes of a mesh that are one under periodic conditions.

use super::link::Pair;
use crate::linalg::sets::DisjointSets;

/// Sets of nodes that share a value. The least node of a set is its original, and the others are its images.
#[derive(Debug, Default)]
pub(crate) struct Classes {
    /// Each image with its original, by rising image.
    by_image: Vec<[u32; 2]>,
    /// Each original with an image, rising.
    by_original: Vec<[u32; 2]>,
}

impl Classes {
    pub(crate) fn new(pairs: &[Pair]) -> Self {
        let mut nodes = pairs.as_flattened().to_vec();
        nodes.sort_unstable();
        nodes.dedup();
        let place = |node: u32| nodes.partition_point(|&other| other < node) as u32;
        let mut sets = DisjointSets::new(nodes.len());
        pairs.iter().for_each(|&[a, b]| sets.join(place(a), place(b)));
        let with_originals = nodes.iter().zip(0..).map(|(&node, k)| [node, nodes[sets.least(k) as usize]]);
        let by_image: Vec<_> = with_originals.filter(|[image, original]| image != original).collect();
        let mut by_original: Vec<_> = by_image.iter().map(|&[image, original]| [original, image]).collect();
        by_original.sort_unstable();
        Self { by_image, by_original }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_image.is_empty()
    }

    /// Each image with its original.
    pub(crate) fn images(&self) -> impl Iterator<Item = [usize; 2]> + Clone {
        self.by_image.iter().map(|pair| pair.map(|node| node as usize))
    }

    /// The nodes of the set that holds `node`, which may be that one alone.
    pub(crate) fn members(&self, node: u32) -> impl Iterator<Item = u32> {
        let original = partners(&self.by_image, node).next().unwrap_or(node);
        [original].into_iter().chain(partners(&self.by_original, original))
    }

    /// Gives each node the sum of the values in its set.
    pub(crate) fn pool(&self, values: &mut [f64]) {
        self.images().for_each(|[image, original]| values[original] += values[image]);
        self.copy_to_images(values);
    }

    pub(crate) fn copy_to_images<V: Copy>(&self, values: &mut [V]) {
        self.images().for_each(|[image, original]| values[image] = values[original]);
    }
}

/// The second nodes of those of the sorted `pairs` whose first is `node`.
fn partners(pairs: &[Pair], node: u32) -> impl Iterator<Item = u32> {
    let later = &pairs[pairs.partition_point(|pair| pair[0] < node)..];
    later.iter().take_while(move |pair| pair[0] == node).map(|pair| pair[1])
}
