//! What the algorithms need from the other processes that share a problem.

use super::parallel::{Max, Norm};
use crate::error::Result;

/// The processes that share one problem. A vector holds this process's own entries, then copies of
/// its neighbours' (ghosts). The provided methods are those of a process on its own.
///
/// All members must make the same calls in the same order, so code may branch only on values that
/// came out of the team.
pub(crate) trait Team<T>: Sync {
    /// This member's number, and how many there are.
    fn place(&self) -> (usize, usize) {
        (0, 1)
    }

    /// Replaces each value by its sum over the team.
    fn sum(&self, _values: &mut [f64]) {}

    /// Replaces each value by its largest over the team.
    fn max(&self, _values: &mut [f64]) {}

    /// Overwrites the ghosts with their owners' entries.
    fn share(&self, _vector: &mut [T]) {}

    /// Adds the ghosts to their owners' entries.
    fn collect(&self, _vector: &mut [T]) {}

    /// Fails on every member if it fails on any.
    fn agree(&self, outcome: Result<()>) -> Result<()> {
        outcome
    }
}

impl<T> dyn Team<T> + '_ {
    pub(crate) fn is_alone(&self) -> bool {
        self.place().1 == 1
    }

    pub(crate) fn sums<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum(&mut values);
        values
    }

    pub(crate) fn maxima<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.max(&mut values);
        values
    }

    pub(crate) fn largest(&self, Max(own): Max) -> f64 {
        self.maxima([own])[0]
    }

    pub(crate) fn norm(&self, Norm(own): Norm) -> f64 {
        if self.is_alone() {
            return own;
        }
        let [largest] = self.maxima([if own.is_nan() { f64::INFINITY } else { own }]);
        if largest == 0.0 || largest.is_infinite() {
            return largest;
        }
        largest * self.sums([(own / largest).powi(2)])[0].sqrt()
    }
}

/// A process on its own.
#[derive(Debug)]
pub(crate) struct Alone;

impl<T> Team<T> for Alone {}
