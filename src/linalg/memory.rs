//! Allocation of long vectors, and hints to the cache.

/// In bytes.
pub(crate) const CACHE_LINE: usize = 64;

/// A vector of zeros. Its pages are mapped on first touch: by the thread that works on them, or never.
pub(crate) fn zeros<T: Copy + num_traits::Zero>(len: usize) -> Vec<T> {
    vec![T::zero(); len]
}

/// Asks for the memory of the `COUNT` entries from `first` on, which may lie beyond the end of `values`.
///
/// A pass takes its vectors in turn, a block of each. Such runs are too short for the processor's own prefetcher.
#[inline(always)]
pub(crate) fn prefetch<T, const COUNT: usize>(values: &[T], first: usize) {
    let start = values.as_ptr().wrapping_add(first).cast::<i8>();
    for line in 0..(COUNT * size_of::<T>()).div_ceil(CACHE_LINE) {
        prefetch_line(start.wrapping_add(line * CACHE_LINE));
    }
}

/// A loop over rows that lie far apart asks for the one this many further on.
pub(crate) const ROWS_AHEAD: usize = 12;

/// Asks for the memory of a short row.
#[inline(always)]
pub(crate) fn prefetch_ends<T>(row: &[T]) {
    prefetch::<T, 1>(row, 0);
    prefetch::<T, 1>(row, row.len().saturating_sub(1));
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[allow(unsafe_code)]
fn prefetch_line(address: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
    // SAFETY: every x86-64 processor has the instruction, and it neither faults nor reads, whatever the address.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(address) }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn prefetch_line(_: *const i8) {}
