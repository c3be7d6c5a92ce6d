//! Costly things that one call at a time can use.

use std::sync::Mutex;

const MAX_SPARES: usize = 8;

/// A call takes one out, or makes its own if there is none, and gives it back.
///
/// Nothing ever waits here, so neither a callback that calls again nor a fork can cause a deadlock.
pub struct Spares<T>(Mutex<Vec<T>>);

impl<T> Spares<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub fn take(&self) -> Option<T> {
        self.0.try_lock().ok()?.pop()
    }

    pub fn give_back(&self, spare: T) {
        if let Ok(mut spares) = self.0.try_lock()
            && spares.len() < MAX_SPARES
        {
            spares.push(spare);
        }
    }
}
