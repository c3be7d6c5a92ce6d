//! Quadrature on a simplex: barycentric points with their shares of the measure.

/// Zero beyond the simplex's corners.
pub(crate) type Barycentric = [f64; 4];

pub(crate) type Rule = Vec<(Barycentric, f64)>;

/// The centre of the corners whose bits are set.
#[inline]
pub(crate) fn centre_of(subset: u8) -> Barycentric {
    let share = f64::from(subset.count_ones()).recip();
    std::array::from_fn(|corner| f64::from(subset >> corner & 1) * share)
}

/// A rule of few points and positive weights that treats all corners alike. It is exact to degree 4 on a triangle, and
/// otherwise to degree 5.
pub(crate) fn symmetric_rule(dimension: usize) -> Rule {
    // Each orbit gives a share to so many corners, in all ways, and the others divide the rest.
    let orbits: &[(u32, f64, f64)] = match dimension {
        0 => &[(1, 1.0, 1.0)],
        1 => &[(2, 0.5, 4.0 / 9.0), (1, 0.112_701_665_379_258_3, 5.0 / 18.0)],
        2 => &[
            (2, 0.445_948_490_915_964_9, 0.223_381_589_678_011_47),
            (2, 0.091_576_213_509_770_74, 0.109_951_743_655_321_87),
        ],
        _ => &[
            (3, 0.310_885_919_263_300_6, 0.112_687_925_718_015_85),
            (3, 0.092_735_250_310_891_22, 0.073_493_043_116_361_96),
            (2, 0.045_503_704_125_649_65, 0.042_546_020_777_081_466),
        ],
    };
    let (corners, mut rule) = (dimension + 1, Vec::new());
    for &(count, share, weight) in orbits {
        let rest = (1.0 - f64::from(count) * share) / (corners as f64 - f64::from(count));
        for subset in (0..1_u8 << corners).filter(|subset| subset.count_ones() == count) {
            let mut at = [0.0; 4];
            (0..corners).for_each(|corner| at[corner] = if subset >> corner & 1 == 1 { share } else { rest });
            rule.push((at, weight));
        }
    }
    rule
}

/// Gauss's four-point rule along each axis of a cube that is collapsed onto the simplex. It is exact
/// to degree five, and its weights sum to one.
pub(crate) fn collapsed_gauss(dimension: usize) -> Rule {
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

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_symmetric_rules_have_their_degree() {
        let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
        for (dimension, degree) in [(1, 5), (2, 4), (3, 5)] {
            for (a, b) in (0..=degree).flat_map(|a| (0..=degree - a).map(move |b| (a, b))) {
                let rule = symmetric_rule(dimension as usize);
                let mean: f64 = rule.iter().map(|(at, weight)| weight * at[0].powi(a) * at[1].powi(b)).sum();
                let exact = factorial(dimension) * factorial(a) * factorial(b) / factorial(dimension + a + b);
                assert_relative_eq!(mean, exact, max_relative = 1e-14);
            }
        }
    }
}
