//! Where the diffusion of the problem `channels` is large.

/// Sixteen squares and three slanted bands in the unit square. In 3D they do not depend on z.
pub fn is_in_channels([x, y, _]: [f64; 3]) -> bool {
    let is_odd = |t: f64| (9.0 * t).floor() % 2.0 == 1.0;
    let along = (x - 0.05) / 0.9;
    let is_in_band = |[left, right]: [f64; 2]| (0.0..0.02).contains(&(y - left - along * (right - left)));
    is_odd(x) && is_odd(y)
        || (0.0..=1.0).contains(&along)
            && [[0.24, 0.30], [0.52, 0.46], [0.69, 0.74]].into_iter().any(is_in_band)
}
