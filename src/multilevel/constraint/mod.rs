//! The solve under one linear constraint aᵀu = c.
//!
//! Let u(μ) minimise E(u) − μ·aᵀu. Then aᵀu(μ) rises with μ at the rate aᵀH⁻¹a, and Newton's method within a bracket
//! finds the μ at which it is c. Where the constraint is what holds the solution in place, u(μ) does not exist, and a
//! proximal term is added. For speed, the search begins where [`approach`] ends.

mod approach;
mod bracket;
mod equality;
mod journal;
mod modified;

use self::bracket::Bracket;
use self::equality::Equality;
use self::journal::Journal;
use self::modified::{Proximal, Tilted};
use super::Multilevel;
use crate::compiled::compiled;
use crate::descent::Options;
use crate::descent::stopping::Tolerance;
use crate::energy::objective::Erased;
use crate::energy::{Problem, SeparableConvex, SmoothConvex};
use crate::error::{Error, Result};
use crate::linalg::vector::{distance, largest};
use crate::report::{Solution, StopReason};
use crate::scalar::Real;

/// The most values of the multiplier, and the most centres of the proximal term.
const MAX_MULTIPLIERS: usize = 200;
const MAX_CENTRES: usize = 30;
/// The tolerance for H⁻¹a, which only guides the search.
const RESPONSE_TOLERANCE: f64 = 1e-3;
/// The last move onto the constraint may take this share of the allowed error.
const LAST_MOVE: f64 = 0.1;
/// Within this many times the allowed error, a solve does not tell on which side of the multiplier it is.
const NEAR: f64 = 10.0;
/// Proximal moves that shrink by less than this follow a ray.
const RAY_RATE: f64 = 0.99;

impl<T: Real> Multilevel<T> {
    /// Minimises the energy under the constraint Σ aᵢuᵢ = `value`, for the `coefficients` a. That holds to rounding.
    ///
    /// It returns the multiplier μ too: the solution is that of the load b + μa, and μ is the derivative of the least
    /// energy by the value. The matrix may be singular where the constraint makes up for that. The report counts
    /// the iterations for all values of μ. At an identity row that stands for a Dirichlet node, a must be zero.
    ///
    /// ```
    /// use additive_schwarz::{Multilevel, Options, Problem, Quadratic, SparseMatrix, terms::Zero};
    ///
    /// // A spring between two points, pulled apart, whose positions add up to 3.
    /// let spring = SparseMatrix::from_triplets(2, 2, [(0, 0, 1.0_f64), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 1.0)])?;
    /// let problem = Problem::new(Quadratic::new(&spring, &[0.0, 2.0])?, &[1.0; 2], Zero)?;
    /// let (solution, multiplier) = Multilevel::new(&problem)?.solve_constrained(&problem, &[1.0; 2], 3.0, Options::new())?;
    /// assert!((solution.values[1] - 2.0).abs() < 1e-6 && (multiplier + 1.0).abs() < 1e-6);
    /// # Ok::<(), additive_schwarz::Error>(())
    /// ```
    ///
    /// # Errors
    /// Coefficients of the wrong length or not finite, a value that the bounds rule out, or as
    /// [`solve_with`](Self::solve_with).
    pub fn solve_constrained<G: SeparableConvex<T>>(
        &mut self,
        problem: &Problem<impl SmoothConvex<Scalar = T>, G>,
        coefficients: &[T],
        value: f64,
        options: Options<'_, T>,
    ) -> Result<(Solution<T>, f64)> {
        type Solve<T> =
            fn(&mut Multilevel<T>, Erased<'_, T>, &[T], f64, Options<'_, T>) -> Result<(Solution<T>, f64)>;
        compiled!(solve as Solve<T>)(self, problem.erased(), coefficients, value, options)
    }
}

fn solve<T: Real>(
    solver: &mut Multilevel<T>,
    problem: Erased<'_, T>,
    coefficients: &[T],
    value: f64,
    options: Options<'_, T>,
) -> Result<(Solution<T>, f64)> {
    solver.check_size_of(problem)?;
    options.validate(problem.weights.len())?;
    let equality = Equality::new(problem, coefficients, value)?;
    let values = options.start.map_or_else(|| problem.origin(), <[T]>::to_vec);
    let mut search = Search {
        solver,
        problem,
        equality,
        values,
        multiplier: 0.0,
        response: Vec::new(),
        journal: Journal::new(options),
    };
    search.approach()?;
    let outcome = match search.find_multiplier(problem) {
        Err(unbounded @ Error::Unbounded { .. }) => search.find_with_proximal_term(unbounded),
        outcome => outcome,
    };
    let Search { values, multiplier, journal, .. } = search;
    let mut report = journal.into_report(outcome?);
    report.energy +=
        multiplier * if report.reason == StopReason::Converged { value } else { equality.sum(&values) };
    if report.reason == StopReason::Converged {
        return Ok((Solution { values, report }, multiplier));
    }
    Err(Error::NotConverged(Box::new(Solution {
        values: values.into_iter().map(T::widen).collect(),
        report,
    })))
}

struct Search<'a, 'o, T: Real> {
    solver: &'a mut Multilevel<T>,
    problem: Erased<'a, T>,
    equality: Equality<'a, T>,
    values: Vec<T>,
    multiplier: f64,
    /// H⁻¹a at some earlier values. Empty if it is not known.
    response: Vec<T>,
    journal: Journal<'o, T>,
}

impl<T: Real> Search<'_, '_, T> {
    fn allowed_error(&self) -> f64 {
        Tolerance::new::<T>(self.journal.options.tolerance).allowed_error(largest(&self.values).0)
    }

    /// For a `problem` that may have a proximal term.
    fn find_multiplier(&mut self, problem: Erased<'_, T>) -> Result<StopReason> {
        let mut bracket = Bracket::default();
        for _ in 0..MAX_MULTIPLIERS {
            let reason = self.minimize(problem)?;
            if reason != StopReason::Converged || self.close_gap() {
                return Ok(reason);
            }
            self.find_response(problem)?;
            if self.close_gap() {
                return Ok(reason);
            }
            let (gap, (step, distance)) =
                (self.equality.gap(&self.values), self.equality.step(&self.values, &self.response));
            let newton = self.multiplier + step;
            let scale = || self.equality.typical_multiplier(self.solver.engine.operator().1, gap);
            let is_near = distance <= NEAR * self.allowed_error();
            self.multiplier =
                if is_near { newton } else { bracket.next(self.multiplier, gap, newton, scale) };
            if self.multiplier == newton {
                self.equality.restore(&mut self.values, &self.response);
            }
        }
        self.journal.add_error(f64::INFINITY);
        Ok(StopReason::Stalled)
    }

    /// Moves to the minimiser for the present multiplier.
    fn minimize(&mut self, problem: Erased<'_, T>) -> Result<StopReason> {
        let tilted = Tilted::new(problem.smooth, self.equality.coefficients, self.multiplier);
        let problem = Erased { smooth: tilted.as_smooth(), ..problem };
        let Solution { values, report } =
            match self.solver.solve_erased(problem, self.journal.next_options(&self.values)) {
                Err(Error::NotConverged(best)) => {
                    Solution { values: best.values.into_iter().map(T::of).collect(), report: best.report }
                }
                outcome => outcome?,
            };
        self.values = values;
        Ok(self.journal.add_solve(report))
    }

    fn find_response(&mut self, problem: Erased<'_, T>) -> Result<()> {
        let options =
            Options { cancel: self.journal.options.cancel, ..Options::new().tolerance(RESPONSE_TOLERANCE) };
        let (values, report) = match self.solver.solve_linearized_erased(
            problem,
            &self.values,
            self.equality.coefficients,
            options,
        ) {
            Err(Error::NotConverged(best)) => (best.values.into_iter().map(T::of).collect(), best.report),
            outcome => outcome.map(|solution| (solution.values, solution.report))?,
        };
        self.response = values;
        self.journal.add_work(report.work, report.events);
        Ok(())
    }

    /// Moves onto the constraint if that is no further than the error, and says whether the values are on it.
    fn close_gap(&mut self) -> bool {
        if self.equality.holds(&self.values) {
            return true;
        }
        let (_, distance) = self.equality.step(&self.values, &self.response);
        let is_short = distance <= (LAST_MOVE * self.allowed_error()).max(self.journal.error());
        if is_short {
            self.equality.restore(&mut self.values, &self.response);
            self.journal.add_error(distance);
        }
        is_short && self.equality.holds(&self.values)
    }

    /// The proximal point method. It fails with the error `unbounded` if the energy falls along the constraint too.
    fn find_with_proximal_term(&mut self, unbounded: Error) -> Result<StopReason> {
        let mut last_move = f64::INFINITY;
        for _ in 0..MAX_CENTRES {
            let proximal = Proximal::new(self.problem, self.solver.engine.operator().1, self.values.clone());
            self.response.clear();
            let reason = self.find_multiplier(proximal.problem())?;
            let moved = distance(&proximal.centres, &self.values).0;
            let rest = moved / (1.0 - moved / std::mem::replace(&mut last_move, moved));
            if reason != StopReason::Converged
                || (0.0..=self.allowed_error().max(self.journal.error())).contains(&rest)
            {
                return Ok(reason);
            }
            if !(0.0..moved / (1.0 - RAY_RATE)).contains(&rest) {
                return Err(unbounded);
            }
        }
        self.journal.add_error(f64::INFINITY);
        Ok(StopReason::Stalled)
    }
}
