//! The exchange of ghosts between neighbours.

use std::collections::BTreeSet;
use std::sync::Mutex;

use super::network::{Network, Parcels, Route};
use super::numbering::Numbering;
use crate::linalg::tasks::lock;
use crate::scalar::Real;

#[derive(Debug)]
pub(super) struct Halo {
    ghosts: Side,
    /// The own unknowns that are other ranks' ghosts.
    exports: Side,
    /// The values of both, in that order.
    buffers: Mutex<[Vec<f64>; 2]>,
}

/// Local unknowns, grouped by the rank at the other end.
#[derive(Debug, Default)]
struct Side {
    unknowns: Vec<u32>,
    routes: Vec<Route>,
}

impl Side {
    fn new(lists: &Parcels, local: impl Fn(usize) -> usize) -> Self {
        let mut side = Self::default();
        for (&member, globals) in lists {
            let first = side.unknowns.len();
            side.unknowns.extend(globals.iter().map(|&global| local(global as usize) as u32));
            side.routes.push((member, first..side.unknowns.len()));
        }
        side
    }

    fn read<V: Real>(&self, vector: &[V], buffer: &mut [f64]) {
        buffer.iter_mut().zip(&self.unknowns).for_each(|(value, &i)| *value = vector[i as usize].widen());
    }
}

impl Halo {
    pub(super) fn new(
        network: &dyn Network,
        numbering: &Numbering,
        ghosts: impl Iterator<Item = usize>,
    ) -> Self {
        let ghosts: BTreeSet<usize> = ghosts.filter(|&local| local >= numbering.owned()).collect();
        let wanted = numbering.by_owner(ghosts.into_iter().map(|local| numbering.global(local)));
        let local = |global: usize| numbering.local(global).expect("it is a ghost, or asked of its owner");
        let ghosts = Side::new(&wanted, local);
        let exports = Side::new(&network.deliver(wanted), local);
        let buffers = Mutex::new([&ghosts, &exports].map(|side| vec![0.0; side.unknowns.len()]));
        Self { ghosts, exports, buffers }
    }

    pub(super) fn ghosts(&self) -> impl Iterator<Item = usize> {
        self.ghosts.unknowns.iter().map(|&i| i as usize)
    }

    pub(super) fn share<V: Real>(&self, network: &dyn Network, vector: &mut [V]) {
        let [ghosts, exports] = &mut *lock(&self.buffers);
        self.exports.read(vector, exports);
        network.exchange((exports, &self.exports.routes), (ghosts, &self.ghosts.routes));
        self.ghosts.unknowns.iter().zip(ghosts).for_each(|(&i, value)| vector[i as usize] = V::of(*value));
    }

    pub(super) fn collect<V: Real>(&self, network: &dyn Network, vector: &mut [V]) {
        let [ghosts, exports] = &mut *lock(&self.buffers);
        self.ghosts.read(vector, ghosts);
        network.exchange((ghosts, &self.ghosts.routes), (exports, &self.exports.routes));
        self.exports.unknowns.iter().zip(exports).for_each(|(&i, value)| vector[i as usize] += V::of(*value));
    }
}
