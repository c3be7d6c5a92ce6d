//! How often to cut each cell, for a given fall of the error.
//!
//! Where the solution is smooth, a cut divides the square of each cell's error by 2^(1 + 2p/d), for the order p and the
//! dimension d. The fewest cells reach a given error if all have the same, so each is cut until it is below a level. At
//! a singular vertex the error falls more slowly. That shows in the last refinement, and its cells are cut further.

use crate::error::{Result, check_non_negative, check_parameter, check_size};
use crate::fem::Mesh;
use crate::fem::mesh::bisection::Demand;
use crate::linalg::parallel::tabulate;

/// The logarithms of the indicators are rounded to this share of the fall in one cut.
const BINS_PER_CUT: usize = 16;
/// Indicators that are more cuts than this below the largest are not told apart.
const RANGE: usize = 64;
/// A cell is cut at most this often more than it takes to halve its edges. An indicator does not foresee more.
const EXTRA_CUTS: usize = 2;
/// A vertex is singular if its indicator has fallen at less than this share of the smooth rate.
const SINGULAR: f64 = 0.5;
/// It is cut at most this many times as often as the last time.
const SINGULAR_GROWTH: f64 = 3.0;
/// No cell is made smaller than this share of its coordinates, or than this.
const LEAST_SHARE: f64 = 1e-11;
const LEAST_HEIGHT: f64 = 1e-80;

impl Mesh {
    /// The mesh refined where these `indicators` of the error are large, so that the root of the sum of their squares is
    /// expected to fall by a `factor`. A factor of two to four is a good step.
    ///
    /// Each cell is cut as [`refined_at`](Self::refined_at) does, up to a few times. An indicator that has not fallen as
    /// expected since the last call marks a singular point, towards which the mesh is graded faster. A cell that is near the
    /// resolution of its coordinates is left as it is.
    ///
    /// # Errors
    /// Not one indicator for each cell, one that is negative or not finite, a factor that is not above one, or as
    /// [`refined_at`](Self::refined_at).
    pub fn refined_by(&self, indicators: &[f64], factor: f64) -> Result<Self> {
        self.with_order(1)?.bisected(self.demand(indicators, factor)?)?.with_order(self.order())
    }

    pub(super) fn demand(&self, indicators: &[f64], factor: f64) -> Result<Demand> {
        check_size("number of indicators", self.cell_count(), indicators.len())?;
        check_non_negative("the indicator", indicators)?;
        check_parameter("the factor on the error", factor, factor > 1.0, "finite and above 1")?;
        // In the logarithms of the indicators themselves.
        let rate = 0.5 + self.order() as f64 / self.dimension() as f64;
        let logs = tabulate(indicators.len(), |cell| indicators[cell].log2());
        let level = level_for(&logs, rate, factor);

        let most = (self.dimension() + EXTRA_CUTS) as f64;
        let cuts = |cell: usize| match ((logs[cell] - level) / rate).ceil() {
            wanted if wanted > 0.0 => wanted.min(most).min(self.possible_cuts(cell)) as u8,
            _ => 0,
        };
        let mut demand = Demand {
            by_cell: tabulate(logs.len(), cuts),
            by_vertex: Vec::new(),
            peaks: vec![f64::NEG_INFINITY; self.vertex_count()],
        };
        let mut worst_cells = vec![0; self.vertex_count()];
        for (cell, &log) in logs.iter().enumerate() {
            for corner in self.corners(cell).into_iter().map(|corner| corner as usize) {
                if log > demand.peaks[corner] {
                    (demand.peaks[corner], worst_cells[corner]) = (log, cell);
                }
            }
        }
        let Some(last) = self.last_bisection() else { return Ok(demand) };
        let at_vertex = |vertex: usize| {
            let (peak, generations) = (demand.peaks[vertex], f64::from(last.generations[vertex]));
            let observed = (last.peaks[vertex] - peak) / generations;
            if !(peak > level && observed > 0.0 && observed < SINGULAR * rate) {
                return 0;
            }
            ((peak - level) / observed)
                .ceil()
                .min(SINGULAR_GROWTH * generations)
                .min(self.possible_cuts(worst_cells[vertex])) as u8
        };
        demand.by_vertex = tabulate(last.peaks.len(), at_vertex);
        Ok(demand)
    }

    /// How often a cell can be cut before rounding spoils its shape.
    fn possible_cuts(&self, cell: usize) -> f64 {
        let simplex = self.simplex(cell);
        let size = simplex.corners()[0][..self.dimension()].iter().fold(0.0, |size, x| x.abs().max(size));
        (self.dimension() as f64 * (simplex.least_height() / (LEAST_SHARE * size).max(LEAST_HEIGHT)).log2())
            .min(f64::from(u8::MAX / 2))
    }
}

/// The highest level of the indicators' `logs` at which their root sum of squares is expected to fall by the `factor`.
fn level_for(logs: &[f64], rate: f64, factor: f64) -> f64 {
    let (top, width) = (logs.iter().copied().fold(f64::NEG_INFINITY, f64::max), rate / BINS_PER_CUT as f64);
    let mut counts = [0.0; RANGE * BINS_PER_CUT];
    logs.iter()
        .filter(|log| log.is_finite())
        .for_each(|log| counts[(((top - log) / width) as usize).min(counts.len() - 1)] += 1.0);
    // A cut makes two cells, each with the square of an indicator that has fallen by the rate.
    let fall = (1.0 - 2.0 * rate).exp2();
    let mut squares: Vec<f64> =
        (0..).zip(counts).map(|(bin, count)| count * (-2.0 * width * f64::from(bin)).exp2()).collect();
    let mut total: f64 = squares.iter().sum();
    let goal = total / (factor * factor);
    let mut bins = 0;
    while total > goal && bins < squares.len() {
        // The level sinks by one bin, so that bin and each that is a whole number of cuts above it gets one more.
        for square in squares[..=bins].iter_mut().rev().step_by(BINS_PER_CUT) {
            total -= (1.0 - fall) * *square;
            *square *= fall;
        }
        bins += 1;
    }
    top - width * bins as f64
}
