//! The flags and the output that `solve` and `distributed` share.

use std::io::Write;
use std::path::PathBuf;

use additive_schwarz::fem::Mesh;
use additive_schwarz::{Error, Options, Report, Safeguard, Solution, StepRule, StopReason};

use crate::models::{Model, Name, Point};

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[derive(Debug, clap::Args)]
pub struct Common {
    /// The model problem
    #[arg(long, value_enum, default_value = "charges")]
    pub problem: Name,
    /// The problem's parameter α
    #[arg(long, allow_negative_numbers = true)]
    pub alpha: Option<f64>,
    /// The degree m of `monomial`
    #[arg(long, default_value_t = 3.0)]
    pub m: f64,
    /// The dimension of the box mesh [default: 2]
    #[arg(long, value_parser = clap::value_parser!(u8).range(2..=3))]
    pub dim: Option<u8>,
    /// Cells a side of the box mesh [default: 1024 in 2D, 64 in 3D]
    #[arg(long, conflicts_with = "mesh")]
    pub n: Option<usize>,
    /// A Gmsh file to solve on, with its whole boundary fixed
    #[arg(long, value_name = "FILE.msh")]
    pub mesh: Option<PathBuf>,
    /// The solver
    #[arg(long, value_enum, default_value = "multilevel")]
    pub method: Method,
    /// What the multilevel solver may do for a two-level method
    #[arg(long, value_enum, default_value = "finish")]
    safeguard: SafeguardName,
    /// Threads [default: one per core]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub threads: Option<u16>,
    /// The relative residual to reach [default: 1e-8]
    #[arg(long, allow_negative_numbers = true)]
    pub tolerance: Option<f64>,
    /// Give up after this many iterations
    #[arg(long)]
    pub max_iterations: Option<usize>,
    /// Write the solution here, for ParaView
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// End with one line of JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Method {
    /// The paper's two-level method, with a fixed step
    Schwarz,
    /// The two-level method with conjugate directions
    Accelerated,
    /// The multilevel solver, which is the fastest
    Multilevel,
}

impl Method {
    /// The rule of a two-level method.
    pub fn step_rule(self) -> Option<StepRule> {
        match self {
            Self::Schwarz => Some(StepRule::Fixed),
            Self::Accelerated => Some(StepRule::Conjugate),
            Self::Multilevel => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum SafeguardName {
    /// Nothing
    Off,
    /// Compute the error of the result
    Check,
    /// Also take over a solve that is not going to converge
    Finish,
}

impl Common {
    pub fn start_threads(&self) -> Outcome {
        Ok(rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).build_global()?)
    }

    /// The mesh of the file, if there is one.
    pub fn read_mesh(&self) -> Outcome<Option<Mesh>> {
        Ok(self.mesh.as_ref().map(additive_schwarz::io::read_gmsh).transpose()?)
    }

    /// The model, on a box or on a file's mesh of this dimension.
    pub fn model(&self, file_dimension: Option<usize>) -> Outcome<Model> {
        let dimension = file_dimension
            .unwrap_or(usize::from(self.dim.unwrap_or(if self.problem == Name::Peak { 3 } else { 2 })));
        if self.problem == Name::Peak && dimension == 2 {
            return Err("peak is posed in 3D".into());
        }
        if self.dim.is_some_and(|dim| usize::from(dim) != dimension) {
            return Err(format!("--dim does not match the mesh, which has {dimension} dimensions").into());
        }
        if self.problem == Name::Torsion && file_dimension == Some(3) {
            return Err("torsion is posed on a cross-section: give it a 2D mesh".into());
        }
        if self.alpha.is_some()
            && matches!(
                self.problem,
                Name::Cubic | Name::Obstacle | Name::Film | Name::Corner | Name::Front | Name::Peak
            )
        {
            eprintln!("warning: this problem has no parameter, so --alpha is ignored");
        }
        let model = Model::new(self.problem, dimension);
        Ok(Model { alpha: self.alpha.unwrap_or(model.alpha), m: self.m, ..model })
    }

    pub fn cells(&self, model: &Model) -> usize {
        self.n.unwrap_or(if model.dimension == 2 { 1024 } else { 64 })
    }

    pub fn safeguard(&self) -> Safeguard {
        match self.safeguard {
            SafeguardName::Off => Safeguard::Off,
            SafeguardName::Check => Safeguard::Check,
            SafeguardName::Finish => Safeguard::Finish,
        }
    }

    pub fn options<'a>(&self) -> Options<'a> {
        let options =
            self.tolerance.map_or_else(Options::new, |tolerance| Options::new().tolerance(tolerance));
        self.max_iterations.into_iter().fold(options, Options::max_iterations)
    }
}

/// The distance from the boundary: of a 2D mesh from a file, or else of the model's own domain.
pub fn distance_to_boundary(model: Model, file: Option<&Mesh>) -> impl Fn(Point) -> f64 + Sync + use<> {
    let ends = |mesh: &Mesh| {
        mesh.boundary_facets().map(|edge| [mesh.point(edge[0]), mesh.point(edge[1])]).collect::<Vec<_>>()
    };
    let edges = file.map(ends);
    move |x| {
        let to_edge = |[a, b]: &[Point; 2]| {
            let (along, from) = ([b[0] - a[0], b[1] - a[1]], [x[0] - a[0], x[1] - a[1]]);
            let t = ((from[0] * along[0] + from[1] * along[1]) / (along[0] * along[0] + along[1] * along[1]))
                .clamp(0.0, 1.0);
            (from[0] - t * along[0]).powi(2) + (from[1] - t * along[1]).powi(2)
        };
        edges.as_ref().map_or_else(
            || model.distance(x),
            |edges| edges.iter().map(to_edge).fold(f64::INFINITY, f64::min).sqrt(),
        )
    }
}

/// The solution, or the best iterate of a solve that did not converge.
pub fn best_iterate(outcome: Result<Solution, Error>) -> Result<Solution, Error> {
    match outcome {
        Err(Error::NotConverged(best)) => Ok(*best),
        other => other,
    }
}

/// What a run ends with.
pub struct Summary {
    pub report: Report,
    pub unknowns: usize,
    /// From the assembled problem to the solution, with all set-up.
    pub seconds: f64,
    pub min: f64,
    pub max: f64,
    /// In the H¹ seminorm over the solution's, where the exact solution is known.
    pub h1_error: Option<f64>,
}

impl Summary {
    pub fn print(&self, json: bool, solver: &str) -> Outcome {
        let (Self { report, unknowns, seconds, min, max, h1_error }, mut out) = (self, std::io::stdout());
        if json {
            let mut line = serde_json::json!({
                "converged": report.reason == StopReason::Converged,
                "unknowns": unknowns,
                "iterations": report.iterations,
                "seconds": seconds,
                "energy": report.energy,
                "max": max,
                "min": min,
                "relative_residual": report.relative_residual,
                "estimated_error": report.estimated_error,
                "events": report.events.iter().map(|event| event.kind.name()).collect::<Vec<_>>(),
            });
            h1_error.iter().for_each(|&error| line["h1_error"] = error.into());
            writeln!(out, "{line}")?;
        } else {
            writeln!(out, "{solver}\n\n{report}\nrange of u         {min:.10e} to {max:.10e}")?;
            h1_error.iter().try_for_each(|error| writeln!(out, "true error in H¹   {error:.2e}"))?;
            writeln!(out, "in all             {unknowns} unknowns in {seconds:.3} s")?;
        }
        Ok(())
    }

    pub fn verdict(&self) -> Outcome {
        let Report { reason, relative_residual, .. } = self.report;
        if reason == StopReason::Converged {
            Ok(())
        } else {
            Err(format!("the solve {reason}, at a relative residual of {relative_residual:.2e}").into())
        }
    }
}
