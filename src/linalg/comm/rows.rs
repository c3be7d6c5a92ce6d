//! Rows of a matrix on their way between ranks. Their columns travel as global indices.

use super::network::Parcels;
use super::numbering::Numbering;
use crate::linalg::SparseMatrix;
use crate::linalg::rows::{RowWriter, build_rows};

/// Rows with their global indices, in rising order. An index may come more than once.
#[derive(Debug, Default)]
pub(crate) struct ForeignRows {
    /// Each row's index, and where its entries start and end.
    rows: Vec<(usize, usize, usize)>,
    entries: Vec<(usize, f64)>,
}

/// Appends a row's index, its length and its entries.
fn pack(parcel: &mut Vec<f64>, global: usize, entries: impl Iterator<Item = (usize, f64)>) {
    let first = parcel.len();
    parcel.extend([global as f64, 0.0]);
    parcel.extend(entries.flat_map(|(column, value)| [column as f64, value]));
    parcel[first + 1] = ((parcel.len() - first) / 2 - 1) as f64;
}

impl ForeignRows {
    fn unpack(parcels: &Parcels) -> Self {
        let mut this = Self::default();
        let mut pairs = parcels.values().flat_map(|parcel| parcel.as_chunks().0);
        while let Some(&[global, len]) = pairs.next() {
            let first = this.entries.len();
            this.entries
                .extend(pairs.by_ref().take(len as usize).map(|&[column, value]| (column as usize, value)));
            this.rows.push((global as usize, first, this.entries.len()));
        }
        this.rows.sort_unstable();
        this
    }

    /// Asks the owners for the rows with these `globals` as their indices. `own_row` answers the other ranks.
    pub(crate) fn fetch<R: Iterator<Item = (usize, f64)>>(
        numbering: &Numbering,
        globals: impl Iterator<Item = usize>,
        own_row: impl Fn(usize) -> R,
    ) -> Self {
        let answer = |(member, wanted): (usize, Vec<f64>)| {
            let mut parcel = Vec::new();
            for global in wanted.into_iter().map(|global| global as usize) {
                pack(&mut parcel, global, own_row(global - numbering.own().start));
            }
            (member, parcel)
        };
        let requests = numbering.deliver(numbering.by_owner(globals));
        Self::unpack(&numbering.deliver(requests.into_iter().map(answer).collect()))
    }

    /// The rows that the owners of some `ghosts` have of a matrix.
    pub(super) fn of_ghosts(
        own: &SparseMatrix,
        rows: &Numbering,
        ghosts: impl Iterator<Item = usize>,
        columns: &Numbering,
    ) -> Self {
        let own_row = |i: usize| own.row(i).map(|(j, a)| (columns.global(j), a));
        Self::fetch(rows, ghosts.map(|ghost| rows.global(ghost)), own_row)
    }

    /// Sends the ghosts' rows of a matrix to their owners, and returns those that arrive.
    pub(crate) fn collect(matrix: &SparseMatrix, rows: &Numbering, columns: &Numbering) -> Self {
        let mut parcels = Parcels::new();
        for ghost in (rows.owned()..matrix.nrows()).filter(|&i| matrix.row(i).any(|entry| entry.1 != 0.0)) {
            let global = rows.global(ghost);
            let entries = matrix.row(ghost).map(|(j, a)| (columns.global(j), a));
            pack(parcels.entry(rows.owner(global)).or_default(), global, entries);
        }
        Self::unpack(&rows.deliver(parcels))
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        self.entries.iter().map(|entry| entry.0)
    }

    /// The entries of all rows with this index.
    pub(crate) fn row(&self, global: usize) -> impl Iterator<Item = (usize, f64)> {
        let later = &self.rows[self.rows.partition_point(|row| row.0 < global)..];
        let own = later.iter().take_while(move |row| row.0 == global);
        own.flat_map(|&(_, start, end)| self.entries[start..end].iter().copied())
    }

    /// Makes ghosts of the columns that are not local yet.
    pub(crate) fn register_columns(&self, numbering: &mut Numbering) {
        self.columns().for_each(|column| _ = numbering.register(column));
    }

    /// The entries of a row in those columns that are local.
    fn local_row(&self, global: usize, columns: &Numbering) -> impl Iterator<Item = (u32, f64)> {
        self.row(global).filter_map(|(column, value)| Some((columns.local(column)? as u32, value)))
    }

    /// A matrix of own rows, followed by these as the rows of its ghosts. Columns that are not local are left out.
    pub(crate) fn append_to(&self, own: SparseMatrix, rows: &Numbering, columns: &Numbering) -> SparseMatrix {
        let ghost_rows =
            build_rows(rows.len() - rows.owned(), columns.len(), Vec::new, |k, entries, writer| {
                entries.clear();
                entries.extend(self.local_row(rows.global(rows.owned() + k), columns));
                writer.push_unsorted(entries);
            });
        own.stacked_on(&ghost_rows)
    }

    /// The own rows of a matrix, with these added to them. Its own ghosts' rows have been [collected](Self::collect).
    pub(crate) fn add_to(&self, matrix: SparseMatrix, rows: &Numbering, columns: &Numbering) -> SparseMatrix {
        if self.rows.is_empty() && matrix.nrows() >= rows.owned() {
            return matrix.into_first_rows(rows.owned(), columns.len());
        }
        let mut has_more = vec![false; rows.owned()];
        self.rows.iter().for_each(|row| has_more[row.0 - rows.own().start] = true);
        let write_row = |i: usize, entries: &mut Vec<(u32, f64)>, writer: &mut RowWriter<f64>| {
            let (own_columns, values) =
                if i < matrix.nrows() { matrix.row_slices(i) } else { Default::default() };
            if !has_more[i] {
                return writer.extend(own_columns.iter().copied(), values.iter().copied());
            }
            entries.clear();
            entries.extend(own_columns.iter().copied().zip(values.iter().copied()));
            entries.extend(self.local_row(rows.global(i), columns));
            writer.push_unsorted(entries);
        };
        build_rows(rows.owned(), columns.len(), Vec::new, write_row)
    }
}

/// The own rows of the sum of all ranks' `shares` in a square matrix.
pub(crate) fn sum_shares(shares: SparseMatrix, numbering: &mut Numbering) -> SparseMatrix {
    let foreign = ForeignRows::collect(&shares, numbering, numbering);
    foreign.register_columns(numbering);
    foreign.add_to(shares, numbering, numbering)
}
