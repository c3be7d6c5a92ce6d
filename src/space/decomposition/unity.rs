//! The partition of unity.

use crate::linalg::SparseMatrix;

/// θₖ = dₖ / Σⱼ dⱼ, where dₖ is the graph distance from the outside of subdomain k.
pub(super) fn by_distance<'a>(
    subdomains: impl Iterator<Item = &'a [usize]> + Clone,
    matrix: &SparseMatrix,
) -> Vec<Vec<f64>> {
    const OUTSIDE: usize = 0;
    let mut distance = vec![OUTSIDE; matrix.nrows()];
    let mut totals = vec![0.0; matrix.nrows()];
    let mut weights = Vec::new();
    for nodes in subdomains.clone() {
        // What no path from the outside reaches stays further away than anything else.
        let unreached = nodes.len() + 1;
        nodes.iter().for_each(|&i| distance[i] = unreached);
        let mut queue: Vec<usize> =
            nodes.iter().copied().filter(|&i| matrix.row(i).any(|(j, _)| distance[j] == OUTSIDE)).collect();
        queue.iter().for_each(|&i| distance[i] = 1);
        let mut next = 0;
        while let Some(&i) = queue.get(next) {
            for (j, _) in matrix.row(i) {
                if distance[j] == unreached {
                    distance[j] = distance[i] + 1;
                    queue.push(j);
                }
            }
            next += 1;
        }
        let own: Vec<f64> =
            nodes.iter().map(|&i| std::mem::replace(&mut distance[i], OUTSIDE) as f64).collect();
        nodes.iter().zip(&own).for_each(|(&i, weight)| totals[i] += weight);
        weights.push(own);
    }
    for (nodes, own) in subdomains.zip(&mut weights) {
        nodes.iter().zip(own).for_each(|(&i, weight)| *weight /= totals[i]);
    }
    weights
}
