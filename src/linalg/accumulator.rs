//! Sparse combinations of rows, without branches that depend on the entries.
//!
//! The rows are short and of all lengths, so mispredicted branches would cost more than the arithmetic.

use super::memory::{prefetch, zeros};

/// Rows are visited in roughly rising order, so the entries this far on are soon wanted.
const AHEAD: usize = 256;
/// Keys are ranked this many at a time.
const RANK_LANES: usize = 16;
/// Beyond this many keys, a comparison sort is faster than ranking each against all.
const MAX_RANKED: usize = 96;

/// Calls `place(k, rank)` with the place of each of some distinct columns in rising order.
#[inline(always)]
pub(super) fn rank_columns(columns: &[u32], mut place: impl FnMut(usize, usize)) {
    if columns.len() > MAX_RANKED {
        let mut order: Vec<usize> = (0..columns.len()).collect();
        order.sort_unstable_by_key(|&k| columns[k]);
        return order.into_iter().enumerate().for_each(|(rank, k)| place(k, rank));
    }
    for first in (0..columns.len()).step_by(RANK_LANES) {
        // Columns have 31 bits, and signed comparisons are the faster ones.
        let own: [i32; RANK_LANES] =
            std::array::from_fn(|lane| columns[(first + lane).min(columns.len() - 1)] as i32);
        let mut ranks = [0_i32; RANK_LANES];
        for &column in columns {
            (0..RANK_LANES).for_each(|lane| ranks[lane] += i32::from(own[lane] > column as i32));
        }
        let ranks = std::hint::black_box(ranks);
        (first..columns.len()).zip(ranks).for_each(|(k, rank)| place(k, rank as usize));
    }
}

/// Adds up entries by column.
pub(crate) struct Accumulator {
    sums: Vec<f64>,
    seen: Vec<u8>,
    columns: Vec<u32>,
    count: usize,
}

impl Accumulator {
    pub(crate) fn new(ncols: usize) -> Self {
        Self { sums: zeros(ncols), seen: zeros(ncols), columns: zeros(ncols + 1), count: 0 }
    }

    /// Adds `factor` times a row.
    #[inline(always)]
    pub(crate) fn add(&mut self, factor: f64, (columns, values): (&[u32], &[f64])) {
        let mut count = self.count;
        let (sums, found) = (&mut self.sums[..], &mut self.columns[..]);
        let seen = &mut self.seen[..sums.len()];
        for (&column, value) in columns.iter().zip(values) {
            sums[column as usize] += factor * value;
            found[count] = column;
            count += usize::from(std::mem::replace(&mut seen[column as usize], 1) ^ 1);
        }
        self.count = count;
    }

    /// Appends the entries to two lists in order of first appearance, and starts afresh.
    #[inline(always)]
    pub(crate) fn drain_into(&mut self, columns: &mut Vec<u32>, values: &mut Vec<f64>) {
        let found = &self.columns[..std::mem::take(&mut self.count)];
        columns.extend_from_slice(found);
        values.extend(found.iter().map(|&column| {
            self.seen[column as usize] = 0;
            std::mem::take(&mut self.sums[column as usize])
        }));
    }
}

/// Multiples of rows, listed one after the other. One long loop can then add them up.
#[derive(Default)]
pub(crate) struct Terms {
    columns: Vec<u32>,
    values: Vec<f64>,
    len: usize,
}

impl Terms {
    /// Lists `factor` times a row of a matrix. It copies `WIDTH` entries at a time, and takes back what is too much.
    #[inline(always)]
    pub(crate) fn push_row<const WIDTH: usize>(
        &mut self,
        factor: f64,
        (offsets, columns, values): (&[usize], &[u32], &[f64]),
        row: usize,
    ) {
        let (mut next, end) = (offsets[row], offsets[row + 1]);
        prefetch::<usize, 1>(offsets, row + AHEAD / WIDTH);
        prefetch::<u32, 1>(columns, next + AHEAD);
        prefetch::<f64, WIDTH>(values, next + AHEAD);
        let new_len = self.len + end - next;
        if self.columns.len() < new_len + WIDTH {
            self.columns.resize(2 * (new_len + WIDTH), 0);
            self.values.resize(self.columns.len(), 0.0);
        }
        loop {
            let (own_columns, own_values) = (&mut self.columns[self.len..], &mut self.values[self.len..]);
            if let (Some(columns), Some(values)) =
                (columns[next..].first_chunk::<WIDTH>(), values[next..].first_chunk::<WIDTH>())
            {
                own_columns[..WIDTH].copy_from_slice(columns);
                own_values[..WIDTH].iter_mut().zip(values).for_each(|(own, value)| *own = factor * value);
            } else {
                own_columns[..end - next].copy_from_slice(&columns[next..end]);
                own_values.iter_mut().zip(&values[next..end]).for_each(|(own, value)| *own = factor * value);
            }
            (next, self.len) = (next + WIDTH, self.len + WIDTH);
            if next >= end {
                break;
            }
        }
        self.len = new_len;
    }

    /// Adds the list to `sums`, and starts afresh.
    #[inline(always)]
    pub(crate) fn add_to(&mut self, sums: &mut Accumulator) {
        let len = std::mem::take(&mut self.len);
        sums.add(1.0, (&self.columns[..len], &self.values[..len]));
    }
}
