//! One floating component, with its vector k in the null space of A.

use crate::linalg::comm::SubComm;
use crate::linalg::parallel::reduce;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Component<'a> {
    /// The unknowns that this process owns.
    pub(crate) members: &'a [u32],
    /// The processes that own any.
    pub(crate) subcomm: &'a SubComm,
    /// k at every local unknown, unless it is constant.
    pub(super) entries: Option<&'a [f64]>,
}

impl<'a> Component<'a> {
    /// kᵢ.
    #[inline]
    pub(crate) fn entry(self, i: usize) -> f64 {
        self.entries.map_or(1.0, |entries| entries[i])
    }

    pub(crate) fn unknowns(self) -> impl Iterator<Item = usize> + Clone + 'a {
        self.members.iter().map(|&i| i as usize)
    }

    /// Each own unknown i, with kᵢ.
    pub(crate) fn vector(self) -> impl Iterator<Item = (usize, f64)> + Clone + 'a {
        self.unknowns().map(move |i| (i, self.entry(i)))
    }

    /// Σᵢ kᵢ·`term(i, kᵢ)` over the whole component.
    pub(crate) fn dot(self, term: impl Fn(usize, f64) -> f64 + Sync) -> f64 {
        let share = |&i: &u32| {
            let entry = self.entry(i as usize);
            entry * term(i as usize, entry)
        };
        self.subcomm
            .sum(reduce(self.members.len(), |range| self.members[range].iter().map(share).sum::<f64>()))
    }

    /// The largest entry of k.
    pub(crate) fn peak(self) -> f64 {
        self.subcomm.max(self.vector().map(|(_, k)| k).fold(0.0, f64::max))
    }
}
