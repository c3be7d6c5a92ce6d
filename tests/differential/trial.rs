//! Solves one case in a random way, and judges the result.

use std::any::Any;
use std::fmt;

use additive_schwarz::{
    AdditiveSchwarz, Decomposition, Error, Multilevel, Options, Problem, Quadratic, Real, Report, Result,
    SmoothConvex, SparseMatrix, StepRule, error_bound,
};

pub use super::case::Case;
pub use super::operator::Family;
use super::operator::entries_of;
use super::random::Random;
use super::reference::{DENSE_LEN, Reference, largest};
use super::springs::Springs;
use super::term::Term;

/// A multilevel solve of more iterations than this counts as slow.
pub const SLOW: usize = 30;

/// Rounding explains a failure if it can move the solution by this share of its size.
const HOPELESS_FLOOR: f64 = 1e-2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// Ok, with an error above both the promised one and the rounding floor.
    Inaccurate,
    /// Rounding has spoiled the result, and the estimate does not say so.
    EstimateTooLow,
    NotConverged,
    Refused,
    BoundTooLow,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub description: String,
    pub fault: Option<Fault>,
    pub is_multilevel: bool,
    /// Whether the multilevel solver kept the finest matrix as a stencil, and whether it coarsened that along the grid.
    pub is_stencil: bool,
    pub is_geometric: bool,
    pub iterations: usize,
    pub cycles: usize,
    /// The most steps of any inner problem or continuation.
    pub inner: usize,
    /// Whether the result is inaccurate or missing, and rounding explains it.
    pub is_at_floor: bool,
    /// Whether the reference solver found no solution to compare with.
    pub is_unjudged: bool,
}

/// All values, and the report.
pub type Found = (Vec<f64>, Report);

type Posed<F> = Problem<F, Term<<F as SmoothConvex>::Scalar>>;

/// A quadratic problem as a caller has it, but for its term.
pub struct Arrays<T> {
    pub matrix: SparseMatrix<T>,
    pub load: Vec<T>,
    pub weights: Vec<T>,
}

/// How a case is handed over and solved.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// `None` for the multilevel solver.
    pub rule: Option<StepRule>,
    pub is_narrow: bool,
    /// The significant digits that are left of the data.
    digits: Option<usize>,
    /// The size of a random start, relative to the values that the term is made for.
    start: Option<f64>,
    /// Whether the solver has served another matrix and load before.
    pub is_reused: bool,
    leaves_columns: bool,
    /// What makes F non-quadratic.
    springs: Option<Springs>,
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let features = [
            Some(self.rule.map_or("multilevel".into(), |rule| format!("{rule:?}"))),
            self.is_narrow.then(|| "f32".into()),
            self.digits.map(|digits| format!("{digits} digits")),
            self.start.map(|size| format!("start {size:.0e}")),
            self.is_reused.then(|| "reused".into()),
            self.springs.map(|springs| format!("{springs:.2?}")),
        ];
        f.write_str(&features.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

impl Plan {
    fn draw(random: &mut Random, size: f64) -> Self {
        let rules = [
            StepRule::Conjugate,
            StepRule::Conjugate,
            StepRule::Fixed,
            StepRule::Backtracking,
            StepRule::Momentum,
        ];
        let rule = if size < 3000.0 { random.pick(&rules) } else { StepRule::Conjugate };
        let is_narrow = random.chance(0.12);
        Self {
            rule: random.chance(0.25).then_some(rule),
            is_narrow,
            digits: (!is_narrow && random.chance(0.08)).then(|| 12 + random.below(4)),
            start: random.chance(0.2).then(|| random.decades(-2.0, 4.0)),
            is_reused: random.chance(0.1),
            leaves_columns: random.chance(0.5),
            springs: None,
        }
    }

    /// Such an F is a program, so it has been through no text file.
    fn with_springs(self, springs: Springs) -> Self {
        Self { springs: Some(springs), digits: None, leaves_columns: false, ..self }
    }

    /// The relative error of the data that the solver gets.
    fn epsilon(&self) -> f64 {
        let precision = if self.is_narrow { f32::EPSILON.into() } else { f64::EPSILON };
        let precision = precision * self.springs.map_or(1.0, |springs| springs.stiffening());
        precision + self.digits.map_or(0.0, |digits| 5.0 * 0.1_f64.powi(digits as i32))
    }

    /// With the matrix multiplied by `factor`.
    pub fn arrays<T: Real>(&self, case: &Case, factor: f64) -> Result<Arrays<T>> {
        let round =
            |x: f64| T::of(self.digits.map_or(x, |digits| format!("{x:.*e}", digits - 1).parse().unwrap()));
        let (mut entries, mut load) = (entries_of(&case.matrix), case.load.clone());
        if self.leaves_columns {
            for &(i, j, a) in &case.cleared {
                entries.push((i, j, a));
                load[i] += a * case.load[j] / case.matrix.row(j).map(|entry| entry.1).sum::<f64>();
            }
        }
        let entries = entries.into_iter().map(|(i, j, a)| (i, j, round(factor * a)));
        let assembled =
            (&case.assembled as &dyn Any).downcast_ref::<Option<SparseMatrix<T>>>().cloned().flatten();
        let matrix = match assembled.filter(|_| factor == 1.0 && self.digits.is_none()) {
            Some(assembled) => assembled,
            None => SparseMatrix::from_triplets(load.len(), load.len(), entries)?,
        };
        let load: Vec<T> = load.into_iter().map(round).collect();
        let weights: Vec<T> = case.weights.iter().map(|&weight| T::of(weight)).collect();
        Ok(Arrays { matrix, load, weights })
    }

    fn problem<T: Real>(&self, case: &Case, factor: f64) -> Result<Problem<Quadratic<T>, Term<T>>> {
        let Arrays { matrix, load, weights } = self.arrays(case, factor)?;
        Problem::new(Quadratic::new(&matrix, &load)?, &weights, case.recipe.build())
    }

    pub fn draw_start<T: Real>(&self, case: &Case, random: &mut Random) -> Option<Vec<T>> {
        let size = self.start.unwrap_or(0.0) * case.unit;
        let start = case.kernel.iter().map(|kernel| T::of(kernel * random.between(-size, size))).collect();
        self.start.map(|_| start)
    }

    fn solve<T: Real>(&self, case: &Case, random: &mut Random, outcome: &mut Outcome) -> Result<Found> {
        let problem = self.problem::<T>(case, 1.0)?;
        let earlier = self.is_reused.then(|| self.problem::<T>(case, 3.0)).transpose()?;
        let matrix = earlier.as_ref().unwrap_or(&problem).smooth().matrix().clone();
        let Some((springs, solution)) = self.springs.zip(case.manufactured.as_ref()) else {
            return self.solve_posed(case, (problem, earlier), &matrix, random, outcome);
        };
        let sprung = |linear: Problem<Quadratic<T>, _>| {
            Problem::new(
                springs.beside(linear.smooth().clone(), case, solution),
                linear.weights(),
                case.recipe.build(),
            )
        };
        self.solve_posed(case, (sprung(problem)?, earlier.map(sprung).transpose()?), &matrix, random, outcome)
    }

    /// Solves the first of the `problems`, after the second if there is one. The `matrix` is for a decomposition.
    fn solve_posed<T: Real, F: SmoothConvex<Scalar = T>>(
        &self,
        case: &Case,
        problems: (Posed<F>, Option<Posed<F>>),
        matrix: &SparseMatrix<T>,
        random: &mut Random,
        outcome: &mut Outcome,
    ) -> Result<Found> {
        let (problem, earlier) = problems;
        let first = earlier.as_ref().unwrap_or(&problem);
        let start = self.draw_start(case, random);
        let options = start.as_ref().map_or_else(Options::new, |start| Options::new().start(start));
        let briefly = || Options::new().max_iterations(3);
        let solution = match (self.rule, &case.spaces) {
            (None, spaces) => {
                let hierarchy = spaces.as_ref().map(|spaces| spaces.0.clone()).unwrap_or_default();
                let mut solver = Multilevel::with_hierarchy(first, &hierarchy)?;
                earlier.iter().for_each(|earlier| drop(solver.solve_with(earlier, briefly())));
                let summary = solver.to_string();
                let is_stencil = |depth: usize| {
                    summary.lines().nth(1 + depth).is_some_and(|line| line.ends_with("stencil"))
                };
                (outcome.is_stencil, outcome.is_geometric) = (is_stencil(0), is_stencil(1));
                solver.solve_with(&problem, options)
            }
            (Some(rule), spaces) => {
                let decomposition = match spaces {
                    Some(spaces) => spaces.1.clone(),
                    None => Decomposition::automatic(matrix)?,
                };
                let mut solver = AdditiveSchwarz::new(first, &decomposition)?.with_step_rule(rule);
                earlier.iter().for_each(|earlier| drop(solver.solve_with(earlier, briefly())));
                solver.solve_with(&problem, options)
            }
        }?;
        Ok((solution.values.iter().map(|value| value.widen()).collect(), solution.report))
    }
}

/// One seed's case, with the way to solve it.
pub struct Trial {
    pub case: Case,
    pub plan: Plan,
    pub random: Random,
    outcome: Outcome,
}

/// Solves the case of one seed in this process.
pub fn run(family: Family, seed: u64, max_unknowns: f64) -> Outcome {
    let mut trial = draw(family, seed, max_unknowns);
    let Trial { case, plan, random, outcome } = &mut trial;
    let solved = if plan.is_narrow {
        plan.solve::<f32>(case, random, outcome)
    } else {
        plan.solve::<f64>(case, random, outcome)
    };
    judge(trial, solved)
}

/// One case in ten has over 3% of `max_unknowns`.
pub fn draw(family: Family, seed: u64, max_unknowns: f64) -> Trial {
    let mut random = Random(Random(seed).unit().to_bits());
    let (most, usual) = (max_unknowns.log10(), (0.03 * max_unknowns).max(300.0).log10());
    let size = if random.chance(0.1) { random.decades(usual, most) } else { random.decades(0.3, usual) };
    let mut plan = Plan::draw(&mut random, size);
    let mut case = Case::draw(&mut random, family, size, plan.is_narrow);
    while family == Family::Nonlinear && plan.springs.is_none() {
        match &case.manufactured {
            Some(solution) => plan = plan.with_springs(Springs::draw(&mut random, &case, solution)),
            None => case = Case::draw(&mut random, family, size, plan.is_narrow),
        }
    }
    let description = format!("seed {seed}: {}; {plan}", case.description);
    let outcome = Outcome { description, is_multilevel: plan.rule.is_none(), ..Outcome::default() };
    Trial { case, plan, random, outcome }
}

pub fn judge(Trial { case, plan, mut random, mut outcome }: Trial, solved: Result<Found>) -> Outcome {
    let (values, report, failure) = match solved {
        Ok((values, report)) => (values, Some(report), None),
        Err(Error::NotConverged(best)) => (best.values, Some(best.report), Some(Fault::NotConverged)),
        Err(error) => {
            outcome.description += &format!("; {error}");
            (vec![0.0; case.load.len()], None, Some(Fault::Refused))
        }
    };
    if let Some(report) = &report {
        outcome.inner = report.work.max_inner_iterations;
        (outcome.iterations, outcome.cycles) = (report.iterations, report.work.cycles);
        outcome.description += &format!(
            "; {:?} after {}, {} cycles {} inner",
            report.reason, report.iterations, report.work.cycles, outcome.inner
        );
    }

    let reference = Reference::new(&case);
    let Some(truth) = find_truth(&case, &reference, &values) else {
        let is_hopeless = reference.condition() * plan.epsilon() >= HOPELESS_FLOOR;
        (outcome.fault, outcome.is_unjudged) = (failure.filter(|_| !is_hopeless), true);
        return outcome;
    };
    // Where the solution is not unique, the promise is relative to the one that was found.
    let is_unique = case.floating.is_empty() || failure.is_some();
    let size = largest(&truth).max(if is_unique { 0.0 } else { largest(&values) });
    let allowed = size * if plan.is_narrow { 1e-3 } else { 1e-6 };
    let is_near = values.iter().zip(&truth).all(|(value, truth)| (value - truth).abs() <= allowed);
    let (error, floor) = if is_near && failure.is_none() {
        (0.0, 0.0)
    } else {
        reference.error_and_floor(&values, &truth, plan.epsilon())
    };
    if failure.is_none() && error <= allowed {
        if !plan.is_narrow
            && plan.digits.is_none()
            && plan.springs.is_none()
            && random.chance(0.2)
            && let Err(finding) = check_bound(&plan, &case, &truth, &mut random)
        {
            outcome.description += &finding;
            outcome.fault = Some(Fault::BoundTooLow);
        }
        return outcome;
    }
    let estimate = report.map_or(f64::INFINITY, |report| report.estimated_error);
    outcome.description += &format!(
        "; error {:.1e}, floor {:.1e}, estimate {:.1e}",
        error / size,
        floor / size,
        estimate / size
    );
    outcome.fault = match failure {
        // The powers of such a solution are near the end of the range of `f32`.
        Some(_) if plan.is_narrow && size < 1e-20 * case.unit => None,
        Some(Fault::Refused) if plan.is_narrow && overflows_f32(&case) => None,
        // Rounding then leaves the matrix indefinite, or its kernel undetermined.
        Some(Fault::Refused) if reference.condition() * plan.epsilon() >= HOPELESS_FLOOR => None,
        Some(fault) => (floor < HOPELESS_FLOOR * size).then_some(fault),
        None if error > floor && floor < HOPELESS_FLOOR * size => Some(Fault::Inaccurate),
        // A matrix that is singular to working precision is solved up to its kernel.
        None if floor >= size => None,
        None => (plan.digits.is_none() && estimate < 0.1 * allowed).then_some(Fault::EstimateTooLow),
    };
    outcome.is_at_floor = outcome.fault.is_none();
    outcome
}

/// Whether the matrix or the load has left the range of `f32`, so that refusing is right.
fn overflows_f32(case: &Case) -> bool {
    let entries = entries_of(&case.matrix).into_iter().map(|entry| entry.2);
    entries.chain(case.load.iter().copied()).any(|value| value.abs() > f32::MAX.into())
}

/// The manufactured solution, or the reference solver's: from zero if it is dense, and else from `found`.
fn find_truth(case: &Case, reference: &Reference<'_>, found: &[f64]) -> Option<Vec<f64>> {
    let from_zero =
        || (found.len() <= DENSE_LEN).then(|| reference.minimize(&vec![0.0; found.len()], 1e-10))?;
    case.manufactured.clone().or_else(from_zero).or_else(|| reference.minimize(found, 1e-8))
}

/// Checks that `error_bound` covers the energy gap of a point near the solution.
fn check_bound(plan: &Plan, case: &Case, truth: &[f64], random: &mut Random) -> Result<(), String> {
    let problem = plan.problem::<f64>(case, 1.0).unwrap();
    let (reach, noise) = (largest(truth) * random.decades(-3.0, -1.0), random.unit());
    let near = |(i, y): (usize, &f64)| {
        let (lower, upper) = problem.term().bounds(i);
        (y + reach * case.kernel[i] * ((i as f64 / truth.len() as f64) + noise * random.unit()))
            .clamp(lower, upper)
    };
    let point: Vec<f64> = truth.iter().enumerate().map(near).collect();
    let gap = problem.energy_difference(truth, &point).unwrap();
    let size =
        |i: usize| case.matrix.row(i).map(|(j, a)| (a * point[j]).abs()).sum::<f64>() + case.load[i].abs();
    let rounding: f64 = (0..truth.len()).map(|i| 1e-14 * size(i) * (point[i] - truth[i]).abs()).sum();
    match error_bound(&problem, &point) {
        Ok(bound) if bound.energy_gap >= gap - rounding => Ok(()),
        Err(Error::TermNotFinite { value, .. }) if value.is_infinite() => Ok(()),
        Err(Error::Unsupported { .. }) if largest(&case.load) == 0.0 => Ok(()),
        outcome => Err(format!("; gap {gap:e} ± {rounding:.0e}, bound {outcome:?}")),
    }
}
