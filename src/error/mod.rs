//! The crate's error type, and the small checks that raise it.

mod file;
mod mesh;

pub use file::{FileError, Place};
pub use mesh::MeshError;

use rayon::prelude::*;

use crate::report::Solution;
use crate::scalar::Real;

/// The most unknowns, mesh nodes or mesh cells that one process handles: indices have 32 bits.
pub const MAX_UNKNOWNS: usize = i32::MAX as usize;

/// The result of everything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed, with the place and the value at fault.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not.
    #[error("{what}: expected {expected}, found {found}")]
    #[non_exhaustive]
    SizeMismatch {
        /// The size that is wrong.
        what: &'static str,
        /// The size that the other data call for.
        expected: usize,
        /// The size given.
        found: usize,
    },
    /// An index points past the end.
    #[error("{what} {position} holds the index {index}, which is not below {len}")]
    #[non_exhaustive]
    IndexOutOfRange {
        /// The kind of list: a matrix row, a subdomain, a cell.
        what: &'static str,
        /// Which of those lists.
        position: usize,
        /// The index at fault.
        index: i128,
        /// The number of valid indices.
        len: usize,
    },
    /// A size is beyond what 32-bit indices can address.
    #[error("{requested} {what} exceed the index limit of {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// What is counted.
        what: &'static str,
        /// How many were asked for.
        requested: u128,
        /// How many are possible.
        limit: usize,
    },
    /// The data hold NaN or an infinity.
    #[error("{what} is {value} at index {index}")]
    #[non_exhaustive]
    NonFinite {
        /// The data at fault.
        what: &'static str,
        /// The entry, or the row of a matrix.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// An option or a parameter is out of its range.
    #[error("{name} is {value}, but must be {expected}")]
    #[non_exhaustive]
    InvalidParameter {
        /// The parameter at fault.
        name: &'static str,
        /// Its value.
        value: f64,
        /// Its range, in words.
        expected: &'static str,
    },
    /// The row offsets of a CSR matrix do not rise from 0 to the number of entries.
    #[error("row offset {row} is {offset}, but the offsets must rise from 0 to {entries}")]
    #[non_exhaustive]
    RowOffsets {
        /// The position of the offset at fault.
        row: usize,
        /// Its value.
        offset: i128,
        /// The number of entries.
        entries: usize,
    },
    /// The matrix is not symmetric.
    #[error(
        "the matrix is not symmetric: entry ({row}, {column}) is {value}, entry ({column}, {row}) is {mirror}{}",
        if *.is_triangular { "; only one triangle is stored, so pass both" } else { "" }
    )]
    #[non_exhaustive]
    NotSymmetric {
        /// The row of the entry.
        row: usize,
        /// Its column.
        column: usize,
        /// Its value.
        value: f64,
        /// The value across the diagonal.
        mirror: f64,
        /// Whether no entry at all has its mirror, as when one triangle stands for the whole matrix.
        is_triangular: bool,
    },
    /// The matrix, or the Hessian of F, has a direction of negative curvature.
    #[error(
        "the matrix is not positive semidefinite: negative curvature in a direction around unknown {index}{}",
        if *.is_negated { "; its diagonal is negative, so negate the matrix and the load" } else { "" }
    )]
    #[non_exhaustive]
    NotPositiveSemidefinite {
        /// An unknown on which that direction is large.
        index: usize,
        /// Whether every coupled row has a negative diagonal entry, as in Δ where −Δ is meant.
        is_negated: bool,
    },
    /// A weight, or another quantity that must not be negative, is.
    #[error("{what} is {value} at index {index}, but must not be negative")]
    #[non_exhaustive]
    Negative {
        /// The data at fault.
        what: &'static str,
        /// The entry, or the row of a matrix.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// No finite value lies between a node's bounds.
    #[error("no value lies between the bounds {lower} and {upper} at index {index}")]
    #[non_exhaustive]
    CrossedBounds {
        /// The node.
        index: usize,
        /// Its lower bound.
        lower: f64,
        /// Its upper bound.
        upper: f64,
    },
    /// A vector that must lie within the term's bounds does not.
    #[error("the value {value} at index {index} lies outside the term's bounds")]
    #[non_exhaustive]
    Infeasible {
        /// The unknown.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// No values within the term's bounds meet a linear constraint.
    #[error("the constraint asks for {value}, but within the bounds its sum lies between {} and {}", .range[0], .range[1])]
    #[non_exhaustive]
    UnreachableConstraint {
        /// The value asked for.
        value: f64,
        /// The least and the greatest that can be reached.
        range: [f64; 2],
    },
    /// The term has a negative second derivative.
    #[error("the term is not convex: its second derivative is {value} at index {index}, y = {at}")]
    #[non_exhaustive]
    NotConvex {
        /// The unknown.
        index: usize,
        /// The argument of φ.
        at: f64,
        /// φ″ there.
        value: f64,
    },
    /// The term returned NaN, or an infinity at a point that the solver cannot step back from.
    #[error("the term's {what} is {value} at index {index}, y = {at}")]
    #[non_exhaustive]
    TermNotFinite {
        /// The function at fault.
        what: &'static str,
        /// The unknown.
        index: usize,
        /// The argument of φ.
        at: f64,
        /// What it returned.
        value: f64,
    },
    /// The energy has no minimiser.
    #[error(
        "the energy is unbounded below: it keeps falling as unknown {index} runs off to infinity; {}fix a value, or add a term that grows",
        .imbalance.map_or(String::new(), |net| format!("the load on its component is out of balance by {net:e}, so balance it, "))
    )]
    #[non_exhaustive]
    Unbounded {
        /// An unknown that runs off.
        index: usize,
        /// If no boundary condition holds that unknown's connected component: the total load on it,
        /// less what the term can bear.
        imbalance: Option<f64>,
    },
    /// An unknown lies in no subdomain.
    #[error("unknown {index} lies in no subdomain")]
    #[non_exhaustive]
    Uncovered {
        /// The first such unknown.
        index: usize,
    },
    /// A subdomain lists an unknown twice.
    #[error("subdomain {subdomain} lists unknown {index} twice")]
    #[non_exhaustive]
    RepeatedIndex {
        /// The subdomain.
        subdomain: usize,
        /// The unknown.
        index: usize,
    },
    /// The fixed step is larger than the colouring of the subdomains allows.
    #[error("the step τ is {step}, but must lie in (0, {limit}]: one over the number of colours")]
    #[non_exhaustive]
    StepOutOfRange {
        /// The step asked for.
        step: f64,
        /// τ₀.
        limit: f64,
    },
    /// A row of the Hessian of F has an entry where it had none at set-up.
    #[error("row {row} of the Hessian of F has an entry in column {column} that it did not have at set-up")]
    #[non_exhaustive]
    PatternChanged {
        /// The row.
        row: usize,
        /// The new column.
        column: usize,
    },
    /// A method was asked for something that it does not do.
    #[error("{method} needs {needs}")]
    #[non_exhaustive]
    Unsupported {
        /// The method.
        method: &'static str,
        /// What it lacks here.
        needs: &'static str,
    },
    /// Memory could not be allocated.
    #[error("out of memory for {what}")]
    #[non_exhaustive]
    OutOfMemory {
        /// What the memory was for.
        what: &'static str,
    },
    /// The solve ended before it converged. This holds its best iterate, as `f64`, and its report.
    #[error("the solve {} after {} iterations, at a relative residual of {:.2e}", .0.report.reason, .0.report.iterations, .0.report.relative_residual)]
    NotConverged(Box<Solution>),
    /// An adaptive solve has ended before it reached its accuracy.
    #[error(
        "the accuracy {accuracy:e} was not reached, since {reason}: the estimated error is {reached:.2e} with {unknowns} unknowns"
    )]
    #[non_exhaustive]
    AccuracyNotReached {
        /// The relative error that was asked for.
        accuracy: f64,
        /// The estimate of that on the last mesh.
        reached: f64,
        /// The unknowns of that mesh.
        unknowns: usize,
        /// What has ended the loop.
        reason: &'static str,
    },
    /// Another process of a distributed solve has failed. That process returns the typed error.
    #[error("rank {rank} failed: {message}")]
    #[non_exhaustive]
    OtherRank {
        /// The first rank that failed.
        rank: usize,
        /// What its error says.
        message: String,
    },
    /// An error of your own, from a local solver, a decomposition or a term, passed through unchanged.
    #[error(transparent)]
    Custom(Box<dyn std::error::Error + Send + Sync>),
    /// A fault in a mesh, or in the equation posed on it.
    #[error(transparent)]
    Mesh(#[from] MeshError),
    /// A file cannot be read or written.
    #[error(transparent)]
    File(#[from] FileError),
}

impl Error {
    /// Negative curvature has been met around this unknown.
    pub(crate) fn indefinite(index: usize) -> Self {
        Self::NotPositiveSemidefinite { index, is_negated: false }
    }

    /// The same error, with the unknown that it names translated by `number`.
    pub(crate) fn renumbered(mut self, number: impl Fn(usize) -> usize) -> Self {
        match &mut self {
            Self::NonFinite { index, .. }
            | Self::Negative { index, .. }
            | Self::NotPositiveSemidefinite { index, .. }
            | Self::CrossedBounds { index, .. }
            | Self::Infeasible { index, .. }
            | Self::NotConvex { index, .. }
            | Self::TermNotFinite { index, .. }
            | Self::Unbounded { index, .. } => *index = number(*index),
            Self::NotSymmetric { row, column, .. } => (*row, *column) = (number(*row), number(*column)),
            _ => {}
        }
        self
    }
}

pub(crate) fn check_size(what: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::SizeMismatch { what, expected, found }) }
}

/// Checks that so many things can be numbered in 32 bits.
pub(crate) fn check_count(what: &'static str, requested: u128) -> Result<usize> {
    if requested > MAX_UNKNOWNS as u128 {
        Err(Error::TooLarge { what, requested, limit: MAX_UNKNOWNS })
    } else {
        Ok(requested as usize)
    }
}

pub(crate) fn check_finite<T: Real>(what: &'static str, values: &[T]) -> Result<()> {
    match first_fault(values, |value| !value.is_finite()) {
        None => Ok(()),
        Some(index) => Err(Error::NonFinite { what, index, value: values[index].widen() }),
    }
}

/// Checks that the values are finite and not negative.
pub(crate) fn check_non_negative<T: Real>(what: &'static str, values: &[T]) -> Result<()> {
    let Some(index) = first_fault(values, |value| !((value >= T::zero()) & (value < T::infinity()))) else {
        return Ok(());
    };
    check_finite(what, values)?;
    Err(Error::Negative { what, index, value: values[index].widen() })
}

fn first_fault<T: Real>(values: &[T], is_faulty: impl Fn(T) -> bool + Sync) -> Option<usize> {
    const BATCH: usize = 1 << 15;
    // A fold without an early exit vectorises.
    let has_fault = |batch: &[T]| batch.iter().fold(false, |any, &value| any | is_faulty(value));
    let is_faulty_anywhere = any_batch(values.len().div_ceil(BATCH), &|k| {
        has_fault(&values[k * BATCH..values.len().min((k + 1) * BATCH)])
    });
    is_faulty_anywhere.then(|| values.iter().position(|&value| is_faulty(value)))?
}

/// It is not generic, so that rayon's code is compiled once.
#[inline(never)]
fn any_batch(count: usize, test: &(dyn Fn(usize) -> bool + Sync)) -> bool {
    if count > 1 { (0..count).into_par_iter().any(test) } else { (0..count).any(test) }
}

/// Checks that a parameter is finite and `in_range`.
pub(crate) fn check_parameter(
    name: &'static str,
    value: f64,
    in_range: bool,
    expected: &'static str,
) -> Result<()> {
    if in_range && value.is_finite() {
        Ok(())
    } else {
        Err(Error::InvalidParameter { name, value, expected })
    }
}
