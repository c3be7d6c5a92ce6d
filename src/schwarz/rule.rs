//! The step rules of additive Schwarz.

/// How the sum of the subspace corrections becomes a step. All rules work on nonsmooth problems.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum StepRule {
    /// The paper's rule, with τ = τ₀.
    Fixed,
    /// The paper's rule, with this τ in (0, τ₀].
    FixedAt(f64),
    /// Tries a longer τ than the last, and shrinks it until strengthened convexity holds (Park 2022).
    Backtracking,
    /// τ₀ with FISTA's momentum and gradient restart (Park 2021). The energy may rise on the way.
    Momentum,
    /// Conjugate directions with a line search. The fastest rule; it goes beyond the paper.
    #[default]
    Conjugate,
}
