//! The rate of convergence: Theorem 3.3, and an estimate of the C₀² in it.

use super::analysis::Piece;
use super::{Analysis, Inequality};
use crate::descent::Options;
use crate::energy::terms::Zero;
use crate::energy::{Problem, Quadratic, SeparableConvex};
use crate::error::{Error, Result, check_parameter, check_size};
use crate::linalg::vector::{dot, max_abs};
use crate::multilevel::Multilevel;
use crate::scalar::quasi_random;
use crate::schwarz::Composition;

/// Power steps from each start of the estimate.
const POWER_STEPS: usize = 12;
/// Power steps need no more accuracy than this from their solves.
const SOLVE_TOLERANCE: f64 = 1e-5;

/// Theorem 3.3's bound on the factor by which an iteration shrinks E(u) − E(u*): 1 − τ·min(1, 1/C₀²).
///
/// This is the case μ = 1 of a quadratic F.
pub fn rate_bound(tau: f64, c0_squared: f64) -> f64 {
    1.0 - tau * c0_squared.recip().min(1.0)
}

/// Sharpness: ½|u − u*|² ≤ E(u) − E(u*), where `solution` is u*.
///
/// It is an identity for a linear problem, so it needs a `solution` that is accurate to rounding.
///
/// # Errors
/// A vector of the wrong length.
pub fn sharpness<G: SeparableConvex>(
    problem: &Problem<Quadratic, G>,
    u: &[f64],
    solution: &[f64],
) -> Result<Inequality> {
    let gap = problem.energy_difference(solution, u)?;
    let error: Vec<f64> = u.iter().zip(solution).map(|(u, solution)| u - solution).collect();
    let matrix = problem.smooth().matrix();
    let size = (0..u.len())
        .map(|i| error[i].abs() * matrix.row(i).map(|(j, a)| (a * solution[j]).abs()).sum::<f64>())
        .sum();
    Ok(Inequality::new(0.5 * dot(&error, &matrix.multiply(&error)?), gap, size))
}

impl Analysis<'_> {
    /// An estimate of C₀², from below: the largest Σₖ|wₖ|²/|w|² that a search finds for the paper's splitting.
    ///
    /// It takes power steps from a smooth and from a rough start. For one level these converge to C₀²
    /// itself. With J_H the splitting is not linear, and the steps only seek out the bad directions.
    /// It does not depend on the term, and costs about 25 linear solves. For a
    /// [signed coarse basis](super#signed-coarse-bases) it comes from the [`spectrum`](Self::spectrum).
    ///
    /// # Errors
    /// A singular matrix, or an error of the coarse interpolation.
    pub fn estimate_stability(&self) -> Result<f64> {
        self.check_definite("the estimate of C₀²")?;
        if !self.has_interpolation {
            return Ok(self.spectrum(Composition::Additive)?.least.recip());
        }
        let len = self.weights.len();
        let mut linear = Problem::new(self.metric.with_load(self.weights), self.weights, Zero)?;
        let mut solver = Multilevel::new(&linear)?;
        let mut largest: f64 = 0.0;
        let rough = (0..len).map(|i| quasi_random(i) - 0.5).collect();
        for mut load in [vec![1.0; len], rough] {
            for _ in 0..POWER_STEPS {
                linear.set_load(&load)?;
                let w = solver.solve_with(&linear, Options::new().tolerance(SOLVE_TOLERANCE))?.values;
                let size = max_abs(&w).0.max(f64::MIN_POSITIVE);
                let w: Vec<f64> = w.iter().map(|w| w / size).collect();
                let splitting = self.split(&w)?;
                let parts = self.seminorms(&self.pieces(&splitting)?);
                largest =
                    largest.max(Inequality::new(parts, self.seminorms(&[Piece::whole(w)]), 0.0).ratio());
                load = self.local_gradient(splitting.local());
            }
        }
        Ok(largest)
    }

    /// F, which must be quadratic for its modulus of convexity to be known.
    fn quadratic(&self) -> Result<&Quadratic> {
        self.smooth
            .as_quadratic()
            .ok_or(Error::Unsupported { method: "the bound on the rate", needs: "a quadratic F" })
    }

    /// Σₖ θₖ A wₖ: the gradient of ½Σₖ|wₖ|² in w, with the coarse part held fixed.
    fn local_gradient(&self, local: &[Vec<f64>]) -> Vec<f64> {
        let [mut gradient, mut dense] = [self.weights.len(); 2].map(|len| vec![0.0; len]);
        for ((nodes, unity), values) in self.subdomains().zip(&self.unity).zip(local) {
            nodes.iter().zip(values).for_each(|(&i, &value)| dense[i] = value);
            nodes
                .iter()
                .zip(unity)
                .for_each(|(&i, theta)| gradient[i] += theta * self.matrix().row_dot(i, &dense));
            nodes.iter().for_each(|&i| dense[i] = 0.0);
        }
        gradient
    }

    /// The [`rate_bound`] for τ₀ and the [estimate](Self::estimate_stability) of C₀².
    ///
    /// # Errors
    /// As [`estimate_stability`](Self::estimate_stability), an F that is not quadratic, or a
    /// [signed coarse basis](super#signed-coarse-bases).
    pub fn predicted_rate(&self) -> Result<f64> {
        self.quadratic()?;
        if !self.has_interpolation {
            let needs = "the inequality for the term, which does not apply to a coarse basis without a positive interpolation";
            return Err(Error::Unsupported { method: "the bound on the rate", needs });
        }
        Ok(rate_bound(self.max_step(), self.estimate_stability()?))
    }

    /// Theorem 3.3 for one iteration with step τ: E(`after`) − E(u*) ≤ ρ·(E(`before`) − E(u*)).
    ///
    /// The proof splits only u* − `before`. So ρ is the [`rate_bound`] for the C₀² that this one
    /// pair needs, and the inequality is rigorous: it rests on no estimate.
    ///
    /// # Errors
    /// As [`stable_decomposition`](Self::stable_decomposition), a τ that is not positive, or an F that is not quadratic.
    pub fn contraction(
        &self,
        before: &[f64],
        after: &[f64],
        solution: &[f64],
        tau: f64,
    ) -> Result<Inequality> {
        check_parameter("the step τ", tau, tau > 0.0, "finite and positive")?;
        check_size("length of the vector", before.len(), after.len())?;
        let stable = self.stable_decomposition(solution, before)?;
        let (rate, applies) =
            (rate_bound(tau, stable.smooth.ratio()), self.has_interpolation || stable.nonlinear.holds());
        let problem = Problem::new(self.quadratic()?.clone(), self.weights, self.term)?;
        let (old, new) = (sharpness(&problem, before, solution)?, sharpness(&problem, after, solution)?);
        Ok(Inequality {
            left: new.right,
            right: rate * old.right,
            rounding: new.rounding + old.rounding,
            applies,
        })
    }
}
