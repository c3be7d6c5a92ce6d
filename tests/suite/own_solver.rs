//! The crate as a part of another solver: faer's types, repeated solves, preconditioners, error bounds.

use additive_schwarz::faer::dyn_stack::{MemBuffer, MemStack};
use additive_schwarz::faer::matrix_free::LinOp;
use additive_schwarz::faer::matrix_free::conjugate_gradient::{
    CgParams, conjugate_gradient, conjugate_gradient_scratch,
};
use additive_schwarz::faer::prelude::Solve;
use additive_schwarz::faer::sparse::{SparseColMat, Triplet};
use additive_schwarz::faer::{Mat, Par, Side};
use additive_schwarz::terms::*;
use additive_schwarz::*;
use rayon::prelude::*;

use crate::direct::{entries, to_faer};
use crate::models::Name;
use crate::support::*;

/// The solution and the number of iterations, by faer's conjugate gradients.
pub fn conjugate_gradients(
    matrix: &SparseMatrix,
    load: &[f64],
    preconditioner: &Preconditioner,
    rel_tolerance: f64,
) -> (Vec<f64>, usize) {
    let (x, count) = block_conjugate_gradients(
        matrix,
        &Mat::from_fn(load.len(), 1, |i, _| load[i]),
        preconditioner,
        rel_tolerance,
    );
    (x.col(0).iter().copied().collect(), count)
}

fn block_conjugate_gradients(
    matrix: &SparseMatrix,
    rhs: &Mat<f64>,
    preconditioner: &Preconditioner,
    rel_tolerance: f64,
) -> (Mat<f64>, usize) {
    let operator = to_faer(matrix.nrows(), entries(matrix));
    let mut x = Mat::zeros(rhs.nrows(), rhs.ncols());
    let mut memory =
        MemBuffer::new(conjugate_gradient_scratch(preconditioner, operator.as_ref(), rhs.ncols(), Par::Seq));
    let (params, stack) =
        (CgParams { rel_tolerance, max_iters: 2000, ..Default::default() }, MemStack::new(&mut memory));
    let info = conjugate_gradient(
        x.as_mut(),
        preconditioner,
        operator.as_ref(),
        rhs.as_ref(),
        params,
        |_| {},
        Par::Seq,
        stack,
    );
    (x, info.unwrap().iter_count)
}

#[test]
fn all_entries_give_the_same_matrix() {
    let expected = SparseMatrix::from_triplets(2, 3, [(1, 2, 4.0), (0, 1, 1.0), (0, 0, 3.0)]).unwrap();
    assert_eq!(
        SparseMatrix::from_csr(3, &[0_u32, 3, 4], &[1, 0, 1, 2], &[0.5, 3.0, 0.5, 4.0]).unwrap(),
        expected
    );
    assert_eq!(SparseMatrix::from_csr(3, &[0_usize, 2, 3], &[0, 1, 2], &[3.0, 1.0, 4.0]).unwrap(), expected);
    let triplets = [Triplet::new(0_usize, 0, 3.0), Triplet::new(0, 1, 1.0), Triplet::new(1, 2, 4.0)];
    assert_eq!(
        SparseMatrix::from_faer(SparseColMat::try_new_from_triplets(2, 3, &triplets).unwrap().as_ref())
            .unwrap(),
        expected
    );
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
    let changed = (0..len)
        .flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, 3.0 * a + if i == j { 0.01 } else { 0.0 })));
    check(&make(&SparseMatrix::from_triplets(len, len, changed).unwrap()), true);
}

#[test]
fn preconditioners_work_inside_faers_conjugate_gradients() {
    let system = square(Name::Sinh, 64);
    let matrix = system.problem().smooth().matrix();
    let (operator, len) = (to_faer(matrix.nrows(), entries(matrix)), matrix.nrows());
    let rhs = Mat::from_fn(len, 2, |i, k| ((i * (k + 1)) as f64 / 97.0).sin());
    let exact = operator.sp_cholesky(Side::Lower).unwrap().solve(&rhs);
    let iterations = |preconditioner: &Preconditioner| {
        let (x, count) = block_conjugate_gradients(matrix, &rhs, preconditioner, 1e-10);
        assert!((&x - &exact).norm_max() < 1e-8 * exact.norm_max());
        count
    };
    assert!(iterations(&Preconditioner::multilevel(matrix, &system.hierarchy()).unwrap()) <= 9);
    assert!(iterations(&Preconditioner::multilevel(matrix, &Hierarchy::default()).unwrap()) <= 11);
    assert!(iterations(&Preconditioner::schwarz(matrix, &system.decomposition().unwrap()).unwrap()) <= 28);
}

#[test]
fn one_preconditioner_serves_the_tasks_of_a_parallel_loop() {
    let (done, wait) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let system = square(Name::Sinh, 200);
        let matrix = system.problem().smooth().matrix();
        let len = matrix.nrows();
        let preconditioners = [
            Preconditioner::multilevel(matrix, &Hierarchy::default()),
            Preconditioner::schwarz(matrix, &system.decomposition().unwrap()),
        ];
        let are_alike = preconditioners.map(Result::unwrap).map(|preconditioner| {
            let apply = |k: usize| {
                let (mut x, rhs) =
                    (Mat::zeros(len, 1), Mat::from_fn(len, 1, |i, _| (i % (2 + k % 2)) as f64));
                preconditioner.apply(x.as_mut(), rhs.as_ref(), Par::Seq, MemStack::new(&mut []));
                x
            };
            let alone = [apply(0), apply(1)];
            on_threads(4, || (0..100).into_par_iter().all(|k| apply(k) == alone[k % 2]))
        });
        done.send(are_alike)
    });
    // The limit only turns a deadlock into a failure.
    assert_eq!(wait.recv_timeout(std::time::Duration::from_secs(600)), Ok([true; 2]));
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

#[test]
fn the_given_load_can_be_set_again() {
    // Row 0 fixes u₀ = 3, and its column is not cleared.
    let mut lifted = problem(&[(0, 0, 1.0), (1, 0, -1.0), (1, 1, 2.0)], &[3.0, 1.0], terms::Zero).unwrap();
    assert_eq!((lifted.smooth().given_load(), lifted.smooth().load()), (&[3.0, 1.0][..], &[3.0, 4.0][..]));
    let given = lifted.smooth().given_load().to_vec();
    lifted.set_load(&given).unwrap();
    assert!(distance(&solve(&lifted).unwrap().values, &[3.0, 2.0]) < 1e-12);
}
