//! Allocation of long vectors.

/// A vector of zeros whose pages are mapped on first touch, as huge pages where Linux allows.
pub(crate) fn zeros<T: Copy + num_traits::Zero>(len: usize) -> Vec<T> {
    let mut values = vec![T::zero(); len];
    prefer_huge_pages(&mut values);
    values
}

/// With 4 KiB pages, page faults are the largest single cost of a set-up (docs/performance.md).
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn prefer_huge_pages<T>(values: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = values.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let bytes = size_of_val(values).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: the range lies inside `values`, and the advice changes neither its contents nor
        // its access rights. A refusal only leaves the pages small.
        unsafe { libc::madvise(start.add(skipped).cast(), bytes, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &mut [T]) {}
