//! What a caller may choose for one solve.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::error::{Result, check_finite, check_parameter, check_size};
use crate::linalg::comm::Comm;
use crate::report::{Iteration, Monitor};
use crate::scalar::Real;

type Observer<'a, T> = dyn FnMut(&Iteration, &[T]) -> ControlFlow<()> + 'a;

/// The tolerance, the start and the observer of one solve. They are checked when it begins.
///
/// ```
/// use std::ops::ControlFlow;
/// use additive_schwarz::Options;
///
/// let guess = [0.5, 0.25];
/// let options = Options::new().tolerance(1e-10).start(&guess).observer(|iteration, _values| {
///     println!("{}: {:.1e}", iteration.number, iteration.relative_residual);
///     ControlFlow::Continue(())
/// });
/// ```
pub struct Options<'a, T = f64> {
    pub(crate) tolerance: Option<f64>,
    pub(crate) max_iterations: Option<usize>,
    pub(crate) start: Option<&'a [T]>,
    pub(crate) observer: Option<Box<Observer<'a, T>>>,
    pub(crate) cancel: Option<&'a AtomicBool>,
}

impl<'a, T: Real> Options<'a, T> {
    /// The defaults.
    pub fn new() -> Self {
        Self { tolerance: None, max_iterations: None, start: None, observer: None, cancel: None }
    }

    /// Converged means a relative residual of at most `tolerance`, in (0, 1), and an estimated error
    /// of at most 10·`tolerance`·max|u| at every unknown.
    ///
    /// The default is 1e-8 for `f64` and 1e-5 for `f32`, and also accepts a larger residual or error if
    /// rounding allows no smaller one. A tolerance set here is strict: below rounding, the solve stagnates.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The most iterations. The default is 500 for the multilevel solver and 20,000 for additive Schwarz.
    ///
    /// A limit that you set counts the iterations after a [takeover](crate::EventKind::Takeover) too.
    #[must_use]
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations: Some(max_iterations), ..self }
    }

    /// A guess at the solution, with one value per unknown. It is projected into the bounds.
    ///
    /// A guess so far off that the term all but overflows is passed over, and the multilevel solver
    /// passes over one that is worse than its own.
    #[must_use]
    pub fn start(self, start: &'a [T]) -> Self {
        Self { start: Some(start), ..self }
    }

    /// A function that sees the start and every iterate, and can stop the solve with `Break`.
    #[must_use]
    pub fn observer(self, observer: impl FnMut(&Iteration, &[T]) -> ControlFlow<()> + 'a) -> Self {
        Self { observer: Some(Box::new(observer)), ..self }
    }

    /// A flag by which another thread can stop the solve.
    ///
    /// It is read between V-cycles, factorisations and subdomain problems, though not during the set-up. The solve then
    /// ends with [`StopReason::Cancelled`](crate::StopReason::Cancelled) and its best iterate. Any rank's flag stops
    /// all.
    #[must_use]
    pub fn cancel_flag(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// Starts the clock of a solve, whose report takes the `setup_time`.
    pub(crate) fn monitor(&self, setup_time: &mut Duration, comm: &Comm) -> Monitor<'a> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        let cancel = comm.any(self.cancel.is_some()).then(|| self.cancel.unwrap_or(&NEVER));
        Monitor::start(std::mem::take(setup_time), cancel)
    }

    /// The options that all processes of a distributed solve must agree on.
    #[cfg(feature = "mpi")]
    pub(crate) fn limits(&self) -> [f64; 2] {
        [self.tolerance, self.max_iterations.map(|count| count as f64)]
            .map(|limit| limit.unwrap_or(f64::NEG_INFINITY))
    }

    /// The same with another start, which may not live as long.
    pub(crate) fn with_start<'b>(self, start: Option<&'b [T]>) -> Options<'b, T>
    where
        'a: 'b,
    {
        let Self { tolerance, max_iterations, observer, cancel, .. } = self;
        Options {
            tolerance,
            max_iterations,
            start,
            cancel,
            observer: observer.map(|observer| observer as Box<Observer<'b, T>>),
        }
    }

    pub(crate) fn validate(&self, len: usize) -> Result<()> {
        if let Some(tolerance) = self.tolerance {
            check_parameter(
                "the tolerance",
                tolerance,
                tolerance > 0.0 && tolerance < 1.0,
                "between 0 and 1",
            )?;
        }
        self.start.map_or(Ok(()), |start| {
            check_size("length of the start", len, start.len()).and(check_finite("the start", start))
        })
    }
}

impl<T: Real> Default for Options<'_, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Options<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("tolerance", &self.tolerance)
            .field("max_iterations", &self.max_iterations)
            .finish_non_exhaustive()
    }
}
