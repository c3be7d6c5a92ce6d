//! A matrix with a method, which keeps its set-up between solves.

use std::sync::Arc;

use additive_schwarz::{
    self as schwarz, AdditiveSchwarz, Composition, Hierarchy, Multilevel, Options, Problem, Quadratic,
    Result, Safeguard, SeparableConvex, Solution, SparseMatrix, StepRule,
};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::{Decomposition, Matrix, Precision, Preconditioner, in_precision};
use crate::array::{Array, Scalar};
use crate::solve::{Controls, Outcome};
use crate::term::{Erased, Summand, Term, with_term};
use crate::threads::{Spares, interruptible};

#[pyclass(frozen, module = "additive_schwarz._native")]
pub struct Solver(Precision<Arc<Prepared<f32>>, Arc<Prepared<f64>>>);

#[pymethods]
impl Solver {
    #[staticmethod]
    fn multilevel(py: Python<'_>, matrix: &Matrix) -> PyResult<Self> {
        Self::new(py, matrix, None)
    }

    #[staticmethod]
    fn schwarz(
        py: Python<'_>,
        matrix: &Matrix,
        decomposition: Option<&Decomposition>,
        step: &str,
        composition: &str,
        safeguard: &str,
    ) -> PyResult<Self> {
        let choices = Choices {
            decomposition: decomposition.map(|decomposition| decomposition.0.clone()),
            step: chosen("step", step, &STEP_RULES)?,
            composition: chosen("composition", composition, &COMPOSITIONS)?,
            safeguard: chosen("safeguard", safeguard, &SAFEGUARDS)?,
        };
        Self::new(py, matrix, Some(choices))
    }

    fn solve(
        &self,
        load: &Bound<'_, PyAny>,
        weights: &Bound<'_, PyAny>,
        summands: Vec<Summand>,
        controls: &Bound<'_, PyAny>,
    ) -> PyResult<Py<PyAny>> {
        let py = load.py();
        in_precision!(&self.0, |prepared| {
            Arc::clone(prepared)
                .solve(py, load.extract()?, weights.extract()?, summands, controls.extract()?)?
                .into_py_any(py)
        })
    }

    fn preconditioner(&self, py: Python<'_>) -> PyResult<Preconditioner> {
        let prepared = self.0.clone();
        interruptible(py, move |_| {
            Ok(Preconditioner(in_precision!(map & prepared, |prepared| prepared.preconditioner()?)))
        })
    }
}

impl Solver {
    fn new(py: Python<'_>, matrix: &Matrix, schwarz: Option<Choices>) -> PyResult<Self> {
        let matrix = matrix.0.clone();
        interruptible(py, move |_| {
            Ok(Self(in_precision!(map & matrix, |matrix| Arc::new(Prepared::new(matrix, schwarz)?))))
        })
    }
}

const STEP_RULES: [(&str, StepRule); 4] = [
    ("conjugate", StepRule::Conjugate),
    ("fixed", StepRule::Fixed),
    ("backtracking", StepRule::Backtracking),
    ("momentum", StepRule::Momentum),
];
const COMPOSITIONS: [(&str, Composition); 3] = [
    ("additive", Composition::Additive),
    ("hybrid", Composition::Hybrid),
    ("multiplicative", Composition::Multiplicative),
];
const SAFEGUARDS: [(&str, Safeguard); 3] =
    [("finish", Safeguard::Finish), ("check", Safeguard::Check), ("off", Safeguard::Off)];

fn chosen<C: Copy>(argument: &str, name: &str, choices: &[(&str, C)]) -> PyResult<C> {
    choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        PyValueError::new_err(format!("{argument} is {name:?}, but must be one of {names:?}"))
    })
}

/// Those of additive Schwarz.
struct Choices {
    decomposition: Option<schwarz::Decomposition>,
    step: StepRule,
    composition: Composition,
    safeguard: Safeguard,
}

impl Choices {
    fn decomposition<T: Scalar>(&self, matrix: &SparseMatrix<T>) -> Result<schwarz::Decomposition> {
        self.decomposition.clone().map_or_else(|| schwarz::Decomposition::automatic(matrix), Ok)
    }
}

enum Method<T: Scalar> {
    Multilevel(Spares<Multilevel<T>>),
    Schwarz(Box<Choices>, Spares<AdditiveSchwarz<Quadratic<T>, Erased<T>>>),
}

/// The first solve makes the set-up, so one who wants the preconditioner alone does not pay for it.
struct Prepared<T: Scalar> {
    unloaded: Quadratic<T>,
    method: Method<T>,
}

impl<T: Scalar> Prepared<T> {
    fn new(matrix: &SparseMatrix<T>, schwarz: Option<Choices>) -> Result<Self> {
        let method = match schwarz {
            Some(choices) => Method::Schwarz(Box::new(choices), Spares::new()),
            None => Method::Multilevel(Spares::new()),
        };
        Ok(Self { unloaded: Quadratic::new(matrix, &vec![T::zero(); matrix.nrows()])?, method })
    }

    fn solve(
        self: Arc<Self>,
        py: Python<'_>,
        load: Array<T>,
        weights: Array<T>,
        summands: Vec<Summand>,
        controls: Controls<T>,
    ) -> PyResult<Outcome<T>> {
        interruptible(py, move |caller| {
            let term = Term::sum(summands.into_iter().map(|summand| summand.term(load.len())))?;
            let options = controls.options(caller, <[T]>::to_vec);
            Outcome::of(match &self.method {
                Method::Multilevel(spares) => {
                    with_term!(term, |term| by_levels(spares, &self.problem(load, weights, term)?, options))
                }
                Method::Schwarz(choices, spares) => {
                    by_subdomains(spares, choices, &self.problem(load, weights, term.erased())?, options)
                }
            })
        })
    }

    fn problem<G: SeparableConvex<T>>(
        &self,
        load: Array<T>,
        weights: Array<T>,
        term: G,
    ) -> Result<Problem<Quadratic<T>, G>> {
        let mut problem = Problem::new(self.unloaded.clone(), &weights, term)?;
        problem.set_load(&load)?;
        Ok(problem)
    }

    fn preconditioner(&self) -> Result<schwarz::Preconditioner<T>> {
        let matrix = self.unloaded.matrix();
        match &self.method {
            Method::Multilevel(_) => schwarz::Preconditioner::multilevel(matrix, &Hierarchy::default()),
            Method::Schwarz(choices, _) => schwarz::Preconditioner::schwarz_with(
                matrix,
                &choices.decomposition(matrix)?,
                choices.composition,
            ),
        }
    }
}

fn by_levels<T: Scalar, G: SeparableConvex<T>>(
    spares: &Spares<Multilevel<T>>,
    problem: &Problem<Quadratic<T>, G>,
    options: Options<'_, T>,
) -> Result<Solution<T>> {
    let mut solver = spares.take().map_or_else(|| Multilevel::new(problem), Ok)?;
    let ending = solver.solve_with(problem, options);
    spares.give_back(solver);
    ending
}

fn by_subdomains<T: Scalar>(
    spares: &Spares<AdditiveSchwarz<Quadratic<T>, Erased<T>>>,
    choices: &Choices,
    problem: &Problem<Quadratic<T>, Erased<T>>,
    options: Options<'_, T>,
) -> Result<Solution<T>> {
    let mut solver = match spares.take() {
        Some(solver) => solver,
        None => AdditiveSchwarz::new(problem, &choices.decomposition(problem.smooth().matrix())?)?
            .with_step_rule(choices.step)
            .with_composition(choices.composition)
            .with_safeguard(choices.safeguard),
    };
    let ending = solver.solve_with(problem, options);
    spares.give_back(solver);
    ending
}
