//! The experiment of the paper's Section 5: 30 iterations of Algorithm 3.1 from u = 0 on the unit square.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use additive_schwarz::fem::{Equation, Mesh};
use additive_schwarz::terms::{L1, Monomial, Sinh};
use additive_schwarz::{AdditiveSchwarz, Error, LocalSolver, Options, Result, SeparableConvex, StepRule};

use crate::models::{Model, Name};

pub const ITERATIONS: usize = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Family {
    Monomial,
    Sinh,
    L1,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Experiment {
    pub family: Family,
    pub alpha: f64,
    pub m: f64,
    /// 1/h, 1/H and δ/h.
    pub n: usize,
    pub coarse: usize,
    pub overlap: usize,
    pub levels: u8,
}

pub struct Decay {
    /// (E(u⁽ⁿ⁾) − E(u*)) / |E(u*)| for n = 0, 1, …
    pub gaps: Vec<f64>,
    /// The most steps that a local or coarse problem took.
    pub inner_steps: usize,
}

impl Decay {
    /// The geometric mean of the rates.
    pub fn rate(&self) -> f64 {
        match self.gaps[..] {
            [first, .., last] if first > 0.0 => {
                (last.max(0.0) / first).powf(1.0 / (self.gaps.len() - 1) as f64)
            }
            _ => 0.0,
        }
    }
}

impl Experiment {
    pub fn run(&self, local_solver: impl LocalSolver + 'static) -> Result<Decay> {
        let manufactured =
            |name| move |x| Model { alpha: self.alpha, m: self.m, ..Model::new(name, 2) }.source(x);
        match self.family {
            Family::Monomial => {
                self.run_with(Monomial::new(self.alpha, self.m), manufactured(Name::Monomial), local_solver)
            }
            Family::Sinh => self.run_with(Sinh::new(1.0, self.alpha), manufactured(Name::Sinh), local_solver),
            Family::L1 => self.run_with(
                L1::new(self.alpha),
                |[x, y, _]| 1e3 * x * (1.0 - x) * (PI * y).sin(),
                local_solver,
            ),
        }
    }

    fn run_with(
        &self,
        term: impl SeparableConvex,
        source: impl Fn([f64; 3]) -> f64 + Sync,
        local_solver: impl LocalSolver + 'static,
    ) -> Result<Decay> {
        let mesh = Mesh::unit_square(self.n)?;
        let system = Equation::new(&mesh).source(source).zero_boundary().assemble(term)?;
        let problem = system.problem();
        let solution = system.multilevel()?.solve_with(problem, Options::new().tolerance(1e-9))?;

        let decomposition = system.box_decomposition(self.coarse, self.overlap)?;
        let decomposition =
            if self.levels == 1 { decomposition.without_coarse_space() } else { decomposition };
        let solver = AdditiveSchwarz::new(problem, &decomposition)?.with_local_solver(local_solver);
        // The paper's τ is 1/4 or 1/5. A wider overlap than H/2 needs more colours, and so a shorter step.
        let tau = solver.max_step().min(1.0 / f64::from(3 + self.levels));

        let mut gaps = Vec::new();
        let options = Options::new().max_iterations(ITERATIONS).tolerance(1e-15).observer(|_, u| {
            gaps.extend(
                problem.energy_difference(&solution.values, u).map(|gap| gap / solution.report.energy.abs()),
            );
            ControlFlow::Continue(())
        });
        let report = match solver.with_step_rule(StepRule::FixedAt(tau)).solve_with(problem, options) {
            Ok(solution) => solution.report,
            Err(Error::NotConverged(best)) => best.report,
            Err(error) => return Err(error),
        };
        Ok(Decay { gaps, inner_steps: report.work.max_inner_iterations })
    }
}

/// A rate from the paper's tables, beside the one from an independent implementation.
pub struct Published {
    pub experiment: Experiment,
    /// Missing for `sinh` with δ = 2h, which the paper's caption names but its numbers do not use.
    pub published: Option<f64>,
    pub recomputed: f64,
}

pub fn published() -> Vec<Published> {
    let row = |line: &str| {
        let [family, alpha, m, n, coarse, overlap, levels, published, recomputed] =
            line.split(',').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let experiment = Experiment {
            family: clap::ValueEnum::from_str(family, false).ok()?,
            alpha: alpha.parse().ok()?,
            m: m.parse().unwrap_or(0.0),
            n: n.parse().ok()?,
            coarse: coarse.parse().ok()?,
            overlap: overlap.parse().ok()?,
            levels: levels.parse().ok()?,
        };
        Some(Published {
            experiment,
            published: published.parse().ok(),
            recomputed: recomputed.parse().ok()?,
        })
    };
    include_str!("rates.csv").lines().filter_map(row).collect()
}

/// The paper's Newton counts for α = 0.01, 0.1, 1 and 10.
pub fn published_steps(experiment: &Experiment) -> [usize; 4] {
    match (experiment.n, experiment.levels) {
        (32, 1) => [2, 2, 2, 4],
        (32, _) => [2, 2, 3, 5],
        (_, 1) => [2, 2, 2, 3],
        _ => [2, 2, 3, 6],
    }
}
