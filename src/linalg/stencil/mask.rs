//! Nodes of a grid that are no unknowns. They keep their places, with empty rows, so that the strips stay whole.

use std::ops::Range;
use std::sync::Arc;

use super::{Arm, Stencil, Strips};
use crate::linalg::vector::update;
use crate::scalar::Real;

/// The idle nodes of a grid.
#[derive(Debug, PartialEq)]
pub(crate) struct Mask {
    /// Rising, and apart.
    runs: Vec<Range<usize>>,
    /// The idle nodes before each run, and in all.
    counts: Vec<usize>,
    /// The nodes of the grid.
    len: usize,
}

impl Mask {
    /// From rising nodes.
    pub(crate) fn new(idle: impl Iterator<Item = usize>, len: usize) -> Self {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for node in idle {
            match runs.last_mut() {
                Some(run) if run.end == node => run.end += 1,
                _ => runs.push(node..node + 1),
            }
        }
        let mut counts = vec![0];
        runs.iter().for_each(|run| counts.push(counts[counts.len() - 1] + run.len()));
        Self { runs, counts, len }
    }

    pub(crate) fn active_count(&self) -> usize {
        self.len - self.counts[self.runs.len()]
    }

    /// The number of an active node among those.
    pub(crate) fn rank(&self, node: usize) -> Option<usize> {
        let passed = self.runs.partition_point(|run| run.end <= node);
        self.runs.get(passed).is_none_or(|run| node < run.start).then(|| node - self.counts[passed])
    }

    /// The runs of idle nodes among these.
    pub(crate) fn idle_in(&self, nodes: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let later = &self.runs[self.runs.partition_point(|run| run.end <= nodes.start)..];
        let reached = later.iter().take_while(move |run| run.start < nodes.end);
        reached.map(move |run| run.start.max(nodes.start)..run.end.min(nodes.end))
    }

    /// The runs of the other nodes.
    pub(crate) fn active(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = [0].into_iter().chain(self.runs.iter().map(|run| run.end));
        starts.zip(self.runs.iter().map(|run| run.start).chain([self.len])).map(|(start, end)| start..end)
    }

    /// Zeroes the idle nodes' `values`, which begin with those of the node `first`.
    pub(crate) fn clear<V: Real>(&self, first: usize, values: &mut [V]) {
        for run in self.idle_in(first..first + values.len()) {
            values[run.start - first..run.end - first].fill(V::zero());
        }
    }

    /// The [`rank`](Self::rank) of each node. An idle one has that of an active one beside its run.
    pub(crate) fn ranks(&self) -> Vec<u32> {
        let (mut ranks, mut next) = (Vec::with_capacity(self.len), 0);
        let last = self.active_count().saturating_sub(1) as u32;
        for run in self.active() {
            ranks.resize(run.start, last.min(next));
            ranks.extend(next..next + run.len() as u32);
            next += run.len() as u32;
        }
        ranks
    }
}

impl Stencil {
    pub(crate) fn mask(&self) -> Option<&Arc<Mask>> {
        self.masking.as_ref().map(|masking| &masking.0)
    }

    /// The stencil as it would be without its mask.
    pub(crate) fn unmasked(&self) -> &Self {
        self.masking.as_ref().map_or(self, |masking| &masking.1)
    }

    /// The stencil with the rows and columns of the idle nodes emptied. It remembers the `unmasked` one.
    pub(crate) fn masked(&self, mask: Arc<Mask>, unmasked: Arc<Self>) -> Self {
        let (extent, len) = (self.extent, self.extent.line_len());
        let idle_xs = |line: usize| {
            mask.idle_in(line * len..(line + 1) * len)
                .map(move |run| run.start - line * len..run.end - line * len)
        };
        let is_clear = |line: usize| {
            let steps = (0..9).map(|k| [0, k % 3 - 1, k / 3 - 1]);
            let mut around = steps.filter_map(|step| extent.line_beside(extent.line_position(line), step));
            around.all(|line| idle_xs(line).next().is_none())
        };
        let repeats = |line: usize| self.repeats(line) && is_clear(line) && is_clear(line - 1);
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            for (strip, &start) in strips.all().zip(self.starts_of(line)) {
                update(strip, [&self.values[start..]], |_, [own]| own);
            }
            self.for_each_arm(line, |Arm { offset, couplings }| {
                let forward = self.offsets.iter().position(|&own| own == offset);
                let idle =
                    extent.line_beside(extent.line_position(line), offset).into_iter().flat_map(idle_xs);
                for x in idle.flatten().map(|x| extent.plane_beside(0, x, -offset[0])).filter(|&x| x < len) {
                    // A coupling that is cut off no longer cancels its share of the diagonal.
                    strips.sums()[x] -= couplings[x];
                    forward.into_iter().for_each(|k| strips.forward(k)[x] = 0.0);
                }
            });
            strips.all().for_each(|strip| mask.clear(line * len, strip));
        };
        let stencil = Self::build(extent, self.offsets.clone(), &repeats, || (), write);
        Self { masking: Some((mask, unmasked)), ..stencil }
    }
}
