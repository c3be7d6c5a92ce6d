//! The stencil on the unknowns of a box: without its fixed sides, and with its periodic sides joined.

use std::ops::Range;

use super::{Arm, Stencil, Strips};
use crate::linalg::extent::Extent;
use crate::linalg::vector::update;

impl Stencil {
    /// The block of the nodes within these ranges along the axes.
    pub(crate) fn block(&self, [xs, ys, zs]: &[Range<usize>; 3]) -> Self {
        let extent = Extent::open([xs.len(), ys.len(), zs.len()]);
        let kept: Vec<usize> = (0..self.offsets.len())
            .filter(|&k| extent.forward_offsets().any(|offset| offset == self.offsets[k]))
            .collect();
        let whole_line = |line: usize| {
            let [y, z] = extent.line_position(line);
            self.extent.line([ys.start + y, zs.start + z])
        };
        let repeats = |line: usize| {
            (2..ys.len() - 1).contains(&extent.line_position(line)[0]) && self.repeats(whole_line(line))
        };
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            let (position, whole) = (extent.line_position(line), whole_line(line));
            for (k, &old) in kept.iter().enumerate() {
                strips.forward(k).copy_from_slice(&self.forward(whole, old)[xs.clone()]);
            }
            // A coupling that is cut off no longer cancels its share of the diagonal.
            let sums = strips.sums();
            sums.copy_from_slice(&self.sums(whole)[xs.clone()]);
            self.for_each_arm(whole, |Arm { offset, couplings }| {
                extent.outward(position, offset).for_each(|x| sums[x] -= couplings[xs.start + x]);
            });
        };
        Self::build(extent, kept.iter().map(|&k| self.offsets[k]).collect(), &repeats, || (), write)
    }

    /// The stencil with the last plane of each axis that `wraps` added to the first.
    pub(crate) fn wrapped(&self, wraps: [bool; 3]) -> Self {
        let extent =
            Extent(std::array::from_fn(|axis| self.extent.0[axis] - usize::from(wraps[axis])), wraps);
        let partners = |axis: usize, plane: usize| {
            [plane].into_iter().chain((wraps[axis] && plane == 0).then_some(extent.0[axis]))
        };
        let open_lines = |line: usize| {
            let [y, z] = extent.line_position(line);
            partners(2, z).flat_map(move |z| partners(1, y).map(move |y| self.extent.line([y, z])))
        };
        let repeats = |line: usize| open_lines(line).all(|open| self.repeats(open));
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            for open in open_lines(line) {
                for (strip, &start) in strips.all().zip(self.starts_of(open)) {
                    update(strip, [&self.values[start..]], |total, [own]| total + own);
                    if wraps[0] {
                        strip[0] += self.values[start + strip.len()];
                    }
                }
            }
        };
        Self::build(extent, self.offsets.clone(), &repeats, || (), write)
    }
}
