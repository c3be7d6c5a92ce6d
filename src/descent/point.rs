//! An iterate, with the derivatives of the energy there.

use std::ops::Range;

use crate::energy::null_space::deflation::{are_well_held, hold_supports};
use crate::energy::null_space::slide::slide_between_steps;
use crate::energy::objective::{Objective, Smooth};
use crate::error::{Error, Result};
use crate::linalg::memory::resident_zeros;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce};
use crate::linalg::vector::{self, larger, update};
use crate::scalar::Real;

/// A frozen node enters a coarse Hessian with this share of its ℓ¹ diagonal: half of its diagonal.
pub(crate) const FROZEN_SHARE: f64 = 0.25;

/// A node is stiff if the term's curvature is above this share of the ℓ¹ diagonal.
pub(super) const STIFF: f64 = 1.0 / 32.0;

/// What can be remarkable about a curvature, by rising gravity. NaN counts as concave.
const STIFF_NODE: f64 = 1.0;
const TOO_STEEP: f64 = 2.0;
const CONCAVE: f64 = 3.0;

/// The vectors may be longer than an objective needs: the rest is for ghosts, or for finer levels.
#[derive(Debug, Default)]
pub(crate) struct Point<T> {
    pub(crate) values: Vec<T>,
    /// F′.
    pub(crate) gradient: Vec<T>,
    /// The subgradient of G that makes `gradient + force` smallest.
    pub(crate) force: Vec<T>,
    /// wφ″, or +∞ where a kink or a bound holds the node fast.
    pub(crate) curvature: Vec<T>,
    /// The 2-norm of `gradient + force`.
    pub(crate) residual: f64,
    /// The largest of the values, in magnitude.
    pub(crate) size: f64,
    /// Set whenever `curvature` is written, for whoever keeps something made from it.
    pub(crate) has_new_curvature: bool,
    /// Whether any node was [`STIFF`] when the curvature was last computed.
    pub(crate) has_stiff_nodes: bool,
}

/// Which of a smooth term's derivatives [`Point::evaluate`] has to compute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stale {
    pub(crate) force: bool,
    pub(crate) curvature: bool,
}

impl Stale {
    pub(crate) const ALL: Self = Self { force: true, curvature: true };
}

impl<T: Real> Point<T> {
    pub(crate) fn new(len: usize) -> Self {
        Self {
            values: resident_zeros(len),
            gradient: resident_zeros(len),
            force: resident_zeros(len),
            curvature: resident_zeros(len),
            ..Self::default()
        }
    }

    pub(crate) fn vectors(&self) -> [&Vec<T>; 4] {
        [&self.values, &self.gradient, &self.force, &self.curvature]
    }

    pub(crate) fn vectors_mut(&mut self) -> [&mut Vec<T>; 4] {
        [&mut self.values, &mut self.gradient, &mut self.force, &mut self.curvature]
    }

    pub(crate) fn copy_from(&mut self, other: &Self) {
        for (own, other) in self.vectors_mut().into_iter().zip(other.vectors()) {
            vector::copy(own, other);
        }
        (self.residual, self.size, self.has_new_curvature) =
            (other.residual, other.size, other.has_new_curvature);
        self.has_stiff_nodes = other.has_stiff_nodes;
    }

    /// Brings the numbers in line with vectors that have been copied in from part of another point.
    pub(crate) fn take_stock(&mut self, l1_diagonal: &[T]) {
        self.residual = vector::norm([&self.gradient, &self.force], |[g, f]| g + f).0;
        self.size = vector::max_abs(&self.values).0;
        self.has_stiff_nodes = has_stiff_node(&self.curvature, l1_diagonal);
    }

    /// Moves to the feasible point nearest to `start`, or to zero. The derivatives are then stale.
    pub(crate) fn place(&mut self, objective: &Objective<'_, T>, start: Option<&[T]>) {
        blocks(objective.len, [&mut self.values], |rows, [values]| {
            match start {
                Some(start) => values.copy_from_slice(&start[rows.clone()]),
                None => values.fill(T::zero()),
            }
            objective.term.project(&objective.nodes[rows], values);
        });
    }

    /// Computes the derivatives and the residual at `values`, and checks what the term returned.
    pub(crate) fn evaluate(&mut self, objective: &Objective<'_, T>, stale: Stale) -> Result<()> {
        objective.comm.share(&mut self.values);
        if let Smooth::General(smooth) = objective.smooth {
            smooth.whole_gradient(&self.values, &mut self.gradient[..objective.len]);
        }
        self.evaluate_rest(objective, stale)
    }

    /// The same, where a non-quadratic F's `gradient` is already in place.
    pub(crate) fn evaluate_rest(&mut self, objective: &Objective<'_, T>, stale: Stale) -> Result<()> {
        let is_fresh = stale.curvature || !objective.is_smooth;
        self.has_new_curvature |= is_fresh;
        let values = &self.values;
        let outputs = [&mut self.gradient[..], &mut self.force, &mut self.curvature];
        let (residual, (Max(size), Max(irregular))) =
            blocks(objective.len, outputs, |rows, [gradient, force, curvature]| {
                let (nodes, y) = (&objective.nodes[rows.clone()], &values[rows.clone()]);
                if objective.smooth.is_quadratic() {
                    objective.smooth.gradient(values, rows.clone(), gradient);
                }
                if !objective.is_smooth {
                    objective.term.linearize(
                        nodes,
                        [&objective.weights[rows.clone()], y, gradient],
                        force,
                        curvature,
                    );
                } else if stale.force {
                    objective.forces(rows.clone(), y, force);
                }
                if objective.is_smooth && stale.curvature {
                    objective.term.second_derivatives(nodes, y, curvature);
                    objective.weigh(rows.clone(), curvature);
                }
                let [squares, size] = vector::fold(
                    [gradient, force, y],
                    |[g, f, y]| [(g + f) * (g + f), y.abs()],
                    |a, b| [a[0] + b[0], larger(a[1], b[1])],
                );
                let irregular = if is_fresh { irregularity(objective, rows, curvature) } else { Max(0.0) };
                (vector::norm_from(squares, [gradient, force], |[g, f]| g + f), (Max(size), irregular))
            });
        let [size, irregular] = objective.comm.maxima([size, irregular]);
        (self.residual, self.size) = (objective.comm.norm(residual), size);
        if is_fresh {
            self.has_stiff_nodes = irregular >= STIFF_NODE;
        }
        if irregular == TOO_STEEP {
            self.cap_curvature(objective);
        }
        if self.residual.is_finite() && irregular != CONCAVE {
            return Ok(());
        }
        objective.comm.agree((0..objective.len).try_for_each(|i| self.check_node(objective, i)))
    }

    /// Caps the curvature, except where it marks a node as held.
    ///
    /// Infinite curvature, as that of |y|^1.5 at zero, must not freeze a node, and a correction so tiny that
    /// its square underflows would mislead the line search. The cap grows with |wφ′|/max|u|, so it spares a steep
    /// exponential.
    fn cap_curvature(&mut self, objective: &Objective<'_, T>) {
        let (ratio, largest) = steepest::<T>();
        let (force, size) = (&self.force, T::of(self.size));
        blocks(objective.len, [&mut self.curvature], |rows, [curvature]| {
            update(curvature, [&objective.l1_diagonal[rows.clone()], &force[rows]], |d, [bound, force]| {
                let secant = if size > T::zero() { force.abs() / size } else { T::zero() };
                let most = (ratio * (bound + secant)).min(largest);
                if (d > most) & (objective.is_smooth | (d < T::infinity())) { most } else { d }
            });
        });
    }

    /// [`evaluate`](Self::evaluate), after each floating component has slid to its least energy.
    pub(crate) fn slide_and_evaluate(&mut self, objective: &Objective<'_, T>, stale: Stale) -> Result<()> {
        let has_moved = slide_between_steps(objective, &mut self.values);
        self.evaluate(objective, if has_moved { Stale::ALL } else { stale })?;
        if !objective.is_smooth {
            hold_supports(objective, &self.values, &mut self.curvature);
        }
        Ok(())
    }

    /// The same where Newton steps follow. They place a lone component that the term holds, since the line search
    /// is then its own, and so it need not slide.
    pub(crate) fn prepare_for_newton(&mut self, objective: &Objective<'_, T>, stale: Stale) -> Result<()> {
        let is_lone = objective.is_smooth && objective.floating.is_whole();
        if is_lone && self.evaluate(objective, stale).is_ok() && are_well_held(objective, &self.curvature) {
            return Ok(());
        }
        self.slide_and_evaluate(objective, stale)
    }

    /// Makes `force` the subgradient nearest to equilibrium again, and leaves the curvature as it is.
    pub(super) fn restore_forces(&mut self, objective: &Objective<'_, T>) {
        blocks(objective.len, [&mut self.force], |rows, [force]| {
            let inputs =
                [objective.weights, &self.values, &self.gradient].map(|vector| &vector[rows.clone()]);
            objective.term.linearize(
                &objective.nodes[rows],
                inputs,
                force,
                &mut [T::zero(); BLOCK][..force.len()],
            );
        });
    }

    fn check_node(&self, objective: &Objective<'_, T>, i: usize) -> Result<()> {
        let (index, at) = (objective.nodes[i] as usize, self.values[i].widen());
        if !self.force[i].is_finite() && self.gradient[i].is_finite() || at.is_nan() {
            return Err(Error::TermNotFinite { what: "derivative", index, at, value: self.force[i].widen() });
        }
        if !self.gradient[i].is_finite() {
            return Err(Error::NonFinite {
                what: "the gradient of F",
                index,
                value: self.gradient[i].widen(),
            });
        }
        if self.curvature[i] >= T::zero() {
            return Ok(());
        }
        let value = objective.term.second_derivative(index, self.values[i]).widen();
        Err(if value.is_nan() {
            Error::TermNotFinite { what: "second derivative", index, at, value }
        } else {
            Error::NotConvex { index, at, value }
        })
    }

    /// Checks that the values are not running off along a direction in which F is linear.
    pub(crate) fn check_runaway(&self, objective: &Objective<'_, T>) -> Result<()> {
        if let Smooth::General(smooth) = objective.smooth {
            let sign = |u: f64| if u.abs() > 0.5 * self.size { u.signum() } else { 0.0 };
            let signs: Vec<f64> = self.values[..objective.len].iter().map(|u| sign(u.widen())).collect();
            return objective.check_general_ray(smooth, &signs, self.size);
        }
        let rounding = match (objective.null_shift > 0.0, objective.floating.is_empty()) {
            (true, _) => T::epsilon().widen(),
            (false, true) => f64::EPSILON,
            // The load has been checked along the whole null space, and values far along it mean nothing.
            (false, false) => return Ok(()),
        };
        let is_null = objective.rayleigh_quotient(&[], &self.values) <= rounding;
        if is_null { objective.check_ray(&self.values, &self.gradient).map(drop) } else { Ok(()) }
    }

    /// E at an evaluated point. For a subdomain of a non-quadratic F it is G alone.
    pub(crate) fn energy(&self, objective: &Objective<'_, T>) -> Result<f64> {
        let nodal = |rows: Range<usize>| {
            let (y, mut buffer) = (&self.values[rows.clone()], [T::zero(); BLOCK]);
            let phi = &mut buffer[..rows.len()];
            objective.term.write_values(&objective.nodes[rows.clone()], y, phi);
            objective.weigh(rows.clone(), phi);
            if let Some(k) = phi.iter().position(|phi| phi.is_nan()) {
                let index = objective.nodes[rows.start + k] as usize;
                return Err(Error::TermNotFinite { what: "value", index, at: y[k].widen(), value: f64::NAN });
            }
            Ok(match objective.smooth {
                Smooth::Quadratic { load, .. } => {
                    vector::sum([phi, y, &self.gradient[rows.clone()], &load[rows]], |[phi, u, g, b]| {
                        phi + 0.5 * u * (g - b)
                    })
                }
                Smooth::General(_) => vector::sum([phi], |[phi]| phi),
            })
        };
        let mut total = 0.0;
        objective.comm.agree(reduce(objective.len, nodal).map(|own| total = own))?;
        if let Smooth::General(smooth) = objective.smooth {
            total += smooth.value(&self.values).unwrap_or(0.0);
        }
        Ok(objective.comm.sums([total])[0])
    }
}

/// Whether a block has a stiff node.
pub(super) fn has_stiff_node<T: Real>(curvature: &[T], l1_diagonal: &[T]) -> bool {
    vector::max([curvature, l1_diagonal], |[d, bound]| d - STIFF * bound).0 > 0.0
}

/// The largest curvature, as a multiple ε^−2.5 of the ℓ¹ diagonal and absolutely.
fn steepest<T: Real>() -> (T, T) {
    (T::epsilon().powi(-2) / T::epsilon().sqrt(), T::max_value() * T::epsilon())
}

/// [`CONCAVE`], [`TOO_STEEP`] or [`STIFF_NODE`] if any of a block's curvature is, and else zero.
fn irregularity<T: Real>(objective: &Objective<'_, T>, rows: Range<usize>, curvature: &[T]) -> Max {
    let ((ratio, largest), is_smooth) = (steepest::<T>(), objective.is_smooth);
    let (ratio, largest) = (ratio.widen(), largest.widen());
    vector::max([curvature, &objective.l1_diagonal[rows]], |[d, bound]| {
        let is_steep = ((d > ratio * bound) | (d > largest)) & (is_smooth | (d < f64::INFINITY));
        let stiffness = if d > STIFF * bound { STIFF_NODE } else { 0.0 };
        let steepness = if is_steep { TOO_STEEP } else { stiffness };
        if d >= 0.0 { steepness } else { CONCAVE }
    })
}
