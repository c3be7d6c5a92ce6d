//! Named spans for the `tracing` feature. Without it they compile to nothing.

/// Opens a span that lasts to the end of the block.
macro_rules! span {
    ($name:literal $(, $field:ident = $value:expr)*) => {
        #[cfg(feature = "tracing")]
        let _span = tracing::info_span!($name $(, $field = $value)*).entered();
    };
}
pub(crate) use span;

/// The same task, which reports to this thread's subscriber and span on whichever thread it runs.
#[cfg(feature = "tracing")]
pub(crate) fn in_current_span<R>(task: impl FnOnce() -> R + Send) -> impl FnOnce() -> R + Send {
    let (span, subscriber) = (tracing::Span::current(), tracing::dispatcher::get_default(Clone::clone));
    move || tracing::dispatcher::with_default(&subscriber, || span.in_scope(task))
}

#[cfg(not(feature = "tracing"))]
pub(crate) fn in_current_span<R>(task: impl FnOnce() -> R + Send) -> impl FnOnce() -> R + Send {
    task
}
