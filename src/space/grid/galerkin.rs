//! The Galerkin product PᵀAP of a stencil, a coarse line at a time.
//!
//! P is a tensor product. Along y and z it only combines whole lines, which leaves a tridiagonal matrix along x
//! for each pair of coarse lines. Those are then projected along x. The row sums are Pᵀ(A·P1), so zeros stay exact.

use super::axis::Axis;
use super::transfer::GridTransfer;
use crate::linalg::extent::Offset;
use crate::linalg::stencil::{Arm, Stencil, Strips};
use crate::linalg::vector::update;

/// The steps along y and z to a coarse line itself and to its later neighbours.
const LINE_STEPS: [[isize; 2]; 5] = [[0, 0], [1, 0], [-1, 1], [0, 1], [1, 1]];

/// Entries by x, after one zero and before two. On a ring, the last entry stands in front too.
type Padded = Vec<f64>;

/// One coarse line's rows, projected along y and z but not yet along x.
struct HalfProjected {
    /// For each of the [`LINE_STEPS`], the couplings to x − 1, x and x + 1.
    bands: [[Padded; 3]; 5],
    sums: Padded,
    diagonal: Vec<f64>,
}

struct Product<'a> {
    fine: &'a Stencil,
    transfer: &'a GridTransfer,
    /// P1 along x.
    x_shares: Padded,
}

pub(super) fn coarse_stencil(fine: &Stencil, transfer: &GridTransfer) -> Stencil {
    let (extent, len) = (transfer.coarse(), fine.extent().line_len());
    let offsets: Vec<Offset> = extent.forward_offsets().collect();
    let (beyond, shares) = (f64::from(extent.wraps(0)), (0..len).map(|x| transfer.axes[0].share(x)));
    let x_shares = [beyond].into_iter().chain(shares).chain([beyond; 2]).collect();
    let product = Product { fine, transfer, x_shares };
    let scratch = || HalfProjected {
        bands: LINE_STEPS.map(|_| [len + 3; 3].map(|len| vec![0.0; len])),
        sums: vec![0.0; len + 3],
        diagonal: vec![0.0; len],
    };
    let write = |line: usize, rows: &mut HalfProjected, strips: &mut Strips<f64>| {
        product.project_lines(extent.line_position(line), rows);
        transfer.axes[0].gather(
            0..extent.line_len(),
            &rows.sums[transfer.axes[0].origin(0)..],
            strips.sums(),
        );
        for (k, &[dx, dy, dz]) in offsets.iter().enumerate() {
            if let Some(step) = LINE_STEPS.iter().position(|&step| step == [dy, dz]) {
                project_band(&transfer.axes[0], &rows.bands[step], dx, strips.forward(k));
            }
        }
    };
    Stencil::build(extent, offsets.clone(), &|line| product.repeats(line), scratch, write)
}

impl Product<'_> {
    /// Whether a coarse line comes from the same values as the one before.
    fn repeats(&self, line: usize) -> bool {
        let ([y, z], [_, along_y, along_z]) =
            (self.transfer.coarse().line_position(line), &self.transfer.axes);
        along_y.repeats(y)
            && along_z.children(z).all(|(z, _)| {
                let mut ys = along_y.origin(y - 1)..=along_y.origin(y) + 1;
                ys.all(|y| self.fine.repeats(self.fine.extent().line([y, z])))
            })
    }

    fn project_lines(&self, coarse: [usize; 2], rows: &mut HalfProjected) {
        let ([_, along_y, along_z], extent) = (&self.transfer.axes, self.fine.extent());
        rows.bands.iter_mut().flatten().chain([&mut rows.sums]).for_each(|band| band.fill(0.0));
        let HalfProjected { bands, sums, diagonal } = rows;
        for (z, z_weight) in along_z.children(coarse[1]) {
            for (y, y_weight) in along_y.children(coarse[0]) {
                let (line, weight) = (extent.line([y, z]), y_weight * z_weight);
                self.add_sums([y, z], weight, &mut sums[1..=extent.line_len()]);
                self.fine.write_diagonal(line, 0..extent.line_len(), diagonal);
                self.add_arm(coarse, [y, z], weight, Arm { offset: [0; 3], couplings: diagonal }, bands);
                self.fine.for_each_arm(line, |arm| self.add_arm(coarse, [y, z], weight, arm, bands));
            }
        }
        if extent.wraps(0) {
            bands.iter_mut().flatten().chain([sums]).for_each(|band| band[0] = band[extent.line_len()]);
        }
    }

    /// Adds an arm of the line at `[y, z]` to the bands of the coarse lines that its far end interpolates from.
    fn add_arm(
        &self,
        coarse: [usize; 2],
        [y, z]: [usize; 2],
        weight: f64,
        Arm { offset: [dx, dy, dz], couplings }: Arm<'_, f64>,
        bands: &mut [[Padded; 3]; 5],
    ) {
        let [_, along_y, along_z] = &self.transfer.axes;
        for (step, bands) in LINE_STEPS.iter().zip(bands) {
            let factor = weight
                * along_y.weight(y.wrapping_add_signed(dy), coarse[0].wrapping_add_signed(step[0]))
                * along_z.weight(z.wrapping_add_signed(dz), coarse[1].wrapping_add_signed(step[1]));
            if factor != 0.0 {
                let band = &mut bands[(dx + 1) as usize][1..=self.fine.extent().line_len()];
                update(band, [couplings], |total, [a]| total + factor * a);
            }
        }
    }

    /// Adds `weight` times a line of A·P1.
    fn add_sums(&self, [y, z]: [usize; 2], weight: f64, sums: &mut [f64]) {
        let ([_, along_y, along_z], line) = (&self.transfer.axes, self.fine.extent().line([y, z]));
        let share_at = |[_, dy, dz]: Offset| {
            weight * along_y.share(y.wrapping_add_signed(dy)) * along_z.share(z.wrapping_add_signed(dz))
        };
        let (own, shares) = (share_at([0; 3]), &self.x_shares[1..]);
        update(sums, [self.fine.sums(line), shares], |total, [sum, share]| total + sum * own * share);
        self.fine.for_each_arm(line, |Arm { offset, couplings }| {
            let (other, other_shares) = (share_at(offset), &self.x_shares[(offset[0] + 1) as usize..]);
            if other != own || offset[0] != 0 {
                update(sums, [couplings, shares, other_shares], |total, [a, share, other_share]| {
                    total + a * (other * other_share - own * share)
                });
            }
        });
    }
}

/// Writes one diagonal of PᵀTP for a tridiagonal T: the couplings to the coarse node `step` further on.
fn project_band(axis: &Axis, [lower, middle, upper]: &[Padded; 3], step: isize, couplings: &mut [f64]) {
    for (k, coupling) in couplings.iter_mut().enumerate() {
        let (origin, before, after) = (axis.origin(k), f64::from(axis.before[k]), f64::from(axis.after[k]));
        let [lower, middle, upper] = [lower, middle, upper].map(|band| &band[origin..origin + 3]);
        // The row of PᵀT at the fine nodes next to the origin.
        let behind = before * middle[0] + lower[1];
        let ahead = upper[1] + after * middle[2];
        // A neighbour's weight there is what this node's leaves of one.
        *coupling = match step {
            -1 => (1.0 - before) * behind + before * lower[0],
            0 => before * behind + (before * upper[0] + middle[1] + after * lower[2]) + after * ahead,
            _ => (1.0 - after) * ahead + after * upper[2],
        };
    }
}
