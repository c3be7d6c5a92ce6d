//! A caller's CSR slices, checked but not copied.

use num_traits::PrimInt;

use crate::error::{Error, Result, check_size};

pub(crate) struct RawRows<'a, I, T> {
    offsets: &'a [I],
    columns: &'a [I],
    values: &'a [T],
}

fn wide<I: PrimInt>(index: I) -> i128 {
    index.to_i128().unwrap_or(i128::MAX)
}

impl<'a, I: PrimInt, T: Copy> RawRows<'a, I, T> {
    pub(crate) fn new(ncols: usize, offsets: &'a [I], columns: &'a [I], values: &'a [T]) -> Result<Self> {
        let nrows = offsets.len().saturating_sub(1);
        check_size("number of matrix values", columns.len(), values.len())?;
        check_size("number of row offsets", nrows + 1, offsets.len())?;
        let (entries, mut previous) = (columns.len(), 0);
        for (row, offset) in offsets.iter().copied().map(wide).enumerate() {
            let least = if row == nrows { entries as i128 } else { previous };
            let most = if row == 0 { 0 } else { entries as i128 };
            if !(least..=most).contains(&offset) {
                return Err(Error::RowOffsets { row, offset, entries });
            }
            previous = offset;
        }
        match columns.iter().position(|&column| !(0..ncols as i128).contains(&wide(column))) {
            None => Ok(Self { offsets, columns, values }),
            Some(k) => {
                let position = offsets.partition_point(|&offset| wide(offset) <= k as i128) - 1;
                Err(Error::IndexOutOfRange {
                    what: "matrix row",
                    position,
                    index: wide(columns[k]),
                    len: ncols,
                })
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// A row's entries as given: in any order, perhaps with repeats.
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> + use<'a, I, T> {
        let span = wide(self.offsets[row]) as usize..wide(self.offsets[row + 1]) as usize;
        self.columns[span.clone()]
            .iter()
            .zip(&self.values[span])
            .map(|(&column, &value)| (wide(column) as usize, value))
    }
}
