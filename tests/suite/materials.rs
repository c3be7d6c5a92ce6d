//! The built-in materials, and several of them in one equation.

use std::f64::consts::TAU;

use additive_schwarz::fem::densities::*;
use additive_schwarz::fem::{Equation, Mesh, Part};
use additive_schwarz::terms::Zero;
use additive_schwarz::*;
use approx::assert_relative_eq;

use crate::differential::materials::laws::STEEL;
use crate::differential::random::Random;
use crate::support::*;

const ORIGIN: [f64; 3] = [0.0; 3];

/// B at this H, by bisection.
fn flux_density(curve: &BhCurve, field_strength: f64) -> f64 {
    let halve = |[low, high]: [f64; 2], _| {
        let middle = 0.5 * (low + high);
        if curve.field_strength(middle) < field_strength { [middle, high] } else { [low, middle] }
    };
    (0..60).fold([0.0, 100.0], halve)[0]
}

/// Around a wire H = I/2πr, in two rings of steel as in the air between them. The potential falls by ∫ B dr.
#[test]
fn amperes_law_holds_from_the_knee_into_saturation() {
    let steels = [1.0, 8.0].map(|hardness| BhCurve::new(&STEEL.map(|[b, h]| [b, hardness * h])).unwrap());
    let radius = |[x, y, _]: [f64; 3]| x.hypot(y);
    for current in [60.0, 2e3, 1e5] {
        let flux_density_at = |r: f64| match (r, current / (TAU * r)) {
            (..0.02, field) => flux_density(&steels[0], field),
            (..0.03, field) => field / BhCurve::VACUUM,
            (_, field) => flux_density(&steels[1], field),
        };
        let exact: f64 = (0..3000).map(|k| 1e-5 * flux_density_at(0.01 + 1e-5 * (f64::from(k) + 0.5))).sum();
        let errors = [12, 24, 48].map(|cells| {
            let sector = Mesh::rectangle([0.01, 0.0], [0.04, 0.5], [cells; 2]).unwrap();
            let mesh = sector.mapped(|[r, angle, _]| [r * angle.cos(), r * angle.sin(), 0.0]).unwrap();
            let equation = Equation::new(&mesh).diffusion(Part::all(), BhCurve::VACUUM);
            let equation = equation.neumann("left", |_| current / (TAU * 0.01)).dirichlet("right", |_| 0.0);
            let rings = [Part::matching(|at| radius(at) < 0.02), Part::matching(|at| radius(at) > 0.03)];
            let found = equation
                .assemble_with_densities(rings.into_iter().zip(steels.clone()), Zero)
                .unwrap()
                .solve()
                .unwrap();
            assert!(found.report.iterations <= 15, "{}", found.report);
            (mesh.evaluate(&found.values, [0.01 * 0.25_f64.cos(), 0.01 * 0.25_f64.sin(), 0.0]).unwrap()
                / exact
                - 1.0)
                .abs()
        });
        assert!(errors[2] < 1e-4 && order(&errors) > 1.7, "{errors:?} at {current} A");
    }
}

#[test]
fn a_curve_passes_through_its_rows_and_rises_between_them() {
    let mut random = Random(3);
    for _ in 0..50 {
        let steps = (0..1 + random.below(12)).map(|_| [random.decades(-2.0, 0.0), random.decades(0.0, 5.0)]);
        let add = |row: &mut [f64; 2], step: [f64; 2]| {
            *row = [row[0] + step[0], row[1] + step[1]];
            Some(*row)
        };
        let table: Vec<[f64; 2]> = steps.scan([0.0; 2], add).collect();
        let (curve, [last, field]) = (BhCurve::new(&table).unwrap(), table[table.len() - 1]);
        assert!(table.iter().all(|&[b, h]| curve.field_strength(b) == h && curve.field_strength(-b) == -h));
        assert!(
            (0..2000).all(|k| curve.tangent(ORIGIN, [last * f64::from(k) / 1999.0, 0.0, 0.0])[0][0] > 0.0)
        );
        assert_relative_eq!(
            curve.field_strength(last + 2.0),
            field + 2.0 / (4e-7 * TAU / 2.0),
            max_relative = 1e-12
        );
        assert_eq!(BhCurve::new(&[&[[0.0; 2]], &table[..]].concat()).unwrap(), curve);
    }
}

#[test]
fn a_table_that_does_not_rise_is_refused_with_its_row() {
    let tables: [(&[[f64; 2]], usize); 8] = [
        (&[], 0),
        (&[[0.0, 0.0]], 1),
        (&[[0.0, 50.0], [1.0, 100.0]], 0),
        (&[[0.0, 0.0], [1.0, 100.0], [1.5, 90.0]], 2),
        (&[[1.0, 100.0], [1.0, 200.0]], 1),
        (&[[1.0, 100.0], [0.5, 50.0]], 1),
        (&[[1.0, 100.0], [1.2, 100.0], [f64::NAN, 300.0]], 1),
        (&[[1.0, 100.0], [f64::INFINITY, 300.0]], 1),
    ];
    for (table, faulty) in tables {
        assert_fails!(BhCurve::new(table), Error::Mesh(MeshError::BadTable { row, .. }) if row == faulty);
    }
}

#[test]
fn each_law_agrees_with_its_derivatives() {
    let laws: [Box<dyn Density>; 4] = [
        Box::new(BhCurve::new(&STEEL).unwrap()),
        Box::new(Bingham::new(0.7, 2.0, 0.1)),
        Box::new(TotalVariation::new(0.3)),
        Box::new(IsotropicInSlope::new(|_, t| t.cosh() - 1.0, |_, t| t.sinh(), |_, t| t.cosh())),
    ];
    let (mut random, step) = (Random(8), 1e-6);
    for law in &laws {
        assert_eq!((law.value(ORIGIN, ORIGIN), law.flux(ORIGIN, ORIGIN)), (0.0, ORIGIN));
        for gradient in (0..40).map(|k| [(); 3].map(|()| f64::from(k.min(1)) * random.between(-1.4, 1.4))) {
            let (flux, tangent) = (law.flux(ORIGIN, gradient), law.tangent(ORIGIN, gradient));
            let slack = 1e-5 * largest(tangent.as_flattened());
            for axis in 0..3 {
                let ends = [-step, step]
                    .map(|step| std::array::from_fn(|k| gradient[k] + if k == axis { step } else { 0.0 }));
                let ([low, high], [before, after]) =
                    (ends.map(|g| law.value(ORIGIN, g)), ends.map(|g| law.flux(ORIGIN, g)));
                assert!(((high - low) / (2.0 * step) - flux[axis]).abs() < slack);
                assert!(
                    distance(&[0, 1, 2].map(|k| (after[k] - before[k]) / (2.0 * step)), &tangent[axis])
                        < slack
                );
            }
        }
    }
}

#[test]
fn bad_parameters_are_refused() {
    let mesh = Mesh::unit_square(2).unwrap();
    for [viscosity, yield_stress, delta] in
        [[-1.0, 1.0, 1.0], [0.0, 0.0, 1.0], [1.0, -1.0, 1.0], [1.0, 1.0, 0.0], [1.0, 1.0, 1e-200]]
    {
        let fluids = [
            (Part::all(), Bingham::new(1.0, 1.0, 1.0)),
            (Part::all(), Bingham::new(viscosity, yield_stress, delta)),
        ];
        assert_fails!(
            Equation::new(&mesh).assemble_with_densities(fluids, Zero),
            Error::InvalidParameter { .. }
        );
    }
    let misspelt = Equation::new(&mesh).assemble_with_densities([("yolk", TotalVariation::new(1.0))], Zero);
    assert_fails!(misspelt, Error::Mesh(MeshError::UnknownGroup { .. }));
}

#[test]
fn materials_go_by_name_and_see_their_own_cells_only() {
    let mesh = io::parse_gmsh(&data("plate_41")).unwrap().refined().unwrap();
    let equation = || Equation::new(&mesh).source(|_| 1.0).dirichlet("outlet", |_| 0.0);
    let linear = equation()
        .diffusion("plate", 5.0)
        .diffusion("soft half", 0.5)
        .assemble(Zero)
        .unwrap()
        .solve()
        .unwrap()
        .values;
    let law = |kappa: f64| Bingham::new(kappa, 0.0, 1.0);
    let systems = [
        equation().assemble_with_densities(vec![("plate", law(5.0)), ("soft half", law(0.5))], Zero),
        equation().diffusion(Part::all(), 5.0).assemble_with_densities(vec![("soft half", law(0.5))], Zero),
        equation()
            .diffusion("plate", 5.0)
            .diffusion("soft half", 0.5)
            .assemble_with_densities(Vec::<(&str, _)>::new(), Zero),
    ];
    for system in systems {
        assert!(
            distance(&system.unwrap().solve().unwrap().values, &linear) < 2.0 * PROMISE * largest(&linear)
        );
    }

    let at_left = |[x, ..]: [f64; 3], result: f64| if x < 0.5 { result } else { panic!("asked at {x}") };
    let local = IsotropicInSlope::new(
        |at, t| at_left(at, t.cosh()),
        |at, t| at_left(at, t.sinh()),
        |at, t| at_left(at, t.cosh()),
    );
    let square = Mesh::unit_square(20).unwrap();
    let equation = Equation::new(&square).dirichlet("left", |_| 0.0).neumann("right", |_| 9.0);
    let u = equation
        .assemble_with_density(Part::matching(|[x, ..]| x < 0.5), local, Zero)
        .unwrap()
        .solve()
        .unwrap()
        .values;
    assert_relative_eq!(largest(&u), 0.5 * 9_f64.asinh() + 4.5, max_relative = PROMISE);
}
