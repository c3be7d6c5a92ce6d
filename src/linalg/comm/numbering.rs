//! Who owns which unknowns, and what a rank calls them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::network::{Network, Parcels};

/// Below this many unknowns a rank, nearly all lie on a border, and more ranks only add messages.
const FEWEST: usize = 24;
/// They then move onto as many ranks as get this many each. A sweep over those takes about as long as a message.
const ENOUGH: usize = 16 * FEWEST;

/// Where new unknowns are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// With the ranks that have made them.
    AtHome,
    /// On fewer ranks, if they are few.
    Consolidated,
}

/// Each rank owns a range of the global indices. Its local indices are those, and then its ghosts as they were met.
#[derive(Clone, Debug)]
pub(crate) struct Numbering {
    network: Option<Arc<dyn Network>>,
    /// Each rank's first global index, and then the number of all.
    starts: Arc<[usize]>,
    own: Range<usize>,
    /// Only every so many ranks own any unknowns.
    stride: usize,
    ghosts: Vec<usize>,
    /// The place of each in `ghosts`.
    places: HashMap<usize, u32>,
}

/// The global index of each rank's first unknown, and then the number of all.
fn starts_of(network: Option<&Arc<dyn Network>>, own: usize) -> Vec<usize> {
    let mut starts = vec![0];
    for count in network.map_or_else(|| vec![own], |network| network.gather(own)) {
        starts.push(starts[starts.len() - 1] + count);
    }
    starts
}

impl Numbering {
    /// Numbers the `own` unknowns of each rank, one rank after the other.
    pub(crate) fn new(network: Option<Arc<dyn Network>>, own: usize) -> Self {
        let starts = starts_of(network.as_ref(), own);
        Self::with_stride(network, &starts, 1)
    }

    /// Every `stride`th rank takes the unknowns of those up to the next.
    fn with_stride(network: Option<Arc<dyn Network>>, starts: &[usize], stride: usize) -> Self {
        let (rank, size) = (network.as_ref().map_or(0, |network| network.rank()), starts.len() - 1);
        let starts: Arc<[usize]> =
            (0..=size).map(|member| starts[member.next_multiple_of(stride).min(size)]).collect();
        let own = starts[rank]..starts[rank + 1];
        Self { network, starts, own, stride, ghosts: Vec::new(), places: HashMap::new() }
    }

    /// Numbers the `count` coarse unknowns that each rank has made, and returns the global index of this one's first.
    pub(crate) fn coarse(fine: Option<&Arc<Self>>, count: usize, placement: Placement) -> (Self, usize) {
        let network = fine.and_then(|fine| fine.network.clone());
        let (starts, mut stride) = (starts_of(network.as_ref(), count), fine.map_or(1, |fine| fine.stride));
        let size = starts.len() - 1;
        let each = |stride: usize| starts[size] / size.div_ceil(stride);
        if placement == Placement::Consolidated && each(stride) < FEWEST {
            while stride < size && each(stride) < ENOUGH {
                stride *= 2;
            }
        }
        let first = starts[network.as_ref().map_or(0, |network| network.rank())];
        (Self::with_stride(network, &starts, stride), first)
    }

    /// The same unknowns, all with the first rank.
    pub(crate) fn gathered(&self) -> Self {
        Self::with_stride(self.network.clone(), &self.starts, self.starts.len())
    }

    pub(crate) fn without_ghosts(&self) -> Self {
        Self::with_stride(self.network.clone(), &self.starts, self.stride)
    }

    pub(super) fn network(&self) -> Option<&Arc<dyn Network>> {
        self.network.as_ref()
    }

    /// Whether the unknowns have left the ranks that made them, or those of a finer level have.
    pub(crate) fn is_consolidated(&self) -> bool {
        self.stride > 1
    }

    /// The global indices of this rank's own unknowns.
    pub(crate) fn own(&self) -> Range<usize> {
        self.own.clone()
    }

    pub(crate) fn owned(&self) -> usize {
        self.own.len()
    }

    /// The number of local unknowns, ghosts included.
    pub(crate) fn len(&self) -> usize {
        self.owned() + self.ghosts.len()
    }

    pub(crate) fn total(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    pub(crate) fn owner(&self, global: usize) -> usize {
        self.starts.partition_point(|&start| start <= global) - 1
    }

    pub(crate) fn global(&self, local: usize) -> usize {
        let ghost = local.checked_sub(self.owned()).and_then(|place| self.ghosts.get(place));
        ghost.copied().unwrap_or(self.own.start + local)
    }

    #[inline]
    pub(crate) fn local(&self, global: usize) -> Option<usize> {
        if self.own.contains(&global) {
            return Some(global - self.own.start);
        }
        self.places.get(&global).map(|&place| self.owned() + place as usize)
    }

    /// The local index of an unknown, which becomes a ghost if it has none.
    pub(crate) fn register(&mut self, global: usize) -> usize {
        self.local(global).unwrap_or_else(|| {
            self.places.insert(global, self.ghosts.len() as u32);
            self.ghosts.push(global);
            self.len() - 1
        })
    }

    /// Global indices in their order, for each of their owners.
    pub(super) fn by_owner(&self, globals: impl Iterator<Item = usize>) -> Parcels {
        let mut lists = Parcels::new();
        globals.for_each(|global| lists.entry(self.owner(global)).or_default().push(global as f64));
        lists
    }

    /// See [`Network::deliver`].
    pub(super) fn deliver(&self, parcels: Parcels) -> Parcels {
        match &self.network {
            Some(network) => network.deliver(parcels),
            None => parcels,
        }
    }
}
