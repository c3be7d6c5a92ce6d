//! The only file that calls MPI.

use std::ops::Range;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Source};

use crate::error::{Error, Result};
use crate::linalg::parallel::lock;

/// What one rank has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages to neighbouring ranks.
    pub messages: usize,
    /// The bytes in those messages.
    pub message_bytes: usize,
    /// Reductions over all ranks.
    pub reductions: usize,
    /// The bytes that this rank put into those reductions.
    pub reduction_bytes: usize,
}

/// A communicator that rayon's threads may see, but only its own thread can use.
struct Funnel {
    communicator: SimpleCommunicator,
    thread: ThreadId,
}

// SAFETY: the communicator is reached only through `get`, which refuses every thread but the one that
// made it. The type stays `!Send`, so it is also dropped there.
#[allow(unsafe_code)]
unsafe impl Sync for Funnel {}

impl Funnel {
    fn get(&self) -> &SimpleCommunicator {
        assert_eq!(thread::current().id(), self.thread, "MPI is called from one thread only");
        &self.communicator
    }
}

pub(super) struct World {
    funnel: Funnel,
    pub(super) rank: usize,
    pub(super) size: usize,
    traffic: Mutex<Traffic>,
    /// The buffer for a reduction's input.
    contribution: Mutex<Vec<f64>>,
}

/// A neighbouring rank, and the part of a buffer that goes to it or comes from it.
pub(super) type Route = (usize, Range<usize>);

/// MPI's counts and displacements for lists of these lengths.
fn layout(lengths: &[u64]) -> Option<(Vec<i32>, Vec<i32>)> {
    i32::try_from(lengths.iter().sum::<u64>()).ok()?;
    let counts: Vec<i32> = lengths.iter().map(|&len| len as i32).collect();
    let starts =
        counts.iter().scan(0, |start, count| Some(std::mem::replace(start, *start + count))).collect();
    Some((counts, starts))
}

const TOO_LONG: Error = Error::OutOfMemory { what: "a message of more than 2³¹ entries" };

impl World {
    pub(super) fn duplicate(communicator: &impl Communicator) -> Self {
        let funnel = Funnel { communicator: communicator.duplicate(), thread: thread::current().id() };
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        Self { funnel, rank, size, traffic: Mutex::default(), contribution: Mutex::default() }
    }

    /// What has been sent since the last call.
    pub(super) fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut lock(&self.traffic))
    }

    pub(super) fn reduce(&self, values: &mut [f64], operation: fn() -> SystemOperation) {
        if self.size == 1 || values.is_empty() {
            return;
        }
        let (mut contribution, mut traffic) = (lock(&self.contribution), lock(&self.traffic));
        contribution.clear();
        contribution.extend_from_slice(values);
        traffic.reductions += 1;
        traffic.reduction_bytes += size_of_val(values);
        self.funnel.get().all_reduce_into(&contribution[..], values, operation());
    }

    /// The first rank for which `holds`.
    fn first_rank(&self, holds: bool) -> Option<usize> {
        let mut first = [if holds { self.rank } else { self.size } as f64];
        self.reduce(&mut first, SystemOperation::min);
        Some(first[0] as usize).filter(|&rank| rank < self.size)
    }

    /// Fails on every rank if it fails on any. The message is left to [`explain`](Self::explain).
    pub(super) fn agree<R>(&self, outcome: Result<R>) -> Result<R> {
        match self.first_rank(outcome.is_err()) {
            Some(rank) if outcome.is_ok() => Err(Error::OtherRank { rank, message: String::new() }),
            _ => outcome,
        }
    }

    /// With an error on every rank, tells those that have none of their own what has happened.
    pub(super) fn explain(&self, error: Error) -> Error {
        let is_own = !matches!(error, Error::OtherRank { .. });
        let Some(rank) = self.first_rank(is_own) else { return error };
        let text = self
            .gather(if rank == self.rank { error.to_string().into_bytes() } else { Vec::new() }.as_slice());
        if is_own {
            error
        } else {
            Error::OtherRank {
                rank,
                message: String::from_utf8_lossy(&text.unwrap_or_default()).into_owned(),
            }
        }
    }

    /// Every rank's list, one after the other.
    pub(super) fn gather<E: Equivalence + Default + Clone>(&self, own: &[E]) -> Result<Vec<E>> {
        let mut lengths = vec![0_u64; self.size];
        self.funnel.get().all_gather_into(&(own.len() as u64), &mut lengths[..]);
        let (counts, starts) = layout(&lengths).ok_or(TOO_LONG)?;
        let mut all = vec![E::default(); lengths.iter().sum::<u64>() as usize];
        // An empty slice of bytes can have the address that MPI takes for MPI_IN_PLACE.
        let own = [own, &[E::default()]].concat();
        if !all.is_empty() {
            self.funnel.get().all_gather_varcount_into(
                &own[..own.len() - 1],
                &mut PartitionMut::new(&mut all[..], counts, starts),
            );
        }
        Ok(all)
    }

    /// Sends `outgoing[r]` to rank r, and returns what each rank has sent here. For set-up only.
    pub(super) fn deliver<E: Equivalence + Default + Clone>(
        &self,
        outgoing: &[Vec<E>],
    ) -> Result<Vec<Vec<E>>> {
        let sent: Vec<u64> = outgoing.iter().map(|list| list.len() as u64).collect();
        let mut received = vec![0_u64; self.size];
        self.funnel.get().all_to_all_into(&sent[..], &mut received[..]);
        let (out, back) = self.agree(layout(&sent).zip(layout(&received)).ok_or(TOO_LONG))?;
        // MPI takes an empty vector's dangling address for MPI_IN_PLACE, so both get a spare entry.
        let (mut packed, mut incoming) =
            (outgoing.concat(), vec![E::default(); 1 + received.iter().sum::<u64>() as usize]);
        packed.push(E::default());
        self.funnel.get().all_to_all_varcount_into(
            &Partition::new(&packed[..], out.0, out.1),
            &mut PartitionMut::new(&mut incoming[..], &back.0[..], &back.1[..]),
        );
        Ok(back
            .0
            .iter()
            .zip(&back.1)
            .map(|(&count, &start)| incoming[start as usize..][..count as usize].to_vec())
            .collect())
    }

    /// Swaps parts of two buffers with neighbouring ranks.
    pub(super) fn exchange(
        &self,
        (outgoing, to): (&[f64], &[Route]),
        (incoming, from): (&mut [f64], &[Route]),
    ) {
        if to.is_empty() && from.is_empty() {
            return;
        }
        let communicator = self.funnel.get();
        mpi::request::scope(|scope| {
            let send = |(rank, span): &Route| {
                communicator.process_at_rank(*rank as i32).immediate_send(scope, &outgoing[span.clone()])
            };
            let sends: Vec<_> = to.iter().map(send).collect();
            for (rank, span) in from {
                communicator.process_at_rank(*rank as i32).receive_into(&mut incoming[span.clone()]);
            }
            sends.into_iter().for_each(|send| send.wait_without_status());
        });
        let mut traffic = lock(&self.traffic);
        traffic.messages += to.len();
        traffic.message_bytes += size_of_val(outgoing);
    }
}
