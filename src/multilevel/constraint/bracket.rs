//! The safeguard of Newton's method on the multiplier.

/// Where nothing bounds the multiplier and Newton's step is of no use, each step is this many times the last.
const GROWTH: f64 = 4.0;

#[derive(Debug)]
pub(super) struct Bracket {
    ends: [f64; 2],
    last_step: f64,
}

impl Default for Bracket {
    fn default() -> Self {
        Self { ends: [f64::NEG_INFINITY, f64::INFINITY], last_step: 0.0 }
    }
}

impl Bracket {
    /// The value to try after a `multiplier` that has left this `gap`: `newton`'s if that lies inside.
    pub(super) fn next(
        &mut self,
        multiplier: f64,
        gap: f64,
        newton: f64,
        scale: impl FnOnce() -> f64,
    ) -> f64 {
        self.ends[usize::from(gap < 0.0)] = multiplier;
        let [lower, upper] = self.ends;
        let next = if lower < newton && newton < upper {
            newton
        } else if (upper - lower).is_finite() {
            lower.midpoint(upper)
        } else {
            multiplier + (GROWTH * self.last_step).max(scale()).copysign(gap)
        };
        self.last_step = (next - multiplier).abs();
        next
    }
}
