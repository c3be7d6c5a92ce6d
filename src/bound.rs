//! A bound on the error of any vector, whatever the term.

use std::time::Duration;

use crate::compiled::compiled;
use crate::descent::Options;
use crate::energy::null_space::slide::slide;
use crate::energy::objective::NodalData;
use crate::energy::subgradients::Subgradients;
use crate::energy::terms::Zero;
use crate::energy::{Problem, Quadratic, SeparableConvex};
use crate::error::{Error, Result, check_finite, check_size};
use crate::multilevel::engine::{Engine, Fit};
use crate::multilevel::reordered;
use crate::report::Monitor;
use crate::scalar::Real;
use crate::space::{AnalyzedMatrix, Hierarchy};

/// The share by which rᵀA⁻¹r is raised, to cover what the inner solve leaves out.
const MARGIN: f64 = 0.01;

/// Upper bounds on the distance of a vector u from the solution u*.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ErrorBound {
    /// At least E(u) − E(u*).
    pub energy_gap: f64,
    /// At least the energy norm of the error, √((u − u*)ᵀA(u − u*)).
    pub energy_norm: f64,
}

/// Bounds the error of `values` by E(u) − E(u*) ≤ ½ rᵀA⁻¹r, where r is the smallest subgradient at u.
///
/// This follows from strong convexity, so it holds for any φ; it is sharp where the term bends little.
/// Both bounds are +∞ outside the bounds of the term, and if rounding defeats the solve with A.
/// It costs about one linear solve.
///
/// If A is singular, each floating component is first moved along the kernel to its least energy. The
/// energy gained is added to the gap, and A⁻¹ is the inverse on the rest. The energy norm does not see the kernel.
///
/// # What it assumes
/// rᵀA⁻¹r comes from a multilevel solve of Ax = r in `f64`, as −2(½xᵀAx − rᵀx), raised by 1%. That
/// falls short by the square of x's relative error in the energy norm, so the bound holds if that
/// error is below 10%. The solve goes to the default accuracy, which ensures it unless rounding alone
/// moves x by that much. Rounding in r itself, about ε|A||u|, is not counted.
///
/// ```
/// use additive_schwarz::{Problem, Quadratic, SparseMatrix, error_bound, terms::Zero};
///
/// let matrix = SparseMatrix::from_triplets(1, 1, [(0, 0, 4.0)])?;
/// let problem = Problem::new(Quadratic::new(&matrix, &[4.0])?, &[1.0], Zero)?;
/// let bound = error_bound(&problem, &[1.5])?;
/// assert!((0.5..0.51).contains(&bound.energy_gap));
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
///
/// # Errors
/// A vector of the wrong length or not finite, an energy that is unbounded below, or an indefinite
/// matrix. [`Error::Unsupported`] if A is singular and there is neither a load nor a force, so that
/// the whole kernel solves the problem.
pub fn error_bound<T: Real, G: SeparableConvex<T>>(
    problem: &Problem<Quadratic<T>, G>,
    values: &[T],
) -> Result<ErrorBound> {
    check_size("length of the vector", problem.unknowns(), values.len())?;
    check_finite("the vector", values)?;
    let is_infeasible =
        |(i, &y): (usize, &T)| y < problem.term().bounds(i).0 || y > problem.term().bounds(i).1;
    if values.iter().enumerate().any(is_infeasible) {
        return Ok(ErrorBound { energy_gap: f64::INFINITY, energy_norm: f64::INFINITY });
    }
    let monitor = Monitor::start(Duration::ZERO, None);
    let data = problem.erased().nodal_data(problem.smooth(), &monitor);
    let gain = |slid: &[T]| problem.energy_difference(slid, values);
    type Bound<T> = fn(&Quadratic<T>, NodalData<'_, T>, &[T], &Gain<'_, T>) -> Result<ErrorBound>;
    compiled!(bound_of_feasible as Bound<T>)(problem.smooth(), data, values, &gain)
}

/// How much lower the energy is at a point than at the caller's values.
type Gain<'a, T> = dyn Fn(&[T]) -> Result<f64> + 'a;

fn bound_of_feasible<T: Real>(
    quadratic: &Quadratic<T>,
    data: NodalData<'_, T>,
    values: &[T],
    gain: &Gain<'_, T>,
) -> Result<ErrorBound> {
    let (matrix, load) = (AnalyzedMatrix::new(quadratic), data.load);
    let (mut slid, mut gained) = (values.to_vec(), 0.0);
    if !matrix.floating.is_empty() {
        let engine = Engine::new(matrix.clone(), Hierarchy::default(), Fit::Known)?;
        let objective = engine.objective(data);
        slide(&objective.with_load(&objective.balanced_load()?), &mut slid);
        gained = gain(&slid)?.max(0.0);
    }

    let nodes = (0..slid.len()).map(|i| subgradients(&matrix, data, &slid, i));
    let nodes = nodes.collect::<Result<Vec<_>>>()?;
    let is_void =
        |(node, load): (&Subgradients<f64>, &T)| node.least == 0.0 && node.most == 0.0 && load.is_zero();
    if !matrix.floating.is_empty() && nodes.iter().zip(load).all(is_void) {
        return Err(Error::Unsupported {
            method: "the error bound",
            needs: "a load, a force or a positive definite matrix",
        });
    }
    let rest = (1.0 + MARGIN) * linear_gap(&matrix, &balanced_residual(&matrix, &nodes))?;
    Ok(ErrorBound { energy_gap: gained + rest, energy_norm: (2.0 * rest).sqrt() })
}

/// The energy's subgradients at one unknown, in `f64`.
fn subgradients<T: Real>(
    matrix: &AnalyzedMatrix,
    data: NodalData<'_, T>,
    values: &[T],
    i: usize,
) -> Result<Subgradients<f64>> {
    let product: f64 = matrix.exact.row(i).map(|(j, a)| a * values[j].widen()).sum();
    let (gradient, y) = (product - data.load[i].widen(), values[i]);
    let slopes = Subgradients::of_term(data.term, i, data.weights[i], y);
    if let Some(value) = [slopes.least, slopes.most].into_iter().find(|slope| !slope.is_finite()) {
        return Err(Error::TermNotFinite {
            what: "derivative",
            index: i,
            at: y.widen(),
            value: value.widen(),
        });
    }
    let Subgradients { least, most } = slopes.with_bounds(y, data.term.bounds(i));
    Ok(Subgradients { least: gradient + least.widen(), most: gradient + most.widen() })
}

/// A small subgradient that is orthogonal to the kernel. There is one where the energy is least along the kernel.
fn balanced_residual(matrix: &AnalyzedMatrix, nodes: &[Subgradients<f64>]) -> Vec<f64> {
    let mut residual: Vec<f64> = nodes.iter().map(|node| node.nearest(0.0)).collect();
    for component in matrix.floating.components() {
        let kernel = component.vector();
        let mut net: f64 = kernel.clone().map(|(i, k)| k * residual[i]).sum();
        for (i, k) in kernel.clone() {
            let new = nodes[i].nearest(residual[i] - net / k);
            net += k * (new - std::mem::replace(&mut residual[i], new));
        }
        // What is left is rounding.
        let total: f64 = kernel.clone().map(|(i, k)| (k * residual[i]).abs()).sum();
        kernel.filter(|_| total > 0.0).for_each(|(i, _)| residual[i] -= net / total * residual[i].abs());
    }
    residual
}

/// ½ rᵀA⁻¹r.
fn linear_gap(matrix: &AnalyzedMatrix, residual: &[f64]) -> Result<f64> {
    let monitor = &Monitor::start(Duration::ZERO, None);
    let mut engine = Engine::new(matrix.clone(), Hierarchy::default(), Fit::Known)?;
    let data = NodalData { load: residual, weights: &vec![0.0; residual.len()], term: &Zero, monitor };
    match reordered::solve(&mut engine, data, Options::new()) {
        Ok(solution) => Ok(solution.report.energy.abs()),
        // A is singular to working precision in a way that its row sums do not show.
        Err(Error::Unbounded { .. } | Error::NotConverged(_)) => Ok(f64::INFINITY),
        // The square of the residual overflows.
        Err(Error::NonFinite { .. }) => Ok(f64::INFINITY),
        Err(error) => Err(error),
    }
}
