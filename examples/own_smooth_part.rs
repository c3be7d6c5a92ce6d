//! A smooth part written by hand: the length of a string that is pulled taut over a disc.

use additive_schwarz::terms::Bounds;
use additive_schwarz::{Problem, Result, SmoothConvex, solve};

/// F(u) = Σ √(h² + (uᵢ − uᵢ₋₁)²) over the segments of [−1, 1], with u = 0 at both ends.
#[derive(Debug)]
pub struct Length {
    /// How many there are.
    pub segments: usize,
}

impl Length {
    fn width(&self) -> f64 {
        2.0 / self.segments as f64
    }

    /// The rise and the length of the segment that ends at unknown `k`.
    fn segment(&self, u: &[f64], k: usize) -> (f64, f64) {
        let rise = u.get(k).unwrap_or(&0.0) - u.get(k.wrapping_sub(1)).unwrap_or(&0.0);
        (rise, rise.hypot(self.width()))
    }
}

impl SmoothConvex for Length {
    type Scalar = f64;

    fn unknowns(&self) -> usize {
        self.segments - 1
    }

    fn value(&self, u: &[f64]) -> f64 {
        (0..self.segments).map(|k| self.segment(u, k).1).sum()
    }

    fn partial_derivative(&self, u: &[f64], i: usize) -> f64 {
        let [before, after] = [i, i + 1].map(|k| self.segment(u, k));
        before.0 / before.1 - after.0 / after.1
    }

    fn hessian_row(&self, u: &[f64], i: usize, entry: &mut dyn FnMut(usize, f64)) {
        for (k, neighbour) in [(i, i.wrapping_sub(1)), (i + 1, i + 1)] {
            let stiffness = self.width().powi(2) / self.segment(u, k).1.powi(3);
            entry(i, stiffness);
            if neighbour < u.len() {
                entry(neighbour, -stiffness);
            }
        }
    }
}

/// The string's length over a disc of radius ½. Two tangents and an arc make √3 + π/6.
pub fn run(segments: usize) -> Result<f64> {
    let length = Length { segments };
    let disc = (1..segments).map(|i| (0.25 - (i as f64 * length.width() - 1.0).powi(2)).max(0.0).sqrt());
    let disc = Bounds::lower(disc.collect::<Vec<_>>());
    Ok(solve(&Problem::new(length, &vec![1.0; segments - 1], disc)?)?.report.energy)
}

fn main() -> Result<()> {
    println!("length {:.6}, against {:.6}", run(1000)?, 3.0_f64.sqrt() + std::f64::consts::PI / 6.0);
    Ok(())
}
