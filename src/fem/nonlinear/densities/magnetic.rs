//! A magnetic material from a measured table.

use super::{Density, flux_by_slope, tangent_by_slope};
use crate::error::{MeshError, Result};
use crate::fem::element::vector::{Tensor, Vector, length};

/// Iron or steel in plane magnetostatics: u is the vector potential, |∇u| is B, and W = ∫ H dB.
///
/// The source is the current density, and air beside it has the diffusion [`VACUUM`](Self::VACUUM). All is in SI units.
/// Between the rows, H is a monotone cubic with a continuous slope. Beyond them it rises as in vacuum.
///
/// ```
/// use additive_schwarz::fem::densities::BhCurve;
///
/// let steel = BhCurve::new(&[[0.5, 60.0], [1.0, 130.0], [1.5, 1200.0], [2.0, 55_000.0]])?;
/// assert_eq!(steel.field_strength(1.5), 1200.0);
/// assert_eq!(steel.field_strength(3.0), 55_000.0 + BhCurve::VACUUM);
/// # Ok::<(), additive_schwarz::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct BhCurve {
    pieces: Vec<Piece>,
}

/// The curve from one row to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Piece {
    /// B and W at its start.
    start: f64,
    energy: f64,
    /// H, by rising powers of the distance from there.
    cubic: [f64; 4],
}

impl Piece {
    /// W, H and dH/dB.
    #[inline(always)]
    fn at(&self, flux_density: f64) -> [f64; 3] {
        let (x, [a, b, c, d]) = (flux_density - self.start, self.cubic);
        [
            self.energy + x * (a + x * (b / 2.0 + x * (c / 3.0 + x * d / 4.0))),
            a + x * (b + x * (c + x * d)),
            b + x * (2.0 * c + x * 3.0 * d),
        ]
    }
}

impl BhCurve {
    /// The reluctivity 1/μ₀ of vacuum, in m/H.
    pub const VACUUM: f64 = 1.0 / (4e-7 * std::f64::consts::PI);

    /// Takes rows of B in tesla and H in A/m. A first row of zeros may be left out.
    ///
    /// # Errors
    /// [`MeshError::BadTable`], if there is no other row, or if B and H do not both rise from each row to the next.
    pub fn new(table: &[[f64; 2]]) -> Result<Self> {
        let first = usize::from(table.first() == Some(&[0.0; 2]));
        let rows: Vec<[f64; 2]> = [[0.0; 2]].iter().chain(&table[first..]).copied().collect();
        let secants: Vec<f64> =
            rows.windows(2).map(|ends| (ends[1][1] - ends[0][1]) / (ends[1][0] - ends[0][0])).collect();
        let rises = |k: usize| rows[k + 1][0] > rows[k][0] && secants[k] > 0.0 && secants[k].is_finite();
        if let Some(k) = (0..secants.len().max(1)).find(|&k| secants.is_empty() || !rises(k)) {
            return Err(MeshError::BadTable {
                row: first + k,
                values: rows.get(k + 1).copied(),
                before: rows[k],
            }
            .into());
        }

        let (slopes, mut pieces, mut energy) = (knot_slopes(&rows, &secants), Vec::new(), 0.0);
        for (k, &secant) in secants.iter().enumerate() {
            let ([start, field], width, [left, right]) =
                (rows[k], rows[k + 1][0] - rows[k][0], [slopes[k], slopes[k + 1]]);
            let cubic = [
                field,
                left,
                (3.0 * secant - 2.0 * left - right) / width,
                (left + right - 2.0 * secant) / (width * width),
            ];
            pieces.push(Piece { start, energy, cubic });
            energy = pieces[k].at(start + width)[0];
        }
        let [start, field] = rows[secants.len()];
        pieces.push(Piece { start, energy, cubic: [field, Self::VACUUM, 0.0, 0.0] });
        Ok(Self { pieces })
    }

    /// H at this B, which has its sign.
    pub fn field_strength(&self, flux_density: f64) -> f64 {
        self.at(flux_density.abs())[1].copysign(flux_density)
    }

    #[inline(always)]
    fn at(&self, flux_density: f64) -> [f64; 3] {
        let begun = self.pieces.partition_point(|piece| piece.start <= flux_density);
        self.pieces[begun.saturating_sub(1)].at(flux_density)
    }
}

/// dH/dB at the rows. A cubic's slope stays positive if those at its ends are below three times its secant.
///
/// Source: Fritsch and Butland's weighted harmonic mean (1984).
fn knot_slopes(rows: &[[f64; 2]], secants: &[f64]) -> Vec<f64> {
    let inner = rows.windows(3).zip(secants.windows(2)).map(|(rows, secants)| {
        let [before, after] = [rows[1][0] - rows[0][0], rows[2][0] - rows[1][0]];
        3.0 * (before + after) / ((before + 2.0 * after) / secants[0] + (2.0 * before + after) / secants[1])
    });
    let last = BhCurve::VACUUM.min(2.0 * secants[secants.len() - 1]);
    [secants[0]].into_iter().chain(inner).chain([last]).collect()
}

impl Density for BhCurve {
    #[inline(always)]
    fn value(&self, _: Vector, gradient: Vector) -> f64 {
        self.at(length(gradient))[0]
    }

    #[inline(always)]
    fn flux(&self, _: Vector, gradient: Vector) -> Vector {
        let slope = length(gradient);
        flux_by_slope(self.at(slope)[1], slope, gradient)
    }

    #[inline(always)]
    fn tangent(&self, _: Vector, gradient: Vector) -> Tensor {
        let slope = length(gradient);
        let [_, derivatives @ ..] = self.at(slope);
        tangent_by_slope(derivatives, slope, gradient)
    }
}
