//! What the coarse spaces promise, on random meshes, partitions and coefficients.

use additive_schwarz::strategies::{Case, high_contrast_cases};
use additive_schwarz::theory::Analysis;
use additive_schwarz::*;
use proptest::prelude::*;

use crate::dense_schwarz::{additive, dense, spectrum};
use crate::support::*;

/// The case's subdomains with GenEO from the cells, and from the matrix.
fn spectral_spaces(case: &Case, threshold: f64) -> Result<[Decomposition; 2]> {
    Ok([
        case.system.spectral_decomposition(case.decomposition.clone(), threshold)?,
        case.decomposition.clone().with_spectral_space(case.problem().smooth().matrix(), threshold)?,
    ])
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_spectrum_of_geneo_lies_within_its_bounds(case in high_contrast_cases(), threshold in 1.2..10.0) {
        let matrix = dense(case.problem().smooth().matrix());
        for geneo in spectral_spaces(&case, threshold)? {
            let (bounds, [least, greatest]) = (geneo.spectral_bounds()?.unwrap(), spectrum(&additive(&matrix, &geneo), &matrix));
            prop_assert!(bounds.least <= least && greatest <= 1.000_001 * bounds.greatest, "{least} to {greatest}: {bounds:?}");
            let found = Analysis::new(case.problem(), &geneo)?.spectrum(Composition::Additive)?;
            prop_assert!((found.condition_number() * least / greatest - 1.0).abs() < 0.05, "{least} to {greatest}: {found:?}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_adapted_space_meets_the_inequality_for_the_term(case in high_contrast_cases()) {
        let adapted = case.decomposition.clone().with_adapted_space(case.problem().smooth().matrix())?;
        let analysis = Analysis::new(case.problem(), &adapted)?;
        let (sides, tai) = (analysis.stable_decomposition(&case.u, &case.v)?, analysis.coarse_interpolation(&case.u)?);
        prop_assert!(sides.sum.holds() && sides.nonlinear.applies() && sides.nonlinear.holds(), "{sides:?}");
        prop_assert!(tai.positivity.holds(), "{tai:?}");
    }

    #[test]
    fn every_inequality_that_applies_holds_whatever_the_signs(case in high_contrast_cases()) {
        let analysis = Analysis::new(case.problem(), &case.decomposition)?;
        let (sides, unity) = (analysis.stable_decomposition(&case.u, &case.v)?, analysis.partition_of_unity(case.overlap));
        prop_assert_eq!(sides.nonlinear.applies(), case.decomposition.tai_interpolation().is_ok());
        prop_assert!(sides.sum.holds() && (sides.nonlinear.holds() || !sides.nonlinear.applies()), "{sides:?}");
        prop_assert!(unity.non_negative.holds() && unity.sums_to_one.holds(), "{unity:?}");
    }
}
