//! A rank's own rows, with those of the layers around them.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::rc::Rc;

use mpi::traits::Communicator;
use num_traits::PrimInt;

use super::link::{Link, Ownership, Row};
use super::world::World;
use crate::energy::floating::Floating;
use crate::energy::inspect::check_rows;
use crate::energy::lifting::Lifting;
use crate::error::{Error, Result, check_size};
use crate::linalg::raw::RawRows;
use crate::linalg::rows::build_rows;
use crate::linalg::team::Team;
use crate::linalg::{MAX_UNKNOWNS, SparseMatrix};
use crate::scalar::Real;
use crate::space::partition::REACH;

/// A symmetric positive semidefinite matrix whose rows are spread over the ranks. Clones share their storage.
///
/// A rank's *local nodes* are its own rows, followed by its ghosts: the four layers of other ranks'
/// rows around them. Subdomains reach into the ghosts, so a term is indexed by local node.
#[derive(Clone)]
pub struct DistributedMatrix<T = f64>(pub(super) Rc<Parts<T>>);

pub(super) struct Parts<T> {
    pub(super) link: Link,
    /// By local node. The outermost ghosts' rows are empty.
    pub(super) local: SparseMatrix<T>,
    pub(super) lifting: Lifting<T>,
    /// If any rank has unknowns that no Dirichlet node holds, one list of this rank's.
    pub(super) floating: Option<Vec<u32>>,
}

impl<T: Real> DistributedMatrix<T> {
    /// Takes this rank's rows, as [`SparseMatrix::from_csr`] does but with global column indices.
    ///
    /// Rank 0 has the first rows, rank 1 the next, and so on; a rank with none passes the offsets `[0]`.
    /// Identity rows are treated as by [`Quadratic`](crate::Quadratic). Collective.
    ///
    /// # Errors
    /// Those of [`SparseMatrix::from_csr`] and [`Quadratic::new`](crate::Quadratic::new), on any rank.
    pub fn from_csr<I: PrimInt + Sync>(
        communicator: &impl Communicator,
        offsets: &[I],
        columns: &[I],
        values: &[T],
    ) -> Result<Self> {
        let ownership = Ownership::new(World::duplicate(communicator), offsets.len().saturating_sub(1))?;
        let rows = RawRows::new(ownership.total(), offsets, columns, values).map_err(|mut error| {
            if let Error::IndexOutOfRange { position, .. } = &mut error {
                *position += ownership.rows().start;
            }
            error
        });
        let rows = ownership.world.agree(rows).map_err(|error| ownership.world.explain(error))?;
        let ghosts = fetch_ghosts(&ownership, &rows)?;
        let link = Link::new(ownership, ghosts.keys().copied().collect())?;
        let (local, lifting) = link.conclude(local_matrix(&link, &rows, ghosts.into_values().collect()))?;
        let floating = floating(&link, &local);
        Ok(Self(Rc::new(Parts { link, local, lifting, floating })))
    }

    /// This rank's rows.
    pub fn rows(&self) -> Range<usize> {
        self.0.link.ownership.rows()
    }

    /// The number of rows on all ranks together.
    pub fn total_rows(&self) -> usize {
        self.0.link.ownership.total()
    }

    /// The global row of each local node.
    pub fn local_nodes(&self) -> impl Iterator<Item = usize> + '_ {
        self.rows().chain(self.0.link.ghosts.iter().copied())
    }

    /// Extends values on this rank's rows to its local nodes, as a term's nodal data must be. Collective.
    ///
    /// # Errors
    /// If a rank does not give one value per own row.
    pub fn share(&self, own: &[T]) -> Result<Vec<T>> {
        let link = &self.0.link;
        link.conclude(link.world().agree(check_size(
            "number of values on this rank",
            link.owned(),
            own.len(),
        )))?;
        let mut values = Vec::with_capacity(link.len());
        values.extend_from_slice(own);
        values.resize(link.len(), T::zero());
        link.share(&mut values);
        Ok(values)
    }
}

/// The rows of the layers that a decomposition looks at, and one more layer without rows.
fn fetch_ghosts<T: Real>(
    ownership: &Ownership,
    rows: &RawRows<'_, usize, T>,
) -> Result<BTreeMap<usize, Row>> {
    let mut ghosts = BTreeMap::new();
    let is_foreign = |column: &usize| !ownership.rows().contains(column);
    let mut layer: Vec<usize> =
        (0..rows.len()).flat_map(|i| rows.row(i)).map(|entry| entry.0).filter(is_foreign).collect();
    for _ in 0..REACH {
        layer.sort_unstable();
        layer.dedup();
        let fetched = ownership
            .fetch(&layer, |i| rows.row(i).map(|(column, value)| (column, value.widen())).collect())?;
        let mut next: Vec<usize> = fetched.iter().flatten().map(|entry| entry.0).filter(is_foreign).collect();
        ghosts.extend(layer.into_iter().zip(fetched));
        next.retain(|column| !ghosts.contains_key(column));
        layer = next;
    }
    ghosts.extend(layer.into_iter().map(|column| (column, Row::new())));
    Ok(ghosts)
}

fn local_matrix<T: Real>(
    link: &Link,
    rows: &RawRows<'_, usize, T>,
    ghosts: Vec<Row>,
) -> Result<(SparseMatrix<T>, Lifting<T>)> {
    let (len, world) = (link.len(), link.world());
    let too_large = Error::TooLarge { what: "rows on one rank", requested: len as u128, limit: MAX_UNKNOWNS };
    world.agree(if len <= MAX_UNKNOWNS { Ok(()) } else { Err(too_large) })?;
    let matrix = build_rows(len, len, Vec::new, |i, row, writer| {
        let localized = |(column, value): (usize, T)| Some((link.local(column)? as u32, value));
        row.clear();
        match i.checked_sub(rows.len()) {
            None => row.extend(rows.row(i).filter_map(localized)),
            Some(ghost) => row.extend(
                ghosts[ghost].iter().filter_map(|&(column, value)| localized((column, T::of(value)))),
            ),
        }
        writer.push_unsorted(row);
    });
    let matrix = world.agree(matrix.checked_finite("a matrix row"))?;
    if world.agree(check_rows(&matrix, rows.len())).is_ok() {
        return Ok((matrix, Lifting::default()));
    }
    let (matrix, lifting) = Lifting::clear_columns(&matrix);
    world.agree(check_rows(&matrix, rows.len())).map(|_| (matrix, lifting))
}

/// Passes the news of Dirichlet nodes from rank to rank, until the pieces that are left are truly afloat.
fn floating<T: Real>(link: &Link, local: &SparseMatrix<T>) -> Option<Vec<u32>> {
    let team: &dyn Team<f64> = link;
    let mut pieces: Vec<Vec<u32>> = Floating::of(local).components().map(<[u32]>::to_vec).collect();
    loop {
        let mut is_held = vec![1.0; link.len()];
        pieces.iter().flatten().for_each(|&i| is_held[i as usize] = 0.0);
        team.share(&mut is_held);
        let before = pieces.len();
        pieces.retain(|piece| piece.iter().all(|&i| is_held[i as usize] == 0.0));
        if team.maxima([(before - pieces.len()) as f64]) == [0.0] {
            let own: Vec<u32> =
                pieces.into_iter().flatten().filter(|&i| (i as usize) < link.owned()).collect();
            return (team.maxima([own.len() as f64])[0] > 0.0).then_some(own);
        }
    }
}

impl<T> fmt::Debug for DistributedMatrix<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let link = &self.0.link;
        f.debug_struct("DistributedMatrix")
            .field("rows", &link.ownership.rows())
            .field("ghosts", &link.ghosts.len())
            .finish_non_exhaustive()
    }
}
