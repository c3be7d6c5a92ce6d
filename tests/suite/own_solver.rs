//! The crate as a part of another solver: faer's types, repeated solves, preconditioners, error bounds.

use additive_schwarz::faer::dyn_stack::{MemBuffer, MemStack};
use additive_schwarz::faer::matrix_free::conjugate_gradient::{
    CgParams, conjugate_gradient, conjugate_gradient_scratch,
};
use additive_schwarz::faer::prelude::Solve;
use additive_schwarz::faer::sparse::{SparseColMat, Triplet};
use additive_schwarz::faer::{Mat, Par, Side};
use additive_schwarz::terms::*;
use additive_schwarz::*;

use crate::models::Name;
use crate::support::*;

fn to_faer(matrix: &SparseMatrix) -> SparseColMat<usize, f64> {
    let triplets: Vec<_> =
        (0..matrix.nrows()).flat_map(|i| matrix.row(i).map(move |(j, a)| Triplet::new(i, j, a))).collect();
    SparseColMat::try_new_from_triplets(matrix.nrows(), matrix.ncols(), &triplets).unwrap()
}

#[test]
fn all_entries_give_the_same_matrix() {
    let expected = SparseMatrix::from_triplets(2, 3, [(1, 2, 4.0), (0, 1, 1.0), (0, 0, 3.0)]).unwrap();
    assert_eq!(
        SparseMatrix::from_csr(3, &[0_u32, 3, 4], &[1, 0, 1, 2], &[0.5, 3.0, 0.5, 4.0]).unwrap(),
        expected
    );
    assert_eq!(SparseMatrix::from_csr(3, &[0_usize, 2, 3], &[0, 1, 2], &[3.0, 1.0, 4.0]).unwrap(), expected);
    assert_eq!(SparseMatrix::from_faer(to_faer(&expected).as_ref()).unwrap(), expected);
    assert_eq!(expected.multiply(&[1.0, 10.0, 100.0]).unwrap(), [13.0, 400.0]);
}

#[test]
fn one_set_up_serves_new_loads_terms_and_matrices() {
    let system = square(Name::Sinh, 48);
    let (matrix, len) = (system.problem().smooth().matrix(), system.problem().unknowns());
    let make = |matrix: &SparseMatrix| {
        Problem::new(
            Quadratic::new(matrix, &vec![0.01; len]).unwrap(),
            system.problem().weights(),
            Box::new(Zero) as Term,
        )
        .unwrap()
    };
    let mut problem = make(matrix);
    let mut multilevel = Multilevel::new(&problem).unwrap();
    let mut schwarz = AdditiveSchwarz::new(&problem, &system.decomposition().unwrap()).unwrap();
    let sizes = multilevel.level_sizes();

    let mut check = |problem: &Problem<Quadratic, Term>, sets_up: bool| {
        let fresh = solve(problem).unwrap();
        for found in [multilevel.solve(problem).unwrap(), schwarz.solve(problem).unwrap()] {
            assert!(distance(&found.values, &fresh.values) <= 1e-6 * largest(&fresh.values));
            assert_eq!(!found.report.setup_time.is_zero(), sets_up);
        }
        assert_eq!(multilevel.level_sizes(), sizes);
        assert!(multilevel.solve(problem).unwrap().report.iterations <= fresh.report.iterations + 2);
    };
    check(&problem, true);
    problem.set_load(&(0..len).map(|i| (i as f64 / 300.0).sin()).collect::<Vec<_>>()).unwrap();
    check(&problem, false);
    problem.set_term(Box::new(Sum::new(Sinh::new(1.0, 1.0), Bounds::uniform(-2.0, 9.0)))).unwrap();
    check(&problem, false);
    assert!(problem.set_load(&[1.0]).is_err() && problem.set_term(Box::new(L1::new(-1.0))).is_err());
    check(&problem, false);
    let entries = (0..len)
        .flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, 3.0 * a + if i == j { 0.01 } else { 0.0 })));
    check(&make(&SparseMatrix::from_triplets(len, len, entries).unwrap()), true);
}

#[test]
fn preconditioners_work_inside_faers_conjugate_gradients() {
    let system = square(Name::Sinh, 64);
    let matrix = system.problem().smooth().matrix();
    let (operator, len) = (to_faer(matrix), matrix.nrows());
    let rhs = Mat::from_fn(len, 2, |i, k| ((i * (k + 1)) as f64 / 97.0).sin());
    let exact = operator.sp_cholesky(Side::Lower).unwrap().solve(&rhs);
    let iterations = |preconditioner: &Preconditioner| {
        let (mut x, params) = (Mat::zeros(len, 2), CgParams { rel_tolerance: 1e-10, ..Default::default() });
        let mut memory =
            MemBuffer::new(conjugate_gradient_scratch(preconditioner, operator.as_ref(), 2, Par::Seq));
        let info = conjugate_gradient(
            x.as_mut(),
            preconditioner,
            operator.as_ref(),
            rhs.as_ref(),
            params,
            |_| {},
            Par::Seq,
            MemStack::new(&mut memory),
        )
        .unwrap();
        assert!((&x - &exact).norm_max() < 1e-8 * exact.norm_max());
        info.iter_count
    };
    assert!(iterations(&Preconditioner::multilevel(matrix, &system.hierarchy()).unwrap()) <= 9);
    assert!(iterations(&Preconditioner::multilevel(matrix, &Hierarchy::default()).unwrap()) <= 11);
    assert!(iterations(&Preconditioner::schwarz(matrix, &system.decomposition().unwrap()).unwrap()) <= 28);
}

#[test]
fn the_error_bound_is_sharp_for_a_linear_problem_and_refuses_what_it_cannot_bound() {
    let linear = problem(&chain(500, 2.0), &[0.0; 500], Zero).unwrap();
    let bound = error_bound(&linear, &[3.0; 500]).unwrap();
    assert!((9.0..9.1).contains(&bound.energy_gap) && (18.0..18.2).contains(&bound.energy_norm.powi(2)));
    let bounded = problem(&chain(3, 2.0), &[1.0; 3], Bounds::uniform(0.0, 1.0)).unwrap();
    assert_eq!(error_bound(&bounded, &[1.0; 3]).unwrap().energy_gap, 0.0);
    assert_eq!(error_bound(&bounded, &[1.0, 2.0, 1.0]).unwrap().energy_gap, f64::INFINITY);
    assert_fails!(
        error_bound(&problem(&chain(3, 1.0), &[0.0; 3], Zero).unwrap(), &[0.0; 3]),
        Error::Unsupported { .. }
    );
}
