//! A rank's own rows, and the ghosts around them.

use mpi::traits::Communicator;
use num_traits::PrimInt;
use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::rc::Rc;

use super::ranks::Ranks;
use super::world::{World, check_threading};
use crate::energy::inspect::{Symmetry, check_rows};
use crate::energy::lifting::Lifting;
use crate::energy::null_space::{Floating, Signs};
use crate::error::{Error, MAX_UNKNOWNS, Result, check_size};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::rows::ForeignRows;
use crate::linalg::comm::{Comm, Numbering};
use crate::linalg::ordering::{permuted, places_in};
use crate::linalg::raw::RawRows;
use crate::linalg::rows::build_rows;
use crate::scalar::Real;
use crate::space::AnalyzedMatrix;
use crate::space::decomposition::clusters::REACH;
use crate::space::layout::Layout;

/// A symmetric positive semidefinite matrix whose rows are spread over the ranks. Clones share their storage.
///
/// A rank's *local nodes* are its own rows, followed by its ghosts: the four layers of other ranks'
/// rows around them. Subdomains reach into the ghosts, so a term is indexed by local node.
#[derive(Clone)]
pub struct DistributedMatrix<T = f64>(pub(super) Rc<Parts<T>>);

pub(super) struct Parts<T> {
    pub(super) ranks: Ranks,
    /// The own rows, with a column for each local node.
    pub(super) rows: SparseMatrix<T>,
    pub(super) lifting: Lifting<T>,
}

impl<T: Real> DistributedMatrix<T> {
    /// Takes this rank's rows, as [`SparseMatrix::from_csr`] does but with global column indices.
    ///
    /// Rank 0 has the first rows, rank 1 the next, and so on; a rank with none passes the offsets `[0]`.
    /// Identity rows are treated as by [`Quadratic`](crate::Quadratic). Collective.
    ///
    /// # Errors
    /// Those of [`SparseMatrix::from_csr`] and [`Quadratic::new`](crate::Quadratic::new), on any rank.
    /// [`Error::Unsupported`] for an intercommunicator, or if MPI's thread level does not allow this thread to call
    /// it, or other threads to run.
    pub fn from_csr<I: PrimInt + Sync>(
        communicator: &impl Communicator,
        offsets: &[I],
        columns: &[I],
        values: &[T],
    ) -> Result<Self> {
        let bare = Ranks::new(World::duplicate(communicator)?, offsets.len().saturating_sub(1));
        let given = bare.collectively(|| {
            let given =
                RawRows::new(bare.numbering.total(), offsets, columns, values).map_err(|mut error| {
                    if let Error::IndexOutOfRange { position, .. } = &mut error {
                        *position += bare.numbering.own().start;
                    }
                    error
                });
            bare.comm.agree(check_threading().and(given))
        })?;
        let (ghosts, neighbours) = find_ghosts(&bare.numbering, &given);
        let ranks = bare.with_ghosts(ghosts.into_iter());
        let (rows, lifting) = ranks.collectively(|| {
            let own = ranks.comm.agree(localized(&ranks.numbering, given))?;
            let square = neighbours.append_to(own, &ranks.numbering, &ranks.numbering).cast();
            symmetric_rows(&ranks, square)
        })?;
        Ok(Self(Rc::new(Parts { ranks, rows, lifting })))
    }

    /// This rank's rows.
    pub fn rows(&self) -> Range<usize> {
        self.0.ranks.numbering.own()
    }

    /// The number of rows on all ranks together.
    pub fn total_rows(&self) -> usize {
        self.0.ranks.numbering.total()
    }

    /// The global row of each local node.
    pub fn local_nodes(&self) -> impl Iterator<Item = usize> + '_ {
        let numbering = &self.0.ranks.numbering;
        (0..numbering.len()).map(|local| numbering.global(local))
    }

    /// Extends values on this rank's rows to its local nodes, as a term's nodal data must be. Collective.
    ///
    /// # Errors
    /// If a rank does not give one value per own row.
    pub fn share(&self, own: &[T]) -> Result<Vec<T>> {
        let ranks = &self.0.ranks;
        ranks.collectively(|| {
            ranks.comm.agree(check_size(
                "number of values on this rank",
                ranks.numbering.owned(),
                own.len(),
            ))?;
            let mut values = Vec::with_capacity(ranks.numbering.len());
            values.extend_from_slice(own);
            Ok(ranks.comm.extended(values))
        })
    }
}

impl<T: Real> Parts<T> {
    /// Finds the null space. If any rank gives an `order` for its own rows, all must.
    pub(super) fn analyze(&self, order: Option<Vec<u32>>) -> AnalyzedMatrix {
        let (rows, comm) = match &order {
            None => (self.rows.clone(), Comm::for_columns(&self.ranks.numbering, &self.rows)),
            Some(order) => {
                let places = places_in(order);
                let rows = permuted(&self.rows, order, &places);
                let comm = self.ranks.comm.renumbered(&places, &rows);
                (rows, comm)
            }
        };
        let (floating, signs) = (Floating::of(&rows, &comm), Signs::of(&rows, &comm));
        let analyzed = AnalyzedMatrix::of_rows(&rows, &comm, floating.into(), signs);
        AnalyzedMatrix { layout: order.map(|order| Layout::of_unknowns(order).into()), ..analyzed }
    }
}

/// The layers that a decomposition looks at and one more, with the rows of the first.
fn find_ghosts<T: Real>(
    numbering: &Numbering,
    given: &RawRows<'_, usize, T>,
) -> (BTreeSet<usize>, ForeignRows) {
    let own = numbering.own();
    let own_row = |i: usize| given.row(i).map(|(column, value)| (column, value.widen()));
    let mut ghosts = BTreeSet::new();
    let mut fetch_new = |columns: &mut dyn Iterator<Item = usize>| {
        let layer: Vec<usize> =
            columns.filter(|column| !own.contains(column) && ghosts.insert(*column)).collect();
        ForeignRows::fetch(numbering, layer.into_iter(), own_row)
    };
    let neighbours = fetch_new(&mut given.columns().iter().copied().filter(|column| !own.contains(column)));
    let mut outermost = fetch_new(&mut neighbours.columns());
    for _ in 2..REACH {
        let next = fetch_new(&mut outermost.columns());
        outermost = next;
    }
    ghosts.extend(outermost.columns().filter(|column| !own.contains(column)));
    (ghosts, neighbours)
}

/// The own rows with local columns.
fn localized<T: Real>(numbering: &Numbering, given: RawRows<'_, usize, T>) -> Result<SparseMatrix> {
    if numbering.len() > MAX_UNKNOWNS {
        let requested = numbering.len() as u128;
        return Err(Error::TooLarge { what: "rows on one rank", requested, limit: MAX_UNKNOWNS });
    }
    let rows = build_rows(given.len(), numbering.len(), Vec::new, |i, row, writer| {
        let ((columns, values), own) = (given.slices(i), numbering.own());
        let is_inside = |end: Option<&usize>| end.is_some_and(|column| own.contains(column));
        if is_inside(columns.first()) && is_inside(columns.last()) && columns.is_sorted_by(|a, b| a < b) {
            return writer
                .extend(columns.iter().map(|&j| (j - own.start) as u32), values.iter().map(|a| a.widen()));
        }
        row.clear();
        row.extend(
            given.row(i).filter_map(|(column, value)| Some((numbering.local(column)? as u32, value.widen()))),
        );
        writer.push_unsorted(row);
    });
    rows.checked_finite("a matrix row")
}

/// Checks the own rows against their neighbours' in `square`, and mends what [`Quadratic`](crate::Quadratic) mends.
fn symmetric_rows<T: Real>(
    ranks: &Ranks,
    mut square: SparseMatrix<T>,
) -> Result<(SparseMatrix<T>, Lifting<T>)> {
    let (owned, len) = (ranks.numbering.owned(), ranks.numbering.len());
    let (mut verdict, mut lifting) = (check_rows(&square, owned), Lifting::default());
    if ranks.comm.any(matches!(verdict, Err(Error::NotSymmetric { .. }))) {
        (square, lifting) = Lifting::clear_columns(&square);
        verdict = check_rows(&square, owned);
    }
    if ranks.comm.any(ranks.comm.agree(verdict)? == Symmetry::Noisy) {
        // An entry without a mirror is noise itself.
        let mean = |a: T, mirror: T| {
            if mirror == T::zero() { mirror } else { T::of(0.5 * a.widen() + 0.5 * mirror.widen()) }
        };
        square = square.mapped(|i, j, a| mean(a, square.entry(j, i)));
    }
    Ok((square.into_first_rows(owned, len), lifting))
}

impl<T> fmt::Debug for DistributedMatrix<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbering = &self.0.ranks.numbering;
        f.debug_struct("DistributedMatrix")
            .field("rows", &numbering.own())
            .field("ghosts", &(numbering.len() - numbering.owned()))
            .finish_non_exhaustive()
    }
}
