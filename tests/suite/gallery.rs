//! The numbers that the gallery's examples print.

#![allow(dead_code, reason = "each example has a `main`")]

#[path = "../../examples/bingham_pipe.rs"]
mod bingham_pipe;
#[path = "../../examples/charged_sphere.rs"]
mod charged_sphere;
#[path = "../../examples/diode.rs"]
mod diode;
#[path = "../../examples/magnet.rs"]
mod magnet;
#[path = "../../examples/minimal_surface.rs"]
mod minimal_surface;
#[path = "../../examples/obstacle.rs"]
mod obstacle;
#[cfg(feature = "proptest")]
#[path = "../../examples/own_decomposition.rs"]
mod own_decomposition;
#[path = "../../examples/own_local_solver.rs"]
mod own_local_solver;
#[path = "../../examples/own_matrix.rs"]
mod own_matrix;
#[path = "../../examples/own_smooth_part.rs"]
pub mod own_smooth_part;
#[path = "../../examples/own_term.rs"]
mod own_term;
#[path = "../../examples/radiation.rs"]
mod radiation;
#[path = "../../examples/reaction_diffusion.rs"]
mod reaction_diffusion;
#[path = "../../examples/recover_coefficient.rs"]
mod recover_coefficient;
#[path = "../../examples/stefan.rs"]
mod stefan;
#[path = "../../examples/tortuosity.rs"]
mod tortuosity;

use approx::{assert_abs_diff_eq, assert_relative_eq};

#[test]
fn own_matrix_has_the_error_of_second_differences() {
    let (error, bound) = own_matrix::run().unwrap();
    // Between the truncation error 3π⁴h²/12 over π² + cosh 3, and over π² + 1.
    assert!((1.22e-6..2.25e-6).contains(&error) && bound < 1e-7, "{error} {bound}");
}

#[test]
fn own_term_has_its_plateau() {
    assert_eq!(own_term::run().unwrap(), (true, 0.5));
}

#[test]
fn own_local_solver_finds_the_same_minimum() {
    let [newton, ours] = own_local_solver::run().unwrap();
    assert_relative_eq!(ours.energy, newton.energy, max_relative = 1e-12);
    assert!(ours.iterations <= 30 && ours.work.factorizations <= 2 * ours.iterations, "{ours:?}");
}

#[test]
fn minimal_surface_approaches_scherks_at_second_order() {
    let results = [8, 16, 32].map(|cells| minimal_surface::run(cells).unwrap());
    assert_abs_diff_eq!(crate::support::order(&results.map(|result| result.0)), 2.0, epsilon = 0.1);
    assert!(results[2].0 < 2e-4 && results[2].1 <= 6, "{results:?}");
}

#[test]
fn own_smooth_part_finds_the_length_of_the_taut_string() {
    let exact = 3.0_f64.sqrt() + std::f64::consts::PI / 6.0;
    assert_abs_diff_eq!(own_smooth_part::run(1000).unwrap(), exact, epsilon = 1e-5);
}

#[test]
fn reaction_diffusion_approaches_the_exact_decay_at_first_order() {
    let errors = [20, 40, 80].map(|steps| reaction_diffusion::run(0.0, steps).unwrap().1 - 2.0 / 3.0);
    assert_abs_diff_eq!(crate::support::order(&errors), 1.0, epsilon = 0.05);
    let (least, greatest, iterations) = reaction_diffusion::run(1.0, 100).unwrap();
    assert!(
        greatest - least < 1e-6 && (0.66..0.68).contains(&least) && iterations <= 500,
        "{least} {greatest} {iterations}"
    );
}

#[test]
fn diode_has_its_built_in_potential_and_field() {
    let ((voltage, field), thermal) = (diode::run().unwrap(), 0.025_85);
    let (acceptors, donors) = (1e23_f64, 1e22_f64);
    let built_in = thermal * (acceptors * donors / 1e32).ln();
    assert_relative_eq!(voltage, built_in, max_relative = 1e-6);
    // The equation's first integral: ½εE² = q·N·(drop − V_T) + q·V_T·(n + p) at the junction, from either side.
    let p_drop = (donors * built_in + thermal * (acceptors - donors)) / (acceptors + donors);
    let carriers = acceptors * (-p_drop / thermal).exp() + donors * ((p_drop - built_in) / thermal).exp();
    let energy = 1.602e-19 * (acceptors * (p_drop - thermal) + thermal * carriers);
    let exact = (2.0 * energy / (11.7 * 8.854e-12)).sqrt();
    // The nearest cell lies a quarter of a nanometre from the junction.
    assert_relative_eq!(field, exact, max_relative = 2e-3);
}

#[test]
fn radiation_has_its_closed_form() {
    let surface = (300_f64.powi(4) + 5e4 / (0.8 * 5.670e-8)).powf(0.25);
    assert_relative_eq!(radiation::run().unwrap()[..], [surface + 125.0, surface][..], max_relative = 1e-6);
}

#[test]
fn stefan_approaches_neumanns_front_and_writes_its_series() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("melt.pvd").to_str().unwrap().to_owned();
    let errors = [stefan::run(64, 25, Some(path)), stefan::run(256, 100, None)]
        .map(|front| (front.unwrap() - 0.1).abs());
    assert!(errors[1] < 3e-4 && errors[1] < 0.4 * errors[0], "{errors:?}");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 26);
}

#[test]
fn obstacle_has_its_contact_radius() {
    assert_abs_diff_eq!(obstacle::run(None).unwrap(), 0.5, epsilon = 0.005);
}

#[test]
fn charged_sphere_follows_debye_and_huckel_at_small_charge_only() {
    for (r, u) in [0.0, 1.0, 2.0].into_iter().zip(charged_sphere::run(10.0).unwrap()) {
        assert_relative_eq!(u, charged_sphere::debye_huckel(10.0, r), max_relative = 0.02);
    }
    assert!(charged_sphere::run(1e5).unwrap()[2] < 0.2 * charged_sphere::debye_huckel(1e5, 2.0));
}

#[cfg(feature = "proptest")]
#[test]
fn own_decomposition_passes_its_property_test() {
    own_decomposition::run();
}

#[test]
fn the_plug_tends_to_buckingham_and_reiners_speed() {
    for yield_stress in [0.5, 1.2] {
        let errors = [16, 32, 64].map(|cells| {
            let [computed, exact] = bingham_pipe::run(cells, yield_stress).unwrap();
            (computed / exact - 1.0).abs()
        });
        assert!(errors[2] < 5e-3 && crate::support::order(&errors) > 1.4, "{errors:?}");
    }
    // Below the yield stress, nothing flows but for the regularisation.
    assert!(bingham_pipe::run(32, 2.5).unwrap()[0] < 1e-7);
}

#[test]
fn the_magnets_flux_is_that_of_its_circuit() {
    // 90 A drive the flux through 0.05 m of cast steel and 0.15 m of soft: 0.05·H₁(B) + 0.15·H₂(B) = 90 at B ≈ 0.57 T.
    let [soft, cast] = magnet::run(1e5).unwrap();
    assert!((0.5..0.65).contains(&cast) && (cast..1.05 * cast).contains(&soft), "{soft} {cast}");
}

#[test]
fn tortuosity_knows_straight_and_winding_pores_and_a_closed_sample() {
    use tortuosity::{Transport, run};
    let straight = run(20, |[_, y, z]| y < 5 && z < 10).unwrap().unwrap();
    assert_relative_eq!(straight.porosity, 0.125);
    assert_relative_eq!(straight.tortuosity, 1.0, max_relative = 1e-6);
    // A pore of one voxel that steps aside by 10 is 30 long, and has the tortuosity (30/20)².
    let is_on_path = |[x, y, z]: [usize; 3]| {
        z == 3 && (x <= 9 && y == 2 || x == 9 && (2..=12).contains(&y) || x >= 9 && y == 12)
    };
    let Transport { tortuosity, .. } = run(20, is_on_path).unwrap().unwrap();
    assert_relative_eq!(tortuosity, 2.25, max_relative = 1e-6);
    assert!(run(20, |[x, ..]| x != 7).unwrap().is_none());
}

#[test]
fn recover_coefficient_finds_the_hidden_inclusion() {
    let [misfit, error] = recover_coefficient::run(16).unwrap();
    assert!(misfit < 1e-5 && error < 0.1, "{misfit} {error}");
}
