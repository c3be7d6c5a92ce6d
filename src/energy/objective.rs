//! One view of an energy for the whole problem, a subdomain, a coarse level or one process's share.

use std::ops::Range;

use super::kernels::Kernels;
use super::null_space::Floating;
use super::smooth::{checked_hessian, write_gradient_block};
use super::{Quadratic, SmoothConvex};
use crate::error::Result;
use crate::linalg::comm::Comm;
use crate::linalg::operator::Operator;
use crate::linalg::parallel::{Max, reduce, tabulate};
use crate::linalg::vector::update;
use crate::report::Monitor;
use crate::scalar::{Real, clamp, weighted};

/// A [`Problem`](super::Problem) without its type parameters.
#[derive(Clone, Copy)]
pub(crate) struct Erased<'a, T: Real> {
    pub(crate) smooth: &'a dyn SmoothConvex<Scalar = T>,
    pub(crate) weights: &'a [T],
    pub(crate) term: &'a dyn Kernels<T>,
}

impl<'a, T: Real> Erased<'a, T> {
    /// The rest of a problem whose F is this `quadratic`.
    pub(crate) fn nodal_data(
        &self,
        quadratic: &'a Quadratic<T>,
        monitor: &'a Monitor<'a>,
    ) -> NodalData<'a, T> {
        NodalData { load: quadratic.load(), weights: self.weights, term: self.term, monitor }
    }

    /// The feasible point nearest zero.
    pub(crate) fn origin(&self) -> Vec<T> {
        tabulate(self.weights.len(), |i| {
            let (lower, upper) = self.term.bounds(i);
            clamp(T::zero(), lower, upper)
        })
    }
}

/// What a solve adds to the set-up for a matrix.
#[derive(Clone, Copy)]
pub(crate) struct NodalData<'a, T: Real> {
    pub(crate) load: &'a [T],
    pub(crate) weights: &'a [T],
    pub(crate) term: &'a dyn Kernels<T>,
    pub(crate) monitor: &'a Monitor<'a>,
}

/// A non-quadratic F, by blocks of rows.
pub(crate) trait Rows<T>: Sync {
    /// F(u), where that is cheap.
    fn value(&self, u: &[T]) -> Option<f64>;
    fn gradient(&self, u: &[T], rows: Range<usize>, out: &mut [T]);
    /// All rows at once, which is cheaper than block by block.
    fn whole_gradient(&self, u: &[T], out: &mut [T]);
    /// The Hessian may be that of a point nearby: it only guides the search.
    fn hessian_product(&self, u: &[T], direction: &[T], rows: Range<usize>, out: &mut [T]);
    /// Checks the Hessian of the whole F at `u`. A view of F leaves that to the whole.
    fn check_hessian(&self, _u: &[T]) -> Result<()> {
        Ok(())
    }

    /// That of the whole F.
    fn approximation(&self) -> Option<&Quadratic<T>> {
        None
    }
}

impl<T: Real> Rows<T> for Erased<'_, T> {
    fn value(&self, u: &[T]) -> Option<f64> {
        Some(self.smooth.value(u).widen())
    }

    fn gradient(&self, u: &[T], rows: Range<usize>, out: &mut [T]) {
        write_gradient_block(self.smooth, u, rows, out);
    }

    fn whole_gradient(&self, u: &[T], out: &mut [T]) {
        self.smooth.write_gradient(u, out);
    }

    fn approximation(&self) -> Option<&Quadratic<T>> {
        self.smooth.approximation()
    }

    fn check_hessian(&self, u: &[T]) -> Result<()> {
        Quadratic::of_hessian(&checked_hessian(self.smooth, u)?, self.smooth.approximation()).map(drop)
    }

    fn hessian_product(&self, u: &[T], direction: &[T], rows: Range<usize>, out: &mut [T]) {
        for (i, out) in rows.zip(out) {
            *out = T::zero();
            self.smooth.hessian_row(u, i, &mut |j, entry| {
                *out += entry * direction.get(j).copied().unwrap_or_else(T::nan)
            });
        }
    }
}

/// F, with a Hessian that has been assembled at a point nearby.
pub(crate) struct Lagged<'a, T> {
    pub(crate) smooth: &'a dyn Rows<T>,
    pub(crate) hessian: &'a Operator<T>,
}

impl<T: Real> Rows<T> for Lagged<'_, T> {
    fn value(&self, u: &[T]) -> Option<f64> {
        self.smooth.value(u)
    }

    fn gradient(&self, u: &[T], rows: Range<usize>, out: &mut [T]) {
        self.smooth.gradient(u, rows, out);
    }

    fn whole_gradient(&self, u: &[T], out: &mut [T]) {
        self.smooth.whole_gradient(u, out);
    }

    fn hessian_product(&self, _: &[T], direction: &[T], rows: Range<usize>, out: &mut [T]) {
        self.hessian.apply_block(direction, rows, out);
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Smooth<'a, T> {
    Quadratic { matrix: &'a Operator<T>, load: &'a [T] },
    General(&'a dyn Rows<T>),
}

impl<T: Real> Smooth<'_, T> {
    pub(crate) fn is_quadratic(&self) -> bool {
        matches!(self, Self::Quadratic { .. })
    }

    pub(crate) fn gradient(&self, u: &[T], rows: Range<usize>, out: &mut [T]) {
        match self {
            Self::Quadratic { matrix, load } => {
                matrix.apply_block(u, rows.clone(), out);
                // What is below the rounding of the load is noise, and a penalty row's would drown all others.
                let rounding = T::of(2.0) * T::epsilon();
                update(out, [&load[rows]], |product, [load]| {
                    let gradient = product - load;
                    if gradient.abs() < rounding * load.abs() { T::zero() } else { gradient }
                });
            }
            Self::General(smooth) => smooth.gradient(u, rows, out),
        }
    }

    pub(crate) fn hessian_product(&self, u: &[T], direction: &[T], rows: Range<usize>, out: &mut [T]) {
        match self {
            Self::Quadratic { matrix, .. } => matrix.apply_block(direction, rows, out),
            Self::General(smooth) => smooth.hessian_product(u, direction, rows, out),
        }
    }
}

/// The energy F(u) + Σᵢ `weights[i]` φ(`nodes[i]`, uᵢ).
#[derive(Clone, Copy)]
pub(crate) struct Objective<'a, T: Real> {
    pub(crate) smooth: Smooth<'a, T>,
    pub(crate) term: &'a dyn Kernels<T>,
    /// Whether the term has neither kinks nor bounds.
    pub(crate) is_smooth: bool,
    /// These may go on past `len`, into the ghosts.
    pub(crate) nodes: &'a [u32],
    pub(crate) weights: &'a [T],
    /// A positive diagonal above the Hessian of F; for a non-quadratic F, above the one at set-up.
    pub(crate) l1_diagonal: &'a [T],
    /// The part of the null space of F″ that is treated exactly.
    pub(crate) floating: &'a Floating,
    /// Zero if that is all of it. Otherwise steps take F″ to be at least this share of the ℓ¹ diagonal, so that
    /// rounding cannot send them far along a null vector.
    pub(crate) null_shift: f64,
    /// The number of unknowns that this process owns.
    pub(crate) len: usize,
    pub(crate) comm: &'a Comm,
    pub(crate) monitor: &'a Monitor<'a>,
}

impl<T: Real> Objective<'_, T> {
    /// The node whose φ a row takes.
    #[inline(always)]
    pub(crate) fn node(&self, row: usize) -> usize {
        self.nodes[row] as usize
    }

    /// The weights and the term, for a quadratic F with this `load`.
    pub(crate) fn with_nodal_load<'b>(&'b self, load: &'b [T]) -> NodalData<'b, T> {
        NodalData { load, weights: self.weights, term: self.term, monitor: self.monitor }
    }

    /// Checks what the Hessian of a non-quadratic F shows plainly, since a point without a residual may be a saddle.
    pub(crate) fn check_convex_at(&self, values: &[T]) -> Result<()> {
        match self.smooth {
            Smooth::Quadratic { .. } => Ok(()),
            Smooth::General(smooth) => smooth.check_hessian(values),
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.monitor.is_cancelled(self.comm)
    }

    /// Writes wφ′ for a block.
    pub(crate) fn forces(&self, rows: Range<usize>, y: &[T], out: &mut [T]) {
        self.term.derivatives(&self.nodes[rows.clone()], y, out);
        self.weigh(rows, out);
    }

    pub(crate) fn weigh(&self, rows: Range<usize>, out: &mut [T]) {
        update(out, [&self.weights[rows]], |x, [weight]| weighted(weight, x));
    }

    /// Finds out whether the term has a kink or a bound anywhere.
    pub(crate) fn classified(self) -> Self {
        let Max(kinked) = reduce(self.len, |rows| Max(f64::from(!self.term.is_smooth(&self.nodes[rows]))));
        Self { is_smooth: !self.comm.any(kinked > 0.0), ..self }
    }
}
