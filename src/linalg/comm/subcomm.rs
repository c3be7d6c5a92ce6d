//! Reductions among the ranks that hold one connected component.
//!
//! A raster can have thousands of islands, each on a few ranks. They must not all wait for each one.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::network::{Network, Parcels, Reduction};
use super::numbering::Numbering;

/// Stands in a message for a relative that does not exist.
const NOBODY: f64 = -1.0;

/// The ranks that hold parts of one thing; by default, this one alone.
///
/// A rank must serve its subcommunicators by rising name, so that none waits in a circle.
#[derive(Clone, Debug, Default)]
pub(crate) struct SubComm(Option<Arc<Tree>>);

/// This rank alone.
pub(crate) static UNSHARED: SubComm = SubComm(None);

/// One rank's place in a binary tree over its subcommunicator.
#[derive(Debug)]
struct Tree {
    network: Arc<dyn Network>,
    parent: Option<usize>,
    children: Vec<usize>,
}

impl SubComm {
    /// The subcommunicators of those `names` that other ranks give too. A name is a global index, whose owner collects
    /// them.
    pub(crate) fn form(numbering: &Numbering, names: impl Iterator<Item = usize>) -> BTreeMap<usize, Self> {
        let Some(network) = numbering.network() else { return BTreeMap::new() };
        let mut rolls = BTreeMap::<usize, Vec<usize>>::new();
        for (member, names) in network.deliver(numbering.by_owner(names)) {
            names.into_iter().for_each(|name| rolls.entry(name as usize).or_default().push(member));
        }
        let mut answers = Parcels::new();
        for (name, members) in rolls.into_iter().filter(|roll| roll.1.len() > 1) {
            let at = |place: usize| members.get(place).map_or(NOBODY, |&member| member as f64);
            for (place, &member) in members.iter().enumerate() {
                let parent = if place == 0 { NOBODY } else { at((place - 1) / 2) };
                answers.entry(member).or_default().extend([
                    name as f64,
                    parent,
                    at(2 * place + 1),
                    at(2 * place + 2),
                ]);
            }
        }
        let member = |word: f64| (word != NOBODY).then_some(word as usize);
        let subcomm = |&[name, parent, left, right]: &[f64; 4]| {
            let children = [left, right].into_iter().filter_map(member).collect();
            let tree = Tree { network: Arc::clone(network), parent: member(parent), children };
            (name as usize, Self(Some(Arc::new(tree))))
        };
        network.deliver(answers).values().flat_map(|parcel| parcel.as_chunks().0).map(subcomm).collect()
    }

    #[inline]
    pub(crate) fn sums<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.0.as_ref().map_or(values, |tree| tree.reduce(values, Reduction::Sum))
    }

    #[inline]
    pub(crate) fn maxima<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.0.as_ref().map_or(values, |tree| tree.reduce(values, Reduction::Max))
    }

    pub(crate) fn sum(&self, own: f64) -> f64 {
        self.sums([own])[0]
    }

    pub(crate) fn max(&self, own: f64) -> f64 {
        self.maxima([own])[0]
    }

    pub(crate) fn any(&self, own: bool) -> bool {
        self.max(f64::from(own)) == 1.0
    }

    /// The `candidate` of the first rank that has one, and `None` on the others.
    pub(crate) fn first<V>(&self, candidate: Option<V>) -> Option<V> {
        let Some(tree) = &self.0 else { return candidate };
        let bid = if candidate.is_some() { -(tree.network.rank() as f64) } else { f64::NEG_INFINITY };
        let best = self.max(bid);
        candidate.filter(|_| bid == best)
    }
}

impl Tree {
    /// Up the tree and down again, so that all get the root's bits.
    fn reduce<const N: usize>(&self, mut values: [f64; N], reduction: Reduction) -> [f64; N] {
        let send = |member: usize, values: &[f64; N]| {
            self.network.exchange((values, &[(member, 0..N)]), (&mut [], &[]));
        };
        let receive = |member: usize| {
            let mut values = [0.0; N];
            self.network.exchange((&[], &[]), (&mut values, &[(member, 0..N)]));
            values
        };
        for &child in &self.children {
            for (own, other) in values.iter_mut().zip(receive(child)) {
                *own = if reduction == Reduction::Sum { *own + other } else { own.max(other) };
            }
        }
        if let Some(parent) = self.parent {
            send(parent, &values);
            values = receive(parent);
        }
        self.children.iter().for_each(|&child| send(child, &values));
        values
    }
}
