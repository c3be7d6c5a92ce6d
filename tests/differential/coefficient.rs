//! Random diffusion coefficients, with values from one up to their contrast.

use super::random::{Point, Random};

pub type Field = Box<dyn Fn(Point) -> f64 + Sync>;

#[derive(Clone, Copy, Debug)]
enum Pattern {
    Constant,
    Lognormal,
    WhiteLognormal,
    Channels,
    Checkerboard,
    Inclusions,
}

/// A scalar coefficient on the unit cube, and its description.
pub fn scalar(random: &mut Random, max_decades: f64) -> (Field, String) {
    use Pattern::*;
    let pattern =
        random.pick(&[Constant, Constant, Lognormal, WhiteLognormal, Channels, Checkerboard, Inclusions]);
    let decades = if random.chance(0.3) { max_decades } else { random.between(0.0, max_decades) };
    let cells = (2 + random.below(9)) as f64;
    let exponent: Field = match pattern {
        Constant => Box::new(|_| 0.0),
        Lognormal => {
            let waves = random.waves(3.0 * cells);
            Box::new(move |at| (0.5 + 0.35 * waves(at)).clamp(0.0, 1.0))
        }
        WhiteLognormal => {
            let [a, b] = [(); 2].map(|()| random.tiles(cells.powi(3)));
            Box::new(move |at| 0.5 * (a(at) + b(at)))
        }
        Channels => {
            let (waves, width) = (random.waves(2.0 * cells), random.between(0.05, 0.4));
            Box::new(move |at| f64::from(waves(at).abs() < width))
        }
        Checkerboard => {
            Box::new(move |at| at.iter().map(|x| (x * cells).floor()).sum::<f64>().rem_euclid(2.0))
        }
        Inclusions => {
            let (tiles, share) = (random.tiles(2.0 * cells), random.between(0.1, 0.9));
            Box::new(move |at| f64::from(tiles(at) < share))
        }
    };
    (Box::new(move |at| 10_f64.powf(decades * exponent(at))), format!("{pattern:?} 1e{decades:.1}"))
}

/// A tensor that is `ratio` along one direction and one across it.
pub fn anisotropy(random: &mut Random, dimension: usize, ratio: f64) -> [Point; 3] {
    let (sin, cos) = if random.chance(0.3) { (0.0, 1.0) } else { random.between(0.0, 3.2).sin_cos() };
    let (rise, run) = if dimension == 3 { random.between(0.0, 1.5).sin_cos() } else { (0.0, 1.0) };
    let along = [run * cos, run * sin, rise];
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| f64::from(i == j) + (ratio - 1.0) * (along[i] * along[j])))
}
