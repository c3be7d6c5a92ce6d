//! The only file that calls MPI.

use std::fmt;
use std::mem::ManuallyDrop;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, ThreadId};

use mpi::collective::SystemOperation;
use mpi::environment::{Threading, is_finalized, threading_support};
use mpi::point_to_point::MatchedReceiveVec;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};

use super::traffic::Traffic;
use crate::error::{Error, Result};
use crate::linalg::comm::network::{Network, Parcels, Reduction, Route};
use crate::linalg::tasks::lock;

/// The exit status of a job that a panic has ended: that of any Rust program.
const PANIC_STATUS: i32 = 101;
/// MPI counts entries in 31 bits, so a longer parcel goes in pieces.
const LONGEST_MESSAGE: usize = 1 << 30;
/// Exchanges have the tag zero. Deliveries take these in turn, since a fast rank may be one delivery ahead.
const DELIVERY_TAGS: [i32; 2] = [1, 2];

/// A communicator that other threads may see, but only its own thread can use.
struct Funnel {
    communicator: Option<SimpleCommunicator>,
    thread: ThreadId,
}

// SAFETY: the communicator is used only through `get` and freed only in `drop`. Both leave it alone on every thread
// but the one that made it.
#[allow(unsafe_code)]
unsafe impl Sync for Funnel {}
// SAFETY: as above.
#[allow(unsafe_code)]
unsafe impl Send for Funnel {}

impl Funnel {
    fn get(&self) -> &SimpleCommunicator {
        let communicator = self.communicator.as_ref().filter(|_| self.is_callable());
        communicator
            .expect("MPI is called from the thread that passed the communicator, before it is finalised")
    }

    fn is_callable(&self) -> bool {
        thread::current().id() == self.thread
    }
}

impl Drop for Funnel {
    fn drop(&mut self) {
        if !self.is_callable() || is_finalized() {
            let _leaked = ManuallyDrop::new(self.communicator.take());
        }
    }
}

/// A duplicate of the caller's communicator.
pub(super) struct World {
    funnel: Funnel,
    rank: usize,
    size: usize,
    traffic: Mutex<Traffic>,
    /// The buffer for a reduction's input.
    contribution: Mutex<Vec<f64>>,
    is_odd_delivery: AtomicBool,
}

/// Ends the whole job if a panic unwinds through it. The other ranks would wait for this one for ever.
pub(super) struct AbortOnPanic<'a>(pub(super) &'a World);

impl Drop for AbortOnPanic<'_> {
    fn drop(&mut self) {
        let World { funnel, size, .. } = self.0;
        if thread::panicking() && *size > 1 && funnel.is_callable() && !is_finalized() {
            funnel.get().abort(PANIC_STATUS);
        }
    }
}

/// A panic in the caller's own code comes by here on its way to `MPI_Finalize`, which would wait too.
impl Drop for World {
    fn drop(&mut self) {
        drop(AbortOnPanic(self));
    }
}

/// Checks that MPI has been initialised for the threads that this process has.
pub(super) fn check_threading() -> Result<()> {
    let level = threading_support();
    let needs = if level == Threading::Single && rayon::current_num_threads() > 1 {
        "MPI initialised with at least Threading::Funneled, or a rayon pool of one thread"
    } else if level <= Threading::Funneled && !is_main_thread() {
        "to be called from the thread that initialised MPI, or MPI initialised with Threading::Serialized"
    } else {
        return Ok(());
    };
    Err(Error::Unsupported { method: "a distributed matrix", needs })
}

/// The bindings have no safe form of this call.
#[allow(unsafe_code)]
fn is_main_thread() -> bool {
    let mut flag = 0;
    // SAFETY: MPI writes one integer through a valid pointer, and lets any thread ask.
    unsafe { mpi::ffi::MPI_Is_thread_main(&raw mut flag) };
    flag != 0
}

impl World {
    /// Every rank of an intercommunicator refuses it without a message, so none is left waiting.
    pub(super) fn duplicate(communicator: &impl Communicator) -> Result<Self> {
        // Its collectives deliver the other group's data, which buffers of this group's size may not hold.
        if communicator.test_inter() {
            let needs = "an intracommunicator; merge the two groups of an intercommunicator first";
            return Err(Error::Unsupported { method: "a distributed matrix", needs });
        }
        let funnel = Funnel { communicator: Some(communicator.duplicate()), thread: thread::current().id() };
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        let (traffic, contribution, is_odd_delivery) = Default::default();
        Ok(Self { funnel, rank, size, traffic, contribution, is_odd_delivery })
    }

    /// What has been sent since the last call.
    pub(super) fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut lock(&self.traffic))
    }

    fn count_message(&self, message: &[f64]) {
        let mut traffic = lock(&self.traffic);
        traffic.messages += 1;
        traffic.message_bytes += size_of_val(message);
    }

    fn count_reduction(&self, bytes: usize) {
        let mut traffic = lock(&self.traffic);
        traffic.reductions += 1;
        traffic.reduction_bytes += bytes;
    }

    /// The `text` that rank `root` has.
    pub(super) fn broadcast(&self, root: usize, text: String) -> String {
        let (root, mut bytes) = (self.funnel.get().process_at_rank(root as i32), text.into_bytes());
        let mut len = bytes.len().min(LONGEST_MESSAGE) as u64;
        root.broadcast_into(&mut len);
        bytes.resize(len as usize, 0);
        // MPI takes the address of an empty slice of bytes for MPI_IN_PLACE.
        if len > 0 {
            root.broadcast_into(&mut bytes[..]);
        }
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Network for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) {
        let mut contribution = lock(&self.contribution);
        contribution.clear();
        contribution.extend_from_slice(values);
        let operation = match reduction {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => {
                // With NaN, the maximum would depend on the order, which differs between ranks.
                contribution.iter_mut().for_each(|value| *value = value.min(f64::INFINITY));
                SystemOperation::max()
            }
        };
        self.count_reduction(size_of_val(values));
        self.funnel.get().all_reduce_into(&contribution[..], values, operation);
    }

    fn gather(&self, own: usize) -> Vec<usize> {
        let mut all = vec![0; self.size];
        self.count_reduction(size_of::<usize>());
        self.funnel.get().all_gather_into(&own, &mut all[..]);
        all
    }

    fn exchange(&self, (outgoing, to): (&[f64], &[Route]), (incoming, from): (&mut [f64], &[Route])) {
        if to.is_empty() && from.is_empty() {
            return;
        }
        let communicator = self.funnel.get();
        mpi::request::scope(|scope| {
            let send = |(rank, span): &Route| {
                self.count_message(&outgoing[span.clone()]);
                communicator.process_at_rank(*rank as i32).immediate_send(scope, &outgoing[span.clone()])
            };
            let sends: Vec<_> = to.iter().map(send).collect();
            for (rank, span) in from {
                communicator
                    .process_at_rank(*rank as i32)
                    .receive_into_with_tag(&mut incoming[span.clone()], 0);
            }
            sends.into_iter().for_each(|send| send.wait_without_status());
        });
    }

    /// A rank whose sends have all been received enters a barrier that does not block, and keeps receiving until
    /// that is complete. So no rank sends anything to a rank that it has no parcel for.
    fn deliver(&self, mut parcels: Parcels) -> Parcels {
        let communicator = self.funnel.get();
        let tag = DELIVERY_TAGS[usize::from(self.is_odd_delivery.fetch_not(Ordering::Relaxed))];
        let mut received = Parcels::from_iter(parcels.remove_entry(&self.rank));
        let mut receive = || {
            while let Some(probed) = communicator.any_process().immediate_matched_probe_with_tag(tag) {
                let (mut piece, status) = probed.matched_receive_vec::<f64>();
                received.entry(status.source_rank() as usize).or_default().append(&mut piece);
            }
        };
        mpi::request::scope(|scope| {
            let mut sends = Vec::new();
            for (&rank, parcel) in &parcels {
                for piece in parcel.chunks(LONGEST_MESSAGE) {
                    self.count_message(piece);
                    let destination = communicator.process_at_rank(rank as i32);
                    sends.push(destination.immediate_synchronous_send_with_tag(scope, piece, tag));
                }
            }
            while !sends.is_empty() {
                receive();
                sends = sends.into_iter().filter_map(|send| send.test().err()).collect();
            }
        });
        self.count_reduction(0);
        let mut barrier = communicator.immediate_barrier();
        while let Err(unfinished) = barrier.test() {
            barrier = unfinished;
            receive();
        }
        received
    }
}

impl fmt::Debug for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rank {} of {}", self.rank, self.size)
    }
}
