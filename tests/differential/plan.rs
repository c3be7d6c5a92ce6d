//! A random way of handing a case over and solving it.

use std::any::Any;
use std::fmt;

use additive_schwarz::{
    AdditiveSchwarz, Decomposition, Multilevel, Options, Problem, Quadratic, Real, Report, Result, Safeguard,
    SmoothConvex, SparseMatrix, StepRule,
};
use serde::{Deserialize, Serialize};

use super::case::Case;
use super::operator::entries_of;
use super::random::Random;
use super::springs::Springs;
use super::subspaces::Subspaces;
use super::term::Term;

/// Subspaces that nothing takes over from may never converge, and get this many iterations.
const UNAIDED_ITERATIONS: usize = 1000;

/// All values, and the report.
pub type Found = (Vec<f64>, Report);

type Posed<F> = Problem<F, Term<<F as SmoothConvex>::Scalar>>;

/// A quadratic problem as a caller has it, but for its term.
pub struct Arrays<T> {
    pub matrix: SparseMatrix<T>,
    pub load: Vec<T>,
    pub weights: Vec<T>,
}

/// How the multilevel solver has stored its levels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Storage {
    /// Whether it kept the finest matrix as a stencil, and whether it coarsened that along the grid.
    pub is_stencil: bool,
    pub is_geometric: bool,
}

/// The settings of additive Schwarz, by their places in these lists.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Schwarz {
    rule: usize,
    safeguard: usize,
    #[serde(default)]
    pub subspaces: Subspaces,
}

impl Schwarz {
    pub fn rule(self) -> StepRule {
        [StepRule::Conjugate, StepRule::Fixed, StepRule::Backtracking, StepRule::Momentum][self.rule]
    }

    pub fn safeguard(self) -> Safeguard {
        [Safeguard::Finish, Safeguard::Check, Safeguard::Off][self.safeguard]
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    /// `None` for the multilevel solver.
    pub schwarz: Option<Schwarz>,
    pub is_narrow: bool,
    /// The significant digits that are left of the data.
    pub digits: Option<usize>,
    /// The size of a random start, relative to the values that the term is made for.
    start_size: Option<f64>,
    start: Option<Vec<f64>>,
    /// Whether the solver has served another matrix and load before.
    pub is_reused: bool,
    leaves_columns: bool,
    /// What makes F non-quadratic.
    pub springs: Option<Springs>,
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let features = [
            Some(self.schwarz.map_or("multilevel".into(), |own| {
                format!("{:?} {:?} {:?}", own.rule(), own.safeguard(), own.subspaces)
            })),
            self.is_narrow.then(|| "f32".into()),
            self.digits.map(|digits| format!("{digits} digits")),
            self.start_size.map(|size| format!("start {size:.0e}")),
            self.is_reused.then(|| "reused".into()),
            self.springs.map(|springs| format!("{springs:.2?}")),
        ];
        f.write_str(&features.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

impl Plan {
    pub fn draw(random: &mut Random, size: f64) -> Self {
        let rule = if size < 3000.0 { random.pick(&[0, 0, 1, 2, 3]) } else { 0 };
        let aside = &mut Random(!random.0);
        let schwarz =
            Schwarz { rule, safeguard: aside.pick(&[0, 0, 0, 1, 2, 2]), subspaces: Subspaces::draw(aside) };
        let is_narrow = random.chance(0.12);
        Self {
            schwarz: random.chance(0.25).then_some(schwarz),
            is_narrow,
            digits: (!is_narrow && random.chance(0.08)).then(|| 12 + random.below(4)),
            start_size: random.chance(0.2).then(|| random.decades(-2.0, 4.0)),
            start: None,
            is_reused: random.chance(0.1),
            leaves_columns: random.chance(0.5),
            springs: None,
        }
    }

    /// Such an F is a program, so it has been through no text file.
    pub fn with_springs(self, springs: Springs) -> Self {
        Self { springs: Some(springs), digits: None, leaves_columns: false, ..self }
    }

    /// The relative error of the data that the solver gets.
    pub fn epsilon(&self) -> f64 {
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

    pub fn problem<T: Real>(&self, case: &Case, factor: f64) -> Result<Problem<Quadratic<T>, Term<T>>> {
        let Arrays { matrix, load, weights } = self.arrays(case, factor)?;
        Problem::new(Quadratic::new(&matrix, &load)?, &weights, case.recipe.build())
    }

    pub fn draw_start(&mut self, case: &Case, random: &mut Random) {
        let size = self.start_size.unwrap_or(0.0) * case.unit;
        let start = case.kernel.iter().map(|kernel| kernel * random.between(-size, size)).collect();
        self.start = self.start_size.map(|_| start);
    }

    pub fn start<T: Real>(&self) -> Option<Vec<T>> {
        self.start.as_ref().map(|start| start.iter().map(|&value| T::of(value)).collect())
    }

    /// Whether the subspaces are left to converge by themselves.
    pub fn is_unaided(&self) -> bool {
        self.schwarz.is_some_and(|schwarz| schwarz.safeguard() != Safeguard::Finish)
    }

    pub fn options<'a, T: Real>(&self, start: Option<&'a [T]>) -> Options<'a, T> {
        let options = start.into_iter().fold(Options::new(), Options::start);
        if self.is_unaided() { options.max_iterations(UNAIDED_ITERATIONS) } else { options }
    }

    pub fn solve<T: Real>(&self, case: &Case, storage: &mut Storage) -> Result<Found> {
        let problem = self.problem::<T>(case, 1.0)?;
        let earlier = self.is_reused.then(|| self.problem::<T>(case, 3.0)).transpose()?;
        let matrix = earlier.as_ref().unwrap_or(&problem).smooth().matrix().clone();
        let Some((springs, solution)) = self.springs.zip(case.manufactured.as_ref()) else {
            return self.solve_posed(case, (problem, earlier), &matrix, storage);
        };
        let sprung = |linear: Problem<Quadratic<T>, _>| {
            Problem::new(
                springs.beside(linear.smooth().clone(), case, solution),
                linear.weights(),
                case.recipe.build(),
            )
        };
        self.solve_posed(case, (sprung(problem)?, earlier.map(sprung).transpose()?), &matrix, storage)
    }

    /// Solves the first of the `problems`, after the second if there is one. The `matrix` is for a decomposition.
    fn solve_posed<T: Real, F: SmoothConvex<Scalar = T>>(
        &self,
        case: &Case,
        problems: (Posed<F>, Option<Posed<F>>),
        matrix: &SparseMatrix<T>,
        storage: &mut Storage,
    ) -> Result<Found> {
        let (problem, earlier) = problems;
        let first = earlier.as_ref().unwrap_or(&problem);
        let start = self.start();
        let options = self.options(start.as_deref());
        let briefly = || Options::new().max_iterations(3);
        let solution = match (self.schwarz, &case.spaces) {
            (None, spaces) => {
                let hierarchy = spaces.as_ref().map(|spaces| spaces.0.clone()).unwrap_or_default();
                let mut solver = Multilevel::with_hierarchy(first, &hierarchy)?;
                earlier.iter().for_each(|earlier| drop(solver.solve_with(earlier, briefly())));
                let summary = solver.to_string();
                let is_stencil = |depth: usize| {
                    summary.lines().nth(1 + depth).is_some_and(|line| line.ends_with("stencil"))
                };
                *storage = Storage { is_stencil: is_stencil(0), is_geometric: is_stencil(1) };
                solver.solve_with(&problem, options)
            }
            (Some(schwarz), spaces) => {
                let decomposition = match spaces {
                    Some(spaces) => spaces.1.clone(),
                    None => Decomposition::automatic(matrix)?,
                };
                let decomposition = schwarz.subspaces.applied(decomposition, matrix)?;
                let mut solver = AdditiveSchwarz::new(first, &decomposition)?
                    .with_composition(schwarz.subspaces.composition())
                    .with_step_rule(schwarz.rule())
                    .with_safeguard(schwarz.safeguard());
                earlier.iter().for_each(|earlier| drop(solver.solve_with(earlier, briefly())));
                solver.solve_with(&problem, options)
            }
        }?;
        Ok((solution.values.iter().map(|value| value.widen()).collect(), solution.report))
    }
}
