//! Which nodes of a mesh are the unknowns.

use std::ops::Range;
use std::sync::Arc;

use crate::fem::Mesh;
use crate::fem::mesh::periodic::classes::Classes;
use crate::linalg::extent::{Extent, SHORTEST_RING};
use crate::linalg::memory::resident_zeros;
use crate::linalg::ordering::{ABSENT, places_among};
use crate::linalg::parallel::blocks;
use crate::linalg::stencil::Stencil;
use crate::scalar::Real;

/// Marks a node that is no unknown.
pub(crate) const FIXED: u32 = ABSENT;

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
    /// The unknowns are some nodes of a box, which has this stencil on all of them. The matrix may be a masked stencil.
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

impl Numbering {
    /// Writes the value at each node, given those of the unknowns.
    pub(crate) fn scatter<V: Real>(&self, values: &[V], nodal: &mut [V]) {
        let Self { mesh, nodes, fixed, .. } = self;
        if mesh.as_box().is_none() {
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
        let mut unknowns = places_among(&self.nodes, self.mesh.node_count());
        self.mesh.periodicity.classes.copy_to_images(&mut unknowns);
        unknowns
    }
}

/// The nodes of a box that lie within a range along each axis, without the last plane of an axis that wraps.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    whole: Extent,
    pub(crate) ranges: [Range<usize>; 3],
    pub(crate) extent: Extent,
}

impl Block {
    /// The nodes that are not `fixed`, if there are any and the fixed ones make up whole sides.
    pub(crate) fn of_free_nodes(whole: Extent, fixed: &[FixedNode]) -> Option<Self> {
        Self::between_fixed_sides(whole, fixed)
            .filter(|block| block.extent.len() + fixed.len() == whole.len())
    }

    /// The nodes off the sides that are `fixed` as a whole, if there are any.
    pub(super) fn between_fixed_sides(whole: Extent, fixed: &[FixedNode]) -> Option<Self> {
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
        let extent = Extent::open(ranges.each_ref().map(Range::len));
        (extent.len() > 0).then_some(Self { whole, ranges, extent })
    }

    /// The block with its periodic axes wrapped, if the `classes` are those of shifts along whole axes.
    pub(super) fn wrapped(self, classes: &Classes) -> Option<Self> {
        let Self { whole, ranges, extent } = self;
        let is_periodic: [bool; 3] = std::array::from_fn(|axis| {
            let corner = whole.node(std::array::from_fn(|k| if k == axis { whole.0[k] - 1 } else { 0 }));
            whole.0[axis] > SHORTEST_RING && classes.members(0).any(|member| member as usize == corner)
        });
        let periods =
            Extent::open(std::array::from_fn(|axis| whole.0[axis] - usize::from(is_periodic[axis])));
        let is_shift = |[image, original]: [usize; 2]| {
            let position = whole.position(image);
            whole.node(std::array::from_fn(|axis| position[axis] % periods.0[axis])) == original
        };
        let fits = classes.images().count() + periods.len() == whole.len() && classes.images().all(is_shift);
        // Periodic sides may be fixed too.
        let wraps = std::array::from_fn(|axis| is_periodic[axis] && ranges[axis].len() == whole.0[axis]);
        let extent = Extent(std::array::from_fn(|axis| extent.0[axis] - usize::from(wraps[axis])), wraps);
        fits.then_some(Self { whole, ranges, extent })
    }

    /// The node of each unknown.
    pub(super) fn nodes(&self) -> Vec<u32> {
        let (mut nodes, [xs, ys, zs]) = (resident_zeros(self.extent.len()), &self.ranges);
        blocks(nodes.len(), [&mut nodes], |unknowns, [nodes]| {
            for (line, run, nodes) in self.extent.pieces(unknowns.start, nodes) {
                let [y, z] = self.extent.line_position(line);
                let first = self.whole.node([xs.start + run.start, ys.start + y, zs.start + z]) as u32;
                nodes.iter_mut().enumerate().for_each(|(k, node)| *node = first + k as u32);
            }
        });
        nodes
    }

    /// The place of a node, or of its periodic original.
    pub(crate) fn unknown(&self, node: usize) -> Option<usize> {
        let position = self.whole.position(node);
        let is_inside = (0..3).all(|axis| self.ranges[axis].contains(&position[axis]));
        let within =
            |axis: usize| self.extent.plane_beside(axis, position[axis] - self.ranges[axis].start, 0);
        is_inside.then(|| self.extent.node(std::array::from_fn(within)))
    }
}
