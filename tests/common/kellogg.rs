//! Kellogg's checkerboard on (−1, 1)², whose solution grows like r^0.1.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI, TAU};

/// κ in the first and the third quadrant.
pub const KELLOGG_CONTRAST: f64 = 161.447_638_797_588_1;

/// The value and the gradient of Kellogg's solution.
pub fn kellogg([x, y, _]: [f64; 3]) -> (f64, [f64; 3]) {
    let (gamma, rho, sigma) = (0.1, FRAC_PI_4, -14.922_565_104_551_52);
    let (radius, angle) = (x.hypot(y), y.atan2(x).rem_euclid(TAU));
    let quadrants = [
        (FRAC_PI_2 - sigma, FRAC_PI_2 - rho),
        (rho, PI - sigma),
        (sigma, PI + rho),
        (FRAC_PI_2 - rho, 1.5 * PI + sigma),
    ];
    let (height, shift) = quadrants[((angle / FRAC_PI_2) as usize).min(3)];
    let (size, (sin, cos)) =
        (radius.powf(gamma) * (height * gamma).cos(), ((angle - shift) * gamma).sin_cos());
    (
        size * cos,
        [x * cos + y * sin, y * cos - x * sin, 0.0].map(|own| own * gamma * size / (radius * radius)),
    )
}
