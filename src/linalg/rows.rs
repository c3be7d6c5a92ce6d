//! Builds a sparse matrix row by row, in parallel.

use rayon::prelude::*;

use super::SparseMatrix;
use super::accumulator::rank_columns;
use super::memory::zeros;
use super::parallel::PARALLEL_LEN;
use crate::scalar::Real;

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

// Aligned so that two threads' vector lengths never share a cache line.
#[repr(align(128))]
struct Worker<T, W> {
    writer: RowWriter<T>,
    scratch: W,
}

/// Builds the matrix whose row `i` is what `row(i, scratch, writer)` pushes.
///
/// Each thread gets one `scratch`, and a row must not depend on what earlier rows left in it.
/// Threads fill small buffers that stay in cache, so the matrix's own memory is written once.
pub(crate) fn build_rows<T: Real, W: Send>(
    nrows: usize,
    ncols: usize,
    scratch: impl Fn() -> W,
    row: impl Fn(usize, &mut W, &mut RowWriter<T>) + Sync,
) -> SparseMatrix<T> {
    let worker = || Worker { writer: RowWriter::default(), scratch: scratch() };
    let mut workers = vec![worker()];
    let mut offsets = zeros::<usize>(nrows + 1);
    let (mut columns, mut values) = (Vec::new(), Vec::new());

    let mut first = 0;
    while first < nrows {
        // The first rows show whether there is enough work to share.
        if first > 0 && offsets[first] as u128 * nrows as u128 > (2 * PARALLEL_LEN * first) as u128 {
            workers.resize_with(rayon::current_num_threads(), worker);
        }
        let threads = workers.len();
        let batch = nrows.div_ceil(4 * threads).min(if first == 0 { 256 } else { 8192 });
        let fill = |(k, Worker { writer, scratch }): (usize, &mut Worker<T, W>)| {
            writer.columns.clear();
            writer.values.clear();
            writer.ends.clear();
            for i in first + k * batch..nrows.min(first + (k + 1) * batch) {
                row(i, scratch, writer);
                writer.ends.push(writer.columns.len());
            }
        };
        if threads == 1 {
            workers.iter_mut().enumerate().for_each(fill);
        } else {
            workers.par_iter_mut().enumerate().for_each(fill);
        }

        let (used, last) = (offsets[first], nrows.min(first + batch * threads));
        let needed = used + workers.iter().map(|worker| worker.writer.columns.len()).sum::<usize>();
        if needed > columns.len() {
            // The first few rows say too little about the others to reserve by them. Then be generous:
            // untouched pages cost nothing, and large blocks go back to the system when they are freed.
            let guess = if first == 0 {
                needed
            } else {
                needed + (needed - used) * (nrows - last) / (last - first) * 2
            };
            columns = regrown(&columns[..used], guess);
            values = regrown(&values[..used], guess);
        }
        let writers: Vec<_> = workers.iter().map(|worker| &worker.writer).collect();
        append(&writers, used, &mut offsets[first + 1..], &mut columns[used..], &mut values[used..]);
        first = last;
    }
    columns.truncate(offsets[nrows]);
    values.truncate(offsets[nrows]);
    columns.shrink_to_fit();
    values.shrink_to_fit();
    SparseMatrix::from_parts(ncols, offsets, columns, values)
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
    rayon::join(
        || append(front, used, ends.0, columns.0, values.0),
        || append(back, used + entries, ends.1, columns.1, values.1),
    );
}
