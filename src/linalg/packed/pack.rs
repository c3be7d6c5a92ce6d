//! Turns rows into groups, finding their bands and their repeats.

use std::ops::Range;
use std::sync::Arc;

use super::{Group, Kind, LANES, Layout, Segment};
use crate::linalg::SparseMatrix;
use crate::scalar::Real;

/// How many distinct earlier groups a new one is compared with.
const REMEMBERED: usize = 4;
/// After this many groups in a row without a band, only every so many are searched for one.
const PATIENCE: usize = 8;

impl<S: Real> Segment<S, Layout> {
    pub(super) fn pack(matrix: &SparseMatrix, rows: Range<usize>, differences: bool) -> Segment<S> {
        assert!(!differences || matrix.nrows() == matrix.ncols());
        let mut segment = Self { layout: Layout::default(), values: Vec::new() };
        // The first rows of recent distinct groups, the last used in front.
        let mut recent: Vec<(usize, Group)> = Vec::new();
        let (mut band, mut failures) = (Vec::new(), 0);
        for first in rows.clone().step_by(LANES) {
            let lanes = first..rows.end.min(first + LANES);
            let repeated = recent.iter().enumerate().find_map(|(k, &(earlier, group))| {
                let shift = shift_between(matrix, earlier, lanes.clone())
                    .filter(|&shift| !differences || shift == first - earlier)?;
                let fits = group.kind != Kind::Banded || segment.reach(&group) + shift <= matrix.ncols();
                fits.then_some((k, Group { base: group.base + shift as u32, ..group }))
            });
            let group = if let Some((k, group)) = repeated {
                recent[..=k].rotate_right(1);
                group
            } else {
                let is_worth_a_look = failures < PATIENCE || failures % PATIENCE == 0;
                let banded = is_worth_a_look && find_band(matrix, lanes.clone(), differences, &mut band);
                failures = if banded { 0 } else { failures + 1 };
                let group = segment.store(matrix, lanes, differences, banded.then_some(&band));
                recent.truncate(REMEMBERED - 1);
                recent.insert(0, (first, group));
                group
            };
            segment.layout.groups.push(group);
        }
        Segment { layout: Arc::new(segment.layout), values: segment.values }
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
        rows: Range<usize>,
        differences: bool,
        band: Option<&[u32]>,
    ) -> Group {
        let (base, width) = match band {
            Some(band) => (band.first().copied().unwrap_or(0), band.len()),
            None => {
                let first_columns = rows.clone().filter_map(|i| matrix.row_slices(i).0.first().copied());
                let base = first_columns.chain(differences.then_some(rows.start as u32)).min().unwrap_or(0);
                let lengths = rows.clone().map(|i| {
                    let columns = matrix.row_slices(i).0;
                    columns.len() - usize::from(differences && columns.contains(&(i as u32)))
                });
                (base, lengths.max().unwrap_or(0))
            }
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
        let (sums, values) = self.values[group.values..].split_at_mut(usize::from(differences));
        let offsets = &mut self.layout.offsets[group.offsets..];
        for (lane, i) in rows.enumerate() {
            // In the order of `SparseMatrix::row_sum`.
            let (mut slot, mut others, mut diagonal) = (0, 0.0, 0.0);
            for (j, value) in matrix.row(i) {
                if differences && j == i {
                    diagonal = value;
                    continue;
                }
                others += value;
                match band {
                    Some(band) => {
                        while band[slot] as usize + lane != j {
                            slot += 1
                        }
                    }
                    None => offsets[slot * LANES + lane] = j as u32 - base,
                }
                values[slot][lane] = S::of(value);
                slot += 1;
            }
            if let [sums] = sums {
                sums[lane] = S::of(others + diagonal);
            }
        }
        if band.is_some() || offsets.iter().fold(0, |all, offset| all | offset) > u16::MAX.into() {
            return group;
        }
        let narrow = Group { kind: Kind::Narrow, offsets: self.layout.narrow_offsets.len(), ..group };
        self.layout
            .narrow_offsets
            .extend(self.layout.offsets.drain(group.offsets..).map(|offset| offset as u16));
        narrow
    }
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
