//! Allocation of long vectors, and hints to the cache.

use super::tasks::for_each_task;

/// In bytes.
pub(crate) const CACHE_LINE: usize = 64;
const MAPPED_AT_ONCE: usize = 1 << 19;

/// A vector of zeros. Its pages are mapped on first touch: by the thread that works on them, or never.
pub(crate) fn zeros<T: Copy + num_traits::Zero>(len: usize) -> Vec<T> {
    vec![T::zero(); len]
}

/// A vector of zeros, all of which are about to be written.
pub(crate) fn resident_zeros<T: Copy + Send + num_traits::Zero>(len: usize) -> Vec<T> {
    let mut values = zeros(len);
    if size_of_val(&values[..]) >= 2 * MAPPED_AT_ONCE {
        for_each_task(values.chunks_mut(MAPPED_AT_ONCE / size_of::<T>()), map_pages);
    }
    values
}

/// Has the pages of some values mapped by one call, which takes half as long as a fault for each.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(crate) fn map_pages<T>(values: &mut [T]) {
    const PAGE: usize = 4096;
    let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), size_of_val(values));
    let skipped = start.addr().next_multiple_of(PAGE) - start.addr();
    if bytes > skipped + 8 * PAGE {
        // SAFETY: the range lies within `values`, and this advice changes no byte. If it fails, as it does before
        // Linux 5.14 or with larger pages, the pages are mapped on first touch.
        unsafe { libc::madvise(start.add(skipped).cast(), bytes - skipped, libc::MADV_POPULATE_WRITE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn map_pages<T>(_: &mut [T]) {}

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
