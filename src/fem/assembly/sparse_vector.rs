//! Values at a few of many places.

use crate::error::{Result, check_non_negative};

/// Values at a few nodes, which rise.
pub(crate) type SparseVector = Vec<(u32, f64)>;

/// The entry of a node, or zero.
pub(crate) fn value_at(vector: &SparseVector, node: usize) -> f64 {
    // A mass term has an entry at every node.
    if let Some(&(_, value)) = vector.get(node).filter(|entry| entry.0 as usize == node) {
        return value;
    }
    vector.binary_search_by_key(&(node as u32), |entry| entry.0).map_or(0.0, |k| vector[k].1)
}

/// Sorts entries by node. Those of one node are combined in their order.
pub(super) fn gathered(mut entries: Vec<(u32, f64)>, combine: fn(f64, f64) -> f64) -> SparseVector {
    entries.sort_by_key(|entry| entry.0);
    entries.dedup_by(|next, all| {
        let is_repeat = next.0 == all.0;
        if is_repeat {
            all.1 = combine(all.1, next.1);
        }
        is_repeat
    });
    entries
}

/// Sorts entries by node, and adds up those of one node.
pub(crate) fn summed(entries: Vec<(u32, f64)>) -> SparseVector {
    gathered(entries, |sum, next| sum + next)
}

/// The sums by node, none of which may be negative.
pub(super) fn diagonal_entries(
    what: &'static str,
    entries: impl Iterator<Item = (u32, f64)>,
) -> Result<SparseVector> {
    let sums = summed(entries.filter(|entry| entry.1 != 0.0).collect());
    let values: Vec<f64> = sums.iter().map(|sum| sum.1).collect();
    check_non_negative(what, &values).map_err(|error| error.renumbered(|k| sums[k].0 as usize))?;
    Ok(sums)
}
