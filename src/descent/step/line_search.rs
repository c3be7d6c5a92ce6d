//! The line search. It looks at slopes alone: differences of energies are lost to rounding.

use crate::error::Result;

/// No energy with a minimum falls steeply for this many Newton steps, unless infinite curvature made them tiny.
pub(crate) const FAR: f64 = 1e30;
/// A step is long enough once the slope has fallen to this share of the first.
const FLAT: f64 = 0.1;
const MAX_TRIALS: usize = 80;
/// A secant aims this share of the first slope below the highest one allowed, so that it does not just miss.
const AIM: f64 = 1e-3;
/// The most that one trial differs from the last, as a factor.
const MAX_REACH: f64 = 1e8;
/// A bracket this narrow, relative to its end, holds a kink.
const NARROW: f64 = 1e-3;
/// If the slopes at the ends differ by more than this factor, secants crawl, and the bracket is halved instead.
const LOPSIDED: f64 = 10.0;

/// A convex function of the step t ≥ 0, as seen from t = 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    /// The slope at zero, which is negative.
    pub(crate) slope: f64,
    /// A lower bound on the second derivative everywhere.
    pub(crate) least_curvature: f64,
    pub(crate) guess: f64,
    pub(crate) limit: f64,
    /// An energy that still falls steeply beyond this step is unbounded.
    pub(crate) horizon: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Outcome {
    /// A step that lowers the energy; it was the last one tried.
    Step(f64),
    /// The slope is NaN at this step, and still steep just before it.
    Undefined(f64),
    Unbounded,
}

/// Finds a step near the minimum at which the energy is sure not to have risen.
///
/// `slope_at` gives the derivative from the left, which may have overflowed.
pub(crate) fn search(line: Line, mut slope_at: impl FnMut(f64) -> Result<f64>) -> Result<Outcome> {
    let steep = -line.slope;
    // By convexity, the energy at t is below that at zero if the slope there is at most this.
    let highest = |t: f64| (FLAT * steep).min(0.5 * t * line.least_curvature);
    let (mut short, mut long) = ((0.0, line.slope), (f64::INFINITY, f64::INFINITY));
    let mut t = line.guess.min(line.limit);
    let mut reach: f64 = 2.0;
    for trial in 0..MAX_TRIALS {
        let slope = slope_at(t)?;
        if slope <= highest(t) && (slope >= -FLAT * steep || t == line.limit) {
            return Ok(Outcome::Step(t));
        }
        let before = short;
        *(if slope < 0.0 { &mut short } else { &mut long }) = (t, slope);
        let target = (highest(t) - AIM * steep).min(0.0);
        let secant = |a: (f64, f64), b: (f64, f64)| a.0 + (b.0 - a.0) * (target - a.1) / (b.1 - a.1);
        // Squaring the reach crosses any number of magnitudes in a few trials.
        reach = (reach * reach).min(MAX_REACH);

        t = if long.0.is_infinite() {
            if t > line.horizon {
                return Ok(Outcome::Unbounded);
            }
            let further = if short.1 > before.1 { secant(before, short) } else { f64::INFINITY };
            further.max(if trial == 0 { t } else { 2.0 * t }).min(reach * t).min(line.limit)
        } else if long.0 - short.0 < NARROW * long.0 {
            break;
        } else if long.1 < -LOPSIDED * short.1 && trial % 3 != 2 {
            secant(short, long)
        } else if short.0 == 0.0 {
            long.0 / reach
        } else {
            short.0.sqrt() * long.0.sqrt()
        };
    }
    if long.1.is_nan() {
        return Ok(Outcome::Undefined(long.0));
    }
    slope_at(short.0)?;
    Ok(Outcome::Step(short.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(slope: impl Fn(f64) -> f64, guess: f64) -> Outcome {
        search(
            Line { slope: slope(0.0), least_curvature: 0.0, guess, limit: f64::INFINITY, horizon: 1e30 },
            |t| Ok(slope(t)),
        )
        .unwrap()
    }

    #[test]
    fn finds_the_foot_of_an_exponential_from_any_guess() {
        for guess in [1e-12, 1.0, 1e3, 1e20] {
            let Outcome::Step(t) = step(|t| t.exp() - 1e6, guess) else { panic!("no step from {guess}") };
            assert!((0.9e6_f64.ln()..=1e6_f64.ln()).contains(&t), "{t} from {guess}");
        }
    }

    #[test]
    fn stops_short_of_a_kink_and_tells_the_failures_apart() {
        let Outcome::Step(t) = step(|t| if t <= 0.3 { -1.0 } else { 0.05 }, 1.0) else { panic!("no step") };
        assert!((0.299..=0.3).contains(&t), "{t}");
        assert_eq!(step(|_| -1.0, 1.0), Outcome::Unbounded);
        assert!(matches!(step(|t| if t < 0.5 { -1.0 } else { f64::NAN }, 1.0), Outcome::Undefined(_)));
    }
}
