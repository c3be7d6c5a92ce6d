//! Who owns which rows, and the exchange of ghosts.

use std::ops::Range;
use std::sync::Mutex;

use mpi::collective::SystemOperation;

use super::world::{Route, World};
use crate::error::Result;
use crate::linalg::parallel::lock;
use crate::linalg::team::Team;
use crate::scalar::Real;

/// A sparse row with global columns.
pub(super) type Row = Vec<(usize, f64)>;

/// The ranks and their rows.
pub(super) struct Ownership {
    pub(super) world: World,
    /// Each rank's first row, and then the number of rows.
    starts: Vec<usize>,
}

impl Ownership {
    pub(super) fn new(world: World, own_rows: usize) -> Result<Self> {
        let lengths = world.gather(&[own_rows as u64])?;
        let ends = lengths.iter().scan(0, |end, &len| {
            *end += len as usize;
            Some(*end)
        });
        Ok(Self { starts: [0].into_iter().chain(ends).collect(), world })
    }

    pub(super) fn rows(&self) -> Range<usize> {
        self.starts[self.world.rank]..self.starts[self.world.rank + 1]
    }

    pub(super) fn total(&self) -> usize {
        self.starts[self.world.size]
    }

    pub(super) fn owner(&self, row: usize) -> usize {
        self.starts.partition_point(|&start| start <= row) - 1
    }

    /// Tells the owners of the rising `rows` that this rank wants them. Returns, for each rank, the
    /// local rows that it wants from this one.
    fn request(&self, rows: &[usize]) -> Result<Vec<Vec<u64>>> {
        let mut wanted = vec![Vec::new(); self.world.size];
        for &row in rows {
            let owner = self.owner(row);
            wanted[owner].push((row - self.starts[owner]) as u64);
        }
        self.world.deliver(&wanted)
    }

    /// Sends sparse rows to each rank, and returns those from all ranks in their order.
    pub(super) fn deliver_rows(&self, outgoing: &[Vec<Row>]) -> Result<Vec<Row>> {
        fn each<E>(outgoing: &[Vec<Row>], list: impl Fn(&Vec<Row>) -> Vec<E>) -> Vec<Vec<E>> {
            outgoing.iter().map(list).collect()
        }
        let lengths =
            self.world.deliver(&each(outgoing, |rows| rows.iter().map(|row| row.len() as u64).collect()))?;
        let columns = self
            .world
            .deliver(&each(outgoing, |rows| rows.iter().flatten().map(|entry| entry.0 as u64).collect()))?;
        let values = self
            .world
            .deliver(&each(outgoing, |rows| rows.iter().flatten().map(|entry| entry.1).collect()))?;
        let mut entries =
            columns.into_iter().flatten().map(|column| column as usize).zip(values.into_iter().flatten());
        Ok(lengths.into_iter().flatten().map(|len| entries.by_ref().take(len as usize).collect()).collect())
    }

    /// Fetches the rising `rows` of a matrix whose own rows `local_row` gives.
    pub(super) fn fetch(&self, rows: &[usize], local_row: impl Fn(usize) -> Row) -> Result<Vec<Row>> {
        let answer = |wanted: Vec<u64>| wanted.into_iter().map(|row| local_row(row as usize)).collect();
        self.deliver_rows(&self.request(rows)?.into_iter().map(answer).collect::<Vec<_>>())
    }
}

/// The ranks as a [`Team`]. Local nodes are the own rows, then the ghosts in rising order.
pub(super) struct Link {
    pub(super) ownership: Ownership,
    pub(super) ghosts: Vec<usize>,
    /// Where the ghosts come from.
    sources: Vec<Route>,
    /// The own rows that are other ranks' ghosts, and where they go.
    exported: Vec<u32>,
    targets: Vec<Route>,
    /// Values of the exported rows and of the ghosts.
    buffers: Mutex<(Vec<f64>, Vec<f64>)>,
}

fn routes(lengths: impl Iterator<Item = (usize, usize)>) -> Vec<Route> {
    let route = |start: &mut usize, (rank, len): (usize, usize)| {
        Some((rank, std::mem::replace(start, *start + len)..*start))
    };
    lengths.filter(|entry| entry.1 > 0).scan(0, route).collect()
}

impl Link {
    pub(super) fn new(ownership: Ownership, ghosts: Vec<usize>) -> Result<Self> {
        let wanted = ownership.request(&ghosts)?;
        let by_owner = ghosts.chunk_by(|&a, &b| ownership.owner(a) == ownership.owner(b));
        let sources = routes(by_owner.map(|rows| (ownership.owner(rows[0]), rows.len())));
        let targets = routes(wanted.iter().map(Vec::len).enumerate());
        let exported: Vec<u32> = wanted.into_iter().flatten().map(|row| row as u32).collect();
        let buffers = Mutex::new((vec![0.0; exported.len()], vec![0.0; ghosts.len()]));
        Ok(Self { ownership, ghosts, sources, exported, targets, buffers })
    }

    pub(super) fn world(&self) -> &World {
        &self.ownership.world
    }

    pub(super) fn owned(&self) -> usize {
        self.ownership.rows().len()
    }

    pub(super) fn len(&self) -> usize {
        self.owned() + self.ghosts.len()
    }

    pub(super) fn global(&self, local: usize) -> usize {
        local
            .checked_sub(self.owned())
            .and_then(|ghost| self.ghosts.get(ghost).copied())
            .unwrap_or(self.ownership.rows().start + local)
    }

    pub(super) fn local(&self, global: usize) -> Option<usize> {
        let rows = self.ownership.rows();
        if rows.contains(&global) {
            Some(global - rows.start)
        } else {
            self.ghosts.binary_search(&global).ok().map(|ghost| rows.len() + ghost)
        }
    }

    /// Ends a collective call: a failure, which all ranks have by now, gets global indices and its message.
    pub(super) fn conclude<R>(&self, outcome: Result<R>) -> Result<R> {
        outcome.map_err(|error| self.world().explain(error.renumbered(|local| self.global(local))))
    }
}

impl<T: Real> Team<T> for Link {
    fn place(&self) -> (usize, usize) {
        (self.world().rank, self.world().size)
    }

    fn sum(&self, values: &mut [f64]) {
        self.world().reduce(values, SystemOperation::sum);
    }

    fn max(&self, values: &mut [f64]) {
        self.world().reduce(values, SystemOperation::max);
    }

    fn share(&self, vector: &mut [T]) {
        let (exported, ghosts) = &mut *lock(&self.buffers);
        exported
            .iter_mut()
            .zip(&self.exported)
            .for_each(|(value, &row)| *value = vector[row as usize].widen());
        self.world().exchange((exported, &self.targets), (ghosts, &self.sources));
        vector[self.owned()..].iter_mut().zip(ghosts).for_each(|(entry, value)| *entry = T::of(*value));
    }

    fn collect(&self, vector: &mut [T]) {
        let (exported, ghosts) = &mut *lock(&self.buffers);
        ghosts.iter_mut().zip(&vector[self.owned()..]).for_each(|(value, entry)| *value = entry.widen());
        self.world().exchange((ghosts, &self.sources), (exported, &self.targets));
        exported.iter().zip(&self.exported).for_each(|(&value, &row)| vector[row as usize] += T::of(value));
    }

    fn agree(&self, outcome: Result<()>) -> Result<()> {
        self.world().agree(outcome)
    }
}
