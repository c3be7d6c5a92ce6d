//! Turns rows into groups, finding their bands and their repeats.

use std::ops::Range;
use std::sync::Arc;

use super::{Group, Kind, LANES, Layout, Segment};
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::BLOCK;
use crate::scalar::Real;

/// How many distinct earlier groups a new one is compared with.
const REMEMBERED: usize = 4;
/// After this many groups in a row without a band, only every so many are searched for one.
const PATIENCE: usize = 8;
/// Rows are sorted if that saves this many entries of padding for each. It costs about one and a half.
const WORTH_SORTING: f64 = 2.0;

/// What the search for repeats and bands keeps from one group to the next.
#[derive(Default)]
struct Search {
    /// The first rows of recent distinct groups, the last used in front.
    recent: Vec<(usize, Group)>,
    band: Vec<u32>,
    failures: usize,
}

/// The rows of a whole block by length, counted from its first; none if that would save little.
fn order_by_length(matrix: &SparseMatrix, rows: Range<usize>) -> Vec<[u16; LANES]> {
    let offsets = &matrix.parts().0[rows.start..=rows.end];
    let length = |row: usize| offsets[row + 1] - offsets[row];
    let width = |group: usize| (group * LANES..(group + 1) * LANES).map(length).max().unwrap_or(0);
    if rows.len() < BLOCK {
        return Vec::new();
    }
    let padding = LANES * (0..BLOCK / LANES).map(width).sum::<usize>() - (offsets[BLOCK] - offsets[0]);
    if (padding as f64) < WORTH_SORTING * BLOCK as f64 {
        return Vec::new();
    }
    // A counting sort, in which all very long rows count alike.
    const CLASSES: usize = 256;
    let (mut cursors, mut total) = ([0; CLASSES], 0);
    (0..BLOCK).for_each(|row| cursors[length(row).min(CLASSES - 1)] += 1);
    cursors.iter_mut().for_each(|cursor| total += std::mem::replace(cursor, total));
    let mut order = vec![[0; LANES]; BLOCK / LANES];
    for row in 0..BLOCK {
        let cursor = &mut cursors[length(row).min(CLASSES - 1)];
        order.as_flattened_mut()[*cursor] = row as u16;
        *cursor += 1;
    }
    order
}

impl<S: Real> Segment<S, Layout> {
    pub(super) fn pack(matrix: &SparseMatrix, rows: Range<usize>, differences: bool) -> Segment<S> {
        assert!(!differences || rows.end <= matrix.ncols());
        let mut segment = Self { layout: Layout::default(), values: Vec::new() };
        let mut search = Search::default();
        // Enough unless there is much padding. Pages that stay untouched cost nothing.
        let entries = matrix.parts().0[rows.end] - matrix.parts().0[rows.start];
        segment.values.reserve(entries.div_ceil(LANES) * 3 / 2);
        for block in rows.clone().step_by(BLOCK).map(|first| first..rows.end.min(first + BLOCK)) {
            let order = order_by_length(matrix, block.clone());
            if order.is_empty() {
                for first in block.clone().step_by(LANES) {
                    let group = segment.group_in_order(
                        matrix,
                        first..block.end.min(first + LANES),
                        differences,
                        &mut search,
                    );
                    segment.layout.groups.push(group);
                }
            }
            for lanes in &order {
                let group = segment.store(
                    matrix,
                    lanes.iter().map(|&row| block.start + usize::from(row)),
                    differences,
                    None,
                );
                segment.layout.groups.push(group);
            }
            segment.layout.orders.push(order);
        }
        Segment { layout: Arc::new(segment.layout), values: segment.values }
    }

    /// The group of consecutive rows: a recent one again, or else a new one.
    fn group_in_order(
        &mut self,
        matrix: &SparseMatrix,
        rows: Range<usize>,
        differences: bool,
        search: &mut Search,
    ) -> Group {
        let (Search { recent, band, failures }, first) = (search, rows.start);
        let repeated = recent.iter().enumerate().find_map(|(k, &(earlier, group))| {
            let shift = shift_between(matrix, earlier, rows.clone())
                .filter(|&shift| !differences || shift == first - earlier)?;
            let fits = group.kind != Kind::Banded || self.reach(&group) + shift <= matrix.ncols();
            fits.then_some((k, Group { base: group.base + shift as u32, ..group }))
        });
        if let Some((k, group)) = repeated {
            recent[..=k].rotate_right(1);
            return group;
        }
        let is_worth_a_look = *failures < PATIENCE || *failures % PATIENCE == 0;
        let is_banded = is_worth_a_look && find_band(matrix, rows.clone(), differences, band);
        *failures = if is_banded { 0 } else { *failures + 1 };
        let group = self.store(matrix, rows, differences, is_banded.then_some(band));
        recent.truncate(REMEMBERED - 1);
        recent.insert(0, (first, group));
        group
    }

    /// One past the last column that a banded group reads.
    fn reach(&self, group: &Group) -> usize {
        let last = self.layout.offsets[group.offsets..][..group.width as usize].last();
        group.base as usize + last.map_or(0, |&offset| offset as usize + LANES)
    }

    /// Stores a new group; `band` holds the first lane's columns if the group is banded.
    fn store(
        &mut self,
        matrix: &SparseMatrix,
        rows: impl Iterator<Item = usize> + Clone,
        differences: bool,
        band: Option<&[u32]>,
    ) -> Group {
        let (base, width) = match band {
            Some(band) => (band.first().copied().unwrap_or(0), band.len()),
            None => base_and_width(matrix, rows.clone(), differences),
        };
        let group = Group {
            base,
            width: width as u32,
            offsets: self.layout.offsets.len(),
            values: self.values.len(),
            kind: if band.is_some() { Kind::Banded } else { Kind::Wide },
        };
        self.values.resize(group.values + width + usize::from(differences), [S::zero(); LANES]);
        match band {
            Some(band) => self.layout.offsets.extend(band.iter().map(|column| column - base)),
            None => self.layout.offsets.resize(group.offsets + width * LANES, 0),
        }
        self.write_entries(matrix, rows, differences, band, group);
        if band.is_some() { group } else { self.narrowed(group) }
    }

    /// Fills a new group with one row to a lane. With `differences`, the row's sum takes the diagonal's place.
    fn write_entries(
        &mut self,
        matrix: &SparseMatrix,
        rows: impl Iterator<Item = usize>,
        differences: bool,
        band: Option<&[u32]>,
        group: Group,
    ) {
        let (sums, values) = self.values[group.values..].split_at_mut(usize::from(differences));
        let offsets = &mut self.layout.offsets[group.offsets..];
        for (lane, i) in rows.enumerate() {
            let (columns, entries) = matrix.row_slices(i);
            // Found and passed over without a branch.
            let own = if differences {
                columns.iter().filter(|&&j| (j as usize) < i).count()
            } else {
                columns.len()
            };
            let skipped = usize::from(columns.get(own) == Some(&(i as u32)));
            // In the order of `SparseMatrix::row_sum`.
            let (mut slot, mut others) = (0, 0.0);
            for k in (0..columns.len() - skipped).map(|k| k + skipped * usize::from(k >= own)) {
                others += entries[k];
                match band {
                    Some(band) => {
                        while band[slot] + lane as u32 != columns[k] {
                            slot += 1
                        }
                    }
                    None => offsets[slot * LANES + lane] = columns[k] - group.base,
                }
                values[slot][lane] = S::of(entries[k]);
                slot += 1;
            }
            if let [sums] = sums {
                sums[lane] = S::of(others + if skipped == 1 { entries[own] } else { 0.0 });
            }
        }
    }

    /// The last group with its offsets in 16 bits, if they fit.
    fn narrowed(&mut self, group: Group) -> Group {
        if self.layout.offsets[group.offsets..].iter().fold(0, |all, offset| all | offset) > u16::MAX.into() {
            return group;
        }
        let narrow = Group { kind: Kind::Narrow, offsets: self.layout.narrow_offsets.len(), ..group };
        self.layout
            .narrow_offsets
            .extend(self.layout.offsets.drain(group.offsets..).map(|offset| offset as u16));
        narrow
    }
}

/// The least column that some rows read, and the most entries that one of them stores.
fn base_and_width(
    matrix: &SparseMatrix,
    rows: impl Iterator<Item = usize>,
    differences: bool,
) -> (u32, usize) {
    let (mut base, mut width) = (None::<u32>, 0);
    for i in rows {
        let columns = matrix.row_slices(i).0;
        let own = differences.then_some(i as u32);
        base = [base, own, columns.first().copied()].into_iter().flatten().min();
        width = width.max(columns.len() - usize::from(differences && has_diagonal(columns, i)));
    }
    (base.unwrap_or(0), width)
}

/// A fold without an early exit, whose place would be mispredicted.
#[inline(always)]
fn has_diagonal(columns: &[u32], row: usize) -> bool {
    columns.iter().fold(false, |found, &column| found | (column as usize == row))
}

/// By how many columns `rows` are shifted copies of the group that starts at row `earlier`.
fn shift_between(matrix: &SparseMatrix, earlier: usize, rows: Range<usize>) -> Option<usize> {
    let (offsets, columns, values) = matrix.parts();
    let (old, new) = (&offsets[earlier..=earlier + LANES], &offsets[rows.start..=rows.end]);
    let (old_span, new_span) = (old[0]..old[LANES], new[0]..new[rows.len()]);
    if rows.len() < LANES
        || old_span.len() != new_span.len()
        || new_span.is_empty()
        || values[old[0]] != values[new[0]]
    {
        return None;
    }
    let shift = columns[new[0]].checked_sub(columns[old[0]])?;
    // Folds without an early exit, which vectorise.
    let same = old.iter().zip(new).fold(true, |same, (a, b)| same & (b - a == new[0] - old[0]))
        && columns[old_span.clone()]
            .iter()
            .zip(&columns[new_span.clone()])
            .fold(true, |same, (a, b)| same & (b.wrapping_sub(*a) == shift))
        && values[old_span].iter().zip(&values[new_span]).fold(true, |same, (a, b)| same & (a == b));
    same.then_some(shift as usize)
}

/// Collects the diagonals of `rows` as columns of the first lane, and says whether they are few
/// enough to beat a gather and lie wholly inside the matrix.
fn find_band(matrix: &SparseMatrix, rows: Range<usize>, skip_diagonal: bool, band: &mut Vec<u32>) -> bool {
    band.clear();
    let mut longest = 0;
    for (lane, i) in rows.enumerate() {
        let columns = matrix.row_slices(i).0;
        longest = longest.max(columns.len());
        let mut slot = 0;
        for &column in columns.iter().filter(|&&column| !(skip_diagonal && column as usize == i)) {
            let Some(start) = column.checked_sub(lane as u32) else { return false };
            while band.get(slot).is_some_and(|&known| known < start) {
                slot += 1;
            }
            if band.get(slot) != Some(&start) {
                band.insert(slot, start);
            }
        }
        if band.len() > 2 * longest {
            return false;
        }
    }
    band.last().is_none_or(|&last| last as usize + LANES <= matrix.ncols())
}
