//! Criterion benchmarks of the kernels, each on about a quarter of a million unknowns.

use std::hint::black_box;

use additive_schwarz::faer::dyn_stack::MemStack;
use additive_schwarz::faer::matrix_free::LinOp;
use additive_schwarz::faer::{Mat, Par};
use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::terms::{L1, Monomial, Sinh, Sum, Zero};
use additive_schwarz::{AdditiveSchwarz, Hierarchy, Multilevel, Preconditioner, Result, SeparableConvex};
use criterion::Criterion;

const CELLS: usize = 512;

fn terms(criterion: &mut Criterion) {
    let nodes: Vec<u32> = (0..(CELLS * CELLS) as u32).collect();
    let y: Vec<f64> = nodes.iter().map(|&node| 5.0 * f64::from(node).sin()).collect();
    let mut out = vec![0.0; y.len()];
    let (sinh, monomial) = (Sinh::new(1.0, 1.0), Monomial::new(1.0, 5.0));
    criterion.bench_function("term/sinh", |b| b.iter(|| sinh.derivatives(&nodes, black_box(&y), &mut out)));
    criterion.bench_function("term/sinh from std", |b| {
        b.iter(|| out.iter_mut().zip(black_box(&y)).for_each(|(out, y)| *out = y.sinh()))
    });
    criterion.bench_function("term/monomial", |b| {
        b.iter(|| monomial.derivatives(&nodes, black_box(&y), &mut out))
    });
    let sum = Sum::new(sinh, L1::new(1.0));
    criterion.bench_function("term/prox of a sum", |b| {
        b.iter(|| y.iter().map(|&y| sum.prox(0, y, 0.01)).sum::<f64>())
    });
}

fn operators(criterion: &mut Criterion) -> Result<()> {
    let mesh = Mesh::unit_square(CELLS)?;
    let equation = Equation::new(&mesh).source(|_| 1.0).zero_boundary();
    let system = equation.assemble(Zero)?;
    let (problem, decomposition) = (system.problem(), system.decomposition()?);
    criterion.bench_function("set-up/assembly", |b| b.iter(|| equation.assemble(Zero)));
    criterion.bench_function("set-up/geometric", |b| b.iter(|| system.multilevel()));
    criterion.bench_function("set-up/algebraic", |b| b.iter(|| Multilevel::new(problem)));
    criterion
        .bench_function("set-up/two-level", |b| b.iter(|| AdditiveSchwarz::new(problem, &decomposition)));

    let matrix = problem.smooth().matrix();
    let (rhs, mut out) = (Mat::ones(matrix.nrows(), 1), Mat::zeros(matrix.nrows(), 1));
    for (name, operator) in [
        ("apply/geometric V-cycle", Preconditioner::multilevel(matrix, &system.hierarchy())?),
        ("apply/algebraic V-cycle", Preconditioner::multilevel(matrix, &Hierarchy::default())?),
        ("apply/two-level Schwarz", Preconditioner::schwarz(matrix, &decomposition)?),
    ] {
        criterion.bench_function(name, |b| {
            b.iter(|| operator.apply(out.as_mut(), rhs.as_ref(), Par::Seq, MemStack::new(&mut [])))
        });
    }
    Ok(())
}

fn main() -> Result<()> {
    let mut criterion = Criterion::default().sample_size(20).configure_from_args();
    terms(&mut criterion);
    operators(&mut criterion)?;
    criterion.final_summary();
    Ok(())
}
