//! An F that is not quadratic, and has the solution of a quadratic one.
//!
//! Each negative coupling gets a spring ψ beside it, which is preloaded so that it exerts no force at that solution.

use additive_schwarz::{Quadratic, Real, SmoothConvex};
use serde::{Deserialize, Serialize};

use super::case::Case;
use super::random::Random;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Law {
    /// t⁴/4, which is flat at zero.
    Quartic,
    /// √(1 + t²), whose force saturates.
    Area,
    /// (1 + t²)³/6.
    Sextic,
}

impl Law {
    /// ψ, ψ′ and ψ″.
    fn at(self, t: f64) -> [f64; 3] {
        let s = 1.0 + t * t;
        match self {
            Self::Quartic => [t.powi(4) / 4.0, t.powi(3), 3.0 * t * t],
            Self::Area => [s.sqrt(), t / s.sqrt(), s.powf(-1.5)],
            Self::Sextic => [s.powi(3) / 6.0, t * s * s, s * (s + 4.0 * t * t)],
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Springs {
    law: Law,
    /// The stiffness of a spring over that of its coupling.
    strength: f64,
    /// The stretch at which t is one.
    stretch: f64,
    has_approximation: bool,
}

impl Springs {
    pub fn draw(random: &mut Random, case: &Case, solution: &[f64]) -> Self {
        let level = |i: usize| solution[i] / case.kernel[i];
        let stretches = (0..solution.len())
            .flat_map(|i| case.matrix.row(i).map(move |(j, _)| (level(i) - level(j)).abs()));
        Self {
            law: random.pick(&[Law::Quartic, Law::Area, Law::Sextic]),
            strength: random.decades(-1.0, 2.0),
            stretch: stretches.fold(1e-3 * case.unit, f64::max) * random.decades(-0.3, 0.5),
            has_approximation: random.chance(0.5),
        }
    }

    /// The most that they multiply a coupling by at the solution, and so its rounding.
    pub fn stiffening(&self) -> f64 {
        1.0 + self.strength * self.law.at(2.0)[2].max(1.0)
    }

    pub fn beside<'a, T: Real>(
        self,
        linear: Quadratic<T>,
        case: &'a Case,
        solution: &'a [f64],
    ) -> Sprung<'a, T> {
        Sprung { linear, springs: self, case, solution }
    }
}

pub struct Sprung<'a, T> {
    linear: Quadratic<T>,
    springs: Springs,
    case: &'a Case,
    solution: &'a [f64],
}

impl<T: Real> Sprung<'_, T> {
    /// The other end of each spring at `i`, with its energy and two derivatives by uᵢ/kᵢ.
    fn around(&self, u: &[T], i: usize) -> impl Iterator<Item = (usize, [f64; 3])> {
        let (Springs { law, strength, stretch, .. }, kernel) = (self.springs, &self.case.kernel);
        self.case.matrix.row(i).filter(move |&(j, a)| j != i && a < 0.0).map(move |(j, a)| {
            let t = (u[i].widen() / kernel[i] - u[j].widen() / kernel[j]) / stretch;
            let rest = (self.solution[i] / kernel[i] - self.solution[j] / kernel[j]) / stretch;
            let ([value, force, bend], [rest_value, preload, _]) = (law.at(t), law.at(rest));
            let stiffness = -a * (kernel[i] * kernel[j]) * strength;
            let energy = (value - rest_value - preload * (t - rest)) * stretch * stretch;
            (j, [energy, (force - preload) * stretch, bend].map(|x| stiffness * x))
        })
    }
}

impl<T: Real> SmoothConvex for Sprung<'_, T> {
    type Scalar = T;

    fn unknowns(&self) -> usize {
        self.linear.unknowns()
    }

    fn value(&self, u: &[T]) -> T {
        let energies = (0..u.len()).flat_map(|i| self.around(u, i)).map(|(_, [energy, ..])| 0.5 * energy);
        self.linear.value(u) + T::of(energies.sum())
    }

    fn partial_derivative(&self, u: &[T], i: usize) -> T {
        let force: f64 = self.around(u, i).map(|(_, [_, force, _])| force).sum();
        self.linear.partial_derivative(u, i) + T::of(force / self.case.kernel[i])
    }

    fn hessian_row(&self, u: &[T], i: usize, entry: &mut dyn FnMut(usize, T)) {
        self.linear.hessian_row(u, i, entry);
        let (kernel, mut diagonal) = (&self.case.kernel, 0.0);
        for (j, [.., bend]) in self.around(u, i) {
            entry(j, T::of(-bend / (kernel[i] * kernel[j])));
            diagonal += bend;
        }
        entry(i, T::of(diagonal / (kernel[i] * kernel[i])));
    }

    fn approximation(&self) -> Option<&Quadratic<T>> {
        self.springs.has_approximation.then_some(&self.linear)
    }
}
