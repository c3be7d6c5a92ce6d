//! What a solve did beyond its plain iteration.

use std::fmt;
use std::time::Duration;

use super::Work;

/// Something that a solve did because its plain iteration would not do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// The error of an additive Schwarz iterate was computed, since its changes did not tell it.
    Check,
    /// The multilevel solver took over from additive Schwarz. All later iterations are its own.
    Takeover,
    /// The coarse levels were solved again around the iterate, to move a free boundary.
    CoarseRevisit,
    /// Newton's equation was solved by conjugate gradients, in place of one V-cycle.
    ConjugateGradients,
    /// The unknowns around flat cells were solved for exactly, before and after each V-cycle.
    SliverSolve,
    /// A Cholesky factor of the whole matrix stood in for the V-cycle.
    WholeFactorization,
    /// The Hessian was singular to working precision, and its null space was kept out of the corrections.
    NullSpace,
    /// The last resort ran: the proximal method of multipliers.
    Continuation,
    /// The Hessian of a non-quadratic F was damped.
    Damping,
    /// The matrix of a density was made from the fluxes that the last step predicted, in place of its tangents.
    PrimalDual,
    /// The result was accepted with a residual or an error above the tolerance, since rounding allows no smaller one.
    RoundingFloor,
}

impl EventKind {
    /// Its name in snake case, such as `takeover`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Check => "check",
            Self::Takeover => "takeover",
            Self::CoarseRevisit => "coarse_revisit",
            Self::ConjugateGradients => "conjugate_gradients",
            Self::SliverSolve => "sliver_solve",
            Self::WholeFactorization => "whole_factorization",
            Self::NullSpace => "null_space",
            Self::Continuation => "continuation",
            Self::Damping => "damping",
            Self::PrimalDual => "primal_dual",
            Self::RoundingFloor => "rounding_floor",
        }
    }

    /// Whether it stays in use once it has begun, so that all its uses make one event.
    pub(super) fn is_lasting(self) -> bool {
        !matches!(self, Self::Check | Self::CoarseRevisit | Self::Continuation)
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Check => "check of the error",
            Self::Takeover => "takeover by the multilevel solver",
            Self::CoarseRevisit => "coarse levels solved again",
            Self::ConjugateGradients => "switch to conjugate gradients",
            Self::SliverSolve => "exact solves around slivers",
            Self::WholeFactorization => "factorisation of the whole matrix",
            Self::NullSpace => "null space filtered out",
            Self::Continuation => "continuation by the method of multipliers",
            Self::Damping => "damping of the Hessian",
            Self::PrimalDual => "switch to the primal–dual linearisation",
            Self::RoundingFloor => "accepted at the rounding floor",
        })
    }
}

/// One entry of [`Report::events`](crate::Report::events).
///
/// Each check, coarse revisit and continuation is an event of its own. Any other kind is listed once, with the cost
/// of all its uses. A cost includes that of the events within it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Event {
    /// What was done.
    pub kind: EventKind,
    /// The iteration in which it began, or after which the iterate was judged.
    pub iteration: usize,
    /// The costly operations that it took. `max_inner_iterations` is not counted here.
    pub work: Work,
    /// The time that it took.
    pub time: Duration,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, iteration, work: Work { cycles, factorizations, .. }, time } = self;
        write!(f, "at iteration {iteration:<5} {kind}")?;
        if *kind == EventKind::RoundingFloor {
            return Ok(());
        }
        write!(f, ": {cycles} V-cycles, {factorizations} factorisations, {time:.1?}")
    }
}
