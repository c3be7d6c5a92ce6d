//! A caller's CSR slices, with their indices copied and checked.

use std::ops::Range;

use num_traits::{AsPrimitive, PrimInt};

use super::memory::zeros;
use super::parallel::{blocks, reduce};
use crate::error::{Error, Result, check_size};

/// Each index is converted once, and what is stored is what was checked: an integer type of the
/// caller's may answer differently the next time, and the packed matrix reads without bounds checks.
pub(crate) struct RawRows<'a, C, T> {
    offsets: Vec<usize>,
    columns: Vec<C>,
    values: &'a [T],
}

fn wide<I: PrimInt>(index: I) -> i128 {
    index.to_i128().unwrap_or(i128::MAX)
}

impl<'a, C: PrimInt + Send + Sync + 'static, T: Copy + Sync> RawRows<'a, C, T>
where
    i128: AsPrimitive<C>,
{
    /// `C` must hold every index below `ncols`.
    pub(crate) fn new<I: PrimInt + Sync>(
        ncols: usize,
        offsets: &[I],
        columns: &[I],
        values: &'a [T],
    ) -> Result<Self> {
        check_size("number of matrix values", columns.len(), values.len())?;
        let offsets = checked_offsets(offsets, columns.len())?;
        let mut checked = zeros(columns.len());
        let convert = |entries: Range<usize>, [checked]: [&mut [C]; 1]| {
            for (k, checked) in entries.zip(checked) {
                let index = wide(columns[k]);
                if !(0..ncols as i128).contains(&index) {
                    let position = offsets.partition_point(|&offset| offset <= k) - 1;
                    return Err(Error::IndexOutOfRange { what: "matrix row", position, index, len: ncols });
                }
                *checked = index.as_();
            }
            Ok(())
        };
        blocks(columns.len(), [&mut checked], convert)?;
        Ok(Self { offsets, columns: checked, values })
    }

    /// The offsets and columns, if the columns rise strictly in every row.
    pub(super) fn into_sorted(self) -> Result<(Vec<usize>, Vec<C>), Self> {
        let rises =
            |row: usize| self.columns[self.offsets[row]..self.offsets[row + 1]].is_sorted_by(|a, b| a < b);
        let verdict = reduce(self.len(), |mut rows| rows.all(rises).then_some(()).ok_or(()));
        if verdict.is_ok() { Ok((self.offsets, self.columns)) } else { Err(self) }
    }

    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The columns of all entries.
    #[cfg(feature = "mpi")]
    pub(crate) fn columns(&self) -> &[C] {
        &self.columns
    }

    /// A row's entries as given: in any order, perhaps with repeats.
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (C, T)> {
        let (columns, values) = self.slices(row);
        columns.iter().copied().zip(values.iter().copied())
    }

    pub(crate) fn slices(&self, row: usize) -> (&[C], &[T]) {
        let span = self.offsets[row]..self.offsets[row + 1];
        (&self.columns[span.clone()], &self.values[span])
    }
}

fn checked_offsets<I: PrimInt>(offsets: &[I], entries: usize) -> Result<Vec<usize>> {
    let nrows = offsets.len().saturating_sub(1);
    check_size("number of row offsets", nrows + 1, offsets.len())?;
    let mut checked = Vec::with_capacity(offsets.len());
    for (row, offset) in offsets.iter().copied().map(wide).enumerate() {
        let least = if row == nrows { entries } else { checked.last().copied().unwrap_or(0) };
        let most = if row == 0 { 0 } else { entries };
        if !(least as i128..=most as i128).contains(&offset) {
            return Err(Error::RowOffsets { row, offset, entries });
        }
        checked.push(offset as usize);
    }
    Ok(checked)
}
