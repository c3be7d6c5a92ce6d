//! A non-quadratic F on a subdomain: the local values are written into a copy of the whole iterate.

use std::ops::Range;
use std::sync::Mutex;

use crate::energy::SmoothConvex;
use crate::energy::objective::Rows;
use crate::error::{Error, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::tasks::lock;
use crate::scalar::Real;

pub(super) struct Embedded<'a, T: Real> {
    pub(super) smooth: &'a dyn SmoothConvex<Scalar = T>,
    pub(super) nodes: &'a [u32],
    pub(super) whole: Mutex<&'a mut [T]>,
    pub(super) pattern: &'a SparseMatrix,
    /// The local Hessian that was assembled last, in the layout of `pattern`; empty before the first.
    pub(super) hessian: Mutex<&'a mut Vec<f64>>,
}

impl<T: Real> Embedded<'_, T> {
    pub(super) fn at<R>(&self, values: &[T], task: impl FnOnce(&[T]) -> R) -> R {
        let mut whole = lock(&self.whole);
        self.nodes.iter().zip(values).for_each(|(&node, &value)| whole[node as usize] = value);
        task(&whole)
    }

    pub(super) fn assemble_hessian(&self, values: &[T]) -> Result<()> {
        let mut entries = lock(&self.hessian);
        entries.clear();
        entries.resize(self.pattern.entry_count(), 0.0);
        let outcome = self.at(values, |whole| {
            (0..self.nodes.len()).try_for_each(|row| self.add_row(whole, row, &mut entries))
        });
        outcome.inspect_err(|_| entries.clear())
    }

    fn add_row(&self, whole: &[T], row: usize, entries: &mut [f64]) -> Result<()> {
        let (node, columns, first) =
            (self.nodes[row] as usize, self.pattern.row_slices(row).0, self.pattern.parts().0[row]);
        let mut outcome = Ok(());
        self.smooth.hessian_row(whole, node, &mut |j, value| match columns
            .iter()
            .position(|&column| self.nodes[column as usize] as usize == j)
        {
            _ if !value.is_finite() => {
                outcome =
                    Err(Error::NonFinite { what: "the Hessian of F", index: node, value: value.widen() })
            }
            Some(k) => entries[first + k] += value.widen(),
            None if self.nodes.binary_search(&(j as u32)).is_ok() => {
                outcome = Err(Error::PatternChanged { row: node, column: j })
            }
            None => {}
        });
        outcome
    }

    /// F's own account of a Hessian that has failed, if it has one. That may name a cell.
    pub(super) fn explain(&self, values: &[T], error: Error) -> Error {
        self.at(values, |whole| self.smooth.hessian_matrix(whole).err().unwrap_or(error))
    }
}

impl<T: Real> Rows<T> for Embedded<'_, T> {
    fn value(&self, _: &[T]) -> Option<f64> {
        None
    }

    fn gradient(&self, u: &[T], rows: Range<usize>, out: &mut [T]) {
        self.at(u, |whole| self.smooth.partial_derivatives(whole, &self.nodes[rows], out));
    }

    fn whole_gradient(&self, u: &[T], out: &mut [T]) {
        self.gradient(u, 0..self.nodes.len(), out);
    }

    fn hessian_product(&self, _: &[T], direction: &[T], rows: Range<usize>, out: &mut [T]) {
        let (hessian, (offsets, columns, first)) = (lock(&self.hessian), self.pattern.parts());
        let entries = if hessian.is_empty() { first } else { &hessian[..] };
        for (row, out) in rows.zip(out) {
            let products =
                (offsets[row]..offsets[row + 1]).map(|k| entries[k] * direction[columns[k] as usize].widen());
            *out = T::of(products.sum());
        }
    }
}
