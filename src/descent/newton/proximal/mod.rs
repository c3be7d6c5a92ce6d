//! The proximal Newton method, by which both solvers take an F that is not quadratic.
//!
//! At u, F is replaced by the quadratic with its gradient and a matrix M near its Hessian; the term stays as it is.
//! A [`ModelSolver`] lowers that model to v. Then u moves to v if F has the curvature of M on the way, and otherwise
//! the line through v is searched.
//!
//! v ≈ argmin F′(u)ᵀ(v − u) + ½(v − u)ᵀM(v − u) + G(v).
//! Source: Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite functions", arXiv:1206.1623.

mod start;

use super::damping::{Damping, Strength, Trial};
use super::{Goal, ModelSolver};
use crate::descent::control::{Driver, Means, Method, Strategy};
use crate::descent::step::line_search::{FAR, Line, Outcome, search};
use crate::descent::stopping::{Estimate, Request, Tolerance};
use crate::descent::{Descent, Point, Stale, Step};
use crate::energy::objective::{Erased, NodalData, Objective, Smooth};
use crate::energy::primal_dual::PrimalDual;
use crate::energy::smooth::checked_hessian;
use crate::energy::{Quadratic, null_space};
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::ALONE;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce, tabulate};
use crate::linalg::vector::{self, copy, largest, max_abs, peak, update, update_all};
use crate::report::{EventKind, Iteration, Monitor, Solution, Work};
use crate::scalar::Real;

/// The whole step is taken if F's curvature along it is within these multiples of the model's. By the trapezoid
/// rule, the energy then falls by at least 70% of what the model promises.
const AGREEMENT: (f64, f64) = (0.7, 1.3);
/// Corrections that shrink by less than this factor show that the tangents mislead somewhere.
const NEWTON_RATE: f64 = 0.3;
/// The range of the share of its residual that a model is solved to.
const FORCING: (f64, f64) = (1e-3, 0.1);
/// The last model is solved to this share of the tolerance.
const FINAL_MARGIN: f64 = 0.5;
/// An error is estimated with a Hessian from no further away than this share of the values.
const NEARBY: f64 = 1e-4;
/// The slopes along a correction below this share of the values may be rounding.
const MINUTE: f64 = 1e-6;
/// How often the damping is raised for a model without a minimum.
const MAX_RETRIES: usize = 3;
/// After so many damped steps in a row along which F has less than [`FLAT`] of the model's curvature, the energy
/// is as unbounded as the model was.
const MAX_FLAT_STEPS: usize = 5;
const FLAT: f64 = 1e-3;

/// The quadratic that a solver for this F is first set up with.
pub(crate) fn first_model<T: Real>(problem: Erased<'_, T>) -> Result<Quadratic<T>> {
    match problem.smooth.approximation() {
        Some(approximation) => {
            check_size("size of the approximation of F", problem.weights.len(), approximation.load().len())?;
            Ok(approximation.with_load(&[]))
        }
        None => Quadratic::of_hessian(&checked_hessian(problem.smooth, &problem.origin())?, None),
    }
}

/// Solves with the multilevel solver's models, or with any others that do not hand over.
pub(crate) fn solve<T: Real>(
    problem: Erased<'_, T>,
    solver: &mut dyn ModelSolver<T>,
    driver: &mut Driver<'_, '_, T>,
    start: Option<&[T]>,
) -> Result<Solution<T>> {
    with_method(problem, solver, driver.monitor(), driver.tolerance(), |method| driver.finish(method, start))
}

pub(crate) fn with_method<T: Real, R>(
    problem: Erased<'_, T>,
    solver: &mut dyn ModelSolver<T>,
    monitor: &Monitor<'_>,
    tolerance: Tolerance,
    task: impl FnOnce(&mut dyn Method<T>) -> Result<R>,
) -> Result<R> {
    let len = problem.weights.len();
    let objective = Objective {
        smooth: Smooth::General(&problem),
        term: problem.term,
        is_smooth: false,
        nodes: &tabulate(len, |i| i as u32),
        weights: problem.weights,
        l1_diagonal: &[],
        floating: &null_space::NONE,
        null_shift: 0.0,
        len,
        comm: &ALONE,
        monitor,
    };
    let mut method = ProximalNewton {
        problem,
        objective: objective.classified(),
        solver,
        tolerance: tolerance.residual,
        descent: Descent::new(len),
        load: zeros(len),
        target: zeros(len),
        target_gradient: zeros(len),
        hessian: None,
        drift: 0.0,
        matrix: None,
        damping: Damping::new(problem.smooth.approximation()),
        primal_dual: problem.smooth.primal_dual(),
        is_predicting: false,
        last_size: f64::INFINITY,
        failure: None,
        flat_steps: 0,
    };
    task(&mut method)
}

struct ProximalNewton<'a, T: Real> {
    problem: Erased<'a, T>,
    /// Without its ℓ¹ diagonal, which is the solver's.
    objective: Objective<'a, T>,
    solver: &'a mut dyn ModelSolver<T>,
    tolerance: f64,
    /// u; the correction s = v − u, and its image Ms.
    descent: Descent<T>,
    /// The model's load, Mu − F′(u).
    load: Vec<T>,
    /// v, or the last trial point of a search, and F′ there.
    target: Vec<T>,
    target_gradient: Vec<T>,
    /// The F″ in M, and how far u has moved since.
    hessian: Option<SparseMatrix<T>>,
    drift: f64,
    /// The damping in the solver's M; `None` if that is due for renewal.
    matrix: Option<Strength>,
    damping: Damping<'a, T>,
    primal_dual: Option<Box<dyn PrimalDual<T> + 'a>>,
    /// Whether that predicts fluxes, as it does once the tangents have misled.
    is_predicting: bool,
    /// That of the last correction.
    last_size: f64,
    /// What the first model without a minimum ended with.
    failure: Option<Error>,
    flat_steps: usize,
}

/// F beside its model, along a correction s.
#[derive(Clone, Copy, Debug)]
struct Secant {
    /// sᵀMs, and sᵀ(F′(v) − F′(u)).
    model: f64,
    curvature: f64,
    /// ‖F′(v) − F′(u) − Ms‖/‖Ms‖, with the rows scaled alike.
    mismatch: f64,
    size: f64,
}

impl<T: Real> ProximalNewton<'_, T> {
    /// Makes the model that of u, with a new matrix if one is due.
    fn linearize(&mut self) -> Result<()> {
        if self.matrix != Some(self.damping.strength) {
            let (kept, values) =
                (self.hessian.take().filter(|_| self.drift == 0.0), &self.descent.point.values);
            let hessian = match (kept, &self.primal_dual) {
                (_, Some(primal_dual)) => primal_dual.matrix(values)?,
                (Some(kept), None) => kept,
                (None, None) => checked_hessian(self.problem.smooth, values)?,
            };
            let model =
                Quadratic::of_hessian(&self.damping.add_to(&hessian), self.problem.smooth.approximation())?;
            (self.hessian, self.drift) = (Some(hessian), 0.0);
            self.solver.set_matrix(&model, self.objective.monitor)?;
            self.matrix = Some(self.damping.strength);
        }
        let (point, matrix) = (&self.descent.point, self.solver.matrix().0);
        blocks(self.objective.len, [&mut self.load], |rows, [load]| {
            matrix.apply_block(&point.values, rows.clone(), load);
            update(load, [&point.gradient[rows]], |product, [gradient]| product - gradient);
        });
        Ok(())
    }

    /// Runs `task` on the model at u. If that has no minimum, it tries again with more damping.
    fn on_model<R>(
        &mut self,
        task: impl Fn(&mut dyn ModelSolver<T>, NodalData<'_, T>, &[T], &mut [T]) -> Result<R>,
    ) -> Result<R> {
        let mut retries = 0..MAX_RETRIES;
        loop {
            self.linearize()?;
            let data = self.objective.with_nodal_load(&self.load);
            let point = &self.descent.point;
            match (task(self.solver, data, &point.values, &mut self.target), &self.hessian) {
                (Err(error @ (Error::Unbounded { .. } | Error::NonFinite { .. })), Some(hessian))
                    if retries.next().is_some() =>
                {
                    self.damping.strengthen(hessian, largest(&point.gradient).0 / point.size.max(1.0));
                    self.failure.get_or_insert(error);
                }
                (outcome, _) => return outcome,
            }
        }
    }

    /// Sets the correction to the target, and evaluates F′ there.
    fn measure_secant(&mut self) -> Secant {
        let (Descent { point, correction, image, .. }, (matrix, l1_diagonal)) =
            (&mut self.descent, self.solver.matrix());
        update_all(correction, [&self.target, &point.values], |_, [v, u]| v - u);
        self.problem.smooth.write_gradient(&self.target, &mut self.target_gradient);
        let ([model, secant, error, norm], Max(size)) =
            blocks(self.objective.len, [image], |rows, [image]| {
                matrix.apply_block(correction, rows.clone(), image);
                let [s, new, old, bounds] =
                    [&correction[..], &self.target_gradient, &point.gradient, l1_diagonal]
                        .map(|vector| &vector[rows.clone()]);
                let terms = |[s, image, new, old, bound]: [f64; 5]| {
                    [s * image, s * (new - old), (new - old - image).powi(2) / bound, image * image / bound]
                };
                let sums = vector::fold([s, image, new, old, bounds], terms, |a, b| {
                    std::array::from_fn(|k| a[k] + b[k])
                });
                (sums, max_abs(s))
            });
        Secant { model, curvature: secant, mismatch: (error / norm).sqrt(), size }
    }

    /// The energy's slope along the correction at `y`, where F′ is `gradient`, on the side that `sign` points to.
    fn slope(&self, y: &[T], gradient: &[T], sign: T) -> f64 {
        let (objective, correction) = (&self.objective, &self.descent.correction);
        reduce(objective.len, |rows| {
            let (s, force) = (&correction[rows.clone()], &mut [T::zero(); BLOCK][..rows.len()]);
            objective.term.side_derivatives(&objective.nodes[rows.clone()], &y[rows.clone()], s, sign, force);
            objective.weigh(rows.clone(), force);
            vector::sum([s, &gradient[rows], force], |[s, g, f]| s * (g + f))
        })
    }

    fn move_target(&mut self, t: f64) {
        let (Descent { point, correction, .. }, objective) = (&self.descent, &self.objective);
        blocks(objective.len, [&mut self.target], |rows, [target]| {
            update(target, [&point.values[rows.clone()], &correction[rows.clone()]], |_, [u, s]| {
                u + T::of(t) * s
            });
            objective.term.project(&objective.nodes[rows], target);
        });
        self.problem.smooth.write_gradient(&self.target, &mut self.target_gradient);
    }

    fn takes_whole(&self, secant: Secant) -> bool {
        // Beyond v there may be a bound.
        let is_long_enough = secant.curvature >= AGREEMENT.0 * secant.model || !self.objective.is_smooth;
        is_long_enough && secant.curvature <= AGREEMENT.1 * secant.model
    }

    /// Keeps the fluxes that the model predicts at the target, from the first step on which the tangents mislead.
    fn predict(&mut self, secant: Secant) {
        let is_slow = secant.size > NEWTON_RATE * std::mem::replace(&mut self.last_size, secant.size);
        // Additive Schwarz takes only a part of each Newton step.
        let is_slow = is_slow && matches!(self.solver.strategy(), Strategy::Newton);
        self.is_predicting |= is_slow || !self.takes_whole(secant);
        if let Some(primal_dual) = self.primal_dual.as_mut().filter(|_| self.is_predicting) {
            let _event = self.objective.monitor.event(EventKind::PrimalDual);
            primal_dual.predict(&self.descent.point.values, &self.target);
        }
        if is_slow {
            self.matrix = None;
        }
    }

    /// The share of the correction to take. The target is left there.
    fn step_length(&mut self, secant: Secant) -> Result<f64> {
        if self.takes_whole(secant) {
            return Ok(1.0);
        }
        let point = &self.descent.point;
        let slope = self.slope(&point.values, &point.gradient, T::one());
        if secant.size <= MINUTE.max(T::epsilon().widen().sqrt()) * point.size
            && (slope >= 0.0 || point.is_near_floor(&self.objective()))
        {
            // The slopes are rounding.
            return Ok(1.0);
        }
        if slope >= 0.0 {
            self.move_target(0.0);
            return Ok(0.0);
        }
        self.search_line(slope)
    }

    /// The same by a search, from the energy's negative `slope` at u.
    fn search_line(&mut self, slope: f64) -> Result<f64> {
        let limit = if self.objective.is_smooth { T::max_value().widen() } else { 1.0 };
        let line = Line { slope, least_curvature: 0.0, guess: 1.0, limit, horizon: FAR };
        let mut at = 1.0;
        let outcome = search(line, |t| {
            if std::mem::replace(&mut at, t) != t {
                self.move_target(t);
                self.objective.monitor.count(Work::trials(1));
            }
            Ok(self.slope(&self.target, &self.target_gradient, -T::one()))
        })?;
        match outcome {
            // Evaluating an undefined point names the node at fault.
            Outcome::Step(t) | Outcome::Undefined(t) => {
                if t != at {
                    self.move_target(t);
                }
                Ok(t)
            }
            Outcome::Unbounded => Err(self.unbounded()),
        }
    }

    fn unbounded(&mut self) -> Error {
        let by_model = self.failure.take().filter(|failure| matches!(failure, Error::Unbounded { .. }));
        by_model.unwrap_or(Error::Unbounded { index: peak(&self.descent.correction), imbalance: None })
    }

    /// Moves from u towards the target.
    fn advance(&mut self) -> Result<Step> {
        let secant = self.measure_secant();
        if secant.curvature < -secant.model.abs() && secant.curvature.is_finite() {
            // F may be concave there, which its Hessian can tell with the place. Overflow is left to the search.
            checked_hessian(self.problem.smooth, &self.target)?;
        }
        self.predict(secant);
        let length = self.step_length(secant)?;
        let is_flat = self.failure.is_some()
            && secant.curvature < FLAT * secant.model
            && secant.size > self.descent.point.size;
        self.flat_steps = if is_flat { self.flat_steps + 1 } else { 0 };
        if self.flat_steps == MAX_FLAT_STEPS {
            return Err(self.unbounded());
        }

        let Descent { correction, image, .. } = &mut self.descent;
        let trial =
            Trial { correction, model_curvature: secant.model, secant_curvature: secant.curvature, length };
        // Predicted fluxes do cell by cell what damping would do everywhere.
        if let Some(hessian) =
            self.hessian.as_ref().filter(|_| self.primal_dual.is_none() || self.damping.is_active())
        {
            self.damping.adapt(hessian, &trial, image);
        }
        if secant.mismatch > self.solver.tolerated_mismatch() || length != 1.0 {
            self.matrix = None;
        }
        self.drift += length * secant.size;
        self.move_to_target()?;
        Ok(Step { factor: length, change: length * secant.size, ..Step::default() })
    }

    fn move_to_target(&mut self) -> Result<()> {
        let point = &mut self.descent.point;
        std::mem::swap(&mut point.values, &mut self.target);
        std::mem::swap(&mut point.gradient, &mut self.target_gradient);
        point.evaluate_rest(&Objective { l1_diagonal: self.solver.matrix().1, ..self.objective }, Stale::ALL)
    }
}

impl<T: Real> Method<T> for ProximalNewton<'_, T> {
    fn strategy(&self) -> Strategy {
        self.solver.strategy()
    }

    fn objective(&self) -> Objective<'_, T> {
        Objective { l1_diagonal: self.solver.matrix().1, ..self.objective }
    }

    fn descent(&mut self) -> (Objective<'_, T>, &mut Descent<T>) {
        (Objective { l1_diagonal: self.solver.matrix().1, ..self.objective }, &mut self.descent)
    }

    fn current(&self) -> (&[T], &Point<T>) {
        (&self.descent.point.values, &self.descent.point)
    }

    fn begin(&mut self, is_near: bool, reference: f64) -> Result<()> {
        match self.problem.smooth.approximation() {
            Some(approximation) if !is_near => self.start_from(approximation, reference),
            _ => Ok(()),
        }
    }

    fn iterate(&mut self, _: Means, history: &[Iteration]) -> Result<Step> {
        // As in Eisenstat and Walker's rule, a model is solved about as well as Newton's method converges.
        let (forcing, last_change) = match history {
            [.., before, last] => {
                ((last.relative_residual / before.relative_residual).powi(2), Some(last.change))
            }
            _ => (FORCING.1, None),
        };
        let enough =
            history.last().map_or(0.0, |last| FINAL_MARGIN * self.tolerance / last.relative_residual);
        let goal = Goal::Step { forcing: forcing.max(enough).max(FORCING.0).min(FORCING.1), last_change };
        let monitor = self.objective.monitor;
        let _event = self.damping.is_active().then(|| monitor.event(EventKind::Damping));
        self.on_model(|solver, data, values, target| {
            copy(target, values);
            solver.improve(data, target, goal)
        })?;
        if self.damping.is_active() {
            // The model may have turned out to need it.
            drop(monitor.event(EventKind::Damping));
        }
        self.advance()
    }

    fn estimate(&mut self, request: Request) -> Result<Estimate> {
        if self.drift > NEARBY * self.descent.point.size {
            self.matrix = None;
        }
        let (strength, failure) = (self.damping.strength, self.failure.take());
        self.damping.release();
        let estimate = self.on_model(|solver, data, values, _| solver.estimate(data, values, request));
        (self.damping.strength, self.failure) = (strength, failure);
        let Some(primal_dual) = &self.primal_dual else { return estimate };
        estimate.map(|estimate| estimate.by_differences(primal_dual.understatement(request.allowed)))
    }
}
