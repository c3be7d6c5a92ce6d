//! The nodes of a Cartesian grid, numbered along x first.

use std::ops::Range;

/// A step to a neighbour: −1, 0 or 1 along each axis.
pub(crate) type Offset = [isize; 3];

/// With fewer nodes along an axis that wraps, a node's two neighbours would be one.
pub(crate) const SHORTEST_RING: usize = 3;

/// The number of nodes along each axis, and whether the first follows the last there.
///
/// An axis that is not used has one node. A line is a run of nodes along x.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent(pub(crate) [usize; 3], pub(crate) [bool; 3]);

/// An index on a ring of `len`, given one that may be a step beyond either end.
#[inline(always)]
pub(crate) fn on_ring(index: usize, len: usize) -> usize {
    match index {
        usize::MAX => len - 1,
        _ if index == len => 0,
        _ => index,
    }
}

impl Extent {
    /// A grid that does not wrap.
    pub(crate) fn open(counts: [usize; 3]) -> Self {
        Self(counts, [false; 3])
    }

    #[inline(always)]
    pub(crate) fn wraps(self, axis: usize) -> bool {
        self.1[axis]
    }

    /// The plane a `step` from another along an axis. It is out of range if the grid ends there.
    #[inline(always)]
    pub(crate) fn plane_beside(self, axis: usize, plane: usize, step: isize) -> usize {
        let next = plane.wrapping_add_signed(step);
        if self.wraps(axis) { on_ring(next, self.0[axis]) } else { next }
    }

    /// The node that `offset` leads to, which the grid must have.
    #[inline(always)]
    pub(crate) fn neighbour(self, node: usize, offset: Offset) -> usize {
        if self.1 == [false; 3] {
            return node.wrapping_add_signed(self.stride(offset));
        }
        let position = self.position(node);
        self.node(std::array::from_fn(|axis| self.plane_beside(axis, position[axis], offset[axis])))
    }

    pub(crate) fn len(self) -> usize {
        self.0.iter().product()
    }

    pub(crate) fn line_len(self) -> usize {
        self.0[0]
    }

    pub(crate) fn line_count(self) -> usize {
        self.0[1] * self.0[2]
    }

    /// It cannot panic, so a caller that ignores the result does not pay for it.
    #[inline(always)]
    pub(crate) fn position(self, node: usize) -> [usize; 3] {
        // Indices have 32 bits, whose division is the faster one.
        let (node, nx, ny) = (node as u32, (self.0[0] as u32).max(1), (self.0[1] as u32).max(1));
        let line = node / nx;
        [(node % nx) as usize, (line % ny) as usize, (line / ny) as usize]
    }

    /// The positions of some nodes. It is fast where they follow each other.
    #[inline(always)]
    pub(crate) fn positions(self, nodes: &[u32]) -> impl Iterator<Item = [usize; 3]> {
        let (mut first, mut line) = (0, [0; 2]);
        nodes.iter().map(move |&node| {
            if (node as usize).wrapping_sub(first) >= self.line_len() {
                let [x, y, z] = self.position(node as usize);
                (first, line) = (node as usize - x, [y, z]);
            }
            [node as usize - first, line[0], line[1]]
        })
    }

    #[inline(always)]
    pub(crate) fn node(self, [x, y, z]: [usize; 3]) -> usize {
        x + self.0[0] * self.line([y, z])
    }

    /// The y and z of a line.
    #[inline(always)]
    pub(crate) fn line_position(self, line: usize) -> [usize; 2] {
        [line % self.0[1], line / self.0[1]]
    }

    #[inline(always)]
    pub(crate) fn line(self, [y, z]: [usize; 2]) -> usize {
        y + self.0[1] * z
    }

    /// The line that `offset` leads to from the one at `[y, z]`, if the grid has it.
    #[inline(always)]
    pub(crate) fn line_beside(self, [y, z]: [usize; 2], [_, dy, dz]: Offset) -> Option<usize> {
        let (y, z) = (self.plane_beside(1, y, dy), self.plane_beside(2, z, dz));
        (y < self.0[1] && z < self.0[2]).then(|| self.line([y, z]))
    }

    /// The x in the line at `position` from which `offset` leads out of the grid.
    pub(crate) fn outward(self, position: [usize; 2], offset: Offset) -> Range<usize> {
        match (self.line_beside(position, offset), offset[0]) {
            (None, _) => 0..self.line_len(),
            _ if self.wraps(0) => 0..0,
            (_, -1) => 0..1,
            (_, 1) => self.line_len() - 1..self.line_len(),
            _ => 0..0,
        }
    }

    /// What `offset` adds to the number of a node in a `line`, away from the line's ends.
    pub(crate) fn stride_from(self, line: usize, offset: Offset) -> isize {
        let other = self.line_beside(self.line_position(line), offset).unwrap_or(line);
        (other as isize - line as isize) * self.line_len() as isize + offset[0]
    }

    /// What `offset` adds to a node's number, unless it wraps.
    #[inline(always)]
    pub(crate) fn stride(self, [dx, dy, dz]: Offset) -> isize {
        dx + self.0[0] as isize * (dy + self.0[1] as isize * dz)
    }

    /// The offsets that lead to later nodes, by rising stride.
    pub(crate) fn forward_offsets(self) -> impl Iterator<Item = Offset> {
        let offsets = (14..27).map(|k| [k % 3 - 1, k / 3 % 3 - 1, k / 9 - 1]);
        offsets.filter(move |offset| (0..3).all(|axis| offset[axis] == 0 || self.0[axis] > 1))
    }

    /// Cuts a run of nodes at the ends of lines. Each piece is a line, the x in it, and its part of `values`.
    #[inline(always)]
    pub(crate) fn pieces<V>(
        self,
        first: usize,
        mut values: &mut [V],
    ) -> impl Iterator<Item = (usize, Range<usize>, &mut [V])> {
        let (mut line, mut x) = (first / self.line_len(), first % self.line_len());
        std::iter::from_fn(move || {
            let xs = x..self.line_len().min(x + values.len());
            let piece = values.split_off_mut(..xs.len()).filter(|piece| !piece.is_empty())?;
            (line, x) = (line + 1, 0);
            Some((line - 1, xs, piece))
        })
    }
}
