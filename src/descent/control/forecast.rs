//! What the changes that an iteration has made tell of those to come.

/// The rate of convergence is averaged over this many iterations.
const WINDOW: usize = 8;
/// A rate is capped here, so that its series has a sum.
const SLOWEST_RATE: f64 = 0.999;

/// max|u⁽ⁿ⁾ − u⁽ⁿ⁻¹⁾| for n = 1, 2, …
#[derive(Debug)]
pub(super) struct Changes(Vec<f64>);

impl Changes {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self(Vec::with_capacity(capacity))
    }

    pub(super) fn push(&mut self, change: f64) {
        self.0.push(change);
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are enough to show a rate.
    pub(super) fn fill_window(&self) -> bool {
        self.len() >= WINDOW
    }

    pub(super) fn largest_of_last(&self, count: usize) -> f64 {
        self.0.iter().rev().take(count).copied().fold(0.0, f64::max)
    }

    /// The next one, if they fall as those of Newton's method do. It is zero until there are two.
    pub(super) fn next_if_quadratic(&self) -> f64 {
        let [.., before, last] = self.0[..] else { return 0.0 };
        last * (last / before).min(1.0).powi(2)
    }

    /// The rest of their geometric series, at the slower of the last and the recent mean rate.
    pub(super) fn remaining(&self) -> f64 {
        let recent = &self.0[self.len().saturating_sub(WINDOW + 1)..];
        let last = recent.last().copied().unwrap_or(f64::INFINITY);
        let &[.., before, _] = recent else { return last / (1.0 - SLOWEST_RATE) };
        let mean = (last / recent[0]).powf(1.0 / (recent.len() - 1) as f64);
        let rate = mean.max(last / before).min(SLOWEST_RATE);
        // A change that is much smaller than the trend may be a lucky one.
        last.max(0.5 * mean.min(1.0) * before) * rate / (1.0 - rate)
    }

    /// The iterations in all until their rest is `allowed`, at the rate of the last two windows of this length.
    /// `None` unless a window has just ended.
    pub(super) fn iterations_needed(&self, window: usize, allowed: f64) -> Option<f64> {
        let windows = self.0.rchunks_exact(window).filter(|_| self.len().is_multiple_of(window));
        let mut peaks = windows.map(|changes| changes.iter().copied().fold(0.0, f64::max));
        let (last, before) = (peaks.next()?, peaks.next()?);
        let decay = (before / last).ln() / window as f64;
        // The rest is about the last change over the decay.
        Some(if decay > 0.0 {
            self.len() as f64 + (last / decay / allowed).ln() / decay
        } else {
            f64::INFINITY
        })
    }
}
