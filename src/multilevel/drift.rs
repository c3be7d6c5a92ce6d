//! How far a matrix has moved from the one that the levels were made for.

use super::engine::Engine;
use crate::error::Result;
use crate::linalg::SparseMatrix;
use crate::linalg::parallel::{Max, reduce};
use crate::scalar::Real;

/// Coarse matrices that are off by this factor cost a solve about one more iteration, and new ones as much as ten.
const KEEPS_MATRICES: f64 = 1.3;
/// Coarse spaces serve until an entry's share of its row has changed by this factor, as it has beside a new jump.
const KEEPS_SPACES: f64 = 3.0;
/// A coupling below this share of its row's size does not shape the interpolation. On a mesh it may be a small
/// difference of large ones, and change by any factor.
const WEAK: f64 = 0.02;

/// The matrix that the coarse matrices were made from.
#[derive(Debug)]
pub(super) struct Origin {
    matrix: SparseMatrix,
    /// Its energy is what the coarse levels stand for. A small mass or a weak contact shows in that, and in no row.
    soft_mode: Vec<f64>,
    energy: f64,
}

/// Factors of at least one, by which something has grown or shrunk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drift {
    /// The most for an entry's share of its row. Interpolation depends on that alone.
    shape: f64,
    /// The most for the size of a row, and for the energy of the soft mode.
    size: f64,
}

impl Origin {
    /// For an engine that has had one matrix only.
    pub(super) fn of<T: Real>(engine: &mut Engine<T>) -> Result<Self> {
        let soft_mode: Vec<f64> = engine.soft_mode()?.into_iter().map(T::widen).collect();
        let matrix = engine.matrix.exact.clone();
        let energy = reduce(matrix.nrows(), |rows| {
            rows.map(|i| soft_mode[i] * matrix.row_dot(i, &soft_mode)).sum::<f64>()
        });
        Ok(Self { matrix, soft_mode, energy })
    }

    pub(super) fn drift_to(&self, new: &SparseMatrix) -> Drift {
        let (energy, (Max(shape), Max(size))) = reduce(new.nrows(), |rows| {
            let (mut energy, mut worst) = (0.0, [1.0_f64; 2]);
            for i in rows {
                let [shape, size] = of_row([self.matrix.row_slices(i), new.row_slices(i)]);
                worst = [worst[0].max(shape), worst[1].max(size)];
                energy += self.soft_mode[i] * new.row_dot(i, &self.soft_mode);
            }
            (energy, (Max(worst[0]), Max(worst[1])))
        });
        Drift { shape, size: size.max(factor_between(energy.abs(), self.energy.abs())) }
    }
}

impl Drift {
    pub(super) fn keeps_matrices(self) -> bool {
        self.shape.max(self.size) <= KEEPS_MATRICES
    }

    /// The change of shape since the coarse spaces were made, given that `before` the origin. `None` if it is too much.
    pub(super) fn reshaping_after(self, before: f64) -> Option<f64> {
        Some(before * self.shape).filter(|&all| all <= KEEPS_SPACES)
    }
}

/// The larger of a/b and b/a.
fn factor_between(a: f64, b: f64) -> f64 {
    if a == b { 1.0 } else { a.max(b) / a.min(b) }
}

fn of_row(rows: [(&[u32], &[f64]); 2]) -> [f64; 2] {
    let sizes = rows.map(|(_, values)| values.iter().map(|value| value.abs()).sum::<f64>());
    let scales = sizes.map(|size| size.max(f64::MIN_POSITIVE).recip());
    // The greatest quotient so far, as a fraction, which spares a division for each entry.
    let (mut places, mut worst) = ([0; 2], [1.0; 2]);
    while let Some(&column) = (0..2).filter_map(|side| rows[side].0.get(places[side])).min() {
        let [old, new] = [0, 1].map(|side| {
            let is_present = rows[side].0.get(places[side]) == Some(&column);
            places[side] += usize::from(is_present);
            WEAK + if is_present { scales[side] * rows[side].1[places[side] - 1].abs() } else { 0.0 }
        });
        if old.max(new) * worst[1] > old.min(new) * worst[0] {
            worst = [old.max(new), old.min(new)];
        }
    }
    [worst[0] / worst[1], factor_between(sizes[0], sizes[1])]
}
