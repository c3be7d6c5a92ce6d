//! Counts of what a rank sends.

/// What one rank has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages to neighbouring ranks.
    pub messages: usize,
    /// The bytes in those messages.
    pub message_bytes: usize,
    /// Reductions and other operations over all ranks.
    pub reductions: usize,
    /// The bytes that this rank put into those.
    pub reduction_bytes: usize,
}
