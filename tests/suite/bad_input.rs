//! Each fault gives a typed error that names its place; each oddity just works.

use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::support::*;

const N: usize = 300;

#[test]
fn malformed_csr() {
    let csr = |offsets: &[i64], columns: &[i64], values: &[f64]| {
        SparseMatrix::from_csr(2, offsets, columns, values)
    };
    assert_fails!(csr(&[], &[], &[]), Error::SizeMismatch { .. });
    assert_fails!(csr(&[0, 1, 2], &[0, 1], &[1.0]), Error::SizeMismatch { expected: 2, found: 1, .. });
    assert_fails!(csr(&[1, 2, 2], &[0, 1], &[1.0; 2]), Error::RowOffsets { row: 0, offset: 1, .. });
    assert_fails!(csr(&[0, 2, 1, 2], &[0, 1], &[1.0; 2]), Error::RowOffsets { row: 2, .. });
    assert_fails!(csr(&[0, 1, 1], &[0, 1], &[1.0; 2]), Error::RowOffsets { row: 2, .. });
    assert_fails!(
        csr(&[0, 0, 2], &[0, -1], &[1.0; 2]),
        Error::IndexOutOfRange { position: 1, index: -1, .. }
    );
    assert_fails!(csr(&[0, 1, 2], &[2, 1], &[1.0; 2]), Error::IndexOutOfRange { position: 0, index: 2, .. });
    assert_fails!(csr(&[0, 1, 2], &[0, 1], &[1.0, f64::NAN]), Error::NonFinite { index: 1, .. });
    assert_fails!(
        SparseMatrix::from_triplets(2, 2, [(0, 0, 1.0), (2, 0, 1.0)]),
        Error::IndexOutOfRange { position: 1, index: 2, .. }
    );
    assert_fails!(SparseMatrix::<f64>::from_triplets(1 << 40, 1, []), Error::TooLarge { .. });
}

#[test]
fn faulty_data() {
    let matrix = SparseMatrix::from_triplets(3, 3, chain(3, 2.0)).unwrap();
    let quadratic = || Quadratic::new(&matrix, &[1.0; 3]).unwrap();
    assert_fails!(Quadratic::new(&matrix, &[1.0; 2]), Error::SizeMismatch { expected: 3, found: 2, .. });
    assert_fails!(Quadratic::new(&matrix, &[1.0, f64::INFINITY, 1.0]), Error::NonFinite { index: 1, .. });
    assert_fails!(
        Quadratic::new(&SparseMatrix::from_triplets(1, 2, []).unwrap(), &[1.0]),
        Error::SizeMismatch { .. }
    );
    assert_fails!(Problem::new(quadratic(), &[1.0; 4], Zero), Error::SizeMismatch { .. });
    assert_fails!(
        Problem::new(quadratic(), &[1.0, 1.0, -0.5], Zero),
        Error::Negative { index: 2, value: -0.5, .. }
    );
    assert_fails!(Problem::new(quadratic(), &[f64::NAN; 3], Zero), Error::NonFinite { index: 0, .. });

    let with = |term: Term| Problem::new(quadratic(), &[1.0; 3], term).map(drop);
    assert_fails!(
        with(Box::new(Bounds::between([0.0, 2.0, 0.0], [1.0; 3]))),
        Error::CrossedBounds { index: 1, lower: 2.0, upper: 1.0, .. }
    );
    assert_fails!(
        with(Box::new(Sum::new(Bounds::lower([0.0, 0.0, f64::NAN]), Zero))),
        Error::CrossedBounds { index: 2, .. }
    );
    assert_fails!(
        with(Box::new(Sum::new(Bounds::uniform(0.0, 1.0), Bounds::uniform(2.0, 3.0)))),
        Error::CrossedBounds { index: 0, .. }
    );
    assert_fails!(with(Box::new(Bounds::lower([0.0; 2]))), Error::SizeMismatch { .. });
    assert_fails!(with(Box::new(Scaled::new(Zero, [1.0, -1.0, 1.0]))), Error::Negative { index: 1, .. });
    let terms: [Term; 7] = [
        Box::new(Monomial::new(1.0, 1.0)),
        Box::new(Sinh::new(-1.0, 1.0)),
        Box::new(Sinh::new(1.0, f64::NAN)),
        Box::new(Monomial::new(1.0, 0.5)),
        Box::new(Exponential::new(1.0, -1.0)),
        Box::new(L1::new(f64::INFINITY)),
        Box::new(Sum::new(Zero, L1::new(-1.0))),
    ];
    terms.into_iter().for_each(|term| assert_fails!(with(term), Error::InvalidParameter { .. }));
}

#[test]
fn matrices_that_are_not_symmetric_or_not_semidefinite() {
    let with = |extra: &[(usize, usize, f64)]| problem(&[&chain(N, 2.0), extra].concat(), &[1.0; N], Zero);
    assert_fails!(with(&[(7, 8, 1e-6)]), Error::NotSymmetric { row: 7, column: 8, .. });
    assert_fails!(with(&[(20, 3, -0.1)]), Error::NotSymmetric { row: 20, column: 3, mirror: 0.0, .. });
    assert_fails!(with(&[(5, 5, -3.0)]), Error::NotPositiveSemidefinite { index: 5, .. });
    // Helmholtz operators, whose negative directions are smooth, and one whose negative direction is local and rough.
    let shifted = |shift: f64| (0..N).map(|i| (i, i, shift)).collect::<Vec<_>>();
    for extra in
        [shifted(-2e-4), shifted(-0.5), (150..156).flat_map(|i| [(i, i + 1, 2.4), (i + 1, i, 2.4)]).collect()]
    {
        both(&with(&extra).unwrap())
            .into_iter()
            .for_each(|outcome| assert_fails!(outcome, Error::NotPositiveSemidefinite { .. }));
    }
}

#[test]
fn a_negated_matrix_and_a_single_triangle_are_told_the_remedy() {
    let message =
        |entries: &[(usize, usize, f64)]| problem(entries, &[1.0; N], Zero).unwrap_err().to_string();
    let negated: Vec<_> = chain(N, 2.0).into_iter().map(|(i, j, a)| (i, j, -a)).collect();
    assert!(message(&negated).contains("negate the matrix and the load"));
    // Its Dirichlet rows may be positive.
    let with_identity_row: Vec<_> =
        negated.iter().copied().filter(|entry| entry.0 > 0).chain([(0, 0, 1.0)]).collect();
    assert!(message(&with_identity_row).contains("negate the matrix"));
    for keeps in [usize::le, usize::ge] {
        let triangle: Vec<_> = chain(N, 2.0).into_iter().filter(|(i, j, _)| keeps(i, j)).collect();
        assert!(message(&triangle).contains("only one triangle is stored"));
    }
    for lone_fault in [(5, 5, -3.0), (20, 3, -0.1)] {
        assert!(!message(&[chain(N, 2.0), vec![lone_fault]].concat()).contains(';'));
    }
}

#[test]
fn faulty_terms() {
    let run = |derivative: fn(usize, f64) -> f64,
               second: fn(usize, f64) -> f64,
               value: fn(usize, f64) -> f64| {
        both(
            &problem(&chain(N, 2.0), &[1.0; N], Box::new(Closures::new(value, derivative, second)) as Term)
                .unwrap(),
        )
    };
    for outcome in run(|i, y| if i == 17 { f64::NAN } else { y }, |_, _| 1.0, |_, _| 0.0) {
        assert_fails!(outcome, Error::TermNotFinite { index: 17, what: "derivative", .. });
    }
    for outcome in run(|i, y| if i == 17 && y > 0.5 { f64::NAN } else { y }, |_, _| 1.0, |_, _| 0.0) {
        assert_fails!(outcome, Error::TermNotFinite { index: 17, at, .. } if at > 0.5);
    }
    for outcome in run(|i, y| if i == 17 { f64::INFINITY } else { y }, |_, _| 1.0, |_, _| 0.0) {
        assert_fails!(outcome, Error::TermNotFinite { index: 17, value: f64::INFINITY, .. });
    }
    for outcome in run(|_, y| y, |i, _| if i == 4 { f64::NAN } else { 1.0 }, |_, _| 0.0) {
        assert_fails!(outcome, Error::TermNotFinite { index: 4, what: "second derivative", .. });
    }
    for outcome in run(|_, y| y, |_, _| 1.0, |i, _| if i == 9 { f64::NAN } else { 0.0 }) {
        assert_fails!(outcome, Error::TermNotFinite { index: 9, what: "value", .. });
    }
    for outcome in run(|_, y| 2.0 * y.sin(), |_, y| 2.0 * y.cos(), |_, y| -2.0 * y.cos())
        .into_iter()
        .filter(Result::is_err)
    {
        assert_fails!(outcome, Error::NotConvex { .. });
    }
    for outcome in run(|_, y| 0.5 * y.sin(), |_, y| 0.5 * y.cos(), |_, y| -0.5 * y.cos()) {
        assert_fails!(outcome, Error::NotConvex { value, .. } if value < 0.0);
    }
}

#[test]
fn energies_that_are_unbounded_below() {
    let terms = || -> [Term; 3] {
        [Box::new(Zero), Box::new(L1::new(0.5)), Box::new(Bounds::uniform(0.0, f64::INFINITY))]
    };
    for term in terms() {
        both(&problem(&chain(N, 1.0), &[1.0; N], term).unwrap())
            .into_iter()
            .for_each(|outcome| assert_fails!(outcome, Error::Unbounded { .. }));
    }
    // Only the second of two pieces floats.
    let pieces: Vec<_> = chain(N, 2.0)
        .into_iter()
        .chain(chain(N, 1.0).into_iter().map(|(i, j, a)| (N + i, N + j, a)))
        .collect();
    for outcome in both(&problem(&pieces, &[-1.0; 2 * N], Exponential::new(1.0, 1.0)).unwrap()) {
        assert_fails!(outcome, Error::Unbounded { index: N, .. });
    }
    // A kernel that is not the constants.
    let alternating: Vec<_> = chain(N, 1.0).into_iter().map(|(i, j, a)| (i, j, a.abs())).collect();
    for outcome in
        both(&problem(&alternating, &std::array::from_fn::<_, N, _>(|i| (i % 2) as f64), Zero).unwrap())
    {
        assert_fails!(outcome, Error::Unbounded { .. });
    }
}

#[test]
fn faulty_options_and_decompositions() {
    let problem = problem(&chain(4, 2.0), &[1.0; 4], Zero).unwrap();
    let mut solver = Multilevel::new(&problem).unwrap();
    for tolerance in [f64::NAN, 0.0, -1.0, 1.0, f64::INFINITY] {
        assert_fails!(
            solver.solve_with(&problem, Options::new().tolerance(tolerance)),
            Error::InvalidParameter { name: "the tolerance", .. }
        );
    }
    assert_fails!(solver.solve_with(&problem, Options::new().start(&[0.0; 3])), Error::SizeMismatch { .. });
    assert_fails!(
        solver.solve_with(&problem, Options::new().start(&[0.0, f64::NAN, 0.0, 0.0])),
        Error::NonFinite { index: 1, .. }
    );
    assert_fails!(
        solver.solve(&crate::support::problem(&chain(5, 2.0), &[1.0; 5], Zero).unwrap()),
        Error::SizeMismatch { .. }
    );
    assert!(distance(&solver.solve(&problem).unwrap().values, &[2.0, 3.0, 3.0, 2.0]) < 1e-7);

    let with = |lists: &[&[usize]]| {
        AdditiveSchwarz::new(&problem, &Decomposition::new(lists.iter().map(|list| list.to_vec()).collect()))
    };
    assert_fails!(with(&[&[0, 1], &[3]]), Error::Uncovered { index: 2, .. });
    assert_fails!(with(&[&[0, 1], &[2, 3, 4]]), Error::IndexOutOfRange { position: 1, index: 4, .. });
    assert_fails!(with(&[&[3, 0, 1, 2, 3]]), Error::RepeatedIndex { subdomain: 0, index: 3, .. });
    for tau in [0.51, 0.0, -0.1, f64::NAN] {
        assert_fails!(
            with(&[&[0, 1], &[2, 3]]).unwrap().with_step_rule(StepRule::FixedAt(tau)).solve(&problem),
            Error::StepOutOfRange { limit: 0.5, .. }
        );
    }
    let short = SparseMatrix::from_triplets(3, 1, [(0, 0, 1.0)]).unwrap();
    assert_fails!(
        AdditiveSchwarz::new(&problem, &Decomposition::new(vec![vec![0, 1, 2, 3]]).with_coarse_basis(&short)),
        Error::SizeMismatch { .. }
    );
    assert_fails!(
        Multilevel::with_hierarchy(&problem, &Hierarchy::new(std::slice::from_ref(&short)).unwrap()),
        Error::SizeMismatch { .. }
    );
    assert_fails!(Hierarchy::new(&[short.clone(), short]), Error::SizeMismatch { .. });
    assert_fails!(
        Hierarchy::new(&[SparseMatrix::from_triplets(2, 1, [(1, 0, -1.0)]).unwrap()]),
        Error::Negative { index: 1, .. }
    );
}

#[test]
fn a_faulty_local_solver() {
    struct Faulty(bool);
    impl LocalSolver for Faulty {
        fn solve(&self, _: &mut LocalProblem<'_>, values: &mut [f64]) -> Result<usize> {
            values[1] = f64::NAN;
            if self.0 { Ok(1) } else { Err(Error::Custom("out of coffee".into())) }
        }
    }
    let problem = problem(&chain(4, 2.0), &[1.0; 4], Zero).unwrap();
    let run = |faulty| {
        AdditiveSchwarz::new(&problem, &Decomposition::new(vec![vec![3, 2], vec![0, 1]]))
            .unwrap()
            .with_local_solver(faulty)
            .solve(&problem)
    };
    assert_fails!(run(Faulty(true)), Error::NonFinite { index: 3, .. });
    assert_eq!(run(Faulty(false)).unwrap_err().to_string(), "out of coffee");
}

#[test]
fn degenerate_sizes_and_shapes_just_work() {
    let expect = |entries: &[(usize, usize, f64)], load: &[f64], term: Term, expected: &[f64]| {
        for outcome in both(&problem(entries, load, term).unwrap()) {
            assert!(distance(&outcome.unwrap().values, expected) <= 1e-6 * largest(expected));
        }
    };
    expect(&[], &[], Box::new(Sinh::new(1.0, 1.0)), &[]);
    expect(&[(0, 0, 2.0)], &[12.0], Box::new(Monomial::new(1.0, 4.0)), &[2.0]);
    expect(&[], &[8.0; N], Box::new(Monomial::new(1.0, 4.0)), &[2.0; N]);
    expect(&[], &[8.0, -8.0], Box::new(Bounds::uniform(-1.0, 3.0)), &[3.0, -1.0]);
    expect(&(0..N).map(|i| (i, i, 2.0)).collect::<Vec<_>>(), &[5.0; N], Box::new(L1::new(1.0)), &[2.0; N]);
    expect(&chain(N, 2.0), &[1.0; N], Box::new(Bounds::uniform(0.25, 0.25)), &[0.25; N]);
    expect(&chain(N, 1.0), &[8.0; N], Box::new(Monomial::new(1.0, 4.0)), &[2.0; N]);
    expect(&chain(N, 1.0), &[1.0; N], Box::new(Bounds::uniform(f64::NEG_INFINITY, 7.0)), &[7.0; N]);

    let parabola = |i: usize| ((i + 1) * (N - i)) as f64 / 2.0;
    let pieces: Vec<_> = chain(N, 2.0)
        .into_iter()
        .flat_map(|(i, j, a)| [(2 * i, 2 * j, a), (2 * i + 1, 2 * j + 1, 4.0 * a)])
        .collect();
    expect(
        &pieces,
        &[1.0; 2 * N],
        Box::new(Zero),
        &(0..2 * N).map(|i| parabola(i / 2) / [1.0, 4.0][i % 2]).collect::<Vec<_>>(),
    );
}

#[test]
fn a_floating_problem_with_a_balanced_load_is_solved_up_to_a_constant() {
    let load: Vec<f64> = (0..N).map(|i| f64::from(i == 0) - f64::from(i + 1 == N)).collect();
    for outcome in both(&problem(&chain(N, 1.0), &load, Zero).unwrap()) {
        assert!(outcome.unwrap().values.windows(2).all(|pair| (pair[0] - pair[1] - 1.0).abs() < 1e-6));
    }
}

#[test]
fn one_subdomain_and_a_dependent_coarse_basis_just_work() {
    let problem = problem(&chain(N, 2.0), &[1.0; N], Sinh::new(1.0, 1.0)).unwrap();
    let (whole, expected) =
        (Decomposition::new(vec![(0..N).rev().collect(), vec![]]), solve(&problem).unwrap().values);
    let twice = SparseMatrix::from_triplets(N, 3, (0..N).flat_map(|i| [(i, 0, 1.0), (i, 2, 1.0)])).unwrap();
    for (decomposition, most) in [(whole.clone(), 3), (whole.with_coarse_basis(&twice), 60)] {
        let found = AdditiveSchwarz::new(&problem, &decomposition)
            .unwrap()
            .with_step_rule(StepRule::Fixed)
            .solve(&problem)
            .unwrap();
        assert!(found.report.iterations <= most && distance(&found.values, &expected) < 1e-6, "{found:?}");
    }
}

#[test]
fn dirichlet_nodes_may_stay_in_the_matrix() {
    let is_end = |i: usize| i == 0 || i + 1 == N;
    let line: Vec<f64> = (0..N).map(|i| 1.0 + 2.0 * i as f64 / (N - 1) as f64).collect();
    // Identity rows with their columns uncleared, and then a penalty on the diagonal.
    for (keeps_rows, diagonal) in [(false, 1.0), (true, 1e30)] {
        let entries = chain(N, diagonal).into_iter().filter(|&(i, j, _)| keeps_rows || i == j || !is_end(i));
        let load: Vec<f64> =
            (0..N).map(|i| if is_end(i) { diagonal * line[i] } else { line[i].sinh() }).collect();
        for outcome in both(&problem(&entries.collect::<Vec<_>>(), &load, Sinh::new(1.0, 1.0)).unwrap()) {
            assert!(distance(&outcome.unwrap().values, &line) < 1e-6, "{diagonal}");
        }
    }
}
