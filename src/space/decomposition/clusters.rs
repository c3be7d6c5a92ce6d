//! Small subdomains and a coarse basis from the graph of a matrix.

use super::region::{Region, grown};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::rows::build_rows;

/// Seeds keep this many edges apart, which gives clusters of about 60 unknowns in 2D and 200 in 3D...
const SEED_DISTANCE: usize = 10;
/// ...unless the ball of that radius would hold more unknowns than this.
const SEED_BALL: usize = 700;
/// Unknowns without neighbours go into clusters of this size.
const LONERS: usize = 64;

/// A diagonal entry of this many times its couplings is a penalty.
const PENALIZED: f64 = 100.0;

/// The most layers around a cluster that [`decompose`] looks at.
pub(crate) const REACH: usize = 3;
/// If one layer makes clusters this many times as large, as in three dimensions, they get no second.
const COSTLY_LAYER: f64 = 1.7;

/// Splits the first `owned` unknowns into compact clusters: those nearest to well-spread seeds.
fn clusters(matrix: &SparseMatrix, owned: usize) -> Vec<Vec<usize>> {
    const NONE: u32 = u32::MAX;
    let (mut ball, mut is_near) = (Region::new(owned), vec![false; owned]);
    let (mut queue, mut loners) = (Vec::new(), Vec::new());
    for seed in 0..owned {
        if is_near[seed] {
            continue;
        }
        ball.reset(&[seed]);
        for _ in 0..SEED_DISTANCE {
            if ball.nodes.len() < SEED_BALL {
                ball.grow(matrix, owned);
            }
        }
        ball.nodes.iter().for_each(|&i| is_near[i] = true);
        if ball.nodes.len() == 1 { loners.push(seed) } else { queue.push(seed) }
    }

    let mut cluster_of = vec![NONE; owned];
    let mut clusters = vec![Vec::new(); queue.len()];
    queue.iter().zip(0..).for_each(|(&seed, k)| cluster_of[seed] = k);
    // Only a pattern that is not symmetric leads to a loner, which must not join a second cluster.
    loners.iter().for_each(|&i| cluster_of[i] = NONE - 1);
    let mut next = 0;
    while let Some(&i) = queue.get(next) {
        for (j, _) in matrix.row(i) {
            if j < owned && cluster_of[j] == NONE {
                cluster_of[j] = cluster_of[i];
                queue.push(j);
            }
        }
        next += 1;
    }
    for (i, &k) in cluster_of.iter().enumerate() {
        match clusters.get_mut(k as usize) {
            Some(cluster) => cluster.push(i),
            None if k == NONE => loners.push(i),
            None => {}
        }
    }
    clusters.extend(loners.chunks(LONERS).map(<[usize]>::to_vec));
    clusters
}

/// Whether a penalty or a stiff Robin condition holds an unknown, so that coarse functions must vanish there.
fn is_penalized(matrix: &SparseMatrix, i: usize) -> bool {
    let couplings: f64 = matrix.row(i).filter(|&(j, _)| j != i).map(|(_, a)| a.abs()).sum();
    couplings > 0.0 && matrix.entry(i, i) > PENALIZED * couplings
}

/// The layers of overlap, judged by a sample of the clusters.
fn affordable_layers(matrix: &SparseMatrix, clusters: &[Vec<usize>], comm: &Comm) -> usize {
    const SAMPLE_STRIDE: usize = 7;
    let total = |layers: usize| {
        grown(matrix, clusters, layers, SAMPLE_STRIDE).iter().map(Vec::len).sum::<usize>() as f64
    };
    let [bare, layered] = comm.sums([total(0), total(1)]);
    if layered < COSTLY_LAYER * bare { REACH - 1 } else { 1 }
}

/// Overlapping subdomains around the first `owned` unknowns, and a coarse function for each, as a row.
///
/// The functions are the clusters' indicators after a few Jacobi sweeps along the negative entries.
/// So they are not negative, sum to at most 1, and fall off towards Dirichlet nodes.
pub(crate) fn decompose(matrix: &SparseMatrix, owned: usize, comm: &Comm) -> (Vec<Vec<usize>>, SparseMatrix) {
    const DAMPING: f64 = 0.8;
    let (clusters, len) = (clusters(matrix, owned), matrix.nrows());
    let layers = affordable_layers(matrix, &clusters, comm);

    let scratch = || (Region::new(len), Vec::new(), Vec::new());
    let functions = build_rows(clusters.len(), len, scratch, |k, (region, old, new), writer| {
        region.reset(&clusters[k]);
        new.clear();
        new.extend(region.nodes.iter().map(|&i| (i as u32, f64::from(!is_penalized(matrix, i)))));
        for _ in 0..=layers {
            std::mem::swap(old, new);
            region.grow(matrix, len);
            let value =
                |i: usize| region.place(i).and_then(|k| old.get(k)).map_or(0.0, |entry: &(u32, f64)| entry.1);
            new.clear();
            new.extend(region.nodes.iter().map(|&i| {
                let links = matrix.row(i).filter(|&(j, a)| j != i && a < 0.0);
                let (pull, weight) =
                    links.fold((0.0, 0.0), |(pull, weight), (j, a)| (pull - a * value(j), weight - a));
                let mean = if weight > 0.0 { pull / matrix.entry(i, i).max(weight) } else { value(i) };
                (i as u32, (1.0 - DAMPING) * value(i) + DAMPING * mean)
            }));
        }
        new.retain(|entry| entry.1 > 0.0);
        writer.push_unsorted(new);
    });
    (grown(matrix, &clusters, layers, 1), functions)
}
