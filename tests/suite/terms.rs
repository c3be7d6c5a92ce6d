//! The built-in terms and the provided prox, against closed forms.

use additive_schwarz::SeparableConvex;
use additive_schwarz::terms::*;
use approx::assert_relative_eq;
use proptest::prelude::*;

use crate::support::*;

#[test]
fn values_and_derivatives_are_those_of_the_formulas() {
    let y: f64 = -0.7;
    let cases: [(Term, [f64; 3]); 8] = [
        (
            Box::new(Ions::new([(1.0, 1.5), (-1.0, 1.5)])),
            [3.0 * (y.cosh() - 1.0), 3.0 * y.sinh(), 3.0 * y.cosh()],
        ),
        (
            Box::new(Ions::new([(2.0, 3.0), (0.0, 5.0), (7.0, 0.0)])),
            [3.0 * (-2.0 * y).exp_m1(), -6.0 * (-2.0 * y).exp(), 12.0 * (-2.0 * y).exp()],
        ),
        (
            Box::new(Monomial::new(3.0, 1.5)),
            [2.0 * 0.7_f64.powf(1.5), -3.0 * 0.7_f64.sqrt(), 1.5 / 0.7_f64.sqrt()],
        ),
        (Box::new(Monomial::new(2.0, 5.0)), [0.4 * 0.7_f64.powi(5), -2.0 * y.powi(4), 8.0 * 0.7_f64.powi(3)]),
        (
            Box::new(Monomial::new(2.0, 2.5)),
            [0.8 * 0.7_f64.powf(2.5), -2.0 * 0.7_f64.powf(1.5), 3.0 * 0.7_f64.sqrt()],
        ),
        (
            Box::new(Sinh::new(2.0, 4.0)),
            [0.5 * ((4.0 * y).cosh() - 1.0), 2.0 * (4.0 * y).sinh(), 8.0 * (4.0 * y).cosh()],
        ),
        (
            Box::new(Exponential::new(-2.0, -4.0)),
            [0.5 * (-4.0 * y).exp_m1(), -2.0 * (-4.0 * y).exp(), 8.0 * (-4.0 * y).exp()],
        ),
        (Box::new(Scaled::new(L1::new(2.0), [3.0])), [4.2, -6.0, 0.0]),
    ];
    for (term, expected) in cases {
        let found = [term.value(0, y), term.derivative(0, y), term.second_derivative(0, y)];
        assert_relative_eq!(&found[..], &expected[..], max_relative = 1e-14);
    }
}

#[test]
fn a_power_below_two_is_flat_and_infinitely_bent_at_zero() {
    let term = Monomial::new(3.0, 1.5);
    assert_eq!(
        [term.value(0, 0.0), term.derivative(0, 0.0), term.second_derivative(0, 0.0)],
        [0.0, 0.0, f64::INFINITY]
    );
    // y + 3√y = 10 at y = 4.
    assert_relative_eq!(term.prox(0, -10.0, 1.0), -4.0, max_relative = 1e-14);
    assert!(additive_schwarz::theory::check_term(&term, 0, &[-2.0, 0.0, 0.3, 1.0]).unwrap().holds());
}

#[test]
fn neutral_ions_are_accurate_near_zero_and_overflow_with_the_right_sign() {
    // Σ cz² = 0.16, and Σ cz³ = 0.06.
    let term = Ions::new([(1.0, 0.05), (2.0, 0.01), (-1.0, 0.07)]);
    for y in [1e-9_f64, -1e-9, 1e-100] {
        assert_relative_eq!(term.value(0, y) / (y * y), 0.08 - 0.01 * y, max_relative = 1e-14);
        assert_relative_eq!(term.derivative(0, y) / y, 0.16 - 0.03 * y, max_relative = 1e-14);
    }
    for y in [800.0, -800.0, 1e300, -1e300, f64::INFINITY, f64::NEG_INFINITY] {
        let found = [term.value(0, y), term.derivative(0, y), term.second_derivative(0, y)];
        assert_eq!(found, [f64::INFINITY, f64::INFINITY.copysign(y), f64::INFINITY], "at {y}");
    }
}

#[test]
fn ions_with_a_bad_charge_or_concentration_are_refused() {
    for (species, name) in
        [((1.0, -0.1), "concentration"), ((0.0, f64::NAN), "concentration"), ((f64::NAN, 0.1), "charge")]
    {
        let error = problem(&chain(3, 2.0), &[1.0; 3], Ions::new([(-1.0, 0.1), species])).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
    }
}

#[test]
fn kinks_bounds_and_proxes_of_combined_terms_agree_on_blocks_and_on_nodes() {
    let (nodes, y): (Vec<u32>, Vec<f64>) = (0..700).map(|k| (699 - k, 0.02 * f64::from(k) - 7.0)).unzip();
    let factors: Vec<f64> = (0..700).map(|node| f64::from(node % 3)).collect();
    let floor = Bounds::lower((0..700).map(|node| f64::from(node % 11) - 8.0).collect::<Vec<_>>());
    let terms: [Term; 4] = [
        Box::new(Sum::new(Scaled::new(Monomial::new(1.0, 2.0), factors.clone()), floor.clone())),
        Box::new(Sum::new(Sinh::new(1.0, 150.0), L1::new(2.0))),
        Box::new(Sum::new(Monomial::new(1.0, 1.5), Scaled::new(Bounds::uniform(-1.0, 0.5), factors.clone()))),
        Box::new(Scaled::new(Sum::new(Sum::new(L1::new(1.0), Exponential::new(1.0, 2.0)), floor), factors)),
    ];
    for term in terms {
        let [mut left, mut right, mut below, mut above, mut lower, mut upper] = [(); 6].map(|()| y.clone());
        term.write_one_sided_derivatives(&nodes, &y, &mut left, &mut right);
        term.write_kinks_around(&nodes, &y, &mut below, &mut above);
        term.write_bounds(&nodes, &mut lower, &mut upper);
        for (k, node) in nodes.iter().map(|&node| node as usize).enumerate() {
            assert_eq!((left[k], right[k]), term.one_sided_derivatives(node, y[k]));
            assert_eq!(
                [(below[k], above[k]), (lower[k], upper[k])],
                [term.kinks_around(node, y[k]), term.bounds(node)]
            );
        }
        for step in [0.0, 1e-9, 1e-3, 1.0, 1e6] {
            let mut proxes = y.clone();
            term.apply_proxes(&nodes, &[step; 700], &mut proxes);
            for ((&node, &point), found) in nodes.iter().zip(&y).zip(proxes) {
                assert_relative_eq!(
                    found,
                    term.prox(node as usize, point, step),
                    max_relative = 1e-12,
                    epsilon = 0.0
                );
            }
        }
    }
}

#[test]
fn the_methods_on_blocks_agree_with_those_on_nodes() {
    let (nodes, y): (Vec<u32>, Vec<f64>) = (0..700).map(|k| (699 - k, 0.02 * f64::from(k) - 7.0)).unzip();
    let factors: Vec<f64> = (0..700).map(|node| f64::from(node % 3)).collect();
    let terms: [Term; 3] = [
        Box::new(Ions::new([(2.0, 0.5), (-1.0, 1.0)])),
        Box::new(Ions::new([(2.0, 0.5), (-3.0, 1.0)])),
        Box::new(Sum::new(Sinh::new(1.0, 2.0), Scaled::new(Ions::new([(1.0, 2.0)]), factors))),
    ];
    for term in terms {
        let [mut values, mut slopes, mut bends] = [(); 3].map(|()| vec![f64::NAN; y.len()]);
        term.write_values(&nodes, &y, &mut values);
        term.derivatives(&nodes, &y, &mut slopes);
        term.second_derivatives(&nodes, &y, &mut bends);
        for (k, (node, &y)) in nodes.iter().map(|&node| node as usize).zip(&y).enumerate() {
            let expected = [term.value(node, y), term.derivative(node, y), term.second_derivative(node, y)];
            assert_relative_eq!(&[values[k], slopes[k], bends[k]][..], &expected[..], max_relative = 1e-14);
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    /// Builds the point whose prox is `y`, over hundreds of magnitudes.
    #[test]
    fn the_prox_inverts_its_equation(y in -60.0..60.0_f64, shrink in 0..40_i32, exponent in -30..30_i32) {
        let (y, step) = (y * 0.5_f64.powi(shrink), 10.0_f64.powi(exponent));
        let terms: [Term; 3] = [Box::new(Sinh::new(1.0, 10.0)), Box::new(Monomial::new(3.0, 12.0)), Box::new(Sum::new(Sinh::new(1.0, 10.0), Bounds::uniform(-70.0, 70.0)))];
        for term in terms {
            let found = term.prox(0, y + step * term.derivative(0, y), step);
            prop_assert!((found - y).abs() <= 1e-14 * y.abs(), "{found} for {y}");
        }
    }

    #[test]
    fn the_prox_of_a_sum_lands_on_kinks_and_bounds(point in -30.0..30.0_f64, step in 0.0..5.0_f64) {
        let term = Sum::new(Sum::new(Monomial::new(2.0, 2.0), L1::new(1.5)), Bounds::uniform(-1.0, 3.0));
        let expected = (point.signum() * (point.abs() - 1.5 * step).max(0.0) / (1.0 + 2.0 * step)).clamp(-1.0, 3.0);
        let found = term.prox(0, point, step);
        let tolerance = if [-1.0, 0.0, 3.0].contains(&expected) { 0.0 } else { 1e-14 };
        prop_assert!((found - expected).abs() <= tolerance, "{found} for {expected}");
    }
}
