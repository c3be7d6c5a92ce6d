//! Coarsening along one axis of a grid.

use std::ops::Range;

use crate::linalg::extent::{SHORTEST_RING, on_ring};
use crate::linalg::stencil::Stencil;

/// From this ratio of row sum to inward coupling, a node hardly moves with its neighbour.
const HELD: f64 = 16.0;
/// A side is next to a Dirichlet side if every node has at least the first ratio, and some node at most the second.
const BESIDE_FIXED: [f64; 2] = [0.25, 1.5];
/// Weights are multiples of this, so that the two of a node sum to one exactly in any precision.
const WEIGHT_UNIT: f64 = 1.0 / (1 << 20) as f64;

/// What holds the first or the last plane of a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// Nothing in particular. The plane stays on all levels, which is right for any boundary condition.
    Free,
    /// Dirichlet values one plane further out.
    BesideFixed,
    /// Identity or penalty rows. No coarse function reaches into the plane.
    Held,
    /// The other end: the first plane follows the last.
    Joined,
}

impl End {
    /// Reads the boundary conditions of an axis's two sides from the row sums.
    pub(super) fn of_sides(stencil: &Stencil, axis: usize) -> [Self; 2] {
        let count = stencil.extent().0[axis];
        if stencil.extent().wraps(axis) {
            return [Self::Joined; 2];
        }
        if count < 3 {
            return [Self::Free; 2];
        }
        [(0, 1), (count - 1, -1)].map(|(plane, inward)| match least_tie_ratio(stencil, axis, plane, inward) {
            least if least >= HELD => Self::Held,
            least if (BESIDE_FIXED[0]..=BESIDE_FIXED[1]).contains(&least) => Self::BesideFixed,
            _ => Self::Free,
        })
    }
}

/// The least ratio of row sum to inward coupling in a plane.
fn least_tie_ratio(stencil: &Stencil, axis: usize, plane: usize, inward: isize) -> f64 {
    let extent = stencil.extent();
    let [xs, ys, zs] = std::array::from_fn(|k| if k == axis { plane..plane + 1 } else { 0..extent.0[k] });
    let (mut least, mut couplings) = (f64::INFINITY, vec![0.0; xs.len()]);
    for line in zs.flat_map(|z| ys.clone().map(move |y| extent.line([y, z]))) {
        couplings.fill(0.0);
        stencil.for_each_arm(line, |arm| {
            if arm.offset[axis] == inward {
                couplings.iter_mut().zip(&arm.couplings[xs.start..]).for_each(|(total, a)| *total -= a);
            }
        });
        for (sum, coupling) in stencil.sums(line)[xs.clone()].iter().zip(&couplings) {
            least = least.min(sum / coupling.abs().max(f64::MIN_POSITIVE));
        }
    }
    least
}

/// Where the planes of one level lie along an axis.
#[derive(Debug)]
pub(super) struct Planes {
    /// In cells of the finest level, with a fixed plane beyond each end that is beside one, and on a ring with
    /// the first plane again.
    places: Vec<usize>,
    ends: [End; 2],
}

impl Planes {
    pub(super) fn new(count: usize, ends: [End; 2]) -> Self {
        Self { places: (0..count + Self::beyond(ends)).collect(), ends }
    }

    /// The number of places that are no planes of the level.
    fn beyond(ends: [End; 2]) -> usize {
        ends.iter().filter(|&&end| end == End::BesideFixed).count() + usize::from(ends[1] == End::Joined)
    }

    /// The number of the level's own planes.
    fn count(&self) -> usize {
        self.places.len() - Self::beyond(self.ends)
    }

    /// The planes that are not held.
    pub(super) fn moving(&self) -> Range<usize> {
        usize::from(self.ends[0] == End::Held)..self.count() - usize::from(self.ends[1] == End::Held)
    }

    /// Whether halving drops a plane, and leaves one.
    pub(super) fn can_halve(&self) -> bool {
        match self.ends {
            [End::Joined, _] => self.count().div_ceil(2) >= SHORTEST_RING,
            [End::Free, _] | [_, End::Free] => self.places.len() > 2,
            _ => self.places.len() > 3,
        }
    }

    /// Moves to a level with the same planes, but for the held ones.
    pub(super) fn keep(&mut self) -> Axis {
        self.select(&(0..self.places.len()).collect::<Vec<_>>())
    }

    /// Moves to a level with every other plane. Of an odd number of cells the widest that can stays
    /// single, so widths stay alike.
    pub(super) fn halve(&mut self) -> Axis {
        let (places, cells) = (&self.places, self.places.len() - 1);
        let widest = (0..cells)
            .step_by(2)
            .max_by_key(|&cell| (places[cell + 1] - places[cell], cell.min(cells - cell)));
        let single = widest.filter(|_| cells % 2 == 1).unwrap_or(cells);
        self.select(&(0..=single).step_by(2).chain((single + 1..=cells).step_by(2)).collect::<Vec<_>>())
    }

    /// Moves to the level of these `places`, among which are the first and the last.
    fn select(&mut self, kept: &[usize]) -> Axis {
        let place = |k: usize| self.places[k] as f64;
        // The weight of the plane after a cell, at the plane that the cell loses.
        let rising = |cell: &[usize]| {
            let share = (place(cell[0] + 1) - place(cell[0])) / (place(cell[1]) - place(cell[0]));
            (cell[1] - cell[0] == 2).then(|| ((share / WEIGHT_UNIT).round() * WEIGHT_UNIT) as f32)
        };
        let wraps = self.ends[0] == End::Joined;
        let across_seam = kept.windows(2).last().filter(|_| wraps).and_then(rising);
        let shares: Vec<Option<f32>> =
            [across_seam].into_iter().chain(kept.windows(2).map(rising)).chain([None]).collect();
        let [first, last] = self.ends.map(|end| usize::from(end != End::Free));
        let first = if wraps { 0 } else { first };
        let (coarse, shift) = (first..kept.len() - last, usize::from(self.ends[0] == End::BesideFixed));
        let axis = Axis::new(
            (self.count(), wraps),
            coarse.clone().map(|k| (kept[k] - shift) as u32).collect(),
            coarse.clone().map(|k| shares[k].unwrap_or(0.0)).collect(),
            coarse.map(|k| shares[k + 1].map_or(0.0, |share| 1.0 - share)).collect(),
        );
        self.places = kept.iter().map(|&k| self.places[k]).collect();
        self.ends = self.ends.map(|end| if end == End::Held { End::BesideFixed } else { end });
        axis
    }
}

/// Linear interpolation along one axis. A coarse plane is one at its origin among the fine planes.
#[derive(Debug)]
pub(super) struct Axis {
    pub(super) origins: Vec<u32>,
    /// A coarse plane's weights at the fine planes before and after its origin.
    pub(super) before: Vec<f32>,
    pub(super) after: Vec<f32>,
    /// The runs of coarse planes whose origins are two apart. There are none if all are one apart.
    pub(super) stretches: Vec<Range<usize>>,
    /// For each fine plane, the first coarse plane whose origin is not before it.
    next: Vec<u32>,
    /// Whether the planes form a ring. Its first coarse plane is at the first fine one.
    pub(super) wraps: bool,
}

impl Axis {
    fn new((fine_len, wraps): (usize, bool), origins: Vec<u32>, before: Vec<f32>, after: Vec<f32>) -> Self {
        let is_halved = before.iter().chain(&after).any(|&weight| weight > 0.0);
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for run in origins.chunk_by(|a, b| b - a == 2).filter(|_| is_halved) {
            let start = stretches.last().map_or(0, |stretch| stretch.end);
            stretches.push(start..start + run.len());
        }
        let next = (0..fine_len as u32).map(|fine| origins.partition_point(|&origin| origin < fine) as u32);
        Self { next: next.collect(), origins, before, after, stretches, wraps }
    }

    pub(super) fn fine_len(&self) -> usize {
        self.next.len()
    }

    #[inline(always)]
    pub(super) fn origin(&self, coarse: usize) -> usize {
        self.origins[coarse] as usize
    }

    /// The coarse planes that any of these fine ones may interpolate from.
    #[inline(always)]
    pub(super) fn covering(&self, fine: &Range<usize>) -> Range<usize> {
        (self.next[fine.start] as usize).saturating_sub(1)
            ..self.origins.len().min(self.next[fine.end - 1] as usize + 1)
    }

    #[inline(always)]
    fn wrapped(&self, plane: usize, len: usize) -> usize {
        if self.wraps { on_ring(plane, len) } else { plane }
    }

    /// A coarse plane's weight at a fine one. Either may be a step beyond an end.
    #[inline(always)]
    pub(super) fn weight(&self, fine: usize, coarse: usize) -> f64 {
        let (fine, coarse) = (self.wrapped(fine, self.fine_len()), self.wrapped(coarse, self.origins.len()));
        let is_across_seam = self.wraps && coarse == 0 && fine + 1 == self.fine_len();
        let fine = if is_across_seam { -1 } else { fine as isize };
        match self.origins.get(coarse).map(|&origin| fine - origin as isize) {
            Some(-1) => self.before[coarse].into(),
            Some(0) => 1.0,
            Some(1) => self.after[coarse].into(),
            _ => 0.0,
        }
    }

    /// The coarse planes that a fine one interpolates from, with their weights.
    #[inline(always)]
    pub(super) fn parents(&self, fine: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let next = self.next[fine] as usize;
        let around = [next.wrapping_sub(1), next].map(|coarse| self.wrapped(coarse, self.origins.len()));
        let weighted = around.map(|coarse| (coarse, self.weight(fine, coarse)));
        weighted.into_iter().filter(|parent| parent.1 > 0.0)
    }

    /// The fine planes that interpolate from a coarse one, with their weights.
    #[inline(always)]
    pub(super) fn children(&self, coarse: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let origin = self.origin(coarse);
        let (before, after) = (self.before[coarse].into(), self.after[coarse].into());
        [(self.wrapped(origin.wrapping_sub(1), self.fine_len()), before), (origin, 1.0), (origin + 1, after)]
            .into_iter()
            .filter(|child| child.1 > 0.0)
    }

    /// What the constant one interpolates to at a fine plane.
    pub(super) fn share(&self, fine: usize) -> f64 {
        if self.wraps { 1.0 } else { self.parents(fine).map(|parent| parent.1).sum() }
    }

    /// Whether the interpolation around a coarse plane is that around the one before, shifted.
    pub(super) fn repeats(&self, coarse: usize) -> bool {
        let shape = |k: usize| (self.origins[k] - self.origins[k - 1], self.before[k], self.after[k]);
        (3..self.origins.len().saturating_sub(1)).contains(&coarse)
            && (coarse - 1..=coarse + 1).all(|k| shape(k) == shape(k - 1))
    }
}
