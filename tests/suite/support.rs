//! Problems and an independent solver that the tests share.

use additive_schwarz::fem::{Mesh, Part, System};
use additive_schwarz::*;

pub use crate::boxed::Boxed;
use crate::models::{Model, Name};

pub type Term = Box<dyn SeparableConvex>;

/// The error that the manual promises with default options, as a share of max|u|.
pub const PROMISE: f64 = 1e-7;

pub fn on_mesh(model: Model, mesh: &Mesh) -> System<Term> {
    let term = model.with_term(|| mesh.interpolate(|x| model.bound(x, |x| model.distance(x))), Boxed);
    model.equation(mesh, Part::all()).assemble(term).unwrap()
}

pub fn on_box(model: Model, cells: [usize; 3]) -> System<Term> {
    on_mesh(model, &model.box_mesh(model.domain(), cells).unwrap())
}

pub fn square(name: Name, n: usize) -> System<Term> {
    on_box(Model::new(name, 2), [n; 3])
}

pub fn with_alpha(name: Name, alpha: f64) -> Model {
    Model { alpha, ..Model::new(name, 2) }
}

pub fn data(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/{name}.msh", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// An unstructured mesh from Gmsh, refined, with nothing left of how it was made.
pub fn unstructured(dimension: usize, refinements: usize) -> Mesh {
    let mesh = io::parse_gmsh(&data(if dimension == 2 { "plate_41" } else { "ball_41_binary" })).unwrap();
    let mesh = (0..refinements).fold(mesh, |mesh, _| mesh.refined().unwrap());
    mesh.mapped(|p| if dimension == 2 { p } else { p.map(|x| 0.5 + 0.5 * x) }).unwrap()
}

/// The 1D Laplacian; with `ends` = 1 it is singular.
pub fn chain(len: usize, ends: f64) -> Vec<(usize, usize, f64)> {
    let diagonal = (0..len).map(|i| (i, i, if i == 0 || i + 1 == len { ends } else { 2.0 }));
    diagonal.chain((1..len).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)])).collect()
}

/// The entries of the matrix of a network of conductances.
pub fn laplacian(links: impl IntoIterator<Item = (usize, usize, f64)>) -> Vec<(usize, usize, f64)> {
    links.into_iter().flat_map(|(i, j, c)| [(i, i, c), (j, j, c), (i, j, -c), (j, i, -c)]).collect()
}

pub fn problem<G: SeparableConvex>(
    entries: &[(usize, usize, f64)],
    load: &[f64],
    term: G,
) -> Result<Problem<Quadratic, G>> {
    let matrix = SparseMatrix::from_triplets(load.len(), load.len(), entries.iter().copied())?;
    Problem::new(Quadratic::new(&matrix, load)?, &vec![1.0; load.len()], term)
}

/// The outcomes of the multilevel solver and of the automatic two-level one.
pub fn both<G: SeparableConvex>(problem: &Problem<Quadratic, G>) -> [Result<Solution>; 2] {
    let decomposition = Decomposition::automatic(problem.smooth().matrix()).unwrap();
    [
        solve(problem),
        AdditiveSchwarz::new(problem, &decomposition).and_then(|mut solver| solver.solve(problem)),
    ]
}

pub const RULES: [StepRule; 4] =
    [StepRule::Fixed, StepRule::Backtracking, StepRule::Momentum, StepRule::Conjugate];

pub fn best(outcome: Result<Solution>) -> Solution {
    match outcome {
        Err(Error::NotConverged(best)) => *best,
        outcome => outcome.unwrap(),
    }
}

pub fn kinds(report: &Report) -> Vec<EventKind> {
    report.events.iter().map(|event| event.kind).collect()
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    assert!(a.iter().chain(b).all(|value| value.is_finite()));
    a.iter().zip(b).fold(0.0, |largest, (a, b)| (a - b).abs().max(largest))
}

/// The least-squares slope of log error against log h, for errors at h halving.
pub fn order(errors: &[f64]) -> f64 {
    let middle = (errors.len() - 1) as f64 / 2.0;
    let offsets = (0..errors.len()).map(|k| k as f64 - middle);
    -offsets.clone().zip(errors).map(|(x, error)| x * error.log2()).sum::<f64>()
        / offsets.map(|x| x * x).sum::<f64>()
}

/// Cyclic coordinate descent with bisection, from `u`. It shares no code with the solvers.
pub fn coordinate_descent<G: SeparableConvex>(problem: &Problem<Quadratic, G>, mut u: Vec<f64>) -> Vec<f64> {
    let (quadratic, term) = (problem.smooth(), problem.term());
    // The bracket follows the size of the changes, up as well as down, so a few bisections resolve them.
    let mut reach = if largest(&u) > 0.0 { 1e-8 * largest(&u) } else { 1.0 };
    for _ in 0..100_000 {
        let mut change: f64 = 0.0;
        for i in 0..u.len() {
            let (diagonal, others) = quadratic
                .matrix()
                .row(i)
                .fold((0.0, 0.0), |(d, sum), (j, a)| if j == i { (a, sum) } else { (d, sum + a * u[j]) });
            let slope = |y: f64| {
                diagonal * y + others - quadratic.load()[i] + problem.weights()[i] * term.derivative(i, y)
            };
            let (lower, upper) = term.bounds(i);
            let (mut low, mut high) =
                ((u[i] - reach).clamp(lower, upper), (u[i] + reach).clamp(lower, upper));
            for _ in 0..10 {
                let middle = 0.5 * (low + high);
                *(if slope(middle) > 0.0 { &mut high } else { &mut low }) = middle;
            }
            change = change.max((high - u[i]).abs());
            u[i] = high;
        }
        if change <= 1e-13 * largest(&u) + 1e-100 {
            return u;
        }
        reach = 4.0 * change;
    }
    panic!("coordinate descent did not settle");
}

pub fn on_threads<R: Send>(threads: usize, task: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(task)
}

pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(2024);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 20,
        ..Default::default()
    }
}

/// Asserts that a result is an error that matches a pattern.
macro_rules! assert_fails {
    ($outcome:expr, $pattern:pat $(if $guard:expr)?) => {
        match $outcome {
            Err($pattern) $(if $guard)? => {}
            Err(other) => panic!("expected {}, got {other:?}", stringify!($pattern)),
            Ok(_) => panic!("expected {}, got a result", stringify!($pattern)),
        }
    };
}
pub(crate) use assert_fails;
