//! The paper's inequalities on random meshes, decompositions and terms, in 2D and 3D.

use std::ops::ControlFlow;

use additive_schwarz::strategies::{Case, cases, convex_terms, graded_cases, vectors};
use additive_schwarz::theory::*;
use additive_schwarz::*;
use proptest::prelude::*;

use crate::support::*;

fn exact(case: &Case) -> Vec<f64> {
    best(case.system.multilevel().unwrap().solve_with(case.problem(), Options::new().tolerance(1e-14))).values
}

/// Of either order, and uniform or graded.
fn any_case() -> impl Strategy<Value = Case> {
    prop_oneof![cases(), graded_cases()]
}

/// The same, with a coarse basis that is not negative.
fn unsigned_case() -> impl Strategy<Value = Case> {
    any_case().prop_filter("the basis changes sign", |case| case.decomposition.tai_interpolation().is_ok())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_decomposition_is_stable_at_second_order_and_on_graded_meshes(case in graded_cases()) {
        let analysis = Analysis::new(case.problem(), &case.decomposition)?;
        let (sides, unity) = (analysis.stable_decomposition(&case.u, &case.v)?, analysis.partition_of_unity(case.overlap));
        prop_assert!(sides.sum.holds() && (sides.nonlinear.holds() || !sides.nonlinear.applies()), "{sides:?}");
        prop_assert!(sides.smooth.left == 0.0 || (0.999 * analysis.max_step()..20.0).contains(&sides.smooth.ratio()), "{sides:?}");
        prop_assert!(unity.non_negative.holds() && unity.sums_to_one.holds(), "{unity:?}");
        prop_assert!(!sides.nonlinear.applies() || analysis.coarse_interpolation(&case.u)?.positivity.holds());
    }

    #[test]
    fn the_decomposition_is_stable(case in cases()) {
        let analysis = Analysis::new(case.problem(), &case.decomposition)?;
        let sides = analysis.stable_decomposition(&case.u, &case.v)?;
        prop_assert!(sides.sum.holds() && sides.nonlinear.holds(), "{sides:?}");
        // 1/(Hδ) is at most 80 on these meshes; and no splitting can do better than τ₀.
        prop_assert!(sides.smooth.left == 0.0 || (0.999 * analysis.max_step()..20.0).contains(&sides.smooth.ratio()), "{sides:?}");
    }

    #[test]
    fn convexity_is_strengthened(case in unsigned_case(), shares in vectors(37), shorter in prop_oneof![Just(1.0), 0.1..1.0]) {
        let analysis = Analysis::new(case.problem(), &case.decomposition)?;
        let w: Vec<f64> = case.u.iter().zip(&case.v).map(|(u, v)| u - v).collect();
        // Every subdomain moves its own share of the way to u, so all stay feasible and overlap in earnest.
        let local = (0..case.decomposition.subdomain_count())
            .map(|k| case.decomposition.subdomain(k).iter().map(|&i| w[i] * shares[(i + k) % 37].abs().min(1.0)).collect());
        let parts = Splitting::new(analysis.split(&w)?.coarse().to_vec(), local.collect());
        let sides = analysis.strengthened_convexity(&case.v, &parts, shorter * analysis.max_step())?;
        prop_assert!(sides.holds() && sides.right.is_finite(), "{sides}");
    }

    #[test]
    fn the_partition_of_unity_and_j_h_have_their_properties(case in cases()) {
        let analysis = Analysis::new(case.problem(), &case.decomposition)?;
        let unity = analysis.partition_of_unity(case.overlap);
        prop_assert!(unity.non_negative.holds() && unity.sums_to_one.holds() && unity.slope.holds(), "{unity:?}");
        let tai = analysis.coarse_interpolation(&case.u)?;
        prop_assert!(tai.positivity.holds() && tai.stability.ratio() < 2.0 && tai.approximation.ratio() < 0.3, "{tai:?}");
    }

    #[test]
    fn the_energy_is_sharp_and_the_error_bound_is_never_below_the_error(case in any_case(), digits in 0..6_i32) {
        let (problem, solution) = (case.problem(), exact(&case));
        let between = |(exact, far): (&f64, &f64)| (exact + (far - exact) * 0.1_f64.powi(digits)).clamp(exact.min(*far), exact.max(*far));
        let u: Vec<f64> = solution.iter().zip(&case.u).map(between).collect();
        let (sides, bound) = (sharpness(problem, &u, &solution)?, error_bound(problem, &u)?);
        prop_assert!(sides.holds(), "{sides}");
        prop_assert!(bound.energy_gap >= sides.right - sides.rounding && bound.energy_norm >= (2.0 * sides.left).sqrt(), "{bound:?}, {sides}");
    }

    #[test]
    fn built_in_terms_pass_their_check(term in convex_terms(3), samples in vectors(6), node in 0..3_usize) {
        let check = check_term(&term, node, &samples)?;
        prop_assert!(check.holds(), "{check:?}");
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn an_iteration_contracts_as_the_theorem_says(case in unsigned_case()) {
        let (problem, analysis) = (case.problem(), Analysis::new(case.problem(), &case.decomposition)?);
        let mut iterates: Vec<Vec<f64>> = Vec::new();
        let options = Options::new().start(&case.u).max_iterations(2).observer(|_, u| {
            iterates.push(u.to_vec());
            ControlFlow::Continue(())
        });
        let solver = AdditiveSchwarz::new(problem, &case.decomposition)?.with_step_rule(StepRule::Fixed);
        best(solver.with_local_solver(Newton::exact()).solve_with(problem, options));
        for pair in iterates.windows(2) {
            let sides = analysis.contraction(&pair[0], &pair[1], &exact(&case), analysis.max_step())?;
            prop_assert!(sides.holds(), "{sides}");
        }
    }

    #[test]
    fn both_solvers_agree_with_coordinate_descent(case in any_case(), rule in prop::sample::select(&RULES)) {
        let problem = case.problem();
        let multilevel = solve(problem)?;
        let schwarz = AdditiveSchwarz::new(problem, &case.decomposition)?.with_step_rule(rule).solve_with(problem, Options::new().start(&case.v))?;
        let expected = coordinate_descent(problem, multilevel.values.clone());
        for found in [multilevel, schwarz] {
            prop_assert!(distance(&found.values, &expected) <= 1e-6 * largest(&expected) + 1e-15, "{found:?}");
        }
    }
}
