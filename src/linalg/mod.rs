//! Sparse and vector kernels. No result here depends on the number of threads.

pub(crate) mod accumulator;
pub(crate) mod capacity;
pub(crate) mod cholesky;
pub(crate) mod comm;
mod compressed;
mod derived;
pub(crate) mod direct;
pub(crate) mod elementary;
pub(crate) mod extent;
pub(crate) mod graph;
mod import;
pub(crate) mod memory;
pub(crate) mod operator;
pub(crate) mod ordering;
pub(crate) mod packed;
pub(crate) mod parallel;
pub(crate) mod product;
pub(crate) mod raw;
pub(crate) mod rows;
pub(crate) mod sets;
mod sparse;
pub(crate) mod stencil;
pub(crate) mod tasks;
pub(crate) mod vector;

pub use sparse::SparseMatrix;

/// Runs `kernel`, compiled for the widest vector instructions that this processor has.
///
/// Only code inlined into it gains, so mark the closure `#[inline(always)]`. No kernel fuses a
/// multiplication with an addition, so all instruction sets give the same bits.
#[inline(always)]
pub(crate) fn simd<R>(kernel: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(kernel)
}
