//! Both sides of an inequality.

use std::fmt;

/// The share of the quantities involved by which rounding may break an inequality.
const ROUNDING: f64 = 1e-11;

/// The claim `left ≤ right`, with both sides. An identity is given as `|difference| ≤ 0`.
///
/// Where the paper leaves a constant open, `right` is without it, and [`ratio`](Self::ratio) is the
/// least constant that would do.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inequality {
    /// The side that should be smaller.
    pub left: f64,
    /// The side that should be larger.
    pub right: f64,
    /// By how much rounding alone can put `left` above `right`.
    pub rounding: f64,
    pub(super) applies: bool,
}

impl Inequality {
    /// `size` is that of the quantities that the sides were computed from.
    pub(super) fn new(left: f64, right: f64, size: f64) -> Self {
        let finite = |x: f64| if x.is_finite() { x.abs() } else { 0.0 };
        Self {
            left,
            right,
            rounding: ROUNDING * (finite(size) + finite(left) + finite(right)) + f64::MIN_POSITIVE,
            applies: true,
        }
    }

    /// The one that comes nearest to failing, or fails most.
    pub(super) fn worst(inequalities: impl IntoIterator<Item = Self>) -> Self {
        let excess = |this: &Self| match (this.left - this.right) / this.rounding {
            excess if excess.is_nan() && this.holds() => f64::NEG_INFINITY,
            excess if excess.is_nan() => f64::INFINITY,
            excess => excess,
        };
        inequalities
            .into_iter()
            .max_by(|a, b| excess(a).total_cmp(&excess(b)))
            .unwrap_or(Self::new(0.0, 0.0, 0.0))
    }

    /// Whether `left ≤ right`, up to rounding. NaN does not hold.
    pub fn holds(&self) -> bool {
        self.left <= self.right + self.rounding
    }

    /// Whether the paper's proof covers it. With a [signed coarse basis](super#signed-coarse-bases) some
    /// inequalities may fail without any fault, and hold only by chance.
    pub fn applies(&self) -> bool {
        self.applies
    }

    /// `left / right`, or zero if `left` is.
    pub fn ratio(&self) -> f64 {
        if self.left == 0.0 { 0.0 } else { self.left / self.right }
    }
}

impl fmt::Display for Inequality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.6e} {} {:.6e}", self.left, if self.holds() { "≤" } else { "≰" }, self.right)?;
        if self.applies {
            Ok(())
        } else {
            f.write_str(" (does not apply: the coarse basis has no positive interpolation)")
        }
    }
}
