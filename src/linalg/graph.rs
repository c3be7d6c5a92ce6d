//! The connected components of a matrix's graph. Stored zeros connect nothing.

use super::SparseMatrix;
use super::comm::{Comm, SubComm};
use super::sets::DisjointSets;
use crate::scalar::Real;

/// The components that a rank has unknowns of, by their least global index.
#[derive(Debug)]
pub(crate) struct Components {
    /// The component of each own unknown.
    pub(crate) labels: Vec<u32>,
    /// The ranks that hold each.
    pub(crate) subcomms: Vec<SubComm>,
}

impl Components {
    pub(crate) fn of<T: Real>(matrix: &SparseMatrix<T>, comm: &Comm) -> Self {
        Self::pieces(matrix).joined(matrix, comm)
    }

    /// Those of the own unknowns alone, as if there were no ghosts.
    pub(crate) fn pieces<T: Real>(matrix: &SparseMatrix<T>) -> Self {
        let (labels, count) = own_pieces(matrix);
        Self { labels, subcomms: vec![SubComm::default(); count] }
    }

    /// Makes one piece of some rising unknowns, each of which is a piece by itself.
    pub(crate) fn merge(&mut self, singles: &[u32]) {
        let Some((&first, others)) = singles.split_first() else { return };
        let mut is_gone = vec![false; self.count()];
        others.iter().for_each(|&i| is_gone[self.label(i as usize)] = true);
        let (common, mut kept) = (self.labels[first as usize], 0);
        let new_label = |is_gone: bool| {
            kept += u32::from(!is_gone);
            if is_gone { common } else { kept - 1 }
        };
        let new_labels: Vec<u32> = is_gone.into_iter().map(new_label).collect();
        self.labels.iter_mut().for_each(|label| *label = new_labels[*label as usize]);
        self.subcomms.truncate(kept as usize);
    }

    pub(crate) fn count(&self) -> usize {
        self.subcomms.len()
    }

    #[inline]
    pub(crate) fn label(&self, i: usize) -> usize {
        self.labels[i] as usize
    }

    /// For each component, the sum of `term` over its unknowns.
    pub(crate) fn sums(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.count()];
        (0..self.labels.len()).for_each(|i| sums[self.label(i)] += term(i));
        sums.into_iter().zip(&self.subcomms).map(|(own, subcomm)| subcomm.sum(own)).collect()
    }

    /// For each component, the largest `term` of its unknowns.
    pub(crate) fn maxima(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut maxima = vec![f64::NEG_INFINITY; self.count()];
        (0..self.labels.len()).for_each(|i| maxima[self.label(i)] = maxima[self.label(i)].max(term(i)));
        maxima.into_iter().zip(&self.subcomms).map(|(own, subcomm)| subcomm.max(own)).collect()
    }

    /// Joins the ranks' pieces: each takes the least name among its neighbours', until no name changes.
    pub(crate) fn joined<T: Real>(mut self, matrix: &SparseMatrix<T>, comm: &Comm) -> Self {
        let Some(numbering) = comm.numbering() else { return self };
        let mut names = vec![usize::MAX; self.count()];
        (0..matrix.nrows()).rev().for_each(|i| names[self.label(i)] = numbering.global(i));
        let border = border_rows(matrix);
        let mut seen: Vec<f64> = (0..matrix.ncols()).map(|i| numbering.global(i) as f64).collect();
        loop {
            border.iter().for_each(|&i| seen[i] = names[self.label(i)] as f64);
            comm.share(&mut seen);
            let mut has_changed = false;
            for &i in &border {
                let name = &mut names[self.label(i)];
                for (j, _) in matrix.row(i).filter(|&(j, a)| j >= matrix.nrows() && a != T::zero()) {
                    has_changed |= (seen[j] as usize) < *name;
                    *name = (seen[j] as usize).min(*name);
                }
            }
            if !comm.any(has_changed) {
                break;
            }
        }
        let distinct = |mut names: Vec<usize>| {
            names.sort_unstable();
            names.dedup();
            names
        };
        let shared = distinct(border.iter().map(|&i| names[self.label(i)]).collect());
        let (mut subcomms, order) = (SubComm::form(numbering, shared.into_iter()), distinct(names.clone()));
        let places: Vec<u32> =
            names.iter().map(|name| order.partition_point(|other| other < name) as u32).collect();
        self.labels.iter_mut().for_each(|label| *label = places[*label as usize]);
        self.subcomms = order.iter().map(|name| subcomms.remove(name).unwrap_or_default()).collect();
        self
    }
}

/// The rows of a rank's matrix that have an entry in a ghost's column.
pub(crate) fn border_rows<T: Real>(matrix: &SparseMatrix<T>) -> Vec<usize> {
    let is_border = |&i: &usize| matrix.row_slices(i).0.last().is_some_and(|&j| j as usize >= matrix.nrows());
    if matrix.ncols() > matrix.nrows() { (0..matrix.nrows()).filter(is_border).collect() } else { Vec::new() }
}

/// The number of each own unknown's component without the ghosts, and how many there are.
fn own_pieces<T: Real>(matrix: &SparseMatrix<T>) -> (Vec<u32>, usize) {
    let mut pieces = DisjointSets::new(matrix.nrows());
    for i in 0..matrix.nrows() {
        for (j, _) in matrix.row(i).filter(|&(j, a)| j < i && a != T::zero()) {
            pieces.join(i as u32, j as u32);
        }
    }
    pieces.into_labels()
}
