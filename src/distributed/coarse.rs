//! The coarse space: its basis stays with the rows' owners, and its matrix is replicated.

use std::sync::Mutex;

use super::link::{Link, Row};
use crate::error::{Error, Result};
use crate::linalg::cholesky::Regularization;
use crate::linalg::parallel::lock;
use crate::linalg::product::{galerkin, transpose};
use crate::linalg::rows::build_rows;
use crate::linalg::{MAX_UNKNOWNS, SparseMatrix};
use crate::multilevel::levels::{Levels, Precision};
use crate::scalar::Real;
use crate::schwarz::coarse::CoarseSpace;
use crate::schwarz::coarse_factor::{CoarseHessian, CoarseInverse};
use crate::space::{AnalyzedMatrix, Hierarchy};

/// V-cycles on PᵀAP + diag(Pᵀd). Unlike a factor, they cost in proportion to the coarse problem's
/// size, and the ranks need to add up only a vector for them.
#[derive(Debug)]
struct Cycles {
    levels: Levels<f64>,
    rhs: Mutex<Vec<f64>>,
}

impl Cycles {
    fn new(matrix: &SparseMatrix, is_singular: bool) -> Result<Self> {
        let regularization = if is_singular {
            Regularization::semidefinite::<f64>()
        } else {
            Regularization::definite::<f64>()
        };
        let levels = Levels::new(
            &AnalyzedMatrix::as_given(matrix),
            &Hierarchy::default(),
            Precision::Double,
            regularization,
        )?;
        Ok(Self { levels, rhs: Mutex::new(vec![0.0; matrix.nrows()]) })
    }
}

impl<T> CoarseInverse<T> for Cycles {
    fn update(&mut self, hessian: CoarseHessian<'_, T>) -> Result<bool> {
        self.levels.set_shift(hessian.lumped).map(|()| true)
    }

    fn reset(&mut self) -> Result<()> {
        let zeros = &mut lock(&self.rhs);
        zeros.fill(0.0);
        self.levels.set_shift(zeros)
    }

    fn solve(&self, x: &mut [f64]) {
        // Only the rank's own thread comes here, so the lock never waits.
        let rhs = &mut lock(&self.rhs);
        rhs.copy_from_slice(x);
        self.levels.precondition(2, rhs, x);
    }
}

/// `functions` are this rank's coarse functions, as rows over its local nodes.
pub(super) fn space<T: Real>(
    link: &Link,
    matrix: &SparseMatrix,
    functions: SparseMatrix,
    is_singular: bool,
) -> Result<Option<CoarseSpace<T>>> {
    let (world, owned) = (link.world(), link.owned());
    let counts = world.gather(&[functions.nrows() as u64])?;
    let [first, total] = [&counts[..world.rank], &counts].map(|counts| counts.iter().sum::<u64>() as usize);
    if total > MAX_UNKNOWNS {
        return Err(Error::TooLarge {
            what: "coarse unknowns",
            requested: total as u128,
            limit: MAX_UNKNOWNS,
        });
    }
    if total == 0 {
        return Ok(None);
    }
    let basis = own_rows(link, transpose(&functions), first, total)?;
    drop(functions);

    let ghosts = link.ownership.fetch(&link.ghosts, |i| basis.row(i).collect())?;
    let extended = build_rows(
        link.len(),
        total,
        || (),
        |i, (), writer| match i.checked_sub(owned) {
            None => basis.row(i).for_each(|(column, value)| writer.push(column as u32, value)),
            Some(ghost) => {
                ghosts[ghost].iter().for_each(|&(column, value)| writer.push(column as u32, value))
            }
        },
    );
    let transposed = transpose(&basis);
    let coarse = add_over_ranks(link, &galerkin(&transposed, matrix, &extended))?;
    drop(extended);
    let inverse = Cycles::new(&coarse, is_singular);
    world.agree(CoarseSpace::new(&basis, transposed, coarse, inverse)).map(Some)
}

/// The basis on this rank's rows: its own functions, numbered from `first`, and those that reach in from others.
fn own_rows(link: &Link, own: SparseMatrix, first: usize, total: usize) -> Result<SparseMatrix> {
    let numbered = |i: usize| own.row(i).map(move |(function, value)| (first + function, value));
    // A row travels with its number in front, as an entry without a value.
    let mut outgoing = vec![Vec::new(); link.world().size];
    for (local, &global) in (link.owned()..).zip(&link.ghosts).filter(|(local, _)| own.row(*local).len() > 0)
    {
        outgoing[link.ownership.owner(global)]
            .push([(global, 0.0)].into_iter().chain(numbered(local)).collect::<Row>());
    }
    let mut incoming = link.ownership.deliver_rows(&outgoing)?;
    incoming.sort_by_key(|row| row[0].0);
    Ok(build_rows(link.owned(), total, Vec::new, |i, entries, writer| {
        let global = link.global(i);
        let foreign = incoming[incoming.partition_point(|row| row[0].0 < global)..]
            .iter()
            .take_while(|row| row[0].0 == global);
        entries.clear();
        entries.extend(
            numbered(i)
                .chain(foreign.flat_map(|row| &row[1..]).copied())
                .map(|(column, value)| (column as u32, value)),
        );
        writer.push_unsorted(entries);
    }))
}

/// The sum of every rank's `share`, with the same bits on all of them.
fn add_over_ranks(link: &Link, share: &SparseMatrix) -> Result<SparseMatrix> {
    let (world, len) = (link.world(), share.nrows());
    // A row that this rank has no part in holds only a zero on its diagonal.
    let entries = || {
        (0..len)
            .filter(|&i| share.row(i).ne([(i, 0.0)]))
            .flat_map(|i| share.row(i).map(move |(j, value)| (i, j, value)))
    };
    let rows = world.gather(&entries().map(|entry| entry.0 as u32).collect::<Vec<_>>())?;
    let columns = world.gather(&entries().map(|entry| entry.1 as u32).collect::<Vec<_>>())?;
    let values = world.gather(&entries().map(|entry| entry.2).collect::<Vec<_>>())?;
    let all =
        rows.into_iter().zip(columns).zip(values).map(|((i, j), value)| (i as usize, j as usize, value));
    SparseMatrix::from_triplets(len, len, all.chain((0..len).map(|i| (i, i, 0.0))))
}
