//! Curvature that an estimate of the error can rely on.
//!
//! Under a barrier, or with a node that a tiny force holds on a bound, the tangent is so steep that Newton's correction
//! is small though the error is not. A correction below some reach that is computed with the secants over that reach
//! does not have this fault.

use std::ops::Range;

use crate::descent::point::has_stiff_node;
use crate::descent::{Nodes, Point};
use crate::energy::null_space::deflation::hold_supports;
use crate::energy::objective::Objective;
use crate::linalg::parallel::{BLOCK, Max, blocks};
use crate::linalg::vector::{self, update};
use crate::scalar::Real;

/// Writes the point's curvature, or that of the secants over `reach` where those are flatter by a tenth. Says whether
/// any are.
///
/// With `Nodes::Stiff` it passes over a smooth term's blocks without such a node.
pub(super) fn write<T: Real>(
    objective: &Objective<'_, T>,
    point: &Point<T>,
    (reach, visited): (f64, Nodes),
    softened: &mut [T],
) -> bool {
    let changed = blocks(objective.len, [&mut *softened], |rows, [softened]| {
        let [curvature, bounds] =
            [&point.curvature, objective.l1_diagonal].map(|vector| &vector[rows.clone()]);
        if visited == Nodes::Stiff && objective.is_smooth && !has_stiff_node(curvature, bounds) {
            softened.copy_from_slice(curvature);
            return Max(0.0);
        }
        write_flatter_secants(objective, point, rows, T::of(reach), softened);
        update(softened, [curvature, bounds], |secant, [d, bound]| {
            let limit = if d < T::infinity() { T::of(0.9) * d - T::epsilon() * bound } else { bound };
            if secant < limit { secant } else { d }
        });
        vector::max([softened, curvature], |[new, old]| f64::from(new < old))
    });
    let has_changed = objective.comm.largest(changed) > 0.0;
    if has_changed && !objective.is_smooth {
        // Without its support a floating component would pass its whole residual off as imbalance.
        hold_supports(objective, &point.values, softened);
    }
    has_changed
}

/// Writes the flatter of the secants of wφ′ from each of a block's values and forces. A bound bars one.
fn write_flatter_secants<T: Real>(
    objective: &Objective<'_, T>,
    point: &Point<T>,
    rows: Range<usize>,
    reach: T,
    secants: &mut [T],
) {
    let (y, force) = (&point.values[rows.clone()], &point.force[rows.clone()]);
    let mut buffers = [[T::zero(); BLOCK]; 3];
    let [moved, feasible, slopes] = buffers.each_mut().map(|buffer| &mut buffer[..rows.len()]);
    secants.fill(T::infinity());
    for step in [reach, -reach] {
        update(moved, [y], |_, [y]| y + step);
        feasible.copy_from_slice(moved);
        if !objective.is_smooth {
            objective.term.project(&objective.nodes[rows.clone()], feasible);
        }
        objective.forces(rows.clone(), feasible, slopes);
        update(secants, [moved, feasible, slopes, force], |least, [moved, feasible, slope, force]| {
            let secant = (slope - force) / step;
            if (moved == feasible) & (secant < least) { secant.max(T::zero()) } else { least }
        });
    }
}
