//! Exponentials and logarithms without branches or calls, so that loops over them vectorise.

use crate::scalar::clamp;

/// Splits eˣ into 2·`half_power`·(1 + `rest`). Halving keeps 2¹⁰²⁴ representable.
#[inline(always)]
fn split(x: f64) -> (f64, f64) {
    // Adding this rounds to an integer and leaves that integer in the low bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    // ln 2 in two parts; the first is short enough that its multiples are exact.
    const LN_2_HIGH: f64 = f64::from_bits(std::f64::consts::LN_2.to_bits() & !0xfff);
    const LN_2_LOW: f64 = (std::f64::consts::LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

    let x = clamp(x, -707.0, 710.0);
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let k = shifted - ROUNDER;
    let r = (x - k * LN_2_HIGH) - k * LN_2_LOW;
    let half_power = f64::from_bits(shifted.to_bits().wrapping_add(1022) << 52);

    (half_power, r + series_beyond_tangent(r))
}

/// The Taylor series of eʳ from r² to r¹³, in Estrin's order. It is exact to rounding for |r| ≤ ½ ln 2.
#[inline(always)]
fn series_beyond_tangent(r: f64) -> f64 {
    let r2 = r * r;
    let r4 = r2 * r2;
    let pair = |factorial: f64, next: f64| 1.0 / factorial + r * (1.0 / (factorial * next));
    let low = pair(2.0, 3.0) + r2 * pair(24.0, 5.0);
    let middle = pair(720.0, 7.0) + r2 * pair(40_320.0, 9.0);
    let high = pair(3_628_800.0, 11.0) + r2 * pair(479_001_600.0, 13.0);
    r2 * (low + r4 * (middle + r4 * high))
}

#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    let (half_power, rest) = split(x);
    if x < -707.0 { 0.0 } else { 2.0 * (half_power * (1.0 + rest)) }
}

#[inline(always)]
pub(crate) fn exp_m1(x: f64) -> f64 {
    let (half_power, rest) = split(x);
    2.0 * (half_power * rest + (half_power - 0.5))
}

/// eˣ − 1 − x.
#[inline(always)]
pub(crate) fn exp_beyond_tangent(x: f64) -> f64 {
    // The cap keeps ∞ − ∞ away.
    let far = exp_m1(x) - clamp(x, f64::NEG_INFINITY, f64::MAX);
    if x.abs() <= 0.5 * std::f64::consts::LN_2 { series_beyond_tangent(x) } else { far }
}

/// ln x. Zero counts as the least normal number.
#[inline(always)]
fn ln(x: f64) -> f64 {
    const MANTISSA_BITS: u32 = 52;
    const TWO_TO_52: f64 = (1_u64 << MANTISSA_BITS) as f64;
    // x = 2ᵏm with m in [√½, √2). The shift makes the exponent's field carry at √2.
    let bits = clamp(x, f64::MIN_POSITIVE, f64::MAX).to_bits();
    let field = (bits + (1.0_f64.to_bits() - std::f64::consts::FRAC_1_SQRT_2.to_bits())) >> MANTISSA_BITS;
    let k = f64::from_bits(TWO_TO_52.to_bits() | field) - (TWO_TO_52 + 1023.0);
    let m = f64::from_bits(bits.wrapping_sub(field.wrapping_sub(1023) << MANTISSA_BITS));

    // ln m = 2 artanh s = 2(s + s³/3 + … + s¹⁹/19), to rounding.
    let s = (m - 1.0) / (m + 1.0);
    let (s2, s4) = (s * s, (s * s) * (s * s));
    let pair = |odd: f64| 1.0 / odd + s2 * (1.0 / (odd + 2.0));
    let series = pair(1.0) + s4 * (pair(5.0) + s4 * (pair(9.0) + s4 * (pair(13.0) + s4 * pair(17.0))));
    k * std::f64::consts::LN_2 + 2.0 * s * series
}

/// xᵃ for x ≥ 0, to a relative error of a few ε·max(1, |a ln x|).
#[inline(always)]
pub(crate) fn power(x: f64, a: f64) -> f64 {
    exp(a * ln(x))
}

#[inline(always)]
pub(crate) fn sinh(x: f64) -> f64 {
    let grown = exp_m1(x.abs());
    (0.5 * grown * (1.0 + 1.0 / (1.0 + grown))).copysign(x)
}

#[inline(always)]
pub(crate) fn cosh(x: f64) -> f64 {
    let grown = exp(x.abs());
    0.5 * (grown + 1.0 / grown)
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn agree_with_the_standard_library() {
        let wide = (-7000..=7090).map(|k| f64::from(k) * 0.100_03);
        let tiny = (1..300).map(|k| (-0.1_f64).powi(k));
        for x in wide.chain(tiny) {
            for (ours, theirs) in
                [(exp(x), x.exp()), (exp_m1(x), x.exp_m1()), (sinh(x), x.sinh()), (cosh(x), x.cosh())]
            {
                assert_relative_eq!(ours, theirs, epsilon = 0.0, max_relative = 1e-15);
            }
        }
    }

    #[test]
    fn logarithms_agree_with_the_standard_library() {
        for x in (-7000..=7000).flat_map(|k| [0.100_03, 1e-4].map(|step| (f64::from(k) * step).exp())) {
            assert_relative_eq!(ln(x), x.ln(), epsilon = 0.0, max_relative = 1e-15);
        }
    }

    #[test]
    fn overflow_to_infinity_and_keep_nan() {
        assert_eq!([exp(1e3), sinh(1e300), -sinh(-1e3), cosh(f64::NEG_INFINITY)], [f64::INFINITY; 4]);
        assert_eq!((exp(-1e3), exp_m1(-1e3)), (0.0, -1.0));
        assert!([exp, exp_m1, sinh, cosh].iter().all(|f| f(f64::NAN).is_nan()));
    }
}
