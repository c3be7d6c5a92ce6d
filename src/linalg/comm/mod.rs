//! What the algorithms need from the other processes that share a problem.
//!
//! A vector holds a rank's own entries, then copies of its neighbours' (ghosts). A matrix holds the rank's own
//! rows, with a column for each entry of such a vector.

// Only MPI makes a communicator of more than one.
#![cfg_attr(not(feature = "mpi"), allow(dead_code))]

mod halo;
pub(crate) mod network;
mod numbering;
pub(crate) mod rows;
mod subcomm;

use std::sync::Arc;

pub(crate) use numbering::{Numbering, Placement};
pub(crate) use subcomm::{SubComm, UNSHARED};

use self::halo::Halo;
use self::network::{Network, Reduction};
use self::rows::ForeignRows;
use super::SparseMatrix;
use super::parallel::{self, Max, Norm};
use super::vector::peak;
use crate::error::{Error, Result};
use crate::scalar::Real;

/// The processes that share the unknowns of one matrix. For a process on its own, nothing here does anything.
///
/// All ranks must make the same calls in the same order, so code may branch only on values that these return.
#[derive(Clone, Debug, Default)]
pub(crate) struct Comm(Option<Arc<Link>>);

/// A process on its own.
pub(crate) static ALONE: Comm = Comm(None);

#[derive(Debug)]
struct Link {
    network: Arc<dyn Network>,
    numbering: Arc<Numbering>,
    halo: Halo,
}

impl Comm {
    /// The communicator that keeps the given `ghosts` up to date. They are local indices, and own ones are passed over.
    pub(crate) fn new(numbering: &Arc<Numbering>, ghosts: impl Iterator<Item = usize>) -> Self {
        let link = |network: &Arc<dyn Network>| Link {
            network: Arc::clone(network),
            numbering: Arc::clone(numbering),
            halo: Halo::new(&**network, numbering, ghosts),
        };
        Self(numbering.network().map(link).map(Arc::new))
    }

    /// The communicator that keeps up to date the ghosts that a product with `matrix` reads.
    pub(crate) fn for_columns<T: Real>(numbering: &Arc<Numbering>, matrix: &SparseMatrix<T>) -> Self {
        let ghosts_of = |i: usize| {
            let columns = matrix.row_slices(i).0.iter().rev().map(|&j| j as usize);
            columns.take_while(|&j| j >= numbering.owned())
        };
        Self::new(numbering, (0..matrix.nrows()).flat_map(ghosts_of))
    }

    /// The same communicator with own unknown i as number `places[i]`. The ghosts stay where they are.
    pub(crate) fn renumbered<T: Real>(&self, places: &[u32], matrix: &SparseMatrix<T>) -> Self {
        let Some(old) = self.numbering() else { return self.clone() };
        let moved = places[..old.owned()].iter().map(|&place| old.global(place as usize) as f64);
        let globals = Self::new(old, old.owned()..old.len()).extended(moved.collect());
        let mut numbering = old.without_ghosts();
        globals[old.owned()..].iter().for_each(|&global| _ = numbering.register(global as usize));
        Self::for_columns(&Arc::new(numbering), matrix)
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// `None` for a process on its own.
    pub(crate) fn numbering(&self) -> Option<&Arc<Numbering>> {
        self.0.as_ref().map(|link| &link.numbering)
    }

    /// This rank's number, and how many there are.
    pub(crate) fn place(&self) -> (usize, usize) {
        self.0.as_ref().map_or((0, 1), |link| (link.network.rank(), link.network.size()))
    }

    /// The rank that owns a local unknown.
    pub(crate) fn owner(&self, local: usize) -> usize {
        self.numbering().map_or(0, |numbering| numbering.owner(numbering.global(local)))
    }

    fn reduced<const N: usize>(&self, mut values: [f64; N], reduction: Reduction) -> [f64; N] {
        if let Some(link) = &self.0 {
            link.network.reduce(&mut values, reduction);
        }
        values
    }

    pub(crate) fn sums<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.reduced(values, Reduction::Sum)
    }

    pub(crate) fn maxima<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.reduced(values, Reduction::Max)
    }

    pub(crate) fn largest(&self, Max(own): Max) -> f64 {
        self.maxima([own])[0]
    }

    pub(crate) fn least(&self, own: f64) -> f64 {
        -self.maxima([-own])[0]
    }

    pub(crate) fn total(&self, own: usize) -> usize {
        self.sums([own as f64])[0] as usize
    }

    pub(crate) fn any(&self, own: bool) -> bool {
        self.maxima([f64::from(own)]) == [1.0]
    }

    /// Whether all ranks have the same values, bit for bit.
    pub(crate) fn are_equal(&self, values: &[f64]) -> bool {
        let Some(link) = &self.0 else { return true };
        // In halves, which floats hold exactly, and with both signs, so that one reduction finds the range.
        let halves = values.iter().flat_map(|value| [(value.to_bits() >> 32) as u32, value.to_bits() as u32]);
        let mut ends: Vec<f64> = halves.flat_map(|half| [f64::from(half), -f64::from(half)]).collect();
        link.network.reduce(&mut ends, Reduction::Max);
        ends.chunks(2).all(|ends| ends[0] == -ends[1])
    }

    pub(crate) fn norm(&self, Norm(own): Norm) -> f64 {
        if self.is_alone() {
            return own;
        }
        let [largest] = self.maxima([own]);
        if largest == 0.0 || largest.is_infinite() {
            return largest;
        }
        largest * self.sums([(own / largest).powi(2)])[0].sqrt()
    }

    /// The first rank for which something `holds`.
    pub(crate) fn first(&self, holds: bool) -> Option<usize> {
        let (rank, size) = self.place();
        Some(self.least(if holds { rank } else { size } as f64) as usize).filter(|&first| first < size)
    }

    /// Fails on every rank if it fails on any. The others' errors get their message when the public call ends.
    pub(crate) fn agree<R>(&self, outcome: Result<R>) -> Result<R> {
        match self.first(outcome.is_err()) {
            Some(rank) if outcome.is_ok() => Err(Error::OtherRank { rank, message: String::new() }),
            _ => outcome,
        }
    }

    /// The `error` about the unknown at which a vector is largest. The ranks that do not own it get word of that.
    pub(crate) fn blame<V: Real>(&self, own: &[V], error: impl FnOnce(usize) -> Error) -> Error {
        let size = own.get(peak(own)).map_or(-1.0, |value| value.widen().abs().min(f64::INFINITY));
        match self.first(size == self.maxima([size])[0]) {
            Some(rank) if rank != self.place().0 => Error::OtherRank { rank, message: String::new() },
            _ => error(peak(own)),
        }
    }

    /// Overwrites the ghosts with their owners' entries.
    pub(crate) fn share<V: Real>(&self, vector: &mut [V]) {
        if let Some(link) = &self.0 {
            link.halo.share(&*link.network, vector);
        }
    }

    /// Adds the ghosts to their owners' entries.
    pub(crate) fn collect<V: Real>(&self, vector: &mut [V]) {
        if let Some(link) = &self.0 {
            link.halo.collect(&*link.network, vector);
        }
    }

    /// A vector of own entries, with its ghosts.
    pub(crate) fn extended<V: Real>(&self, mut own: Vec<V>) -> Vec<V> {
        if let Some(numbering) = self.numbering() {
            own.reserve_exact(numbering.len().saturating_sub(own.len()));
            own.resize(numbering.len(), V::zero());
            self.share(&mut own);
        }
        own
    }

    /// A matrix with a row for each own unknown, followed by the ghosts' rows. Their columns join the local `columns`.
    pub(crate) fn with_ghost_rows(&self, own: SparseMatrix, columns: &mut Numbering) -> SparseMatrix {
        let Some(link) = &self.0 else { return own };
        let foreign = ForeignRows::of_ghosts(&own, &link.numbering, link.halo.ghosts(), columns);
        foreign.register_columns(columns);
        foreign.append_to(own, &link.numbering, columns)
    }

    /// A rank's rows of a square matrix, followed by the ghosts' rows as far as their columns are local.
    pub(crate) fn squared(&self, own: &SparseMatrix) -> SparseMatrix {
        let Some(Link { numbering, halo, .. }) = self.0.as_deref() else { return own.clone() };
        ForeignRows::of_ghosts(own, numbering, halo.ghosts(), numbering).append_to(
            own.clone(),
            numbering,
            numbering,
        )
    }

    /// [`parallel::in_pool`] for passes that may call the communicator, which only the caller's thread can.
    pub(crate) fn in_pool<R: Send>(&self, len: usize, passes: impl FnOnce() -> R + Send) -> R {
        parallel::in_pool(if self.is_alone() { len } else { 0 }, passes)
    }

    /// The same for [`parallel::join`].
    pub(crate) fn join<A: Send, B: Send>(
        &self,
        len: usize,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        parallel::join(if self.is_alone() { len } else { 0 }, first, second)
    }
}
