//! The sparse matrix that callers hand over.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::compressed::Compressed;
use super::parallel::{reduce, tabulate};
use super::stencil::{Stencil, Threads};
use crate::error::{Error, Result, check_size};
use crate::scalar::Real;

/// An immutable sparse matrix with finite entries, stored by rows. Clones share their storage.
///
/// ```
/// use additive_schwarz::SparseMatrix;
///
/// // Entries may come in any order, and repeated ones are added up.
/// let matrix = SparseMatrix::from_csr(2, &[0_u32, 3, 5], &[1, 0, 0, 0, 1], &[-1.0, 1.0, 1.0, -1.0, 2.0])?;
/// assert_eq!(matrix.multiply(&[1.0, 3.0])?, [-1.0, 5.0]);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone)]
pub struct SparseMatrix<T = f64> {
    nrows: usize,
    ncols: usize,
    /// A matrix that was made as a stencil has none until they are asked for.
    rows: Arc<OnceLock<Compressed<T>>>,
    stencil: Option<GridForm<T>>,
}

/// A matrix as a stencil.
#[derive(Clone)]
struct GridForm<T> {
    /// If it has more nodes than the matrix has rows, the idle ones are left out.
    stencil: Arc<Stencil>,
    /// Its way to the rows, which the impls without a bound on `T` could not name.
    compress: fn(&Stencil, Threads) -> Compressed<T>,
}

impl<T: Real> SparseMatrix<T> {
    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.nrows
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.ncols
    }

    /// The number of stored entries.
    pub fn entry_count(&self) -> usize {
        self.count_entries()
    }

    /// The `(column, value)` entries of a row, by rising column.
    ///
    /// # Panics
    /// If the row does not exist, as indexing a slice does.
    #[inline]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, T)> + Clone + '_ {
        self.rows().row(row)
    }

    /// The row offsets, columns and values, as [`from_csr`](Self::from_csr) takes them. Columns rise within a row.
    pub fn csr(&self) -> (&[usize], &[u32], &[T]) {
        self.store_rows();
        self.parts()
    }

    /// The product with a vector.
    ///
    /// # Errors
    /// If `x` does not have one entry per column.
    pub fn multiply(&self, x: &[T]) -> Result<Vec<T>> {
        check_size("length of the vector", self.ncols(), x.len())?;
        self.store_rows();
        Ok(tabulate(self.nrows(), |i| self.row_dot(i, x)))
    }

    /// Takes rows whose columns rise strictly and lie below `ncols`.
    pub(crate) fn from_parts(ncols: usize, offsets: Vec<usize>, columns: Vec<u32>, values: Vec<T>) -> Self {
        debug_assert!(offsets.windows(2).all(|span| columns[span[0]..span[1]].is_sorted_by(|a, b| a < b)));
        let rows = Compressed { offsets, columns, values };
        Self { nrows: rows.len(), ncols, rows: Arc::new(rows.into()), stencil: None }
    }

    pub(crate) fn from_stencil(stencil: impl Into<Arc<Stencil>>) -> Self {
        let stencil = stencil.into();
        let len = stencil.extent().len();
        Self { nrows: len, ncols: len, rows: Arc::default(), stencil: Some(GridForm::new(stencil)) }
    }

    /// The matrix of a stencil without its idle nodes.
    pub(crate) fn from_masked_stencil(stencil: Arc<Stencil>) -> Self {
        let len = stencil.mask().map_or(stencil.extent().len(), |mask| mask.active_count());
        let form = GridForm { stencil, compress: Stencil::compressed_without_idle };
        Self { nrows: len, ncols: len, rows: Arc::default(), stencil: Some(form) }
    }

    /// The stencil that this matrix is, row for row.
    pub(crate) fn stencil(&self) -> Option<&Arc<Stencil>> {
        self.any_stencil().filter(|stencil| stencil.extent().len() == self.nrows)
    }

    /// The stencil that it is but for some idle nodes.
    pub(crate) fn masked_stencil(&self) -> Option<&Arc<Stencil>> {
        self.any_stencil().filter(|stencil| stencil.extent().len() > self.nrows)
    }

    pub(crate) fn any_stencil(&self) -> Option<&Arc<Stencil>> {
        self.stencil.as_ref().map(|form| &form.stencil)
    }

    /// Has a stencil's rows written by all threads, ahead of passes that read them.
    pub(crate) fn store_rows(&self) {
        if let (None, Some(form)) = (self.rows.get(), &self.stencil) {
            // Outside the lock: a thread that waits for parallel work may take up a task that asks again.
            let rows = (form.compress)(&form.stencil, Threads::Pool);
            self.rows.get_or_init(|| rows);
        }
    }

    pub(crate) fn checked_finite(self, what: &'static str) -> Result<Self> {
        // A coupling that is not finite shows on a stencil's diagonal.
        let is_faulty = |entry: f64| f64::from(!T::of(entry).is_finite());
        if self.any_stencil().is_some_and(|stencil| stencil.largest_over_diagonal(is_faulty) == 0.0) {
            return Ok(self);
        }
        let (offsets, _, values) = self.parts();
        reduce(values.len(), |mut entries| match entries.find(|&k| !values[k].is_finite()) {
            None => Ok(()),
            Some(k) => {
                let index = offsets.partition_point(|&offset| offset <= k) - 1;
                Err(Error::NonFinite { what, index, value: values[k].widen() })
            }
        })?;
        Ok(self)
    }

    /// The row offsets, columns and values.
    pub(crate) fn parts(&self) -> (&[usize], &[u32], &[T]) {
        let Compressed { offsets, columns, values } = self.rows();
        (offsets, columns, values)
    }

    #[inline(always)]
    pub(crate) fn row_slices(&self, row: usize) -> (&[u32], &[T]) {
        self.rows().slices(row)
    }

    #[inline]
    pub(crate) fn row_dot(&self, row: usize, x: &[T]) -> T {
        self.row(row).map(|(column, value)| value * x[column]).sum()
    }

    /// The entry at a place, or zero.
    #[inline]
    pub(crate) fn entry(&self, row: usize, column: usize) -> T {
        let (columns, values) = self.row_slices(row);
        columns.binary_search(&(column as u32)).map_or(T::zero(), |k| values[k])
    }

    /// Whether both hold the same entries; immediate for clones of one matrix.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        let stencils = self.any_stencil().zip(other.any_stencil());
        Arc::ptr_eq(&self.rows, &other.rows)
            || self.nrows == other.nrows
                && stencils.map_or_else(|| self == other, |(own, other)| own == other)
    }

    /// The matrix in `f64`, in which all set-up is done. Free if it is in `f64` already.
    pub(crate) fn widened(&self) -> SparseMatrix {
        self.cast()
    }

    pub(crate) fn cast<V: Real>(&self) -> SparseMatrix<V> {
        (self as &dyn std::any::Any).downcast_ref::<SparseMatrix<V>>().cloned().unwrap_or_else(|| {
            if let Some(stencil) = self.stencil() {
                return SparseMatrix::from_stencil(Arc::clone(stencil));
            }
            if let Some(stencil) = self.masked_stencil() {
                return SparseMatrix::from_masked_stencil(Arc::clone(stencil));
            }
            let (offsets, columns, values) = self.parts();
            let values = tabulate(values.len(), |k| V::of(values[k].widen()));
            SparseMatrix::from_parts(self.ncols(), offsets.to_vec(), columns.to_vec(), values)
        })
    }

    /// Σⱼ aᵢⱼ with the diagonal last, so that it is exactly zero if the diagonal was set to cancel the others.
    pub(crate) fn row_sum(&self, row: usize) -> f64 {
        self.rows().row_sum(row)
    }

    pub(crate) fn diagonal(&self) -> Vec<T> {
        tabulate(self.nrows(), |i| self.entry(i, i))
    }

    /// The storage, which is copied only if a clone shares it.
    fn into_rows(mut self) -> Compressed<T> {
        Arc::get_mut(&mut self.rows).and_then(OnceLock::take).unwrap_or_else(|| self.rows().clone())
    }

    /// The first `nrows` rows, whose columns lie below `ncols`.
    pub(crate) fn into_first_rows(self, nrows: usize, ncols: usize) -> Self {
        if (nrows, ncols) == (self.nrows, self.ncols) {
            return self;
        }
        let Compressed { mut offsets, mut columns, mut values } = self.into_rows();
        offsets.truncate(nrows + 1);
        columns.truncate(offsets[nrows]);
        values.truncate(offsets[nrows]);
        Self::from_parts(ncols, offsets, columns, values)
    }

    /// These rows, followed by those of a matrix with at least as many columns.
    pub(crate) fn stacked_on(self, lower: &Self) -> Self {
        let Compressed { mut offsets, mut columns, mut values } = self.into_rows();
        let (lower_offsets, lower_columns, lower_values) = lower.parts();
        offsets.extend(lower_offsets[1..].iter().map(|offset| values.len() + offset));
        columns.extend_from_slice(lower_columns);
        values.extend_from_slice(lower_values);
        Self::from_parts(lower.ncols(), offsets, columns, values)
    }

    /// Σⱼ |aᵢⱼ| for each row: as a diagonal matrix, it bounds a symmetric matrix from above.
    pub(crate) fn absolute_row_sums(&self) -> Vec<f64> {
        match self.stencil() {
            Some(stencil) => stencil.absolute_row_sums(),
            None => tabulate(self.nrows(), |i| self.row(i).map(|(_, value)| value.widen().abs()).sum()),
        }
    }
}

impl SparseMatrix {
    /// The same symmetric matrix, with its stencil if it is that of a grid.
    pub(crate) fn with_detected_stencil(self) -> Self {
        let detected = || Stencil::detect(self.rows()).map(|stencil| GridForm::new(stencil.into()));
        Self { stencil: self.stencil.clone().or_else(detected), ..self }
    }
}

impl<T: Real> GridForm<T> {
    fn new(stencil: Arc<Stencil>) -> Self {
        Self { stencil, compress: Stencil::compressed }
    }
}

impl<T> SparseMatrix<T> {
    #[inline(always)]
    fn rows(&self) -> &Compressed<T> {
        self.rows.get().unwrap_or_else(|| self.rows_of_stencil())
    }

    fn count_entries(&self) -> usize {
        match (self.rows.get(), &self.stencil) {
            (None, Some(form)) => form.stencil.entry_count() - (form.stencil.extent().len() - self.nrows),
            _ => self.rows().values.len(),
        }
    }

    #[cold]
    fn rows_of_stencil(&self) -> &Compressed<T> {
        let form = self.stencil.as_ref().expect("a matrix without rows is a stencil");
        self.rows.get_or_init(|| (form.compress)(&form.stencil, Threads::Caller))
    }
}

impl<T: PartialEq> PartialEq for SparseMatrix<T> {
    fn eq(&self, other: &Self) -> bool {
        self.ncols == other.ncols && self.rows() == other.rows()
    }
}

impl<T> fmt::Debug for SparseMatrix<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SparseMatrix")
            .field("nrows", &self.nrows)
            .field("ncols", &self.ncols)
            .field("entries", &self.count_entries())
            .finish()
    }
}
