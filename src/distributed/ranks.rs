//! The ranks that share a matrix, and how a collective call begins and ends.

use std::sync::Arc;

use super::traffic::Traffic;
use super::world::{AbortOnPanic, World};
use crate::error::{Error, Result};
use crate::linalg::comm::network::Network;
use crate::linalg::comm::{Comm, Numbering};

pub(super) struct Ranks {
    world: Arc<World>,
    pub(super) numbering: Arc<Numbering>,
    /// It keeps all ghosts up to date.
    pub(super) comm: Comm,
}

impl Ranks {
    /// Without any ghosts. A lone rank has no network, and so runs as a serial solver does.
    pub(super) fn new(world: World, own_rows: usize) -> Self {
        let world = Arc::new(world);
        let network = (world.size() > 1).then(|| Arc::clone(&world) as Arc<dyn Network>);
        let numbering = Arc::new(Numbering::new(network, own_rows));
        Self { comm: Comm::new(&numbering, 0..0), numbering, world }
    }

    /// The same ranks with these global indices as ghosts.
    pub(super) fn with_ghosts(&self, ghosts: impl Iterator<Item = usize>) -> Self {
        let mut numbering = self.numbering.without_ghosts();
        ghosts.for_each(|ghost| _ = numbering.register(ghost));
        let numbering = Arc::new(numbering);
        let comm = Comm::new(&numbering, numbering.owned()..numbering.len());
        Self { world: Arc::clone(&self.world), numbering, comm }
    }

    /// Runs a `task` that fails on all ranks or on none. Its error gets global indices, or the other rank's message.
    pub(super) fn collectively<R>(&self, task: impl FnOnce() -> Result<R>) -> Result<R> {
        let _guard = AbortOnPanic(&self.world);
        task().map_err(|error| self.explain(error.renumbered(|local| self.numbering.global(local))))
    }

    /// The same, and writes what this rank has sent.
    pub(super) fn counting<R>(&self, traffic: &mut Traffic, task: impl FnOnce() -> Result<R>) -> Result<R> {
        self.world.take_traffic();
        let outcome = self.collectively(task);
        *traffic = self.world.take_traffic();
        outcome
    }

    fn explain(&self, error: Error) -> Error {
        let is_own = !matches!(error, Error::OtherRank { .. });
        let Some(rank) = self.comm.first(is_own) else { return error };
        let message = self.world.broadcast(rank, error.to_string());
        if is_own { error } else { Error::OtherRank { rank, message } }
    }

    /// Checks that all ranks have the same `settings`, which the error names as what the solve `needs`.
    pub(super) fn check_equal(&self, settings: &[f64], needs: &'static str) -> Result<()> {
        if self.comm.are_equal(settings) {
            Ok(())
        } else {
            Err(Error::Unsupported { method: "a distributed solve", needs })
        }
    }
}
