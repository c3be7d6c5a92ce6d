//! A bound on the error of any vector, whatever the term.

use crate::descent::Options;
use crate::energy::terms::Zero;
use crate::energy::{Problem, Quadratic, SeparableConvex};
use crate::error::{Error, Result, check_finite, check_size};
use crate::multilevel::Multilevel;
use crate::scalar::{Real, clamp, weighted};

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
/// Both bounds are +∞ outside the bounds of the term. It costs about one linear solve.
///
/// # What it assumes
/// rᵀA⁻¹r comes from a multilevel solve of Ax = r in `f64`, as −2(½xᵀAx − rᵀx), raised by 1%. That
/// falls short by the square of x's relative error in the energy norm, so the bound holds if that
/// error is below 10%. The solve goes to a relative residual of 1e-8, which ensures it for any A with
/// a condition number below 1e14. Rounding in r itself, about ε|A||u|, is not counted.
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
/// A vector of the wrong length or not finite, a singular A, or a failure of the inner solve.
pub fn error_bound<T: Real, G: SeparableConvex<T>>(
    problem: &Problem<Quadratic<T>, G>,
    values: &[T],
) -> Result<ErrorBound> {
    check_size("length of the vector", problem.unknowns(), values.len())?;
    check_finite("the vector", values)?;
    let (quadratic, term) = (problem.smooth(), problem.term());
    if !quadratic.floating().is_empty() {
        return Err(Error::Unsupported {
            method: "the error bound",
            needs: "a positive definite matrix: a Dirichlet or Robin condition",
        });
    }
    let mut residual = Vec::with_capacity(values.len());
    for (i, &y) in values.iter().enumerate() {
        let (lower, upper) = term.bounds(i);
        if y < lower || y > upper {
            return Ok(ErrorBound { energy_gap: f64::INFINITY, energy_norm: f64::INFINITY });
        }
        let product: f64 = quadratic.matrix().row(i).map(|(j, a)| a.widen() * values[j].widen()).sum();
        let gradient = product - quadratic.load()[i].widen();
        let (left, right) = term.one_sided_derivatives(i, y);
        let [left, right] = [left, right].map(|slope| weighted(problem.weights()[i], slope).widen());
        if let Some(value) = [left, right].into_iter().find(|slope| !slope.is_finite()) {
            return Err(Error::TermNotFinite { what: "derivative", index: i, at: y.widen(), value });
        }
        residual.push(
            gradient
                + clamp(
                    -gradient,
                    if y == lower { f64::NEG_INFINITY } else { left },
                    if y == upper { f64::INFINITY } else { right },
                ),
        );
    }
    bound_from(&quadratic.matrix().widened(), &residual)
}

fn bound_from(matrix: &crate::linalg::SparseMatrix, residual: &[f64]) -> Result<ErrorBound> {
    let linear = Problem::new(Quadratic::of_checked(matrix, residual)?, &vec![0.0; residual.len()], Zero)?;
    let energy = Multilevel::new(&linear)?.solve_with(&linear, Options::new())?.report.energy;
    let energy_gap = (1.0 + MARGIN) * energy.abs();
    Ok(ErrorBound { energy_gap, energy_norm: (2.0 * energy_gap).sqrt() })
}
