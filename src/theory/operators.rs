//! The two tools of the paper's splitting: the partition of unity and the coarse interpolation.

use super::analysis::Piece;
use super::{Analysis, Inequality};
use crate::error::Result;
use crate::linalg::vector::max_abs;

/// The properties of the weights θₖ. That θₖ vanishes outside subdomain k is so by how they are given.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PartitionOfUnity {
    /// 0 ≤ min θₖ.
    pub non_negative: Inequality,
    /// max |Σₖ θₖ − 1| ≤ 0.
    pub sums_to_one: Inequality,
    /// The largest change of a θₖ between coupled unknowns, against 1/δ with δ in cells.
    pub slope: Inequality,
}

/// The properties of the coarse interpolation J, for one w.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CoarseInterpolation {
    /// The furthest that Jw lies outside the interval from 0 to w, ≤ 0.
    pub positivity: Inequality,
    /// |Jw| against |w|. By Lemma 4.2, their ratio is at most a multiple of C_d.
    pub stability: Inequality,
    /// ‖w − Jw‖ in the weights' L² norm, against |w|. Their ratio is at most a multiple of C_d·H.
    pub approximation: Inequality,
}

impl Analysis<'_> {
    /// Checks the decomposition's partition of unity, whose subdomains have been grown by `overlap` cells.
    pub fn partition_of_unity(&self, overlap: usize) -> PartitionOfUnity {
        let [mut totals, mut theta] = [self.weights.len(); 2].map(|len| vec![0.0; len]);
        let mut steepest: f64 = 0.0;
        for (nodes, unity) in self.subdomains().zip(&self.unity) {
            for (&i, &weight) in nodes.iter().zip(unity) {
                totals[i] += weight;
                theta[i] = weight;
            }
            let changes = nodes.iter().flat_map(|&i| self.matrix().row(i).map(move |(j, _)| (i, j)));
            steepest = changes.map(|(i, j)| (theta[i] - theta[j]).abs()).fold(steepest, f64::max);
            nodes.iter().for_each(|&i| theta[i] = 0.0);
        }
        PartitionOfUnity {
            non_negative: Inequality::worst(
                self.unity.iter().flatten().map(|&weight| Inequality::new(0.0, weight, 1.0)),
            ),
            sums_to_one: Inequality::worst(
                totals.iter().map(|total| Inequality::new((total - 1.0).abs(), 0.0, 1.0)),
            ),
            slope: Inequality::new(steepest, 1.0 / overlap as f64, 0.0),
        }
    }

    /// Checks the decomposition's coarse interpolation on `w`. With no coarse space, it is zero.
    ///
    /// # Errors
    /// As [`split`](Self::split).
    pub fn coarse_interpolation(&self, w: &[f64]) -> Result<CoarseInterpolation> {
        let coarse = self.prolong(self.split(w)?.coarse())?;
        let size = max_abs(w).0;
        let outside = w
            .iter()
            .zip(&coarse)
            .map(|(w, coarse)| Inequality::new((w.min(0.0) - coarse).max(coarse - w.max(0.0)), 0.0, size));
        let error: f64 = (0..w.len()).map(|i| self.weights[i] * (w[i] - coarse[i]).powi(2)).sum();
        let seminorm = |w: &[f64]| self.seminorms(&[Piece::whole(w.to_vec())]).max(0.0).sqrt();
        Ok(CoarseInterpolation {
            positivity: Inequality { applies: self.has_interpolation, ..Inequality::worst(outside) },
            stability: Inequality::new(seminorm(&coarse), seminorm(w), 0.0),
            approximation: Inequality::new(error.sqrt(), seminorm(w), 0.0),
        })
    }
}
