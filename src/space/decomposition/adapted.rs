//! A coarse space that follows the coefficient: the product of algebraic multigrid's prolongations.
//!
//! Its functions are not negative, sum to at most one, and are flat wherever the coefficient is large.
//!
//! A coarse node may be dropped only if the subdomains can make up for its function φ. Cutting φ along their
//! borders costs about Σ |aᵢⱼ|φᵢ over the edges that are cut, which for a stiff island is the contrast times its own
//! energy. Such a node stays on every level, so the rate does not depend on the contrast however small the islands are.

use std::sync::Arc;

use super::cover::Cover;
use super::region::Region;
use crate::linalg::SparseMatrix;
use crate::linalg::comm::{Comm, Numbering, Placement};
use crate::linalg::parallel::{Max, reduce, tabulate};
use crate::linalg::product::multiply;
use crate::linalg::sets::DisjointSets;
use crate::linalg::tasks::map_runs;
use crate::space::coarsening::{self, MOST_WEIGHTS, Recipe, Spacing};
use crate::space::projection::Prolongation;
use crate::space::scaling::may_be_diffusion;

/// Coarsening ends at this share of the unknowns, if the nodes that must stay allow it.
const COARSE_SHARE: f64 = 0.05;
/// A node stays if cutting its function costs this many times its energy. At that share, a constant coefficient gives
/// about half as much.
const COSTLY_CUT: f64 = 12.0;
/// Coarse functions that ignore the coefficient lose little while it varies by less than this in each subdomain.
const MILD_JUMP: f64 = 10.0;

/// Whether the matrix is a diffusion that jumps in some subdomain. `square` has the ghosts' `rows` too.
pub(crate) fn is_needed(
    rows: &SparseMatrix,
    square: &SparseMatrix,
    subdomains: &[Vec<usize>],
    comm: &Comm,
) -> bool {
    let jumps_anywhere = || {
        let run_len = subdomains.len().div_ceil(rayon::current_num_threads()).max(1);
        let jumps = map_runs(subdomains.len(), run_len, |run| {
            let mut region = Region::new(square.nrows());
            subdomains[run].iter().any(|members| jumps(square, members, &mut region))
        });
        jumps.contains(&true)
    };
    comm.any(!has_even_couplings(square) && jumps_anywhere()) && may_be_diffusion(rows, comm)
}

/// Whether the negative entries are all of about one size. That takes one quick pass.
fn has_even_couplings(matrix: &SparseMatrix) -> bool {
    let values = matrix.parts().2;
    let (Max(strongest), Max(weakest)) = reduce(values.len(), |entries| {
        let negative = values[entries].iter().filter(|&&a| a < 0.0);
        let (strongest, weakest) = negative.fold((0.0, f64::NEG_INFINITY), |(strongest, weakest), &a| {
            (f64::max(strongest, -a), weakest.max(a))
        });
        (Max(strongest), Max(weakest))
    });
    strongest <= -MILD_JUMP * weakest
}

/// Whether a subdomain falls apart without its weak couplings. Their mere presence says nothing: an edge opposite
/// two right angles has none. Paths through the next layer count too, since a node on the rim may have no other edge.
fn jumps(matrix: &SparseMatrix, members: &[usize], region: &mut Region) -> bool {
    region.reset(members);
    region.grow(matrix, matrix.nrows());
    let region = &*region;
    let edges = || {
        region.nodes.iter().zip(0..).flat_map(|(&i, own)| {
            let inside = matrix.row(i).filter(move |&(j, a)| j < i && a < 0.0);
            inside.filter_map(move |(j, a)| Some((own, region.place(j)? as u32, -a)))
        })
    };
    let weak = edges().fold(0.0, |strongest, edge| edge.2.max(strongest)) / MILD_JUMP;
    let mut pieces = DisjointSets::new(region.nodes.len());
    edges().filter(|edge| edge.2 >= weak).for_each(|(a, b, _)| pieces.join(a, b));
    edges().any(|(a, b, _)| (a.max(b) as usize) < members.len() && pieces.least(a) != pieces.least(b))
}

/// The basis on this rank's rows of a matrix, or `None` if that does not coarsen.
pub(crate) fn basis(matrix: &SparseMatrix, comm: &Comm, cover: &Cover) -> Option<Prolongation> {
    let enough = (COARSE_SHARE * comm.total(matrix.nrows()) as f64).max(1.0);
    let recipe =
        Recipe { max_weights: MOST_WEIGHTS, spacing: Spacing::Standard, placement: Placement::AtHome };
    let (mut cuts, mut matrix, mut comm) = (cut_couplings(matrix, comm, cover), matrix.clone(), comm.clone());
    let mut product: Option<Prolongation> = None;
    loop {
        let staying =
            (0..matrix.nrows()).filter(|&i| cuts[i] > COSTLY_CUT * matrix.entry(i, i).max(0.0)).collect();
        let Some(mut step) = coarsening::prolongation_keeping(&matrix, &comm, recipe, staying) else {
            return product;
        };
        let basis = match product {
            Some(Prolongation { matrix: upper, coarse }) => {
                let columns = Comm::for_columns(&Arc::new(coarse), &upper);
                multiply(&upper, &columns.with_ghost_rows(step.matrix.clone(), &mut step.coarse))
            }
            None => step.matrix.clone(),
        };
        let coarse: Numbering = step.coarse.clone();
        if coarse.total() as f64 <= enough {
            return Some(Prolongation { matrix: basis, coarse });
        }
        product = Some(Prolongation { matrix: basis, coarse });

        let projection = step.project(&matrix, &comm);
        cuts = tabulate(projection.restriction.nrows(), |i| projection.restriction.row_dot(i, &cuts));
        projection.transfer_comm.collect(&mut cuts);
        (matrix, comm) = (projection.matrix, projection.comm);
    }
}

/// Σⱼ |aᵢⱼ| over the edges that leave i's subdomain, where each unknown counts to the first that holds it.
fn cut_couplings(matrix: &SparseMatrix, comm: &Comm, cover: &Cover) -> Vec<f64> {
    let ((rank, size), mut owners) = (comm.place(), vec![0.0; matrix.nrows()]);
    for k in (0..cover.len()).rev() {
        let own = cover.subdomain(k).iter().filter(|&&i| (i as usize) < matrix.nrows());
        own.for_each(|&i| owners[i as usize] = (k * size + rank) as f64);
    }
    let owners = comm.extended(owners);
    tabulate(matrix.nrows(), |i| {
        matrix.row(i).filter(|&(j, _)| owners[j] != owners[i]).map(|(_, a)| a.abs()).sum()
    })
}
