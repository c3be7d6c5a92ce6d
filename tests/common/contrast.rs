//! High-contrast problems and measurements on them, for the tests and the benchmark of the coarse spaces.

use std::ops::ControlFlow;

use additive_schwarz::fem::{Diffusion, Equation, Mesh, Part, System};
use additive_schwarz::terms::{Bounds, L1, Monomial, Sinh, Zero};
use additive_schwarz::*;

use crate::channels::is_in_channels;
use crate::random::{Point, Random};

pub type Term = Box<dyn SeparableConvex>;

pub const THRESHOLD: f64 = 1.25;

/// Where in the unit square or cube the diffusion is large.
#[derive(Clone, Copy, Debug)]
pub enum Field {
    Channels,
    /// Three in ten of 12 boxes a side.
    Inclusions,
    /// A logarithm that is uniformly random in each of 24 boxes a side.
    Noise,
    /// A logarithm that is a sum of random waves.
    Smooth,
    /// Winding channels along the zeros of those waves.
    Veins,
}

impl Field {
    pub fn equation(self, mesh: &Mesh, contrast: f64) -> Equation<'_> {
        let random = &mut Random(7);
        let (boxes, small_boxes, waves) = (random.tiles(12.0), random.tiles(24.0), random.waves(20.0));
        let exponent = move |x: Point| match self {
            Self::Channels => f64::from(is_in_channels(x)),
            Self::Inclusions => f64::from(boxes(x) < 0.3),
            Self::Noise => small_boxes(x),
            Self::Smooth => (0.5 + 0.35 * waves(x)).clamp(0.0, 1.0),
            Self::Veins => f64::from(waves(x).abs() < 0.15),
        };
        let diffusion = Diffusion::scalar(move |x| contrast.powf(exponent(x)));
        Equation::new(mesh).diffusion(Part::all(), diffusion).zero_boundary()
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Nonlinearity {
    /// sinh u, under a load of 100.
    Sinh,
    /// 10|u|, under a load that changes sign.
    L1,
    /// A curved ceiling that the load of 100 presses u against.
    Bounds,
}

impl Nonlinearity {
    /// Adds the load, and assembles.
    pub fn pose(self, equation: Equation<'_>, mesh: &Mesh) -> System<Term> {
        let equation = match self {
            Self::Sinh | Self::Bounds => equation.source(|_| 100.0),
            Self::L1 => {
                equation.source(|[x, y, _]| 100.0 * (6.0 * x).sin() * (9.0 * y).sin() + 60.0 * (x - 0.5))
            }
        };
        let term: Term = match self {
            Self::Sinh => Box::new(Sinh::new(1.0, 1.0)),
            Self::L1 => Box::new(L1::new(10.0)),
            Self::Bounds => {
                let free = equation.assemble(Zero).unwrap().solve().unwrap().values;
                let top = free.into_iter().fold(0.0, f64::max);
                let ceiling =
                    mesh.interpolate(|[x, y, _]| top * (0.3 + 2.0 * (x - 0.5).hypot(y - 0.5).powi(2)));
                Box::new(Bounds::between(vec![0.0; ceiling.len()], ceiling))
            }
        };
        equation.assemble(term).unwrap()
    }
}

/// The `subdomains` with the adapted space, and with GenEO from the cells and from the matrix.
pub fn robust_spaces(system: &System<Term>, subdomains: &Decomposition) -> [Decomposition; 3] {
    let matrix = system.problem().smooth().matrix();
    let spaces = [
        subdomains.clone().with_adapted_space(matrix),
        system.spectral_decomposition(subdomains.clone(), THRESHOLD),
        subdomains.clone().with_spectral_space(matrix, THRESHOLD),
    ];
    spaces.map(Result::unwrap)
}

/// The size of the coarse space over the number of unknowns.
pub fn coarse_share(decomposition: &Decomposition) -> f64 {
    decomposition.coarse_basis().map_or(0.0, |basis| basis.ncols() as f64 / basis.nrows() as f64)
}

/// Solves with the safeguard off.
pub fn unaided(
    system: &System<Term>,
    decomposition: &Decomposition,
    composition: Composition,
) -> Result<Solution> {
    let solver = AdditiveSchwarz::new(system.problem(), decomposition)?.with_composition(composition);
    solver.with_safeguard(Safeguard::Off).solve_with(system.problem(), Options::new().max_iterations(200))
}

/// The mean factor by which the energy error falls in 30 iterations of the fixed step, as the paper measures it. It is
/// `None` if the start is the solution.
fn fixed_step_rate(system: &System<Term>) -> Option<f64> {
    const ITERATIONS: usize = 30;
    let (problem, mut errors) = (system.problem(), Vec::new());
    let exact = solve(problem).unwrap().values;
    let options = Options::new().max_iterations(ITERATIONS).observer(|_, u| {
        errors.push(problem.energy_difference(&exact, u).unwrap());
        ControlFlow::Continue(())
    });
    let solver = AdditiveSchwarz::new(problem, &system.decomposition().unwrap())
        .unwrap()
        .with_step_rule(StepRule::Fixed);
    let outcome = solver.with_safeguard(Safeguard::Off).solve_with(problem, options);
    assert!(matches!(outcome, Ok(_) | Err(Error::NotConverged(_))));
    (errors[0] > 0.0).then(|| (errors[ITERATIONS] / errors[0]).powf(1.0 / ITERATIONS as f64))
}

/// That rate without a term, and with sinh u, u³ and |u| of this `strength`.
pub fn fixed_step_rates(equation: &Equation<'_>, strength: f64) -> [Option<f64>; 4] {
    let terms: [Term; 4] = [
        Box::new(Zero),
        Box::new(Sinh::new(strength, 1.0)),
        Box::new(Monomial::new(strength, 4.0)),
        Box::new(L1::new(strength)),
    ];
    terms.map(|term| fixed_step_rate(&equation.assemble(term).unwrap()))
}
