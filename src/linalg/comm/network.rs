//! The messages that a communicator is built on.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Range;
use std::panic::RefUnwindSafe;

/// Another rank, and the part of a buffer that goes to it or comes from it.
pub(crate) type Route = (usize, Range<usize>);

/// Lists of numbers, by the rank that each goes to or comes from. An index travels as a float, exact up to 2⁵³.
pub(crate) type Parcels = BTreeMap<usize, Vec<f64>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reduction {
    Sum,
    Max,
}

/// A transport between two or more processes. Only the thread that made it may call it.
///
/// A `Quadratic` can hold one, so these supertraits decide the auto traits of public types.
pub(crate) trait Network: Debug + Send + Sync + RefUnwindSafe {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    /// Replaces each value by its reduction over all ranks, with the same bits on each.
    fn reduce(&self, values: &mut [f64], reduction: Reduction);

    /// One number from each rank.
    fn gather(&self, own: usize) -> Vec<usize>;

    /// Swaps parts of two buffers with the ranks that the routes name. No others take part.
    fn exchange(&self, outgoing: (&[f64], &[Route]), incoming: (&mut [f64], &[Route]));

    /// Sends parcels to ranks that do not expect them, and returns those sent here. All ranks take part.
    fn deliver(&self, parcels: Parcels) -> Parcels;
}
