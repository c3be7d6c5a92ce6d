//! What a solve hands back.

mod event;
mod monitor;

use std::fmt;
use std::time::Duration;

pub use event::{Event, EventKind};
pub(crate) use monitor::Monitor;

/// Why an iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StopReason {
    /// The residual and the estimated error both meet the tolerance.
    Converged,
    /// The allowed number of iterations is used up.
    IterationLimit,
    /// The iterates no longer improve: the tolerance is below what rounding allows.
    Stagnated,
    /// The observer asked to stop.
    Observer,
    /// The [cancel flag](crate::Options::cancel_flag) was set.
    Cancelled,
    /// The iterates no longer improve, and rounding does not explain that.
    Stalled,
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Converged => "converged",
            Self::IterationLimit => "reached the iteration limit",
            Self::Stagnated => "stagnated at the limit of rounding",
            Self::Observer => "stopped by the observer",
            Self::Cancelled => "was cancelled",
            Self::Stalled => "stalled above the limit of rounding",
        })
    }
}

/// One line of a solve's history.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// How many iterations are done; 0 is the start.
    pub number: usize,
    /// The 2-norm of the smallest subgradient, over that at the feasible point nearest zero. That counts as at most ten
    /// times what F's [approximation](crate::SmoothConvex::approximation) has there.
    pub relative_residual: f64,
    /// The largest change that this iteration made to an unknown.
    pub change: f64,
    /// The factor on the correction: τ, or what the line search found.
    pub step: f64,
}

/// Counts of the costly operations in a solve. They do not depend on the number of threads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Subdomain problems solved.
    pub local_solves: usize,
    /// Coarse problems solved: one per two-level iteration, or one per level of a multilevel start.
    pub coarse_solves: usize,
    /// Newton or gradient steps inside local and coarse problems, and along a continuation path.
    pub inner_iterations: usize,
    /// The most steps that any one local or coarse problem took.
    pub max_inner_iterations: usize,
    /// Numeric Cholesky factorisations.
    pub factorizations: usize,
    /// V-cycles, from any level.
    pub cycles: usize,
    /// Points tried by line searches on the whole problem.
    pub line_search_trials: usize,
}

impl Work {
    /// One subdomain problem.
    pub(crate) fn local_solve(steps: usize, factorizations: usize) -> Self {
        Self { local_solves: 1, ..Self::inner(steps, factorizations) }
    }

    /// One coarse problem.
    pub(crate) fn coarse_solve(steps: usize, factorizations: usize) -> Self {
        Self { coarse_solves: 1, ..Self::inner(steps, factorizations) }
    }

    /// One inner problem of any kind.
    pub(crate) fn inner(steps: usize, factorizations: usize) -> Self {
        Self { inner_iterations: steps, max_inner_iterations: steps, factorizations, ..Self::default() }
    }

    pub(crate) fn cycles(cycles: usize) -> Self {
        Self { cycles, ..Self::default() }
    }

    pub(crate) fn trials(line_search_trials: usize) -> Self {
        Self { line_search_trials, ..Self::default() }
    }

    /// What has been added to an `earlier` count.
    fn since(self, earlier: Self) -> Self {
        Self {
            local_solves: self.local_solves - earlier.local_solves,
            coarse_solves: self.coarse_solves - earlier.coarse_solves,
            inner_iterations: self.inner_iterations - earlier.inner_iterations,
            max_inner_iterations: 0,
            factorizations: self.factorizations - earlier.factorizations,
            cycles: self.cycles - earlier.cycles,
            line_search_trials: self.line_search_trials - earlier.line_search_trials,
        }
    }

    pub(crate) fn merged(self, other: Self) -> Self {
        Self {
            local_solves: self.local_solves + other.local_solves,
            coarse_solves: self.coarse_solves + other.coarse_solves,
            inner_iterations: self.inner_iterations + other.inner_iterations,
            max_inner_iterations: self.max_inner_iterations.max(other.max_inner_iterations),
            factorizations: self.factorizations + other.factorizations,
            cycles: self.cycles + other.cycles,
            line_search_trials: self.line_search_trials + other.line_search_trials,
        }
    }
}

/// How a solve went. `Display` prints a short summary.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Why the iteration ended.
    pub reason: StopReason,
    /// Iterations on the finest level, with those after a [takeover](EventKind::Takeover).
    pub iterations: usize,
    /// E at the returned values.
    pub energy: f64,
    /// The relative residual at the returned values; see [`Iteration::relative_residual`].
    pub relative_residual: f64,
    /// An estimate of max|u − u*| at the returned values, with what rounding the data can cause.
    ///
    /// After convergence it is above the promised accuracy only if rounding rules that out. Where the solution is
    /// not unique, u* is the nearest one. After a cancellation it is infinite.
    pub estimated_error: f64,
    /// The start and every iteration after it.
    pub history: Vec<Iteration>,
    /// Counts of the costly operations.
    pub work: Work,
    /// What ran beside the plain iteration, in the order in which it began. It is empty after a plain solve.
    pub events: Vec<Event>,
    /// Time spent on set-up since the solver's previous solve.
    pub setup_time: Duration,
    /// Time spent on this solve, without set-up.
    pub solve_time: Duration,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} after {} iterations", self.reason, self.iterations)?;
        if let Some(takeover) = self.events.iter().find(|event| event.kind == EventKind::Takeover) {
            write!(f, ", of which additive Schwarz took {}", takeover.iteration)?;
        }
        writeln!(f)?;
        writeln!(f, "energy             {:.10e}", self.energy)?;
        writeln!(f, "relative residual  {:.2e}", self.relative_residual)?;
        writeln!(f, "estimated error    {:.2e}", self.estimated_error)?;
        let Work { local_solves, coarse_solves, cycles, factorizations, .. } = self.work;
        let (count, kind) =
            if local_solves > 0 { (local_solves, "local solves") } else { (cycles, "V-cycles") };
        writeln!(
            f,
            "work               {count} {kind}, {coarse_solves} coarse solves, {factorizations} factorisations"
        )?;
        write!(f, "time               {:.1?} set-up, {:.1?} solve", self.setup_time, self.solve_time)?;
        self.events.iter().try_for_each(|event| write!(f, "\n{event}"))
    }
}

/// The values that a solve ended on, with its report.
///
/// A solve returns `Ok` only if it converged. Otherwise its best iterate comes inside
/// [`Error::NotConverged`](crate::Error::NotConverged).
#[derive(Clone)]
#[non_exhaustive]
pub struct Solution<T = f64> {
    /// One value per unknown, or per mesh node when a mesh was solved on.
    pub values: Vec<T>,
    /// How the solve went.
    pub report: Report,
}

// By hand, so that `unwrap` on a failed solve does not print a million numbers.
impl<T> fmt::Debug for Solution<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution")
            .field("len", &self.values.len())
            .field("reason", &self.report.reason)
            .field("iterations", &self.report.iterations)
            .field("relative_residual", &self.report.relative_residual)
            .finish_non_exhaustive()
    }
}
