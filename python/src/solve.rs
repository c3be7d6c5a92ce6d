//! What every solve takes and gives.

use std::ops::ControlFlow;
use std::sync::Arc;

use additive_schwarz::{Error, Options, Report, Result, Solution, StopReason};
use pyo3::prelude::*;

use crate::array::{Array, Scalar, rounded};
use crate::threads::Caller;

#[derive(FromPyObject)]
pub struct Controls<T: Scalar> {
    x0: Option<Array<T>>,
    tol: Option<f64>,
    maxiter: Option<usize>,
    #[pyo3(from_py_with = shared)]
    callback: Option<Arc<Py<PyAny>>>,
}

fn shared(callback: &Bound<'_, PyAny>) -> PyResult<Option<Arc<Py<PyAny>>>> {
    Ok(callback.extract::<Option<Py<PyAny>>>()?.map(Arc::new))
}

impl<T: Scalar> Controls<T> {
    /// The callback sees what `presented` makes of each iterate.
    pub fn options<'a>(
        &'a self,
        caller: &'a Caller,
        presented: impl Fn(&[T]) -> Vec<T> + 'a,
    ) -> Options<'a, T> {
        let options = Options::new().cancel_flag(caller.cancel_flag());
        let options = self.x0.as_deref().into_iter().fold(options, Options::start);
        let options = self.tol.into_iter().fold(options, Options::tolerance);
        let options = self.maxiter.into_iter().fold(options, Options::max_iterations);
        let Some(callback) = &self.callback else { return options };
        options.observer(move |iteration, values| {
            // SciPy's solvers do not show the start.
            if iteration.number == 0 {
                return ControlFlow::Continue(());
            }
            let (callback, iterate) = (Arc::clone(callback), Array(presented(values)));
            let answer = caller.ask(move |py| callback.call1(py, (iterate,)).map(drop));
            answer.map_or(ControlFlow::Break(()), ControlFlow::Continue)
        })
    }
}

/// The fields of Python's `Result`, as a dictionary.
#[derive(IntoPyObject)]
pub struct Outcome<T: Scalar> {
    x: Array<T>,
    pub success: bool,
    pub message: String,
    nit: usize,
    fun: f64,
    residual: f64,
    estimated_error: f64,
    history: Vec<(f64, f64, f64)>,
    events: Vec<(&'static str, usize, f64)>,
    setup_time: f64,
    solve_time: f64,
}

impl<T: Scalar> Outcome<T> {
    /// A solve that has not converged has an outcome too.
    pub fn of(ending: Result<Solution<T>>) -> Result<Self> {
        match ending {
            Ok(solution) => Ok(Self::new(solution.values, &solution.report)),
            Err(Error::NotConverged(best)) => Ok(Self::new(rounded(best.values), &best.report)),
            Err(error) => Err(error),
        }
    }

    pub fn new(values: Vec<T>, report: &Report) -> Self {
        let Report { reason, iterations, relative_residual, history, events, .. } = report;
        Self {
            x: Array(values),
            success: *reason == StopReason::Converged,
            message: format!(
                "the solve {reason} after {iterations} iterations, at a relative residual of {relative_residual:.2e}"
            ),
            nit: *iterations,
            fun: report.energy,
            residual: *relative_residual,
            estimated_error: report.estimated_error,
            history: history.iter().map(|line| (line.relative_residual, line.change, line.step)).collect(),
            events: events
                .iter()
                .map(|event| (event.kind.name(), event.iteration, event.time.as_secs_f64()))
                .collect(),
            setup_time: report.setup_time.as_secs_f64(),
            solve_time: report.solve_time.as_secs_f64(),
        }
    }
}
