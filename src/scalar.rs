//! The two floating-point types that everything is generic over.

use std::fmt::{Debug, Display, LowerExp};
use std::iter::Sum;

mod sealed {
    #[allow(unnameable_types, reason = "this is what seals `Real`")]
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// A floating-point type that the solvers work in: `f32` or `f64`. The trait is sealed.
///
/// ```
/// use additive_schwarz::Real;
///
/// fn half<T: Real>(x: T) -> T {
///     x * T::of(0.5)
/// }
/// assert_eq!(half(3.0_f32).widen(), 1.5);
/// ```
pub trait Real:
    sealed::Sealed
    + num_traits::Float
    + faer::traits::RealField
    + Sum
    + Default
    + Debug
    + Display
    + LowerExp
    + Send
    + Sync
    + 'static
{
    /// The value of this type nearest to `x`.
    fn of(x: f64) -> Self;

    /// The same value as an `f64`.
    fn widen(self) -> f64;
}

impl Real for f32 {
    #[inline(always)]
    fn of(x: f64) -> Self {
        x as f32
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        f64::from(self)
    }
}

impl Real for f64 {
    #[inline(always)]
    fn of(x: f64) -> Self {
        x
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }
}

/// Clamps without a branch or a panic, and lets NaN through so that it is reported.
#[inline(always)]
pub(crate) fn clamp<T: PartialOrd>(x: T, lower: T, upper: T) -> T {
    let x = if x < lower { lower } else { x };
    if x > upper { upper } else { x }
}

/// `weight * x`, where a zero weight also silences an `x` that has overflowed.
#[inline(always)]
pub(crate) fn weighted<T: Real>(weight: T, x: T) -> T {
    if weight == T::zero() { T::zero() } else { weight * x }
}

/// The `k`th of a sequence in [0, 1) that is evenly spread, falls in step with no numbering, and is the same on
/// every run: the multiples of the golden ratio.
pub(crate) fn quasi_random(k: usize) -> f64 {
    (k as f64 * 0.618_033_988_749_895).fract()
}

/// Such a sequence whose runs are unrelated too, so that they make independent vectors.
pub(crate) fn pseudo_random(k: usize) -> f64 {
    const PRIME: u64 = 16_777_213;
    let k = k as u64 % PRIME;
    quasi_random((k * k % PRIME * k % PRIME) as usize)
}
