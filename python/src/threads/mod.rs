//! Where the crate's code runs. Every call that may be parallel goes through here, so rayon's global pool, which
//! would not survive a fork, is never started.

mod job;
mod pool;
mod spares;

pub use job::{Caller, interruptible};
pub use pool::in_pool;
pub use spares::Spares;
