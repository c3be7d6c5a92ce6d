//! Quadrature on a simplex: barycentric points with their shares of the measure.

/// Gauss's four-point rule along each axis of a cube that is collapsed onto the simplex. It is exact
/// to degree five, and its weights sum to one.
pub(crate) fn collapsed_gauss(dimension: usize) -> Vec<([f64; 4], f64)> {
    let gauss = [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)].map(|(side, outer): (f64, f64)| {
        let node = (3.0 / 7.0 + outer * 2.0 / 7.0 * 1.2_f64.sqrt()).sqrt();
        (0.5 + 0.5 * side * node, (18.0 - outer * 30.0_f64.sqrt()) / 72.0)
    });
    (1..=dimension).fold(vec![([1.0, 0.0, 0.0, 0.0], 1.0)], |rule, corner| {
        let extended = |(at, weight): ([f64; 4], f64), (t, gauss_weight): (f64, f64)| {
            let mut at = at.map(|share| share * t);
            at[corner] = 1.0 - t;
            (at, weight * gauss_weight * corner as f64 * t.powi(corner as i32 - 1))
        };
        rule.into_iter().flat_map(|point| gauss.map(|node| extended(point, node))).collect()
    })
}
