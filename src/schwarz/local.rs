//! The problem on one subdomain.

use std::fmt;
use std::ops::Range;
use std::sync::Mutex;

use super::shape::Shape;
use super::subspace::Subspace;
use crate::descent::{Descent, Point};
use crate::energy::objective::{Objective, Rows};
use crate::energy::{SeparableConvex, SmoothConvex};
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::cholesky::{Regularization, Scratch, has_drifted};
use crate::linalg::parallel::{blocks, lock};
use crate::linalg::vector::update;
use crate::scalar::Real;

/// A frozen node enters the Hessian with this multiple of its majorant, which decouples it.
const FROZEN: f64 = 1e12;

/// The energy as a function of one subdomain's values, all others being held at the current iterate.
///
/// Local unknowns are numbered from zero, in rising order of their [`nodes`](Self::nodes).
pub struct LocalProblem<'a, T: Real = f64> {
    pub(super) subdomain: usize,
    pub(super) objective: Objective<'a, T>,
    pub(super) descent: &'a mut Descent<T>,
    pub(super) hessian: LocalHessian<'a, T>,
    pub(super) tolerance: f64,
}

impl<'a, T: Real> LocalProblem<'a, T> {
    /// The subdomain's number in the decomposition.
    pub fn subdomain(&self) -> usize {
        self.subdomain
    }

    /// The unknowns of the whole problem that make up the subdomain.
    pub fn nodes(&self) -> &'a [u32] {
        self.objective.nodes
    }

    /// The weights of the local unknowns.
    pub fn weights(&self) -> &'a [T] {
        self.objective.weights
    }

    /// The term, which is indexed by the [`nodes`](Self::nodes).
    pub fn term(&self) -> &'a dyn SeparableConvex<T> {
        self.objective.term
    }

    /// The subdomain's part of A; for a non-quadratic F, of the Hessian at set-up.
    pub fn matrix(&self) -> &'a SparseMatrix {
        &self.hessian.shape.matrix
    }

    /// A positive diagonal that bounds the [`matrix`](Self::matrix) from above. Its inverse is a safe gradient step.
    pub fn curvature_bounds(&self) -> &'a [T] {
        self.objective.majorant
    }

    /// The reduction of the local residual that is enough for the step rule in use.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// Writes the gradient of F at these local `values`.
    ///
    /// # Errors
    /// If a slice does not have one entry per local unknown.
    pub fn gradient(&self, values: &[T], gradient: &mut [T]) -> Result<()> {
        check_size("number of local values", self.objective.len, values.len())?;
        check_size("length of the local gradient", self.objective.len, gradient.len())?;
        let smooth = self.objective.smooth;
        blocks(values.len(), [gradient], |rows, [gradient]| smooth.gradient(values, rows, gradient));
        Ok(())
    }

    /// The feasible y that minimises ½(y − `point`)² + `step`·wφ(y) for the local unknown `i`.
    ///
    /// # Panics
    /// If that unknown does not exist, as indexing a slice does.
    pub fn prox(&self, i: usize, point: T, step: T) -> T {
        self.objective.term.prox(self.objective.nodes[i] as usize, point, step * self.objective.weights[i])
    }
}

impl<T: Real> fmt::Debug for LocalProblem<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalProblem")
            .field("subdomain", &self.subdomain)
            .field("len", &self.objective.len)
            .finish_non_exhaustive()
    }
}

/// A non-quadratic F on a subdomain: it writes the local values into a copy of the whole iterate.
pub(super) struct Embedded<'a, T: Real> {
    pub(super) smooth: &'a dyn SmoothConvex<Scalar = T>,
    pub(super) nodes: &'a [u32],
    pub(super) whole: Mutex<&'a mut [T]>,
}

impl<T: Real> Embedded<'_, T> {
    pub(super) fn at<R>(&self, values: &[T], task: impl FnOnce(&[T]) -> R) -> R {
        let mut whole = lock(&self.whole);
        self.nodes.iter().zip(values).for_each(|(&node, &value)| whole[node as usize] = value);
        task(&whole)
    }

    /// Calls `entry` with the local column and the value of each entry of a local row.
    fn hessian_row(&self, whole: &[T], row: usize, mut entry: impl FnMut(usize, T)) {
        self.smooth.hessian_row(whole, self.nodes[row] as usize, &mut |j, value| {
            if let Ok(column) = self.nodes.binary_search(&(j as u32)) {
                entry(column, value);
            }
        });
    }

    /// Writes the local Hessian in the layout of `pattern`.
    fn hessian(&self, values: &[T], pattern: &SparseMatrix, entries: &mut Vec<f64>) -> Result<()> {
        entries.clear();
        entries.resize(pattern.entry_count(), 0.0);
        let mut outcome = Ok(());
        self.at(values, |whole| {
            for (row, &node) in self.nodes.iter().enumerate() {
                self.hessian_row(whole, row, |column, value| {
                    match pattern.row_slices(row).0.binary_search(&(column as u32)) {
                        _ if !value.is_finite() => {
                            outcome = Err(Error::NonFinite {
                                what: "the Hessian of F",
                                index: node as usize,
                                value: value.widen(),
                            })
                        }
                        Ok(k) => entries[pattern.parts().0[row] + k] += value.widen(),
                        Err(_) => {
                            outcome = Err(Error::PatternChanged {
                                row: node as usize,
                                column: self.nodes[column] as usize,
                            })
                        }
                    }
                });
            }
        });
        outcome
    }
}

impl<T: Real> Rows<T> for Embedded<'_, T> {
    fn value(&self, _: &[T]) -> Option<f64> {
        None
    }

    fn gradient(&self, u: &[T], rows: Range<usize>, out: &mut [T]) {
        self.at(u, |whole| self.smooth.partial_derivatives(whole, &self.nodes[rows], out));
    }

    fn whole_gradient(&self, u: &[T], out: &mut [T]) {
        self.gradient(u, 0..self.nodes.len(), out);
    }

    fn hessian_product(&self, u: &[T], direction: &[T], rows: Range<usize>, out: &mut [T]) {
        self.at(u, |whole| {
            for (row, out) in rows.zip(out) {
                *out = T::zero();
                self.hessian_row(whole, row, |column, value| *out += value * direction[column]);
            }
        });
    }
}

/// A subdomain's own factor, and the diagonal that went into it. Empty while its shape's will do.
#[derive(Debug, Default)]
pub(super) struct OwnFactor {
    factor: Vec<f64>,
    shift: Vec<f64>,
}

/// One thread's buffers for Newton's equation.
#[derive(Debug, Default)]
pub(super) struct NewtonScratch {
    pub(super) cholesky: Scratch,
    pub(super) rhs: Vec<f64>,
    shift: Vec<f64>,
    entries: Vec<f64>,
}

pub(super) struct LocalHessian<'a, T: Real> {
    pub(super) shape: &'a Shape<T>,
    pub(super) own: &'a mut OwnFactor,
    pub(super) scratch: &'a mut NewtonScratch,
    pub(super) general: Option<&'a Embedded<'a, T>>,
    pub(super) regularization: Regularization,
    pub(super) factorizations: usize,
}

impl<T: Real> Subspace<T> for LocalHessian<'_, T> {
    fn residual(&mut self, _: &Objective<'_, T>, point: &Point<T>) -> f64 {
        point.residual
    }

    fn correct(&mut self, objective: &Objective<'_, T>, descent: &mut Descent<T>, fresh: bool) -> Result<()> {
        let NewtonScratch { cholesky, rhs, shift, entries } = self.scratch;
        let (shape, point) = (self.shape, &descent.point);
        shift.resize(objective.len, 0.0);
        update(shift, [&point.curvature, objective.majorant], |_, [d, bound]| {
            if d < T::infinity() { d.widen() } else { FROZEN * bound.widen() }
        });
        if fresh || self.general.is_some() || has_drifted(shift, &self.own.shift, &shape.margins) {
            let values = match self.general {
                Some(general) => {
                    general.hessian(&point.values, &shape.matrix, entries).map(|()| &entries[..])?
                }
                None => shape.matrix.parts().2,
            };
            self.own.shift.clear();
            shape
                .cholesky
                .factorize(
                    (&shape.matrix, values),
                    shift,
                    self.regularization,
                    &mut self.own.factor,
                    cholesky,
                )
                .map_err(|row| Error::indefinite(objective.nodes[row] as usize))?;
            self.own.shift.extend_from_slice(shift);
            self.factorizations += 1;
        }
        rhs.resize(objective.len, 0.0);
        update(rhs, [&point.gradient, &point.force], |_, [g, f]| -(g + f).widen());
        shape.cholesky.solve(
            if self.own.shift.is_empty() { &shape.factor } else { &self.own.factor },
            rhs,
            cholesky,
        );
        update(&mut descent.correction, [rhs], |_, [x]| T::of(x));
        if !objective.is_smooth {
            update(&mut descent.correction, [&point.curvature], |x, [d]| {
                if d < T::infinity() { x } else { T::zero() }
            });
        }
        Ok(())
    }
}
