//! Allocation of long vectors.

/// A vector of zeros. Its pages are mapped on first touch: by the thread that works on them, or never.
pub(crate) fn zeros<T: Copy + num_traits::Zero>(len: usize) -> Vec<T> {
    vec![T::zero(); len]
}
