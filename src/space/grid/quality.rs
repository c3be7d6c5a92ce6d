//! Whether multilinear interpolation suits a stencil, and along which axes.
//!
//! At each node, let l and h be the conductances to the planes before and after it along an axis: the couplings
//! to them, added up, plus the row sum. Two ratios are one for the Laplacian, and bound what the cycle loses.
//!
//! - The *jump* (l + h)²/(4lh) is the energy of linear interpolation over that of the best one.
//! - The *weakness* of an axis is the largest l + h over its own. Sweeps leave errors rough along a weak axis, so
//!   it cannot be halved. With oblique couplings, its own is the Schur complement of the conductance tensor.

use std::ops::Range;

use super::axis::Planes;
use crate::linalg::parallel::{Max, Merge};
use crate::linalg::stencil::{Arm, Stencil};
use crate::linalg::vector::{self, update};

/// The largest loss that is risked at the worst node: the jump of a contrast of 94.
const MAX_LOSS: f64 = 24.0;
/// The same for an axis's weakness, which an interface of that contrast can raise to the contrast itself.
const MAX_WEAKNESS: f64 = 8.0 * MAX_LOSS;
/// Beyond this mean of jump times weakness, the extra cycles cost more than an algebraic set-up.
const MAX_MEAN_LOSS: f64 = 4.0;
/// An axis is halved unless it is weaker than the strongest by this factor on average.
const COMPARABLE: f64 = 2.25;

/// What the levels so far lose together. Either of the first two bounds will do.
#[derive(Clone, Copy, Debug)]
pub(super) struct Loss {
    /// The product of their largest jumps, which is small if the coefficient is smooth.
    compounded: f64,
    /// The jump between the extreme conductances of the finest level.
    by_contrast: f64,
    /// The most that each axis can be weak on the next level, since averaging tensors makes none weaker. Beside a
    /// jump, the couplings of a single coarse node can suggest far more.
    weakness: [f64; 3],
}

/// What is measured along one axis.
#[derive(Clone, Copy, Debug, Default)]
struct AxisMeasures {
    total_jump: f64,
    total_weakness: f64,
    largest_jump: f64,
    largest_weakness: f64,
    /// Of the conductances away from the sides, where cells are halved.
    greatest: f64,
    inverse_least: f64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Measures([AxisMeasures; 3]);

impl Merge for Measures {
    fn merge(self, later: Self) -> Self {
        Self(std::array::from_fn(|axis| {
            let (a, b) = (self.0[axis], later.0[axis]);
            AxisMeasures {
                total_jump: a.total_jump + b.total_jump,
                total_weakness: a.total_weakness + b.total_weakness,
                largest_jump: a.largest_jump.max(b.largest_jump),
                largest_weakness: a.largest_weakness.max(b.largest_weakness),
                greatest: a.greatest.max(b.greatest),
                inverse_least: a.inverse_least.max(b.inverse_least),
            }
        }))
    }
}

/// The loss with this level, and the axes to halve; `None` if algebraic coarsening would do better.
pub(super) fn judge(
    stencil: &Stencil,
    planes: &[Planes; 3],
    so_far: Option<Loss>,
) -> Option<(Loss, [bool; 3])> {
    let moving = planes.each_ref().map(Planes::moving);
    let count = moving.iter().map(Range::len).product::<usize>() as f64;
    let scratch =
        || Conductances::new(moving[0].len(), so_far.map_or([f64::INFINITY; 3], |loss| loss.weakness));
    let Measures(axes) =
        stencil.reduce_lines(scratch, |line, nodes| nodes.measure(stencil, line, &moving))?;

    let jump = axes.iter().map(|axis| axis.largest_jump).fold(1.0, f64::max);
    let largest_weakness = axes.map(|axis| axis.largest_weakness);
    let mut loss = match so_far {
        Some(loss) => Loss { compounded: loss.compounded * jump, ..loss },
        None if tie_contrast(stencil, &moving) > MAX_LOSS => return None,
        None => {
            let contrast = axes.iter().map(|axis| axis.greatest * axis.inverse_least).fold(1.0, f64::max);
            Loss {
                compounded: jump,
                by_contrast: jump.max(jump_between(1.0, contrast)),
                weakness: largest_weakness,
            }
        }
    };
    let weakness: [f64; 3] = std::array::from_fn(|k| {
        let is_eligible = planes[k].can_halve() && largest_weakness[k] <= MAX_WEAKNESS;
        if is_eligible { axes[k].total_weakness / count } else { f64::INFINITY }
    });
    let least = weakness.into_iter().fold(f64::INFINITY, f64::min);
    let halved = weakness.map(|weakness| weakness < COMPARABLE * least);
    // Halving an axis quarters its conductance beside that of an axis that is kept.
    let is_any_kept = (0..3).any(|k| !halved[k] && stencil.extent().0[k] > 1);
    loss.weakness =
        std::array::from_fn(|k| largest_weakness[k] * if halved[k] && is_any_kept { 4.0 } else { 1.0 });
    let mean_jump = axes.iter().map(|axis| axis.total_jump / count).fold(1.0, f64::max);
    let wins = loss.compounded.min(loss.by_contrast) <= MAX_LOSS && mean_jump * least <= MAX_MEAN_LOSS;
    wins.then_some((loss, halved))
}

/// Whether a mesh's own interpolation wins, given the contrast of the coefficient under each coarse function.
pub(crate) fn interpolation_wins(contrasts: impl ExactSizeIterator<Item = f64>) -> bool {
    let count = contrasts.len() as f64;
    let jumps = contrasts.map(|contrast| jump_between(1.0, contrast));
    let (total, largest) = jumps.fold((0.0, 0.0), |(total, largest), jump| (total + jump, jump.max(largest)));
    largest <= MAX_LOSS && total <= MAX_MEAN_LOSS * count
}

/// It is +∞ unless both are positive.
#[inline(always)]
fn jump_between(low: f64, high: f64) -> f64 {
    let ratio = low / high;
    if ratio > 0.0 { 0.5 + 0.25 * (ratio + ratio.recip()) } else { f64::INFINITY }
}

/// How unevenly row sums hold the nodes. No smooth function can vanish at a few penalty or identity rows.
fn tie_contrast(stencil: &Stencil, [xs, ys, zs]: &[Range<usize>; 3]) -> f64 {
    let extremes = |line: usize, diagonal: &mut Vec<f64>| {
        let [y, z] = stencil.extent().line_position(line);
        if !(ys.contains(&y) && zs.contains(&z)) {
            return (Max(0.0), Max(0.0));
        }
        stencil.write_diagonal(line, xs.clone(), diagonal);
        let inputs = [&diagonal[..], &stencil.sums(line)[xs.clone()]];
        let freedom = |[diagonal, sum]: [f64; 2]| 1.0 - sum.max(0.0) / diagonal;
        (vector::max(inputs, freedom), vector::max(inputs, |entries| freedom(entries).recip()))
    };
    let extremes = stencil.reduce_lines(|| vec![0.0; xs.len()], extremes);
    extremes.map_or(1.0, |(Max(greatest), Max(inverse_least))| greatest * inverse_least)
}

/// The conductances at the nodes of one line.
struct Conductances {
    /// For each axis, l and h.
    sides: [[Vec<f64>; 2]; 3],
    /// For each axis, the tensor's entry between the other two.
    oblique: [Vec<f64>; 3],
    /// For each axis, l + h.
    totals: [Vec<f64>; 3],
    ratios: Vec<f64>,
    weakness_bounds: [f64; 3],
}

impl Conductances {
    fn new(len: usize, weakness_bounds: [f64; 3]) -> Self {
        let strip = || vec![0.0; len];
        Self {
            sides: std::array::from_fn(|_| [strip(), strip()]),
            oblique: std::array::from_fn(|_| strip()),
            totals: std::array::from_fn(|_| strip()),
            ratios: strip(),
            weakness_bounds,
        }
    }

    fn measure(&mut self, stencil: &Stencil, line: usize, moving: &[Range<usize>; 3]) -> Measures {
        let (extent, mut measures) = (stencil.extent(), Measures::default());
        let ([y, z], xs) = (extent.line_position(line), &moving[0]);
        if !(moving[1].contains(&y) && moving[2].contains(&z)) {
            return measures;
        }
        self.collect(stencil, line, xs.start);
        let is_inner = |axis: usize, at: usize| extent.wraps(axis) || (1..extent.0[axis] - 1).contains(&at);
        let inner_xs = usize::from(!is_inner(0, xs.start))..xs.len() - usize::from(!is_inner(0, xs.end - 1));
        let is_inner_line = (is_inner(1, y) || extent.0[1] == 1) && (is_inner(2, z) || extent.0[2] == 1);
        for (axis, own) in measures.0.iter_mut().enumerate().filter(|&(axis, _)| extent.0[axis] > 1) {
            let [low, high] = &self.sides[axis];
            if is_inner_line && !inner_xs.is_empty() {
                let (sides, ties) = (
                    [low, high].map(|side| &side[inner_xs.clone()]),
                    &stencil.sums(line)[xs.start + inner_xs.start..],
                );
                own.greatest =
                    vector::max([sides[0], sides[1], ties], |[l, h, tie]| l.max(h) - tie.max(0.0)).0;
                own.inverse_least = vector::max(sides, |[l, h]| l.min(h).recip()).0;
            }
            // A plane at an end does not lie between two others.
            let between = match axis {
                0 => inner_xs.clone(),
                _ => 0..if is_inner(axis, [y, z][axis - 1]) { xs.len() } else { 0 },
            };
            self.ratios.fill(1.0);
            let sides = [low, high].map(|side| &side[between.start..]);
            update(&mut self.ratios[between], sides, |_, [l, h]| jump_between(l, h));
            (own.total_jump, own.largest_jump) = self.total_and_largest();
            self.write_weakness(axis);
            (own.total_weakness, own.largest_weakness) = self.total_and_largest();
        }
        measures
    }

    /// Adds up a line's couplings, from the node `first` on.
    fn collect(&mut self, stencil: &Stencil, line: usize, first: usize) {
        self.sides.iter_mut().flatten().chain(&mut self.oblique).for_each(|strip| strip.fill(0.0));
        stencil.for_each_arm(line, |Arm { offset, couplings }| {
            for axis in 0..3 {
                if offset[axis] != 0 {
                    let side = &mut self.sides[axis][usize::from(offset[axis] > 0)];
                    update(side, [&couplings[first..]], |total, [a]| total - a);
                }
                let sign = (offset[(axis + 1) % 3] * offset[(axis + 2) % 3]) as f64;
                if sign != 0.0 {
                    update(&mut self.oblique[axis], [&couplings[first..]], |total, [a]| total - sign * a);
                }
            }
        });
        for ([low, high], total) in self.sides.iter_mut().zip(&mut self.totals) {
            for side in [&mut *low, &mut *high] {
                update(side, [&stencil.sums(line)[first..]], |side, [tie]| side.max(0.0) + tie.max(0.0));
            }
            update(total, [low, high], |_, [l, h]| l + h);
        }
    }

    fn write_weakness(&mut self, axis: usize) {
        let [a, b, c] = [0, 1, 2].map(|k| (axis + k) % 3);
        let inputs = [
            &self.totals[a],
            &self.totals[b],
            &self.totals[c],
            &self.oblique[c],
            &self.oblique[b],
            &self.oblique[a],
        ];
        let bound = self.weakness_bounds[axis];
        update(&mut self.ratios, inputs.map(|strip| &strip[..]), |_, [aa, bb, cc, ab, ac, bc]| {
            // Relative to the largest, and with a floor for an axis that the grid does not have.
            let scale = aa.max(bb).max(cc).recip();
            let [aa, bb, cc] = [aa * scale, bb * scale + f64::EPSILON, cc * scale + f64::EPSILON];
            let [ab, ac, bc] = [ab * scale, ac * scale, bc * scale];
            let minor = bb * cc - bc * bc;
            let determinant = aa * minor - (ab * ab * cc + ac * ac * bb - 2.0 * ab * ac * bc);
            if (determinant > 0.0) & (minor > 0.0) { (minor / determinant).min(bound) } else { bound }
        });
    }

    fn total_and_largest(&self) -> (f64, f64) {
        (vector::sum([&self.ratios], |[ratio]| ratio), vector::max([&self.ratios], |[ratio]| ratio).0)
    }
}
