//! The adapted and the spectral coarse space keep the rate at any contrast, with the safeguard off.

use additive_schwarz::faer::linalg::solvers::SolveLstsq;
use additive_schwarz::faer::{Mat, Side};
use additive_schwarz::fem::densities::SurfaceArea;
use additive_schwarz::fem::{Diffusion, Equation, Grid, Mesh, Part, System};
use additive_schwarz::terms::{Sinh, Zero};
use additive_schwarz::theory::Analysis;
use additive_schwarz::*;
use rayon::prelude::*;

use crate::contrast::*;
use crate::dense_schwarz::{additive, dense, spectrum};
use crate::direct::{assert_accurate, certified, entries};
use crate::support::{RULES, assert_fails, largest, problem, unstructured};

/// Checks that each decomposition gives the solution within so many iterations.
fn assert_within(most: usize, system: &System<Term>, decompositions: &[Decomposition], label: &str) {
    let mut truth = None;
    for (k, decomposition) in decompositions.iter().enumerate() {
        let found = unaided(system, decomposition, Composition::Additive)
            .unwrap_or_else(|error| panic!("{label}, {k}: {error}"));
        assert!(found.report.iterations <= most, "{label}, {k}: {}", found.report);
        assert_accurate(
            &found,
            truth.get_or_insert_with(|| certified(system.problem(), found.values.clone())),
        );
    }
}

#[test]
fn channels_take_few_iterations_with_a_small_coarse_space_at_any_contrast() {
    let mesh = Mesh::unit_square(96).unwrap();
    [1.0, 1e3, 1e8].into_par_iter().for_each(|contrast| {
        let system = Nonlinearity::Sinh.pose(Field::Channels.equation(&mesh, contrast), &mesh);
        for subdomains in [system.decomposition(), system.partitioned_decomposition(24, 2)] {
            let spaces = robust_spaces(&system, &subdomains.unwrap());
            assert!(spaces.iter().all(|space| coarse_share(space) <= 0.05));
            assert_within(40, &system, &spaces, &format!("{contrast:e}"));
        }
    });
}

#[test]
fn so_do_random_fields_on_gmsh_meshes_with_kinks_and_bounds() {
    let (plate, ball) = (unstructured(2, 3), unstructured(3, 1));
    let cases = [
        (&plate, Field::Inclusions, Nonlinearity::Bounds),
        (&plate, Field::Channels, Nonlinearity::L1),
        (&plate, Field::Noise, Nonlinearity::L1),
        (&plate, Field::Veins, Nonlinearity::Sinh),
        (&ball, Field::Inclusions, Nonlinearity::L1),
        (&ball, Field::Veins, Nonlinearity::Bounds),
        (&ball, Field::Smooth, Nonlinearity::Sinh),
    ];
    cases.into_par_iter().for_each(|(mesh, field, term)| {
        let system = term.pose(field.equation(mesh, 1e6), mesh);
        let spaces = robust_spaces(&system, &system.decomposition().unwrap());
        assert_within(60, &system, &spaces, &format!("{mesh:?}, {field:?}, {term:?}"));
    });
}

#[test]
fn stiff_islands_meet_kinks_and_bounds_under_every_composition_and_rule() {
    let mesh = Mesh::unit_square(48).unwrap();
    [Nonlinearity::L1, Nonlinearity::Bounds].into_par_iter().for_each(|term| {
        let system = term.pose(Field::Channels.equation(&mesh, 1e6), &mesh);
        let (problem, adapted) = (system.problem(), system.decomposition().unwrap());
        let truth = certified(problem, solve(problem).unwrap().values);
        for (composition, most) in
            [(Composition::Additive, 60), (Composition::Hybrid, 45), (Composition::Multiplicative, 25)]
        {
            let found = unaided(&system, &adapted, composition).unwrap();
            assert!(found.report.iterations <= most, "{term:?}, {composition:?}: {}", found.report);
            assert_accurate(&found, &truth);
        }
        for rule in RULES {
            let solver = AdditiveSchwarz::new(problem, &adapted)
                .unwrap()
                .with_step_rule(rule)
                .with_safeguard(Safeguard::Off);
            assert_accurate(
                &{ solver }.solve_with(problem, Options::new().max_iterations(400)).unwrap(),
                &truth,
            );
        }
    });
}

#[test]
fn the_defaults_adapt_where_the_diffusion_jumps_and_the_papers_decompositions_never_do() {
    let square = Mesh::unit_square(64).unwrap();
    for mesh in [&square, &unstructured(2, 3), &unstructured(3, 1)] {
        for (contrast, adapts) in [(1.0, false), (1.5, false), (1e6, true)] {
            let system = Nonlinearity::Sinh.pose(Field::Inclusions.equation(mesh, contrast), mesh);
            let defaults =
                [system.decomposition(), Decomposition::automatic(system.problem().smooth().matrix())]
                    .map(Result::unwrap);
            assert!(defaults.iter().all(|own| own.adapted_to().is_some() == adapts), "{mesh:?}, {contrast}");
            assert_within(50, &system, &defaults, "a default");
        }
    }
    let boxes = |contrast| {
        Field::Channels.equation(&square, contrast).assemble(Zero).unwrap().box_decomposition(8, 2).unwrap()
    };
    assert!(boxes(1.0).coarse_basis() == boxes(1e6).coarse_basis());
}

#[test]
fn only_the_robust_spaces_keep_the_condition_number() {
    let mesh = Mesh::unit_square(64).unwrap();
    let [mild, stiff] = [1.0, 1e6].map(|contrast| {
        let system = Nonlinearity::Sinh.pose(Field::Channels.equation(&mesh, contrast), &mesh);
        let parts = system.partitioned_decomposition(16, 2).unwrap();
        let baseline = parts.clone().with_nicolaides_space(system.problem().smooth().matrix()).unwrap();
        let sums = baseline.coarse_basis().unwrap().multiply(&[1.0; 16]).unwrap();
        assert!(sums.iter().all(|sum| (sum - 1.0).abs() < 1e-14));
        let [adapted, from_cells, from_matrix] = robust_spaces(&system, &parts);
        [baseline, adapted, from_cells, from_matrix].map(|space| {
            Analysis::new(system.problem(), &space)
                .unwrap()
                .spectrum(Composition::Additive)
                .unwrap()
                .condition_number()
        })
    });
    assert!(mild[0] < 30.0 && stiff[0] > 1e4, "{mild:?}, {stiff:?}");
    assert!(mild[1..].iter().chain(&stiff[1..]).all(|&condition| condition < 15.0), "{mild:?}, {stiff:?}");
}

#[test]
fn the_rate_of_the_fixed_step_does_not_depend_on_the_term() {
    let mesh = Mesh::unit_square(128).unwrap();
    [1e-2, 50.0, 1e4].into_par_iter().for_each(|strength| {
        let rates = fixed_step_rates(&Field::Channels.equation(&mesh, 1e6).source(|_| 100.0), strength);
        let (linear, count) = (rates[0].unwrap(), rates.iter().flatten().count());
        assert!(
            linear < 0.8 && count >= 3 && rates.iter().flatten().all(|&rate| rate <= linear + 0.02),
            "{strength:e}: {rates:?}"
        );
    });
}

/// The functions Θv for which ΘAΘv = λNv with λ above the `threshold`, by a dense eigensolver.
fn dense_eigenfunctions(matrix: &Mat<f64>, local: &Mat<f64>, theta: &[f64], threshold: f64) -> Mat<f64> {
    let len = theta.len();
    let weighted = Mat::from_fn(len, len, |i, j| theta[i] * matrix[(i, j)] * theta[j]);
    // N + ΘAΘ is definite on the nodes that N has, and the identity stands in elsewhere.
    let both = Mat::from_fn(len, len, |i, j| {
        local[(i, j)] + weighted[(i, j)] + f64::from(i == j && local[(i, i)] == 0.0)
    });
    let mut inverse = Mat::identity(len, len);
    both.llt(Side::Lower).unwrap().L().solve_lower_triangular_in_place(inverse.as_mut());
    let eigen = (&inverse * weighted * inverse.transpose()).self_adjoint_eigen(Side::Lower).unwrap();
    let count =
        eigen.S().column_vector().iter().filter(|&&share| share > threshold / (1.0 + threshold)).count();
    let vectors = inverse.transpose() * eigen.U().subcols(len - count, count);
    Mat::from_fn(len, count, |i, k| theta[i] * vectors[(i, k)])
}

#[test]
fn geneo_has_the_eigenvectors_that_a_dense_solver_finds() {
    let mesh = unstructured(2, 1);
    let diffusion: Vec<f64> =
        (0..mesh.cell_count()).map(|cell| if cell / 4 % 7 == 0 { 1e5 } else { 1.0 }).collect();
    let pose = |diffusion: Vec<f64>| {
        Equation::new(&mesh).diffusion(Part::all(), Diffusion::by_cell(diffusion)).zero_boundary()
    };
    let matrix_of = |system: &System<Zero>| dense(system.problem().smooth().matrix());
    let equation = pose(diffusion.clone());
    let system = equation.assemble(Zero).unwrap();
    let (matrix, nodes) = (matrix_of(&system), system.nodes().collect::<Vec<_>>());
    let geneo = system.spectral_decomposition(system.partitioned_decomposition(5, 1).unwrap(), 2.0).unwrap();
    let (basis, mut first) = (dense(geneo.coarse_basis().unwrap()), 0);

    for (k, weights) in
        geneo.partition_of_unity(system.problem().smooth().matrix()).unwrap().iter().enumerate()
    {
        let mut theta = vec![0.0; nodes.len()];
        geneo.subdomain(k).iter().zip(weights).for_each(|(&i, &weight)| theta[i] = weight);
        // The local energy is the matrix of a diffusion that all but vanishes in the other cells.
        let touches =
            |cell: usize| mesh.cell(cell).any(|node| geneo.subdomain(k).iter().any(|&i| nodes[i] == node));
        let cut_off = (0..mesh.cell_count()).map(|cell| if touches(cell) { diffusion[cell] } else { 1e-200 });
        let local = matrix_of(&pose(cut_off.collect()).assemble(Zero).unwrap());
        let local = Mat::from_fn(nodes.len(), nodes.len(), |i, j| {
            if local[(i, j)].abs() < 1e-100 { 0.0 } else { local[(i, j)] }
        });

        let expected = dense_eigenfunctions(&matrix, &local, &theta, 2.0);
        let found = basis.subcols(first, expected.ncols());
        let missing = &expected - found * found.qr().solve_lstsq(&expected);
        assert!(
            missing
                .col_iter()
                .zip(expected.col_iter())
                .all(|(missing, whole)| missing.norm_l2() <= 0.05 * whole.norm_l2())
        );
        first += expected.ncols();
    }
    assert!(first == basis.ncols() && first >= 10, "{first} of {}", basis.ncols());
}

#[test]
fn geneo_from_the_cells_keeps_its_bounds_on_every_kind_of_system() {
    let size = |x: f64| if (0.3..0.5).contains(&x) { 1e4 } else { 1.0 };
    let square = Mesh::unit_square(14).unwrap();
    let (ring, rod) = (
        square.periodic("left", "right", |[x, y, z]| [x + 1.0, y, z]).unwrap(),
        square.axisymmetric().unwrap(),
    );
    let oblique = Diffusion::tensor(|[x, ..]| {
        [[1.0, -0.99, 0.0], [-0.99, 1.0, 0.0], [0.0; 3]].map(|row| row.map(|k| k * size(x)))
    });
    let robin = Equation::new(&ring).diffusion(Part::all(), oblique).mass(Part::all(), |_| 0.1).robin(
        "top",
        |_| 2.0,
        |_| 0.0,
    );
    let grid = Grid::new(&[7; 3], &[0.1; 3]).unwrap().coefficient(|_, [i, ..]| size(i as f64 / 7.0));
    let systems = [
        robin.assemble(Zero),
        Field::Inclusions.equation(&rod, 1e6).assemble(Zero),
        grid.dirichlet(fem::Side::All, |_| 0.0).assemble(Zero),
    ];
    for system in systems.map(Result::unwrap) {
        let geneo =
            system.spectral_decomposition(system.partitioned_decomposition(6, 1).unwrap(), 1.5).unwrap();
        let (matrix, bounds) =
            (dense(system.problem().smooth().matrix()), geneo.spectral_bounds().unwrap().unwrap());
        let [least, greatest] = spectrum(&additive(&matrix, &geneo), &matrix);
        assert!(
            bounds.least <= least && 0.3 < least && greatest <= bounds.greatest,
            "{least}, {greatest}, {bounds:?}"
        );
    }
}

#[test]
fn a_density_gets_the_spectral_space_of_its_linear_stand_in() {
    let mesh = Mesh::unit_square(24).unwrap();
    let film = Equation::new(&mesh)
        .source(|_| 2.0)
        .zero_boundary()
        .assemble_with_density(Part::all(), SurfaceArea, Zero)
        .unwrap();
    let geneo =
        film.spectral_decomposition(film.partitioned_decomposition(9, 2).unwrap(), THRESHOLD).unwrap();
    let found = AdditiveSchwarz::new(film.problem(), &geneo)
        .unwrap()
        .with_safeguard(Safeguard::Off)
        .solve(film.problem())
        .unwrap();
    assert!(found.report.iterations <= 40, "{}", found.report);
    assert_accurate(&found, &solve(film.problem()).unwrap().values);
}

#[test]
fn scaled_rows_and_single_precision_keep_the_counts() {
    let mesh = Mesh::unit_square(48).unwrap();
    let equation = Field::Channels.equation(&mesh, 1e3).source(|_| 100.0);
    let plain = equation.assemble(Zero).unwrap();
    let (smooth, unit) = (plain.problem().smooth(), |i: usize| 10.0_f64.powi((i * i % 5) as i32));
    let entries: Vec<_> =
        entries(smooth.matrix()).into_iter().map(|(i, j, a)| (i, j, a * (unit(i) * unit(j)))).collect();
    let load: Vec<f64> = smooth.load().iter().enumerate().map(|(i, load)| load * unit(i)).collect();
    let scaled = problem(&entries, &load, Zero).unwrap();
    let adapted = Decomposition::partitioned(scaled.smooth().matrix(), 16, 2).unwrap();
    for space in [adapted.clone(), adapted.with_spectral_space(scaled.smooth().matrix(), THRESHOLD).unwrap()]
    {
        let found = AdditiveSchwarz::new(&scaled, &space)
            .unwrap()
            .with_safeguard(Safeguard::Off)
            .solve(&scaled)
            .unwrap();
        assert!(found.report.iterations <= 45, "{}", found.report);
        assert_accurate(&found, &certified(&scaled, found.values.clone()));
    }

    let narrow = equation.assemble_as::<f32, _>(Sinh::new(1.0, 1.0)).unwrap();
    let wide = equation.assemble(Sinh::new(1.0, 1.0)).unwrap();
    let (truth, adapted) =
        (certified(wide.problem(), solve(wide.problem()).unwrap().values), narrow.decomposition().unwrap());
    for space in [adapted.clone(), narrow.spectral_decomposition(adapted, THRESHOLD).unwrap()] {
        let found = AdditiveSchwarz::new(narrow.problem(), &space)
            .unwrap()
            .with_safeguard(Safeguard::Off)
            .solve(narrow.problem())
            .unwrap();
        let allowed = found.report.estimated_error.max(1e-4 * largest(&truth));
        assert!(
            found.report.iterations <= 30
                && found
                    .values
                    .iter()
                    .zip(&truth)
                    .all(|(&found, truth)| (f64::from(found) - truth).abs() <= allowed)
        );
    }
}

#[test]
fn the_theory_says_what_a_signed_basis_loses() {
    let mesh = Mesh::unit_square(16).unwrap();
    let system = Nonlinearity::Sinh.pose(Field::Inclusions.equation(&mesh, 1e4), &mesh);
    let [adapted, geneo, _] = robust_spaces(&system, &system.partitioned_decomposition(4, 1).unwrap());
    assert_fails!(geneo.tai_interpolation(), Error::Negative { .. } | Error::InvalidParameter { .. });
    let (u, v) = (solve(system.problem()).unwrap().values, vec![0.0; 225]);

    let analysis = Analysis::new(system.problem(), &geneo).unwrap();
    let sides = analysis.stable_decomposition(&u, &v).unwrap();
    assert!(sides.sum.holds() && sides.sum.applies() && sides.smooth.applies());
    assert!(!sides.nonlinear.applies() && sides.nonlinear.to_string().contains("does not apply"));
    assert!(!analysis.coarse_interpolation(&u).unwrap().positivity.applies());
    assert_fails!(analysis.predicted_rate(), Error::Unsupported { .. });
    let matrix = dense(system.problem().smooth().matrix());
    let stability = spectrum(&additive(&matrix, &geneo), &matrix)[0].recip();
    approx::assert_relative_eq!(analysis.estimate_stability().unwrap(), stability, max_relative = 1e-2);
    assert!(sides.smooth.ratio() <= 1.001 * stability);

    let analysis = Analysis::new(system.problem(), &adapted).unwrap();
    assert!(
        analysis.stable_decomposition(&u, &v).unwrap().nonlinear.applies()
            && analysis.predicted_rate().is_ok()
    );
    assert_eq!(adapted.spectral_bounds().unwrap(), None);
}

#[test]
fn bad_thresholds_and_subdomains_are_refused() {
    let mesh = Mesh::unit_square(8).unwrap();
    let equation = Field::Channels.equation(&mesh, 1e3);
    let system = equation.assemble(Zero).unwrap();
    let (matrix, parts) =
        (system.problem().smooth().matrix(), || system.partitioned_decomposition(4, 1).unwrap());
    for threshold in [1.0, -2.0, f64::NAN, f64::INFINITY] {
        assert_fails!(parts().with_spectral_space(matrix, threshold), Error::InvalidParameter { .. });
    }
    let stray = || Decomposition::new(vec![(0..50).collect()]);
    let outcomes = [
        stray().with_adapted_space(matrix),
        stray().with_nicolaides_space(matrix),
        stray().with_spectral_space(matrix, 2.0),
        system.spectral_decomposition(stray(), 2.0),
    ];
    outcomes.into_iter().for_each(|outcome| assert_fails!(outcome, Error::IndexOutOfRange { index: 49, .. }));
}
