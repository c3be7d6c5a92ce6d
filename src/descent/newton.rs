//! The proximal Newton method, by which both solvers take an F that is not quadratic.
//!
//! At u, F is replaced by the quadratic with its gradient and a matrix M near its Hessian; the term stays as it is.
//! A [`ModelSolver`] lowers that model to v. Then u moves to v if F has bent as M foresaw, and otherwise the line
//! through v is searched.
//!
//! v ≈ argmin F′(u)ᵀ(v − u) + ½(v − u)ᵀM(v − u) + G(v).
//! Source: Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite functions", arXiv:1206.1623.

use super::damping::{Damping, Trial};
use super::driver::{self, Assessment, Clock, Inquiry, Method, Rounding, WARM};
use super::line_search::{Line, Outcome, search};
use super::model::{Goal, ModelSolver};
use super::stopping::default_tolerance;
use super::{Descent, Options, Point, Stale, Step};
use crate::energy::objective::{Data, Erased, Objective, Smooth};
use crate::energy::smooth::checked_hessian;
use crate::energy::{Quadratic, floating};
use crate::error::{Error, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::memory::zeros;
use crate::linalg::parallel::{BLOCK, Max, blocks, reduce, tabulate};
use crate::linalg::team::ALONE;
use crate::linalg::vector::{self, copy, distance, largest, max_abs, peak, update, update_all};
use crate::report::{Iteration, Solution, Work};
use crate::scalar::Real;

/// The whole step is taken if F's curvature along it is within these multiples of the model's. By the trapezoid
/// rule, the energy then falls by at least 70% of what the model promises.
const AGREEMENT: (f64, f64) = (0.7, 1.3);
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
/// No energy with a minimum falls steeply for this many corrections.
const HORIZON: f64 = 1e30;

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

pub(crate) fn solve<T: Real, S: ModelSolver<T>>(
    problem: Erased<'_, T>,
    solver: &mut S,
    options: Options<'_, T>,
    clock: Clock,
) -> Result<Solution<T>> {
    with_method(problem, solver, options.tolerance, |method| {
        let solution = driver::run(&method.objective.clone(), method, options, clock)?;
        if method.hessian.is_none() {
            // A start without a residual may be a saddle.
            Quadratic::of_hessian(
                &checked_hessian(problem.smooth, &solution.values)?,
                problem.smooth.approximation(),
            )?;
        }
        Ok(solution)
    })
}

/// Judges feasible `values` that another method has found.
pub(crate) fn assess<T: Real, S: ModelSolver<T>>(
    problem: Erased<'_, T>,
    solver: &mut S,
    values: &[T],
    inquiry: Inquiry<'_>,
) -> Result<Assessment> {
    with_method(problem, solver, None, |method| {
        method.descent.point.place(&method.objective, Some(values));
        method.descent.point.evaluate(&method.objective, Stale::ALL)?;
        Ok(Assessment {
            error: method.estimate_error(inquiry)?,
            rounding: method.rounding_error()?,
            work: method.work,
        })
    })
}

fn with_method<T: Real, S: ModelSolver<T>, R>(
    problem: Erased<'_, T>,
    solver: &mut S,
    tolerance: Option<f64>,
    task: impl FnOnce(&mut ProximalNewton<'_, T, S>) -> R,
) -> R {
    let len = problem.weights.len();
    let (nodes, l1_diagonal) = (tabulate(len, |i| i as u32), solver.matrix().1.to_vec());
    let objective = Objective {
        smooth: Smooth::General(&problem),
        term: problem.term,
        is_smooth: false,
        nodes: &nodes,
        weights: problem.weights,
        l1_diagonal: &l1_diagonal,
        floating: &floating::NONE,
        len,
        team: &ALONE,
    };
    let objective = objective.classified();
    let mut method = ProximalNewton {
        problem,
        objective,
        solver,
        tolerance: tolerance.unwrap_or(default_tolerance::<T>()),
        descent: Descent::new(len),
        load: zeros(len),
        target: zeros(len),
        target_gradient: zeros(len),
        hessian: None,
        is_matrix_due: true,
        drift: 0.0,
        damping: Damping::new(problem.smooth.approximation()),
        failure: None,
        flat_steps: 0,
        rounding: None,
        work: Work::default(),
    };
    task(&mut method)
}

struct ProximalNewton<'a, T: Real, S> {
    problem: Erased<'a, T>,
    objective: Objective<'a, T>,
    solver: &'a mut S,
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
    is_matrix_due: bool,
    damping: Damping<'a, T>,
    /// What the first model without a minimum ended with.
    failure: Option<Error>,
    flat_steps: usize,
    /// The effect of rounding at u, if an estimate has found it.
    rounding: Option<Rounding>,
    work: Work,
}

/// How F has bent along a correction s.
#[derive(Clone, Copy, Debug)]
struct Bend {
    /// sᵀMs, and sᵀ(F′(v) − F′(u)).
    model: f64,
    secant: f64,
    /// ‖F′(v) − F′(u) − Ms‖/‖Ms‖, with the rows scaled alike.
    mismatch: f64,
    size: f64,
}

impl<T: Real, S: ModelSolver<T>> ProximalNewton<'_, T, S> {
    fn note(&mut self, work: Work) {
        self.work = self.work.merged(work);
    }

    /// Makes the model that of u, with a new matrix if one is due.
    fn linearize(&mut self) -> Result<()> {
        if self.is_matrix_due {
            let hessian = match self.hessian.take().filter(|_| self.drift == 0.0) {
                Some(kept) => kept,
                None => checked_hessian(self.problem.smooth, &self.descent.point.values)?,
            };
            let model =
                Quadratic::of_hessian(&self.damping.add_to(&hessian), self.problem.smooth.approximation())?;
            (self.hessian, self.drift) = (Some(hessian), 0.0);
            let work = self.solver.set_matrix(&model)?;
            self.note(work);
            self.is_matrix_due = false;
        }
        let (point, matrix) = (&self.descent.point, self.solver.matrix().0);
        blocks(self.objective.len, [&mut self.load], |rows, [load]| {
            matrix.apply_block(&point.values, rows.clone(), load);
            update(load, [&point.gradient[rows]], |product, [gradient]| product - gradient);
        });
        Ok(())
    }

    /// Runs `task` on the model at u. If that has no minimum, it tries again with more damping.
    fn on_model<R>(&mut self, task: impl Fn(&mut S, Data<'_, T>, &[T], &mut [T]) -> Result<R>) -> Result<R> {
        let mut retries = 0..MAX_RETRIES;
        loop {
            self.linearize()?;
            let data = Data { load: &self.load, weights: self.problem.weights, term: self.problem.term };
            let point = &self.descent.point;
            match (task(self.solver, data, &point.values, &mut self.target), &self.hessian) {
                (Err(error @ (Error::Unbounded { .. } | Error::NonFinite { .. })), Some(hessian))
                    if retries.next().is_some() =>
                {
                    self.damping.strengthen(hessian, largest(&point.gradient).0 / point.size.max(1.0));
                    self.failure.get_or_insert(error);
                    self.is_matrix_due = true;
                }
                (outcome, _) => return outcome,
            }
        }
    }

    /// Sets the correction to the target, and evaluates F′ there.
    fn measure_bend(&mut self) -> Bend {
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
        Bend { model, secant, mismatch: (error / norm).sqrt(), size }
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

    /// The share of the correction to take. The target is left there.
    fn step_length(&mut self, bend: Bend) -> Result<f64> {
        let is_too_long = bend.secant > AGREEMENT.1 * bend.model || bend.secant.is_nan();
        // Beyond v there may be a bound.
        let is_too_short = bend.secant < AGREEMENT.0 * bend.model && self.objective.is_smooth;
        if !(is_too_long || is_too_short) {
            return Ok(1.0);
        }
        let point = &self.descent.point;
        let slope = self.slope(&point.values, &point.gradient, T::one());
        let objective = Objective { l1_diagonal: self.solver.matrix().1, ..self.objective };
        if bend.size <= MINUTE.max(T::epsilon().widen().sqrt()) * point.size
            && (slope >= 0.0 || point.is_near_floor(&objective))
        {
            // The slopes are rounding.
            return Ok(1.0);
        }
        if slope >= 0.0 {
            self.move_target(0.0);
            return Ok(0.0);
        }
        let limit = if self.objective.is_smooth { T::max_value().widen() } else { 1.0 };
        let line = Line { slope, least_curvature: 0.0, guess: 1.0, limit, horizon: HORIZON };
        let mut at = 1.0;
        let outcome = search(line, |t| {
            if std::mem::replace(&mut at, t) != t {
                self.move_target(t);
                self.work.line_search_trials += 1;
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
        let bend = self.measure_bend();
        if bend.secant < -bend.model.abs() || bend.secant.is_nan() {
            // F may be concave there, which its Hessian can tell with the place. Overflow is left to the search.
            if let Err(error) = checked_hessian(self.problem.smooth, &self.target)
                && !bend.secant.is_nan()
            {
                return Err(error);
            }
        }
        let length = self.step_length(bend)?;
        let is_flat =
            self.failure.is_some() && bend.secant < FLAT * bend.model && bend.size > self.descent.point.size;
        self.flat_steps = if is_flat { self.flat_steps + 1 } else { 0 };
        if self.flat_steps == MAX_FLAT_STEPS {
            return Err(self.unbounded());
        }

        let Descent { point, correction, image, .. } = &mut self.descent;
        let trial = Trial { correction, model_curvature: bend.model, secant_curvature: bend.secant, length };
        let has_new_damping =
            self.hessian.as_ref().is_some_and(|hessian| self.damping.adapt(hessian, &trial, image));
        self.is_matrix_due =
            has_new_damping || bend.mismatch > self.solver.tolerated_mismatch() || length != 1.0;
        self.drift += length * bend.size;
        std::mem::swap(&mut point.values, &mut self.target);
        std::mem::swap(&mut point.gradient, &mut self.target_gradient);
        point.evaluate_rest(
            &Objective { l1_diagonal: self.solver.matrix().1, ..self.objective },
            Stale::ALL,
        )?;
        Ok(Step { factor: length, change: length * bend.size, ..Step::default() })
    }

    /// Writes the rough minimiser of the approximation to the target.
    fn solve_approximation(&mut self, approximation: &Quadratic<T>) -> Result<()> {
        check_size("size of the approximation of F", self.objective.len, approximation.load().len())?;
        let data =
            Data { load: approximation.load(), weights: self.problem.weights, term: self.problem.term };
        self.is_matrix_due = true;
        let work = self.solver.set_matrix(approximation)?;
        self.target = self.problem.origin();
        let work = work.merged(self.solver.improve(data, &mut self.target, Goal::Start)?);
        self.note(work);
        Ok(())
    }
}

impl<T: Real, S: ModelSolver<T>> Method<T> for ProximalNewton<'_, T, S> {
    const MAX_ITERATIONS: usize = S::MAX_ITERATIONS;

    fn descent(&mut self) -> &mut Descent<T> {
        &mut self.descent
    }

    fn begin(&mut self, warmth: Option<f64>) -> Result<()> {
        let approximation = self.problem.smooth.approximation();
        let Some(approximation) = approximation.filter(|_| warmth.is_none_or(|residual| residual >= WARM))
        else {
            return Ok(());
        };
        // The approximation can fail where F does not. Any true fault shows again there.
        if self.solve_approximation(approximation).is_err() {
            return Ok(());
        }
        let (point, objective) = (&mut self.descent.point, &self.objective);
        let energy = warmth.map(|_| point.energy(objective)).transpose()?;
        std::mem::swap(&mut point.values, &mut self.target);
        let is_better = point.evaluate(objective, Stale::ALL).is_ok()
            && energy.is_none_or(|before| point.energy(objective).is_ok_and(|now| now < before));
        if is_better {
            self.drift += distance(&point.values, &self.target).0;
            return Ok(());
        }
        std::mem::swap(&mut point.values, &mut self.target);
        point.evaluate(objective, Stale::ALL)
    }

    fn iterate(&mut self, history: &[Iteration], allowed: f64) -> Result<Step> {
        // As in Eisenstat and Walker's rule, a model is solved about as well as Newton's method converges.
        let forcing = match history {
            [.., before, last] => (last.relative_residual / before.relative_residual).powi(2),
            _ => FORCING.1,
        };
        let enough =
            history.last().map_or(0.0, |last| FINAL_MARGIN * self.tolerance / last.relative_residual);
        let goal =
            Goal::Step { forcing: forcing.max(enough).max(FORCING.0).min(FORCING.1), history, allowed };
        let work = self.on_model(|solver, data, values, target| {
            copy(target, values);
            solver.improve(data, target, goal)
        })?;
        self.note(work);
        self.rounding = None;
        self.advance()
    }

    fn estimate_error(&mut self, inquiry: Inquiry<'_>) -> Result<f64> {
        let expected = self.solver.expected_error(inquiry.history);
        if expected > inquiry.decisive {
            return Ok(expected);
        }
        self.is_matrix_due |= self.damping.release() || self.drift > NEARBY * self.descent.point.size;
        let assessment = self.on_model(|solver, data, values, _| solver.assess(data, values, inquiry))?;
        self.note(assessment.work);
        self.rounding = Some(assessment.rounding);
        Ok(assessment.error)
    }

    fn rounding_error(&mut self) -> Result<Rounding> {
        if self.rounding.is_none() {
            self.estimate_error(Inquiry { history: &[], allowed: 0.0, decisive: f64::INFINITY })?;
        }
        Ok(self.rounding.unwrap_or_default())
    }

    fn current(&self) -> (&[T], &Point<T>) {
        (&self.descent.point.values, &self.descent.point)
    }

    fn recover(&mut self) -> bool {
        self.solver.recover()
    }

    fn l1_diagonal(&self) -> Option<&[T]> {
        Some(self.solver.matrix().1)
    }

    fn work(&self) -> Work {
        self.work
    }
}
