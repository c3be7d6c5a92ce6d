//! Builds a sparse matrix row by row, in parallel.

use std::ops::Range;

use super::SparseMatrix;
use super::accumulator::rank_columns;
use super::memory::{map_pages, resident_zeros, zeros};
use super::parallel::PARALLEL_LEN;
use super::tasks::{both, for_each_task};
use crate::scalar::Real;

/// The rows of the first batch, which show how long rows are, and the most of a later one, which stays in cache.
const FIRST_BATCH: usize = 256;
const BATCH: usize = 8192;

/// Takes the entries of the rows that one thread builds.
#[derive(Debug, Default)]
pub(crate) struct RowWriter<T> {
    columns: Vec<u32>,
    values: Vec<T>,
    ends: Vec<usize>,
}

impl<T: Real> RowWriter<T> {
    /// Appends an entry to the current row. Columns must rise within a row.
    #[inline(always)]
    pub(crate) fn push(&mut self, column: u32, value: T) {
        self.columns.push(column);
        self.values.push(value);
    }

    /// Appends entries whose columns rise.
    #[inline(always)]
    pub(crate) fn extend(&mut self, columns: impl Iterator<Item = u32>, values: impl Iterator<Item = T>) {
        self.columns.extend(columns);
        self.values.extend(values);
    }

    /// Appends the entries that `entry` keeps, without a branch on that.
    #[inline(always)]
    pub(crate) fn push_kept(
        &mut self,
        (columns, values): (&[u32], &[T]),
        entry: impl Fn(u32, T) -> (bool, u32, T),
    ) {
        const RUN: usize = 8;
        for (columns, values) in columns.chunks(RUN).zip(values.chunks(RUN)) {
            let first = self.columns.len();
            self.columns.extend_from_slice(&[0; RUN]);
            self.values.extend_from_slice(&[T::zero(); RUN]);
            let (own_columns, own_values, mut kept) =
                (&mut self.columns[first..][..RUN], &mut self.values[first..][..RUN], 0);
            for (&column, &value) in columns.iter().zip(values) {
                let keep;
                (keep, own_columns[kept], own_values[kept]) = entry(column, value);
                kept += usize::from(keep);
            }
            self.columns.truncate(first + kept);
            self.values.truncate(first + kept);
        }
    }

    /// Appends entries of distinct columns, given in any order.
    #[inline(always)]
    pub(crate) fn push_distinct(&mut self, columns: &[u32], values: &[T]) {
        let first = self.columns.len();
        self.columns.extend_from_slice(columns);
        self.values.extend_from_slice(values);
        let (own_columns, own_values) = (&mut self.columns[first..], &mut self.values[first..]);
        rank_columns(columns, |k, rank| (own_columns[rank], own_values[rank]) = (columns[k], values[k]));
    }

    /// [`push_distinct`](Self::push_distinct) for at most four entries, without a loop.
    #[inline(always)]
    pub(crate) fn push_few(&mut self, columns: &[u32], values: &[T]) {
        const FEW: usize = 4;
        let (first, len) = (self.columns.len(), columns.len());
        assert!(len <= FEW);
        let Some(last) = len.checked_sub(1) else { return };
        // Copies of the last entry fill the other places, and all land where it does.
        let padded: [(u32, T); FEW] = std::array::from_fn(|k| (columns[k.min(last)], values[k.min(last)]));
        self.columns.extend_from_slice(&[0; FEW]);
        self.values.extend_from_slice(&[T::zero(); FEW]);
        for (column, value) in padded {
            let rank = (0..FEW).filter(|&k| (k < len) & (padded[k].0 < column)).count();
            (self.columns[first + rank], self.values[first + rank]) = (column, value);
        }
        self.columns.truncate(first + len);
        self.values.truncate(first + len);
    }

    /// Appends entries given in any order, adding up those of one column.
    pub(crate) fn push_unsorted(&mut self, entries: &mut [(u32, T)]) {
        entries.sort_by_key(|entry| entry.0);
        for run in entries.chunk_by(|a, b| a.0 == b.0) {
            self.push(run[0].0, run.iter().map(|entry| entry.1).sum());
        }
    }
}

/// Keeps two threads' vector lengths out of each other's cache lines.
#[repr(align(128))]
struct Padded<X>(X);

/// Pushes some rows, each followed by its end.
type Filler<'a, T> = Box<dyn FnMut(Range<usize>, &mut RowWriter<T>) + Send + 'a>;

struct Worker<'a, T> {
    writer: Padded<RowWriter<T>>,
    filler: Filler<'a, T>,
}

impl<T> Worker<'_, T> {
    fn fill(&mut self, rows: Range<usize>) {
        let writer = &mut self.writer.0;
        writer.columns.clear();
        writer.values.clear();
        writer.ends.clear();
        (self.filler)(rows, writer);
    }
}

/// Builds the matrix whose row `i` is what `row(i, scratch, writer)` pushes.
///
/// Each thread gets one `scratch`, and a row must not depend on what earlier rows left in it.
pub(crate) fn build_rows<T: Real, W: Send>(
    nrows: usize,
    ncols: usize,
    scratch: impl Fn() -> W,
    row: impl Fn(usize, &mut W, &mut RowWriter<T>) + Sync,
) -> SparseMatrix<T> {
    let row = &row;
    build_in_batches(nrows, ncols, &|| {
        let mut scratch = Padded(scratch());
        Box::new(move |rows: Range<usize>, writer: &mut RowWriter<T>| {
            // Borrowed whole, so that the closure captures the padding too.
            let scratch = &mut scratch;
            for i in rows {
                row(i, &mut scratch.0, writer);
                writer.ends.push(writer.columns.len());
            }
        })
    })
}

/// Threads fill small buffers that stay in cache, so the matrix's own memory is written once.
#[inline(never)]
fn build_in_batches<'a, T: Real>(
    nrows: usize,
    ncols: usize,
    filler: &dyn Fn() -> Filler<'a, T>,
) -> SparseMatrix<T> {
    let worker = || Worker { writer: Padded(RowWriter::default()), filler: filler() };
    let mut workers = vec![worker()];
    let mut offsets = resident_zeros::<usize>(nrows + 1);
    let (mut columns, mut values) = (Vec::new(), Vec::new());

    let mut first = 0;
    while first < nrows {
        // The first rows show whether there is enough work to share.
        if first > 0 && extrapolated(offsets[first], first, nrows) > 2 * PARALLEL_LEN {
            workers.resize_with(rayon::current_num_threads(), worker);
        }
        let batch = nrows.div_ceil(4 * workers.len()).min(if first == 0 { FIRST_BATCH } else { BATCH });
        let last = nrows.min(first + batch * workers.len());
        let shares = workers.iter_mut().zip((first..).step_by(batch));
        for_each_task(shares, |(worker, start)| worker.fill(start..last.min(start + batch)));

        let writers: Vec<_> = workers.iter().map(|worker| &worker.writer.0).collect();
        let (used, added) =
            (offsets[first], writers.iter().map(|writer| writer.columns.len()).sum::<usize>());
        if used + added > columns.len() {
            // The first few rows say too little about the others to reserve by them. Then be generous:
            // untouched pages cost nothing, and large blocks go back to the system when they are freed.
            let spare = if first == 0 { 0 } else { 2 * extrapolated(added, last - first, nrows - last) };
            columns = regrown(&columns[..used], used + added + spare);
            values = regrown(&values[..used], used + added + spare);
        }
        append(&writers, used, &mut offsets[first + 1..], &mut columns[used..], &mut values[used..]);
        first = last;
    }
    columns.truncate(offsets[nrows]);
    values.truncate(offsets[nrows]);
    columns.shrink_to_fit();
    values.shrink_to_fit();
    SparseMatrix::from_parts(ncols, offsets, columns, values)
}

/// The entries of so many `rows`, if a `sample` of rows has these `entries`.
///
/// The product would overflow a 32-bit `usize` from about 130,000 rows on. The cap keeps twice the result, at twelve
/// bytes an entry, within a fifth of the address space.
fn extrapolated(entries: usize, sample: usize, rows: usize) -> usize {
    const MOST: usize = usize::MAX / 128;
    (entries as u128 * rows as u128 / sample as u128).min(MOST as u128) as usize
}

fn regrown<T: Copy + num_traits::Zero>(old: &[T], len: usize) -> Vec<T> {
    let mut new = zeros(len);
    new[..old.len()].copy_from_slice(old);
    new
}

/// Copies the writers' rows one after the other, the first entry being the matrix's `used`th.
fn append<T: Real>(
    writers: &[&RowWriter<T>],
    used: usize,
    ends: &mut [usize],
    columns: &mut [u32],
    values: &mut [T],
) {
    if let [writer] = writers {
        map_pages(&mut columns[..writer.columns.len()]);
        map_pages(&mut values[..writer.values.len()]);
        columns[..writer.columns.len()].copy_from_slice(&writer.columns);
        values[..writer.values.len()].copy_from_slice(&writer.values);
        for (end, own) in ends.iter_mut().zip(&writer.ends) {
            *end = used + own;
        }
        return;
    }
    let (front, back) = writers.split_at(writers.len() / 2);
    let entries = front.iter().map(|writer| writer.columns.len()).sum();
    let ends = ends.split_at_mut(front.iter().map(|writer| writer.ends.len()).sum());
    let (columns, values) = (columns.split_at_mut(entries), values.split_at_mut(entries));
    both(
        || append(front, used, ends.0, columns.0, values.0),
        || append(back, used + entries, ends.1, columns.1, values.1),
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_at_the_size_does_not_overflow_at_any_width() {
        let root = 1 << (usize::BITS / 2);
        assert_eq!(extrapolated(7 * root, root, root), 7 * root);
        assert!(extrapolated(usize::MAX, 1, usize::MAX).checked_mul(2 * 12).is_some());
    }
}
