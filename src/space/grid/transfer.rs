//! Multilinear interpolation P between two grids, and its transpose.

use std::ops::Range;
use std::sync::Arc;

use super::axis::Axis;
use crate::linalg::extent::Extent;
use crate::linalg::parallel::{BLOCK, tabulate};
use crate::linalg::rows::build_rows;
use crate::linalg::stencil::Mask;
use crate::linalg::tasks::collect_runs;
use crate::linalg::{SparseMatrix, simd};
use crate::scalar::Real;

/// Room around a piece of a line, for the neighbours of its ends.
const MARGIN: usize = 8;

/// The tensor product of an interpolation along each axis.
#[derive(Debug)]
pub(crate) struct GridTransfer {
    pub(super) axes: [Axis; 3],
    fine: Extent,
    coarse: Extent,
    /// The idle nodes of the fine and of the coarse grid. Their rows and columns of P are zero.
    masks: Option<[Arc<Mask>; 2]>,
}

/// The lines at these planes along y and z, with the products of their weights.
#[inline(always)]
fn lines(
    extent: Extent,
    ys: impl Iterator<Item = (usize, f64)> + Clone,
    zs: impl Iterator<Item = (usize, f64)>,
    mut visit: impl FnMut(usize, f64),
) {
    for (z, z_weight) in zs {
        for (y, y_weight) in ys.clone() {
            visit(extent.line([y, z]), y_weight * z_weight);
        }
    }
}

#[inline(always)]
fn add_scaled<V: Real>(total: &mut [V], weight: f64, values: &[V]) {
    let weight = V::of(weight);
    total.iter_mut().zip(values).for_each(|(total, &value)| *total += weight * value);
}

impl GridTransfer {
    pub(super) fn new(axes: [Axis; 3]) -> Self {
        let wraps = axes.each_ref().map(|axis| axis.wraps);
        let fine = Extent(axes.each_ref().map(Axis::fine_len), wraps);
        let coarse = Extent(axes.each_ref().map(|axis| axis.origins.len()), wraps);
        Self { axes, fine, coarse, masks: None }
    }

    /// Takes the `fine` grid's mask, and returns that of the coarse nodes which lie at its idle ones.
    pub(super) fn set_mask(&mut self, fine: &Arc<Mask>) -> Arc<Mask> {
        let origins = self.origins();
        let first_from = |node: usize| origins.partition_point(|&origin| (origin as usize) < node);
        let idle =
            fine.idle_in(0..self.fine.len()).flat_map(|run| first_from(run.start)..first_from(run.end));
        let coarse = Arc::new(Mask::new(idle, origins.len()));
        self.masks = Some([Arc::clone(fine), Arc::clone(&coarse)]);
        coarse
    }

    pub(crate) fn fine(&self) -> Extent {
        self.fine
    }

    pub(crate) fn coarse(&self) -> Extent {
        self.coarse
    }

    /// The fine node at which each coarse one lies.
    pub(crate) fn origins(&self) -> Vec<u32> {
        tabulate(self.coarse.len(), |node| {
            let position = self.coarse.position(node);
            self.fine.node(std::array::from_fn(|k| self.axes[k].origin(position[k]))) as u32
        })
    }

    /// The fine nodes at which the constant one interpolates to less than one, with that value.
    pub(crate) fn short_rows(&self) -> Vec<(usize, f64)> {
        if let Some([fine, coarse]) = &self.masks {
            let mut ones = vec![1.0_f32; self.coarse.len()];
            coarse.clear(0, &mut ones);
            return collect_runs(self.fine.len(), BLOCK, |rows| {
                let mut shares = [1.0; BLOCK];
                self.prolong_block(&ones, rows.clone(), &mut shares[..rows.len()]);
                fine.idle_in(rows.clone())
                    .for_each(|run| shares[run.start - rows.start..][..run.len()].fill(1.0));
                rows.zip(shares).filter(|row| row.1 < 1.0).map(|(row, share)| (row, share.into()))
            });
        }
        let [x_shares, y_shares, z_shares] =
            self.axes.each_ref().map(|axis| (0..axis.fine_len()).map(|k| axis.share(k)).collect::<Vec<_>>());
        let all: Vec<usize> = (0..x_shares.len()).collect();
        let ends: Vec<usize> = all.iter().copied().filter(|&x| x_shares[x] < 1.0).collect();
        let mut rows = Vec::new();
        for line in 0..self.fine.line_count() {
            let [y, z] = self.fine.line_position(line);
            let share = y_shares[y] * z_shares[z];
            let xs = if share < 1.0 { &all } else { &ends };
            rows.extend(xs.iter().map(|&x| (self.fine.node([x, y, z]), share * x_shares[x])));
        }
        rows
    }

    /// The rows of P at some fine nodes. `column` numbers the coarse nodes that are kept, in their order.
    pub(crate) fn rows(
        &self,
        fine_nodes: &[u32],
        ncols: usize,
        column: impl Fn(usize) -> Option<u32> + Sync,
    ) -> SparseMatrix {
        build_rows(fine_nodes.len(), ncols, Vec::new, |i, entries, writer| {
            entries.clear();
            let ([x, y, z], [xs, ys, zs]) = (self.fine.position(fine_nodes[i] as usize), &self.axes);
            lines(self.coarse, ys.parents(y), zs.parents(z), |line, weight| {
                for (x, x_weight) in xs.parents(x) {
                    if let Some(column) = column(line * self.coarse.line_len() + x) {
                        entries.push((column, weight * x_weight));
                    }
                }
            });
            writer.push_unsorted(entries);
        })
    }

    /// Writes a block of P·`coarse`.
    pub(crate) fn prolong_block<V: Real>(&self, coarse: &[V], rows: Range<usize>, fine: &mut [V]) {
        let [mut merged, mut spread] = [[V::zero(); BLOCK + 2 * MARGIN]; 2];
        let [along_x, along_y, along_z] = &self.axes;
        simd(
            #[inline(always)]
            || {
                for (line, xs, fine) in self.fine.pieces(rows.start, fine) {
                    let ([y, z], columns) = (self.fine.line_position(line), along_x.covering(&xs));
                    let merged = &mut merged[..=columns.len()];
                    merged.fill(V::zero());
                    let reaches_seam = along_x.wraps && columns.end == self.coarse.line_len();
                    lines(self.coarse, along_y.parents(y), along_z.parents(z), |line, weight| {
                        let values = &coarse[line * self.coarse.line_len()..];
                        add_scaled(merged, weight, &values[columns.clone()]);
                        if reaches_seam {
                            merged[columns.len()] += V::of(weight) * values[0];
                        }
                    });
                    // `spread` begins half a margin before the first origin.
                    along_x.spread(columns.clone(), merged, &mut spread);
                    let first = xs.start + MARGIN / 2 - along_x.origin(columns.start);
                    fine.copy_from_slice(&spread[first..][..xs.len()]);
                }
            },
        );
        self.masks.iter().for_each(|[mask, _]| mask.clear(rows.start, fine));
    }

    /// Writes a block of Pᵀ·`fine`.
    pub(crate) fn restrict_block<V: Real>(&self, fine: &[V], rows: Range<usize>, coarse: &mut [V]) {
        let mut merged = [V::zero(); 2 * BLOCK + MARGIN];
        let [along_x, along_y, along_z] = &self.axes;
        simd(
            #[inline(always)]
            || {
                for (line, columns, coarse) in self.coarse.pieces(rows.start, coarse) {
                    let [y, z] = self.coarse.line_position(line);
                    let (first, last) = (along_x.origin(columns.start), along_x.origin(columns.end - 1));
                    let xs = first.saturating_sub(1)..self.fine.line_len().min(last + 2);
                    // `merged` begins one before the first origin.
                    let merged = &mut merged[..last - first + 4];
                    merged.fill(V::zero());
                    lines(self.fine, along_y.children(y), along_z.children(z), |line, weight| {
                        let values = &fine[line * self.fine.line_len()..][..self.fine.line_len()];
                        add_scaled(&mut merged[xs.start + 1 - first..], weight, &values[xs.clone()]);
                        if along_x.wraps && first == 0 {
                            merged[0] += V::of(weight) * values[values.len() - 1];
                        }
                    });
                    along_x.gather(columns, merged, coarse);
                }
            },
        );
        self.masks.iter().for_each(|[_, mask]| mask.clear(rows.start, coarse));
    }
}

impl Axis {
    /// The stretches cut to `columns`: each as its coarse planes, and how far its first origin is from that of `columns`.
    #[inline(always)]
    fn stretches_in(&self, columns: Range<usize>) -> impl Iterator<Item = (Range<usize>, usize)> {
        let cut =
            move |stretch: &Range<usize>| stretch.start.max(columns.start)..stretch.end.min(columns.end);
        let first = self.origin(columns.start);
        let stretches = self.stretches.iter().map(cut).filter(|stretch| !stretch.is_empty());
        stretches.map(move |stretch| (stretch.clone(), self.origin(stretch.start) - first))
    }

    /// Interpolates the values at `columns`, which a zero or the first of a ring follows, to `fine` from half a [`MARGIN`] on.
    #[inline(always)]
    fn spread<V: Real>(&self, columns: Range<usize>, coarse: &[V], fine: &mut [V]) {
        let (margin, fine) = fine.split_at_mut(MARGIN / 2);
        margin[MARGIN / 2 - 1] = V::of(self.before[columns.start].into()) * coarse[0];
        let span = self.origin(columns.end - 1) - self.origin(columns.start);
        fine[span + 1..][..2].fill(V::zero());
        if self.stretches.is_empty() {
            return fine[..=span].copy_from_slice(&coarse[..=span]);
        }
        for (stretch, distance) in self.stretches_in(columns.clone()) {
            let (pairs, _) = fine[distance..][..2 * stretch.len()].as_chunks_mut::<2>();
            let (own, after) = (&coarse[stretch.start - columns.start..], &self.after[stretch]);
            for (((pair, &own), &next), &weight) in pairs.iter_mut().zip(own).zip(&own[1..]).zip(after) {
                // Where the weight is zero, the next stretch or the zero after the last takes over.
                let weight = V::of(weight.into());
                *pair = [own, weight * own + (V::one() - weight) * next];
            }
        }
    }

    /// The transposed interpolation to `columns`, from values that begin one before the first origin.
    #[inline(always)]
    pub(super) fn gather<V: Real>(&self, columns: Range<usize>, fine: &[V], coarse: &mut [V]) {
        if self.stretches.is_empty() {
            return coarse.copy_from_slice(&fine[1..=columns.len()]);
        }
        for (stretch, distance) in self.stretches_in(columns.clone()) {
            let (pairs, _) = fine[distance..][..2 * stretch.len() + 2].as_chunks::<2>();
            let coarse = &mut coarse[stretch.start - columns.start..][..stretch.len()];
            let (before, after) = (&self.before[stretch.clone()], &self.after[stretch]);
            for k in 0..coarse.len() {
                let (before, after) = (V::of(before[k].into()), V::of(after[k].into()));
                coarse[k] = before * pairs[k][0] + pairs[k][1] + after * pairs[k + 1][0];
            }
        }
    }
}
