//! Which nodes of a mesh are the unknowns.

use std::ops::Range;
use std::sync::Arc;

use crate::fem::Mesh;
use crate::linalg::extent::Extent;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::blocks;
use crate::linalg::stencil::Stencil;
use crate::scalar::Real;

/// Marks a node that is no unknown.
pub(crate) const FIXED: u32 = u32::MAX;

/// A Dirichlet node, or one that no cell uses.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FixedNode {
    pub(crate) node: usize,
    pub(crate) value: f64,
    pub(crate) weight: f64,
}

/// Where a system's coarse spaces come from.
#[derive(Clone, Debug)]
pub(crate) enum Nesting {
    /// The unknowns are a block of a box, so the matrix is a stencil.
    Block,
    /// The unknowns are some nodes of a box, which has this stencil on all of them.
    InBox(Arc<Stencil>),
    /// The meshes of this many refinements back, which may be none.
    Refinements(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Numbering {
    pub(crate) mesh: Mesh,
    /// The node of each unknown.
    pub(crate) nodes: Arc<Vec<u32>>,
    /// The nodes whose value is given, rising. Any others are periodic images of unknowns.
    pub(crate) fixed: Vec<FixedNode>,
    pub(crate) nesting: Nesting,
}

/// The unknown of each of `len` nodes, or [`FIXED`], given the node of each unknown.
pub(crate) fn unknowns_of(nodes: &[u32], len: usize) -> Vec<u32> {
    let mut unknowns = vec![FIXED; len];
    nodes.iter().zip(0..).for_each(|(&node, unknown)| unknowns[node as usize] = unknown);
    unknowns
}

impl Numbering {
    /// Writes the value at each node, given those of the unknowns.
    pub(crate) fn scatter<V: Real>(&self, values: &[V], nodal: &mut [V]) {
        let Self { mesh, nodes, fixed, nesting } = self;
        if let Nesting::Refinements(_) = nesting {
            nodes.iter().zip(values).for_each(|(&node, &value)| nodal[node as usize] = value);
        } else {
            // The unknowns of a box rise with their nodes, so each block of nodes has a run of them.
            blocks(nodal.len(), [&mut *nodal], |block, [nodal]| {
                let [first, end] = [block.start, block.end]
                    .map(|limit| nodes.partition_point(|&node| (node as usize) < limit));
                nodes[first..end]
                    .iter()
                    .zip(&values[first..])
                    .for_each(|(&node, &value)| nodal[node as usize - block.start] = value);
            });
        }
        fixed.iter().for_each(|fixed| nodal[fixed.node] = V::of(fixed.value));
        mesh.periodicity.classes.copy_to_images(nodal);
    }

    /// The unknown of each node, or [`FIXED`]. Periodic partners share one.
    pub(crate) fn unknowns(&self) -> Vec<u32> {
        let mut unknowns = unknowns_of(&self.nodes, self.mesh.node_count());
        self.mesh.periodicity.classes.copy_to_images(&mut unknowns);
        unknowns
    }
}

/// The nodes of a box that lie within a range along each axis.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    whole: Extent,
    pub(crate) ranges: [Range<usize>; 3],
    pub(crate) extent: Extent,
}

impl Block {
    /// The nodes that are not `fixed`, if there are any and the fixed ones make up whole sides.
    pub(crate) fn of_free_nodes(whole: Extent, fixed: &[FixedNode]) -> Option<Self> {
        let mut on_sides = [[0; 2]; 3];
        for position in fixed.iter().map(|fixed| whole.position(fixed.node)) {
            for (axis, [first, last]) in on_sides.iter_mut().enumerate() {
                *first += usize::from(position[axis] == 0);
                *last += usize::from(position[axis] + 1 == whole.0[axis]);
            }
        }
        let ranges: [Range<usize>; 3] = std::array::from_fn(|axis| {
            let [first, last] = on_sides[axis].map(|count| usize::from(count == whole.len() / whole.0[axis]));
            first..whole.0[axis] - last
        });
        let extent = Extent(ranges.each_ref().map(Range::len));
        (extent.len() > 0 && extent.len() + fixed.len() == whole.len()).then_some(Self {
            whole,
            ranges,
            extent,
        })
    }

    /// The node of each unknown.
    pub(super) fn nodes(&self) -> Vec<u32> {
        let (mut nodes, [xs, ys, zs]) = (zeros(self.extent.len()), &self.ranges);
        blocks(nodes.len(), [&mut nodes], |unknowns, [nodes]| {
            for (line, run, nodes) in self.extent.pieces(unknowns.start, nodes) {
                let [y, z] = self.extent.line_position(line);
                let first = self.whole.node([xs.start + run.start, ys.start + y, zs.start + z]) as u32;
                nodes.iter_mut().enumerate().for_each(|(k, node)| *node = first + k as u32);
            }
        });
        nodes
    }

    pub(crate) fn unknown(&self, node: usize) -> Option<usize> {
        let position = self.whole.position(node);
        let is_inside = (0..3).all(|axis| self.ranges[axis].contains(&position[axis]));
        is_inside
            .then(|| self.extent.node(std::array::from_fn(|axis| position[axis] - self.ranges[axis].start)))
    }
}
