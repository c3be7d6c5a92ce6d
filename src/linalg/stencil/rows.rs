//! A stencil's rows, for the code that wants column indices.

use super::{Arm, Stencil};
use crate::linalg::compressed::Compressed;
use crate::linalg::extent::Offset;
use crate::linalg::memory::resident_zeros;
use crate::linalg::parallel::PARALLEL_LEN;
use crate::linalg::tasks::for_each_task;
use crate::linalg::vector;
use crate::scalar::Real;

/// Who does a piece of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::linalg) enum Threads {
    /// The caller alone, as it must while it holds a lock.
    Caller,
    Pool,
}

/// Where the rows of some consecutive lines go.
struct Share<'a, T> {
    first_line: usize,
    first_entry: usize,
    ends: &'a mut [usize],
    columns: &'a mut [u32],
    values: &'a mut [T],
}

impl Stencil {
    /// Visits the neighbours of a node that it is coupled to.
    pub(crate) fn for_each_coupling(&self, node: usize, mut visit: impl FnMut(usize, f64)) {
        let (line, x) = (node / self.extent.line_len(), node % self.extent.line_len());
        self.for_each_arm(line, |arm| {
            if arm.couplings[x] != 0.0 {
                visit(self.extent.neighbour(node, arm.offset), arm.couplings[x]);
            }
        });
    }

    /// A node's coupling along a forward `offset`.
    pub(crate) fn coupling(&self, node: usize, offset: Offset) -> f64 {
        let (line, x) = (node / self.extent.line_len(), node % self.extent.line_len());
        self.offsets.iter().position(|&own| own == offset).map_or(0.0, |k| self.forward(line, k)[x])
    }

    pub(crate) fn row_sum(&self, node: usize) -> f64 {
        self.sums(node / self.extent.line_len())[node % self.extent.line_len()]
    }

    /// The rows and columns of the nodes that are not idle.
    pub(in crate::linalg) fn compressed_without_idle<T: Real>(&self, threads: Threads) -> Compressed<T> {
        let all = self.compressed(threads);
        let Some(mask) = self.mask() else { return all };
        let (ranks, mut offsets) = (mask.ranks(), vec![0]);
        let (mut columns, mut values) =
            (Vec::with_capacity(all.values.len()), Vec::with_capacity(all.values.len()));
        for (own_columns, own_values) in mask.active().flatten().map(|node| all.slices(node)) {
            columns.extend(own_columns.iter().map(|&column| ranks[column as usize]));
            values.extend_from_slice(own_values);
            offsets.push(values.len());
        }
        Compressed { offsets, columns, values }
    }

    /// The rows, without the couplings that are zero.
    pub(in crate::linalg) fn compressed<T: Real>(&self, threads: Threads) -> Compressed<T> {
        let len = self.extent.line_len();
        let mut counts: Vec<usize> = Vec::with_capacity(self.extent.line_count());
        for line in 0..self.extent.line_count() {
            counts.push(if self.repeats(line) { counts[line - 1] } else { self.entries_in(line) });
        }
        let total = counts.iter().sum();
        let (mut offsets, mut columns, mut values) =
            (resident_zeros(self.extent.len() + 1), resident_zeros(total), resident_zeros(total));

        let (batch, mut first_entry) = (PARALLEL_LEN.div_ceil(len), 0);
        let (mut columns_left, mut values_left) = (&mut columns[..], &mut values[..]);
        let mut shares = Vec::new();
        for (k, (counts, ends)) in counts.chunks(batch).zip(offsets[1..].chunks_mut(batch * len)).enumerate()
        {
            let (count, columns, values) = (counts.iter().sum(), columns_left, values_left);
            let ((columns, later_columns), (values, later_values)) =
                (columns.split_at_mut(count), values.split_at_mut(count));
            shares.push(Share { first_line: k * batch, first_entry, ends, columns, values });
            (columns_left, values_left) = (later_columns, later_values);
            first_entry += count;
        }
        match threads {
            Threads::Caller => shares.into_iter().for_each(|share| self.write_rows(share)),
            Threads::Pool => for_each_task(shares, |share| self.write_rows(share)),
        }
        Compressed { offsets, columns, values }
    }

    fn entries_in(&self, line: usize) -> usize {
        let (len, mut count) = (self.extent.line_len(), 0.0);
        self.for_each_arm(line, |arm| {
            count += vector::sum([&arm.couplings[..len]], |[a]| f64::from(a != 0.0))
        });
        len + count as usize
    }

    fn write_rows<T: Real>(&self, Share { first_line, first_entry, ends, columns, values }: Share<'_, T>) {
        let (len, mut used) = (self.extent.line_len(), 0);
        let mut diagonal = vec![0.0; len];
        for (line, ends) in (first_line..).zip(ends.chunks_mut(len)) {
            self.write_diagonal(line, 0..len, &mut diagonal);
            let mut arms = vec![Arm { offset: [0; 3], couplings: &diagonal[..] }];
            self.for_each_arm(line, |arm| arms.push(arm));
            let mut strides = Vec::new();
            for (x, end) in ends.iter_mut().enumerate() {
                let node = line * len + x;
                // The order of the columns changes only at the ends of a ring.
                if x == 0 || self.extent.wraps(0) && (x == 1 || x + 1 == len) {
                    let stride = |&Arm { offset: [dx, dy, dz], .. }: &Arm<'_, f64>| {
                        let step = self.extent.plane_beside(0, x, dx).wrapping_sub(x) as isize;
                        self.extent.stride_from(line, [step, dy, dz])
                    };
                    strides =
                        arms.iter().map(|arm| (stride(arm), arm.offset == [0; 3], arm.couplings)).collect();
                    strides.sort_by_key(|arm| arm.0);
                }
                for &(stride, is_diagonal, entries) in &strides {
                    if entries[x] != 0.0 || is_diagonal {
                        columns[used] = node.wrapping_add_signed(stride) as u32;
                        values[used] = T::of(entries[x]);
                        used += 1;
                    }
                }
                *end = first_entry + used;
            }
        }
    }
}
