//! Seeded random numbers and fields, the same on every machine.

pub type Point = [f64; 3];

/// The SplitMix64 generator.
#[derive(Clone)]
pub struct Random(pub u64);

impl Random {
    /// Uniform in [0, 1).
    pub fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) >> 11) as f64 / (1_u64 << 53) as f64
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.unit()
    }

    /// Ten to a uniform power.
    pub fn decades(&mut self, low: f64, high: f64) -> f64 {
        10_f64.powf(self.between(low, high))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }

    pub fn pick<X: Copy>(&mut self, choices: &[X]) -> X {
        choices[self.below(choices.len())]
    }

    /// A smooth field on the unit cube, of size about one, with wave numbers up to `most`.
    pub fn waves(&mut self, most: f64) -> impl Fn(Point) -> f64 + Sync + use<> {
        let waves: [[f64; 4]; 4] = [(); 4].map(|()| {
            let [x, y, z] = [(); 3].map(|()| self.between(-most, most));
            [x, y, z, self.between(0.0, std::f64::consts::TAU)]
        });
        move |[x, y, z]| waves.iter().map(|k| 0.5 * (k[0] * x + k[1] * y + k[2] * z + k[3]).sin()).sum()
    }

    /// A field that is uniform in [0, 1) and constant on each of `cells` boxes a side.
    pub fn tiles(&mut self, cells: f64) -> impl Fn(Point) -> f64 + Sync + use<> {
        let seed = self.unit().to_bits();
        move |at| {
            let hash = |seed: u64, x: &f64| Random(seed ^ (x * cells).floor() as i64 as u64).unit().to_bits();
            Random(at.iter().fold(seed, hash)).unit()
        }
    }
}
