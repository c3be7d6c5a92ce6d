//! The extrapolation that the fast gradient methods share.
//!
//! t ← ½ + √(¼ + t²), and the factor is (t_old − 1)/t.

/// The most steps of a fast gradient method on one subspace problem.
pub(super) const MAX_STEPS: usize = 5000;
/// A step within this many units of rounding of the values ends it too.
pub(super) const NOISE: f64 = 4.0;

/// FISTA's sequence of extrapolation factors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Momentum(f64);

impl Momentum {
    pub(super) const REST: Self = Self(1.0);

    /// The next factor, which is zero after a restart: when the last step turned against the motion.
    pub(super) fn next(&mut self, restart: bool) -> f64 {
        let old = self.0;
        self.0 = if restart { 1.0 } else { 0.5 + (0.25 + old * old).sqrt() };
        if restart { 0.0 } else { (old - 1.0) / self.0 }
    }
}
