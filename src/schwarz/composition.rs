//! The order in which the subspaces correct an iterate.

use crate::space::Colouring;

/// How the corrections of the subspaces are put together, in [`AdditiveSchwarz`](crate::AdditiveSchwarz) or in a
/// [`Preconditioner`](crate::Preconditioner::schwarz_with).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Composition {
    /// All start from the same iterate. This is the paper's method.
    #[default]
    Additive,
    /// A coarse step, then all subdomains from its result, then another coarse step.
    Hybrid,
    /// A coarse step, then the subdomains of each colour in turn.
    ///
    /// Where the sweep must be symmetric it then runs back: in a preconditioner, and under
    /// [`Conjugate`](crate::StepRule::Conjugate) and [`Momentum`](crate::StepRule::Momentum).
    Multiplicative,
}

/// The subspaces that start from one iterate.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stage<'a> {
    All,
    Coarse,
    Subdomains,
    Colour(&'a Colouring, usize),
}

impl Stage<'_> {
    pub(super) fn has_coarse_space(self) -> bool {
        matches!(self, Self::All | Self::Coarse)
    }

    pub(super) fn has_subdomains(self) -> bool {
        !matches!(self, Self::Coarse)
    }

    pub(super) fn has_subdomain(self, k: usize) -> bool {
        match self {
            Self::Colour(colouring, colour) => colouring.colours[k] == colour,
            _ => self.has_subdomains(),
        }
    }
}

/// The stages of a composition that is not additive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sequence<'a> {
    pub(super) has_coarse_space: bool,
    /// Without one, all subdomains make one stage.
    pub(super) colouring: Option<&'a Colouring>,
    /// Whether the stages before the last follow again, backwards.
    pub(super) is_symmetric: bool,
}

impl<'a> Sequence<'a> {
    pub(super) fn stages(self) -> impl Iterator<Item = Stage<'a>> {
        let last = self.colouring.map_or(1, |colouring| colouring.count);
        let stage = move |position: usize| match (position.checked_sub(1), self.colouring) {
            (None, _) => Stage::Coarse,
            (Some(colour), Some(colouring)) => Stage::Colour(colouring, colour),
            (Some(_), None) => Stage::Subdomains,
        };
        let there = usize::from(!self.has_coarse_space)..=last;
        let back = there.clone().rev().skip(1).filter(move |_| self.is_symmetric);
        there.chain(back).map(stage)
    }
}
