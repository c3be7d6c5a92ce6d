//! The trait for the smooth part F.

use std::ops::Range;

use super::Quadratic;
use super::primal_dual::PrimalDual;
use crate::error::{Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{BLOCK, blocks, reduce};
use crate::linalg::rows::build_rows;
use crate::linalg::vector::update;
use crate::scalar::Real;

/// The smooth part F of the energy. [`Quadratic`] is the usual one.
///
/// # Contract
/// F is convex, finite and twice differentiable everywhere, and its Hessian is sparse. Derivatives
/// are asked for row by row, so that a subdomain pays only for its own unknowns. Where rows share work, as
/// the corners of a cell do, override the provided methods too. [`check_smooth`](crate::theory::check_smooth)
/// tests that all agree.
///
/// ```
/// use additive_schwarz::SmoothConvex;
///
/// /// F(u) = Σ cosh(uᵢ − 1).
/// struct Wells(usize);
///
/// impl SmoothConvex for Wells {
///     type Scalar = f64;
///     fn unknowns(&self) -> usize { self.0 }
///     fn value(&self, u: &[f64]) -> f64 { u.iter().map(|u| (u - 1.0).cosh()).sum() }
///     fn partial_derivative(&self, u: &[f64], i: usize) -> f64 { (u[i] - 1.0).sinh() }
///     fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
///         entry(i, (u[i] - 1.0).cosh());
///     }
/// }
/// assert_eq!(Wells(3).value(&[1.0; 3]), 3.0);
/// ```
pub trait SmoothConvex: Sync {
    /// `f64` or `f32`.
    type Scalar: Real;

    /// The length of every `u` passed to the other methods.
    fn unknowns(&self) -> usize;

    /// F(u).
    fn value(&self, u: &[Self::Scalar]) -> Self::Scalar;

    /// ∂F/∂uᵢ.
    fn partial_derivative(&self, u: &[Self::Scalar], i: usize) -> Self::Scalar;

    /// Calls `entry(j, ∂²F/∂uᵢ∂uⱼ)` for row `i`, in any order; repeated columns are added up.
    ///
    /// The columns must be the same at every `u`, so pass zeros too.
    fn hessian_row(&self, u: &[Self::Scalar], i: usize, entry: &mut dyn FnMut(usize, Self::Scalar));

    /// Writes ∂F/∂uᵢ for each of some distinct `unknowns`, such as a subdomain's.
    fn partial_derivatives(&self, u: &[Self::Scalar], unknowns: &[u32], out: &mut [Self::Scalar]) {
        unknowns.iter().zip(out).for_each(|(&i, out)| *out = self.partial_derivative(u, i as usize));
    }

    /// Writes all partial derivatives. The provided method shares blocks of them among threads.
    fn write_gradient(&self, u: &[Self::Scalar], gradient: &mut [Self::Scalar]) {
        blocks(gradient.len(), [gradient], |rows, [gradient]| write_gradient_block(self, u, rows, gradient));
    }

    /// The whole Hessian. Unlike a [row](Self::hessian_row), it may leave out zeros.
    ///
    /// # Errors
    /// A column out of range or an entry that is not finite. Any error ends the solve.
    fn hessian_matrix(&self, u: &[Self::Scalar]) -> Result<SparseMatrix<Self::Scalar>> {
        hessian_by_rows(self, u)
    }

    /// A quadratic that resembles F, such as a Laplacian with the same boundary conditions and load.
    ///
    /// The solvers start from its minimiser with the term, and add a multiple of its matrix to a Hessian that
    /// misleads them. It is worth giving if F is degenerate or very steep at zero.
    fn approximation(&self) -> Option<&Quadratic<Self::Scalar>> {
        None
    }

    /// F as a [`Quadratic`], if it is one. The solvers then keep factors and skip the other methods.
    fn as_quadratic(&self) -> Option<&Quadratic<Self::Scalar>> {
        None
    }

    #[doc(hidden)]
    fn primal_dual(&self) -> Option<Box<dyn PrimalDual<Self::Scalar> + '_>> {
        None
    }
}

impl<T: Real> SmoothConvex for Quadratic<T> {
    type Scalar = T;

    fn unknowns(&self) -> usize {
        self.load().len()
    }

    fn value(&self, u: &[T]) -> T {
        let share = |i: usize| {
            let product: f64 = self.matrix().row(i).map(|(j, a)| a.widen() * u[j].widen()).sum();
            u[i].widen() * (0.5 * product - self.load()[i].widen())
        };
        T::of(reduce(self.unknowns(), |rows| rows.map(share).sum::<f64>()))
    }

    fn partial_derivative(&self, u: &[T], i: usize) -> T {
        self.matrix().row_dot(i, u) - self.load()[i]
    }

    fn hessian_row(&self, _: &[T], i: usize, entry: &mut dyn FnMut(usize, T)) {
        self.matrix().row(i).for_each(|(j, a)| entry(j, a));
    }

    fn write_gradient(&self, u: &[T], gradient: &mut [T]) {
        // A stencil's rows are not stored.
        let stencil = self.matrix().stencil().map(|_| Operator::new(&self.matrix().widened(), u.len()));
        blocks(gradient.len(), [gradient], |rows, [gradient]| match &stencil {
            Some(stencil) => {
                stencil.apply_block(u, rows.clone(), gradient);
                update(gradient, [&self.load()[rows]], |product, [load]| product - load);
            }
            None => write_gradient_block(self, u, rows, gradient),
        });
    }

    fn as_quadratic(&self) -> Option<&Self> {
        Some(self)
    }
}

/// Writes the partial derivatives of at most [`BLOCK`] rows.
pub(super) fn write_gradient_block<F: SmoothConvex + ?Sized>(
    smooth: &F,
    u: &[F::Scalar],
    rows: Range<usize>,
    out: &mut [F::Scalar],
) {
    let unknowns = &mut [0; BLOCK][..rows.len()];
    unknowns.iter_mut().zip(rows).for_each(|(unknown, i)| *unknown = i as u32);
    smooth.partial_derivatives(u, unknowns, out);
}

/// [`SmoothConvex::hessian_matrix`], of the right size.
pub(crate) fn checked_hessian<T: Real>(
    smooth: &dyn SmoothConvex<Scalar = T>,
    u: &[T],
) -> Result<SparseMatrix<T>> {
    let hessian = smooth.hessian_matrix(u)?;
    check_size("number of rows of the Hessian of F", u.len(), hessian.nrows())?;
    check_size("number of columns of the Hessian of F", u.len(), hessian.ncols()).map(|()| hessian)
}

/// The Hessian of F at `u`, with all entries that it can have.
pub(crate) fn hessian_by_rows<T: Real, F: SmoothConvex<Scalar = T> + ?Sized>(
    smooth: &F,
    u: &[T],
) -> Result<SparseMatrix<T>> {
    if let Some(quadratic) = smooth.as_quadratic() {
        return Ok(quadratic.matrix().clone());
    }
    unchecked_rows(smooth, u)?.checked_finite("the Hessian of F")
}

/// Zeros at all entries that the Hessian of a non-quadratic F can have.
pub(crate) fn hessian_pattern<T: Real>(
    smooth: &dyn SmoothConvex<Scalar = T>,
    u: &[T],
) -> Result<SparseMatrix<T>> {
    Ok(unchecked_rows(smooth, u)?.mapped(|_, _, _| T::zero()))
}

fn unchecked_rows<T: Real, F: SmoothConvex<Scalar = T> + ?Sized>(
    smooth: &F,
    u: &[T],
) -> Result<SparseMatrix<T>> {
    let len = smooth.unknowns();
    let stray = std::sync::OnceLock::new();
    let matrix = build_rows(len, len, Vec::new, |i, row, writer| {
        row.clear();
        row.push((i as u32, T::zero()));
        smooth.hessian_row(u, i, &mut |j, value| {
            if j < len {
                row.push((j as u32, value));
            } else {
                stray.get_or_init(|| (i, j as i128));
            }
        });
        writer.push_unsorted(row);
    });
    match stray.into_inner() {
        Some((position, index)) => {
            Err(crate::error::Error::IndexOutOfRange { what: "Hessian row", position, index, len })
        }
        None => Ok(matrix),
    }
}
