//! Geometric coarsening of a stencil: every other plane, with multilinear interpolation.
//!
//! Nothing is stored for each node but the coarse stencil. [`quality`] says for how many levels that beats
//! algebraic coarsening.

mod axis;
mod galerkin;
mod quality;
mod transfer;

use axis::{End, Planes};
use quality::Loss;

use crate::linalg::stencil::Stencil;

pub(crate) use quality::interpolation_wins;
pub(crate) use transfer::GridTransfer;

/// The way down from one stencil.
#[derive(Debug)]
pub(crate) struct GridCoarsening {
    planes: [Planes; 3],
    /// That of the levels so far, once the finest has been measured.
    loss: Option<Loss>,
}

impl GridCoarsening {
    pub(crate) fn new(finest: &Stencil) -> Self {
        let planes = std::array::from_fn(|axis| {
            Planes::new(finest.extent().0[axis], End::of_sides(finest.unmasked(), axis))
        });
        Self { planes, loss: None }
    }

    /// The next level below `stencil`, or `None` if algebraic coarsening would do better from here on.
    pub(crate) fn coarsen(&mut self, stencil: &Stencil) -> Option<(GridTransfer, Stencil)> {
        let (loss, halved) = quality::judge(stencil.unmasked(), &self.planes, self.loss)?;
        self.loss = Some(loss);
        let axes =
            std::array::from_fn(|k| if halved[k] { self.planes[k].halve() } else { self.planes[k].keep() });
        let mut transfer = GridTransfer::new(axes);
        let coarse = galerkin::coarse_stencil(stencil, &transfer);
        let Some(mask) = stencil.mask() else { return Some((transfer, coarse)) };
        // Only the coefficients are judged, and they show without the mask.
        let unmasked = galerkin::coarse_stencil(stencil.unmasked(), &transfer);
        let coarse = coarse.masked(transfer.set_mask(mask), unmasked.into());
        Some((transfer, coarse))
    }

    /// Whether a stencil's first coarse level would be geometric.
    pub(crate) fn suits(finest: &Stencil) -> bool {
        quality::judge(finest, &Self::new(finest).planes, None).is_some()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::linalg::SparseMatrix;
    use crate::linalg::extent::Extent;
    use crate::linalg::parallel::blocks;
    use crate::linalg::product::{galerkin, transpose};
    use crate::linalg::stencil::{Mask, Strips};

    fn config() -> ProptestConfig {
        let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
        ProptestConfig { rng_seed, cases: 200, failure_persistence: None, ..ProptestConfig::default() }
    }

    /// A full stencil whose lines repeat in runs of `run`.
    fn stencil(extent: Extent, run: usize) -> Stencil {
        let offsets: Vec<_> = extent.forward_offsets().collect();
        let write = |line: usize, _: &mut (), strips: &mut Strips<f64>| {
            let value = |k: usize, x: usize| ((line / run * 7 + k * 3 + x * x) % 11) as f64;
            strips.sums().iter_mut().enumerate().for_each(|(x, sum)| *sum = value(20, x));
            for k in 0..offsets.len() {
                strips.forward(k).iter_mut().enumerate().for_each(|(x, a)| *a = -value(k, x));
            }
        };
        Stencil::build(extent, offsets.clone(), &|_| false, || (), write)
    }

    fn by_blocks(len: usize, write: impl Fn(std::ops::Range<usize>, &mut [f64]) + Sync) -> Vec<f64> {
        let mut output = vec![f64::NAN; len];
        blocks(len, [&mut output], |rows, [output]| write(rows, output));
        output
    }

    fn is_near(found: &[f64], expected: &[f64]) -> bool {
        let size = expected.iter().fold(1.0, |size: f64, x| size.max(x.abs()));
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-12 * size)
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn stencils_and_transfers_act_as_their_sparse_matrices(
            counts in prop_oneof![(3..90_usize, 3..30_usize, 1..6_usize), (1500..2500_usize, 3..5_usize, 1..2_usize)],
            ends in prop::array::uniform6(prop::sample::select(vec![End::Free, End::BesideFixed, End::Held])),
            halved in prop::array::uniform3(prop::bool::weighted(0.8)),
            run in prop::sample::select(vec![1, 13, 1000]),
            rings in prop::array::uniform3(prop::bool::weighted(0.3)),
            idle_period in prop::option::of(2..400_usize),
        ) {
            let counts: [usize; 3] = counts.into();
            let extent = Extent(counts, std::array::from_fn(|k| rings[k] && counts[k] >= 3));
            let mut planes: [Planes; 3] = std::array::from_fn(|k| {
                Planes::new(extent.0[k], if extent.wraps(k) { [End::Joined; 2] } else if extent.0[k] < 3 { [End::Free; 2] } else { [ends[2 * k], ends[2 * k + 1]] })
            });
            let mut fine = std::sync::Arc::new(stencil(extent, run));
            if let Some(period) = idle_period {
                let mask = Mask::new((0..extent.len() / 2).filter(|node| node % period < period / 2), extent.len());
                let (whole, active) = (SparseMatrix::<f64>::from_stencil(fine.clone()), mask.active().flatten().collect::<Vec<_>>());
                fine = fine.masked(mask.into(), fine.clone()).into();
                let part = SparseMatrix::<f64>::from_masked_stencil(fine.clone());
                for (i, &node) in active.iter().enumerate() {
                    let expected = whole.row(node).filter_map(|(j, a)| Some((active.binary_search(&j).ok()?, a)));
                    prop_assert!(part.row(i).eq(expected));
                }
            }
            // The second level has cells of several widths.
            for _ in 0..2 {
                let axes = std::array::from_fn(|k| if halved[k] && planes[k].can_halve() { planes[k].halve() } else { planes[k].keep() });
                let (transfer, matrix) = (GridTransfer::new(axes), SparseMatrix::from_stencil(fine.clone()));
                let (len, coarse_len) = (transfer.fine().len(), transfer.coarse().len());
                let prolongation = transfer.rows(&(0..len as u32).collect::<Vec<_>>(), coarse_len, |node| Some(node as u32));
                let restriction = transpose(&prolongation);
                let [x, coarse_x] = [len, coarse_len].map(|len| (0..len).map(|i| (i * i % 19) as f64).collect::<Vec<_>>());

                let product = by_blocks(len, |rows, out| fine.apply_block(&x, rows, out));
                prop_assert!(is_near(&product, &matrix.multiply(&x)?));
                let prolonged = by_blocks(len, |rows, out| transfer.prolong_block(&coarse_x, rows, out));
                prop_assert!(is_near(&prolonged, &prolongation.multiply(&coarse_x)?));
                let restricted = by_blocks(coarse_len, |rows, out| transfer.restrict_block(&x, rows, out));
                prop_assert!(is_near(&restricted, &restriction.multiply(&x)?));
                fine = galerkin::coarse_stencil(&fine, &transfer).into();
                let expected = galerkin(&restriction, &matrix, &prolongation).multiply(&coarse_x)?;
                prop_assert!(is_near(&SparseMatrix::from_stencil(fine.clone()).multiply(&coarse_x)?, &expected));
            }
        }
    }
}
